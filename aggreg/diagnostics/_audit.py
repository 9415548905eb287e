"""A fit held against the oracles and the theorems: exactly if the truth is known, and otherwise by estimates."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from aggreg._types import Floats
from aggreg.design import Design, Setting
from aggreg.evaluation import losses_of
from aggreg.methods import Bic, Penalised, Problem, Request, Solution, best_in_hindsight
from aggreg.samples import Factor, Reduced, Rows
from aggreg.solvers import Budget
from aggreg.theory import Bound, rate
from aggreg.theory.internals import ORACLES, Geometry, Inequality, convex_weights, search_subsets, selection_weights

_MANY_OUTSIDE = 0.05  # of the outcomes, beyond the limits


@dataclass(frozen=True)
class Oracle:
    name: str
    weights: Floats
    intercept: float
    mse: float
    risk: float
    rate: float
    proved: bool
    loss: float

    @property
    def size(self) -> int:
        return int(np.count_nonzero(self.weights))


def _needed_strength(theorem: str) -> int:
    return 2 if theorem == "4.3" else 1


def no_bound(theorem: str, reason: str) -> Bound:
    return Bound(math.nan, math.nan, math.nan, math.nan, theorem, False, (reason,), True, False)


def loss_oracles(problem: Problem, count: int = 3) -> tuple[Oracle, ...]:
    """The first `count` of the selection, convex and linear oracles, under a loss that is not squared."""
    rows, unlimited, oracles = problem.rows, Setting(problem.setting.loss), []
    for name in ("selection", "convex", "linear")[:count]:
        best = best_in_hindsight(problem, name)
        predictions = best.predict(Rows(replace(rows.table, skips=False), rows.positions), unlimited)
        mse = float(np.mean(rows.whiten(rows.outcome - predictions) ** 2))
        loss = float(losses_of(rows, predictions, unlimited).mean())
        oracles.append(Oracle(name, best.weights, best.intercept, mse, math.nan, math.nan, best.optimal, loss))
    return tuple(oracles)


class Audit:
    """Finds a fit's oracles and its theorems' bounds. `truth` has a value for each fitted row, less any offset."""

    def __init__(self, request: Request, problem: Problem, solution: Solution, truth: Floats | None = None) -> None:
        self._request, self._problem, self._solution, self._truth = request, problem, solution, truth
        self._factor, target, variance = problem.sample.factor, problem.reduced, 0.0
        if truth is None:
            variance = problem.seen_noise**2
        else:
            assert isinstance(problem.sample, Rows)
            self._factor = Factor.of(np.column_stack([problem.sample.values[:, :-1], truth]), problem.sample.weights)
            target = Reduced.of(self._factor, problem.intercept)
        self.plain = Geometry(target, variance)
        # The theorems concern the problem that the penalty saw: less the anchor, and with kept candidates projected
        # out.
        self.shifted, method = self.plain, request.method
        self._others: Any = slice(None)
        self._kept = len(method.kept) if isinstance(method, Penalised) else 0
        if isinstance(method, Penalised) and (problem.anchor is not None or self._kept or problem.seen is not None):
            remainder = method.remainder(problem, target)
            self.shifted, self._others = Geometry(remainder.reduced, variance, self._kept), remainder.others
        self._proved: dict[int, tuple[Oracle, ...]] = {}

    @cached_property
    def constant_risk(self) -> float:
        """The risk of predicting the outcome's mean, against which a bound says something or nothing."""
        spread, n = self._factor.centred[:, -1], self._factor.nobs
        variance = self.plain.noise_variance or self._problem.noise.sigma**2
        return max(spread @ spread / n - self.plain.noise_variance * (1 - 1 / n), 0) + variance / n

    @cached_property
    def sup_norm(self) -> float:
        """B, after weighting and centring. The least-squares fit stands in for an unknown truth. NaN without rows."""
        rows, problem = self._problem.sample, self._problem
        if not isinstance(rows, Rows):
            return math.nan
        values, means = rows.values, self._factor.means if problem.intercept else np.zeros(rows.count + 1)
        weights = problem.departures(self.plain.target.linear.weights)
        if self._truth is None:
            truth = values[:, :-1] @ weights - means[:-1] @ weights
        else:
            anchor = np.zeros(len(weights)) if problem.anchor is None else problem.anchor
            truth = self._truth - means[-1] - (values[:, :-1] @ anchor - means[:-1] @ anchor)
        columns = chain([truth], (values[:, j] - means[j] for j in range(len(weights))))
        return float(max(np.abs(rows.whiten(column)).max() for column in columns))

    def oracles(self, size: int, budget: Budget) -> tuple[Oracle, ...]:
        """Those that are all proved are remembered, since no budget would change them."""
        found = self._proved.get(size) or tuple(self._oracle(name, size, budget) for name in ORACLES)
        if all(oracle.proved for oracle in found):
            self._proved[size] = found
        return found

    def _oracle(self, name: str, size: int, budget: Budget) -> Oracle:
        target, proved = self.plain.target, True
        if name == "subset":
            weights, proved = self._best_subset(size, budget)
        elif name == "linear":
            weights = np.where(target.norms > target.resolution, target.linear.weights, 0.0)
        else:
            weights = selection_weights(target) if name == "selection" else convex_weights(target)
        intercept = self._factor.intercept(weights) if target.intercept else 0.0
        mse = self._problem.sample.factor.ssr(weights, intercept) / target.nobs
        risk = self.plain.risk(weights, self._free_weights(name, weights))
        return Oracle(name, weights, intercept, mse, risk, rate(name, target.nobs, target.count, size), proved, mse)

    def _free_weights(self, name: str, weights: Floats) -> int:
        if name == "linear":
            return self.plain.target.linear.rank
        constrained = name == "selection" or (name == "convex" and weights.sum() > 1 - 1e-9)
        return int(np.count_nonzero(weights)) - (1 if constrained else 0)

    def _best_subset(self, size: int, budget: Budget) -> tuple[Floats, bool]:
        target, own = self.plain.target, self._solution
        own_size = np.count_nonzero(own.weights)
        if size >= target.linear.rank == target.count:
            return target.linear.weights, True
        method = self._request.method
        searched = isinstance(method, Bic) and not method.positive and self.shifted is self.plain
        if searched and self._truth is None and own.optimal and own_size == size:
            return own.weights, True
        found = search_subsets(target, np.zeros(size + 1), budget)
        if not found.optimal and own_size <= size and target.mse(own.weights) < target.mse(found.weights):
            return own.weights, False
        return found.weights, found.optimal

    def _strength_for(self, theorem: str) -> float:
        """The fit's penalty as a multiple of the one that the theorem states."""
        strength = self._solution.strength if theorem in self._request.method.theorems else None
        return 1.0 if strength is None else strength / _needed_strength(theorem)

    def _inequality(self, theorem: str, eps: float) -> Inequality:
        # A larger penalty is the stated one at a larger σ. Penalty (2.3) grows with σ², and (2.4) with σ.
        sigma = self._problem.noise.sigma * max(self._strength_for(theorem), 1) ** (0.5 if theorem == "3.1" else 1)
        target, sup_norm = self.shifted.target, self.sup_norm if theorem in ("4.1", "4.3") and not self._kept else 0.0
        # The proof needs B only to bound the truth's root mean square, which is known even without rows.
        sup_norm = float(np.fmax(sup_norm, math.sqrt(self.shifted.risk(np.zeros(target.count), 0))))
        options = vars(self._request.method)
        allowed = options.get("max_size"), options.get("positive", False)
        return Inequality(theorem, self.shifted, sigma, sup_norm, options.get("a", 1.0), eps, *allowed)

    def bound_at(self, oracle: Oracle, theorem: str) -> float:
        """The theorem's bound at an oracle's weights, which is how the corollaries follow from it."""
        if not self.shifted.target.count:
            return math.nan
        inequality, departures = self._inequality(theorem, 1.0), self._problem.departures(oracle.weights)[self._others]
        fitted = None if self._kept else self._free_weights(oracle.name, oracle.weights)
        value = sum(inequality.terms(departures, fitted))
        if oracle.name == "convex" and self.shifted is self.plain:
            value = min(value, inequality.at_maurey(oracle.weights))
        return value + inequality.remainder

    @cached_property
    def _reasons_of_method(self) -> list[str]:
        return self._request.method.reasons_outside_theorems(self._problem, self._solution)

    def _leaves_limits(self) -> bool:
        """An unknown truth is taken to, if many outcomes do."""
        setting = self._problem.setting
        if not setting.is_limited:
            return False
        values = self._problem.rows.outcome if self._truth is None else self._truth
        outside = np.mean(setting.clip(values, self._problem.rows.offset) != values)
        return bool(outside > (_MANY_OUTSIDE if self._truth is None else 0))

    def bound(self, theorem: str, eps: float, budget: Budget, design: Design) -> Bound:
        if not self.shifted.target.count:
            return no_bound(theorem, "every candidate is kept, so nothing is penalised")
        request, inequality, noise = self._request, self._inequality(theorem, eps), self._problem.noise
        other_method = f"method {request.name!r} has no theorem here"
        if request.method.theorems:
            other_method = f"this theorem is not about method {request.name!r}"
        conditions = {
            other_method: theorem not in request.method.theorems,
            "sigma was estimated from the same rows": noise.from_same_rows,
            "the training sample's sigma is below the noise in these rows": (
                noise.source == "training" and noise.sigma < self._problem.seen_noise
            ),
            "the optimum is not proved": not self._solution.optimal,
            f"the penalty is weaker than the theorem's, which needs strength={_needed_strength(theorem)} or more": (
                self._strength_for(theorem) < 1
            ),
            "the candidates were cross-fitted on the same rows": design.description.cross_fitted,
            "a candidate is computed from the outcome's own column": design.uses_outcome,
            "half_life weights the rows by their age, not by their variance": request.half_life is not None,
            "the limits may not hold the truth": self._leaves_limits(),
            "the pooled weights were fitted on these rows too": request.pooled,
        }
        reasons = [reason for reason, fails in conditions.items() if fails] + self._reasons_of_method
        return inequality.bound(inequality.best_terms(budget), reasons, self.constant_risk)
