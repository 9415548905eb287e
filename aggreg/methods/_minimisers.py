"""The least loss over a set of weights, with no penalty on their number."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from aggreg._losses import EDGE
from aggreg._types import Floats
from aggreg.formula import fill_gaps
from aggreg.methods._base import Method, Problem, Solution, stopped_short
from aggreg.methods._combiners import Mixture
from aggreg.methods._intercepts import best_intercept
from aggreg.methods._odds import Recalibrated, with_intercept
from aggreg.methods._redundant import needed_candidates
from aggreg.samples import Reduced
from aggreg.solvers import ConvexSolution, column_norms, least_pinball, mixture, non_negative, simplex


def _certified(problem: Problem, found: ConvexSolution, **details: Floats) -> Solution:
    gap = 0.0 if found.optimal else found.gap / problem.reduced.nobs
    return problem.solution(found.weights, optimal=found.optimal, gap=gap, **details)


def least_loss(problem: Problem, signs: Any, total: Any) -> Solution:
    """Under a loss that grows in proportion to the error, which makes a linear programme."""
    rows = problem.rows
    values, weights = rows.values, np.ones(rows.nobs) if rows.weights is None else rows.weights
    low, high = (weights * cost for cost in problem.setting.loss.costs(rows.labels.level))
    needed = needed_candidates(rows, positive=signs == "positive", summed=total is not None)
    x, y = values[:, :-1] if needed.all() else values[:, :-1][:, needed], values[:, -1]
    start = None
    if problem.start is not None and problem.start.weights.shape == needed.shape:
        start = problem.start.weights[needed], problem.start.intercept
    found = least_pinball(x, y, low, high, signs=signs, total=total, intercept=problem.intercept, start=start)
    solution = Solution(np.zeros(rows.count), found.intercept)
    solution.weights[needed] = found.weights
    return _with_certificate(solution, found.optimal, found.gap / rows.nobs)


def _with_certificate(solution: Solution, optimal: bool, gap: float) -> Solution:
    return solution if optimal else replace(solution, optimal=False, gap=gap, concerns=(stopped_short(gap),))


def likelihoods(errors: Floats) -> Floats:
    """The probability that each prediction gave to the outcome of 0 or 1."""
    chances = np.abs(errors)
    return np.maximum(np.subtract(1, chances, out=chances), EDGE, out=chances)


@dataclass(frozen=True)
class Minimiser(Method):
    """A set of weights, with a solver for each kind of loss."""

    any_loss = True
    signs: ClassVar[str] = "positive"
    total: ClassVar[str | None] = None

    @abstractmethod
    def least_squares(self, problem: Problem) -> Solution: ...

    @abstractmethod
    def least_log_loss(self, problem: Problem) -> Solution: ...

    def cost(self, problem: Problem) -> float:
        seconds = super().cost(problem)
        if problem.squared or problem.of_probabilities:
            return seconds
        # A linear programme takes some steps for each weight in use, and constraints keep most weights at zero.
        rows, count = problem.sample.nobs, problem.sample.count
        return seconds + (min(count, rows) if self.signs == "free" else min(count, 4)) * (2e-3 + 3e-7 * rows)

    def solve(self, problem: Problem) -> Solution:
        if problem.of_probabilities:
            return self.least_log_loss(problem)
        found = self.least_squares(problem) if problem.squared else least_loss(problem, self.signs, self.total)
        return replace(found, weights=_without_fillers(found.weights, problem))


def _without_fillers(weights: Floats, problem: Problem) -> Floats:
    """A candidate that is all filler is the mean of the rest, so they can have its weight and fit just the same."""
    if (seen := problem.seen) is None:
        return weights
    return np.where(seen, weights + weights[~seen].sum() / seen.sum(), 0.0)


def _among_seen(reduced: Reduced, problem: Problem) -> Reduced:
    return reduced if problem.seen is None else reduced.among(problem.seen)


@dataclass(frozen=True)
class Convex(Minimiser):
    title = "best weights >= 0 that sum to exactly 1"
    total = "one"

    def least_squares(self, problem: Problem) -> Solution:
        return _certified(problem, simplex(problem.reduced.errors))

    def least_log_loss(self, problem: Problem) -> Solution:
        rows = problem.rows
        outcome, row_weights = rows.outcome[:, None], np.ones(rows.nobs) if rows.weights is None else rows.weights

        def chances_at(intercept: float) -> Floats:
            if not intercept:
                return likelihoods(outcome - rows.values[:, :-1])
            fill_gaps(shifted := with_intercept(rows.candidates, rows.offset, intercept))
            return likelihoods(outcome - shifted)

        def total_loss(intercept: float) -> float:
            chances = chances_at(intercept)
            return -float(row_weights @ np.log(chances @ mixture(chances, row_weights).weights))

        shift = best_intercept(total_loss) if problem.intercept else 0.0
        found = mixture(chances_at(shift), row_weights)
        weights = _without_fillers(found.weights, problem)
        solution = Solution(weights, shift, combiner=Recalibrated(shift, Mixture.linear(weights)) if shift else None)
        return _with_certificate(solution, found.optimal, found.gap / rows.nobs)


@dataclass(frozen=True)
class NonNegative(Minimiser):
    title = "best weights >= 0"
    has_standard_errors = True

    def least_squares(self, problem: Problem) -> Solution:
        reduced = problem.reduced
        return _certified(problem, non_negative(reduced.x, reduced.y, reduced.resolution))

    def least_log_loss(self, problem: Problem) -> Solution:
        def step(reduced: Reduced) -> Floats:
            return non_negative(_among_seen(reduced, problem).x, reduced.y, reduced.resolution).weights

        return problem.on_log_odds(problem.logistic.fit(step, start=_equal_weights(problem)))


@dataclass(frozen=True)
class LeastSquares(Minimiser):
    title = "best unrestricted weights"
    has_standard_errors = True
    signs = "free"

    def least_squares(self, problem: Problem) -> Solution:
        return problem.solution(problem.reduced.free_weights)

    def least_log_loss(self, problem: Problem) -> Solution:
        def step(reduced: Reduced) -> Floats:
            return _among_seen(reduced, problem).free_weights

        return problem.on_log_odds(problem.logistic.fit(step, start=_equal_weights(problem)))


def _equal_weights(problem: Problem) -> Floats:
    return _without_fillers(np.full(problem.sample.count, 1 / problem.sample.count), problem)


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
