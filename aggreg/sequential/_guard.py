"""The guard against wild values, which also puts each row in terms of departures from its centre.

Wildness is judged beside the other candidates and the series' own errors, never beside the size of the values, so
that outcomes near zero and outcomes far from it are treated alike.
"""

from dataclasses import dataclass

import numpy as np

from aggreg._types import Floats
from aggreg.sequential import _kernels
from aggreg.sequential._past import Cells, Outcomes, Past, ratio

# A value starts to lose its say this many usual distances from the centre, and has none at twice as many.
REACH = 6.0
# A centre this many times further from the series than a candidate is, and than the series has ever moved, is wild.
ABSURD = 30.0
RECENT, USUAL, LASTING = 0.8, 0.95, 0.99
# A row's scale may be this many times its series' usual one and still be ordinary.
ORDINARY = 1.5
_MAD_TO_SIGMA = 1.48


@dataclass(frozen=True)
class Guarded:
    low: Floats  # the two candidates midway between which the centre lies
    high: Floats
    departures: Floats  # from the centre; bounded, and 0 where absent
    present: Floats
    say: Floats  # 1 for an ordinary value, down to 0 for one that is wild or absent
    spread: Floats  # the candidates' mean distance from the centre
    scale: Floats  # the size of error to expect, roughly
    surge: Floats  # how many times that is beyond the ordinary for the series; at least 1

    @property
    def centre(self) -> Floats:
        return (self.low + self.high) / 2

    def even_shares(self) -> Floats:
        return self.say / self.say.sum(axis=1, keepdims=True)

    def centre_shares(self, x: Floats) -> Floats:
        sides = [x == side[:, None] for side in (self.low, self.high)]
        return np.mean([side / side.sum(axis=1, keepdims=True) for side in sides], axis=0)


def guard(x: Floats, past: Past) -> Guarded:
    """Set wild candidates aside, and have `past` learn from outcomes that are centred and guarded likewise."""
    present = ~np.isnan(x)
    count = present.sum(axis=1)
    middle = _middle(x, count)
    record = past.recall("series range", "series", 5, lambda seen, cells: _range(x, middle, seen.y, cells))
    anchor, (swing, recent, lasting, periods) = record[:, 0], np.abs(record[:, 1:].T)
    low, high, overruled = _overrule(x, *middle, anchor, np.where(swing > 0, swing, np.abs(anchor)))
    centre = (low + high) / 2
    departures = x - centre[:, None]
    distances = np.abs(departures)
    deviation = _MAD_TO_SIGMA * _middle(distances, count)[0] * ~overruled

    # A second largest error takes two periods. Until then the candidates' disagreement stands in for it.
    seasoned = periods >= 2
    room = REACH * np.where(seasoned, deviation + recent, 3 * deviation)[:, None]
    say = _say(distances, room)
    departures = np.where(present, np.clip(departures, -2 * room, 2 * room), 0.0)
    spread = (say * np.abs(departures)).sum(axis=1) / say.sum(axis=1)

    def judge(seen: Outcomes) -> Outcomes:
        usual = np.where(seasoned, deviation + lasting, REACH * np.minimum(deviation, _miss(low, high, seen.y)))
        errors, limit = seen.y - centre, REACH * usual
        return Outcomes(np.clip(errors, -limit / 2, limit / 2), seen.weights * _say(np.abs(errors), limit))

    def tally(seen: Outcomes, cells: Cells) -> Floats:
        wild = count - np.count_nonzero(say, axis=1), seasoned & (seen.weights == 0)
        return cells.sums(np.column_stack(wild)).cumsum(axis=0)

    def usual_scale(seen: Outcomes, cells: Cells) -> Floats:
        return cells.average(scale, seen.weights, USUAL)

    past.revise(judge)
    past.recall("wild values", "all", 2, tally)
    scale = spread + np.abs(past.recall("series scale", "series", 1, _typical_error)[:, 0])
    used_to = past.recall("series usual scale", "series", 1, usual_scale)
    surge = np.clip(ratio(scale, ORDINARY * used_to[:, 0]), 1, ABSURD)
    return Guarded(low, high, departures, present, say, spread, scale, surge)


def _middle(values: Floats, count: Floats) -> tuple[Floats, Floats]:
    """Each row's lower and upper median."""
    ordered, rows = np.sort(values, axis=1), np.arange(len(values))
    return ordered[rows, (count - 1) // 2], ordered[rows, count // 2]


def _nearest(x: Floats, target: Floats) -> Floats:
    """Each row's candidate nearest to its target, the lower of two that tie."""
    distances = np.abs(x - target[:, None])
    least = np.fmin.reduce(distances, axis=1, keepdims=True)
    return np.where(distances <= least * (1 + 1e-6), x, np.inf).min(axis=1)


def _miss(low: Floats, high: Floats, y: Floats) -> Floats:
    """The median's error, in a form that stays sane while half of the candidates do."""
    return np.minimum(np.abs(y - low), np.abs(y - high))


def _say(distances: Floats, room: Floats) -> Floats:
    return np.where(distances <= room, 1.0, ratio(np.fmax(2 * room - distances, 0), room))


def _range(x: Floats, middle: tuple[Floats, Floats], y: Floats, cells: Cells) -> Floats:
    """Where each series is, how far it moves, its large errors of late and of old, and how many periods it has.

    Large means second largest, which no one wild value can raise. The candidate nearest the outcome marks the place,
    since it is sane even if the outcome is not.
    """
    anchor, miss = cells.means(_nearest(x, y))[:, 0], cells.means(_miss(*middle, y))[:, 0]
    moves = np.abs(np.diff(anchor, prepend=0)) * cells.continues
    sizes = [miss + moves, miss.copy(), miss]
    for size, keep in zip(sizes, (LASTING, RECENT, LASTING), strict=True):
        _kernels.runner_up(size, cells.keeps(keep))
    return np.column_stack([anchor, *sizes, 1.0 + cells.continues])


def _overrule(x: Floats, low: Floats, high: Floats, anchor: Floats, swing: Floats) -> tuple[Floats, Floats, Floats]:
    """Where half of a row or more is wild, the median is too: centre on the candidate nearest the series instead."""
    away = np.abs((low + high) / 2 - anchor)
    doubtful = np.flatnonzero((swing > 0) & (away > ABSURD * swing))
    nearest = low.copy()
    nearest[doubtful] = _nearest(x[doubtful], anchor[doubtful])
    # A majority may have foreseen a real jump, so it is overruled only if it is off by a large factor as well.
    outvoted = (nearest < low) | (nearest > high)
    overruled = (swing > 0) & (away > ABSURD * (np.abs(nearest - anchor) + swing + outvoted * np.abs(anchor)))
    return np.where(overruled, nearest, low), np.where(overruled, nearest, high), overruled


def _typical_error(seen: Outcomes, cells: Cells) -> Floats:
    """Mostly the recent errors of the centre; the older ones keep a quiet spell from taking it to zero."""
    recent, lasting = (cells.average(np.abs(seen.y), seen.weights, keep) for keep in (RECENT, LASTING))
    return 0.8 * recent + 0.2 * lasting
