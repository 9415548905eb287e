"""A calendar's steps from its outline alone, which is all that a saved file of format 2 holds."""

from dataclasses import dataclass, replace

import numpy as np

from aggreg._types import Floats
from aggreg.samples._find_steps import base_steps, parts_of_years
from aggreg.samples._steps import DAY, MONTH, WEEK, Steps

_WORKING_DAYS = (0, 1, 4, 5, 6)  # counted from a Thursday


@dataclass(frozen=True)
class _Extent:
    ends: Floats  # the first time and the last
    periods: int

    def share(self, steps: Steps) -> float:
        """Of this calendar's times from the first to the last, how many were periods of the fit."""
        return self.periods / (1 + float(np.rint(np.ptp(steps.position(self.ends)))))


def steps_from_outline(
    first: float, last: float, periods: int, spacing: float, kind: str, zone: str, frequency: str
) -> tuple[Steps, bool]:
    """The steps, and whether they are sure. `spacing` is the median distance between the periods.

    Unless the count of periods shows another calendar, they are even steps of that distance, rounded to the nearest.
    """
    extent = _Extent(np.array([first, last]), periods)
    base = replace(base_steps(extent.ends, kind, zone, frequency), slack=0.5)
    even = Steps(spacing * base.unit, 0.5, unit=base.unit, epoch=base.epoch)
    if periods < 2:
        return even, True
    if base.slots and (first // base.cycle == last // base.cycle or extent.share(even) < 1):
        return _of_parts_of_years(base, spacing, extent)
    if base.digits:
        return _of_dates(base, replace(base, size=_length_of_code(spacing, base.digits)), extent)
    if kind == "date" or base.unit > 1:
        return _of_dates(base, even, extent)
    return even, True


def _of_parts_of_years(base: Steps, spacing: float, extent: _Extent) -> tuple[Steps, bool]:
    """The two ends of 202401 to 202604 could be quarters, months or weeks, and the count of periods tells which."""
    usual = replace(base, size=spacing if base.cycle > 1 and spacing < len(base.slots) else 1.0)
    if base.cycle != 100 or extent.share(usual) == 1:
        return usual, True
    years, parts = np.divmod(extent.ends.astype(np.int64), 100)
    weeks = replace(parts_of_years(years, parts, weeks=True), size=usual.size, slack=0.5)
    counts = [count for count in (4, 13, 24, 26) if count >= parts.max()]
    others = [replace(usual, slots=tuple(map(float, range(1, count + 1))), skipped=()) for count in counts]
    if exact := [steps for steps in (weeks, *others) if extent.share(steps) == 1]:
        return exact[0], True
    likely = weeks if extent.share(usual) > 1 else usual
    return likely, extent.share(likely) > 0.5


def _of_dates(base: Steps, even: Steps, extent: _Extent) -> tuple[Steps, bool]:
    share, length = extent.share(even), float(np.ptp(even.local(extent.ends)))
    months = round(2 * even.size / MONTH) / 2
    if months and abs(even.size / (months * MONTH) - 1) < 0.09:
        monthly = replace(base, size=months, months="start")
        fixed_days = length % even.size == 0 and (share == 1 or extent.share(monthly) != 1) and extent.periods > 3
        in_weeks = even.size in (2 * WEEK, 4 * WEEK) and extent.share(monthly) != 1
        if (base.digits and even.size >= MONTH) or not (fixed_days or in_weeks):
            return monthly, extent.share(monthly) <= 1
    if share == 1 or even.size > WEEK - DAY:
        return even, True
    if even.size < DAY:
        return even, share > 0.75  # weekends alone would leave out more
    if even.size > DAY:
        return even, 0.95 < share < 1
    hour = float(base.local(extent.ends)[1] % DAY)
    business = replace(base, size=1.0, cycle=WEEK, slots=tuple(day * DAY + hour for day in _WORKING_DAYS))
    if business.is_closed(extent.ends).any() or extent.share(business) > 1:
        return even, abs(extent.periods - 5 / 7 * (length / DAY + 1)) > 1.5  # or else another five days a week
    return (business, True) if extent.share(business) == 1 else (even, False)


def _length_of_code(spacing: float, digits: int) -> float:
    """In microseconds, of a difference between two numbers such as 20241231."""
    spacing *= 10.0 ** (14 - digits)
    lengths = {1e10: 12 * MONTH, 1e8: MONTH, 1e6: DAY, 1e4: DAY / 24, 1e2: 6e7, 1.0: 1e6}
    return next((round(spacing / place) * size for place, size in lengths.items() if spacing >= 0.9 * place), 1e6)
