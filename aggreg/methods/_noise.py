"""The noise level σ."""

import math
from dataclasses import dataclass

from aggreg.samples import Reduced
from aggreg.solvers import EPS, least_squares, simplex

_FEWEST_DEGREES_OF_FREEDOM = 10
_REFUTING_CHANCE = 1e-4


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
    floor = reduced.rounding or 256 * EPS
    rows = reduced.nobs - reduced.intercept
    if not _rank_surely_exceeds(reduced, rows - _FEWEST_DEGREES_OF_FREEDOM):
        left = rows - reduced.linear.rank
        if left >= _FEWEST_DEGREES_OF_FREEDOM:
            return Noise(max(math.sqrt(reduced.linear.ssr / left), floor), "linear")
    return Noise(max(math.sqrt(reduced.mse(simplex(reduced.errors).weights)), floor), "convex")


def plausible_sigma(noise: Noise, reduced: Reduced) -> float:
    """`noise`, or the rows' own estimate if they show far less.

    A cautious σ is safe in a penalty. Taken for the real noise, it would make every estimated risk vanish.
    """
    if noise.from_same_rows:
        return noise.sigma
    own = estimate_noise(reduced)
    if noise.source == "training":
        return own.sigma
    from scipy.special import chdtri

    left = max(reduced.nobs - reduced.intercept - (reduced.linear.rank if own.source == "linear" else 0), 1)
    refuted = own.sigma < noise.sigma * math.sqrt(chdtri(left, 1 - _REFUTING_CHANCE) / left)
    return own.sigma if refuted else noise.sigma


def _rank_surely_exceeds(reduced: Reduced, limit: int) -> bool:
    """A test on the first columns alone, which spares a wide problem its singular value decomposition."""
    if limit < 0 or reduced.count <= limit + 1:
        return limit < 0
    return least_squares(reduced.x[:, : limit + 1], reduced.y, reduced.resolution[: limit + 1]).rank > limit
