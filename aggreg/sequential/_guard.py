"""The chain's guard against outliers, which also puts each row in terms of departures from its centre.

An outlier is judged beside the other candidates and the past errors, not beside the size of the values, so that
outcomes near zero and outcomes far from it are treated alike.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aggreg._types import Flags, Floats
from aggreg.sequential._past import Cells, Past, Targets, ratio
from aggreg.sequential._tuning import Tuning

_MAD_TO_SIGMA = 1.48


@dataclass(frozen=True)
class Guarded:
    low: Floats  # the two candidates midway between which the centre lies
    high: Floats
    departures: Floats  # from the centre; bounded, and 0 where absent
    present: Flags
    has_errors: Flags  # whether the series had the two known periods that its errors are judged by
    robustness: Floats  # a weight: 1 for an ordinary value, down to 0 for one that is an outlier or absent
    radius: Floats  # the distance from the centre within which a value is ordinary
    spread: Floats  # the candidates' mean distance from the centre
    scale: Floats  # the size of error to expect, roughly
    scale_ratio: Floats  # how many times that is beyond the ordinary for the series; at least 1
    outcomes: Targets  # as given, but for the impossible ones
    targets: Targets  # the outcomes less the centre, with outliers clipped and weighted down

    @cached_property
    def centre(self) -> Floats:
        return (self.low + self.high) / 2

    def even_shares(self) -> Floats:
        return self.robustness / self.robustness.sum(axis=1, keepdims=True)

    def centre_shares(self, x: Floats) -> Floats:
        sides = [x == side[:, None] for side in (self.low, self.high)]
        return np.mean([side / side.sum(axis=1, keepdims=True) for side in sides], axis=0)


def guard(x: Floats, past: Past) -> Guarded:
    """Find each row's centre, and weight down the candidates and the outcomes that are far from it."""
    tuning, present = past.tuning, ~np.isnan(x)
    count = present.sum(axis=1)
    middle = _medians(x, count)
    outcomes = _possible_outcomes(x, middle[0], past)
    record = past.recall("series range", "series", 5, lambda cells: _series_range(x, middle, outcomes.y, cells, tuning))
    level, (move, recent_error, lasting_error, periods) = record[:, 0], np.abs(record[:, 1:].T)
    low, high, replaced = _replace_wild_median(x, *middle, level, np.where(move > 0, move, np.abs(level)), tuning)
    centre = (low + high) / 2
    departures = x - centre[:, None]
    distances = np.abs(departures)
    deviation = np.where(replaced, 0.0, _MAD_TO_SIGMA * _medians(distances, count)[0])

    # A second largest error takes two periods. Until then the candidates' disagreement stands in for it.
    has_errors = periods >= 2
    radius = tuning.outlier_distance * np.where(
        has_errors, deviation + recent_error, tuning.early_deviations * deviation
    )
    robustness = robustness_weights(distances, radius[:, None])
    departures = np.where(present, np.clip(departures, -2 * radius[:, None], 2 * radius[:, None]), 0.0)
    spread = (robustness * np.abs(departures)).sum(axis=1) / robustness.sum(axis=1)

    errors = outcomes.y - centre
    early_error = tuning.outlier_distance * np.minimum(deviation, _median_error(low, high, outcomes.y))
    limit = tuning.outlier_distance * np.where(has_errors, deviation + lasting_error, early_error)
    targets = Targets(
        np.clip(errors, -limit / 2, limit / 2), outcomes.weights * robustness_weights(np.abs(errors), limit)
    )

    def typical_error(cells: Cells) -> Floats:
        """Mostly the recent errors of the centre; the older ones keep a quiet spell from taking it to zero."""
        recent = cells.average(np.abs(targets.y), targets.weights, tuning.recent_discount)
        lasting = cells.average(np.abs(targets.y), targets.weights, tuning.lasting_discount)
        return tuning.recent_error_share * recent + (1 - tuning.recent_error_share) * lasting

    scale = spread + np.abs(past.recall("series scale", "series", 1, typical_error)[:, 0])
    usual_scale = past.recall(
        "series usual scale", "series", 1, lambda cells: cells.average(scale, targets.weights, tuning.usual_discount)
    )[:, 0]
    scale_ratio = np.clip(ratio(scale, tuning.ordinary_scale_ratio * usual_scale), 1, tuning.largest_scale_ratio)
    return Guarded(
        low, high, departures, present, has_errors, robustness, radius, spread, scale, scale_ratio, outcomes, targets
    )


