"""Ways to estimate the covariance of a sum of rows' scores. A new one is one small class."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from aggreg._types import Floats, Integers
from aggreg.uncertainty._dependence import Dependence, renumbered, sums_by
from aggreg.uncertainty._leverages import GroupLeverages, corrected_scores
from aggreg.uncertainty._scores import UnitScores, left_out_residuals

_PERIODS_PER_WAVE = 16
ErrorSums = tuple[Floats, GroupLeverages | None]


class Covariance(ABC):
    """Scores are summed within units: rows, groups or periods. The sums become terms, whose cross-product is it."""

    name: ClassVar[str]
    title: ClassVar[str]
    needs: ClassVar[str] = ""  # or "time" or "groups"
    unit_name: ClassVar[str] = "rows"
    most_leverage: ClassVar[float] = 0.95
    wishart: ClassVar[bool] = False  # whether a joint test of several weights is Hotelling's

    @abstractmethod
    def units(self, dependence: Dependence) -> Integers | None:
        """Each row's unit, counted from zero, or None if each row is its own."""

    def terms(self, sums: Floats, dependence: Dependence) -> tuple[Floats, int]:
        """The terms and their degrees of freedom, which are under 1 if the units are too few."""
        return sums, len(sums) - 1

    def error_sums(self, basis: Floats, residuals: Floats, scores: UnitScores) -> ErrorSums:
        """The sums behind the standard errors, if they are not the radius's, and any leverages that set their df."""
        return scores.sums, None


class HC3(Covariance):
    """MacKinnon and White's: each row's residual as it would be had the fit left that row out."""

    name, title = "HC3", "robust to unequal variances"
    most_leverage = 0.985  # one row takes up less of the others' noise than a whole group or period does

    def units(self, dependence: Dependence) -> None:
        return None

    def error_sums(self, basis: Floats, residuals: Floats, scores: UnitScores) -> ErrorSums:
        left_out, alone = left_out_residuals(basis, residuals)
        left_out[alone] = math.sqrt(left_out @ left_out / max(len(alone) - alone.sum(), 1))
        return basis * left_out[:, None], None


class Cluster(Covariance):
    """Liang and Zeger's, with the small-sample factor that statsmodels applies."""

    name, title, needs = "cluster", "robust to dependence within groups", "groups"
    unit_name = "groups"

    def units(self, dependence: Dependence) -> Integers | None:
        return renumbered(dependence.group)

    def error_sums(self, basis: Floats, residuals: Floats, scores: UnitScores) -> ErrorSums:
        (rows, rank), groups = basis.shape, len(scores.sums)
        factor = groups / (groups - 1) * (rows - 1) / (rows - rank)
        return sums_by(scores.unit, basis, residuals) * math.sqrt(factor), None


class CR2(Cluster):
    """Bell and McCaffrey's: each group's residuals are enlarged by as much as the fit is expected to shrink them."""

    name, wishart = "CR2", True

    def error_sums(self, basis: Floats, residuals: Floats, scores: UnitScores) -> ErrorSums:
        assert scores.unit is not None
        return corrected_scores(basis, residuals, scores.unit)


class HAC(Covariance):
    """Lazarus, Lewis, Stock and Watson's: the slowest cosine waves in the periods' sums, weighted equally."""

    name, title, needs = "HAC", "robust to dependence through time", "time"
    unit_name, wishart = "periods", True

    def units(self, dependence: Dependence) -> Integers | None:
        return renumbered(dependence.period)

    def terms(self, sums: Floats, dependence: Dependence) -> tuple[Floats, int]:
        from scipy.fft import dct

        periods = len(sums)
        # Even the fastest wave must be long beside the overlap of forecasts, or it would miss part of their variance.
        waves = min(max(int(0.4 * periods ** (2 / 3)), 1), periods // (2 * (dependence.overlap + 1)))
        if periods < 3 or not waves:
            return sums[:0], 0
        if periods > 4 * _PERIODS_PER_WAVE * waves:  # slow waves cannot tell near neighbours apart
            bins = 2 ** math.ceil(math.log2(_PERIODS_PER_WAVE * waves))
            sums = sums_by(np.arange(periods, dtype=np.int64) * bins // periods, sums)
        return dct(sums, axis=0, norm="ortho")[1 : waves + 1] * np.sqrt(len(sums) / waves), waves


COVARIANCES: dict[str, Covariance] = {each.name: each for each in (HC3(), HAC(), Cluster(), CR2())}
