"""Times of any kind as numbers on one axis, and the clock that turns them back.

Numbers stay as they are, periods become their count, and dates and durations become microseconds.
"""

import datetime
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError
from aggreg._types import Floats
from aggreg.frames._date_text import UnreadableText, mixed_zones, read_text, zone_of_offsets
from aggreg.frames._keys import factorize
from aggreg.frames._numbers import is_number

KINDS = ("number", "date", "period", "duration")
_NUMBER = re.compile(r"[-+]?\d+(\.\d*)?$")
_DURATION = re.compile(r"-?\d+ days?,? ?([-+]?\d\d?:\d\d:[\d.]+)?$")
_CONVERT = "Convert it with pandas.to_datetime(..., format=...), or give periods or numbers."
_DAY, _MICROSECOND = pd.Timedelta(days=1), pd.Timedelta(microseconds=1)


@dataclass(frozen=True)
class Clock:
    """The form of a model's times, which is one of `KINDS`. It reads other times in the same terms."""

    kind: str
    zone: str = ""
    frequency: str = ""  # of periods, or of text such as 2024Q1, which is held as the date on which it starts
    order: str = ""  # of the parts in text such as 31/01/2020

    def show(self, ticks: Floats) -> pd.Index:
        """Times as the user would write them."""
        if self.kind == "number":
            return pd.Index(ticks.astype(np.int64) if (ticks % 1 == 0).all() and (abs(ticks) < 2**62).all() else ticks)
        if self.kind == "period":
            return pd.PeriodIndex.from_ordinals(ticks.astype(np.int64), freq=self.frequency)
        if self.kind == "duration":
            return pd.TimedeltaIndex(ticks.astype(np.int64).astype("timedelta64[us]"))
        dates = pd.DatetimeIndex(ticks.astype(np.int64).astype("datetime64[us]"))
        return dates.tz_localize("UTC").tz_convert(self.zone) if self.zone else dates

    def spell(self, tick: float) -> str:
        return str(self.show(np.array([tick]))[0]).removesuffix(" 00:00:00")

    def read(self, values: pd.Series, name: str, *, ended: bool = False) -> Floats:
        """More times on this clock, with NaN for gaps. Text is taken to be in its zone, unless it says otherwise.

        A date becomes the period that it falls in or, with `ended`, the last period that had ended by then.
        """
        ticks, other = read_times(values, name, self.order)
        if replace(other, order=self.order) == self or np.isnan(ticks).all():
            return ticks
        codes, distinct = pd.factorize(ticks)
        is_text = isinstance(values.iloc[int(codes.argmax())], str)
        return np.append(self._converted(distinct, other, name, is_text=is_text, ended=ended), np.nan)[codes]

    def read_one(self, value: Any, name: str, *, ended: bool = False) -> float:
        """A single time, which is taken to be in this clock's zone unless it says otherwise."""
        if not pd.api.types.is_scalar(value):
            raise AggregError(f"{name} must be one time, but it is {str(value)[:60]}.")
        ticks, other = read_times(pd.Series([value], dtype=object), name, self.order)
        if np.isnan(ticks[0]):
            raise AggregError(f"{name} must be a time, but it is {value!r}.")
        is_text = isinstance(value, str) or other.kind == "date"
        return float(self._converted(ticks, other, name, is_text=is_text, ended=ended)[0])

    def _converted(self, ticks: Floats, other: "Clock", name: str, *, is_text: bool, ended: bool) -> Floats:
        """Times of another clock, with no gaps, on this one."""
        takes_years = self.kind in ("date", "period") and (is_text or self.frequency.startswith("Y"))
        if takes_years and other.kind == "number" and np.isin(ticks, np.arange(1700, 2250)).all():
            years = pd.Series(pd.to_datetime(ticks.astype(np.int64).astype(str), format="%Y"))
            ticks, other = read_times(years, name)[0], Clock("date", frequency="Y-DEC")
        elif is_text and self.kind in ("date", "period") and other.kind == "number" and (ticks > 1e7).all():
            dates = pd.to_datetime([f"{tick:.0f}" for tick in ticks], format="%Y%m%d", errors="coerce")
            if dates.notna().all():
                ticks, other = read_times(pd.Series(dates), name)
        if self.frequency and other.kind in ("date", "period"):
            periods = self._periods(ticks, other, name, ended=ended)
            return read_times(pd.Series(periods if self.kind == "period" else periods.start_time), name)[0]
        if self.kind != other.kind:
            raise self._mismatch(other, name)
        if bool(self.zone) == bool(other.zone):
            return ticks
        if other.zone or not is_text:
            raise mixed_zones(f"{name} and the model's times mix")
        earlier = np.ones(len(ticks), bool)
        local = other.show(ticks).tz_localize(self.zone, ambiguous=earlier, nonexistent="shift_forward")
        return read_times(pd.Series(local), name)[0]

    def _periods(self, ticks: Floats, other: "Clock", name: str, *, ended: bool) -> pd.PeriodIndex:
        shown = other.show(ticks)
        if other.kind == "date":
            shown = shown.tz_localize(None)
            shown = shown.to_period(other.frequency) if other.frequency else shown
        same_name = other.kind == "date" and other.frequency[:2] == self.frequency[:2] in ("Q-", "Y-")
        if other.frequency == self.frequency or same_name:  # 2020Q1 is the first quarter of the data's own year
            return pd.PeriodIndex.from_ordinals(shown.asi8, freq=self.frequency)
        if not ended:
            if other.kind == "period":
                raise self._mismatch(other, name)
            return other.show(ticks).tz_localize(None).to_period(self.frequency)
        if other.frequency:
            moment = (shown + 1).start_time
        elif shown.is_normalized and shown.to_period(self.frequency).end_time[0] >= shown[0] + _DAY - _MICROSECOND:
            moment = shown + _DAY  # a date with no hour stands for its whole day
        else:
            moment = shown + _MICROSECOND
        return moment.to_period(self.frequency) - 1

    def _mismatch(self, other: "Clock", name: str) -> AggregError:
        return AggregError(f"{name} holds {other._words}, but the times are {self._words}. Give both in one form.")

    @property
    def _words(self) -> str:
        return f"periods of frequency {self.frequency}" if self.kind == "period" else f"{self.kind}s"


