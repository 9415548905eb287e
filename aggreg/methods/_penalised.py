"""The paper's two aggregates."""

import math
import time
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar, TypeVar

import numpy as np

from aggreg._errors import AggregError, check_choice, check_count, check_jobs, check_positive, counted, suggestion
from aggreg._progress import Progress
from aggreg._types import Floats
from aggreg.formula import Recipe
from aggreg.methods._base import Method, Problem, Solution, Step, stopped_short
from aggreg.samples import DEFAULT_FOLDS, Reduced, check_folds
from aggreg.solvers import (
    UNLIMITED,
    Budget,
    ConvexSolution,
    Meter,
    SubsetSolution,
    best_subset,
    column_norms,
    lasso,
    project_out,
    warn_if_interpreted,
)
from aggreg.theory.internals import bic_terms, l1_level

Self = TypeVar("Self", bound="Penalised")

# With time_limit="auto": the longest search, and the nominal seconds after which it asks if a proof is near.
_AUTO_SECONDS = 60.0
_AUTO_PATIENCE = 6.0
_EXTREME = 1e30
_WIDE = 200  # candidates, past which a search mostly ends within seconds or not for hours


def _check_moderate(name: str, value: Any, least: float) -> None:
    if not least <= value <= _EXTREME:
        raise AggregError(f"{name}={value:g} is too extreme to compute a penalty with. The default is 1.")


class Remainder:
    """A problem with its kept candidates projected out, as an intercept is. `reduced` holds only the `others`."""

    def __init__(self, whole: Reduced, kept: tuple[int, ...]) -> None:
        self.kept, self.reduced = list(kept), whole
        self.others: Any = slice(None)
        if kept:
            self.others = np.delete(np.arange(whole.count), self.kept)
            columns, blur = np.column_stack([whole.x[:, self.others], whole.y]), whole.resolution[self.kept]
            rest, self._loadings = project_out(columns, whole.x[:, self.kept], blur)
            resolution = whole.resolution[self.others] + blur @ np.abs(self._loadings[:, :-1])
            x, y = rest[:, :-1], rest[:, -1]
            self.reduced = replace(whole, x=x, y=y, norms=column_norms(x), resolution=resolution)

    def spread(self, values: Floats) -> Floats:
        """A value for every candidate, given the others'. The kept get zero."""
        spread = np.zeros(len(values) + len(self.kept))
        spread[self.others] = values
        return spread

    def complete(self, weights: Floats) -> Floats:
        """Every candidate's weight, given the others'. The kept get their least-squares weights."""
        completed = self.spread(weights)
        if self.kept:
            completed[self.kept] = self._loadings[:, -1] - self._loadings[:, :-1] @ weights
        return completed


