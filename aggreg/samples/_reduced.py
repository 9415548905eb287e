"""A least-squares problem with the rows reduced away: what solvers and bounds work on."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aggreg._types import Flags, Floats, Integers
from aggreg.samples._factor import Factor
from aggreg.solvers import EPS, LinearSolution, least_squares


@dataclass(frozen=True)
class Reduced:
    """‖y − x b‖² here equals the weighted sum of squares on the rows, with the best intercept if there is one."""

    x: Floats
    y: Floats
    nobs: int
    intercept: bool
    norms: Floats
    resolution: Floats  # per candidate: a difference shorter than this is rounding error
    outcome_size: float  # the root mean square of the outcome before centring
    floor: float  # no weights give a smaller sum of squares
    rounding: float  # residuals with a smaller root mean square are rounding error

    @classmethod
    def of(cls, factor: Factor, intercept: bool) -> "Reduced":
        centred, level = factor.centred, math.sqrt(factor.weight) * factor.means
        spread = factor.spread
        size = np.hypot(spread, level)
        resolution = 1e-13 * size[:-1] + 1e-11 * spread[:-1]
        relative = 256 * EPS
        if factor.precision is not None:
            resolution += factor.precision[:-1] * size[:-1]
            relative = max(relative, float(factor.precision[-1]))
        resolution[resolution == 0] = 1
        root = centred if intercept else np.concatenate((level[None], centred))
        floor = centred[-1, -1] ** 2 if len(centred) == len(level) else 0.0
        norms = (spread if intercept else size)[:-1]
        outcome_size = float(size[-1]) / math.sqrt(factor.nobs)
        x, y = root[:, :-1], root[:, -1]
        return cls(x, y, factor.nobs, intercept, norms, resolution, outcome_size, float(floor), relative * outcome_size)

    @property
    def count(self) -> int:
        return self.x.shape[1]

    @property
    def errors(self) -> Floats:
        """Each candidate less the outcome."""
        return self.x - self.y[:, None]

    @cached_property
    def linear(self) -> LinearSolution:
        return least_squares(self.x, self.y, self.resolution)

    @property
    def free_weights(self) -> Floats:
        """The least-squares weights, with exactly zero for a candidate that is all rounding."""
        return np.where(self.norms > self.resolution, self.linear.weights, 0.0)

    def less(self, weights: Floats | None) -> "Reduced":
        """The problem of finding departures from these weights."""
        return self if weights is None else replace(self, y=self.y - self.x @ weights)

    def among(self, allowed: Flags) -> "Reduced":
        """The problem with every other candidate set to zero."""
        return replace(self, x=np.where(allowed, self.x, 0.0), norms=np.where(allowed, self.norms, 0.0))

    def mse(self, weights: Floats) -> float:
        residual = self.y - self.x @ weights
        return float(residual @ residual) / self.nobs

    def refit(self, support: Integers) -> LinearSolution:
        if len(support) == self.count:
            return self.linear
        return least_squares(self.x[:, support], self.y, self.resolution[support])
