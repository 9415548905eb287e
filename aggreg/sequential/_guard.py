"""The first step of the adaptive rule: find each row's centre, and weight down the values that are far from it.

The centre is the median of the row's candidates. Every later step works on departures from it. "Far" is judged beside
the other candidates and the series' past errors, not beside the size of the values, so that outcomes near zero and
outcomes far from it are treated alike. This guard is strict, and serves the averages and regressions of `_chain`.
`_recurrence` has a looser one for the steps after those.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aggreg._types import Flags, Floats, Integers
from aggreg.sequential._past import Cells, Grouping, Past, Targets, ratio
from aggreg.sequential._tuning import Tuning

_MAD_TO_SIGMA = 1.48


@dataclass(frozen=True)
class Guarded:
    """Each field has an entry for each row. `departures`, `present` and `robustness` are rows by candidates."""

    low: Floats  # the two candidates midway between which the centre lies
    high: Floats
    departures: Floats  # from the centre; bounded, and 0 where absent
    present: Flags
    count: Integers  # of the candidates present
    has_errors: Flags  # whether the series had the two known periods that its errors are judged by
    # A threshold, many errors wide: a candidate within this distance of the centre is ordinary.
    radius: Floats
    robustness: Floats  # a weight: 1 within the radius, down to 0 at twice the radius or if absent
    # Sizes, about one error wide. The first is known from the row, and the second from the series' past.
    spread: Floats  # the candidates' mean distance from the centre
    typical_error: Floats  # the centre's mean absolute error
    scale: Floats  # their sum: the size of error to expect in this row
    scale_ratio: Floats  # how many times that is beyond the ordinary for the series; over 1, the row is "turbulent"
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
    # From the series' past, as it stood at each row's origin. `_series_range` defines these five.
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

    # Outcomes are weighted down in the same way, but by the older errors, and are also clipped.
    errors = outcomes.y - centre
    early_error = tuning.outlier_distance * np.minimum(deviation, _median_error(low, high, outcomes.y))
    outcome_radius = tuning.outlier_distance * np.where(has_errors, deviation + lasting_error, early_error)
    targets = Targets(
        np.clip(errors, -outcome_radius / 2, outcome_radius / 2),
        outcomes.weights * robustness_weights(np.abs(errors), outcome_radius),
    )

    def typical_error(cells: Cells) -> Floats:
        """Mostly the recent errors of the centre; the older ones keep a quiet spell from taking it to zero."""
        recent = cells.average(np.abs(targets.y), targets.weights, tuning.recent_discount)
        lasting = cells.average(np.abs(targets.y), targets.weights, tuning.lasting_discount)
        return tuning.recent_error_share * recent + (1 - tuning.recent_error_share) * lasting

    typical = np.abs(past.recall("series scale", "series", 1, typical_error)[:, 0])
    scale = spread + typical
    usual_scale = past.recall(
        "series usual scale", "series", 1, lambda cells: cells.average(scale, targets.weights, tuning.usual_discount)
    )[:, 0]
    scale_ratio = np.clip(ratio(scale, tuning.ordinary_scale_ratio * usual_scale), 1, tuning.largest_scale_ratio)
    sizes = spread, typical, scale, scale_ratio
    return Guarded(low, high, departures, present, count, has_errors, radius, robustness, *sizes, outcomes, targets)


def _possible_outcomes(x: Floats, median: Floats, past: Past) -> Targets:
    """The outcomes, without those that dwarf every candidate, as a code for a missing value may.

    Such a value is no peak even if it recurs. It counts only while most of its series' outcomes are like it.
    """
    tuning, outcomes, sizes = past.tuning, past.outcomes, np.fmax.reduce(np.abs(x), axis=1)
    if not (np.abs(outcomes.y) > tuning.steady_impossible_ratio * sizes).any():
        return outcomes

    def dwarfs(by: Grouping, times: float) -> Flags:
        usual = past.on_arrival(by, lambda cells: cells.second_largest(cells.maxima(sizes), tuning.lasting_discount))
        return (usual > 0) & (np.abs(outcomes.y) > times * np.maximum(sizes, usual))

    def mostly(holds: Flags, discount: float) -> Flags:
        return past.on_arrival("series", lambda cells: cells.average(holds, outcomes.weights, discount)) >= 0.5

    # A lumpy sale dwarfs its forecasts too, but there the other outcomes are not near their forecasts either.
    is_steady = mostly(np.abs(outcomes.y - median) < np.abs(median) / 2, tuning.usual_discount)
    is_huge = dwarfs("all", tuning.impossible_ratio) | (is_steady & dwarfs("series", tuning.steady_impossible_ratio))
    impossible = is_huge & ~mostly(is_huge, tuning.recent_discount)
    return Targets(np.where(impossible, median, outcomes.y), np.where(impossible, 0.0, outcomes.weights))


def _medians(values: Floats, count: Integers) -> tuple[Floats, Floats]:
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

    Large means second largest, which no single wild value can raise. The candidate nearest the outcome marks the level,
    since it is sane even if the outcome is not.
    """
    level, error = cells.means(_nearest(x, y))[:, 0], cells.means(_median_error(*middle, y))[:, 0]
    moves = np.where(cells.continues, np.abs(np.diff(level, prepend=0)), 0.0)
    large = [
        cells.second_largest(error + moves, tuning.lasting_discount),
        cells.second_largest(error, tuning.recent_discount),
        cells.second_largest(error, tuning.lasting_discount),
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
