"""What every method is given, and what it gives back."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from aggreg._errors import AggregError
from aggreg._types import Flags, Floats
from aggreg.design import Setting
from aggreg.formula import Recipe
from aggreg.methods._combiners import Combiner, forecasts_of, spread_over_present
from aggreg.methods._noise import Noise, estimate_noise, plausible_sigma
from aggreg.samples import Calendar, Fold, Reduced, Rows, Sample
from aggreg.sequential import Forecasts, Replay
from aggreg.solvers import Budget

Learner = Callable[..., Replay]  # from a History, and whether `shares` are wanted


@dataclass(frozen=True)
class Problem:
    """A sample with the choices that do not depend on the method."""

    sample: Sample
    intercept: bool
    given_noise: Noise | None = None
    anchor: Floats | None = None  # the weights that a penalty pulls toward, if not zero
    intercept_optional: bool = False  # the formula neither asked for one nor forbade it
    nested: bool = False  # these are some of the rows that the options were written for
    setting: Setting = field(default_factory=Setting)
    half_life: float | None = None  # for a learner; any other method finds its rows already discounted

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

    @property
    def rows(self) -> Rows:
        assert isinstance(self.sample, Rows)
        return self.sample

    @property
    def squared(self) -> bool:
        return self.setting.loss.is_squared

    @cached_property
    def has_absences(self) -> bool:
        """Whether some candidate sits a row out."""
        return self.setting.skips and (present := self.rows.present) is not None and not present.all()

    @cached_property
    def seen(self) -> Flags | None:
        """Which candidates have a value of their own in some row. None if all do."""
        present = self.sample.present if isinstance(self.sample, Rows) else None
        return None if present is None or (seen := present.any(axis=0)).all() else seen

    def on(self, sample: Sample) -> "Problem":
        """The same problem on other rows, with nothing estimated carried over."""
        return replace(self, sample=sample)

    def folds(self, cv: Any) -> list[Fold]:
        try:
            return self.sample.folds(cv, quiet=True)
        except AggregError:
            if not self.nested:
                raise
            return self.sample.folds()

    def solution(self, weights: Floats, **details: Any) -> "Solution":
        """Weights, completed with their best intercept if the problem has one."""
        if self.intercept and not self.squared:
            return Solution(weights, self.shift(self.rows.residuals(weights, 0.0)), **details)
        return Solution(weights, self.sample.factor.intercept(weights) if self.intercept else 0.0, **details)

    def combined(self, combiner: Any) -> "Solution":
        """A combiner that has a `shift`, completed with the best one if the problem has an intercept."""
        if self.intercept:
            rows = self.rows
            errors = rows.outcome - combiner.predict(forecasts_of(rows.candidates, rows.labels, self.setting))
            combiner = replace(combiner, shift=self.shift(errors))
        return Solution(np.empty(0), combiner.shift, combiner=combiner)

    def shift(self, errors: Floats) -> float:
        return self.setting.loss.best_shift(errors, self.rows.labels.level, self.rows.weights)

    def departures(self, weights: Floats) -> Floats:
        return weights if self.anchor is None else weights - self.anchor


@dataclass(frozen=True)
class Ingredient:
    """One part of a blend."""

    name: str
    share: float
    held_out_loss: float


@dataclass(frozen=True)
class Solution:
    """Linear weights, or else a `combiner`. With one, the weights are for show, and empty until `described`."""

    weights: Floats
    intercept: float
    # What the penalty charged: one entry per candidate, unless the method names its terms.
    charges: Floats = field(default_factory=lambda: np.empty(0))
    optimal: bool = True
    gap: float = 0.0
    strength: float | None = None
    blend: tuple[Ingredient, ...] = ()
    concerns: tuple[str, ...] = ()  # each is a warning at the fit, and a note in the summary
    proved_size: int | None = None
    combiner: Combiner | None = None
    replayed: Floats | None = None  # a learner's prediction of each of its rows, from the past alone
    work: float = 0.0  # the nominal seconds that any search took

    @property
    def penalty(self) -> float:
        return float(self.charges.sum())

    def combine(self, rows: Forecasts) -> Floats:
        """Before any offset and limits. Every row has at least one candidate."""
        if self.combiner:
            values = self.combiner.predict(rows)
        elif np.isnan(rows.x).any():
            values = np.einsum("ij,ij->i", self.shares(rows), np.nan_to_num(rows.x)) + self.intercept
        else:
            values = rows.x @ self.weights + self.intercept
        return values[rows.uncrossed(values)]

    def shares(self, rows: Forecasts) -> Floats:
        return self.combiner.shares(rows) if self.combiner else spread_over_present(self.weights, rows.x)

    def predict(self, rows: Rows, setting: Setting, calendar: Calendar | None = None) -> Floats:
        """Of the outcome less its offset, within the limits. `calendar` is that of the fit."""
        if self.combiner or setting.has_levels:
            values = self.combine(forecasts_of(rows.candidates, rows.labels, setting, calendar))
        else:
            values = rows.values[:, :-1] @ self.weights + self.intercept
        return setting.clip(values, rows.offset)

    def described(self, problem: Problem) -> "Solution":
        """With each candidate's average share in the latest period, or in all the rows if they have no time."""
        if not self.combiner:
            return self
        rows, time = problem.rows, problem.rows.labels.time
        rows = rows if time is None else rows.take(np.flatnonzero(time == time.max()))
        latest = forecasts_of(rows.candidates, rows.labels, problem.setting)
        if time is not None and rows.labels.origin is not None:
            latest = replace(latest, horizon=problem.rows.labels.calendar.horizons(time.max(), rows.labels.origin))
        shares = self.shares(latest)
        intercept = self.intercept
        if problem.intercept and self.replayed is not None:
            intercept = float(np.mean(self.combiner.predict(latest) - np.nansum(shares * latest.x, axis=1)))
        return replace(self, weights=shares.mean(axis=0), intercept=intercept)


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
    needs_rows: ClassVar[bool] = False  # a factor of them will not do
    any_loss: ClassVar[bool] = False  # or else squared loss only
    theorems: ClassVar[tuple[str, ...]] = ()  # those that bound its risk, the default first
    minimises: ClassVar[bool] = True  # false for a rule that gives weights outright
    penalised: ClassVar[str] = ""  # what its penalty charges for, in plain words
    # The penalty's terms, by name if there are several and otherwise one per candidate, and their formulas.
    charge_names: ClassVar[tuple[str, ...]] = ()
    charge_formulas: ClassVar[tuple[str, ...]] = ()
    path_position: ClassVar[str] = "size"

    @abstractmethod
    def solve(self, problem: Problem) -> Solution: ...

    def learner(self, problem: Problem) -> Learner | None:
        """For a method that learns period by period, so that a backtest need not refit it."""
        return None

    def objection(self, problem: Problem) -> str:
        """Why the method cannot serve this problem, with the remedy. It follows the method's name."""
        if self.needs_rows and not isinstance(problem.sample, Rows):
            return "needs the rows in memory, and a Dask frame is only summed up. Pass data.compute()."
        if not self.any_loss and not problem.squared:
            return f"is for squared loss, and this model has {problem.setting.loss.name} loss. Use 'auto'."
        return ""

    def bound_to(self, recipe: Recipe) -> "Method":
        """The method with any options that name candidates resolved against this recipe's."""
        return self

    def path(self, problem: Problem, solution: Solution, budget: Budget | float) -> list[Step]:
        size = int(np.count_nonzero(solution.weights))
        return [Step(size, solution.weights, solution.penalty, solution.optimal, True)]

    def with_budget(self, budget: Budget) -> "Method":
        """The method with any search held within this budget, as well as within its own limit."""
        return self

    def cost(self, problem: Problem) -> float:
        """Roughly the nominal seconds of one fit, apart from any search. It depends only on the problem's shape."""
        rows, count = problem.sample.nobs, problem.sample.count
        seconds = 5e-4 + 1e-9 * count * count * min(rows, count)
        if self.needs_rows or not problem.squared or problem.has_absences:
            seconds += 2e-7 * rows * count
        return seconds

    def reasons_outside_theorems(self, problem: Problem, solution: Solution) -> list[str]:
        return []
