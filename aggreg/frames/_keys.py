"""Labels that say which series or group a row belongs to."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, warn
from aggreg._types import Integers
from aggreg.frames._columns import Columns

_MANY_ROWS = 50_000
_MARKUP = re.compile(r"\x1b\[[\d;]*m|</?[a-z]+ ?/?>|&[a-z]+;|\*\*|\s")  # colour codes, HTML, Markdown and spaces


def several(columns: Columns, value: Any) -> list[Any]:
    """One label or a list of them, as a list. A list that has a value for each row is one label."""
    if not isinstance(value, list) or not value:
        return [value]
    if all(pd.api.types.is_list_like(item) or columns.has_label(item) for item in value):
        return value
    return value if len(value) != len(columns) and all(isinstance(item, str) for item in value) else [value]


def code_keys(parts: Sequence[pd.Series], name: str = "A key") -> tuple[Integers, list[Any]]:
    """A code for each row, or -1 where a part is missing, and the keys in order. Several parts make tuples."""
    codes, levels = zip(*(factorize(part, name, sort=True) for part in parts), strict=True)
    if len(parts) == 1:
        return codes[0], levels[0].tolist()
    table = np.column_stack(codes)
    whole = (table >= 0).all(axis=1)
    joint = np.full(len(table), -1)
    joint[whole] = code_rows(list(table[whole].T))
    firsts = np.flatnonzero(whole)[np.unique(joint[whole], return_index=True)[1]]
    return joint, list(zip(*(level.take(table[firsts, k]).tolist() for k, level in enumerate(levels)), strict=True))


def spelling(key: Any) -> str:
    """A key without what a slip of typing or of encoding changes."""
    text = " ".join(map(spelling, key)) if isinstance(key, tuple) else unicodedata.normalize("NFKC", str(key))
    return "".join(c for c in _MARKUP.sub("", text.casefold()) if c.isprintable()).rstrip(".")


def warn_of_twins(codes: Integers, keys: Sequence[Any], role: str) -> None:
    """Of a rare key that is a common one spelled another way."""
    if not keys or not isinstance(keys[0], str | tuple):
        return
    counts = np.bincount(codes if codes.min() >= 0 else codes[codes >= 0], minlength=len(keys))
    if 4 * counts.min() >= counts.max():
        return
    commonest: dict[str, int] = {}
    for code in np.argsort(-counts, kind="stable").tolist():
        twin = commonest.setdefault(spelling(keys[code]), code)
        if 4 * counts[code] < counts[twin]:
            warn(
                f"{role} has {keys[code]!a} in a few rows beside {keys[twin]!a}, and takes them as different. If they "
                "are one, spell them alike, as with .str.strip().str.lower()."
            )
            return


def code_rows(columns: Sequence[np.ndarray]) -> Integers:
    """A code for each distinct row of these columns, in their lexical order."""
    joint = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        codes, levels = pd.factorize(column, sort=True, use_na_sentinel=False)
        joint = pd.factorize(joint * len(levels) + codes, sort=True)[0]
    return joint


def factorize(values: pd.Series, name: str, *, sort: bool = False) -> tuple[Integers, pd.Index]:
    """A code for each row, or -1 for a gap, and the values that occur."""
    if isinstance(values.dtype, pd.ArrowDtype) and hasattr(values.dtype.pyarrow_dtype, "value_type"):
        values = pd.Series(values.tolist(), dtype=object)  # pandas would list a dictionary's unused values too
    if len(values) > _MANY_ROWS and (starts := _starts_of_runs(values)) is not None:
        codes, distinct = factorize(values.take(starts), name, sort=sort)
        return codes.repeat(np.diff(starts, append=len(values))), distinct
    with suppress(TypeError, OverflowError):  # keys of mixed types have no order
        return pd.factorize(values, sort=sort)
    try:
        return pd.factorize(values)
    except TypeError as error:
        raise AggregError(f"{name} must hold one plain value in each row, not a list or a dict.") from error
    except OverflowError as error:
        raise AggregError(f"{name} holds a number that is too large to read. Correct it, or make it text.") from error


def _starts_of_runs(values: pd.Series) -> Integers | None:
    """Where the value changes, if it seldom does. Comparing a key with its neighbour is quicker than hashing it."""
    cells: Any = values.array
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iu":
        cells = values.to_numpy()
    elif not isinstance(values.dtype, pd.StringDtype):
        return None
    if (cells[1:1000] != cells[:999]).sum() > 100:
        return None
    changes = pd.Series(cells[1:] != cells[:-1], copy=False).to_numpy(bool, na_value=True)
    return np.append(0, np.flatnonzero(changes) + 1)
