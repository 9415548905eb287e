"""Users' tables and columns, read as numbers or refused by name."""

import numbers
import re
import sys
from collections.abc import Hashable, Mapping, Sequence
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, counted, listing, suggestion
from aggreg._types import Flags, Floats

# Digits with any separators, sign, currency or short unit. Dates, times and zero-padded codes do not match.
_WRITTEN_NUMBER = re.compile(
    r"""(?!0\d)(?!\d{1,4}([./-])\d{1,2}\1\d{1,4}$)['=("]*[-+−–]?[$€£¥<>~]?\s?[-+−–]?
    (\d+([.,'’_\s]\d+)*[.,]?|[.,]\d+)([eE][-+]?\d+)?(\s?[%$€£¥*]|\s[A-Z]{3})?[-)"]?$""",
    re.VERBOSE,
)
_PLAIN_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)$", re.IGNORECASE | re.ASCII)
_GAP_MARKER = re.compile(r"[\W_]*$|#.*|(n\.?/?[ad]\.?|nan|null|none|nil|missing|unknown|tbd)$", re.IGNORECASE)
_LONG = 5000  # from this many rows, reading column by column is the quickest way and needs no temporary copy


def is_dask(data: Any) -> bool:
    module = sys.modules.get("dask.dataframe")
    return module is not None and isinstance(data, module.DataFrame)


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas frame from any table. A Series, or a dict of single values, is one row."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame().T
    library = type(data).__module__.partition(".")[0]
    if library == "polars" and hasattr(data, "collect_schema"):
        return pd.DataFrame({column.name: column.to_numpy() for column in data.lazy().collect()})
    if hasattr(data, "to_pandas") and isinstance(converted := data.to_pandas(), pd.DataFrame):
        return converted
    try:
        if isinstance(data, Mapping):
            return pd.DataFrame([dict(data)] if all(np.ndim(value) == 0 for value in data.values()) else dict(data))
        records = isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data)
        if records or (isinstance(data, np.ndarray) and data.dtype.names):
            return pd.DataFrame(data)
    except (ValueError, TypeError) as error:
        raise AggregError(f"The data does not make a table ({error}). Give every column the same length.") from error
    raise AggregError(
        f"Expected a data frame or a dict of columns, but got {type(data).__name__}. Wrap it in pandas.DataFrame, "
        "or use aggreg.Aggregation(endog, exog) for arrays."
    )


def _is_number(value: Any) -> bool:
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
    numeric = {value for value in sample if _is_number(value) and not isinstance(value, bool | np.bool_)}
    texts = {value.strip() if isinstance(value, str) else f"a {value!r}" for value in sample if not _is_number(value)}
    texts = {text for text in texts if not _GAP_MARKER.match(text)}
    if not numeric and not texts:
        return bool(len(column)) and not any(isinstance(value, bool | np.bool_) for value in sample)
    if sum(bool(re.match(r"0\d+$", text)) for text in texts) * 20 > len(texts):
        return False
    return len(numeric) + 2 * sum(len(text) < 60 and bool(_WRITTEN_NUMBER.match(text)) for text in texts) >= len(texts)


