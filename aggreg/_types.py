"""Aliases shared by every layer: for our own arrays, and for what the public signatures accept."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[Any]
Integers = NDArray[Any]
Flags = Any  # NumPy's stubs cannot tell a reduction along an axis from a single bool


class SupportsArray(Protocol):
    """A NumPy array, or a Series or frame of any library."""

    def __array__(self) -> NDArray[Any]: ...


class HasColumns(Protocol):
    """A pandas, polars, pyarrow or Dask table."""

    @property
    def columns(self) -> Any: ...


class Splitter(Protocol):
    """Such as scikit-learn's KFold."""

    def split(self, X: Any, y: Any = None, groups: Any = None, /) -> Iterable[tuple[Any, Any]]: ...


ArrayLike: TypeAlias = SupportsArray | Sequence[Any]
TableLike: TypeAlias = pd.DataFrame | HasColumns | Mapping[Any, Any] | Sequence[Mapping[Any, Any]] | NDArray[Any]
Label: TypeAlias = Hashable | ArrayLike  # the name of a column or an index level, or a value for each row
Folds: TypeAlias = int | Splitter | Iterable[tuple[ArrayLike, ArrayLike]]
Seed: TypeAlias = int | np.random.Generator | None
Missing: TypeAlias = Literal["drop", "raise", "mean", "skip"] | str
Limits: TypeAlias = tuple[float | None, float | None]
Methods: TypeAlias = str | Iterable[str] | Mapping[Any, str | Mapping[str, Any]]
Toward: TypeAlias = str | Mapping[Any, float] | ArrayLike
By: TypeAlias = Label | list[Label]
Rivals: TypeAlias = Hashable | Sequence[Any] | ArrayLike | TableLike
_Measure: TypeAlias = str | Callable[[Any, Any], float]
Measures: TypeAlias = _Measure | Iterable[_Measure] | Mapping[str, _Measure]
