"""The least pinball loss from weights that are nearly right, as those of the period before are in a backtest.

Only rows with small errors can change side, so the simplex steps look at those alone, and the others are checked at the
end (as in Portnoy and Koenker 1997). A sign constraint or a fixed sum is one more row, with a prohibitive cost.

An answer is given only if it is provably the one optimum, and so the same that a start from nothing would reach.
"""

import numpy as np

from aggreg._types import Floats, Integers
from aggreg.solvers._linear import column_norms
from aggreg.solvers._long_steps import ROUNDING
from aggreg.solvers._scipy import lapack

_NEAR_ROWS_PER_WEIGHT = 40
_STEPS_PER_WEIGHT = 10  # one or two are usual; rows that tie can make the steps go round
_ROUNDS = 5
_WILD = 1e9  # times a small error: beside such a value, rounding decides which vertex a solver takes for the best


def from_start(
    x: Floats, y: Floats, low: Floats, high: Floats, start: Floats, *, positive: int, summed: int
) -> Floats | None:
    """The weights, or None if in doubt. The first `positive` are non-negative, and the first `summed` sum to 1."""
    count = x.shape[1]
    constraints = np.eye(positive, count)
    if summed:
        constraints = np.vstack([constraints, np.arange(count) < summed])
    targets = (np.arange(len(constraints)) >= positive).astype(float)
    magnitudes = np.abs(x)
    sizes = (low + high) @ magnitudes
    barred = np.full(len(constraints), 1e6 * sizes.max())
    errors = y - x @ start
    near = _smallest(np.abs(errors), _NEAR_ROWS_PER_WEIGHT * count)
    held = np.flatnonzero(np.append(start[:positive] == 0, np.ones(len(constraints) - positive, bool)))
    if len(held) > count or magnitudes.max() > _WILD * abs(errors[near[-1]]):
        return None
    basis = np.append(held, len(constraints) + np.arange(count - len(held)))
    for _ in range(_ROUNDS):
        far = np.where(errors > 0, low, -high)
        far[near] = 0
        rows = _NearRows(
            np.vstack([constraints, x[near]]),
            np.append(targets, y[near]),
            np.append(barred, low[near]),
            np.append(barred * targets, high[near]),
            far @ x,
        )
        if (weights := rows.descend(basis, ROUNDING * sizes)) is None:
            return None
        errors = y - x @ weights
        crossed = np.flatnonzero(far * errors < 0)
        if not len(crossed):
            weights[basis[basis < positive]] = 0
            feasible = (weights[:positive] >= 0).all() and (not summed or positive in basis)
            return weights if feasible else None
        near = np.append(near, crossed)
    return None


def _smallest(values: Floats, count: int) -> Integers:
    """The positions of so many, the smallest first."""
    found = np.argpartition(values, count)[:count] if count < len(values) else np.arange(len(values))
    return found[np.argsort(values[found])]


class _NearRows:
    """The rows that may change side. `pull` is what the others add to the loss's downward slope in the weights."""

    def __init__(self, x: Floats, y: Floats, low: Floats, high: Floats, pull: Floats) -> None:
        self.x, self.y, self.low, self.high, self.pull = x, y, low, high, pull
        self.kinks = low + high

    def descend(self, basis: Integers, rounding: Floats) -> Floats | None:
        """Exchange rows of `basis`, those with no error, until every edge leads clearly up. None if that fails."""
        x, identity = self.x, np.eye(len(basis))
        for _ in range(_STEPS_PER_WEIGHT * len(basis) + 10):
            factors, pivots, edges, singular = lapack.dgesv(x[basis], identity)
            if singular or not np.abs(edges).max() < 1e100:
                return None
            weights = lapack.dgetrs(factors, pivots, self.y[basis])[0]
            errors = self.y - x @ weights
            slopes = np.where(errors > 0, self.low, -self.high)
            slopes[basis] = errors[basis] = 0
            gains = (slopes @ x + self.pull) @ edges  # from raising one basic row's prediction by 1
            rising, sinking = gains - self.high[basis], -gains - self.low[basis]
            falls = np.maximum(rising, sinking)
            if falls.max() <= 0:
                return weights if (falls < -rounding @ np.abs(edges)).all() else None
            changes = x @ edges
            edge = int((falls / column_norms(changes)).argmax())
            change = changes[:, edge] if rising[edge] > sinking[edge] else -changes[:, edge]
            ahead = np.flatnonzero(errors * change > 0)
            ahead = ahead[np.argsort(errors[ahead] / change[ahead])]
            last = np.searchsorted(np.cumsum(self.kinks[ahead] * np.abs(change[ahead])), falls[edge])
            if last == len(ahead):  # the step would go past every row that is near
                return None
            basis[edge] = ahead[last]
        return None
