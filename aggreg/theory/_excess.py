"""A confidence ball for the projection of the truth on the candidates' span, after Scheffé."""

import math
from dataclasses import dataclass

from aggreg._types import Floats
from aggreg.samples import Reduced
from aggreg.uncertainty import COVARIANCES, Radius


@dataclass(frozen=True)
class ConfidenceBall:
    """Centred on the least-squares fit Py. It holds whatever the selection, as it covers the whole span at once."""

    nobs: int
    rank: int  # with the constant, if the fit has one
    sigma: float
    sigma_known: bool
    distance: float  # of the aggregate from the centre, as a root mean square
    reason: str = ""  # why the aggregate is not in the span, if it is not
    robust: Radius | None = None
    cov_type: str = ""
    exact: bool = True  # false if the rows' weights are not inverse variances, as the classical radius needs

    @classmethod
    def around(cls, reduced: Reduced, weights: Floats, sigma: float | None) -> "ConfidenceBall":
        linear = reduced.linear
        rank, apart = linear.rank + reduced.intercept, reduced.x @ (weights - linear.weights)
        left = reduced.nobs - rank
        estimate = math.sqrt(linear.ssr / left) if left > 0 else math.nan
        spread = estimate if sigma is None else sigma
        return cls(reduced.nobs, rank, spread, sigma is not None, math.sqrt(apart @ apart / reduced.nobs))

    @property
    def obstacle(self) -> str:
        """Why there is no ball, if there is none."""
        if self.reason:
            return self.reason
        if self.robust and math.isnan(self.robust.size):
            return "there are too few periods or groups to measure the noise; pass sigma= if the rows are independent"
        if math.isnan(self.sigma):
            return f"the candidates span all {self.nobs:,} rows, so none is left to measure the noise; pass sigma="
        return ""

    @property
    def caution(self) -> str:
        """What makes the robust radius rough, if anything does."""
        if self.obstacle or not self.robust or not self.robust.fragile:
            return ""
        unit = COVARIANCES[self.cov_type].unit_name if self.cov_type else "rows"
        return (
            f"A few {unit} carry the estimate of the noise, so the excess bound and simultaneous intervals may cover "
            "less often than they say. Use more rows, drop rare candidates, or pass weights= that even out the rows."
        )

    def radius(self, alpha: float) -> float:
        """With probability 1 − alpha, the root sum of squares of P(y − f) is at most this."""
        if self.obstacle:
            return math.nan
        return max(self.classical_radius(alpha), self.robust.at(alpha) if self.robust else 0.0)

    def basis(self, alpha: float) -> str:
        """What `radius` can claim."""
        exact = "is exact for independent normal noise of equal variance"
        if not self.robust:
            return exact
        allowing = COVARIANCES[self.cov_type].title
        if not self.exact or self.radius(alpha) > self.classical_radius(alpha):
            return f"is {allowing}, and holds in large samples"
        return f"{exact}, and in large samples {allowing}"

    def classical_radius(self, alpha: float) -> float:
        """Exact for independent normal noise of equal variance."""
        from scipy.special import chdtri, fdtri

        if self.obstacle or not self.rank:
            return self.sigma * 0.0
        if self.sigma_known:
            return self.sigma * math.sqrt(chdtri(self.rank, alpha))
        return self.sigma * math.sqrt(self.rank * fdtri(self.rank, self.nobs - self.rank, 1 - alpha))

    def excess(self, alpha: float) -> float:
        return (self.distance + self.radius(alpha) / math.sqrt(self.nobs)) ** 2
