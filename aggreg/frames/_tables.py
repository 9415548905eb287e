"""The door for users' tables and columns: any library's come in, and pandas' go on."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError

_EXACT = 2**53  # beyond this, floats cannot tell whole numbers apart


def is_dask(data: Any) -> bool:
    module = sys.modules.get("dask.dataframe")
    return module is not None and isinstance(data, module.DataFrame)


def _library(value: Any) -> str:
    return type(value).__module__.partition(".")[0]


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas frame from any table. A Series, or a dict of single values, is one row."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame().T.infer_objects()
    try:
        if isinstance(data, Mapping):
            columns = {label: as_column(value, indexed=False) for label, value in data.items()}
            return pd.DataFrame([columns] if all(np.ndim(value) == 0 for value in columns.values()) else columns)
        records = isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data)
        if records or (isinstance(data, np.ndarray) and data.dtype.names):
            return pd.DataFrame(data)
    except (ValueError, TypeError) as error:
        raise AggregError(f"The data does not make a table ({error}). Give every column the same length.") from error
    if _library(data) not in ("builtins", "numpy") and not is_dask(data) and (frame := _foreign(data)) is not None:
        return frame
    raise AggregError(
        f"Expected a data frame or a dict of columns, but got {type(data).__name__}. Wrap it in pandas.DataFrame, "
        "or use aggreg.Aggregation(endog, exog) for arrays."
    )


def has_own_index(data: Any, frame: pd.DataFrame) -> bool:
    """Whether the index of the frame made from this data is the user's, and not a count of rows that we supplied."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return True
    if isinstance(data, Mapping):
        return any(isinstance(value, pd.Series) for value in data.values())
    return not frame.index.equals(pd.RangeIndex(len(frame)))  # pyarrow restores the index of a pandas frame


def is_foreign_column(value: Any) -> bool:
    """Whether it is a polars Series or a pyarrow array."""
    return _library(value) in ("polars", "pyarrow") and hasattr(value, "is_null") and hasattr(value, "__len__")


def as_column(value: Any, *, indexed: bool = True) -> Any:
    """Another library's column as pandas holds it, in a Series or else a bare array. Anything else stays as it is."""
    if not is_foreign_column(value):
        return value
    import narwhals.stable.v1 as nw

    if _library(value) == "pyarrow" and not hasattr(value, "chunks"):
        value = sys.modules["pyarrow"].chunked_array([value])
    column = nw.from_native(value, series_only=True)
    values = _values(column)
    return pd.Series(values, name=column.name or None) if indexed else values


def _foreign(data: Any) -> pd.DataFrame | None:
    import narwhals.stable.v1 as nw

    if _library(data) == "pyarrow" and type(data).__name__ == "RecordBatch":
        data = sys.modules["pyarrow"].Table.from_batches([data])
    table: Any = data
    if _library(data) == "polars" or len(names := getattr(data, "column_names", ())) == len(set(names)):
        table = nw.from_native(data, pass_through=True)  # which refuses repeated names less clearly than we do
    if isinstance(table, nw.LazyFrame):
        table = table.collect()
    if not isinstance(table, nw.DataFrame):
        converted = data.to_pandas() if hasattr(data, "to_pandas") else None
        return converted if isinstance(converted, pd.DataFrame) else None
    if _library(data) == "polars":  # its own conversion needs pyarrow
        return pd.DataFrame({name: _values(table.get_column(name)) for name in table.columns})
    frame = table.to_pandas()
    for name, dtype in table.schema.items():
        if dtype.is_integer() and name in frame.columns and frame[name].dtype.kind == "f":
            frame[name] = _whole_numbers(table.get_column(name))
    return frame


def _values(column: Any) -> Any:
    """The array that keeps a narwhals Series' type."""
    import narwhals.stable.v1 as nw

    dtype = column.dtype
    if dtype == nw.Enum or dtype == nw.Categorical:
        return _categories(column, dtype == nw.Enum)
    if dtype == nw.Datetime and dtype.time_zone:
        universal = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        return pd.DatetimeIndex(universal).tz_localize("UTC").tz_convert(dtype.time_zone).array
    if dtype.is_integer():
        return _whole_numbers(column)
    if dtype == nw.Unknown and column.null_count() == len(column):
        return np.full(len(column), np.nan)
    if dtype.is_nested():
        return pd.Series(column.to_list(), dtype=object).to_numpy()
    return column.to_numpy()


def _categories(column: Any, listed: bool) -> pd.Categorical:
    native = column.to_native()
    if _library(native) == "pyarrow":
        return native.to_pandas().array
    # The categories of a polars Categorical have no order, and may include those of other columns.
    return pd.Categorical(column.to_list(), native.dtype.categories.to_list() if listed else None, ordered=listed)


def _whole_numbers(column: Any) -> Any:
    """Gaps make them floats, as in pandas, unless that would merge keys."""
    import narwhals.stable.v1 as nw

    if column.dtype == nw.Int128 or column.dtype == nw.UInt128:  # NumPy has no such type
        return pd.Series(column.to_list(), dtype=object).to_numpy()
    if not column.null_count():
        return column.to_numpy()
    values, gaps = np.array(column.fill_null(0).to_numpy()), np.array(column.is_null().to_numpy())
    if np.abs(values.astype(float)).max() < _EXACT:
        return np.where(gaps, np.nan, values.astype(float))
    return pd.arrays.IntegerArray(values, gaps)
