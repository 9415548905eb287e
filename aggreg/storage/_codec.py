"""Values to JSON and back, checked against a schema: a dict of entries, a plain type, or one of the kinds below."""

import datetime
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError

PICKLE_INSTEAD = "Use pickle or joblib.dump instead, for files that you trust."
_NOT_FINITE = ("nan", "inf", "-inf")
LABEL, FLOATS = "label", "floats"


@dataclass(frozen=True)
class Maybe:
    kind: Any


@dataclass(frozen=True)
class Several:
    kind: Any


@dataclass(frozen=True)
class Mapped:
    """By name."""

    kind: Any


_SHAPED = {"shape": Several(int), "values": FLOATS}
ARRAYS = Mapped(_SHAPED)
TEXTS, LABELS = Several(str), Several(LABEL)


def encode_label(label: Any) -> Any:
    """A column's label, tagged with its type unless JSON has that type itself."""
    if isinstance(label, np.number | np.bool_ | np.str_):
        label = label.item()
    match label:
        case None | bool() | int() | str():
            return label
        case float():
            return {"float": encode(label, float)}
        case tuple():
            return {"tuple": [encode_label(part) for part in label]}
        case pd.Period():
            return {"period": [str(label), label.freqstr]}
        case pd.Timedelta():
            return {"timedelta": label.isoformat()}
        case datetime.date() if label is not pd.NaT:
            return {"timestamp" if isinstance(label, datetime.datetime) else "date": label.isoformat()}
    raise AggregError(
        f"The name {label!r}, of type {type(label).__name__}, cannot be saved as JSON. Rename it. {PICKLE_INSTEAD}"
    )


def decode_label(value: Any) -> Any:
    match value:
        case None | bool() | int() | str():
            return value
        case {"float": number}:
            return decode(number, float)
        case {"tuple": list(parts)}:
            return tuple(map(decode_label, parts))
        case {"period": [str(text), str(frequency)]}:
            return pd.Period(text, frequency)
        case {"timedelta": str(text)}:
            return pd.Timedelta(text)
        case {"timestamp": str(text)}:
            return pd.Timestamp(text)
        case {"date": str(text)}:
            return datetime.date.fromisoformat(text)
    raise ValueError("a name is of no known type")


def encode(value: Any, kind: Any) -> Any:
    """A record is read by its attributes, or by its keys. Floats that JSON lacks are written as strings."""
    match kind:
        case Maybe(inner):
            return None if value is None else encode(value, inner)
        case Several(inner):
            return [encode(item, inner) for item in value]
        case Mapped(inner):
            return {key: encode(item, inner) for key, item in value.items()}
        case dict():
            value = {"shape": value.shape, "values": value.ravel()} if kind is _SHAPED else value
            read = value.__getitem__ if isinstance(value, Mapping) else value.__getattribute__
            return {name: encode(read(name), inner) for name, inner in kind.items()}
        case "label":
            return encode_label(value)
        case "floats":
            return [number if math.isfinite(number) else str(number) for number in np.asarray(value, float).tolist()]
    return str(float(value)) if kind is float and not math.isfinite(value) else kind(value)


def decode(value: Any, kind: Any, builders: Mapping[int, Callable[..., Any]] | None = None) -> Any:
    """`builders` make records of the schema's dicts, which they know by identity."""
    match kind, value:
        case Maybe(inner), _:
            return None if value is None else decode(value, inner, builders)
        case Several(inner), list():
            return tuple(decode(item, inner, builders) for item in value)
        case Mapped(inner), dict():
            return {key: decode(item, inner, builders) for key, item in value.items()}
        case dict(), dict():
            entries = {name: decode(value[name], inner, builders) for name, inner in kind.items()}
            if kind is _SHAPED:
                return entries["values"].reshape(entries["shape"])
            return (builders or {}).get(id(kind), dict)(**entries)
        case "label", _:
            return decode_label(value)
        case "floats", list():
            return np.array([item if type(item) is float else decode(item, float) for item in value], float)
    if kind is float and value in _NOT_FINITE:
        return float(value)
    if type(value) is not kind:
        raise ValueError(f"{str(value)[:40]!r} stands where another type of value belongs")
    return value
