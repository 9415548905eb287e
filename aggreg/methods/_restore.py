"""Combiners by the names under which they are saved."""

from dataclasses import fields
from typing import Any

import numpy as np

from aggreg._losses import Loss
from aggreg._types import Floats
from aggreg.methods._combiners import Combiner, Mixture, Shared, Trimming
from aggreg.methods._odds import AverageAndRegression, Logistic, OddsRegression, Recalibrated
from aggreg.sequential import AdaptiveState, OnlineState, restore

_FLAT: dict[str, type] = {"shared": Shared, "trimming": Trimming, "mixture": Mixture, "logistic": Logistic}
_KINDS: dict[str, type] = _FLAT | {
    "average and regression": AverageAndRegression,
    "online": OnlineState,
    "adaptive": AdaptiveState,
}
_RECALIBRATED = "recalibrated "


def combiner_kind(combiner: Combiner) -> str:
    if isinstance(combiner, Recalibrated):
        return _RECALIBRATED + combiner_kind(combiner.average)
    return next(name for name, kind in _KINDS.items() if isinstance(combiner, kind))


def restore_combiner(kind: str, arrays: dict[str, Floats], count: int, loss: Loss) -> Combiner:
    """From its `arrays`. Raises ValueError, LookupError or TypeError if they are not a combiner's."""
    if kind.startswith(_RECALIBRATED):
        average = _flat(_FLAT[kind.removeprefix(_RECALIBRATED)], arrays, count)
        return Recalibrated(_number(arrays["intercept"]), average)
    if _KINDS[kind] is AverageAndRegression:
        regression, average = _flat(OddsRegression, arrays, count), _flat(Mixture, arrays, count)
        return AverageAndRegression(_number(arrays["share"]), regression, average)
    return _flat(_FLAT[kind], arrays, count) if kind in _FLAT else restore(kind, arrays, count, loss)


def _flat(kind: type, arrays: dict[str, Floats], count: int) -> Any:
    """One whose fields are each a number, or a number for every candidate."""
    values: dict[str, Any] = {}
    for field in fields(kind):
        array = arrays[field.name]
        values[field.name] = _number(array) if field.type is float else _checked(array, count)
    if not 0 <= values.get("trim", 0) <= 0.5:
        raise ValueError("its trim is out of range")
    return kind(**values)


def _number(array: Floats) -> float:
    return float(_checked(array, 1)[0])


def _checked(array: Floats, count: int) -> Floats:
    if array.shape != (count,) or not np.isfinite(array).all():
        raise ValueError("its rule does not match its candidates")
    return array
