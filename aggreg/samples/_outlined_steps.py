"""A calendar's steps from its outline alone, which is all that a saved file of format 2 holds."""

from dataclasses import replace

import numpy as np

from aggreg.samples._find_steps import base_steps, parts_of_years
from aggreg.samples._steps import DAY, MONTH, WEEK, Steps

_WORKING_DAYS = (0, 1, 4, 5, 6)  # counted from a Thursday


def steps_from_outline(
    first: float, last: float, periods: int, spacing: float, kind: str, zone: str, frequency: str
) -> tuple[Steps, bool]:
    """The steps, and whether they are sure. `spacing` is the median distance between the periods.

    Unless the count of periods shows another calendar, they are even steps of that distance, rounded to the nearest.
    """
    ends = np.array([first, last])
    base = replace(base_steps(ends, kind, zone, frequency), slack=0.5)
    even = Steps(spacing * base.unit, 0.5, unit=base.unit)

    def share(steps: Steps) -> float:
        """Of the calendar's times, how many the fit had."""
        return periods / (1 + float(np.rint(np.ptp(steps.position(ends)))))

    if periods < 2 or (share(even) == 1 and not base.digits and not base.slots and not _is_monthly(even, ends)):
        return even, True
    if base.slots:
        coded = replace(base, size=spacing if base.cycle > 1 and spacing < len(base.slots) else 1.0)
        if base.cycle == 100 and len(base.slots) == 12:  # weeks and quarters may begin and end below 13 too
            years, parts = np.divmod(ends.astype(np.int64), 100)
            others = [replace(coded, slots=(1.0, 2.0, 3.0, 4.0))] if parts.max() <= 4 and years[0] < years[1] else []
            if share(coded) > 1:
                others = [replace(parts_of_years(years, parts, weeks=True), size=coded.size, slack=0.5)]
            coded = next((steps for steps in others if share(steps) >= 1 or share(coded) > 1), coded)
        return coded, share(coded) <= 1 and (len(coded.slots) != 12 or share(coded) > 0.5)
    if (kind == "number" and not base.digits) or (kind == "period" and base.unit == 1):
        return even, True
    if base.digits:
        even = replace(base, size=_length_of_code(spacing, base.digits))
    if _is_monthly(even, ends):
        return replace(base, size=round(2 * even.size / MONTH) / 2, months="start"), True
    if even.size >= WEEK - DAY or share(even) == 1:
        return even, True
    if even.size == DAY:
        hour = float(base.local(ends)[1] % DAY)
        business = replace(base, size=1.0, cycle=WEEK, slots=tuple(day * DAY + hour for day in _WORKING_DAYS))
        if business.is_closed(ends).any() or share(business) > 1:
            return even, True
        return (business, True) if share(business) == 1 else (even, False)
    return even, 0.95 <= share(even) <= 1


def _is_monthly(even: Steps, ends: np.ndarray) -> bool:
    """Whether the usual distance is that of some whole months, or of half a month, and not a fixed count of days."""
    months = round(2 * even.size / MONTH) / 2
    if even.size == 2 * WEEK or not months or abs(even.size - months * MONTH) > 1.6 * DAY:
        return False
    apart = np.ptp(even.local(ends))
    return bool(abs(apart / MONTH / months - np.rint(apart / MONTH / months)) * months * MONTH < 4 * DAY)


def _length_of_code(spacing: float, digits: int) -> float:
    """In microseconds, of a difference between two numbers such as 20241231."""
    spacing *= 10.0 ** (14 - digits)
    lengths = {1e10: 12 * MONTH, 1e8: MONTH, 1e6: DAY, 1e4: DAY / 24, 1e2: 6e7, 1.0: 1e6}
    return next((round(spacing / place) * length for place, length in lengths.items() if spacing >= place), 1e6)
