"""The guard that learns: a value is wild only if it is far beyond any that has recurred.

The chain's own guard discounts whatever is unusual, which suits a steady average but hides a yearly peak or a lumpy
sale. The steps after the chain see the values through this looser guard instead. An error has recurred once it has
been seen in two periods, or by two witnesses: the outcome, and a candidate that foresaw it.
"""

from dataclasses import dataclass

import numpy as np

from aggreg._types import Floats
from aggreg.sequential._guard import Guarded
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
    weights = np.where(guarded.has_errors, past.outcomes.weights, guarded.targets.weights)
    errors = np.where(weights > 0, past.outcomes.y - guarded.centre, 0.0)
    furthest = np.where(errors > 0, np.fmax.reduce(departures, axis=1), -np.fmin.reduce(departures, axis=1))
    foreseen = np.clip(furthest, 0, np.abs(errors))

    def recurring_error(cells: Cells, discount: float) -> Floats:
        return cells.recurring(cells.maxima(np.abs(errors)), discount, cells.maxima(foreseen))

    def foreseen_anywhere(cells: Cells) -> Floats:
        """The largest error that was foreseen in any series, both as it stands and in radii of its row."""
        sizes = foreseen, ratio(foreseen, guarded.radius + foreseen / _MOST_RADII)
        none = np.zeros(cells.count)
        return np.column_stack([cells.recurring(none, tuning.lasting_discount, cells.maxima(size)) for size in sizes])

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


def shrink_beyond(values: Floats, limit: Floats) -> None:
    """In place, turn each value beyond the limit into limit² / value, so that the wilder it is, the less it does."""
    beyond = np.abs(values) > limit
    limits = np.broadcast_to(limit, values.shape)[beyond]
    values[beyond] = limits * (limits / values[beyond])
