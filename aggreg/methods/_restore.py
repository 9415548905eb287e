"""Combiners by the names under which they are saved."""

from dataclasses import fields
from typing import Any

import numpy as np

from aggreg._losses import Loss
from aggreg._types import Floats
from aggreg.methods._combiners import Combiner, Mixture, Shared, Trimming
from aggreg.methods._odds import AverageAndLogistic, Logistic, Recalibrated
from aggreg.sequential import AdaptiveState, OnlineState, restore

_FLAT: dict[str, type] = {"shared": Shared, "trimming": Trimming, "mixture": Mixture, "logistic": Logistic}
_KINDS: dict[str, type] = _FLAT | {
    "average and logistic": AverageAndLogistic,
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
        return Recalibrated(_number(arrays["intercept"]), _flat(kind.removeprefix(_RECALIBRATED), arrays, count))
    if _KINDS[kind] is AverageAndLogistic:
        logistic = Logistic(_number(arrays["intercept"]), _checked(arrays["odds_weights"], count))
        return AverageAndLogistic(_number(arrays["share"]), logistic, _flat("mixture", arrays, count))
    return _flat(kind, arrays, count) if kind in _FLAT else restore(kind, arrays, count, loss)


def _flat(kind: str, arrays: dict[str, Floats], count: int) -> Any:
    """One whose fields are each a number, or a number for every candidate."""
    values: dict[str, Any] = {}
    for field in fields(_FLAT[kind]):
        array = arrays[field.name]
        values[field.name] = _number(array) if field.type is float else _checked(array, count)
    if not 0 <= values.get("trim", 0) <= 0.5:
        raise ValueError("its trim is out of range")
    return _FLAT[kind](**values)


def _number(array: Floats) -> float:
    return float(_checked(array, 1)[0])


def _checked(array: Floats, count: int) -> Floats:
    if array.shape != (count,) or not np.isfinite(array).all():
        raise ValueError("its rule does not match its candidates")
    return array
