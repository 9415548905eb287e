"""The guard that learns: a value is wild only if it is far beyond any that has recurred.

The chain's own guard discounts whatever is unusual, which suits a steady average but hides a yearly peak or a lumpy
sale. The steps after the chain see the values through this looser guard instead. An error has recurred once it has
been seen in two periods, or by two witnesses: the outcome, and a candidate that foresaw it.
"""

from dataclasses import dataclass

import numpy as np

from aggreg._types import Floats
from aggreg.sequential._guard import Guarded, robustness_weights
from aggreg.sequential._past import Cells, Past, Targets, ratio

# A foreseen error counts as at most this many radii, so that a radius of 0 does not make it infinitely many.
_MOST_RADII = 1000


@dataclass(frozen=True)
class Admitted:
    """The candidates and the outcomes as departures from the centre, unchanged unless they are wild."""

    departures: Floats  # NaN where absent
    limit: Floats  # the largest departure that each row admits whole
    targets: Targets


def admit(x: Floats, guarded: Guarded, past: Past) -> Admitted:
    """Shrink the wild candidates toward the centre, and clip the wild outcomes."""
    tuning, departures = past.tuning, x - guarded.centre[:, None]
    # In a series' first periods even the centre may be wild. Only the chain's guard can tell, by the row itself.
    weights = np.where(guarded.has_errors, guarded.outcomes.weights, guarded.targets.weights)
    errors = np.where(weights > 0, guarded.outcomes.y - guarded.centre, 0.0)
    furthest = np.where(errors > 0, np.fmax.reduce(departures, axis=1), -np.fmin.reduce(departures, axis=1))
    foreseen = np.clip(furthest, 0, np.abs(errors))

    def recurring_error(cells: Cells, discount: float) -> Floats:
        return cells.recurring(cells.maxima(np.abs(errors)), discount, cells.maxima(foreseen))

    def foreseen_anywhere(cells: Cells) -> Floats:
        """The largest error that was foreseen in any series, both as it stands and in radii of its row."""
        sizes = foreseen, ratio(foreseen, guarded.radius + foreseen / _MOST_RADII)
        none, discount = np.zeros(cells.count), tuning.recurrence_discount
        return np.column_stack([cells.recurring(none, discount, cells.maxima(size)) for size in sizes])

    in_series = past.recall(
        "series recurring error", "series", 1, lambda cells: recurring_error(cells, tuning.recurrence_discount)[:, None]
    )[:, 0]
    size, radii = past.recall("foreseen errors", "all", 2, foreseen_anywhere).T
    # What was foreseen in another series carries over only as far as both measures allow, since series differ in size.
    recurred = np.maximum(in_series, np.minimum(size, radii * guarded.radius))
    limit = np.maximum(tuning.recurrence_margin * recurred, 2 * guarded.radius)
    shrink_beyond(departures, limit[:, None])

    in_panel = past.on_arrival("all", lambda cells: recurring_error(cells, tuning.lasting_discount))
    largest = tuning.recurrence_margin * in_panel
    return Admitted(departures, limit, Targets(np.clip(errors, -largest, largest), weights))


def trusted_outliers(x: Floats, guarded: Guarded, admitted: Admitted, past: Past) -> Floats:
    """Each candidate's share of each row, for a value that the chain set aside although such values have come true.

    The shares of a row sum to at most 1. Each outlier counts alike, so trust is earned in a small series too.
    """
    tuning, targets = past.tuning, admitted.targets
    # Of two candidates, neither is an outlier beside the other, so only the series' errors can tell.
    is_pair = guarded.has_errors & (guarded.present.sum(axis=1) == 2)
    radius = np.where(is_pair, tuning.outlier_distance * (guarded.scale - guarded.spread), guarded.radius)
    row, column = np.nonzero(np.abs(x - guarded.centre[:, None]) > radius[:, None])
    departures = x[row, column] - guarded.centre[row]
    set_aside = 1 - robustness_weights(np.abs(departures), radius[row])

    def learn(cells: Cells) -> Floats:
        # A hit scores 1 if the outcome went just as far as the candidate, 0 if it stayed at the centre.
        hits = np.maximum(1 - ratio(np.abs(departures - targets.y[row]), np.abs(departures)), 0)
        counted = np.where(targets.weights[row] > 0, set_aside, 0.0)
        tries, scores = np.zeros((2, cells.count + 1, x.shape[1]))  # the last row takes those with no outcome
        np.add.at(tries, (cells.cell[row], column), counted)
        np.add.at(scores, (cells.cell[row], column), counted * hits)
        # The series of one period share their luck, so together they are at most one try.
        tries, scores = (each[:-1] / np.maximum(tries[:-1], 1) for each in (tries, scores))
        discount = tuning.recurrence_discount
        return cells.running(scores, discount) / (cells.running(tries, discount) + tuning.hit_prior_periods)

    hit_rates = past.recall("hit rates", "all", x.shape[1], learn)[row, column]
    shares = np.zeros(x.shape)
    shares[row, column] = set_aside * np.interp(hit_rates, [tuning.least_hit_rate, tuning.full_hit_rate], [0, 1])
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1)
    return shares


def shrink_beyond(values: Floats, limit: Floats) -> None:
    """In place, turn each value beyond the limit into limit² / value, so that the wilder it is, the less it does."""
    beyond = np.abs(values) > limit
    limits = np.broadcast_to(limit, values.shape)[beyond]
    values[beyond] = limits * (limits / values[beyond])