def read_times(values: pd.Series, name: str, order: str = "") -> tuple[Floats, Clock]:
    """The times with NaN for gaps, and their clock. `order` settles text that could be read in two ways."""
    dtype = values.dtype
    if isinstance(dtype, pd.PeriodDtype):
        periods = pd.PeriodIndex(values)
        return _with_gaps(periods.asi8), Clock("period", frequency=periods.freqstr)
    if isinstance(dtype, pd.DatetimeTZDtype) or (isinstance(dtype, np.dtype) and dtype.kind == "M"):
        dates = pd.DatetimeIndex(values)
        return _microseconds(dates), Clock("date", _zone_name(dates.tz))
    if isinstance(dtype, np.dtype) and dtype.kind == "m":
        return _microseconds(pd.TimedeltaIndex(values)), Clock("duration")
    if dtype.kind in "iuf":
        if isinstance(dtype, np.dtype) and dtype.kind in "iu" and -(2**53) < values.min() <= values.max() < 2**53:
            return values.to_numpy().astype(float), Clock("number")
        ticks = np.array(values.to_numpy(dtype=float, na_value=np.nan))
        if np.isinf(ticks).any():
            raise _unreadable(values, name, values.iloc[int(np.isinf(ticks).argmax())])
        if (np.abs(ticks) > 2**53).any() and values.nunique() > len(np.unique(ticks[~np.isnan(ticks)])):
            raise AggregError(f"{name} holds numbers too large to tell apart. Subtract the first, or give dates.")
        return ticks, Clock("number")
    codes, distinct = factorize(values, name)
    ticks, clock = _read_cells(distinct.tolist(), values, name, order)
    return np.append(ticks, np.nan)[codes], clock


def _with_gaps(counts: np.ndarray) -> Floats:
    ticks = counts.astype(float)
    if counts.min(initial=0) == pd.NaT.value:
        ticks[counts == pd.NaT.value] = np.nan
    return ticks


