"""The least pinball loss, exactly: the linear programme behind fits for quantiles and absolute error."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from aggreg._types import Floats
from aggreg.solvers._long_steps import JITTER, NEGLIGIBLE, ROUNDING, Simplex, column_sizes, some_rows
from aggreg.solvers._warm_pinball import from_start

_MANY_FREE = 120  # past this many free weights, an interior-point method is the quicker


@dataclass(frozen=True)
class PinballSolution:
    """`gap` is a duality gap: no weights have a total loss lower by more. `optimal` means that it is mere rounding."""

    weights: Floats
    intercept: float
    gap: float
    optimal: bool


def least_pinball(
    x: Floats,
    y: Floats,
    low: Floats,
    high: Floats,
    *,
    signs: Literal["free", "positive"],
    total: Literal["one", "at most one"] | None,
    intercept: bool,
    start: tuple[Floats, float] | None = None,
) -> PinballSolution:
    """Minimise Σ low max(e, 0) + high max(−e, 0), where e = y − x b − c, and c is 0 without an intercept.

    `start` holds the weights and the intercept of a similar problem. It saves time, and does not change the answer.
    """
    rows, count = x.shape
    low, high = (np.broadcast_to(np.asarray(cost, float), rows) for cost in (low, high))
    if start is not None and total != "at most one" and 4 * count < rows:
        design, first = (np.column_stack([x, np.ones(rows)]), np.append(*start)) if intercept else (x, start[0])
        positive_count, summed = count if signs == "positive" else 0, count if total else 0
        params = from_start(design, y, low, high, first, positive=positive_count, summed=summed)
        if params is not None:
            return PinballSolution(params[:count], float(params[-1]) if intercept else 0.0, 0.0, True)
    wide = signs == "free" and total is None and min(rows, count) > _MANY_FREE
    if wide and (found := _by_highs(x, y, low, high, intercept)):
        return found
    # A candidate that predicts zero takes up what is left of 1, so that the weights always have that sum.
    summed = count + (total != "one")
    columns, positive = np.zeros((summed + intercept, rows)), np.zeros(summed + intercept, bool)
    columns[:count], positive[:count], positive[count:summed] = x.T, signs == "positive", total == "at most one"
    columns[summed:] = 1
    resolution = ROUNDING * column_sizes(columns, low + high)
    # Any number may then be taken from a whole row. Its smallest removes a common level and swamps no other.
    level = np.array(y, float)
    for column in columns[:count]:
        if column.any():
            np.copyto(level, column, where=np.abs(column) < np.abs(level))
    columns[:summed] -= level
    target, centres, centre = y - level, np.zeros(summed), 0.0
    if intercept and rows:
        centres, centre = _middle(some_rows(columns[:summed])), float(_middle(target))
        columns[:summed] -= centres[:, None]
    weights, gap, optimal = Simplex(columns, target - centre, low, high, positive, summed, resolution).solve()
    constant = weights[summed] + centre - centres @ weights[:summed] if intercept else 0.0
    return PinballSolution(weights[:count], float(constant), gap, optimal)


def _by_highs(x: Floats, y: Floats, low: Floats, high: Floats, intercept: bool) -> PinballSolution | None:
    """Free weights, from the dual programme on an orthonormal basis. None unless its gap is mere rounding."""
    from scipy.optimize import linprog

    columns = np.column_stack([x, np.ones(len(x))]) if intercept else x
    norms = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    basis, values, right = np.linalg.svd(columns / norms, full_matrices=False)
    kept = values > 1e-12 * values[0]
    basis, start = basis[:, kept], y @ basis[:, kept]
    rest, cost = y - basis @ start, (low + high).mean()
    if not (unit := np.abs(rest).mean()):
        return None
    bounds = np.column_stack([-high, low]) / cost
    dual = linprog(-rest / unit, A_eq=basis.T, b_eq=np.zeros(len(start)), bounds=bounds, method="highs-ipm")
    if dual.status:
        return None
    moves = -unit * dual.eqlin.marginals
    weights = (start + moves) / values[kept] @ right[kept] / norms
    errors, duals = y - columns @ weights, np.clip(cost * dual.x, -high, low)
    loss = low @ np.maximum(errors, 0) + high @ np.maximum(-errors, 0)
    gap = float(abs(loss - duals @ rest) + np.abs(duals @ basis) @ np.abs(moves))
    rounding = JITTER * (low + high) @ (np.abs(columns) @ np.abs(weights))
    if gap > NEGLIGIBLE * loss + rounding:
        return None
    return PinballSolution(weights[: x.shape[1]], float(weights[-1]) if intercept else 0.0, gap, True)


def _middle(values: Floats) -> Floats:
    """A median that is one of the values, so that a wild one cannot be averaged into it."""
    return np.quantile(values, 0.5, axis=-1, method="lower")
