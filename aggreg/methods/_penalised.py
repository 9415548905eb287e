"""The paper's two aggregates."""

import math
import time
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from aggreg._errors import check_choice, check_count, check_jobs, check_positive, warn
from aggreg._progress import Progress
from aggreg._types import Floats
from aggreg.methods._base import Method, Problem, Solution, Step
from aggreg.samples import check_folds
from aggreg.solvers import COMPILED, best_subset, lasso
from aggreg.theory.internals import bic_terms, l1_level, search_subsets


@dataclass(frozen=True)
class Penalised(Method):
    strength: float | str = 1.0
    cv: Any = None

    has_standard_errors = True
    takes_anchor = True
    strengths: ClassVar[tuple[float, ...]]  # that cross-validation tries, the largest first

    def __post_init__(self) -> None:
        if isinstance(self.strength, str):
            check_choice("strength (give a number, or this)", self.strength, ("cv",))
        else:
            check_positive("strength", self.strength, zero=True)
        if self.cv is not None:
            check_folds(self.cv)

    @abstractmethod
    def solve_at(self, problem: Problem, strength: float) -> Solution: ...

    def solve(self, problem: Problem) -> Solution:
        return self.solve_at(problem, self.tuned_strength(problem) if self.strength == "cv" else float(self.strength))

    def tuned_strength(self, problem: Problem, seconds: float = math.inf) -> float:
        """The strength with the least held-out error, and the largest of any that tie."""
        folds, deadline = problem.folds(self.cv), time.perf_counter() + seconds
        trainings = [problem.on(fold.train) for fold in folds]
        losses = np.full(len(self.strengths), np.inf)
        with Progress("Tuning the strength", len(losses)) as progress:
            for k, strength in enumerate(self.strengths):
                left = deadline - time.perf_counter()
                if k and left < 0:
                    break
                method: Any = self.hurried(max(left, 1e-3) / (len(folds) * (len(losses) - k)))
                found = [method.solve_at(training, strength) for training in trainings]
                losses[k] = sum(f.test.factor.ssr(s.weights, s.intercept) for f, s in zip(folds, found, strict=True))
                progress.show(k + 1)
        return self.strengths[int((losses <= losses.min() * (1 + 1e-9)).argmax())]

    def reasons_outside_theorems(self, problem: Problem, solution: Solution) -> list[str]:
        return ["the strength of the penalty was tuned by cross-validation"] if self.strength == "cv" else []


def _total(problem: Problem, departures: Floats) -> Floats:
    return departures if problem.anchor is None else departures + problem.anchor


@lru_cache(maxsize=16)
def _unit_charges(count: int, a: float) -> Floats:
    """The terms of (2.3) at each size, times n/σ²."""
    return bic_terms(np.arange(count + 1), 1, count, 1.0, a)