@dataclass(frozen=True)
class Penalised(Method):
    strength: float | str = 1.0
    cv: Any = None
    positive: bool = False
    keep: Any = None
    _kept: tuple[int, ...] | None = None

    has_standard_errors = True
    takes_anchor = True
    uses_sigma = True
    strengths: ClassVar[tuple[float, ...]]  # that cross-validation tries, the largest first

    def __post_init__(self) -> None:
        if isinstance(self.strength, str):
            check_choice("strength (give a number, or this)", self.strength, ("cv",))
        else:
            object.__setattr__(self, "strength", check_positive("strength", self.strength, zero=True))
            _check_moderate("strength", self.strength, 0.0)
        if self.cv is not None:
            check_folds(self.cv)
        if not isinstance(self.positive, bool | np.bool_):
            raise AggregError(f"positive must be True or False, but it is {self.positive!r}.")
        if np.iterable(self.keep) and not isinstance(self.keep, str | bytes | tuple):
            object.__setattr__(self, "keep", list(self.keep))  # an iterator would not last for a second design

    def bound_to(self: Self, recipe: Recipe) -> Self:
        if self.keep is None:
            return self
        several = isinstance(self.keep, list | tuple) and not recipe.positions_of(self.keep)
        kept: set[int] = set()
        for name in self.keep if several else [self.keep]:
            if not (positions := recipe.positions_of(name)):
                known = [*recipe.names, *(term.text for term in recipe.products)]
                raise AggregError(f"keep has {name!r}, which is not a candidate or a term. {suggestion(name, known)}")
            kept.update(positions)
        return replace(self, _kept=tuple(sorted(kept)))

    @property
    def kept(self) -> tuple[int, ...]:
        """The positions of the candidates in `keep`."""
        if self._kept is None and self.keep is not None:
            raise RuntimeError("keep holds names, and bound_to has not yet turned them into positions.")
        return self._kept or ()

    def remainder(self, problem: Problem, reduced: Reduced | None = None) -> Remainder:
        """What the penalty applies to: departures from the anchor, among the candidates that are not kept."""
        if self.positive and problem.anchor is not None:
            raise AggregError(
                "positive=True cannot go with toward=: one bounds the weights at zero, and the other penalises their "
                "departures from other values. Leave one out."
            )
        target = (reduced or problem.reduced).less(problem.anchor)
        if problem.seen is not None:  # one that is all filler would get a weight that its first forecast has not earned
            target = target.among(problem.seen | np.isin(np.arange(target.count), self.kept))
        return Remainder(target, self.kept)

    def cost(self, problem: Problem) -> float:
        fits = 1 + len(self.strengths) * DEFAULT_FOLDS if self.strength == "cv" else 1
        return fits * super().cost(problem)

    @abstractmethod
    def solve_at(self, problem: Problem, strength: float) -> Solution: ...

    def solve(self, problem: Problem) -> Solution:
        return self.solve_at(problem, self.tuned_strength(problem) if self.strength == "cv" else float(self.strength))

    def tuned_strength(self, problem: Problem, budget: Budget = UNLIMITED) -> float:
        """The strength with the least held-out error, and the largest of any that tie."""
        folds, meter = problem.folds(self.cv), Meter(budget)
        trainings = [problem.on(fold.train) for fold in folds]
        losses = np.full(len(self.strengths), np.inf)
        with Progress("Tuning the strength", len(losses)) as progress:
            for k, strength in enumerate(self.strengths):
                if k and meter.exhausted:
                    break
                method: Any = self.with_budget(meter.left.split(len(folds) * (len(losses) - k)))
                found = [method.solve_at(training, strength) for training in trainings]
                meter.work += sum(solution.work for solution in found)
                losses[k] = sum(_test_loss(problem.on(f.test), s) for f, s in zip(folds, found, strict=True))
                progress.show(k + 1)
        return self.strengths[int((losses <= losses.min() * (1 + 1e-9)).argmax())]

    def reasons_outside_theorems(self, problem: Problem, solution: Solution) -> list[str]:
        return ["the strength of the penalty was tuned by cross-validation"] if self.strength == "cv" else []


def _test_loss(test: Problem, solution: Solution) -> float:
    if test.squared:
        return test.sample.factor.ssr(solution.weights, solution.intercept)
    return test.total_loss(test.rows.outcome - solution.predict(test.rows, test.setting))


def _total(problem: Problem, departures: Floats) -> Floats:
    return departures if problem.anchor is None else departures + problem.anchor


@lru_cache(maxsize=16)
def _unit_charges(count: int, a: float) -> Floats:
    """The terms of (2.3) at each size, times n/σ²."""
    return bic_terms(np.arange(count + 1), 1, max(count, 1), 1.0, a)


