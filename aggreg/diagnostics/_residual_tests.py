"""Tests of whether residuals are normal, independent and of equal variance."""

import math
import warnings

import numpy as np

from aggreg._types import Floats, Integers
from aggreg.samples import Rows

RESIDUAL_TESTS = ("jarque_bera_pvalue", "ljung_box_pvalue", "breusch_pagan_pvalue", "durbin_watson")
_REFUTED = {
    "jarque_bera_pvalue": "normal",
    "ljung_box_pvalue": "independent",
    "intraclass_pvalue": "independent",
    "breusch_pagan_pvalue": "of equal variance",
}
_REFUTING_CHANCE = 1e-3


def refuted(diagnostics: dict[str, float]) -> str:
    """What the residuals plainly are not, if anything."""
    failed = list(
        dict.fromkeys(words for test, words in _REFUTED.items() if diagnostics.get(test, 1) < _REFUTING_CHANCE)
    )
    words = " or ".join(filter(None, [", ".join(failed[:-1]), *failed[-1:]]))
    return f"the residuals are not {words} (p < {_REFUTING_CHANCE:g})" if failed else ""


def residual_tests(rows: Rows, fitted: Floats, rounding: float) -> dict[str, float]:
    """statsmodels' tests. NaN if the residuals are too few or mere rounding error. `fitted` is less the offset."""
    from statsmodels.stats.diagnostic import het_breuschpagan
    from statsmodels.stats.stattools import durbin_watson, jarque_bera

    residuals, labels = rows.whiten(rows.outcome - fitted), rows.labels
    if len(residuals) < 5 or np.ptp(residuals) <= rounding:
        return dict.fromkeys(RESIDUAL_TESTS, math.nan)
    residuals = residuals / np.abs(residuals).max()
    in_order = residuals
    if labels.period is not None:
        in_order = np.bincount(labels.period, residuals) / np.sqrt(np.bincount(labels.period))
    least = 1e-12 * np.abs(rows.outcome).max()
    along = [(v - v.mean()) / np.ptp(v) for v in (fitted + rows.offset, np.asarray(rows.offset)) if np.ptp(v) > least]
    along = along[:1] if len(along) == 2 and np.allclose(*along) else along
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        equal = het_breuschpagan(residuals, np.column_stack([np.ones(len(fitted)), *along]))[1] if along else math.nan
        found = jarque_bera(residuals)[1], _ljung_box(in_order), equal, durbin_watson(in_order)
        tests = dict(zip(RESIDUAL_TESTS, map(float, found), strict=True))
        if shared := [_intraclass(residuals, codes) for codes in (labels.period, labels.groups) if codes is not None]:
            tests["intraclass_pvalue"] = float(np.fmin.reduce(shared))
    return tests


def _ljung_box(values: Floats) -> float:
    """statsmodels' own takes time in the square of the rows, to find autocorrelations that it does not use."""
    from scipy.special import chdtrc

    n, centred = len(values), values - values.mean()
    lags = np.arange(1, min(10, n // 5) + 1)
    correlations = np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / (centred @ centred)
    return chdtrc(len(lags), n * (n + 2) * (correlations**2 / (n - lags)).sum()) if len(lags) else math.nan


def _intraclass(values: Floats, codes: Integers) -> float:
    """The F test that rows of one period or group share nothing."""
    from scipy.special import fdtrc

    codes, centred = np.unique(codes, return_inverse=True)[1], values - values.mean()
    between, count = (np.bincount(codes, centred) ** 2 / np.bincount(codes)).sum(), codes.max() + 1
    if not 1 < count < len(values):
        return math.nan
    within = max(centred @ centred - between, 0) / (len(values) - count)
    return fdtrc(count - 1, len(values) - count, between / (count - 1) / np.float64(within))