@dataclass(frozen=True)
class Bic(Penalised):
    a: float = 1.0
    max_size: int | None = None
    time_limit: float | None = 60.0
    n_jobs: int | None = None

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
        check_positive("a", self.a)
        check_jobs(self.n_jobs)
        if self.max_size is not None:
            check_count("max_size", self.max_size, 0)
        if self.time_limit is not None:
            check_positive("time_limit", self.time_limit, zero=True, infinite=True)

    @property
    def seconds(self) -> float:
        return math.inf if self.time_limit is None else self.time_limit

    def hurried(self, seconds: float) -> "Bic":
        return replace(self, time_limit=min(seconds, self.seconds))

    def solve(self, problem: Problem) -> Solution:
        if self.strength != "cv":
            return super().solve(problem)
        deadline = time.perf_counter() + self.seconds
        strength = self.tuned_strength(problem, self.seconds / 2)
        return self.hurried(max(deadline - time.perf_counter(), 0)).solve_at(problem, strength)

    def charges(self, problem: Problem, strength: float) -> Floats:
        """Each term of the penalty at each size."""
        reduced, sigma = problem.reduced, problem.noise.sigma
        charges = _unit_charges(reduced.count, float(self.a)) * (strength * sigma * sigma / reduced.nobs)
        return charges if self.max_size is None else charges[:, : self.max_size + 1]

    def solve_at(self, problem: Problem, strength: float) -> Solution:
        started = time.perf_counter()
        target, charges = problem.reduced.less(problem.anchor), self.charges(problem, strength)
        n, told = target.nobs, COMPILED

        def watch(best: float, bound: float) -> None:
            nonlocal told
            if not told and time.perf_counter() - started > min(1.0, self.seconds / 2):
                told = True
                warn(_INTERPRETED)
            progress.show(status=f"best objective {best / n:.6g}, gap {(best - bound) / n:.3g}")

        with Progress("Searching subsets") as progress:
            found = best_subset(
                target.x,
                target.y,
                charges.sum(axis=0) * n,
                resolution=target.resolution,
                floor=target.floor,
                deadline=started + self.seconds,
                threads=check_jobs(self.n_jobs),
                watch=watch,
            )
        gap = (found.objective - found.lower_bound) / n
        concerns = []
        if not found.optimal:
            concerns.append(
                f"The search reached its time_limit of {self.seconds:.3g} s before proving the optimum. This is the "
                f"best model found, and its objective is within {gap:.3g} of the minimum. Raise time_limit, set "
                'max_size, or use method "l1".'
            )
            concerns += [] if told else [_INTERPRETED]
        return problem.solution(
            _total(problem, found.weights),
            charges=charges[:, np.count_nonzero(found.weights)],
            optimal=found.optimal,
            gap=gap,
            strength=strength,
            concerns=tuple(concerns),
        )

    def path(self, problem: Problem, solution: Solution, seconds: float) -> list[Step]:
        target = problem.reduced.less(problem.anchor)
        penalties = self.charges(problem, solution.strength or 0.0).sum(axis=0)
        chosen = int(np.count_nonzero(problem.departures(solution.weights)))
        sizes = range(max(chosen - 3, 0), min(chosen + 4, len(penalties)))
        steps = []
        for size in sizes:
            if size == chosen:
                steps.append(Step(size, solution.weights, solution.penalty, solution.optimal, True))
                continue
            found = search_subsets(target, np.zeros(size + 1), seconds / len(sizes))
            if np.count_nonzero(found.weights) == size:  # otherwise a further candidate adds nothing
                steps.append(Step(size, _total(problem, found.weights), penalties[size], found.optimal, False))
        return steps

    def reasons_outside_theorems(self, problem: Problem, solution: Solution) -> list[str]:
        reasons = super().reasons_outside_theorems(problem, solution)
        if self.max_size is not None and self.max_size < problem.reduced.count:
            free = replace(self, max_size=None).hurried(1.0).solve_at(problem, solution.strength or 0.0)
            if np.count_nonzero(problem.departures(free.weights)) > self.max_size:
                reasons.append(f"max_size={self.max_size} is binding: a larger model has a lower objective")
            elif not free.optimal:
                reasons.append(f"max_size={self.max_size} may be binding: larger models were not ruled out")
        return reasons


_INTERPRETED = (
    "The subset search runs interpreted, some hundreds of times slower than compiled, because aggreg was installed "
    "without a C compiler, or is imported from its source folder. Install one and reinstall aggreg, or leave that "
    "folder."
)


@dataclass(frozen=True)
class L1(Penalised):
    title = "a lasso with the paper's penalty"
    penalised = "the size of the weights"
    theorems = ("4.1", "4.3", "slow")
    charge_formulas = ("strength * sigma sqrt(8 log(Mn)/n) * sum of |weight| * root mean square",)
    path_position = "strength"
    # The penalty grows with the candidates' level, so that a useful strength can be tiny.
    strengths = tuple(2.0**k for k in range(4, -15, -1))

    @staticmethod
    def prices(problem: Problem, strength: float) -> Floats:
        reduced = problem.reduced
        level = l1_level(reduced.nobs, reduced.count, problem.noise.sigma)
        return strength * level / math.sqrt(reduced.nobs) * reduced.norms

    def solve_at(self, problem: Problem, strength: float) -> Solution:
        target, prices = problem.reduced.less(problem.anchor), self.prices(problem, strength)
        found = lasso(target.x, target.y, prices * target.nobs, target.resolution)
        gap = 0.0 if found.optimal else found.gap / target.nobs
        concern = f"The solver stopped short of the optimum, by at most {gap:.3g}. Remove near-duplicate candidates."
        return problem.solution(
            _total(problem, found.weights),
            charges=prices * np.abs(found.weights),
            optimal=found.optimal,
            gap=gap,
            strength=strength,
            concerns=() if found.optimal else (concern,),
        )

    def path(self, problem: Problem, solution: Solution, seconds: float) -> list[Step]:
        """Solutions at other strengths, each charged this fit's penalty so that their objectives compare."""
        own = solution.strength or 0.0
        prices, steps = self.prices(problem, own), []
        for strength in sorted({own, *((own or 1.0) * 2.0 ** (k / 2) for k in range(-10, 11))}, reverse=True):
            found = solution if strength == own else self.solve_at(problem, strength)
            penalty = float(prices @ np.abs(problem.departures(found.weights)))
            steps.append(Step(strength, found.weights, penalty, found.optimal, strength == own))
        return steps
