"""The door for users' tables: any kind comes in, and a pandas frame goes on."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError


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
