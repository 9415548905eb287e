"""What a row carries beside its numbers, and the calendar that its times make."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from aggreg._types import Floats, Integers

Positions = range | Integers
ROLES = ("time", "origin", "series", "groups", "level")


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
    """An entry for each row, or None where the model has no such label."""

    position: Positions  # in the user's frame
    total: int  # the rows of that frame
    time: Floats | None = None
    origin: Floats | None = None
    series: Integers | None = None
    groups: Integers | None = None
    level: Floats | None = None

    @classmethod
    def plain(cls, count: int) -> "Labels":
        return cls(range(count), count)

    def __len__(self) -> int:
        return len(self.position)

    def take(self, rows: Positions) -> "Labels":
        index = as_index(rows)
        taken = {role: values[index] for role in ROLES if (values := getattr(self, role)) is not None}
        return Labels(within(self.position, rows), self.total, **taken)

    def followed_by(self, other: "Labels") -> "Labels":
        roles = [role for role in ROLES if getattr(self, role) is not None]
        joined: dict[str, Any] = {role: np.append(getattr(self, role), getattr(other, role)) for role in roles}
        return replace(self, position=np.append(as_array(self.position), as_array(other.position)), **joined)

    @cached_property
    def calendar(self) -> "Calendar":
        assert self.time is not None
        return Calendar.of(self.time)

    @cached_property
    def period(self) -> Integers | None:
        """Each row's place among the distinct times."""
        return None if self.time is None else np.searchsorted(self.calendar.times, self.time)


@dataclass(frozen=True)
class Calendar:
    """The times of known outcomes, in order. Nothing that it says of an origin depends on later times."""

    times: Floats
    spacings: Floats  # the usual step between the times up to each, or NaN for the first

    @classmethod
    def of(cls, time: Floats) -> "Calendar":
        times = np.sort(pd.unique(time))
        steps = np.diff(times)
        if len(steps) and np.ptp(steps):
            steps = pd.Series(steps).expanding().quantile(0.5, interpolation="lower").to_numpy()
        return cls(times, np.append(np.nan, steps)[: len(times)])

    @property
    def latest(self) -> "Calendar":
        """All that new rows need."""
        return Calendar(self.times[-1:], self.spacings[-1:])

    def known(self, time: Floats, origin: Floats | None) -> Integers:
        """How many periods were known when each row was predicted."""
        return np.searchsorted(self.times, time) if origin is None else np.searchsorted(self.times, origin, "right")

    def horizons(self, time: Floats, origin: Floats | None, known: Integers | None = None) -> Integers:
        """Time less origin, in the usual steps of the first `known` periods. By default all are known."""
        last = -1 if known is None else np.maximum(known - 1, 0)
        steps = (time - (self.times[last] if origin is None else origin)) / self.spacings[last]
        return np.fmin(np.fmax(np.floor(steps + 0.5), 1), 1e6).astype(np.int64)
