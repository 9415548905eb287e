"""Dates and periods written as text. Text that has two readings is refused, never guessed."""

import datetime
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from aggreg._errors import AggregError

_THREE_PARTS = re.compile(r"(\d{1,2})[./-] ?(\d{1,2})[./-] ?(\d{4}|\d{2})((?:[ T].*)?)$")
_NAMED_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_WEEK = re.compile(r"(\d{4})[ -]?W(\d{1,2})$", re.IGNORECASE)
_WEEK_OF_PANDAS = re.compile(r"(\d{4}-\d\d-\d\d)/(\d{4}-\d\d-\d\d)$")
_QUARTER = re.compile(r"(?P<year>\d{4})[ :/-]?Q(?P<part>\d)$|Q(?P<first>\d)[ /-]?(?P<last>\d{4})$", re.IGNORECASE)
_NUMBERED_MONTH = re.compile(r"(\d{4})[ :-]?M(\d{1,2})$", re.IGNORECASE)
_MONTH = re.compile(
    rf"\d{{4}}([ :-]?M|[./-])\d\d?$|\d\d?[./-]\d{{4}}$|{_NAMED_MONTH}[a-z]*\W*\d{{4}}$|\d{{4}}\W*{_NAMED_MONTH}[a-z]*$",
    re.IGNORECASE,
)
_ONE_READING = re.compile(
    rf"{_NAMED_MONTH}|^\d\d?[./-]\d{{4}}$|^\d{{4}}[./-](0?\d|1[0-2])[./-]\d\d?,? \d", re.IGNORECASE
)
_OFFSET = re.compile(r":\d\d(?:\.\d+)? ?(?:Z|UTC|([-+])(\d\d)(?::?(\d\d))?)$")
_ORDERS = {"day first": (2, 1, 0), "month first": (2, 0, 1), "year first": (0, 1, 2)}  # where year, month and day are
# A file keeps a zone's offsets and loses its name. These are the rules for daylight saving that most data follows.
_COMMON_ZONES = (
    "Europe/London", "Europe/Berlin", "Europe/Helsinki", "America/Halifax", "America/New_York", "America/Chicago",
    "America/Denver", "America/Los_Angeles", "America/Anchorage", "America/Santiago", "Australia/Adelaide",
    "Australia/Sydney", "Pacific/Auckland",
)  # fmt: skip


@dataclass(frozen=True)
class DateText:
    """What a column of text turned out to say."""

    dates: pd.DatetimeIndex  # a period is given by its start
    zone: str
    frequency: str  # if it names periods, such as quarters
    order: str  # of day, month and year, if known


class UnreadableText(Exception):
    def __init__(self, place: int) -> None:
        self.place = place


def mixed_zones(subject: str) -> AggregError:
    return AggregError(
        f"{subject} times that have a time zone with naive ones that have none. Give all of them a zone with "
        ".dt.tz_localize(...), or none with .dt.tz_localize(None)."
    )


def read_text(texts: list[str], name: str, order: str) -> DateText:
    """Empty text is a gap. `order` settles dates that could be read in two ways."""
    blank, filled = np.array([not text for text in texts]), [text for text in texts if text]
    offsets = [match for text in filled if (match := _OFFSET.search(text))]
    if 0 < len(offsets) < len(filled):
        raise mixed_zones(f"{name} mixes")
    orders = [""]
    if parts := [match for text in filled if (match := _THREE_PARTS.match(text))]:
        short_years = all(len(part[1]) == len(part[3]) for part in parts)
        orders = [way for way in _ORDERS if short_years or way != "year first"]
    readings = {way: _parse([_year_first(text, way) for text in texts], bool(offsets)) for way in orders}
    whole = {way: dates for way, dates in readings.items() if (dates.notna() | blank).all()}
    if not whole:
        nearest = min(readings.values(), key=lambda dates: dates.isna().sum())
        raise UnreadableText(int((nearest.isna() & ~blank).argmax()))
    if order in whole:
        whole = {order: whole[order]}
    (way, dates), *others = whole.items()
    for other, other_dates in others:
        if (differs := (dates != other_dates) & ~blank).any():
            raise AggregError(
                f"{name} holds dates such as {texts[int(differs.argmax())]!r}, which could be {way} or {other}. "
                "Convert it with pandas.to_datetime(..., format=...), as in format='%d/%m/%Y'."
            )
    zone = zone_of_offsets(dates[~blank], pd.to_timedelta(list(map(_minutes, offsets)), "min")) if offsets else ""
    return DateText(dates, zone, _frequency(filled, dates[~blank]), order if others else way)


def _minutes(offset: re.Match[str]) -> int:
    minutes = 60 * int(offset[2] or 0) + int(offset[3] or 0)
    return -minutes if offset[1] == "-" else minutes


def zone_of_offsets(dates: pd.DatetimeIndex, offsets: pd.TimedeltaIndex) -> str:
    """A zone in which these moments, given in UTC, have these offsets. If none is found, it is UTC."""
    if offsets.nunique() == 1:
        return datetime.timezone(offsets[0].to_pytimedelta()).tzname(None)
    local = dates.tz_localize(None) + offsets
    return next((zone for zone in _COMMON_ZONES if (dates.tz_convert(zone).tz_localize(None) == local).all()), "UTC")


def _frequency(texts: list[str], starts: pd.DatetimeIndex) -> str:
    """That of the periods which all these texts name, or nothing if they name days or moments."""
    for pattern, frequency in ((_QUARTER, "Q-DEC"), (_MONTH, "M"), (_WEEK, "W-SUN")):
        if all(map(pattern.match, texts)):
            return frequency
    if all(map(_WEEK_OF_PANDAS.match, texts)) and starts.day_of_week.nunique() == 1:
        return "W-" + ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")[starts[0].day_of_week]
    return ""


def _year_first(text: str, order: str) -> str:
    """Text in a form that has one reading, or nothing if it lacks a year."""
    if match := _THREE_PARTS.match(text):
        year, month, day = (int(match[k + 1]) for k in _ORDERS[order])
        if year < 100:
            year += 2000 if year < 69 else 1900
        return f"{year}-{month:02}-{day:02}{match[4]}" if month <= 12 else ""
    try:
        if match := _WEEK.match(text):
            return datetime.date.fromisocalendar(int(match[1]), int(match[2]), 1).isoformat()
        if match := _WEEK_OF_PANDAS.match(text):
            first, last = map(datetime.date.fromisoformat, match.groups())
            return match[1] if (last - first).days == 6 else ""
    except ValueError:  # such as a week 53 that ISO lacks, though another calendar may have it
        return ""
    if match := _QUARTER.match(text):
        return f"{match['year'] or match['last']}-{3 * int(match['part'] or match['first']) - 2:02}-01"
    if match := _NUMBERED_MONTH.match(text):
        return f"{match[1]}-{int(match[2]):02}-01"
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