@dataclass(frozen=True)
class Bic(Penalised):
    a: float = 1.0
    max_size: int | None = None
    time_limit: float | str | None = "auto"
    n_jobs: int | None = None
    _budget: Budget | None = None

    title = "the best subset under a BIC-type penalty"
    penalised = "the number of candidates"
    theorems = ("3.1",)
    charge_names = ("size", "root of log", "log")
    charge_formulas = (
        "size: c m, with m selected and c = strength * 2 sigma^2/n",
        "root of log: c m (2+a)/(1+a) sqrt(L), with L = 2 log(eM/m)",
        "log: c m (1+a)/a L",
    )
    strengths = tuple(2.0**k for k in range(4, -6, -1))

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_moderate("a", check_positive("a", self.a), 1 / _EXTREME)
        check_jobs(self.n_jobs)
        if self.max_size is not None:
            check_count("max_size", self.max_size, 0)
        if isinstance(self.time_limit, str):
            check_choice("time_limit (give seconds, None, or this)", self.time_limit, ("auto",))
        elif self.time_limit is not None:
            check_positive("time_limit", self.time_limit, zero=True, infinite=True)

    @property
    def budget(self) -> Budget:
        limit = _AUTO_SECONDS if isinstance(self.time_limit, str) else self.time_limit
        return Budget.timed(math.inf if limit is None else limit).within(self._budget)

    def _budget_for(self, count: int) -> Budget:
        """By default a wide search gets under ten seconds, and more only as its set-up grows."""
        if self.time_limit != "auto" or self.positive or count <= _WIDE:
            return self.budget
        return self.budget.within(Budget.timed(8.8 + 2 * (count / 1000) ** 2))

    def with_budget(self, budget: Budget) -> "Bic":
        return replace(self, _budget=budget.within(self._budget))

    def solve(self, problem: Problem) -> Solution:
        if self.strength != "cv":
            return super().solve(problem)
        meter, half = Meter(self.budget), self.budget.split(2)
        if self.budget.is_timed and self.time_limit != "auto":
            strength = self.tuned_strength(problem, half)
            return self.with_budget(meter.left).solve_at(problem, strength)
        # The user has set no clock, so the strength must not depend on one.
        strength = self.tuned_strength(problem, Budget.counted(half.seconds))
        return self.with_budget(half).solve_at(problem, strength)

    def charges(self, problem: Problem, strength: float) -> Floats:
        """Each term of the penalty at each size."""
        reduced, sigma = problem.reduced, problem.noise.sigma
        charges = _unit_charges(reduced.count - len(self.kept), float(self.a)) * (
            strength * sigma * sigma / reduced.nobs
        )
        return charges if self.max_size is None else charges[:, : self.max_size + 1]

    def search(
        self, target: Reduced, penalty: Floats, budget: Budget, watch: Callable[[float, float], None] | None = None
    ) -> SubsetSolution:
        """Minimise the mean squared error plus penalty[size]. Only a fit, which is watched, may give up early."""
        return best_subset(
            target.x,
            target.y,
            penalty * target.nobs,
            resolution=target.resolution,
            floor=target.floor,
            positive=bool(self.positive),
            budget=budget,
            patience=_AUTO_PATIENCE if watch and self.time_limit == "auto" else math.inf,
            threads=check_jobs(self.n_jobs),
            watch=watch,
        )

    def solve_at(self, problem: Problem, strength: float) -> Solution:
        started, budget = time.perf_counter(), self._budget_for(problem.reduced.count - len(self.kept))
        meter = Meter(budget)
        remainder, charges = self.remainder(problem), self.charges(problem, strength)
        n = remainder.reduced.nobs

        def watch(best: float, bound: float) -> None:
            if time.perf_counter() - started > 1:
                warn_if_interpreted()
            progress.show(status=f"best objective {best / n:.6g}, gap {(best - bound) / n:.3g}")

        with Progress("Searching subsets") as progress:
            found = self.search(remainder.reduced, charges.sum(axis=0), meter.left, watch)
        gap = (found.objective - found.lower_bound) / n
        if not found.optimal:
            warn_if_interpreted()
        return problem.solution(
            _total(problem, remainder.complete(found.weights)),
            charges=charges[:, np.count_nonzero(found.weights)],
            optimal=found.optimal,
            gap=gap,
            strength=strength,
            concerns=() if found.optimal else (self._unproved(found, gap, budget),),
            proved_size=found.proved_size,
            work=found.work,
        )

    def _unproved(self, found: SubsetSolution, gap: float, budget: Budget) -> str:
        if found.gave_up:
            why = "stopped early, as it could not finish proving the optimum soon"
            remedy = "Give a time_limit to search longer"
        elif budget.is_timed:
            why = f"reached its time_limit of {budget.seconds:.3g} s before proving the optimum"
            remedy = "Raise time_limit"
        else:
            why = "used up the work allowed to it before proving the optimum"
            remedy = "Give a time_limit to search longer"
        size = counted(found.proved_size, "candidate") + " or fewer"
        if self.kept:
            size += ", besides those kept,"
        proved = f"No model with {size} is better, and its" if found.proved_size else "Its"
        return (
            f"The search {why}. This is the best model found. {proved} objective is within {gap:.3g} of the minimum. "
            f'{remedy}, set max_size{"" if self.positive else " or positive=True"}, or use method "l1".'
        )

    def path(self, problem: Problem, solution: Solution, budget: Budget) -> list[Step]:
        remainder = self.remainder(problem)
        penalties = self.charges(problem, solution.strength or 0.0).sum(axis=0)
        chosen = int(np.count_nonzero(problem.departures(solution.weights)[remainder.others]))
        sizes = range(max(chosen - 3, 0), min(chosen + 4, len(penalties)))
        steps = []
        for size in sizes:
            if size == chosen:
                steps.append(Step(size, solution.weights, solution.penalty, solution.optimal, True))
                continue
            found = self.search(remainder.reduced, np.zeros(size + 1), budget.split(len(sizes)))
            if np.count_nonzero(found.weights) == size:  # otherwise a further candidate adds nothing
                weights = _total(problem, remainder.complete(found.weights))
                steps.append(Step(size, weights, penalties[size], found.optimal, False))
        return steps

    def reasons_outside_theorems(self, problem: Problem, solution: Solution) -> list[str]:
        """With `max_size`, Theorem 3.1 still holds, but its infimum is over the sizes allowed."""
        reasons = super().reasons_outside_theorems(problem, solution)
        if self.positive:
            reasons.append("Theorem 3.1 is about linear models, and subsets with positive=True are not")
        return reasons


