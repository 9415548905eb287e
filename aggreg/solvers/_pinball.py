"""The least pinball loss, as a linear programme."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from aggreg._types import Floats


@dataclass(frozen=True)
class PinballSolution:
    """`gap` is a duality gap: no weights have a total loss lower by more."""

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
) -> PinballSolution:
    """Minimise Σ low max(e, 0) + high max(−e, 0), where e = y − x b − c."""
    from scipy.optimize import linprog

    count, unit = x.shape[1], np.abs(y).max() or 1.0
    slopes = np.column_stack([x.T / unit, np.ones(count)])
    level = np.append(np.ones(len(y)), 0)[None][: int(intercept)]
    price = {None: (0, 0), "one": (-np.inf, np.inf), "at most one": (-np.inf, 0)}[total]
    bounds = np.vstack([np.column_stack([-high, low]), price])
    equal, under = (np.vstack([slopes, level]), slopes[:0]) if signs == "free" else (level, slopes)
    found = linprog(-np.append(y / unit, 1), under, np.zeros(len(under)), equal, np.zeros(len(equal)), bounds)
    solved = -np.append(found.ineqlin.marginals, found.eqlin.marginals)
    weights, constant = solved[:count], float(solved[count:].sum() * unit)
    errors = y - x @ weights - constant
    loss = np.maximum(low * errors, -high * errors).sum()
    return PinballSolution(weights, constant, max(float(loss + found.fun * unit), 0.0), bool(found.success))
