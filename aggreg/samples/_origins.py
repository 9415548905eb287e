"""The origins that horizons stand for."""

import numpy as np
import pandas as pd

from aggreg._types import Floats, Integers
from aggreg.samples._steps import ROUNDING, Steps


def origins_of(time: Floats, horizon: Floats, series: Integers | None, steps: Steps) -> Floats:
    """The time that lies each horizon back, exactly as the data has it wherever it occurs. A gap stays a gap."""
    origin, rows = np.full(len(time), np.nan), np.flatnonzero(~np.isnan(time - horizon))
    if not len(rows):
        return origin
    time, back = time[rows], horizon[rows].astype(np.int64)
    series = np.zeros(len(rows), np.int64) if series is None else series[rows]
    if not steps.regular:
        origin[rows] = _SeriesTimes(time, series).counted_back(back, steps)
        return origin
    target = steps.before(time, back)
    origin[rows] = _as_it_occurs(target, np.sort(pd.unique(time)), steps)
    if steps.slack > ROUNDING:  # the series may then date one period differently, and a row's own comes first
        for nearby in _SeriesTimes(time, series).around(target):
            matches = np.abs(steps.position(time) - steps.position(nearby) - back) < 0.5
            origin[rows[matches]] = nearby[matches]
    return origin


def _as_it_occurs(target: Floats, times: Floats, steps: Steps) -> Floats:
    """Each target, or the one of `times` beside it that is the same step of the calendar."""
    codes, found = pd.factorize(target)
    position, after = steps.position(found), np.searchsorted(times, found)
    for place in (after, after - 1):
        nearby = times[place.clip(0, len(times) - 1)]
        found = np.where(np.abs(steps.position(nearby) - position) <= steps.slack, nearby, found)
    return found[codes]


class _SeriesTimes:
    """The times of each row's own series. A cell is a number for a series and a time, which sorts in that order."""

    def __init__(self, time: Floats, series: Integers) -> None:
        period, self._times = pd.factorize(time, sort=True)
        self._base = series.astype(np.int64) * len(self._times)
        self._cells, self._own = np.unique(self._base + period, return_inverse=True)
        self._first = np.searchsorted(self._cells, self._base)

    def _at(self, place: Integers) -> Floats:
        """The time of each row's cell at this place, but none before its series' first or after its own."""
        return self._times[self._cells[place.clip(self._first, self._own)] - self._base]

    def around(self, target: Floats) -> tuple[Floats, Floats]:
        after = np.searchsorted(self._cells, self._base + np.searchsorted(self._times, target))
        return self._at(after), self._at(after - 1)

    def counted_back(self, count: Integers, steps: Steps) -> Floats:
        """So many of the series' times before each row's. Past its first time, it goes on by the usual distance."""
        found, beyond = self._at(self._own - count), self._first - (self._own - count)
        early = beyond > 0
        found[early] = steps.before(found[early], beyond[early])
        return found
