"""Whether quantiles, probabilities and intervals mean what they say on held-out rows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, listing
from aggreg._types import Floats
from aggreg.evaluation._scoresheet import Scoresheet

_MOST_BINS = 10
_LEAST_ROWS_IN_BIN = 20


@dataclass(frozen=True)
class QuantileCalibration:
    """At each level, the shares of the outcomes that fell below the prediction and that equalled it."""

    levels: Floats
    below: Floats
    tied: Floats
    rows: Floats

    @classmethod
    def of(cls, sheet: Scoresheet) -> "QuantileCalibration | None":
        if "level" not in sheet.columns or not len(sheet):
            return None
        levels, codes = np.unique(sheet.columns["level"], return_inverse=True)
        rows, sides = np.bincount(codes).astype(float), _sides(sheet)
        return cls(levels, np.bincount(codes, sides < 0) / rows, np.bincount(codes, sides == 0) / rows, rows)

    @property
    def symmetric(self) -> bool:
        """Whether the levels pair off into central intervals, as the weighted interval score needs."""
        return len(self.levels) > 1 and bool(np.allclose(self.levels + self.levels[::-1], 1))

    def table(self) -> pd.DataFrame:
        columns = {"rows": self.rows.astype(int), "below": self.below}
        table = pd.DataFrame(columns, pd.Index(self.levels, name="level"), copy=True)
        table.attrs["tied"] = dict(zip(self.levels.tolist(), self.tied.tolist(), strict=True))
        return table


def _sides(sheet: Scoresheet) -> Floats:
    """The sign of each error. An average of equal counts may miss them by rounding, and that is still a tie."""
    errors = sheet.errors[0]
    return np.where(np.abs(errors) <= 1e-12 * np.abs(sheet.outcome), 0.0, np.sign(errors))


@dataclass(frozen=True)
class Reliability:
    """For bins of about equal size, by rising probability: the mean prediction, and the share of outcomes of 1."""

    predicted: Floats
    observed: Floats
    rows: Floats

    @classmethod
    def of(cls, sheet: Scoresheet) -> "Reliability | None":
        if not sheet.loss.of_probabilities or not len(sheet):
            return None
        predictions = sheet.predictions[0] + sheet.columns.get("offset", 0.0)
        count = min(max(len(sheet) // _LEAST_ROWS_IN_BIN, 2), _MOST_BINS)
        ranks = pd.Series(predictions).rank(method="min").to_numpy() - 1  # equal predictions share a bin
        bins = np.unique(np.floor(ranks * count / len(sheet)), return_inverse=True)[1]
        totals = np.bincount(bins, sheet.weights)
        predicted, observed = (
            np.bincount(bins, sheet.weights * each) / totals for each in (predictions, sheet.outcome)
        )
        return cls(predicted, observed, np.bincount(bins).astype(float))

    def table(self) -> pd.DataFrame:
        columns = {"rows": self.rows.astype(int), "predicted": self.predicted, "observed": self.observed}
        return pd.DataFrame(columns, pd.RangeIndex(1, len(self.rows) + 1, name="bin"), copy=True)


def quantile_intervals(sheet: Scoresheet, alpha: float) -> tuple[Floats, Floats]:
    """Each forecast's levels α/2 and 1 − α/2, in the row of the first. Every other row has NaN."""
    levels, forecasts = sheet.columns["level"], sheet.codes("forecast")
    is_low, is_high = (np.abs(levels - level) < 1e-6 for level in (alpha / 2, 1 - alpha / 2))
    if "forecast" not in sheet.columns or not is_low.any() or not is_high.any():
        distinct = np.unique(levels)
        paired = [
            round(2 * level, 6) for level in distinct.tolist() if level < 0.5 and np.isclose(distinct, 1 - level).any()
        ]
        remedy = f"Choose alpha from {listing(paired, 12)}." if paired else "No two levels pair off: see calibration()."
        raise AggregError(
            f"coverage(alpha={alpha:g}) needs each forecast's levels {alpha / 2:g} and {1 - alpha / 2:g}. {remedy}"
        )
    assert forecasts is not None
    predictions = sheet.predictions[0] + sheet.columns.get("offset", 0.0)
    highs = np.full(forecasts.max() + 1, np.nan)
    highs[forecasts[is_high]] = predictions[is_high]
    return np.where(is_low, predictions, np.nan), np.where(is_low, highs[forecasts], np.nan)


def coverage_table(outcome: Floats, low: Floats, high: Floats, alpha: float, keys: list[pd.Series]) -> pd.DataFrame:
    """A row that has no outcome or no interval is not counted. An outcome equal to an end is inside."""
    miss = np.maximum(np.maximum(low - outcome, outcome - high), 0)
    width = np.where(np.isnan(miss), np.nan, high - low)
    inside = np.where(np.isnan(miss), np.nan, miss <= 1e-12 * np.abs(outcome))
    judged = pd.DataFrame({"coverage": inside, "width": width, "interval_score": width + 2 / alpha * miss})
    groups = judged.groupby(keys, observed=True)
    table = groups.mean()
    table.insert(0, "rows", groups["coverage"].count())
    return table
