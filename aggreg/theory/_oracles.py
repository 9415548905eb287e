"""The best weights in hindsight, and the measures of collinearity that the ℓ1 theorems depend on."""

import math

import numpy as np

from aggreg._types import Floats
from aggreg.samples import Reduced
from aggreg.solvers import Budget, SubsetSolution, best_subset, column_norms, simplex


def search_subsets(target: Reduced, penalty: Floats, budget: Budget, *, positive: bool = False) -> SubsetSolution:
    """Minimise the mean squared error plus penalty[size]."""
    return best_subset(
        target.x,
        target.y,
        penalty * target.nobs,
        resolution=target.resolution,
        floor=target.floor,
        positive=positive,
        budget=budget,
    )


def selection_weights(target: Reduced) -> Floats:
    weights = np.zeros(target.count)
    weights[column_norms(target.errors).argmin()] = 1
    return weights


def convex_weights(target: Reduced) -> Floats:
    """Non-negative weights that sum to at most one: the simplex with the zero function as a further candidate."""
    return simplex(np.column_stack([target.errors, -target.y])).weights[:-1]


def maurey_size(n: int, m: int) -> int:
    """The denominator that gives the convex rate in the proof of Corollary 3.2."""
    if m * m <= n:
        return m
    return min(m, math.ceil(math.sqrt(n) / (2 * math.sqrt(1 + math.log(m / math.sqrt(n))))))


def round_to_grid(target: Reduced, weights: Floats, denominator: int) -> Floats:
    """Maurey's weights, in multiples of 1/denominator.

    His lemma averages that many random draws from `weights`. Here each draw in turn is the one that leaves the least
    expected error, so the result is no worse than the lemma's expectation.
    """
    counts, fitted = np.zeros(target.count), target.x @ weights
    residual = target.y - fitted
    for _ in range(denominator):
        residual += fitted / denominator
        change = target.norms**2 / denominator - 2 * residual @ target.x
        j = int(change.argmin())
        if change[j] < 0:
            counts[j] += 1
            residual -= target.x[:, j] / denominator
    return counts / denominator


def _unit_columns(target: Reduced) -> tuple[Floats, Floats]:
    alive = target.norms > target.resolution
    return target.x[:, alive] / target.norms[alive], alive


def smallest_eigenvalue(target: Reduced) -> float:
    """κ: that of the Gram matrix scaled to a unit diagonal, with all-zero candidates left out."""
    columns, _ = _unit_columns(target)
    count = columns.shape[1]
    if not count or count > target.nobs - target.intercept or target.linear.rank < count:
        return 0.0
    if count > 500 and (value := np.linalg.eigvalsh(columns.T @ columns)[0]) > 1e-7:
        return float(value)
    return float(np.linalg.svd(columns, compute_uv=False)[-1] ** 2)


def largest_correlations(target: Reduced) -> Floats:
    """Each candidate's largest absolute correlation with any other."""
    columns, alive = _unit_columns(target)
    largest = np.zeros(target.count)
    for start in range(0, columns.shape[1], 500):
        block = np.abs(columns[:, start : start + 500].T @ columns)
        np.fill_diagonal(block[:, start:], 0)
        largest[np.flatnonzero(alive)[start : start + 500]] = np.minimum(block.max(axis=1), 1)
    return largest