def _prices(remainder: Remainder, sigma: float, strength: float) -> Floats:
    """Penalty (2.4) for a unit of each candidate's weight, times the strength."""
    target = remainder.reduced
    level = l1_level(target.nobs, max(target.count, 1), sigma)
    return remainder.spread(strength * level / math.sqrt(target.nobs) * target.norms)


@dataclass(frozen=True)
class L1(Penalised):
    title = "a lasso with the paper's penalty"
    penalised = "the size of the weights"
    theorems = ("4.1", "4.3", "slow")
    charge_formulas = ("strength * sigma sqrt(8 log(Mn)/n) * sum of |weight| * root mean square",)
    path_position = "strength"
    # The penalty grows with the candidates' level, so that a useful strength can be tiny.
    strengths = tuple(2.0**k for k in range(4, -15, -1))

    def objection(self, problem: Problem) -> str:
        return "" if problem.of_probabilities else super().objection(problem)

    def prices(self, problem: Problem, strength: float) -> Floats:
        """What a unit of each candidate's weight adds to the mean loss."""
        if not problem.of_probabilities:
            return _prices(self.remainder(problem), problem.noise.sigma, strength)
        # No outcome of 0 or 1 has a σ above a half, and it is twice the log loss that stands in for a squared error.
        sigma = problem.given_noise.sigma if problem.given_noise else math.sqrt(problem.logistic.weights.mean()) / 2
        return _prices(self.remainder(problem, problem.logistic.reduced), sigma, strength) / 2

    def _lasso(self, remainder: Remainder, prices: Floats) -> ConvexSolution:
        """Every candidate's departure from the anchor, given each one's price against the sum of squares."""
        target = remainder.reduced
        found = lasso(target.x, target.y, prices[remainder.others], target.resolution, positive=bool(self.positive))
        return replace(found, weights=remainder.complete(found.weights))

    def solve_at(self, problem: Problem, strength: float) -> Solution:
        if problem.of_probabilities:
            return self._logistic_at(problem, strength)
        remainder, rows = self.remainder(problem), problem.reduced.nobs
        prices = _prices(remainder, problem.noise.sigma, strength)
        found = self._lasso(remainder, prices * rows)
        gap = 0.0 if found.optimal else found.gap / rows
        return problem.solution(
            _total(problem, found.weights),
            charges=prices * np.abs(found.weights),
            optimal=found.optimal,
            gap=gap,
            strength=strength,
            concerns=() if found.optimal else (stopped_short(gap),),
        )

    def _logistic_at(self, problem: Problem, strength: float) -> Solution:
        prices = self.prices(problem, strength)
        in_total = 2 * problem.rows.nobs * prices
        found = problem.logistic.fit(
            lambda reduced: _total(problem, self._lasso(self.remainder(problem, reduced), in_total).weights),
            lambda weights: float(in_total @ np.abs(problem.departures(weights))),
            start=_total(problem, np.zeros(len(prices))),
        )
        charges = prices * np.abs(problem.departures(found.weights))
        return problem.on_log_odds(found, charges=charges, strength=strength)

    def path(self, problem: Problem, solution: Solution, budget: Budget) -> list[Step]:
        """Solutions at other strengths, each charged this fit's penalty so that their objectives compare."""
        own = solution.strength or 0.0
        prices, steps = self.prices(problem, own), []
        for strength in sorted({own, *((own or 1.0) * 2.0 ** (k / 2) for k in range(-10, 11))}, reverse=True):
            found = solution if strength == own else self.solve_at(problem, strength)
            penalty = float(prices @ np.abs(problem.departures(found.weights)))
            steps.append(Step(strength, found.weights, penalty, found.optimal, strength == own))
        return steps
