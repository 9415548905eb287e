"""Ways to estimate the covariance of a sum of rows' scores. A new one is one small class."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from aggreg._types import Floats, Integers
from aggreg.uncertainty._dependence import Dependence, renumbered


class Covariance(ABC):
    name: ClassVar[str]
    title: ClassVar[str]
    needs: ClassVar[str] = ""

    @abstractmethod
    def units(self, dependence: Dependence) -> Integers | None:
        """Each row's unit, counted from zero, or None if each row is its own."""

    def terms(self, sums: Floats, dependence: Dependence) -> tuple[Floats, int]:
        """From the units' summed scores: rows whose cross-product is the covariance, and its degrees of freedom."""
        return sums, len(sums) - 1


class HC3(Covariance):
    name, title = "HC3", "robust to unequal variances"

    def units(self, dependence: Dependence) -> None:
        return None


class Cluster(Covariance):
    name, title, needs = "cluster", "robust to dependence within groups", "groups"

    def units(self, dependence: Dependence) -> Integers | None:
        return None if dependence.group is None else renumbered(dependence.group)


class HAC(Covariance):
    name, title, needs = "HAC", "robust to dependence through time", "time"

    def units(self, dependence: Dependence) -> Integers | None:
        return None if dependence.period is None else renumbered(dependence.period)

    def terms(self, sums: Floats, dependence: Dependence) -> tuple[Floats, int]:
        from scipy.fft import dct

        periods = len(sums)
        if periods < 3:
            return sums[:0], 0
        count = max(1, int(min(0.4 * periods ** (2 / 3), periods / (2 * (dependence.overlap + 1)))))
        return dct(sums, axis=0, norm="ortho")[1 : count + 1] * np.sqrt(periods / count), count


COVARIANCES: dict[str, Covariance] = {covariance.name: covariance for covariance in (HC3(), HAC(), Cluster())}
