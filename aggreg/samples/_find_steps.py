"""Telling a calendar's steps from the times that occur in it. No outcome is looked at."""

import datetime
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd

from aggreg._types import Floats, Integers
from aggreg.samples._steps import DAY, HOUR, MONTH, ROUNDING, WEEK, Steps, spells_dates

Pairs = tuple[Floats, Floats] | None  # origins and their times

_SAMPLED_ROWS = 20_000  # about so many rows show how each series is spaced, and which horizons occur
_REMEMBERED_ROWS = 2000
_YEARS = (1800, 2200)  # that a number such as 202412 may begin with
_PER_YEAR = 100  # what a year adds to such a number
_WEEK_NUMBERS = 54  # from 00 to 53
_SPREADSHEET_DAYS = (25569.0, 62094.0)  # 1970 to 2070, as a spreadsheet counts them
_MONTHS_IN_A_STEP = np.array([0.5, 1, 2, 3, 4, 6, 12, 24, 36, 48, 60, 120])
_PERIOD_LENGTHS = {"D": DAY, "h": HOUR, "min": 6e7, "s": 1e6}
_SATURDAY_AND_SUNDAY = [2, 3]  # days are counted from 1 January 1970, a Thursday
_LONGEST_HOLIDAY = 4  # in working days: a whole week with no rows is a gap in the data
# Weekdays count as closed if random gaps would remove all of them less often than this. A weekend is likelier a priori.
_CHANCE_OF_CLOSED_DAYS, _CHANCE_OF_WEEKEND = 0.005, 0.25
_STRAY = 0.25  # of a step: the 35-day month of a retailer's calendar is 0.15 too long
_USUAL = 0.3  # the least share of single steps: random dates have fewer, and daily data with half its days has more


def find_steps(
    time: Floats, origin: Floats | None, series: Integers | None, kind: str, zone: str = "", frequency: str = ""
) -> Steps:
    """`kind`, `zone` and `frequency` are those of the clock that read the times. They may have gaps."""
    if len(time) <= _REMEMBERED_ROWS and (series is None or not len(time) or series.min() == series.max()):
        return _of_one_series(time.tobytes(), None if origin is None else origin.tobytes(), kind, zone, frequency)
    if series is not None and len(time) > 2 * _SAMPLED_ROWS:
        rows = _rows_of_some_series(series)
        sampled = None if origin is None else origin[rows]
        steps = _found(time[rows], sampled, series[rows], _distinct(time[rows]), kind, zone, frequency)
        if steps.regular and steps.size > 0 and not steps.skipped:  # it takes all the times to show one skipped
            return steps
        return _found(time[rows], sampled, series[rows], _distinct(time), kind, zone, frequency)
    return _found(time, origin, series, _distinct(time), kind, zone, frequency)


@lru_cache(maxsize=64)
def _of_one_series(time: bytes, origin: bytes | None, kind: str, zone: str, frequency: str) -> Steps:
    """Remembered, since thousands of groups often have the very same times."""
    ticks = np.frombuffer(time)
    return _found(
        ticks, None if origin is None else np.frombuffer(origin), None, _distinct(ticks), kind, zone, frequency
    )


