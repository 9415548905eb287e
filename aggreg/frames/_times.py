"""Times of any kind as numbers on one axis: numbers as they are, periods by their count, and dates in microseconds."""

import datetime
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError
from aggreg._types import Floats
from aggreg.frames._numbers import is_number

_NUMBER = re.compile(r"[-+]?\d+(\.\d*)?$")
_THREE_PARTS = re.compile(r"(\d{1,2})[./-] ?(\d{1,2})[./-] ?(\d{4}|\d{2})((?:[ T].*)?)$")
_WEEK = re.compile(r"(\d{4})-?W(\d{1,2})$")
_PART_OF_YEAR = re.compile(r"(\d{4})[ :-]?([QqMm])(\d{1,2})$")
_ONE_READING = re.compile(
    r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|^\d\d?[./-]\d{4}$|^\d{4}[./-](0?\d|1[0-2])[./-]\d\d?,? \d",
    re.IGNORECASE,
)
_ZONED = re.compile(r":\d\d(\.\d+)? ?(Z|UTC|[-+]\d\d(:?\d\d)?)$")
_ORDERS = {"day first": (2, 1, 0), "month first": (2, 0, 1), "year first": (0, 1, 2)}
_CONVERT = "Convert it with pandas.to_datetime(..., format=...), or give periods or numbers."


@dataclass(frozen=True)
class Clock:
    """The kind of a model's times. `kind` is "number", "date" or "period"."""

    kind: str
    zone: str = ""
    frequency: str = ""
    order: str = ""  # of the parts in text such as 31/01/2020

    def show(self, ticks: Floats) -> pd.Index:
        """Times as the user would write them."""
        if self.kind == "number":
            return pd.Index(ticks.astype(np.int64) if (ticks % 1 == 0).all() and (abs(ticks) < 2**62).all() else ticks)
        if self.kind == "period":
            return pd.PeriodIndex.from_ordinals(ticks.astype(np.int64), freq=self.frequency)
        dates = pd.DatetimeIndex(ticks.astype(np.int64).astype("datetime64[us]"))
        return dates.tz_localize("UTC").tz_convert(self.zone) if self.zone else dates

    def spell(self, tick: float) -> str:
        return str(self.show(np.array([tick]))[0]).removesuffix(" 00:00:00")

    def read(self, values: pd.Series, name: str) -> Floats:
        """More times on this clock, with NaN for gaps."""
        ticks, other = read_times(values, name, self.order)
        known = ~np.isnan(ticks)
        if self.kind == "period" and other.kind == "date" and not other.zone:
            ticks[known] = other.show(ticks[known]).to_period(self.frequency).asi8
        elif known.any() and (self.kind, self.frequency) != (other.kind, other.frequency):
            raise AggregError(f"{name} holds {other._words}, but the times are {self._words}. Give both in one form.")
        elif known.any() and bool(self.zone) != bool(other.zone):
            raise _mixed_zones(f"{name} and the model's times mix")
        return ticks

    def read_one(self, value: Any, name: str) -> float:
        """A single time, which is taken to be in this clock's zone unless it says otherwise."""
        if np.ndim(value):
            raise AggregError(f"{name} must be one time, but it is {value!r}.")
        values = pd.Series([value], dtype=object)
        ticks, other = read_times(values, name, self.order)
        if np.isnan(ticks[0]):
            raise AggregError(f"{name} must be a time, but it is {value!r}.")
        if isinstance(value, str) and re.fullmatch(r"\d{4}", value) and self.kind != "number":
            return self.read_one(f"{value}-01-01", name)
        if self.zone and other.kind == "date" and not other.zone:
            values = pd.Series(other.show(ticks).tz_localize(self.zone, ambiguous=[True], nonexistent="shift_forward"))
        return float(self.read(values, name)[0])

    @property
    def _words(self) -> str:
        return f"periods of frequency {self.frequency}" if self.frequency else f"{self.kind}s"


def _mixed_zones(subject: str) -> AggregError:
    return AggregError(
        f"{subject} times that have a time zone with naive ones that have none. Give all of them a zone with "
        ".dt.tz_localize(...), or none with .dt.tz_localize(None)."
    )


def read_times(values: pd.Series, name: str, order: str = "") -> tuple[Floats, Clock]:
    """The times with NaN for gaps, and their clock. `order` settles text that could be read in two ways."""
    dtype = values.dtype
    if isinstance(dtype, pd.PeriodDtype):
        periods = pd.PeriodIndex(values)
        return np.where(periods.isna(), np.nan, periods.asi8), Clock("period", frequency=periods.freqstr)
    if isinstance(dtype, pd.DatetimeTZDtype) or (isinstance(dtype, np.dtype) and dtype.kind == "M"):
        dates = pd.DatetimeIndex(values).as_unit("us")
        return np.where(dates.isna(), np.nan, dates.asi8), Clock("date", _zone_name(dates))
    if dtype.kind in "iuf":
        ticks = np.array(values.to_numpy(dtype=float, na_value=np.nan))
        if np.isinf(ticks).any():
            raise _unreadable(values, name, values.iloc[int(np.isinf(ticks).argmax())])
        if (np.abs(ticks) > 2**53).any() and values.nunique() > len(np.unique(ticks[~np.isnan(ticks)])):
            raise AggregError(f"{name} holds numbers too large to tell apart. Subtract the first, or give dates.")
        return ticks, Clock("number")
    codes, distinct = pd.factorize(values)
    ticks, clock = _read_cells(list(distinct), values, name, order)
    return np.append(ticks, np.nan)[codes], clock


