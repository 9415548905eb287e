"""The lasso, non-negative least squares and the simplex, each exact and with its certificate."""

from dataclasses import dataclass

import numpy as np

from aggreg._types import Floats
from aggreg.solvers._linear import column_norms
from aggreg.solvers._support import Support

_FEW = 32  # candidates, which may as well enter one at a time
_NEWTON_STEPS = 50


@dataclass(frozen=True)
class ConvexSolution:
    """`gap` is a duality gap: no weights have an objective lower by more. `optimal` means no condition is violated."""

    weights: Floats
    gap: float
    optimal: bool


def _scales(norms: Floats, resolution: Floats) -> Floats:
    return np.divide(1, norms, out=np.zeros(len(norms)), where=norms > resolution)


def lasso(x: Floats, y: Floats, prices: Floats, resolution: Floats, *, positive: bool = False) -> ConvexSolution:
    """Minimise ‖y − x b‖² + Σ prices_j |b_j|, over b ≥ 0 if `positive`."""
    if not len(prices):
        return ConvexSolution(np.empty(0), 0.0, True)
    scales = _scales(column_norms(x), resolution)
    weights, optimal = Support(x, y, scales, resolution, not positive, False).solve(prices / 2)
    residual = y - x @ weights
    pull, priced = 2 * (residual @ x), (prices > 0) & (scales > 0)
    pull = pull if positive else np.abs(pull)
    # Shrinking the residual until it meets every constraint gives a point of the dual.
    shrink = 1 / max(1.0, (pull[priced] / prices[priced]).max(initial=0))
    ssr = residual @ residual
    gap = (1 - shrink) ** 2 * ssr + prices @ np.abs(weights) - 2 * shrink * (residual @ (y - residual))
    return ConvexSolution(weights, max(float(gap), 0.0), optimal)


def lasso_path(x: Floats, y: Floats, levels: Floats, resolution: Floats) -> list[Floats]:
    """The lasso's weights with each of `levels` as the price of a column of length 1. Put the largest first."""
    norms = column_norms(x)
    support = Support(x, y, _scales(norms, resolution), resolution, True, False)
    return [support.solve(level / 2 * norms)[0] for level in levels]


def non_negative(x: Floats, y: Floats, resolution: Floats) -> ConvexSolution:
    """Minimise ‖y − x b‖² over b ≥ 0."""
    weights, optimal = Support(x, y, _scales(column_norms(x), resolution), resolution, False, False).solve(
        np.zeros(x.shape[1])
    )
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
        lifted = np.ones((rows + 1, count), order="F" if errors.strides[0] < errors.strides[1] else "C")
        np.divide(errors, norms[first], out=lifted[:-1])
        resolution = 1e-12 * (1 + norms / norms[first])
        scales = _scales(np.hypot(norms / norms[first], 1), resolution)
        support = Support(lifted, np.zeros(rows + 1), scales, resolution, False, True)
        weights, optimal = support.solve(prices / (2 * norms[first] ** 2), first)
        weights /= weights.sum()
    slopes = 2 * (errors @ weights) @ errors + prices
    return ConvexSolution(weights, max(float(slopes @ weights - slopes.min()), 0.0), optimal)


def ridge_simplex(errors: Floats, ridge: Floats) -> Floats:
    """Minimise ‖errors b‖² + Σ (ridge_j b_j)² over b ≥ 0 with Σ b = 1.

    A ridge spreads the weight over many candidates, so it pays to move many at a time. The answer is a multiple of the
    u ≥ 0 that minimises half that objective less Σ u, whose dual is smooth, and Newton's method ends on it exactly.
    """
    rows, count = errors.shape
    if count > _FEW and ridge.min() > 1e-6 * ridge.max():
        columns, prizes = errors / ridge, ridge.min() / ridge
        fitted, pulls = np.zeros(rows), prizes
        used = prizes >= np.sort(prizes)[-_FEW]
        for step in range(_NEWTON_STEPS):
            part, sizes = columns[:, used], np.zeros(count)
            if part.shape[1] <= rows:
                sizes[used] = _solve_shifted(part.T @ part, prizes[used])
                target = part @ sizes[used]
            else:
                target = _solve_shifted(part @ part.T, part @ prizes[used])
            reached = prizes - target @ columns
            if np.array_equal(reached > 0, used):
                weights = np.maximum(sizes if sizes.any() else reached, 0) / ridge
                return weights / weights.sum()
            # Halve the step until the dual falls. The first is from a guess, and is taken whole.
            share, before = 1.0, _dual(fitted, pulls) if step else np.inf
            while (
                share > 1e-6 and _dual(fitted + share * (target - fitted), pulls + share * (reached - pulls)) > before
            ):
                share /= 2
            fitted, pulls = fitted + share * (target - fitted), pulls + share * (reached - pulls)
            used = pulls > 0
    return simplex(np.vstack([errors, np.diag(ridge)])).weights


def _dual(fitted: Floats, pulls: Floats) -> float:
    gains = np.maximum(pulls, 0)
    return float(fitted @ fitted + gains @ gains)


def _solve_shifted(gram: Floats, vector: Floats) -> Floats:
    """Solve (gram + I) b = vector."""
    gram.flat[:: len(gram) + 1] += 1
    return np.linalg.solve(gram, vector)
