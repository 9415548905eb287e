"""Interval widths, rebuilt from saved arrays that may have been damaged."""

from collections.abc import Mapping

import numpy as np

from aggreg._types import Flags, Floats
from aggreg.uncertainty._quantiles import Quantiles
from aggreg.uncertainty._recent import Recent
from aggreg.uncertainty._scale import STEEPEST, TERMS, Scale
from aggreg.uncertainty._widths import ErrorModel, Widths

_ERROR_MODEL = ("weights", "typical", "numbers", "ranks", "sizes")
_GENERAL = {"stretch", *_ERROR_MODEL}
_WITH_RECENT = {"series", "recent", *(f"seasoned_{name}" for name in _ERROR_MODEL)}


def restore_widths(arrays: Mapping[str, Floats]) -> Widths:
    """The inverse of `Widths.arrays`. It raises ValueError for a wrong name, shape or value."""
    _require(set(arrays) in (_GENERAL, _GENERAL | _WITH_RECENT), "an array is missing, or has an unknown name")
    given = {name: _flat(values) for name, values in arrays.items()}
    _require(len(given["stretch"]) == 1 and given["stretch"][0] > 0, "the stretch must be one positive number")
    general, stretch = _error_model(given, ""), float(given["stretch"][0])
    if "recent" not in given:
        return Widths(general, None, Recent.empty(), stretch)
    series, means = given["series"], given["recent"]
    _require(_counts_up(series), "the series must be whole numbers that increase")
    _require(len(means) == 2 * max(len(series), 1) and means.min() >= 0, "each series needs two recent sizes")
    recent = Recent(series.astype(np.int64) if len(series) else None, means.reshape(-1, 2))
    return Widths(general, _error_model(given, "seasoned_"), recent, stretch)


def _error_model(given: Mapping[str, Floats], prefix: str) -> ErrorModel:
    weights, typical, numbers, ranks, sizes = (given[prefix + name] for name in _ERROR_MODEL)
    _require(len(weights) == len(typical) == len(TERMS) and len(numbers) == 5, "a scale has the wrong length")
    centre, least, power, root_mean_square, conformal = numbers.tolist()
    _require(min(*weights, *sizes, root_mean_square) >= 0, "a size is negative")
    _require(min(*typical, least) > 0 and 0 <= power <= STEEPEST, "a scale is out of range")
    _require(len(ranks) == len(sizes) and (np.diff(sizes) >= 0).all(), "the errors must increase, one for each rank")
    _require(_counts_up(ranks - 1), "the ranks must be whole numbers that increase")
    return ErrorModel(
        Scale(weights, typical, centre, least, power), Quantiles(ranks, sizes, root_mean_square, bool(conformal))
    )


def _flat(values: Floats) -> Floats:
    try:
        found = np.array(values, float)
    except (TypeError, ValueError, OverflowError):
        found = np.array(np.nan)
    _require(found.ndim == 1 and np.isfinite(found).all(), "they must be flat lists of finite numbers")
    return found


def _counts_up(values: Floats) -> Flags:
    return (np.diff(values, prepend=-1, append=2.0**53) > 0).all() and (values % 1 == 0).all()


def _require(holds: Flags, rule: str) -> None:
    if not holds:
        raise ValueError(f"The intervals' widths are damaged: {rule}.")
