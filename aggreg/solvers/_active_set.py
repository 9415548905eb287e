"""The lasso, non-negative least squares and the simplex, by one exact active-set method.

It keeps the weights optimal on their support, with fixed signs, and lets in the candidate that most violates the
optimality conditions. Each step solves through a QR factor of the support, so collinearity does not slow it down.
"""

from dataclasses import dataclass

import numpy as np

from aggreg._types import Floats
from aggreg.solvers._linear import EPS, column_norms
from aggreg.solvers._scipy import lapack, linalg


@dataclass(frozen=True)
class ConvexSolution:
    """`gap` is a duality gap: no weights have an objective lower by more. `optimal` means no condition is violated."""

    weights: Floats
    gap: float
    optimal: bool


def lasso(x: Floats, y: Floats, prices: Floats, resolution: Floats, *, positive: bool = False) -> ConvexSolution:
    """Minimise ‖y − x b‖² + Σ prices_j |b_j|, over b ≥ 0 if `positive`."""
    solver = _ActiveSet(x, y, prices / 2, resolution, signed=not positive)
    weights, optimal = solver.solve()
    residual = y - x @ weights
    pull, priced = 2 * (residual @ x), (prices > 0) & (solver.scales > 0)
    pull = pull if positive else np.abs(pull)
    # Shrinking the residual until it meets every constraint gives a point of the dual.
    shrink = 1 / max(1.0, (pull[priced] / prices[priced]).max(initial=0))
    ssr = residual @ residual
    gap = (1 - shrink) ** 2 * ssr + prices @ np.abs(weights) - 2 * shrink * (residual @ (y - residual))
    return ConvexSolution(weights, max(float(gap), 0.0), optimal)


def non_negative(x: Floats, y: Floats, resolution: Floats) -> ConvexSolution:
    """Minimise ‖y − x b‖² over b ≥ 0."""
    weights, optimal = _ActiveSet(x, y, np.zeros(x.shape[1]), resolution).solve()
    residual = y - x @ weights
    return ConvexSolution(weights, 0.0 if optimal else float(residual @ residual), optimal)


def simplex(errors: Floats, prices: Floats | None = None) -> ConvexSolution:
    """Minimise ‖errors b‖² + Σ prices_j b_j over b ≥ 0 with Σ b = 1."""
    rows, count = errors.shape
    prices = np.zeros(count) if prices is None else prices
    norms = column_norms(errors)
    first = int((norms**2 + prices).argmin())
    weights, optimal = np.zeros(count), True
    weights[first] = 1
    if norms[first]:
        # A constant row is constant on the simplex too, and turns affine independence into linear independence.
        lifted = np.vstack([errors / norms[first], np.ones(count)])
        resolution = 1e-12 * (1 + norms / norms[first])
        solver = _ActiveSet(lifted, np.zeros(rows + 1), prices / (2 * norms[first] ** 2), resolution, unit_sum=True)
        weights, optimal = solver.solve(first)
        weights /= weights.sum()
    slopes = 2 * (errors @ weights) @ errors + prices
    return ConvexSolution(weights, max(float(slopes @ weights - slopes.min()), 0.0), optimal)


