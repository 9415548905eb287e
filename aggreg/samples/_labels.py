"""What a row carries beside its numbers, and the calendar that its times make."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from aggreg._types import Floats, Integers
from aggreg.samples._steps import ROUNDING, Steps

Positions = range | Integers
ROLES = ("time", "origin", "horizon", "series", "groups", "level")


def as_index(positions: Positions) -> slice | Integers:
    return slice(positions.start, positions.stop) if isinstance(positions, range) else positions


def as_array(positions: Positions) -> Integers:
    return np.arange(positions.start, positions.stop) if isinstance(positions, range) else positions


def within(positions: Positions, chosen: Positions) -> Positions:
    """The chosen entries of `positions`. A range stays one, so that contiguous rows are never copied."""
    if isinstance(positions, range) and not isinstance(chosen, range):
        return positions.start + chosen
    return positions[as_index(chosen)]  # type: ignore[return-value]


@dataclass(frozen=True)
class Labels:
    """An entry for each row, or None where the model has no such label.

    An outcome is known to a row exactly when its time is at or before that row's origin. Fitted rows that were given a
    horizon have an origin too. For every row's horizon, given or not, ask `Calendar.horizons_of`.
    """

    position: Positions  # in the user's frame
    total: int  # the rows of that frame
    time: Floats | None = None
    origin: Floats | None = None
    series: Integers | None = None
    groups: Integers | None = None
    level: Floats | None = None
    horizon: Floats | None = None  # only if it was given
    steps: Steps = field(default_factory=Steps)

    @classmethod
    def plain(cls, count: int) -> "Labels":
        return cls(range(count), count)

    def __len__(self) -> int:
        return len(self.position)

    def take(self, rows: Positions) -> "Labels":
        index = as_index(rows)
        taken = {role: values[index] for role in ROLES if (values := getattr(self, role)) is not None}
        return Labels(within(self.position, rows), self.total, steps=self.steps, **taken)

    def followed_by(self, other: "Labels") -> "Labels":
        roles = [role for role in ROLES if getattr(self, role) is not None]
        joined: dict[str, Any] = {role: np.append(getattr(self, role), getattr(other, role)) for role in roles}
        return replace(self, position=np.append(as_array(self.position), as_array(other.position)), **joined)

    def with_steps(self, steps: Steps) -> "Labels":
        """On this calendar, and with the origins that it gives to any horizons."""
        if self.horizon is None or self.time is None:
            return replace(self, steps=steps)
        origin = _origins(self.time, self.horizon, self.series, steps)
        return replace(self, steps=steps, origin=origin)

    @cached_property
    def calendar(self) -> "Calendar":
        assert self.time is not None
        return Calendar.of(self.time, self.steps, self.series)

    @cached_property
    def period(self) -> Integers | None:
        """Each row's place among the distinct times."""
        return None if self.time is None else np.searchsorted(self.calendar.times, self.time)


