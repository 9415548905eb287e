"""Rules that give weights outright, and can share them among the candidates present."""

import math
import numbers
from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from aggreg._errors import AggregError, counted
from aggreg._types import Floats
from aggreg.methods._base import Method, Problem, Solution
from aggreg.methods._combiners import Shared, Trimming
from aggreg.methods._intercepts import errors_with_intercept
from aggreg.methods._records import Records
from aggreg.solvers import column_norms

_OUTWEIGHS = 1000.0  # a lead in the logarithm of a weight that leaves nothing for the other


def own_losses(problem: Problem) -> Floats:
    """Each candidate's total loss, with its best intercept if the problem has one."""
    if problem.squared and not problem.has_absences:
        return column_norms(problem.reduced.errors) ** 2
    rows, loss = problem.rows, problem.setting.loss
    records = Records.of_rows(rows, loss, filled=not problem.has_absences, shifted=problem.intercept)
    if not problem.has_absences:
        return records.losses
    errors = rows.outcome - rows.values[:, :-1].mean(axis=1)
    if problem.intercept:
        errors = errors_with_intercept(errors, rows, loss, rows.weights)
    return records.comparable(rows.nobs, problem.total_loss(errors))


@dataclass(frozen=True)
class Rule(Method):
    any_loss = True
    minimises = False

    @abstractmethod
    def scores(self, problem: Problem) -> Floats:
        """The logarithms of the weights, up to a constant. They stay finite, for rows that lack the leaders."""

    def solve(self, problem: Problem) -> Solution:
        scores = self.scores(problem)
        if problem.setting.skips:
            return problem.combined(Shared(0.0, scores))
        weights = np.exp(scores - scores.max())
        return problem.solution(weights / weights.sum())


@dataclass(frozen=True)
class Mean(Rule):
    title = "equal weights"
    learns = False

    def scores(self, problem: Problem) -> Floats:
        return np.zeros(problem.sample.count)


@dataclass(frozen=True)
class Best(Rule):
    title = "the best single candidate"
    minimises = True

    def scores(self, problem: Problem) -> Floats:
        losses = own_losses(problem)
        order = np.argsort(np.maximum(losses, losses.min() * (1 + 1e-12)), kind="stable")
        return -_OUTWEIGHS * np.argsort(order)


@dataclass(frozen=True)
class InverseMse(Rule):
    title = "weights inverse to error"

    def scores(self, problem: Problem) -> Floats:
        losses = own_losses(problem)
        with np.errstate(divide="ignore"):
            return np.minimum(-np.log(losses / (losses.max() or 1)), 2 * _OUTWEIGHS)


@dataclass(frozen=True)
class ExponentialWeights(Rule):
    title = "exponential weights"
    any_loss = False
    uses_sigma = True

    def scores(self, problem: Problem) -> Floats:
        losses, sigma = own_losses(problem), problem.noise.sigma
        with np.errstate(over="ignore"):
            return np.maximum((losses.min() - losses) / sigma / sigma / 4, -1e300)


@dataclass(frozen=True)
class Median(Method):
    title = "each row's middle candidate"
    any_loss = needs_rows = True
    learns = minimises = False

    def solve(self, problem: Problem) -> Solution:
        return problem.combined(Trimming(0.0, getattr(self, "trim", 0.5)))


@dataclass(frozen=True)
class Trimmed(Median):
    trim: float = 0.1

    title = "each row's trimmed mean"

    def __post_init__(self) -> None:
        if not isinstance(self.trim, numbers.Real) or not 0 <= self.trim <= 0.5:
            raise AggregError(f"trim is the share dropped from each end, from 0 to 0.5, but it is {self.trim!r}.")

    def solve(self, problem: Problem) -> Solution:
        found, present = super().solve(problem), problem.rows.present if problem.setting.skips else None
        most = problem.sample.count if present is None else int(present.sum(axis=1).max())
        if not self.trim or (most > 2 and self.trim * most + 1e-9 >= 1):
            return found
        remedy = "It needs at least three candidates in a row."
        if most > 2:
            remedy = f'Pass trim={math.ceil(100 / most) / 100:g} to drop one from each end, or use "median".'
        concern = (
            f"With trim={self.trim:g} and no more than {counted(most, 'candidate')} in a row, trimmed trims nothing: "
            f"it is the plain mean, with no safety from wild values. {remedy}"
        )
        return replace(found, concerns=(concern,))
