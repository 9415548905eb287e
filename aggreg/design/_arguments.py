"""The keywords of a model as the user gave them, and the checks on their values."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, check_choice
from aggreg._losses import LOSSES, SQUARED
from aggreg._types import Floats
from aggreg.frames import Columns, is_number, several, to_numbers
from aggreg.samples import LONGEST_HORIZON

MISSING_MODES = ("drop", "raise", "mean", "skip")
LABELS = ("time", "origin", "horizon", "series", "groups", "quantile")
_WITHOUT_TIME = {
    "origin": "Name the column of times.",
    "horizon": "Name the column of times, or give a backtest of rows in order gap=, which is the horizon less 1.",
    "series": "For rows that only belong together, use groups=.",
    "quantile": "For one level throughout, give that number.",
}


@dataclass(frozen=True)
class Arguments:
    """The keywords of `aggregate`, as the user gave them."""

    weights: Any = None
    offset: Any = None
    subset: Any = None
    missing: str = "drop"
    time: Any = None
    origin: Any = None
    series: Any = None
    groups: Any = None
    limits: Any = None
    loss: str | None = None
    quantile: Any = None
    horizon: Any = None
    date_order: str = ""  # of text such as 01/02/2020, where rows that are not at hand have settled it

    def __post_init__(self) -> None:
        check_choice("missing mode", self.missing, MISSING_MODES)
        if self.loss is not None:
            check_choice("loss", self.loss, [name for name in LOSSES if name != "pinball"])
            if self.quantile is not None:
                raise AggregError("Give quantile or loss, not both: with quantile the loss is the pinball loss.")
        refuse_both(self.origin, self.horizon)
        needing = [
            role for role in _WITHOUT_TIME if role in self.labels or (role == "horizon" and self.horizon is not None)
        ]
        if self.time is None and needing:
            raise AggregError(
                f"{needing[0]}= needs time= too, to say when each outcome becomes known. {_WITHOUT_TIME[needing[0]]}"
            )

    @property
    def labels(self) -> dict[str, Any]:
        """Those that have a value for each row."""
        given = {role: getattr(self, role) for role in LABELS if getattr(self, role) is not None}
        return {role: v for role, v in given.items() if role not in ("quantile", "horizon") or not is_number(v)}

    @property
    def needing_rows(self) -> list[str]:
        """The keywords that a factor of the rows cannot serve."""
        given = [f"{role}=" for role in (*LABELS, "limits") if getattr(self, role) is not None]
        if self.loss not in (None, SQUARED.name):
            given.append(f"loss={self.loss!r}")
        if self.missing == "skip":
            given.append('missing="skip"')
        return given

    def named(self, columns: Columns) -> list[Any]:
        """The columns that these name, which `.` leaves alone."""
        parts = [part for value in self.labels.values() for part in several(columns, value)]
        if isinstance(self.horizon, pd.Series):  # as in horizon=data["horizon"] + 1
            parts += [self.horizon.name] if columns.find(self.horizon.name) is not None else []
        return [value for value in (self.weights, self.offset, self.subset, *parts) if columns.names_column(value)]


def _as_floats(number: Any) -> Floats:
    """One number as an array. One that is too large for a float is infinite."""
    return to_numbers(pd.Series([number], dtype=object), "")


def refuse_both(origin: Any, horizon: Any) -> None:
    if origin is not None and horizon is not None:
        raise AggregError(
            "Give origin= or horizon=, not both: each says which outcomes were known when a forecast was made. Leave "
            "one out."
        )


def one_horizon(value: Any) -> int:
    if isinstance(value, bool | np.bool_ | np.timedelta64) or np.isnan(_as_floats(value)[0]):
        raise AggregError(f"horizon must be a whole number of steps or a label of them, but it is {value!r}.")
    return int(read_horizons(pd.Series(_as_floats(value)), "horizon")[0])


def read_horizons(values: pd.Series, name: str) -> Floats:
    """Whole numbers from 1, with NaN for gaps."""
    if values.dtype.kind in "bmM":
        raise AggregError(
            f"{name} holds {values.dtype} values, but a horizon is a whole number of steps. Divide a duration by the "
            "length of one step, or give origin= in its place."
        )
    horizons = np.array(to_numbers(values, name))
    wrong = (horizons < 1) | (horizons > LONGEST_HORIZON) | (np.floor(horizons) < horizons)
    if not wrong.any():
        return horizons
    row = np.flatnonzero(wrong)[horizons[wrong].argmin()]
    remedy = "Count it in steps of the data's calendar, or give origin= in its place."
    if horizons[row] == 0:
        remedy = "If it counts from 0, as a forecast hub's does, add 1."
    elif horizons[row] < 0:
        remedy = "If it counts from 0, as a forecast hub's does, add 1, and drop the rows that are still below 1."
    where = f" in row {values.index[row]}" if len(values) > 1 else ""
    raise AggregError(
        f"{name} is {horizons[row]:g}{where}, but it must be a whole number of at least 1, where 1 means that the "
        f"period before was the last one known. {remedy}"
    )


def one_level(value: Any) -> float:
    level = _as_floats(value)
    if np.isnan(level[0]):
        raise AggregError("quantile must lie strictly between 0 and 1, but it holds nan. The median is 0.5.")
    return float(check_levels(level, "quantile")[0])


def check_levels(levels: Floats, name: str) -> Floats:
    outside = levels[(levels <= 0) | (levels >= 1)]
    if len(outside):
        hint = "It looks like a percentage: divide it by 100." if 1 < outside.max() < 100 else "The median is 0.5."
        raise AggregError(f"{name} must lie strictly between 0 and 1, but it holds {outside[-1]:g}. {hint}")
    return levels.round(7)  # so that 1 - 0.9 is the level 0.1


def read_limits(limits: Any) -> tuple[float, float]:
    if limits is None:
        return -math.inf, math.inf
    pair = tuple(limits) if np.iterable(limits) else ()
    if len(pair) == 2 and all(end is None or isinstance(end, numbers.Real) for end in pair):
        ends = zip(pair, (-math.inf, math.inf), strict=True)
        low, high = (far if end is None else float(_as_floats(end)[0]) for end, far in ends)
        if low < high:
            return low, high
    raise AggregError(f"limits must be (low, high) with low below high, as in (0, None), but it is {limits!r}.")
