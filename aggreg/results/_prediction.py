"""Predictions with intervals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, check_share
from aggreg._types import Floats, Integers
from aggreg.diagnostics import Findings
from aggreg.evaluation import OneWidth, cues_of, refuse_quantiles
from aggreg.frames import Columns, is_dask
from aggreg.uncertainty import Cues, Widths


@dataclass(frozen=True, eq=False, repr=False)
class PredictionResults:
    """Predictions with intervals, from :meth:`AggregationResults.get_prediction`.

    Attributes
    ----------
    predicted_mean : Series
    """

    predicted_mean: pd.Series
    _half_widths: Callable[[float], Floats]
    _limits: tuple[float, float]
    _basis: str

    def __repr__(self) -> str:
        return f"<PredictionResults: {len(self.predicted_mean)} rows, {self._basis}; see summary_frame()>"

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """``mean``, with ``obs_ci_lower`` and ``obs_ci_upper`` meant to hold a new outcome 1 − alpha of the time."""
        mean, reach = self.predicted_mean.to_numpy(), self._half_widths(check_share("alpha", alpha))
        low, high = np.clip([mean - reach, mean + reach], *self._limits)
        columns = {"mean": mean, "obs_ci_lower": low, "obs_ci_upper": high}
        return pd.DataFrame(columns, self.predicted_mean.index)


def refuse_lazy(new: Any) -> None:
    if is_dask(new):
        raise AggregError(
            "get_prediction needs the new rows in memory. Call it on new.compute(), or on each partition."
        )


def _widths(findings: Findings) -> Widths | OneWidth:
    refuse_quantiles(findings.fit.design.setting, "get_prediction()")
    assert findings.evaluation.widths
    return findings.evaluation.widths


def _half_widths(widths: Widths | OneWidth, cues: Cues, alpha: float) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):  # a row with no weight has no limits
        return widths.half_widths(cues, alpha)


def _with_cues(findings: Findings, mean: pd.Series, cues: Cues) -> PredictionResults:
    widths, limits = _widths(findings), findings.fit.design.setting.limits
    return PredictionResults(mean, partial(_half_widths, widths, cues), limits, widths.description)


def of_fitted_rows(findings: Findings, mean: pd.Series, weights: Any) -> PredictionResults:
    fit = findings.fit
    cues = cues_of(fit.design.rows("get_prediction()"), fit.fitted("get_prediction()"))
    if weights is not None:
        cues = replace(cues, weights=Columns(mean.to_frame(), fit.design.indexed).weights(weights))
    return _with_cues(findings, mean, cues)


def of_new_rows(
    findings: Findings, columns: Columns, offset: Any, weights: Any, given: dict[str, Any]
) -> PredictionResults:
    predictor, widths = findings.predictor, _widths(findings)
    labels = predictor.label(columns, given, needs_series=widths.uses_series)
    mean, precision = predictor.on(columns, offset, labels), predictor.recipe.weights_for(columns, weights)
    return _with_cues(findings, mean, predictor.cues(columns, mean.to_numpy(), labels, precision, widths.uses_spread))


GroupPredictions = Sequence[tuple[Any, Integers, PredictionResults]]  # each group's key, its rows and their predictions


def _half_widths_by_group(count: int, parts: GroupPredictions, alpha: float) -> Floats:
    widths = np.full(count, np.nan)
    for _, rows, part in parts:
        widths[rows] = part._half_widths(alpha)
    return widths


def of_groups(index: pd.Index, parts: GroupPredictions, limits: tuple[float, float]) -> PredictionResults:
    """A row that is in no part gets NaN."""
    mean = np.full(len(index), np.nan)
    for _, rows, part in parts:
        mean[rows] = part.predicted_mean.to_numpy()
    widths = partial(_half_widths_by_group, len(index), parts)
    return PredictionResults(pd.Series(mean, index), widths, limits, "each with its group's widths")
