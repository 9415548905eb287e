"""One column, read as numbers or refused with the remedy."""

import numbers
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError
from aggreg._types import Floats

# Digits with any separators, sign, currency or short unit. Dates, times and zero-padded codes do not match.
_WRITTEN_NUMBER = re.compile(
    r"""(?!0\d)(?!\d{1,4}([./-])\d{1,2}\1\d{1,4}$)['=("]*[-+−–]?[$€£¥<>~]?\s?[-+−–]?
    (\d+([.,'’_\s]\d+)*[.,]?|[.,]\d+)([eE][-+]?\d+)?(\s?[%$€£¥*]|\s[A-Z]{3})?[-)"]?$""",
    re.VERBOSE,
)
_PLAIN_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)$", re.IGNORECASE | re.ASCII)
_GAP_MARKER = re.compile(r"[\W_]*$|#.*|(n\.?/?[ad]\.?|nan|null|none|nil|missing|unknown|tbd)$", re.IGNORECASE)


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real | Decimal | np.bool_)


def _has_numeric_type(dtype: Any) -> bool:
    return dtype.kind in "iuf" or str(dtype).startswith(("decimal", "null"))


def holds_numbers(column: pd.Series) -> bool:
    """Whether a column is meant as numbers, even if some are written in a way that pandas read as text."""
    dtype = column.dtype
    if _has_numeric_type(dtype) or dtype.kind == "c":
        return True
    if dtype.kind in "bmM" or isinstance(dtype, pd.CategoricalDtype | pd.PeriodDtype | pd.IntervalDtype):
        return False
    present = column.dropna()
    sample = present.iloc[:: max(len(present) // 2000, 1)].tolist()
    numeric = {value for value in sample if is_number(value) and not isinstance(value, bool | np.bool_)}
    texts = {value.strip() if isinstance(value, str) else f"a {value!r}" for value in sample if not is_number(value)}
    texts = {text for text in texts if not _GAP_MARKER.match(text)}
    if not numeric and not texts:
        return bool(len(column)) and not any(isinstance(value, bool | np.bool_) for value in sample)
    if sum(bool(re.match(r"0\d+$", text)) for text in texts) * 20 > len(texts):
        return False
    return len(numeric) + 2 * sum(len(text) < 60 and bool(_WRITTEN_NUMBER.match(text)) for text in texts) >= len(texts)


def _text_remedy(text: str, name: str, column: pd.Series) -> str:
    if _GAP_MARKER.match(text):
        return f"If it marks a gap, read the file with na_values=[{text!r}]."
    if len(text) < 60 and _WRITTEN_NUMBER.match(text):
        if re.search(r"[−–(]|-$", text):
            return "Write negative numbers with a plain leading -, strip other symbols, and use pandas.to_numeric."
        if "," in text or re.search(r"\d[.'’\s]\d{3}\b", text):
            return "It looks like a decimal comma or a thousands separator: read the file with decimal= or thousands=."
        return "Strip the symbols and convert the column with pandas.to_numeric."
    if repr(text) in name:
        return "That is the header again, inside the data: drop that row and convert the column to numbers."
    labels = sorted(set(map(str, column.dropna())))
    if len(labels) == 2 and all(label.isalpha() and len(label) < 60 for label in labels):
        return (
            f"To code its two labels, use .map({{{labels[0]!r}: 0, {labels[1]!r}: 1}}), or the reverse, so that 1 is "
            "the one predicted. For a term, write C(...)."
        )
    return "Correct the value, mark it as a gap with na_values=, or leave the column out. For labels, write C(...)."


def to_numbers(column: pd.Series, name: str) -> Floats:
    """A column as floats, with NaN for gaps. `name` is how errors refer to it."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "iufb":
        return column.to_numpy(dtype=float)
    if dtype.kind in "iufb" and not isinstance(dtype, pd.CategoricalDtype):
        return column.to_numpy(dtype=float, na_value=np.nan)
    if dtype.kind in "cmM":
        raise AggregError(f"{name} holds {dtype} values, not real numbers. Convert it, or leave it out of the formula.")
    cells, values = column.to_numpy(dtype=object), np.full(len(column), np.nan)
    for row in np.flatnonzero(column.notna().to_numpy()):
        cell = cells[row].strip() if isinstance(cells[row], str) else cells[row]
        if is_number(cell) or (isinstance(cell, str) and _PLAIN_NUMBER.match(cell)):
            try:
                values[row] = float(cell)
            except OverflowError:
                values[row] = np.inf
        elif not isinstance(cell, str) or cell.lower() not in ("", "nan"):
            raise AggregError(
                f"{name} must be numeric, but row {column.index[row]} holds the text {str(cell)[:80]!r}. "
                + _text_remedy(str(cell), name, column)
            )
    return values


def refuse_infinite(values: Floats, names: Sequence[str], index: pd.Index) -> None:
    infinite = np.isinf(values.reshape(len(values), len(names)))
    if infinite.any():
        row, column = divmod(int(infinite.argmax()), len(names))
        raise AggregError(
            f"{names[column]} is infinite in row {index[row]}. Correct it, or make it a gap with "
            "data.replace([numpy.inf, -numpy.inf], numpy.nan)."
        )
