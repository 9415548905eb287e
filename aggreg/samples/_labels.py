"""What a row carries beside its numbers, and the calendar that its times make."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from aggreg._types import Floats, Integers
from aggreg.samples._origins import origins_of
from aggreg.samples._steps import Steps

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
        origin = origins_of(self.time, self.horizon, self.series, steps)
        return replace(self, steps=steps, origin=origin)

    @cached_property
    def calendar(self) -> "Calendar":
        assert self.time is not None
        return Calendar.of(self.time, self.steps, self.series)

    @cached_property
    def period(self) -> Integers | None:
        """Each row's place among the distinct times."""
        if self.time is None:
            return None
        codes, times = pd.factorize(self.time, use_na_sentinel=False)
        return np.searchsorted(self.calendar.times, times)[codes]


@dataclass(frozen=True)
class Calendar:
    """The times of known outcomes, in order, and the steps that horizons are counted in."""

    times: Floats
    steps: Steps = field(default_factory=Steps)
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