@dataclass(frozen=True)
class Calendar:
    """The times of known outcomes, in order, and the steps that horizons are counted in."""

    times: Floats
    steps: Any = field(default_factory=Steps)
    series: Integers | None = None  # of each known outcome
    series_times: Floats | None = None  # and its time

    @classmethod
    def of(cls, time: Floats, steps: Steps, series: Integers | None) -> "Calendar":
        return cls(np.sort(pd.unique(time)), steps, series, None if series is None else time)

    @property
    def latest(self) -> "Calendar":
        """All that new rows need: the last time, and each series' own."""
        if self.series is None or self.series_times is None:
            return Calendar(self.times[-1:], self.steps)
        last = np.full(self.series.max() + 1, -np.inf)
        np.maximum.at(last, self.series, self.series_times)
        present = np.flatnonzero(last > -np.inf)
        return Calendar(np.unique(last[present]), self.steps, present, last[present])

    def known(self, time: Floats, origin: Floats | None) -> Integers:
        """How many periods were known when each row was predicted."""
        return np.searchsorted(self.times, time) if origin is None else np.searchsorted(self.times, origin, "right")

    def last_known(self, series: Integers | None, known: Integers | None = None) -> Floats:
        """Each row's series' last time among the first `known` periods, or among all. A new series gets anyone's."""
        period = np.array([len(self.times) - 1]) if known is None else np.maximum(known - 1, 0)
        if series is None or self.series is None:
            return self.times[period]
        first = series.astype(np.int64) * len(self.times)
        found = self._cells[np.searchsorted(self._cells, first + period, "right") - 1] - first
        return self.times[np.where(found >= 0, found, period)]

    @cached_property
    def _cells(self) -> Integers:
        """A number for the series and period of each known outcome, in order, after one that belongs to none."""
        assert self.series is not None and self.series_times is not None
        cells = self.series.astype(np.int64) * len(self.times) + np.searchsorted(self.times, self.series_times)
        return np.append(-len(self.times) - 1, np.sort(cells))

    def horizons_of(self, labels: Labels, known: Integers | None = None) -> Integers:
        """Each row's horizon. With no origin it counts from `last_known`, and with no time either it is 1."""
        if labels.horizon is not None:
            return labels.horizon.astype(np.int64)
        if labels.time is None or (labels.origin is None and not self.steps.regular):
            return np.ones(len(labels), np.int64)
        if labels.origin is not None:
            return self.steps.between(labels.origin, labels.time)
        return self.steps.between(self.last_known(labels.series, known), labels.time, nearest=True)

    def horizons(self, time: Floats, origin: Floats | None, known: Integers | None = None) -> Integers:
        """For callers that have yet to move to `horizons_of`."""
        time = np.maximum(np.atleast_1d(time), self.times[0] if origin is None else origin)
        return self.horizons_of(Labels(range(len(time)), len(time), time, origin), known)


def _origins(time: Floats, horizon: Floats, series: Integers | None, steps: Steps) -> Floats:
    """The time that lies each horizon back, as the data spells it wherever the data has it."""
    origin, rows = np.full(len(time), np.nan), np.flatnonzero(~np.isnan(time - horizon))
    if not len(rows):
        return origin
    time, horizon = time[rows], horizon[rows].astype(np.int64)
    series = np.zeros(len(rows), np.int64) if series is None else series[rows].astype(np.int64)
    period, times = pd.factorize(time, sort=True)
    if steps.regular:
        codes, targets = pd.factorize(steps.before(time, horizon))
        found = _snapped(targets, times[np.searchsorted(times, targets).clip(max=len(times) - 1)], steps)
        found = _snapped(found, times[(np.searchsorted(times, targets) - 1).clip(0)], steps)[codes]
        if steps.slack <= ROUNDING:
            origin[rows] = found
            return origin
    # Each series has its own times, so look among those. With no calendar, they are all that can be counted.
    first = series * len(times)
    cells = np.unique(first + period)
    start, own = np.searchsorted(cells, first), np.searchsorted(cells, first + period)
    if steps.regular:
        after = np.searchsorted(cells, first + np.searchsorted(times, targets)[codes])
        for place in (after, after - 1):
            nearby = times[cells[place.clip(start, own)] - first]
            found = np.where(np.abs(steps.position(time) - steps.position(nearby) - horizon) < 0.5, nearby, found)
    else:
        place = np.maximum(own - horizon, start)
        found = times[cells[place] - first]
        early = np.flatnonzero(own - horizon < start)
        found[early] = steps.before(found[early], (place - own + horizon)[early])
    origin[rows] = found
    return origin


def _snapped(targets: Floats, nearby: Floats, steps: Steps) -> Floats:
    """Each target, or the time nearby if they are the same step of the calendar."""
    return np.where(np.abs(steps.position(nearby) - steps.position(targets)) <= steps.slack, nearby, targets)
