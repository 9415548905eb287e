"""The oracle inequalities: each is an infimum over weights of approximation plus complexity, and a remainder."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from aggreg._types import Floats
from aggreg.samples import Reduced
from aggreg.solvers import Budget, lasso
from aggreg.theory._oracles import (
    largest_correlations,
    maurey_size,
    round_to_grid,
    search_subsets,
    selection_weights,
    smallest_eigenvalue,
)
from aggreg.theory._penalties import l1_level, log_term

THEOREMS = ("3.1", "4.1", "4.3", "slow")


@dataclass(frozen=True)
class Bound:
    """A bound on the risk, which is the expected mean squared distance of the aggregate from the truth.

    Parameters
    ----------
    value : float
        The bound: the sum of the next three.
    approximation, complexity, remainder : float
        The error of the weights that attain the bound, the price of those weights, and the term that no weights change.
    theorem : str
        ``"3.1"``, ``"4.1"``, ``"4.3"`` or ``"slow"``.
    applies : bool
        Whether the fit meets every condition of the theorem that can be checked. These are assumed unless the residuals
        refute them: the noise is independent and normal with equal variance. These are always assumed: a given σ is at
        least the true one; and the candidates, ``toward``, the offset and the rows' weights do not come from these
        rows' outcomes.
    reasons : tuple of str
        The conditions that it does not meet.
    estimated : bool
        Whether the truth was unknown, so that the approximation is an estimate.
    informative : bool
        Whether the bound is below the risk of predicting a constant. If not, it says nothing.
    """

    value: float
    approximation: float
    complexity: float
    remainder: float
    theorem: str
    applies: bool
    reasons: tuple[str, ...]
    estimated: bool
    informative: bool


class Geometry:
    """The candidates and the function that they should approach, or its noisy stand-in."""

    def __init__(self, target: Reduced, noise_variance: float = 0.0, kept: int = 0) -> None:
        self.target, self.noise_variance = target, noise_variance
        self.unpenalised = target.intercept + kept  # these are already projected out

    @cached_property
    def kappa(self) -> float:
        return smallest_eigenvalue(self.target)

    @cached_property
    def correlations(self) -> Floats:
        return largest_correlations(self.target)

    def risk(self, weights: Floats, fitted: int) -> float:
        """The distance from the truth. With a noisy target it is an estimate, given the number of fitted weights."""
        return self.risk_at(self.target.mse(weights), fitted)

    def risk_at(self, mse: float, fitted: int) -> float:
        optimism = (fitted + self.unpenalised) / self.target.nobs
        risk = mse - self.noise_variance * (1 - optimism)
        return risk if risk > 1e-9 * self.noise_variance else 0.0


@dataclass(frozen=True)
class Inequality:
    """One theorem on one problem. `sigma` is the value that the theorem's own penalty was computed with."""

    theorem: str
    geometry: Geometry
    sigma: float
    sup_norm: float
    a: float = 1.0
    eps: float = 1.0
    # The infimum is over the weights that the fit itself could take.
    largest: int | None = None
    positive: bool = False

    @property
    def inflation(self) -> float:
        return {"3.1": 1 + self.a, "slow": 1.0}.get(self.theorem, 1 + self.eps)

    @property
    def remainder(self) -> float:
        target, variance, a = self.geometry.target, self.sigma**2, self.a
        n, logs = target.nobs, math.log(target.count * target.nobs)
        intercept = variance / n * self.geometry.unpenalised
        if self.theorem == "3.1":
            return intercept + variance / n * 6 * (1 + a) ** 2 / (a * (math.e - 1))
        if not logs:
            return math.inf
        size = self.geometry.risk(np.zeros(target.count), 0) if self.theorem == "slow" else self.sup_norm**2
        rare = (4 * size + 12 * variance) / (n * math.sqrt(math.pi * logs))
        return intercept + rare + 6 * variance * math.sqrt((n + 2) / n) * math.exp(-n / 16)

    def _price_of_size(self, size: Any) -> Any:
        target, a, eps = self.geometry.target, self.a, self.eps
        unit = self.sigma**2 / target.nobs * size
        if self.theorem == "3.1":
            return (1 + a) * unit * (5 + (2 + 3 * a) / a * log_term(size, target.count))
        unit = unit * (4 + eps + 4 / eps) * math.log(target.count * target.nobs)
        return 32 * unit if self.theorem == "4.3" else 8 * unit / self.geometry.kappa

    @property
    def _l1_prices(self) -> Floats:
        target = self.geometry.target
        return 2 * l1_level(target.nobs, target.count, self.sigma) * target.norms / math.sqrt(target.nobs)

    def terms(self, weights: Floats, fitted: int | None = None) -> tuple[float, float]:
        """Approximation and complexity at these weights. The latter is infinite where the theorem excludes them."""
        support = np.flatnonzero(weights)
        size = len(support)
        approximation = self.inflation * self.geometry.risk(weights, size if fitted is None else fitted)
        if (self.largest is not None and size > self.largest) or (self.positive and (weights < 0).any()):
            return approximation, math.inf
        if self.theorem == "slow" or not size:
            return approximation, float(self._l1_prices @ np.abs(weights))
        if self.theorem == "4.1" and not self.geometry.kappa:
            return approximation, math.inf
        if self.theorem == "4.3" and 32 * self.geometry.correlations[support].max() * size > 1:
            return approximation, math.inf
        return approximation, float(self._price_of_size(size))

    def at_maurey(self, convex: Floats) -> float:
        """Approximation plus complexity at the best rounding of these convex weights."""
        target = self.geometry.target
        sizes = {
            maurey_size(target.nobs, target.count),
            *(2**k for k in range(int(np.count_nonzero(convex)).bit_length())),
        }
        return min(sum(self.terms(round_to_grid(target, convex, size))) for size in sizes)

    def best_terms(self, budget: Budget) -> tuple[float, float]:
        """The terms at the infimum. A search cut short still gives a valid bound, only a looser one."""
        target = self.geometry.target
        trials = [np.zeros(target.count)]
        if self.theorem == "slow":
            prices = self._l1_prices * target.nobs
            trials.append(lasso(target.x, target.y, prices, target.resolution, positive=self.positive).weights)
        elif self.theorem == "4.3":
            trials += self._incoherent_trials(budget)
        elif self.theorem == "3.1" or self.geometry.kappa:
            trials.append(self._search(target, target.count, budget))
        # One candidate at weight 1 has nothing fitted, so its estimated risk can be lower than any that a search sees.
        return min(*map(self.terms, trials), self.terms(selection_weights(target), 0), key=sum)

    def _search(self, target: Reduced, largest: int, budget: Budget) -> Floats:
        sizes = np.arange(1 + (largest if self.largest is None else min(largest, self.largest)))
        penalty = self._price_of_size(sizes) / self.inflation + self.geometry.noise_variance * sizes / target.nobs
        return search_subsets(target, penalty, budget, positive=self.positive).weights

    def _incoherent_trials(self, budget: Budget) -> list[Floats]:
        """Theorem 4.3 lets a candidate join a support only up to a size that its correlations set."""
        target = self.geometry.target
        limits = np.minimum(1 / np.maximum(32 * self.geometry.correlations, 1e-9), target.count).astype(int)
        sizes = np.unique(limits[limits > 0])
        return [self._search(target.among(limits >= size), size, budget.split(len(sizes))) for size in sizes]

    def unmet(self) -> list[str]:
        """The theorem's conditions on the candidates that fail here."""
        reasons = ["the theorems need at least two candidates (M = 1)"] if self.geometry.target.count < 2 else []
        if self.theorem == "4.1" and not self.geometry.kappa:
            reasons.append("the candidates are linearly dependent (kappa = 0)")
        return reasons

    def bound(self, terms: tuple[float, float], reasons: list[str], constant_risk: float) -> Bound:
        value, reasons = sum(terms) + self.remainder, reasons + self.unmet()
        estimated, informative = self.geometry.noise_variance > 0, bool(value < constant_risk)
        return Bound(value, *terms, self.remainder, self.theorem, not reasons, tuple(reasons), estimated, informative)
