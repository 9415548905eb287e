"""The noise level σ."""

import math
from dataclasses import dataclass

from aggreg.design import Reduced
from aggreg.solvers import EPS, least_squares, simplex

_FEWEST_DEGREES_OF_FREEDOM = 10
_ROUNDING_MULTIPLE = 256


@dataclass(frozen=True)
class Noise:
    """`source` is "given", "training", "linear" or "convex"."""

    sigma: float
    source: str

    @property
    def from_same_rows(self) -> bool:
        return self.source in ("linear", "convex")


def estimate_noise(reduced: Reduced) -> Noise:
    """From the full linear fit given enough degrees of freedom, or else from the convex fit, which overfits less.

    The floor lets the penalty outweigh rounding error, so that noiseless data selects cleanly.
    """
    floor = _ROUNDING_MULTIPLE * EPS * (reduced.outcome_size or 1.0)
    rows = reduced.nobs - reduced.intercept
    if not _rank_surely_exceeds(reduced, rows - _FEWEST_DEGREES_OF_FREEDOM):
        left = rows - reduced.linear.rank
        if left >= _FEWEST_DEGREES_OF_FREEDOM:
            return Noise(max(math.sqrt(reduced.linear.ssr / left), floor), "linear")
    return Noise(max(math.sqrt(reduced.mse(simplex(reduced.errors).weights)), floor), "convex")


def _rank_surely_exceeds(reduced: Reduced, limit: int) -> bool:
    """A test on the first columns alone, which spares a wide problem its singular value decomposition."""
    if limit < 0 or reduced.count <= limit + 1:
        return limit < 0
    return least_squares(reduced.x[:, : limit + 1], reduced.y, reduced.resolution[: limit + 1]).rank > limit
