"""Interval widths through time, each learned from the errors that were known at its row's origin."""

import math
from dataclasses import dataclass

import numpy as np

from aggreg._types import Floats, Integers
from aggreg.uncertainty._features import ScaleFeatures
from aggreg.uncertainty._quantiles import Quantiles
from aggreg.uncertainty._recent import Recent, track_recent
from aggreg.uncertainty._widths import Widths, calibrate, serving

_GROWTH = 1.1  # of the known errors, between one calibration and the next
_FEWEST_NEW = 20  # errors, before the scale itself is fitted again: fewer cost much time and change it little
_WATCHED = np.array([0.2, 0.1, 0.05])  # one stretch serves every level, so that intervals stay nested
_STEP = 0.025  # of the log stretch, for each standard deviation by which a row misses more often than it should
_MOST_ROWS = 50  # the rows of one period share much of their luck, so more say little more
_MOST_STRETCH = math.log(20)


@dataclass(frozen=True)
class WidthReplay:
    scales: Floats  # each row's, with its stretch and its weight
    tables: Integers  # each row's place in `quantiles`
    quantiles: tuple[Quantiles, ...]
    latest: Widths  # for new rows, after the last period

    def half_widths(self, alpha: float) -> Floats:
        """NaN for the rows that had no past error to go by."""
        return self.scales * np.concatenate([kept.at(np.array([alpha])) for kept in self.quantiles])[self.tables]


def replay_widths(
    features: ScaleFeatures, errors: Floats, period: Integers, known: Integers, periods: int
) -> WidthReplay:
    """An error is NaN where the outcome is not known. `known` counts the periods known at each row's origin."""
    root = features.root_weights
    sizes, known = np.abs(errors) * root, np.clip(known, 0, periods)
    recent, last_recent = track_recent(features.series, sizes, features.spread * root, period, known)
    seen = features.ordered(sizes)
    seen = seen[np.argsort(period[seen], kind="stable")]
    counts = np.searchsorted(period[seen], np.arange(periods + 1))  # of errors, by the number of periods known
    refits = _refits(counts)
    past, fits = features.take(seen), np.searchsorted(refits, counts[known], side="right") - 1
    past_recent, past_sizes = recent[seen], sizes[seen]
    scales, tables = np.empty(len(sizes)), np.empty(len(sizes), int)
    quantiles: list[Quantiles] = []
    earlier, scaled_on = None, 0
    for fit, count in enumerate(refits):
        if count >= scaled_on + _FEWEST_NEW:
            earlier, scaled_on = None, count
        general, with_recent = earlier = calibrate(
            past.take(slice(count)), past_recent[:count], past_sizes[:count], earlier
        )
        rows = np.flatnonzero(fits == fit)
        for model, served in serving(general, with_recent, recent[rows]):
            at = rows[served]
            scales[at], tables[at] = model.scale.at(features.take(at), recent[at]), len(quantiles)
            quantiles.append(model.quantiles)
    judged = seen[fits[seen] > 0]
    watched = np.array([kept.at(_WATCHED) for kept in quantiles])[tables[judged]] * scales[judged, None]
    stretches = _stretches(sizes[judged], watched, period[judged], known[judged], periods)
    latest = Widths(general, with_recent, last_recent if with_recent else Recent.empty(), float(stretches[-1]))
    return WidthReplay(scales * stretches[known] / root, tables, tuple(quantiles), latest)


def _refits(counts: Integers) -> list[int]:
    """How many errors each fit has. They grow geometrically, so all the fits together cost a few times the last."""
    refits = [0]
    for count in counts.tolist():
        if count > _GROWTH * refits[-1]:
            refits.append(count)
    return refits


def _stretches(sizes: Floats, widths: Floats, period: Integers, known: Integers, periods: int) -> Floats:
    """After Gibbs and Candès: for each number of periods known, a factor that rises with misses and falls without.

    The rows are in time order, and `widths` holds their unstretched half-widths at the watched levels.
    """
    ends = np.searchsorted(period, np.arange(periods + 1)).tolist()
    rows = np.maximum(np.diff(ends), 1)
    # Where outcomes come late, misses go on arriving after the width has answered them, so each must count for less.
    delays = np.maximum(np.bincount(period, period + 1 - known, periods) / rows, 1)
    steps = _STEP * np.minimum(rows, _MOST_ROWS) ** 0.25 / np.sqrt(delays)
    worth = 1 / np.sqrt(_WATCHED * (1 - _WATCHED)) / len(_WATCHED)
    stretches, expected, level = np.ones(periods + 1), float(_WATCHED @ worth), 0.0
    for now in range(periods):
        if ends[now] < ends[now + 1]:
            at = slice(ends[now], ends[now + 1])
            missed = (sizes[at, None] > widths[at] * stretches[known[at], None]).sum(axis=0) @ worth / rows[now]
            level = min(max(level + steps[now] * (missed - expected), -_MOST_STRETCH), _MOST_STRETCH)
        stretches[now + 1] = math.exp(level)
    return stretches
