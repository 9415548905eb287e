"""What every method is given, and what it gives back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from aggreg._errors import AggregError
from aggreg._types import Floats
from aggreg.design import Fold, Reduced, Sample
from aggreg.methods._noise import Noise, estimate_noise, plausible_sigma


@dataclass(frozen=True)
class Problem:
    """A sample with the choices that do not depend on the method."""

    sample: Sample
    intercept: bool
    given_noise: Noise | None = None
    anchor: Floats | None = None  # the weights that a penalty pulls toward, if not zero
    intercept_optional: bool = False  # the formula neither asked for one nor forbade it
    nested: bool = False  # these are some of the rows that the options were written for

    @cached_property
    def reduced(self) -> Reduced:
        return Reduced.of(self.sample.factor, self.intercept)

    @cached_property
    def noise(self) -> Noise:
        return self.given_noise or estimate_noise(self.reduced)

    @cached_property
    def seen_noise(self) -> float:
        """The σ to take off a mean squared error when estimating a risk: the penalty's, unless that is too large."""
        return plausible_sigma(self.noise, self.reduced)

    def on(self, sample: Sample) -> "Problem":
        """The same problem on other rows, with nothing estimated carried over."""
        return replace(self, sample=sample)

    def folds(self, cv: Any) -> list[Fold]:
        try:
            return self.sample.folds(cv)
        except AggregError:
            if not self.nested:
                raise
            return self.sample.folds()

    def solution(self, weights: Floats, **details: Any) -> "Solution":
        """Weights, completed with their best intercept if the problem has one."""
        return Solution(weights, self.sample.factor.intercept(weights) if self.intercept else 0.0, **details)

    def departures(self, weights: Floats) -> Floats:
        return weights if self.anchor is None else weights - self.anchor


@dataclass(frozen=True)
class Ingredient:
    """One part of a blend."""

    name: str
    share: float
    held_out_mse: float


@dataclass(frozen=True)
class Solution:
    weights: Floats
    intercept: float
    # What the penalty charged: one entry per candidate, unless the method names its terms.
    charges: Floats = field(default_factory=lambda: np.empty(0))
    optimal: bool = True
    gap: float = 0.0
    strength: float | None = None
    blend: tuple[Ingredient, ...] = ()
    concerns: tuple[str, ...] = ()  # each is a warning at the fit, and a note in the summary
    proved_size: int | None = None  # no subset of this size or smaller has a lower objective

    @property
    def penalty(self) -> float:
        return float(self.charges.sum())


@dataclass(frozen=True)
class Step:
    """One point on a path of neighbouring solutions."""

    position: float
    weights: Floats
    penalty: float
    optimal: bool
    chosen: bool


@dataclass(frozen=True)
class Method(ABC):
    """A way to choose weights. Its fields are the options that `fit` accepts for it."""

    title: ClassVar[str]
    # Whether the weights respond to the outcome as least squares on the selected candidates does.
    has_standard_errors: ClassVar[bool] = False
    takes_anchor: ClassVar[bool] = False
    adds_intercept: ClassVar[bool] = False
    theorems: ClassVar[tuple[str, ...]] = ()  # those that bound its risk, the default first
    minimises: ClassVar[bool] = True  # false for a rule that gives weights outright
    # The penalty's terms, by name if there are several and otherwise one per candidate, and as a summary writes them.
    charge_names: ClassVar[tuple[str, ...]] = ()
    charge_formulas: ClassVar[tuple[str, ...]] = ()
    path_position: ClassVar[str] = "size"

    @abstractmethod
    def solve(self, problem: Problem) -> Solution: ...

    def path(self, problem: Problem, solution: Solution, seconds: float) -> list[Step]:
        size = int(np.count_nonzero(solution.weights))
        return [Step(size, solution.weights, solution.penalty, solution.optimal, True)]

    def bound_to(self, names: list[Any]) -> "Method":
        """The method with any options that name candidates checked against these names."""
        return self

    def hurried(self, seconds: float) -> "Method":
        """The method with any search limited to this long."""
        return self

    def reasons_outside_theorems(self, problem: Problem, solution: Solution) -> list[str]:
        return []
