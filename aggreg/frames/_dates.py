"""Dates that a frame holds though the model was not told of them."""

import datetime
import re
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError
from aggreg._types import Floats
from aggreg.frames._columns import Columns
from aggreg.frames._times import read_times

INDEX = "the index"
_LIKE_A_DATE = re.compile(r"(?<!\d)[12]\d{3}(?!\d)|\d\d?[./-] ?\d\d?[./-] ?\d\d")


def likely_dates(columns: Columns) -> dict[str, pd.Index]:
    """Copies of the index levels and columns that may hold dates, by how a message would refer to each.

    Only a first value is looked at, since most models never need them read.
    """
    index, found = columns.frame.index, {}
    if isinstance(index, pd.MultiIndex):
        levels = [k for k, level in enumerate(index.levels) if starts_with_date(level)]
        found = {f"the index level {index.names[k] or k!r}": index.get_level_values(k) for k in levels}
    elif starts_with_date(index):
        found[INDEX] = index
    if any(dtype.kind in "MOU" for dtype in set(columns.dtypes)):
        for j, dtype in enumerate(columns.dtypes):
            if dtype.kind in "MOU" and starts_with_date(column := columns.frame.iloc[:, j]):
                found[f"the column {columns.labels[j]!r}"] = pd.Index(column, copy=True)
    return found


def starts_with_date(values: Any) -> bool:
    if values.dtype.kind not in "MOU":
        return False
    cells = values.array
    present = (cell for cell in cells[:100] if pd.isna(cell) is not True)
    first = next(present, None)
    if isinstance(first, str):
        return len(first) < 40 and bool(_LIKE_A_DATE.search(first))
    return isinstance(first, datetime.date | pd.Period | np.datetime64)


def date_readings(values: pd.Index) -> list[Floats]:
    """Every way to read these as dates: none if they are something else, and several for text such as 01/02/2020."""
    readings = []
    for order in ("", "day first", "month first", "year first"):
        with suppress(AggregError, ValueError, TypeError, OverflowError), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the user did not ask for this text to be parsed
            ticks, clock = read_times(pd.Series(values), "dates", order)
            readings += [ticks] if clock.kind in ("date", "period") else []
            if not order:
                break
    return readings
