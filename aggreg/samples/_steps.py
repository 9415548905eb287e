"""The steps of a calendar: how many lie between two times, and which time lies so many before another.

Times are the numbers that a model's clock gives them: microseconds for dates and durations, a count for periods, and
themselves for numbers.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from aggreg._types import Flags, Floats, Integers

HOUR = 3.6e9
DAY = 24 * HOUR
WEEK = 7 * DAY
MONTH = 365.2425 / 12 * DAY
LONGEST_HORIZON = 10**6
ROUNDING = 1e-6  # of a step: more than floating point loses, and less than any calendar is out by


@dataclass(frozen=True)
class Steps:
    """A time is made a local date, then a count of months or of a timetable's slots, and then divided by `size`.

    Each stage is left out by default, which leaves evenly spaced times.
    """

    size: float = np.nan  # NaN if there was only one time
    slack: float = ROUNDING  # the part of a step by which the times stray from the calendar
    regular: bool = True  # False if the times follow no calendar, so that `size` is only their usual distance
    unit: float = 1.0  # the microseconds in a period, for periods and numbers that are read as dates
    epoch: float = 0.0  # the one of those that is 1 January 1970
    digits: int = 0  # in a number that spells a date, such as 20241231
    zone: str = ""  # whose wall clock the steps follow
    months: str = ""  # "start" or "end", for steps of months: where the days of a month are counted from
    cycle: float = 0.0  # the length of a timetable: a week, or the 100 that a year adds to 202412
    slots: tuple[float, ...] = ()  # the times within each cycle
    skipped: tuple[int, ...] = ()  # the slots that are no steps, such as holidays, counted through all cycles

    def between(self, origin: Floats, time: Floats, *, nearest: bool = False) -> Integers:
        """The steps after each origin, up to and including its time, and at least one.

        `nearest` says that the origins are times of the calendar too, so that any part of a step is only noise.
        """
        if self._is_even:
            distance = (time - origin) * (self.unit / self.size)
        else:
            codes, times = pd.factorize(time)
            distance = self.position(np.append(times, np.nan))[codes] - self.position(origin)
            if self.cycle == WEEK and (closed := self.is_closed(times)).any():  # the fitted times were too few to tell
                even = (self.local(time) - self.local(origin)) / self._shortest
                distance = np.where(closed[codes], even, distance)
        # Rounding down after this sum rounds up, but for the slack. In place, since the rows may be millions.
        distance += 0.5 if nearest else 1 - self.slack
        return np.fmin(np.fmax(distance, 1, out=distance), LONGEST_HORIZON, out=distance).astype(np.int64)

    def is_closed(self, time: Floats) -> Flags:
        """Whether each time falls on a day or at an hour that the weekly timetable leaves out."""
        early = HOUR if self._shortest == DAY else 0.0  # a change of the clocks moves no day

        def since_slot(distinct: Floats) -> Floats:
            local = self.local(distinct) + early
            return local - self.time_of_slot(self.slot(local))

        return _for_distinct(since_slot, time) >= self._shortest

    @property
    def _shortest(self) -> float:
        return float(np.diff(self.slots, append=self.slots[0] + self.cycle).min(initial=DAY))

    def before(self, time: Floats, count: Integers | int) -> Floats:
        """The time that lies `count` steps before each."""
        if np.isnan(self.size):
            return time - count
        if self._is_even:
            return time - count * self.size / self.unit
        return _for_distinct(self._time_at, self.position(time) - count)

    def position(self, time: Floats) -> Floats:
        """Where each time stands, in steps from an arbitrary start."""
        if self._is_even:
            return time * (self.unit / self.size)
        return _for_distinct(self._position, time)

    def local(self, time: Floats) -> Floats:
        """Dates in microseconds on the wall clock. Other times stay as they are."""
        if self.digits:
            return _dates_of_codes(time, self.digits)
        if self.zone:
            return _ticks(_dates(time).tz_localize("UTC").tz_convert(self.zone).tz_localize(None))
        return (time - self.epoch) * self.unit

    def slot(self, local: Floats) -> Integers:
        """The latest slot of the timetable at or before each local time, counted through all cycles."""
        cycles, within = np.divmod(np.clip(local + ROUNDING, -1e18, 1e18), self.cycle)
        return cycles.astype(np.int64) * len(self.slots) + np.searchsorted(self.slots, within, "right") - 1

    def time_of_slot(self, slot: Integers) -> Floats:
        cycles, within = np.divmod(slot, len(self.slots))
        return cycles * self.cycle + np.array(self.slots)[within]

    @property
    def _is_even(self) -> bool:
        return not (self.digits or self.zone or self.months or self.slots)

    def _position(self, time: Floats) -> Floats:
        place = self.local(time)
        if self.months:
            month = _month_of(place)
            if self.months == "end":
                month += 1
            place = month + (place - _start_of(month)) / (31 * DAY)
        elif self.slots:
            slot = self.slot(place)
            place = slot - np.searchsorted(self.skipped, slot, "right")
        return place / self.size

    def _time_at(self, position: Floats) -> Floats:
        place = position * self.size
        if self.months:
            month = np.floor(place + ROUNDING).astype(np.int64)
            first, following = _start_of(month), _start_of(month + 1)
            days = (place - month) * 31 * DAY
            place = following - 31 * DAY + days if self.months == "end" else first + days
            place = np.maximum(np.where(place > following - 1e6, following - DAY, place), first)  # no 30 February
        elif self.slots:
            rank = np.rint(place).astype(np.int64)
            open_before = np.array(self.skipped, np.int64) - np.arange(len(self.skipped))
            place = self.time_of_slot(rank + np.searchsorted(open_before, rank, "right"))
        if self.digits or self.zone or self.months:
            place = np.rint(place / 1e3) * 1e3  # dividing by `size` and multiplying again costs a few microseconds
        if self.digits:
            return _codes_of_dates(place, self.digits)
        if self.zone:
            earlier = np.ones(len(place), bool)
            return _ticks(_dates(place).tz_localize(self.zone, ambiguous=earlier, nonexistent="shift_forward"))
        return place / self.unit + self.epoch


def _for_distinct(function: Callable[[Floats], Floats], values: Floats) -> Floats:
    """Rows are many and times are few. A gap stays a gap."""
    codes, distinct = pd.factorize(values)
    return np.append(function(distinct), np.nan)[codes]


def _dates(ticks: Floats) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(ticks.astype(np.int64).astype("datetime64[us]"))


def _ticks(dates: pd.DatetimeIndex) -> Floats:
    return dates.as_unit("us").asi8.astype(float)


def _month_of(ticks: Floats) -> Integers:
    return ticks.astype(np.int64).astype("datetime64[us]").astype("datetime64[M]").astype(np.int64)


def _start_of(month: Integers) -> Floats:
    return month.astype("datetime64[M]").astype("datetime64[us]").astype(np.int64).astype(float)


def _dates_of_codes(codes: Floats, digits: int) -> Floats:
    """A code that is no date, such as the 20240300 that subtracting 1 gives, is the latest date before it."""
    date, clock = np.divmod(np.clip(codes * 10.0 ** (14 - digits), 1e13, 1e14).astype(np.int64), 10**6)
    year, month, day = date // 10**4, date // 100 % 100, date % 100
    first = _start_of((year - 1970) * 12 + np.clip(month - 1, 0, 12))
    following = _start_of((year - 1970) * 12 + np.minimum(month, 12))
    last_moment = DAY if digits == 8 else 1e6
    within = np.minimum(clock // 10**4 * HOUR + clock // 100 % 100 * 6e7 + clock % 100 * 1e6, DAY - last_moment)
    return np.clip(first + (day - 1) * DAY + within, first - last_moment, following - last_moment)


def _codes_of_dates(ticks: Floats, digits: int) -> Floats:
    dates, codes = _dates(ticks), np.zeros(len(ticks))
    for part in (dates.year, dates.month, dates.day, dates.hour, dates.minute, dates.second)[: digits // 2 - 1]:
        codes = 100 * codes + part.to_numpy()
    return codes


def spells_dates(codes: Floats, digits: int) -> bool:
    """Whether all these numbers are dates with that many digits."""
    return bool(np.array_equal(_codes_of_dates(_dates_of_codes(codes, digits), digits), codes))
