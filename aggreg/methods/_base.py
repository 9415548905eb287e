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
from aggreg.methods._combiners import Averaging, Combiner, Mixture, forecasts_in, spread_over_present
from aggreg.methods._intercepts import best_intercept
from aggreg.methods._logistic import SEPARATED, LogisticProblem
from aggreg.methods._noise import Noise, estimate_noise, plausible_sigma
from aggreg.methods._odds import AverageAndRegression, Logistic, Recalibrated
from aggreg.samples import Calendar, Fold, Reduced, Rows, Sample
from aggreg.sequential import Forecasts, Replay
from aggreg.solvers import Budget, LogisticSolution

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
    start: "Solution | None" = None  # of a similar problem, such as the period before's; it only saves time

    @cached_property
    def reduced(self) -> Reduced:
        return Reduced.of(self.sample.factor, self.intercept)

    @cached_property
    def logistic(self) -> LogisticProblem:
        """Under log loss, the rows on the scale of the log odds."""
        return LogisticProblem.of(self.rows, self.intercept)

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

    @property
    def of_probabilities(self) -> bool:
        return self.setting.loss.of_probabilities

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
        if self.intercept and self.of_probabilities:
            return replace(self.combined(Mixture.linear(weights)), weights=weights, **details)
        if self.intercept and not self.squared:
            return Solution(weights, self.shift(self.rows.residuals(weights, 0.0)), **details)
        return Solution(weights, self.sample.factor.intercept(weights) if self.intercept else 0.0, **details)

    def combined(self, average: Averaging) -> "Solution":
        """An average of the candidates, completed with its best intercept if the problem has one."""
        if not self.intercept:
            return Solution(np.empty(0), 0.0, combiner=average)
        rows = self.rows
        forecasts, outcome = forecasts_in(rows, self.setting), rows.outcome
        if self.of_probabilities:
            shift = best_intercept(lambda c: self.total_loss(outcome - Recalibrated(c, average).predict(forecasts)))
            return Solution(np.empty(0), shift, combiner=Recalibrated(shift, average))
        shift = self.shift(outcome - average.predict(forecasts))
        return Solution(np.empty(0), shift, combiner=replace(average, shift=shift))

    def on_log_odds(self, found: LogisticSolution, **details: Any) -> "Solution":
        gap = 0.0 if found.optimal else found.gap / self.rows.nobs
        concerns = [] if found.optimal else [stopped_short(gap)]
        if found.separated:
            concerns.append(SEPARATED)
        details |= {"optimal": found.optimal, "gap": gap, "concerns": tuple(concerns)}
        return Solution(found.weights, found.intercept, combiner=Logistic(found.intercept, found.weights), **details)

    def total_loss(self, errors: Floats) -> float:
        rows = self.rows
        losses = self.setting.loss.score(errors, rows.labels.level)
        return float(losses.sum() if rows.weights is None else losses @ rows.weights)

    def shift(self, errors: Floats) -> float:
        return self.setting.loss.best_shift(errors, self.rows.labels.level, self.rows.weights)

    def departures(self, weights: Floats) -> Floats:
        return weights if self.anchor is None else weights - self.anchor


# By a part's name, up to any comma. Saved files hold the names.
_PART_WORDS = {
    "mean": "the plain mean",
    "median": "the median",
    "inverse MSE": "weights inverse to each candidate's error",
    "inverse loss": "weights inverse to each candidate's error",
    "convex": "fitted weights that sum to 1",
    "shrunk convex": "fitted weights that sum to 1",
    "Q-aggregation": "fitted weights that sum to 1",
    "l1 toward mean": "weights that start from the plain mean",
    "l1 toward shrunk convex": "weights that start from fitted shares",
    "regression": "a regression on the candidates",
    "logistic": "logistic regressions",
    "least-squares blend": "a blend of least-squares fits with the gaps filled",
}


