"""Goodness of fit."""

import math
from dataclasses import dataclass

from aggreg._types import Floats, Integers
from aggreg.evaluation import losses_of
from aggreg.methods import Problem, Solution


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
        if solution.is_logistic:
            llf = -float(total)
        elif linear and problem.squared:
            llf = (factor.log_weight - n * (math.log(2 * math.pi * ssr / n) + 1)) / 2 if ssr / n else math.inf
        else:
            llf = math.nan
        return cls(ssr, float(outcome @ outcome), rank, n - rank - problem.intercept, llf, float(total / n), unclipped)

    @property
    def scale(self) -> float:
        return self.ssr / self.df_resid if self.df_resid > 0 else math.nan

    @property
    def rsquared(self) -> float:
        return 1 - self.ssr / self.centred_tss if self.centred_tss else math.nan