def _microseconds(times: pd.DatetimeIndex | pd.TimedeltaIndex) -> Floats:
    if times.unit == "ns":
        ticks = (times.asi8 // 1000).astype(float)
        ticks[times.isna()] = np.nan
        return ticks
    ticks = _with_gaps(times.asi8)
    if times.unit != "us":
        ticks *= {"s": 1e6, "ms": 1e3}[times.unit]
    return ticks


def _zone_name(zone: datetime.tzinfo | None) -> str:
    """A name that pandas can read back: the zone's own, or else its fixed offset. Any other zone is taken as UTC."""
    if zone is None:
        return ""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    if offset := zone.utcoffset(None):
        return datetime.timezone(offset).tzname(None)
    path = str(getattr(zone, "_filename", "")).rpartition("zoneinfo/")[2]  # all that dateutil keeps of a name
    return f"dateutil/{path}" if path else "UTC"


def _unreadable(values: pd.Series, name: str, cell: Any) -> AggregError:
    rows = values.index[np.array([each is cell or (each == cell) is True for each in values.tolist()], bool)]
    where = f" in row {rows[0]}" if len(rows) and len(values) > 1 else ""
    return AggregError(f"{name} holds {str(cell)[:60]!r}{where}, which cannot be read as a time. {_CONVERT}")


def _read_cells(cells: list[Any], values: pd.Series, name: str, order: str) -> tuple[Floats, Clock]:
    if all(isinstance(cell, str) for cell in cells):
        return _read_strings(cells, values, name, order)
    try:
        if all(is_number(cell) and not isinstance(cell, bool | np.bool_ | np.timedelta64) for cell in cells):
            return read_times(pd.Series(cells, dtype=float), name)
        if all(isinstance(cell, pd.Period) and cell.freq == cells[0].freq for cell in cells):
            return read_times(pd.Series(pd.PeriodIndex(cells)), name)
        if all(isinstance(cell, datetime.timedelta | np.timedelta64) for cell in cells):
            return read_times(pd.Series(pd.to_timedelta(cells)), name)
        for cell in cells:
            if not isinstance(cell, datetime.date | np.datetime64):
                raise _unreadable(values, name, cell)
        zones = [getattr(cell, "tzinfo", None) for cell in cells]
        if len({zone is None for zone in zones}) > 1:
            raise mixed_zones(f"{name} mixes")
        dates = pd.to_datetime(cells, utc=zones[0] is not None)
        if dates.year.max() > datetime.MAXYEAR:
            raise OverflowError
    except (OverflowError, pd.errors.OutOfBoundsDatetime, pd.errors.OutOfBoundsTimedelta) as error:
        raise AggregError(f"{name} holds a value too large to be a time. Correct it.") from error
    zone = _zone_name(zones[0])
    if zone.startswith("UTC"):
        zone = zone_of_offsets(dates, pd.to_timedelta([cell.utcoffset() for cell in cells]))
    return _microseconds(dates), Clock("date", zone)


def _read_strings(cells: list[str], values: pd.Series, name: str, order: str) -> tuple[Floats, Clock]:
    texts = [cell.strip() for cell in cells]
    if all(_NUMBER.match(text) or not text for text in texts):
        ticks = np.array([float(text or "nan") for text in texts])
        spelled: dict[float, str] = {}
        for text, tick in zip(texts, ticks.tolist(), strict=True):
            if spelled.setdefault(tick, text).lstrip("0") != text.lstrip("0"):
                raise AggregError(f"{name} holds {spelled[tick]!r} and {text!r}, which are one number. {_CONVERT}")
        return read_times(pd.Series(ticks), name)
    if all(_DURATION.match(text) for text in texts):
        return read_times(pd.Series(pd.to_timedelta(texts, errors="coerce")), name)
    try:
        found = read_text(texts, name, order)
    except UnreadableText as error:
        raise _unreadable(values, name, cells[error.place]) from None
    return _microseconds(found.dates), Clock("date", found.zone, found.frequency, found.order)