def _zone_name(dates: pd.DatetimeIndex) -> str:
    """A name that pandas can read back. Any other zone is shown as UTC."""
    return "" if dates.tz is None else getattr(dates.tz, "key", None) or getattr(dates.tz, "zone", None) or "UTC"


def _unreadable(values: pd.Series, name: str, cell: Any) -> AggregError:
    rows = values.index[(values.astype(object) == cell).to_numpy(dtype=bool, na_value=False)]
    where = f" in row {rows[0]}" if len(rows) and len(values) > 1 else ""
    return AggregError(f"{name} holds {str(cell)[:60]!r}{where}, which cannot be read as a time. {_CONVERT}")


def _read_cells(cells: list[Any], values: pd.Series, name: str, order: str) -> tuple[Floats, Clock]:
    if all(isinstance(cell, str) for cell in cells):
        texts = [cell.strip() for cell in cells]
        if all(_NUMBER.match(text) or not text for text in texts):
            ticks, spelled = np.array([float(text or "nan") for text in texts]), {}  # type: ignore[var-annotated]
            for text, tick in zip(texts, ticks.tolist(), strict=True):
                if spelled.setdefault(tick, text).lstrip("0") != text.lstrip("0"):
                    raise AggregError(f"{name} holds {spelled[tick]!r} and {text!r}, which are one number. {_CONVERT}")
            return ticks, Clock("number")
        return _read_text(texts, cells, values, name, order)
    if all(is_number(cell) and not isinstance(cell, bool | np.bool_) for cell in cells):
        return read_times(pd.Series(cells, dtype=float), name)
    if all(isinstance(cell, pd.Period) and cell.freq == cells[0].freq for cell in cells):
        return read_times(pd.Series(pd.PeriodIndex(cells)), name)
    for cell in cells:
        if not isinstance(cell, datetime.date | np.datetime64):
            raise _unreadable(values, name, cell)
    zoned = {getattr(cell, "tzinfo", None) is not None for cell in cells}
    if len(zoned) > 1:
        raise _mixed_zones(f"{name} mixes")
    ticks, clock = read_times(pd.Series(pd.to_datetime(cells, utc=True in zoned)), name)
    return ticks, replace(clock, zone=_zone_name(pd.DatetimeIndex(cells[:1])))


def _read_text(texts: list[str], cells: list[str], values: pd.Series, name: str, order: str) -> tuple[Floats, Clock]:
    zoned = {bool(_ZONED.search(text)) for text in texts if text}
    if len(zoned) > 1:
        raise _mixed_zones(f"{name} mixes")
    parts = [match for text in texts if (match := _THREE_PARTS.match(text))]
    orders = list(_ORDERS)[: 3 if all(len(part[1]) == len(part[3]) for part in parts) else 2] if parts else [""]
    blank = np.array([not text for text in texts])
    readings = {way: _parse([_year_first(text, way) for text in texts], True in zoned) for way in orders}
    whole = {way: dates for way, dates in readings.items() if (dates.notna() | blank).all()}
    if not whole:
        nearest = min(readings.values(), key=lambda dates: dates.isna().sum())
        raise _unreadable(values, name, cells[int((nearest.isna() & ~blank).argmax())])
    way = order if order in whole else next(iter(whole))
    for other, dates in whole.items() if order not in whole else ():
        if (differs := (dates != whole[way]) & ~blank).any():
            raise AggregError(
                f"{name} holds dates such as {texts[int(differs.argmax())]!r}, which could be {way} or {other}. "
                "Convert it with pandas.to_datetime(..., format=...), as in format='%d/%m/%Y'."
            )
    ticks, clock = read_times(pd.Series(whole[way]), name)
    return ticks, replace(clock, order=way if len(whole) == 1 else order)


def _year_first(text: str, order: str) -> str:
    """Text in a form that has one reading, or nothing if it lacks a year."""
    if match := _THREE_PARTS.match(text):
        year, month, day = (int(match[k + 1]) for k in _ORDERS[order])
        year += 0 if year > 99 else 2000 if year < 69 else 1900
        return f"{year}-{month:02}-{day:02}{match[4]}" if month <= 12 else ""
    if match := _WEEK.match(text):
        try:
            return datetime.date.fromisocalendar(int(match[1]), int(match[2]), 1).isoformat()
        except ValueError:  # not an ISO week, though it may be one of another calendar
            return ""
    text = re.sub(r"^([Qq]\d)[ /-](\d{4})$", r"\2\1", text)
    if match := _PART_OF_YEAR.match(text):
        return f"{match[1]}-{3 * int(match[3]) - 2 if match[2] in 'Qq' else int(match[3]):02}-01"
    return text if re.search(r"\d{4}", text) else ""


def _parse(texts: list[str], zoned: bool) -> pd.DatetimeIndex:
    dates = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=zoned)
    if dates.isna().any():
        # A guess could swap the day and the month, and differently in each cell, unless the month is named.
        texts = [
            text if known or _ONE_READING.search(text) else "" for text, known in zip(texts, dates.notna(), strict=True)
        ]
        dates = pd.to_datetime(texts, format="mixed", errors="coerce", utc=zoned)
    return dates
