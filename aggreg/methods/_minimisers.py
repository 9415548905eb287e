"""The least loss over a set of weights, with no penalty on their number."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from aggreg._types import Floats
from aggreg.methods._base import Method, Problem, Solution
from aggreg.solvers import ConvexSolution, column_norms, least_pinball, non_negative, simplex


def _certified(problem: Problem, found: ConvexSolution, **details: Floats) -> Solution:
    gap = 0.0 if found.optimal else found.gap / problem.reduced.nobs
    return problem.solution(found.weights, optimal=found.optimal, gap=gap, **details)


def least_loss(problem: Problem, signs: Any, total: Any) -> Solution:
    """Under a loss that grows in proportion to the error, which makes a linear programme."""
    rows = problem.rows
    values, weights = rows.values, np.ones(rows.nobs) if rows.weights is None else rows.weights
    low, high = (weights * cost for cost in problem.setting.loss.costs(rows.labels.level))
    x, y = values[:, :-1], values[:, -1]
    found = least_pinball(x, y, low, high, signs=signs, total=total, intercept=problem.intercept)
    gap = 0.0 if found.optimal else found.gap / rows.nobs
    concern = f"The solver stopped short of the optimum, by at most {gap:.3g}. Remove near-duplicate candidates."
    concerns = () if found.optimal else (concern,)
    return Solution(found.weights, found.intercept, optimal=found.optimal, gap=gap, concerns=concerns)


@dataclass(frozen=True)
class Minimiser(Method):
    any_loss = True
    signs: ClassVar[str] = "positive"
    total: ClassVar[str | None] = None

    @abstractmethod
    def least_squares(self, problem: Problem) -> Solution: ...

    def cost(self, problem: Problem) -> float:
        return super().cost(problem) * (1 if problem.squared else 5)

    def solve(self, problem: Problem) -> Solution:
        found = self.least_squares(problem) if problem.squared else least_loss(problem, self.signs, self.total)
        if (seen := problem.seen) is None:
            return found
        # One that is all filler is the mean of the rest, so they can have its weight and fit just the same.
        return replace(found, weights=seen * (found.weights + found.weights[~seen].sum() / seen.sum()))


@dataclass(frozen=True)
class Convex(Minimiser):
    title = "best weights >= 0 that sum to exactly 1"
    total = "one"

    def least_squares(self, problem: Problem) -> Solution:
        return _certified(problem, simplex(problem.reduced.errors))


@dataclass(frozen=True)
class NonNegative(Minimiser):
    title = "best weights >= 0"
    has_standard_errors = True

    def least_squares(self, problem: Problem) -> Solution:
        reduced = problem.reduced
        return _certified(problem, non_negative(reduced.x, reduced.y, reduced.resolution))


@dataclass(frozen=True)
class LeastSquares(Minimiser):
    title = "best unrestricted weights"
    has_standard_errors = True
    signs = "free"

    def least_squares(self, problem: Problem) -> Solution:
        reduced = problem.reduced
        return problem.solution(np.where(reduced.norms > reduced.resolution, reduced.linear.weights, 0.0))


@dataclass(frozen=True)
class QAggregation(Method):
    """½‖y − f_w‖² + ½ Σ w_j ‖y − f_j‖² is the mean squared error plus the penalty ½ Σ w_j ‖f_j − f_w‖²."""

    title = "weights that sum to 1, favouring accurate candidates"
    penalised = "the spread of the candidates about the aggregate"
    charge_formulas = ("weight * mean squared distance from the aggregate / 2",)

    def solve(self, problem: Problem) -> Solution:
        errors = problem.reduced.errors
        found = simplex(errors, column_norms(errors) ** 2)
        spread = column_norms(errors - (errors @ found.weights)[:, None]) ** 2
        return _certified(problem, found, charges=found.weights * spread / (2 * problem.reduced.nobs))
