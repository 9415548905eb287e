"""Records to JSON values and back, checked against the records' own type annotations."""

import datetime
import math
import types
import typing
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError
from aggreg._types import Floats

PICKLE_INSTEAD = "Use pickle or joblib.dump instead, for files that you trust."
_NOT_FINITE = ("nan", "inf", "-inf")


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
        f"The name {label!r}, a {type(label).__name__}, cannot be saved as JSON. Rename it. {PICKLE_INSTEAD}"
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
    """`Any` stands for a label. Floats that JSON lacks are written as strings."""
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if kind is Any:
        return encode_label(value)
    if origin in (types.UnionType, typing.Union):
        return None if value is None else encode(value, parts[0])
    if kind == Floats or origin is tuple:
        return [encode(item, float if kind == Floats else parts[0]) for item in value]
    if origin is dict:
        return {key: encode(item, parts[1]) for key, item in value.items()}
    if is_dataclass(kind):
        return {field.name: encode(getattr(value, field.name), field.type) for field in fields(kind)}
    if kind is float and not math.isfinite(value):
        return str(float(value))
    return kind(value)


def decode(value: Any, kind: Any) -> Any:
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if kind is Any:
        return decode_label(value)
    if origin in (types.UnionType, typing.Union):
        return None if value is None else decode(value, parts[0])
    if kind == Floats and isinstance(value, list):
        return np.array([decode(item, float) for item in value])
    if origin is tuple and isinstance(value, list):
        return tuple(decode(item, parts[0]) for item in value)
    if origin is dict and isinstance(value, dict):
        return {key: decode(item, parts[1]) for key, item in value.items()}
    if isinstance(kind, type) and is_dataclass(kind) and isinstance(value, dict):
        return kind(**{field.name: decode(value[field.name], field.type) for field in fields(kind)})
    if kind is float and value in _NOT_FINITE:
        return float(value)
    if type(value) is not kind:
        raise ValueError(f"{str(value)[:40]!r} stands where another type of value belongs")
    return value