class _ActiveSet:
    """Minimises ½‖y − x b‖² + Σ prices_j |b_j|. `sizes` holds |b| on the support, in columns of unit length."""

    def __init__(
        self, x: Floats, y: Floats, prices: Floats, resolution: Floats, *, signed: bool = False, unit_sum: bool = False
    ) -> None:
        norms = column_norms(x)
        self.x, self.y, self.signed, self.unit_sum = x, y, signed, unit_sum
        self.scales = np.divide(1, norms, out=np.zeros(len(norms)), where=norms > resolution)
        self.prices, self.resolution = prices * self.scales, resolution * self.scales
        capacity = min(x.shape)
        self.basis, self.upper = np.empty((capacity, len(y))), np.zeros((capacity, capacity), order="F")
        self.support: list[int] = []
        self.signs: list[float] = []
        self.sizes = np.empty(0)
        self.residual, self.multiplier = y, 0.0

    def solve(self, first: int | None = None) -> tuple[Floats, bool]:
        count = len(self.scales)
        if not count:
            return np.empty(0), True
        if first is not None:
            self.enter(first, 1.0)
            self.sizes[0] = 1 / self.scales[first]
            self.settle()
        outcome_norm, optimal = np.sqrt(self.y @ self.y), False
        refused: list[int] = []
        for _ in range(50 * count + 100):
            pull = (self.residual @ self.x + self.multiplier) * self.scales
            excess = (np.abs(pull) if self.signed else pull) - self.prices
            excess[self.support + refused] = 0
            j = int(excess.argmax())
            rounding = 8 * EPS * (np.sqrt(self.residual @ self.residual) + abs(self.multiplier) * self.scales[j])
            if excess[j] <= rounding + 1e-11 * self.prices[j] or np.abs(self.residual).max() < EPS * outcome_norm:
                optimal = True
                break
            before = set(self.support)
            if self.enter(j, 1.0 if pull[j] > 0 else -1.0):
                self.settle()
            # A candidate that cannot stay had a violation made of rounding alone.
            refused = [*refused, j] if before == set(self.support) else []
        weights = np.zeros(count)
        weights[self.support] = self.sizes * self.signs * self.scales[self.support]
        return weights, optimal

    def enter(self, j: int, sign: float) -> bool:
        column, size = self.x[:, j] * (sign * self.scales[j]), 0.0
        while True:
            k = len(self.support)
            basis = self.basis[:k]
            loadings = basis @ column
            rest = column - loadings @ basis
            again = basis @ rest
            rest -= again @ basis
            loadings += again
            length = np.sqrt(rest @ rest)
            if length > self.resolution[j] and k < len(self.basis):
                break
            # The support spans j. Trading along that dependency keeps the fit, and may lower the price.
            trade = lapack.dtrtrs(self.upper[:k, :k], loadings)[0]
            giving = np.flatnonzero(trade > 1e-9 * np.abs(trade).max())
            if not len(giving) or (not size and trade @ self.prices[self.support] <= self.prices[j] * (1 + 1e-9)):
                return False
            leaving = giving[(self.sizes[giving] / trade[giving]).argmin()]
            step = self.sizes[leaving] / trade[leaving]
            self.sizes, size = np.maximum(self.sizes - step * trade, 0), size + step
            self.leave(leaving)
        self.basis[k], self.upper[:k, k], self.upper[k, k] = rest / length, loadings, length
        self.support.append(j)
        self.signs.append(sign)
        self.sizes = np.concatenate((self.sizes, (size,)))
        return True

    def leave(self, position: int) -> None:
        k = len(self.support)
        if position < k - 1:
            q, r = linalg.qr_delete(self.basis[:k].T, self.upper[:k, :k], position, which="col", check_finite=False)
            self.basis[: k - 1], self.upper[: k - 1, : k - 1] = q.T[: k - 1], r[: k - 1]
        del self.support[position], self.signs[position]
        self.sizes = np.concatenate((self.sizes[:position], self.sizes[position + 1 :]))

    def settle(self) -> None:
        """Move to the minimum on the support, letting go of any weight that would change sign on the way."""
        while k := len(self.support):
            basis, upper = self.basis[:k], np.asfortranarray(self.upper[:k, :k])
            projection = basis @ self.y
            held_back = lapack.dtrtrs(upper, self.prices[self.support], trans=1)[0]
            if self.unit_sum:
                total = lapack.dtrtrs(upper, self.scales[self.support], trans=1)[0]
                self.multiplier = (1 - total @ (projection - held_back)) / (total @ total)
                held_back -= self.multiplier * total
            target = lapack.dtrtrs(upper, projection - held_back)[0]
            if target.min() > 0:
                outside = self.y - projection @ basis
                # Projecting twice keeps the residual accurate when it is far smaller than y.
                self.sizes, self.residual = target, outside + (held_back - basis @ outside) @ basis
                return
            blocked = np.flatnonzero(target <= 0)
            reach = self.sizes[blocked] / np.maximum(self.sizes[blocked] - target[blocked], 1e-300)
            self.sizes = np.maximum(self.sizes + reach.min() * (target - self.sizes), 0)
            self.leave(blocked[reach.argmin()])
        self.residual = self.y