def stopped_short(gap: float) -> str:
    return f"The solver stopped short of the optimum, by at most {gap:.3g}. Remove near-duplicate candidates."


@dataclass(frozen=True)
class Ingredient:
    """One part of a blend."""

    name: str
    share: float
    held_out_loss: float

    @property
    def words(self) -> str:
        """What it is, for a reader. Parts that differ only in the strength of a penalty have the same words."""
        return _PART_WORDS.get(self.name.partition(",")[0], self.name)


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

    @property
    def scale(self) -> str:
        """What the weights multiply: the candidates' "outcome" values as they are, their "log odds", or "both"."""
        if self.is_logistic:
            return "log odds"
        return "both" if isinstance(self.combiner, AverageAndRegression) else "outcome"

    @property
    def is_logistic(self) -> bool:
        """Whether `weights` and `intercept` are those of one logistic regression on the log odds."""
        return isinstance(self.combiner, Logistic)

    @property
    def separated(self) -> bool:
        """Whether a logistic regression had no maximum likelihood, so that its weights were only kept finite."""
        return SEPARATED in self.concerns

    def combine(self, rows: Forecasts) -> Floats:
        """The prediction less the offset, before any limits. Every row has at least one candidate."""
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
            values = self.combine(forecasts_in(rows, setting, calendar))
        else:
            values = rows.values[:, :-1] @ self.weights + self.intercept
        return setting.clip(values, rows.offset)

    def described(self, problem: Problem) -> "Solution":
        """With each candidate's average share in the latest period, or in all the rows if they have no time."""
        if not self.combiner or self.is_logistic:
            return self
        rows, time = problem.rows, problem.rows.labels.time
        rows = rows if time is None else rows.take(np.flatnonzero(time == time.max()))
        latest = forecasts_in(rows, problem.setting)
        if time is not None and rows.labels.origin is not None:
            latest = replace(latest, horizon=problem.rows.labels.calendar.horizons_of(rows.labels))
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
    uses_sigma: ClassVar[bool] = False  # in its weights, and not only in a fit's diagnostics
    adds_intercept: ClassVar[bool] = False
    needs_rows: ClassVar[bool] = False  # a factor of them will not do
    any_loss: ClassVar[bool] = False  # or else squared loss only
    theorems: ClassVar[tuple[str, ...]] = ()  # those that bound its risk, the default first
    learns: ClassVar[bool] = True  # false if the outcomes can change nothing but its intercept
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
        loss = problem.setting.loss
        if self.any_loss or loss.is_squared:
            return ""
        remedy = "'l1' or 'auto', or squared loss with limits=(0, 1)" if loss.of_probabilities else "'auto'"
        return f"is for squared loss, and this model has {loss.name} loss. Use {remedy}."

    def bound_to(self, recipe: Recipe) -> "Method":
        """The method with any options that name candidates resolved against this recipe's."""
        return self

    def path(self, problem: Problem, solution: Solution, budget: Budget) -> list[Step]:
        size = int(np.count_nonzero(solution.weights))
        return [Step(size, solution.weights, solution.penalty, solution.optimal, True)]

    def with_budget(self, budget: Budget) -> "Method":
        """The method with any search held within this budget, as well as within its own limit."""
        return self

    def cost(self, problem: Problem) -> float:
        """Roughly the nominal seconds of one fit, apart from any search. It depends only on the problem's shape."""
        rows, count = problem.sample.nobs, problem.sample.count
        # Here and in the subclasses, the constants were fitted to timings from 200 × 8 to 20,000 × 20 and 200 × 2,000.
        rank = min(rows, count)
        seconds = 3e-4 + count * rank * (1e-8 + 2e-10 * rank)
        if self.needs_rows or not problem.squared or problem.has_absences:
            seconds += 4e-8 * rows * count
        return seconds

    def reasons_outside_theorems(self, problem: Problem, solution: Solution) -> list[str]:
        return []
