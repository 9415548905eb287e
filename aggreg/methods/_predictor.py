"""Predicting new rows, with no training rows to hand."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, listing, warn
from aggreg._types import Floats, Integers
from aggreg.design import Setting, label_new_rows, warn_of_ignored_columns
from aggreg.formula import Product, Recipe, fill_gaps
from aggreg.frames import Columns
from aggreg.methods._base import Solution
from aggreg.methods._combiners import forecasts_of
from aggreg.samples import Calendar, Labels, Rows, Sample
from aggreg.uncertainty import ScaleFeatures, disagreement

_FAR = 10
_FAR_FOR_A_TERM = 1000  # a power or a spline magnifies an ordinary step past the training rows
_USED = "which the aggregate uses. Add the column."


def seen_ranges(sample: Sample) -> Floats:
    """The least and the greatest value of each candidate or of the outcome. Without rows, ten deviations either way."""
    if isinstance(sample, Rows):
        low, high = sample.values.min(axis=0), sample.values.max(axis=0)
    else:
        reach = _FAR * sample.factor.spread / np.sqrt(sample.factor.weight)
        low, high = sample.factor.means - reach, sample.factor.means + reach
    low, high = np.minimum(low[:-1], low[-1]), np.maximum(high[:-1], high[-1])
    # Rounded outward, since a saved file holds no value of any row.
    step = 10 ** np.floor(np.log10(np.where(high > low, high - low, 1)) - 1)
    return np.array([np.floor(low / step), np.ceil(high / step)]) * step


@dataclass(frozen=True)
class Predictor:
    recipe: Recipe
    setting: Setting
    solution: Solution
    calendar: Calendar | None
    ranges: Floats | None  # None for a fit that one wild value cannot move

    def predict(self, new: Any, offset: Any = None, labels: Mapping[str, Any] | None = None) -> pd.Series:
        columns = self.recipe.columns_of(new)
        return self.on(columns, offset, self.label(columns, labels or {}))

    def refuse_lazy(self, labels: Mapping[str, Any]) -> None:
        self.recipe.refuse_lazy()
        if self.setting.has_levels:
            raise AggregError(
                "With quantile= the levels of a forecast are sorted together, and a Dask frame may part them. Predict "
                "from new.compute()."
            )
        if given := [role for role, value in labels.items() if np.ndim(value) or hasattr(value, "npartitions")]:
            raise AggregError(f"With a Dask frame, {given[0]} must be a column's name or one value.")

    def label(self, columns: Columns, given: Mapping[str, Any], *, needs_series: bool = False) -> Labels:
        combiner = self.solution.combiner
        uses_latest = bool(combiner and combiner.uses_series)
        return label_new_rows(columns, given, self.setting, self.calendar, needs_series or uses_latest, uses_latest)

    def on(self, columns: Columns, offset: Any, labels: Labels) -> pd.Series:
        solution, setting, shift = self.solution, self.setting, self.recipe.offset_for(columns, offset)
        setting.check_forecasts(labels, columns.frame.index, shift)
        if solution.combiner or setting.skips or setting.has_levels or setting.loss.of_probabilities:
            values = self._combined(columns, labels, shift)
        else:
            values = self.recipe.combine(columns, solution.weights) + solution.intercept
            self._warn_of_wild(columns, np.flatnonzero(solution.weights), values)
        return pd.Series(setting.clip(values + shift), columns.frame.index)

    def _combined(self, columns: Columns, labels: Labels, offset: Floats | float) -> Floats:
        recipe, solution, loss = self.recipe, self.solution, self.setting.loss
        uses_all = solution.combiner is not None and not solution.is_logistic
        used = np.arange(len(recipe.names)) if uses_all else np.flatnonzero(solution.weights)
        if self.setting.skips:
            x = self._offered(columns)
            warn_of_ignored_columns(recipe, columns)
            if len(x) and not self._available(columns):
                raise AggregError(
                    f"The new data has none of the candidates {listing(recipe.names)}. Add their columns."
                )
        elif uses_all or recipe.fills_gaps:
            x = recipe.read(columns, range(len(recipe.names)), _USED)
        else:
            x = np.zeros((len(columns), len(recipe.names)))
            x[:, used] = recipe.read(columns, used.tolist(), _USED)
        loss.check_candidates(x, recipe.names)
        offsets = np.broadcast_to(np.nan_to_num(offset), len(x))  # a row that lacks one is NaN once it is added
        loss.link.apply_offset(x, offsets)
        if recipe.fills_gaps and not self.setting.skips:
            fill_gaps(x)
        absent, values = np.isnan(x), np.full(len(x), np.nan)
        rows = np.flatnonzero(~(absent.all(axis=1) if self.setting.skips else absent.any(axis=1)))
        if len(rows):
            forecasts = forecasts_of(x[rows], labels.take(rows), self.setting, self.calendar, offsets[rows])
            values[rows] = solution.combine(forecasts)
        self._warn_of_wild(columns, used, values)
        return values

    def _available(self, columns: Columns) -> list[int]:
        everyone = range(len(self.recipe.names))
        return [j for j in everyone if all(columns.find(label) is not None for label in self.recipe.inputs([j]))]

    def _offered(self, columns: Columns, wanted: list[int] | None = None) -> Floats:
        """Every candidate, with NaN for those whose columns are not there."""
        wanted = self._available(columns) if wanted is None else wanted
        x = np.full((len(columns), len(self.recipe.names)), np.nan)
        x[:, wanted] = self.recipe.read(columns, wanted, _USED)
        return x

    def _predictions_offered(self, columns: Columns) -> Floats | None:
        """Columns that the aggregate does not use need not be readable."""
        try:
            return self._offered(columns)
        except AggregError:
            return None

    def _warn_of_wild(self, columns: Columns, used: Integers, predictions: Floats) -> None:
        """Of a value far outside both its row and the training rows. Only one that drags its prediction out matters."""
        if self.ranges is None or not len(used):
            return
        low, high = self.ranges
        width = high - low
        strayed = (predictions < low[used].max()) | (predictions > high[used].min())
        if not strayed.any() or (x := self._predictions_offered(columns)) is None:
            return
        far = np.zeros(x.shape, bool)
        terms = [isinstance(self.recipe.derived.get(j, (None,))[0], Product) for j in range(len(width))]
        reach = np.where(terms, _FAR_FOR_A_TERM, _FAR) * width
        far[:, used] = (np.maximum(x - high, low - x) > reach)[:, used] & strayed[:, None]
        for row, j in np.argwhere(far & (width > 0))[:1000]:
            others = np.delete(x[row], j)
            others = others[~np.isnan(others)]
            middle = np.median(others) if len(others) else (low[j] + high[j]) / 2
            if abs(x[row, j] - middle) > _FAR * (width[j] + abs(middle - (low[j] + high[j]) / 2)):
                warn(
                    f"The candidate {self.recipe.names[j]!r} is {x[row, j]:.6g} in row {columns.frame.index[row]}, far "
                    f"from the rest of its row and from the {low[j]:.4g} to {high[j]:.4g} seen in training, and the "
                    'prediction follows it. Correct it or make it a gap, or use a method that resists it: "median", '
                    'or "auto" with time=.'
                )
                return

    def scale_features(
        self, columns: Columns, predictions: Floats, labels: Labels, weights: Any, spread: bool
    ) -> ScaleFeatures:
        """The candidates' disagreement is known only if all their columns are there, or may be left out."""
        whole = spread and (self.setting.skips or len(self._available(columns)) == len(self.recipe.names))
        x = self._predictions_offered(columns) if whole else None
        horizon = self.calendar.horizons_of(labels) if self.calendar else None
        spreads = np.full(len(columns), np.nan) if x is None else disagreement(x)
        return ScaleFeatures(predictions, spreads, labels.series, horizon, np.broadcast_to(weights, len(columns)))
