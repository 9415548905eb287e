"""Goodness of fit, standard errors and tests on the residuals."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from aggreg._types import Floats, Integers
from aggreg.design import own_ssr
from aggreg.methods import Problem, Solution
from aggreg.samples import Factor, Rows
from aggreg.solvers import unit_errors

RESIDUAL_TESTS = ("jarque_bera_pvalue", "ljung_box_pvalue", "breusch_pagan_pvalue", "durbin_watson")


@dataclass(frozen=True)
class Statistics:
    ssr: float
    centred_tss: float
    df_model: int
    df_resid: int
    llf: float
    own_mse: Floats  # of each candidate as it stands

    @classmethod
    def of(cls, problem: Problem, solution: Solution, support: Integers) -> "Statistics":
        factor = problem.sample.factor
        n, ssr = factor.nobs, factor.ssr(solution.weights, solution.intercept)
        rank, outcome = problem.reduced.refit(support).rank, factor.centred[:, -1]
        llf = (factor.log_weight - n * (math.log(2 * math.pi * ssr / n) + 1)) / 2 if ssr / n else math.inf
        return cls(ssr, float(outcome @ outcome), rank, n - rank - problem.intercept, llf, own_ssr(factor, False) / n)

    @property
    def scale(self) -> float:
        return self.ssr / self.df_resid if self.df_resid > 0 else math.nan

    @property
    def rsquared(self) -> float:
        return 1 - self.ssr / self.centred_tss if self.centred_tss else math.nan


@dataclass(frozen=True)
class Inference:
    """The least-squares refit of the selected candidates, laid out as `params`, with NaN for the rest."""

    centres: Floats
    unit_errors: Floats  # standard errors at σ = 1

    @classmethod
    def of(cls, problem: Problem, support: Integers) -> "Inference":
        factor, target = problem.sample.factor, problem.reduced.less(problem.anchor)
        centres, errors = np.full((2, target.count + 1), np.nan)
        refit = target.refit(support)
        if refit.rank == len(support):
            weights = np.zeros(target.count) if problem.anchor is None else problem.anchor.copy()
            weights[support] += refit.weights
            slots, columns = support + 1, target.x[:, support]
            if problem.intercept:
                slots, columns = np.append(0, slots), _with_constant(factor, support)
            centres[slots] = np.append(factor.intercept(weights), weights)[slots]
            errors[slots] = unit_errors(columns) if len(slots) else ()
        first = int(not problem.intercept)
        return cls(centres[first:], errors[first:])


def _with_constant(factor: Factor, support: Integers) -> Floats:
    columns = np.zeros((len(factor.centred) + 1, len(support) + 1))
    columns[0], columns[1:, 1:] = (
        math.sqrt(factor.weight) * np.append(1, factor.means[support]),
        factor.centred[:, support],
    )
    return columns


def residual_tests(rows: Rows, solution: Solution, rounding: float) -> list[float]:
    """statsmodels' tests, in the order of RESIDUAL_TESTS. NaN if the residuals are too few or mere rounding error."""
    from statsmodels.stats.diagnostic import acorr_ljungbox, het_breuschpagan
    from statsmodels.stats.stattools import durbin_watson, jarque_bera

    raw = rows.residuals(solution.weights, solution.intercept)
    residuals, fitted = rows.whiten(raw), rows.values[:, -1] - raw
    if len(raw) < 5 or np.ptp(residuals) <= rounding:
        return [math.nan] * len(RESIDUAL_TESTS)
    residuals = residuals / np.abs(residuals).max()
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        lags = min(10, len(raw) // 5)
        equal_variance = math.nan
        if np.ptp(fitted) > 1e-12 * np.abs(rows.values[:, -1]).max():
            regressors = np.column_stack([np.ones(len(raw)), (fitted - fitted.mean()) / np.ptp(fitted)])
            equal_variance = het_breuschpagan(residuals, regressors)[1]
        independent = acorr_ljungbox(residuals, lags=[lags])["lb_pvalue"].iloc[0]
        return [
            float(jarque_bera(residuals)[1]),
            float(independent),
            float(equal_variance),
            float(durbin_watson(residuals)),
        ]