def _text_remedy(text: str, name: str) -> str:
    if _GAP_MARKER.match(text):
        return f"If it marks a gap, read the file with na_values=[{text!r}]."
    if len(text) < 60 and _WRITTEN_NUMBER.match(text):
        if "," in text or re.search(r"\d[.'’\s]\d{3}\b", text):
            return "It looks like a decimal comma or a thousands separator: read the file with decimal= or thousands=."
        return "Strip the symbols and convert the column with pandas.to_numeric."
    if repr(text) in name:
        return "That is the header again, inside the data: drop that row and convert the column to numbers."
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
        if _is_number(cell) or (isinstance(cell, str) and _PLAIN_NUMBER.match(cell)):
            try:
                values[row] = float(cell)
            except OverflowError:
                values[row] = np.inf
        elif not isinstance(cell, str) or cell.lower() not in ("", "nan"):
            raise AggregError(
                f"{name} must be numeric, but row {column.index[row]} holds the text {str(cell)[:80]!r}. "
                + _text_remedy(str(cell), name)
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


def align(series: pd.Series | pd.DataFrame, index: pd.Index, name: str) -> Any:
    """Line a Series or frame up with the data's index."""
    if series.index.equals(index):
        return series
    if not series.index.is_unique:
        raise AggregError(
            f"{name} cannot be lined up, as its index repeats labels. Pass .to_numpy() to go by position."
        )
    absent = index[~index.isin(series.index)]
    if len(absent):
        raise AggregError(
            f"{name} is lined up by index, and has no value for rows {listing(absent[:6].tolist())}. "
            "Give it the data's index, or pass .to_numpy() to go by position."
        )
    return series.reindex(index)


def is_label(value: Any) -> bool:
    return value is not None and isinstance(value, Hashable) and not isinstance(value, range | slice)


class Columns:
    """A frame whose columns are found by label, whatever the labels are."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self.labels: list[Any] = frame.columns.tolist()
        self._positions = dict(zip(self.labels, range(len(self.labels)), strict=True))

    def __len__(self) -> int:
        return len(self.frame)

    @cached_property
    def dtypes(self) -> list[Any]:
        return self.frame.dtypes.tolist()

    def refuse_repeats(self, among: Sequence[Any] | None = None) -> None:
        if len(self._positions) < len(self.labels):
            repeated = [label for j, label in enumerate(self.labels) if self._positions[label] != j]
            if repeated := [label for label in repeated if among is None or label in among]:
                raise AggregError(
                    f"More than one column has the name {listing(dict.fromkeys(repeated))}. Rename or drop the "
                    "duplicates."
                )

    def find(self, label: Any) -> int | None:
        position = self._positions.get(label)
        if position is None and pd.isna(label) is True:  # NaN is a legal label, though it equals nothing
            return next((j for j, other in enumerate(self.labels) if pd.isna(other) is True), None)
        return position

    def find_spelled(self, text: str) -> int | None:
        """The column that a formula means by this text: a label that is not a string goes by its str()."""
        return self._positions[text] if text in self._positions else self._spelled.get(text)

    @cached_property
    def _spelled(self) -> dict[str, int]:
        return {str(label): j for j, label in enumerate(self.labels)}

    def position(self, label: Any) -> int:
        position = self.find(label)
        if position is None:
            raise AggregError(self.unknown(label))
        return position

    def unknown(self, name: Any) -> str:
        texts = [str(label) for label in self.labels]
        hint = suggestion(name, self.labels)
        if len(texts) <= 2 and (mark := re.search(r"[;\t|,]", " ".join(texts))) and not texts[0].startswith("sep="):
            hint = f"The header is all in one column, {texts[0][:60]!r}: read the file with sep={mark[0]!r}."
        elif any(re.match(r"Unnamed: [1-9]|sep=|#", text) for text in texts) or len(texts) == 1:
            hint += " If the file has a title above its header, read it with skiprows=."
        elif any("\0" in text or "ï»¿" in text or "Ã" in text for text in texts):
            hint += " The header looks garbled: read the file with the right encoding=."
        return f"There is no column {name!r} in the data. {hint}"

    def series(self, label: Any) -> pd.Series:
        return self.frame.iloc[:, self.position(label)]

    def numbers(self, label: Any) -> Floats:
        return to_numbers(self.series(label), f"Column {label!r}")

    def holds_numbers(self, position: int) -> bool:
        return self.dtypes[position].kind in "iuf" or holds_numbers(self.frame.iloc[:, position])

    def read_into(self, out: Floats, slots: list[int], labels: list[Any]) -> None:
        """Write the labelled columns into those columns of `out`."""
        positions = [self.position(label) for label in labels]
        types = {self.dtypes[position] for position in positions}
        if len(out) < _LONG and all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in types):
            if len(set(self.dtypes) - types):
                out[:, slots] = self.frame.take(positions, axis=1).to_numpy(dtype=float)
            else:
                out[:, slots] = self.frame.to_numpy(dtype=float)[:, positions]
            return
        strided = []
        for slot, label in zip(slots, labels, strict=True):
            column = self.numbers(label)
            if column.flags.contiguous:
                out[:, slot] = column
            else:
                strided.append((out[:, slot], column))
        for start in range(0, len(out), 2048):  # columns that share rows in memory are read while those are cached
            for target, column in strided:
                target[start : start + 2048] = column[start : start + 2048]

    def _per_row(self, value: Any, name: str) -> pd.Series:
        if isinstance(value, pd.Series):
            return align(value, self.frame.index, name)
        array = np.ma.filled(value.astype(float), np.nan) if np.ma.isMaskedArray(value) else np.asarray(value)
        if array.shape not in ((len(self),), (len(self), 1)):
            raise AggregError(
                f"{name} must be a column name or have one value for each of the {counted(len(self), 'row')}, "
                f"but its shape is {array.shape}."
            )
        return pd.Series(array.ravel(), index=self.frame.index)

    def names_column(self, value: Any) -> bool:
        return isinstance(value, str) or (is_label(value) and self.find(value) is not None)

    def vector(self, value: Any, name: str) -> Floats:
        """One finite number or gap per row, from a column name, a Series, an array or a single number."""
        if self.names_column(value):
            name = f"{name} ({value!r})"
            values = to_numbers(self.series(value), name)
        elif _is_number(value):
            values = np.full(len(self), float(value))
        else:
            values = to_numbers(self._per_row(value, name), name)
        refuse_infinite(values, [name], self.frame.index)
        return np.array(values)

    def weights(self, value: Any) -> Floats:
        values = self.vector(value, "weights")
        if (values < 0).any():
            row = int((values < 0).argmax())
            source = f" ({value!r})" if self.names_column(value) else ""
            raise AggregError(
                f"weights{source} is negative in row {self.frame.index[row]}: {values[row]:g}. Weights are inverse "
                "variances, so make each one positive, or zero to leave its row out."
            )
        return values

    def chosen_rows(self, subset: Any) -> Flags:
        """The rows picked by a true-or-false value per row, the name of such a column, or index labels."""
        index = self.frame.index
        if isinstance(subset, slice):
            return np.isin(np.arange(len(index)), pd.Series(range(len(index)), index=index).loc[subset])
        named = self.names_column(subset)
        given = self.series(subset) if named else subset
        if np.ndim(given) != 1 and not isinstance(given, set | range):
            raise AggregError("subset must be true or false for each row, the name of such a column, or index labels.")
        values = given if isinstance(given, pd.Series) else pd.Series(list(given))
        if pd.api.types.infer_dtype(values) == "boolean" or (named and values.dropna().isin([0, 1]).all()):
            return to_numbers(self._per_row(given, "subset"), "subset") == 1
        if named or not values.isin(index).all() or not values.is_unique:
            raise AggregError(
                "subset must be true or false for each row, or distinct labels of the data's index. "
                "For a condition, pass it evaluated, as in subset=data['year'] > 2000."
            )
        return np.asarray(index.isin(values))
