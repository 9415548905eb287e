"""A frame's columns found by label, and arguments with a value for each of its rows."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, counted, listing, suggestion, warn
from aggreg._types import Flags, Floats, Integers
from aggreg.frames._numbers import holds_numbers, is_number, refuse_infinite, to_numbers
from aggreg.frames._tables import as_column, as_frame, has_own_index

_UNNAMED = re.compile(r"(Unnamed: \d+|_duplicated_\d+|\s*)$")  # what pandas and polars call a blank heading
_LONG = 5000  # from this many rows, reading column by column is the quickest way and needs no temporary copy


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


def take_rows(value: Any, rows: Integers) -> Any:
    """Some rows of a Series, a frame or an array."""
    return value.iloc[rows] if isinstance(value, pd.Series | pd.DataFrame) else value[rows]


def join_rows(values: Sequence[Any]) -> Any:
    """Series, frames or arrays, one below the other."""
    return pd.concat(values) if isinstance(values[0], pd.Series | pd.DataFrame) else np.concatenate(values)


def _as_array(value: Any, name: str) -> np.ndarray:
    try:
        return np.asarray(value)
    except ValueError as error:
        raise AggregError(f"{name} must have one value for each row, but it holds lists of several lengths.") from error


def is_label(value: Any) -> bool:
    return value is not None and pd.api.types.is_hashable(value) and not isinstance(value, range | slice)


def _is_shuffle(value: pd.DataFrame, frame: pd.DataFrame) -> bool:
    return len(value) == len(frame) and value.index.is_unique and bool(value.index.isin(frame.index).all())


def rounding_error(dtype: Any) -> float:
    plain = getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype))
    return (
        float(np.finfo(plain).eps) if isinstance(plain, np.dtype) and plain.kind == "f" and plain.itemsize < 8 else 0.0
    )


class Columns:
    """A frame whose columns are found by label, whatever the labels are.

    `indexed` says whether its index is the user's own. `carried` holds values that were computed for each row while
    all the rows were still together and in order, such as lags.
    """

    def __init__(self, frame: pd.DataFrame, indexed: bool = True, carried: Mapping[str, Any] | None = None) -> None:
        self.frame, self.indexed, self.carried = frame, indexed, carried or {}
        self.labels: list[Any] = frame.columns.tolist()
        self._positions = dict(zip(self.labels, range(len(self.labels)), strict=True))

    @classmethod
    def of(cls, data: Any) -> "Columns":
        """From a table of any kind."""
        frame = as_frame(data)
        return cls(frame, has_own_index(data, frame))

    def __len__(self) -> int:
        return len(self.frame)

    def take(self, rows: Integers) -> "Columns":
        carried = {key: take_rows(value, rows) for key, value in self.carried.items()}
        return Columns(self.frame.take(rows), self.indexed, carried)

    def copy(self) -> "Columns":
        """Out of the reach of later edits to the user's frame."""
        return Columns(self.frame.copy(), self.indexed, self.carried)

    def carrying(self, values: Mapping[str, Any]) -> "Columns":
        return Columns(self.frame, self.indexed, {**self.carried, **values}) if values else self

    @property
    def unnamed(self) -> list[int]:
        """The positions of the columns whose heading was blank."""
        labels = enumerate(self.labels)
        return [j for j, label in labels if isinstance(label, str) and label[:1] in "U_ " and _UNNAMED.match(label)]

    @property
    def blank(self) -> list[int]:
        """Of those with neither a name nor a value, as when each line of a file ends with a separator."""
        return [j for j in self.unnamed if len(self) and self.frame.iloc[:, j].isna().all()]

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
        known = self._positions
        positions = [known[label] if label in known else self.position(label) for label in labels]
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
        value = as_column(value, indexed=False)
        if isinstance(value, pd.DataFrame) and value.shape[1] == 1 and self.indexed and _is_shuffle(value, self.frame):
            value = value.iloc[:, 0]
        if isinstance(value, pd.Series):
            if self.indexed:
                return align(value, self.frame.index, name)
            if len(value) > len(self) and value.index.is_unique and self.frame.index.isin(value.index).all():
                warn(
                    f"{name} has more values than the data has rows, and the data has no index, so the labels of "
                    f"{name} are taken as row numbers. Give it one value for each row, in the order of the rows."
                )
                return value.reindex(self.frame.index)
            value = value.array
        if isinstance(value, pd.Index | pd.api.extensions.ExtensionArray) and len(value) == len(self):
            return pd.Series(value, index=self.frame.index)
        array = np.ma.filled(value.astype(float), np.nan) if np.ma.isMaskedArray(value) else _as_array(value, name)
        if array.shape not in ((len(self),), (len(self), 1)):
            raise AggregError(
                f"{name} must be a column name or have one value for each of the {counted(len(self), 'row')}, "
                f"but its shape is {array.shape}."
            )
        return pd.Series(array.ravel(), index=self.frame.index)

    def names_column(self, value: Any) -> bool:
        return isinstance(value, str) or (is_label(value) and self.find(value) is not None)

    def has_label(self, value: Any) -> bool:
        """Whether a column or a level of the index has this name."""
        named = is_label(value) and (isinstance(value, tuple) or not pd.api.types.is_list_like(value))
        return named and (self.find(value) is not None or value in self.frame.index.names)

    def label(self, value: Any, name: str) -> pd.Series:
        """One value of any type per row, from the name of a column or an index level, a Series or an array."""
        if self.has_label(value) and self.find(value) is None:
            return pd.Series(self.frame.index.get_level_values(value), self.frame.index)
        return self.series(value) if self.names_column(value) else self._per_row(value, name)

    def precision(self, labels: Sequence[Any]) -> Floats | None:
        """The relative rounding error that each column arrived with, or None if all are as fine as doubles."""
        coarse = {dtype: error for dtype in set(self.dtypes) if (error := rounding_error(dtype))}
        return np.array([coarse.get(self.dtypes[self.position(label)], 0.0) for label in labels]) if coarse else None

    def vector(self, value: Any, name: str) -> Floats:
        """One finite number or gap per row, from a column name, a Series, an array or a single number."""
        if self.names_column(value):
            name = f"{name} ({value!r})"
            values = to_numbers(self.series(value), name)
        elif is_number(value):
            values = to_numbers(pd.Series([value], dtype=object), name).repeat(len(self))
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
            try:
                return np.isin(np.arange(len(index)), pd.Series(range(len(index)), index=index).loc[subset])
            except (KeyError, TypeError, ValueError) as error:
                raise AggregError(
                    f"subset={subset} does not fit the data's index. Sort it, or give true or false for each row."
                ) from error
        named = self.names_column(subset)
        given = self.series(subset) if named else as_column(subset, indexed=False)
        if _as_array(given, "subset").ndim != 1 and not isinstance(given, set | range):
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