def _rows_of_some_series(series: Integers) -> Integers:
    """Enough to show the calendar of a large table, with at least a few series."""
    chosen = np.zeros(int(series.max()) + 2, bool)
    count = max((len(chosen) - 1) * _SAMPLED_ROWS // len(series), 5)
    chosen[np.random.default_rng(0).permutation(len(chosen) - 1)[:count]] = True
    return np.flatnonzero(chosen[series])


def _found(
    time: Floats, origin: Floats | None, series: Integers | None, times: Floats, kind: str, zone: str, frequency: str
) -> Steps:
    """`times` are the distinct ones, which may include more than those of these rows."""
    if len(times) == 1 and origin is not None:  # forecasts of one time, from several origins
        time, series = _distinct(np.append(origin, times)), None
        times, origin = time, None
    if len(times) < 2:
        return Steps()
    earlier, later, owner = _neighbours(time, series, times)
    base, pairs = base_steps(times, kind, zone, frequency), _pairs(time, origin)
    if base.cycle == _PER_YEAR and pairs:  # an origin may show a week 53 that no time does
        origins = pairs[0][np.isin(pairs[0] % 100, range(1, 54))]
        wider = _code_of(_distinct(np.append(times, origins)))
        base = wider if wider.cycle == _PER_YEAR else base
    dated = kind in ("date", "duration") or base.unit > 1 or base.digits > 0
    steps = _spaced(base, earlier, later)
    if dated:
        steps = _of_dates(steps, earlier, later, times, pairs, has_months=kind != "duration")
    if steps.regular and _spacings_differ(steps.between(earlier, later), owner):
        return replace(steps, regular=False)
    return steps


def base_steps(times: Floats, kind: str, zone: str, frequency: str) -> Steps:
    """How to read these times, which are in order, before the size of a step is known."""
    if kind == "number":
        return _code_of(times)
    return Steps(unit=_PERIOD_LENGTHS.get(frequency.lstrip("0123456789"), 1.0), zone=zone)


def _distinct(values: Floats) -> Floats:
    found = np.sort(pd.unique(values))
    return found[~np.isnan(found)]


def _neighbours(time: Floats, series: Integers | None, times: Floats) -> tuple[Floats, Floats, Integers]:
    """Pairs of times that follow one another in a series, and that series."""
    if series is not None and series.min() < series.max():
        order = np.lexsort((time, series))
        time, series = time[order], series[order]
        follows = np.flatnonzero((series[1:] == series[:-1]) & (time[1:] > time[:-1]))
        if len(follows):
            return time[follows], time[follows + 1], series[follows]
    return times[:-1], times[1:], np.zeros(len(times) - 1, np.int64)


def _pairs(time: Floats, origin: Floats | None) -> Pairs:
    """A sample of the origins, with their times."""
    if origin is None:
        return None
    if len(time) > _SAMPLED_ROWS:
        rows = np.random.default_rng(0).integers(len(time), size=_SAMPLED_ROWS)
        origin, time = origin[rows], time[rows]
    whole = ~np.isnan(time - origin)
    return (origin[whole], time[whole]) if whole.any() else None


def _code_of(times: Floats) -> Steps:
    """How to read numbers that spell days (20241231, 45657), months (202412), weeks (202452) or quarters (20244)."""
    if _SPREADSHEET_DAYS[0] <= times[0] and times[-1] < _SPREADSHEET_DAYS[1] and (times % 1 == 0).all():
        return Steps(unit=DAY, epoch=_SPREADSHEET_DAYS[0])
    digits = len(str(int(abs(times[0]))))
    if digits < 6 and _restart_each_hundred(times):
        return parts_of_years(*np.divmod(times.astype(np.int64), _PER_YEAR))
    scale = 10.0 ** (digits - 4)
    if not _YEARS[0] * scale <= times[0] <= times[-1] < _YEARS[1] * scale:
        return Steps()
    if digits in (8, 10, 12, 14):
        return Steps(digits=digits) if spells_dates(times, digits) else Steps()
    years, parts = np.divmod(times, scale)
    if digits == 6 and (parts % 1 == 0).all() and parts.max() <= 53:
        return parts_of_years(years.astype(np.int64), parts.astype(np.int64))
    for cycle, part, count in ((10, 1, 4), (1, 0.1, 4), (1, 0.01, 12)):
        slots = (part * np.arange(1, count + 1)).round(2)
        if scale == cycle and years[0] < years[-1] and np.isin(parts.round(6), slots).all():
            return Steps(cycle=cycle, slots=tuple(slots.tolist()))
    return Steps()


def _restart_each_hundred(times: Floats) -> bool:
    """Whether the last two digits count to the end of a year and start again, as in 1912, 2001 or 11152, 11201."""
    years, parts = np.divmod(times, _PER_YEAR)
    turns = np.flatnonzero(np.diff(years))
    if not len(turns) or times[0] < 0 or not np.isin(parts, range(1, 54)).all():
        return False
    return bool(np.isin(parts[turns], (12, 13, 52, 53)).all() and (parts[turns + 1] == 1).all())


def parts_of_years(years: Integers, parts: Integers, *, weeks: bool = False) -> Steps:
    """For numbers whose last two digits count quarters, months, four-week periods, fortnights or weeks."""
    most, turns = int(parts.max()), np.flatnonzero(np.diff(years) == 1)
    wraps = bool(((parts[turns] == most) & (parts[turns + 1] == 1)).any())
    if not weeks and parts.min() > 0 and (most <= 12 or (wraps and most in (13, 24, 26))):
        count = most if wraps and most in (2, 4, 13, 24, 26) else 12
        return Steps(cycle=_PER_YEAR, slots=tuple(map(float, range(1, count + 1))))
    # Calendars disagree on which years have a week 53, so ISO's rule decides only where the data does not show it.
    seen, skipped = set((100 * years + parts).tolist()), []
    for year in range(int(years[0]) - 5, int(years[-1]) + 30):
        code = 100 * year
        absent = [0]
        if code + 100 in seen:  # the week 00 of strftime is the rest of the last week of the year before
            absent += [52, 53]
        elif (
            seen >= {code + 52, code + 101}
            or datetime.date(year if year >= _YEARS[0] else 2000 + year % 100, 12, 28).isocalendar().week == 52
        ):
            absent += [53]
        skipped += [_WEEK_NUMBERS * year + week for week in absent if code + week not in seen]
    return Steps(cycle=_PER_YEAR, slots=tuple(map(float, range(_WEEK_NUMBERS))), skipped=tuple(skipped))


def _gaps(steps: Steps, earlier: Floats, later: Floats) -> Floats:
    return steps.position(later) - steps.position(earlier)


def _strays(gaps: Floats) -> Floats:
    """How far each gap is from a whole number of steps."""
    return np.abs(gaps - np.maximum(np.rint(gaps), 1))


def _spaced(base: Steps, earlier: Floats, later: Floats) -> Steps:
    """With the size of a step: the shortest gap that is common. Longer ones are taken to have times missing."""
    base = replace(base, size=base.unit)
    if base == Steps(size=base.unit, unit=base.unit):
        gaps = (later - earlier) * base.unit
    else:
        gaps = np.rint(_gaps(base, earlier, later) * base.unit)
    if not len(gaps := np.sort(gaps[gaps > 0])):
        return replace(base, size=np.nan)
    short = gaps[len(gaps) // 5]
    single = gaps[np.searchsorted(gaps, 0.7 * short) : np.searchsorted(gaps, 1.4 * short)]
    size = single[len(single) // 2]
    if np.mean(single == size) < 0.8:
        size = single.mean()
    return _judged(replace(base, size=float(size)), gaps / size)


def _judged(steps: Steps, gaps: Floats) -> Steps:
    """With the slack that these gaps, in steps, call for, and with whether they follow the steps at all."""
    strays = _strays(gaps)
    regular = np.mean(strays <= _STRAY) >= 0.9 and np.mean(np.rint(gaps) == 1) >= _USUAL
    if regular and strays.max() < ROUNDING:
        return replace(steps, slack=ROUNDING, regular=True)
    if regular:
        return replace(steps, slack=float(np.clip(3 * strays.max(), 0.2, 0.5)), regular=True)
    return replace(steps, size=steps.size * float(np.sort(gaps)[(len(gaps) - 1) // 2]), slack=0.5, regular=False)


def _of_dates(
    even: Steps,
    earlier: Floats,
    later: Floats,
    times: Floats,
    pairs: Pairs,
    *,
    has_months: bool,
) -> Steps:
    """The best of the calendars that dates may follow. `even` has steps of one length on the wall clock."""
    choices = [even]
    if even.zone:  # hours go on through a change of the clocks, and days follow the clocks
        elapsed = _spaced(Steps(), earlier, later)
        choices = [even, elapsed] if even.size > HOUR else [elapsed, even]
    months = _MONTHS_IN_A_STEP[np.abs(np.log(_MONTHS_IN_A_STEP * MONTH / even.size)).argmin()]
    if has_months and abs(even.size / (months * MONTH) - 1) < 0.15:
        in_weeks = even.size % WEEK == 0 and even.slack == ROUNDING and len(earlier) > 2
        if not in_weeks:
            ends = ["end"] if _at_month_ends(even, times) else ["start", "end"]
            monthly = [replace(even, size=float(months), months=end) for end in ends]
            choices = [_judged(steps, _gaps(steps, earlier, later)) for steps in monthly] + choices
    best = choices[0]
    if len(choices) > 1:
        best = min(choices, key=lambda steps: _misfit(steps, earlier, later))
    if best.months or not best.size < 6 * DAY:
        return best
    for timetable in _timetables(even, times, pairs, daily=best.size > 0.9 * DAY):
        if _closures_are_real(timetable, best, pairs) and np.mean(timetable.between(earlier, later) == 1) >= _USUAL:
            best = timetable
    return best


def _at_month_ends(steps: Steps, times: Floats) -> bool:
    following = (steps.local(times) // DAY + 1).astype(np.int64).astype("datetime64[D]")
    return bool((following == following.astype("datetime64[M]")).all())


def _misfit(steps: Steps, earlier: Floats, later: Floats) -> tuple[bool, bool, float]:
    """Of two that fit only roughly, months are preferred, since an average length drifts at long horizons."""
    strays = _strays(_gaps(steps, earlier, later))
    return not steps.regular, strays.max() > ROUNDING and not steps.months, round(float(strays.mean()), 9)


def _timetables(even: Steps, times: Floats, pairs: Pairs, *, daily: bool) -> list[Steps]:
    """Weekly timetables that the times keep to: one with closed days or hours, and then that one with holidays."""
    local = np.unique(even.local(times))
    hours, slack = np.unique(local % DAY), ROUNDING
    if daily and len(hours) > 1:  # one slot a day, at the earliest hour: the one after the longest pause
        hours, slack = hours[[np.diff(hours, prepend=hours[-1] - DAY).argmax()]], 0.25
    has_nights = not daily and _has_nights(local, hours, even.size)
    if not daily and len(local) < 2 * len(hours):
        return []
    days = np.unique((local - hours[0]) // DAY).astype(np.int64)
    closed = _closed_weekdays(days)
    if not closed and not has_nights:
        return []
    slots = np.add.outer(np.setdiff1d(np.arange(7), closed) * DAY, hours).ravel()
    in_use = np.unique(local % WEEK)
    if not daily and len(local) >= max(4 * len(in_use), 0.8 * len(in_use) * np.ptp(local) / WEEK):
        slots = in_use  # each weekday has its own hours
    table = replace(even, size=1.0, slack=slack, regular=True, cycle=WEEK, slots=tuple(slots.tolist()))
    if pairs:  # a day on which a forecast was made is no holiday
        origins = _distinct(pairs[0])
        local = np.append(local, table.local(origins[~table.is_closed(origins)]))
    used = np.unique(table.slot(local))
    missing = np.diff(used) - 1
    short = np.flatnonzero((missing > 0) & (missing <= _LONGEST_HOLIDAY * len(hours)))
    if not 0 < missing[short].sum() <= 0.25 * len(used):
        return [table]
    holidays = np.concatenate([np.arange(used[k] + 1, used[k + 1], dtype=np.int64) for k in short])
    return [table, replace(table, skipped=tuple(holidays.tolist()))]


def _has_nights(local: Floats, hours: Floats, size: float) -> bool:
    """Whether the same hours recur each day, and leave part of the day out."""
    return len(local) >= 2 * len(hours) and np.diff(hours, append=hours[0] + DAY).max() > 1.5 * size


def _closed_weekdays(days: Integers) -> list[int]:
    """Those that never occur, if chance gaps would hardly explain it. Less proof is asked of a weekend."""
    every = np.arange(days[0], min(days[-1], days[0] + 700) + 1)
    absent = every[~np.isin(every % 7, days % 7)]
    missing = 1 - len(days) / (days[-1] - days[0] + 1)
    if missing ** len(absent) < _CHANCE_OF_CLOSED_DAYS and len(absent) >= 2 * len(np.unique(absent % 7)):
        return np.unique(absent % 7).tolist()
    weekends = absent[np.isin(absent % 7, _SATURDAY_AND_SUNDAY)]
    return (
        _SATURDAY_AND_SUNDAY
        if len(np.unique(weekends % 7)) == 2 and missing ** len(weekends) < _CHANCE_OF_WEEKEND
        else []
    )


def _closures_are_real(timetable: Steps, even: Steps, pairs: Pairs) -> bool:
    """Whether times with no rows are closed, and not just missing. Origins tell, since forecasts skip closed times."""
    if pairs is None or not even.regular:
        return True
    origin, time = pairs
    short, long = timetable.between(origin, time), even.between(origin, time)
    if not np.array_equal(short, long):
        return bool(short.max() < long.max())
    # A backtest from each Sunday to the next three days has no rows on Thursdays, which are steps all the same.
    return len(timetable.slots) == 5 or not timetable.is_closed(origin).any()


def _spacings_differ(counts: Integers, owner: Integers) -> bool:
    """Whether some series keeps to a longer step, as a quarterly one does among monthly ones, or one that was monthly.

    `counts` are the steps between each series' times. A run of long ones that are alike may also be gaps by chance.
    """
    long = counts > 1
    if not long.any() or long.all():
        return False
    goes_on = long[1:] & (owner[1:] == owner[:-1]) & (np.abs(np.diff(counts)) <= 0.15 * counts[1:])
    run = int(np.diff(np.flatnonzero(np.concatenate([[True], ~goes_on, [True]]))).max())
    share_of_gaps = max(long[np.isin(owner, owner[~long])].mean(), 0.05)
    return bool(len(counts) * share_of_gaps**run < 1e-3)
