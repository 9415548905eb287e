"""A confidence ball for the projection of the truth on the candidates' span, after Scheffé."""

import math
from dataclasses import dataclass

from aggreg._types import Floats
from aggreg.samples import Reduced


@dataclass(frozen=True)
class ConfidenceBall:
    """Centred on the least-squares fit Py. It holds whatever the selection, as it covers the whole span at once."""

    nobs: int
    rank: int  # with the constant, if the fit has one
    sigma: float
    sigma_known: bool
    distance: float  # of the aggregate from the centre, as a root mean square

    @classmethod
    def around(cls, reduced: Reduced, weights: Floats, sigma: float | None) -> "ConfidenceBall":
        linear = reduced.linear
        rank, apart = linear.rank + reduced.intercept, reduced.x @ (weights - linear.weights)
        left = reduced.nobs - rank
        spread = sigma if sigma is not None else math.sqrt(linear.ssr / left) if left > 0 else math.nan
        return cls(reduced.nobs, rank, spread, sigma is not None, math.sqrt(apart @ apart / reduced.nobs))

    @property
    def obstacle(self) -> str:
        """Why there is no ball, if there is none."""
        if math.isnan(self.sigma):
            return f"the candidates span all {self.nobs:,} rows, so none is left to measure the noise; pass sigma="
        return ""

    def radius(self, alpha: float) -> float:
        """With probability 1 − alpha, the root sum of squares of P(y − f) is at most this."""
        from scipy.special import chdtri, fdtri

        if self.obstacle or not self.rank:
            return self.sigma * 0.0
        if self.sigma_known:
            return self.sigma * math.sqrt(chdtri(self.rank, alpha))
        return self.sigma * math.sqrt(self.rank * fdtri(self.rank, self.nobs - self.rank, 1 - alpha))

    def excess(self, alpha: float) -> float:
        return (self.distance + self.radius(alpha) / math.sqrt(self.nobs)) ** 2
