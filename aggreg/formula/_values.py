"""What expressions come to: telling values for each row from others, and comparing them up to rounding."""

from typing import Any

import numpy as np
import pandas as pd

from aggreg._types import Flags

_ARRAYS = (pd.Series, pd.DataFrame, pd.Index, pd.api.extensions.ExtensionArray, np.ndarray)


def is_rows(value: Any, index: pd.Index) -> bool:
    """Whether it has an entry for each row of a frame, in their order."""
    if isinstance(value, pd.Series | pd.DataFrame):
        return bool(value.index.equals(index))
    return isinstance(value, _ARRAYS) and value.ndim > 0 and len(value) == len(index)


def as_rows(value: Any, index: pd.Index) -> Any:
    """The value with an entry for each row in their order, or None if it cannot be given that form."""
    if isinstance(value, list | tuple | range) and len(value) == len(index):
        value = np.array(value) if all(np.ndim(cell) == 1 for cell in value) else pd.Series(value, index)
    if is_rows(value, index):
        return value
    labelled = isinstance(value, pd.Series | pd.DataFrame) and value.index.is_unique
    return value.reindex(index) if labelled and index.isin(value.index).all() else None


def differing(first: Any, second: Any, noise: float = 0.0) -> Flags:
    """Which rows of two values differ by more than their own rounding and `noise`. Two gaps are alike."""
    one, other = (_cells(value) for value in (first, second))
    if one.shape != other.shape:
        return np.ones(len(one), bool)
    gaps = pd.isna(one), pd.isna(other)
    with np.errstate(all="ignore"):
        if one.dtype.kind == other.dtype.kind == "f":
            sizes = np.abs(one[np.isfinite(one)])
            rounding = 1e-11 if one.itemsize > 4 else 1e-5
            limits = noise + rounding * np.maximum(np.median(sizes) if len(sizes) else 0, np.abs(other))
            apart = (np.abs(one - other) > limits) | (np.isinf(one) != np.isinf(other))
        else:
            apart, both = np.zeros(one.shape, bool), ~(gaps[0] | gaps[1])
            apart[both] = one[both].astype(object) != other[both].astype(object)
    apart = apart | (gaps[0] != gaps[1])
    return apart.any(axis=tuple(range(1, apart.ndim)))


def _cells(value: Any) -> np.ndarray:
    cells = np.atleast_1d(np.asarray(value.data if hasattr(value, "contrast") else value))
    return cells.astype(float) if cells.dtype.kind in "iub" else cells


def same_summary(first: Any, second: Any, noise: float = 0.0) -> bool:
    """Whether two values are plain data, and equal up to rounding."""
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(same_summary(first[k], second[k], noise) for k in first)
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(same_summary(*pair, noise) for pair in zip(first, second, strict=True))
    if isinstance(first, pd.Series | pd.DataFrame) and isinstance(second, type(first)):
        if getattr(first, "name", None) in ("count", "proportion"):  # value_counts puts ties in any order
            second = as_rows(second, first.index)
        if second is None or not first.index.equals(second.index):
            return False
    elif not (isinstance(first, _ARRAYS) or pd.api.types.is_scalar(first)):
        return False
    return np.shape(first) == np.shape(second) and not differing(first, second, noise).any()
