"""Losses on unseen rows, side by side, and the tests of whether they differ."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aggreg._types import Floats
from aggreg.design import Setting
from aggreg.methods import Solution, Trimming, forecasts_of
from aggreg.samples import Labels, Rows
from aggreg.uncertainty import Dependence, paired_test

MEAN, MEDIAN = "mean of the candidates", "median of the candidates"


def dependence_of(labels: Labels) -> Dependence:
    if labels.time is None or labels.period is None:
        return Dependence(None, labels.groups)
    overlap = labels.period - labels.calendar.known(labels.time, labels.origin)
    return Dependence(labels.period, labels.groups, int(overlap.max(initial=0)))


def losses_of(rows: Rows, predictions: Floats, setting: Setting) -> Floats:
    """Each row's, times its weight."""
    losses, weights = setting.loss.score(rows.outcome - predictions, rows.labels.level), rows.weights
    return losses if weights is None else losses * weights


def plain_mean(rows: Rows, setting: Setting) -> Floats:
    return Solution(np.full(rows.count, 1 / rows.count), 0.0).predict(rows, setting)


def plain_median(rows: Rows, setting: Setting) -> Floats:
    """Of those present: with gaps filled it would often just be the mean."""
    forecasts = forecasts_of(rows.given, rows.labels, setting)
    return setting.clip(Solution(np.empty(0), 0.0, combiner=Trimming(0.0, 0.5)).combine(forecasts), rows.offset)


@dataclass(frozen=True)
class Calibration:
    """How often the outcome fell below the prediction, at each quantile level. A tie counts half."""

    levels: Floats
    below: Floats
    rows: Floats

    @classmethod
    def of(cls, levels: Floats | None, errors: Floats) -> "Calibration | None":
        if levels is None:
            return None
        known = ~np.isnan(errors)
        distinct, codes = np.unique(levels[known], return_inverse=True)
        rows = np.bincount(codes).astype(float)
        return cls(distinct, np.bincount(codes, (1 - np.sign(errors[known])) / 2) / rows, rows)

    @property
    def symmetric(self) -> bool:
        """Whether the levels pair off into central intervals, as the weighted interval score needs."""
        return len(self.levels) > 1 and bool(np.allclose(self.levels + self.levels[::-1], 1))


@dataclass(frozen=True)
class Scores:
    """The method first and the plain mean second. Each p-value is that of equal loss with the method."""

    names: tuple[str, ...]
    losses: Floats
    pvalues: Floats
    rows: int
    basis: str  # which rows these are, in words
    shortfall: str = ""  # what was cut short or left out
    calibration: Calibration | None = None

    @classmethod
    def of(
        cls,
        losses: Sequence[tuple[str, Floats]],
        dependence: Dependence,
        basis: str,
        calibration: Calibration | None = None,
    ) -> "Scores":
        names, columns = zip(*losses, strict=True)
        if not len(columns[0]):
            return cls(names, np.full(len(names), np.nan), np.full(len(names), np.nan), 0, basis)
        pvalues = [np.nan, *(pvalue(columns[0], other, dependence) for other in columns[1:])]
        means = np.array([column.mean() for column in columns])
        return cls(names, means, np.array(pvalues), len(columns[0]), basis, "", calibration)


def differences(first: Floats, second: Floats) -> Floats:
    """Exactly zero where two ways of computing one prediction differ by rounding alone."""
    apart = first - second
    return apart if np.abs(apart).sum() > 1e-10 * np.abs(first).sum() else np.zeros(len(apart))


def pvalue(first: Floats, second: Floats, dependence: Dependence) -> float:
    return np.nan if np.isnan(second).any() else paired_test(differences(first, second), dependence).pvalue
