"""The usual rules for combining predictions, and two from the later theory."""

from dataclasses import dataclass

import numpy as np

from aggreg._types import Floats
from aggreg.methods._base import Method, Problem, Solution
from aggreg.solvers import ConvexSolution, column_norms, non_negative, simplex


def _own_ssr(problem: Problem) -> Floats:
    return column_norms(problem.reduced.errors) ** 2


def _certified(problem: Problem, found: ConvexSolution, **details: Floats) -> Solution:
    gap = 0.0 if found.optimal else found.gap / problem.reduced.nobs
    return problem.solution(found.weights, optimal=found.optimal, gap=gap, **details)


@dataclass(frozen=True)
class Mean(Method):
    title = "equal weights"
    minimises = False

    def solve(self, problem: Problem) -> Solution:
        count = len(problem.sample.factor.means) - 1
        return problem.solution(np.full(count, 1 / count))


@dataclass(frozen=True)
class Best(Method):
    title = "the best single candidate"

    def solve(self, problem: Problem) -> Solution:
        ssr = _own_ssr(problem)
        weights = np.zeros(len(ssr))
        weights[(ssr <= ssr.min() * (1 + 1e-12)).argmax()] = 1
        return problem.solution(weights)


@dataclass(frozen=True)
class InverseMse(Method):
    title = "weights inverse to error"
    minimises = False

    def solve(self, problem: Problem) -> Solution:
        ssr = _own_ssr(problem)
        weights = ssr.min() / ssr if ssr.min() else (ssr == 0).astype(float)
        return problem.solution(weights / weights.sum())


@dataclass(frozen=True)
class ExponentialWeights(Method):
    title = "exponential weights"
    minimises = False

    def solve(self, problem: Problem) -> Solution:
        ssr, sigma = _own_ssr(problem), problem.noise.sigma
        with np.errstate(over="ignore"):
            weights = np.exp((ssr.min() - ssr) / sigma / sigma / 4)
        return problem.solution(weights / weights.sum())


@dataclass(frozen=True)
class Convex(Method):
    title = "least squares on the simplex"

    def solve(self, problem: Problem) -> Solution:
        return _certified(problem, simplex(problem.reduced.errors))


@dataclass(frozen=True)
class QAggregation(Method):
    """½‖y − f_w‖² + ½ Σ w_j ‖y − f_j‖² is the mean squared error plus the penalty ½ Σ w_j ‖f_j − f_w‖²."""

    title = "Q-aggregation"
    charge_formulas = ("half the weighted mean squared distance of the candidates from the aggregate",)

    def solve(self, problem: Problem) -> Solution:
        errors = problem.reduced.errors
        found = simplex(errors, _own_ssr(problem))
        spread = column_norms(errors - (errors @ found.weights)[:, None]) ** 2
        return _certified(problem, found, charges=found.weights * spread / (2 * problem.reduced.nobs))


@dataclass(frozen=True)
class NonNegative(Method):
    title = "non-negative least squares"
    has_standard_errors = True

    def solve(self, problem: Problem) -> Solution:
        reduced = problem.reduced
        return _certified(problem, non_negative(reduced.x, reduced.y, reduced.resolution))


@dataclass(frozen=True)
class LeastSquares(Method):
    title = "least squares"
    has_standard_errors = True

    def solve(self, problem: Problem) -> Solution:
        reduced = problem.reduced
        weights = np.where(reduced.norms > reduced.resolution, reduced.linear.weights, 0.0)
        return problem.solution(weights)
