"""The guard that learns: a value is wild only if it is far beyond any that has come true.

`_guard` discounts whatever is unusual, which suits a steady average but hides a yearly peak or a lumpy sale. The steps
that follow the chain see the values through this looser guard instead. It believes in errors of a given size once they
have occurred in two periods, or once if a candidate foresaw it. And it trusts a candidate whose outliers come true.
"""

from dataclasses import dataclass

import numpy as np

from aggreg._types import Floats, Integers
from aggreg.sequential._guard import Guarded, robustness_weights
from aggreg.sequential._past import Cells, Past, Targets, ratio

# A foreseen error counts as at most this many radii, so that a radius of 0 does not make it infinitely many.
_MOST_RADII = 1000


@dataclass(frozen=True)
class Admitted:
    """The candidates and the outcomes as departures from the centre, unchanged unless they are wild."""

    departures: Floats  # NaN where absent
    limit: Floats  # the largest departure that each row admits whole
    # Each candidate's claim on each row, as an outlier that is likely to come true. A row's claims sum to at most 1.
    trusted: Floats
    wild: Integers  # how many of each row's candidates count for nothing
    targets: Targets


def admit(x: Floats, record_shares: Floats, guarded: Guarded, past: Past) -> Admitted:
    """Fade the wild candidates to the centre, and clip the wild outcomes.

    `record_shares` are weights by the candidates' ordinary losses. They stand in for trust until there are outliers.
    """
    tuning, departures = past.tuning, x - guarded.centre[:, None]
    # In a series' first periods even the centre may be wild. Only `_guard` can tell, by the row itself.
    weights = np.where(guarded.has_errors, guarded.outcomes.weights, guarded.targets.weights)
    errors = np.where(weights > 0, guarded.outcomes.y - guarded.centre, 0.0)
    limit, trusted_limit, largest_error = _limits(departures, errors, guarded, past)

    # Of two candidates, neither is an outlier beside the other, so only the series' errors can tell.
    is_pair = guarded.has_errors & (guarded.count == 2)
    radius = np.where(is_pair, tuning.outlier_distance * guarded.typical_error, guarded.radius)
    row, column = np.nonzero(np.abs(departures) > np.minimum(radius, limit)[:, None])
    outliers, sizes = departures[row, column], np.abs(departures[row, column])
    set_aside = 1 - robustness_weights(sizes, radius[row])
    # An outlier scores 1 if the outcome went at least as far, and 0 if it stayed at the centre.
    hits = np.clip(ratio(np.sign(outliers) * errors[row], sizes), 0, 1)
    trust = np.zeros(len(row))
    if tuning.with_trust:
        # A miss that no amount of trust would have let through did no harm, and is not held against its candidate.
        is_try = (weights[row] > 0) & ((hits > 0.5) | (sizes < 2 * trusted_limit[row]))
        tries = np.where(is_try, set_aside, 0.0)
        trust = _trust(row, column, tries, hits, record_shares, past)

    kept = robustness_weights(sizes, np.maximum(limit[row], trust * trusted_limit[row]))
    departures[row, column] = kept * outliers
    trusted = np.zeros(x.shape)
    trusted[row, column] = trust * set_aside * kept
    trusted /= np.maximum(trusted.sum(axis=1, keepdims=True), 1)
    # A trusted outlier that misses costs its candidate trust. The other steps learn from it only as from a moderate
    # error, or one typing error would bury a good candidate's record for years.
    missed = (trust * kept > 0) & (hits < 0.5)
    moderation = np.minimum(ratio(tuning.largest_miss_share * limit[row], kept * sizes), 1) ** 2
    np.minimum.at(weights, row[missed], moderation[missed])
    np.maximum.at(limit, row, kept * sizes)
    wild = np.bincount(row[kept == 0], minlength=len(x))
    return Admitted(departures, limit, trusted, wild, Targets(np.clip(errors, -largest_error, largest_error), weights))


def _limits(departures: Floats, errors: Floats, guarded: Guarded, past: Past) -> tuple[Floats, Floats, Floats]:
    """For each row, the largest departure of any candidate, of a trusted one, and of the outcome, that is not wild."""
    tuning = past.tuning
    furthest = np.where(errors > 0, np.fmax.reduce(departures, axis=1), -np.fmin.reduce(departures, axis=1))
    foreseen = np.clip(furthest, 0, np.abs(errors))  # as much of each error as some candidate saw coming

    def believed_error(cells: Cells, discount: float) -> Floats:
        return cells.second_largest(cells.maxima(np.abs(errors)), discount, cells.maxima(foreseen))

    def foreseen_anywhere(cells: Cells) -> Floats:
        """The largest error that was foreseen in any series, both as it stands and in radii of its row."""
        sizes = foreseen, ratio(foreseen, guarded.radius + foreseen / _MOST_RADII)
        none, discount = np.zeros(cells.count), tuning.recurrence_discount
        return np.column_stack([cells.second_largest(none, discount, cells.maxima(size)) for size in sizes])

    in_series = past.recall(
        "series recurring error", "series", 1, lambda cells: believed_error(cells, tuning.recurrence_discount)[:, None]
    )[:, 0]
    size, radii = past.recall("foreseen errors", "all", 2, foreseen_anywhere).T
    # What was foreseen in another series carries over only as far as both measures allow, since series differ in size.
    believed = np.maximum(in_series, np.minimum(size, radii * guarded.radius))
    in_panel = past.on_arrival("all", lambda cells: believed_error(cells, tuning.lasting_discount))
    limit = np.maximum(tuning.recurrence_margin * believed, 2 * guarded.radius)
    # A series that has only ever been zero has no size of its own, so a launch is judged by the other series alone.
    trusted_limit = np.maximum(tuning.trusted_reach * limit, tuning.recurrence_margin * size)
    return limit, trusted_limit, tuning.recurrence_margin * in_panel


def _trust(row: Integers, column: Integers, tries: Floats, hits: Floats, record_shares: Floats, past: Past) -> Floats:
    """For each outlier, its candidate's trust from 0 to 1, by how often its earlier ones came true in any series."""
    tuning, count = past.tuning, record_shares.shape[1]

    def learn(cells: Cells) -> Floats:
        """Each candidate's tries, and then each one's hits."""
        sums = np.zeros((cells.count + 1, 2, count))  # the last entry takes the rows with no outcome
        np.add.at(sums[:, 0], (cells.cell[row], column), tries)
        np.add.at(sums[:, 1], (cells.cell[row], column), tries * hits)
        # The series of one period share their luck, so together they are at most one try.
        sums /= np.maximum(sums[:, :1], 1)
        return cells.running(sums[:-1].reshape(cells.count, -1), tuning.recurrence_discount)

    record = np.abs(past.recall("outlier record", "all", 2 * count, learn))
    tried, came_true, prior = record[row, column], record[row, count + column], tuning.prior_tries
    rates = (came_true + prior * record_shares[row, column]) / (tried + prior)
    return np.interp(rates, [tuning.least_hit_rate, tuning.full_hit_rate], [0, 1])
