"""The sizes of past errors, kept compactly, and the conformal quantile of them."""

import math
from dataclasses import dataclass

import numpy as np

from aggreg._types import Floats

_MOST_KEPT = 200


@dataclass(frozen=True)
class Quantiles:
    """`sizes` increase, and `ranks` are their places among all the errors, the largest included."""

    ranks: Floats
    sizes: Floats
    root_mean_square: float
    # Through time the rows are not exchangeable, and rounding the rank up only lets one burst of errors set the width.
    conformal: bool = True

    @classmethod
    def of(cls, sizes: Floats, conformal: bool = True) -> "Quantiles":
        sizes, count = np.sort(sizes), len(sizes)
        ranks = np.arange(1.0, count + 1)
        if count > _MOST_KEPT:  # the tail is kept in the finest detail, since intervals are read from it
            ranks = np.unique(count + 1 - np.geomspace(1, count, _MOST_KEPT).round())
        largest = float(sizes.max(initial=0))
        root_mean_square = largest * math.sqrt(np.mean((sizes / largest) ** 2)) if largest else 0.0
        return cls(ranks, sizes[ranks.astype(int) - 1], root_mean_square, conformal)

    def at(self, alphas: Floats) -> Floats:
        """Student's t stands in where the errors are too few for the conformal rank. NaN if there are none."""
        if not len(self.ranks):
            return np.full(len(alphas), np.nan)
        count = self.ranks[-1]
        ranks = np.ceil((1 - alphas) * (count + 1) - 1e-9)
        beyond = ranks > count
        found = np.interp(ranks if self.conformal else (1 - alphas) * (count - 1) + 1, self.ranks, self.sizes)
        if beyond.any():
            from scipy.special import stdtrit

            found[beyond] = np.maximum(-stdtrit(count, alphas[beyond] / 2) * self.root_mean_square, self.sizes[-1])
        return found
