"""Goodness of fit, and the least-squares refit behind the classical standard errors."""

import math
from dataclasses import dataclass

import numpy as np

from aggreg._types import Floats, Integers
from aggreg.analysis._scores import losses_of
from aggreg.methods import Problem, Solution
from aggreg.samples import Factor
from aggreg.solvers import unit_errors


@dataclass(frozen=True)
class Statistics:
    ssr: float
    centred_tss: float
    df_model: int
    df_resid: int
    llf: float
    loss: float  # the mean of the model's own loss
    unclipped_ssr: float  # before any limits, as the solver saw it

    @classmethod
    def of(
        cls, problem: Problem, solution: Solution, support: Integers, fitted: Floats | None, linear: bool
    ) -> "Statistics":
        """`fitted` is needed unless the factor tells all: for linear weights, squared loss and no limits."""
        factor = problem.sample.factor
        n, outcome = factor.nobs, factor.centred[:, -1]
        ssr = unclipped = total = factor.ssr(solution.weights, solution.intercept)
        if fitted is not None:
            rows = problem.rows
            ssr, total = (
                float((rows.whiten(rows.outcome - fitted) ** 2).sum()),
                losses_of(rows, fitted, problem.setting).sum(),
            )
            at_limit = any(((fitted == limit - rows.offset).any()) for limit in problem.setting.limits)
            unclipped = unclipped if linear and at_limit else ssr
        rank = problem.reduced.refit(support).rank if linear else len(support)
        llf = (factor.log_weight - n * (math.log(2 * math.pi * ssr / n) + 1)) / 2 if ssr / n else math.inf
        llf = llf if linear and problem.squared else math.nan
        return cls(ssr, float(outcome @ outcome), rank, n - rank - problem.intercept, llf, float(total / n), unclipped)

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