def _possible_outcomes(x: Floats, median: Floats, past: Past) -> Targets:
    """The outcomes, without those that dwarf every candidate of every series, as a code for a missing value may.

    Such a value is no peak even if it recurs. It counts only while most of its series' outcomes are like it.
    """
    tuning, outcomes, sizes = past.tuning, past.outcomes, np.fmax.reduce(np.abs(x), axis=1)
    usual = past.on_arrival("all", lambda cells: cells.recurring(cells.maxima(sizes), tuning.lasting_discount))
    is_huge = (usual > 0) & (np.abs(outcomes.y) > tuning.impossible_ratio * np.maximum(sizes, usual))
    if not is_huge.any():
        return outcomes
    share = past.on_arrival("series", lambda cells: cells.average(is_huge, outcomes.weights, tuning.recent_discount))
    impossible = is_huge & (share < 0.5)
    return Targets(np.where(impossible, median, outcomes.y), np.where(impossible, 0.0, outcomes.weights))


def _medians(values: Floats, count: Floats) -> tuple[Floats, Floats]:
    """Each row's lower and upper median."""
    ordered, rows = np.sort(values, axis=1), np.arange(len(values))
    return ordered[rows, (count - 1) // 2], ordered[rows, count // 2]


def _nearest(x: Floats, target: Floats) -> Floats:
    """Each row's candidate nearest to its target, the lower of two that tie."""
    distances = np.abs(x - target[:, None])
    least = np.fmin.reduce(distances, axis=1, keepdims=True)
    return np.where(distances <= least * (1 + 1e-6), x, np.inf).min(axis=1)


def _median_error(low: Floats, high: Floats, y: Floats) -> Floats:
    """The size of the median's error, in a form that stays sane while half of the candidates do."""
    return np.minimum(np.abs(y - low), np.abs(y - high))


def robustness_weights(distances: Floats, radius: Floats) -> Floats:
    """1 within the radius, falling in a straight line to 0 at twice the radius."""
    return np.where(distances <= radius, 1.0, ratio(np.fmax(2 * radius - distances, 0), radius))


def _series_range(x: Floats, middle: tuple[Floats, Floats], y: Floats, cells: Cells, tuning: Tuning) -> Floats:
    """Each series' level, its large moves, its large errors of late and of old, and its periods, counted up to 2.

    The candidate nearest the outcome marks the level, since it is sane even if the outcome is not.
    """
    level, error = cells.means(_nearest(x, y))[:, 0], cells.means(_median_error(*middle, y))[:, 0]
    moves = np.where(cells.continues, np.abs(np.diff(level, prepend=0)), 0.0)
    large = [
        cells.recurring(error + moves, tuning.lasting_discount),
        cells.recurring(error, tuning.recent_discount),
        cells.recurring(error, tuning.lasting_discount),
    ]
    return np.column_stack([level, *large, np.where(cells.continues, 2.0, 1.0)])


def _replace_wild_median(
    x: Floats, low: Floats, high: Floats, level: Floats, move: Floats, tuning: Tuning
) -> tuple[Floats, Floats, Flags]:
    """Where half of a row or more is wild, the median is too: centre on the candidate nearest the series instead."""
    away = np.abs((low + high) / 2 - level)
    suspect = np.flatnonzero((move > 0) & (away > tuning.wild_median_distance * move))
    nearest = low.copy()
    nearest[suspect] = _nearest(x[suspect], level[suspect])
    # A majority may have foreseen a real jump, so it is overruled only if it is off by a large factor as well.
    margin = np.where((nearest < low) | (nearest > high), np.abs(level), 0.0)
    replaced = (move > 0) & (away > tuning.wild_median_distance * (np.abs(nearest - level) + move + margin))
    return np.where(replaced, nearest, low), np.where(replaced, nearest, high), replaced
