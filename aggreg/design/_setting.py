"""What a model is told beside its formula: the rows' labels, the loss, the limits and the rule for gaps."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, check_choice, listing, suggestion, warn
from aggreg._losses import LOSSES, SQUARED, Loss
from aggreg._types import Floats, Integers
from aggreg.frames import Clock, Columns, code_keys, code_rows, read_times, several, spelling, to_numbers, warn_of_twins
from aggreg.samples import Labels

MISSING_MODES = ("drop", "raise", "mean", "skip")
LABELS = ("time", "origin", "series", "groups", "quantile")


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

    def __post_init__(self) -> None:
        check_choice("missing mode", self.missing, MISSING_MODES)
        if self.loss is not None:
            check_choice("loss", self.loss, [name for name in LOSSES if name != "pinball"])
            if self.quantile is not None:
                raise AggregError("Give quantile or loss, not both: with quantile the loss is the pinball loss.")
        if self.time is None and (needing := [role for role in self.labels if role not in ("time", "groups")]):
            other = {"series": " For rows that only belong together, use groups=.", "origin": ""}
            raise AggregError(
                f"{needing[0]}= needs time= too, to say when each outcome becomes known."
                + other.get(needing[0], " For one level throughout, give that number.")
            )

    @property
    def labels(self) -> dict[str, Any]:
        """Those that have a value for each row."""
        given = {role: getattr(self, role) for role in LABELS if getattr(self, role) is not None}
        return {role: v for role, v in given.items() if role != "quantile" or not isinstance(v, numbers.Real)}

    @property
    def needing_rows(self) -> list[str]:
        """The keywords that a factor of the rows cannot serve."""
        given = [f"{role}=" for role in (*LABELS, "limits") if getattr(self, role) is not None]
        given += [f"loss={self.loss!r}"] * (self.loss not in (None, SQUARED.name))
        return given + ['missing="skip"'] * (self.missing == "skip")

    def named(self, columns: Columns) -> list[Any]:
        """The columns that these name, which `.` leaves alone."""
        parts = [part for value in self.labels.values() for part in several(columns, value)]
        return [value for value in (self.weights, self.offset, self.subset, *parts) if columns.names_column(value)]


@dataclass(frozen=True)
class Setting:
    """What a fit must remember of its arguments, to score rows and to label new ones."""

    loss: Loss = SQUARED
    skips: bool = False
    limits: tuple[float, float] = (-math.inf, math.inf)
    # By role, the names of its columns. None stands for one that was given as values.
    names: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)
    clock: Clock | None = None
    series: tuple[Any, ...] = ()  # the keys, in the order of their codes
    # A number for each group that its key alone decides, so that it means the same on each of Dask's workers.
    group_marks: Integers | None = field(default=None, compare=False)
    level: float | None = None  # if it is the same in every row

    @classmethod
    def of(cls, arguments: Arguments, columns: Columns) -> "tuple[Setting, Labels]":
        loss = LOSSES["pinball" if arguments.quantile is not None else arguments.loss or SQUARED.name]
        given = {role: several(columns, value) for role, value in arguments.labels.items()}
        names = {role: tuple(p if columns.has_label(p) else None for p in parts) for role, parts in given.items()}
        level = None
        if arguments.quantile is not None and "quantile" not in given:
            level = float(_check_levels(np.array([arguments.quantile], float), "quantile")[0])
        setting = cls(loss, arguments.missing == "skip", _read_limits(arguments.limits), names, level=level)
        found: dict[str, Any] = {}
        if "time" in given:
            found["time"], clock = read_times(*_one(columns, given, "time"))
            setting = replace(setting, clock=clock)
        for role in {"series", "groups"} & set(given):
            found[role], keys = code_keys([columns.label(part, role) for part in given[role]])
            warn_of_twins(found[role], keys, role)
            if role == "series":
                setting = replace(setting, series=tuple(keys))
            else:
                setting = replace(setting, group_marks=pd.util.hash_array(np.array(list(map(str, keys)), object)))
        return setting, setting._completed(replace(Labels.plain(len(columns)), **found), columns, given)

    def _completed(self, labels: Labels, columns: Columns, given: Mapping[str, list[Any]]) -> Labels:
        """With the origins and the levels, which are read alike for fitted rows and new ones."""
        if "origin" in given:
            assert self.clock
            labels = replace(labels, origin=self.clock.read(*_one(columns, given, "origin")))
            if labels.time is not None and (late := labels.origin >= labels.time).any():
                row = int(late.argmax())
                origin, time = (self.clock.spell(ticks[row]) for ticks in (labels.origin, labels.time))  # type: ignore[index]
                raise AggregError(
                    f"In row {columns.frame.index[row]} the origin, {origin}, is not before the time, {time}. The "
                    "origin is the latest time whose outcomes were known when the forecast was made: check that the "
                    "two are not swapped."
                )
        if "quantile" in given:
            values, name = _one(columns, given, "quantile")
            return replace(labels, level=_check_levels(to_numbers(values, name), name))
        return labels if self.level is None else replace(labels, level=np.full(len(columns), self.level))

    def label_new(self, columns: Columns, given: Mapping[str, Any], needs_series: bool) -> Labels:
        """The labels of rows to predict: those in `given`, or else the model's own columns where they are present."""
        if unknown := [role for role, value in given.items() if value is not None and not self._takes(role)]:
            raise AggregError(f"The model has no {unknown[0]}= label, so new rows take none. Leave it out.")
        parts = {role: self._parts_of_new(columns, role, given.get(role)) for role in LABELS if self._takes(role)}
        parts = {role: found for role, found in parts.items() if found}
        for role in ("quantile", "series") if needs_series or self.has_levels else ():
            if role in self.names and role not in parts:
                named = "" if None in self.names[role] else f", or include {listing(self.names[role])}"
                raise AggregError(f"This fit needs each new row's {role}: pass {role}={named}.")
        labels = Labels.plain(len(columns))
        if self.clock and "time" in parts:
            labels = replace(labels, time=self.clock.read(*_one(columns, parts, "time")))
        if "series" in parts:
            labels = replace(labels, series=self._code_series([columns.label(p, "series") for p in parts["series"]]))
        return self._completed(labels, columns, parts)

    def _takes(self, role: str) -> bool:
        return role != "groups" and (role in self.names or (role == "origin" and self.clock is not None))

    def _parts_of_new(self, columns: Columns, role: str, value: Any) -> list[Any]:
        if value is None:
            names = self.names.get(role, ())
            return list(names) if all(name is not None and columns.has_label(name) for name in names) else []
        if np.ndim(value) == 0 and not columns.has_label(value):  # one value for all the rows
            if role == "series" and isinstance(value, str) and value not in self._series_codes:
                if (hint := suggestion(value, columns.labels)).startswith("Did"):
                    warn(f"series={value!r} names no column, so it is taken as the key of a new series. {hint}")
            elif role in ("time", "origin") and self.clock:
                value = self.clock.show(np.array([self.clock.read_one(value, role)]))[0]
            return [pd.Series([value] * len(columns), columns.frame.index)]
        return several(columns, value)

    @cached_property
    def _series_codes(self) -> dict[Any, int]:
        return {key: code for code, key in enumerate(self.series)}

    def _code_series(self, parts: list[pd.Series]) -> Integers:
        """A series that is new gets a code past the known ones."""
        codes, keys = code_keys(parts)
        new = [key for key in keys if key not in self._series_codes]
        spelled = {spelling(key): key for key in self.series} if new else {}
        if alike := [key for key in new if spelling(key) in spelled]:
            warn(
                f"The series {alike[0]!a} is taken as new, though the fitted rows have "
                f"{spelled[spelling(alike[0])]!a}. "
                "If they are one, give them the same type and spelling."
            )
        known = [self._series_codes.get(key, len(self.series) + k) for k, key in enumerate(keys)]
        return np.array([*known, -1])[codes]

    @property
    def has_levels(self) -> bool:
        """Whether each row has its own quantile level."""
        return "quantile" in self.names

    @property
    def is_limited(self) -> bool:
        return self.limits != (-math.inf, math.inf)

    @property
    def is_plain(self) -> bool:
        """Whether the model has none of these keywords."""
        return not (self.names or self.skips or self.is_limited) and self.loss is SQUARED

    def clip(self, values: Floats, offset: Floats | float = 0.0) -> Floats:
        """Values from which the offset has been taken, held within `bounds`."""
        low, high = self.bounds
        return values if (low, high) == (-math.inf, math.inf) else np.clip(values, low - offset, high - offset)

    @property
    def bounds(self) -> tuple[float, float]:
        """The range of every prediction: the user's limits, within the loss's domain."""
        return max(self.limits[0], self.loss.domain[0]), min(self.limits[1], self.loss.domain[1])

    def forecasts(self, labels: Labels) -> Integers | None:
        """A code that the levels of one forecast share."""
        if not self.has_levels:
            return None
        keys = [key for key in (labels.series, labels.time, labels.origin) if key is not None]
        return code_rows(keys or [np.zeros(len(labels))])

    def check_forecasts(self, labels: Labels, index: pd.Index, offset: Floats | float | None) -> None:
        """Each has one row for a level, and one offset."""
        if (forecasts := self.forecasts(labels)) is not None and labels.level is not None:
            if isinstance(offset, np.ndarray) and (pd.Series(offset).groupby(forecasts).nunique() > 1).any():
                raise AggregError(
                    "offset differs between the levels of one forecast, whose quantiles could then cross. "
                    "Add it to the "
                    "candidates instead."
                )
            repeated = pd.Series(code_rows([forecasts, labels.level])).duplicated().to_numpy() & ~np.isnan(labels.level)
            if repeated.any():
                row = int(repeated.argmax())
                raise AggregError(
                    f"Row {index[row]} gives the level {labels.level[row]:g} twice for one forecast: an earlier row "
                    "has the same series, time, origin and level. Drop the repeat, or name what tells them apart in "
                    "series= or origin=. If each model has its own rows, pivot the models into columns."
                )


def _one(columns: Columns, given: Mapping[str, list[Any]], role: str) -> tuple[pd.Series, str]:
    """A label that has one part, and how errors refer to it."""
    part, *more = given[role]
    if more:
        raise AggregError(f"{role} takes one column, not a list. Combine them into one first.")
    return columns.label(part, role), f"{role} ({part!r})" if columns.has_label(part) else role


def _check_levels(levels: Floats, name: str) -> Floats:
    outside = levels[(levels <= 0) | (levels >= 1)] if name != "quantile" or not np.isnan(levels).all() else levels
    if len(outside):
        percent = 1 < np.nanmax(np.append(outside, 0)) < 100
        hint = "It looks like a percentage: divide it by 100." if percent else "The median is 0.5."
        raise AggregError(f"{name} must lie strictly between 0 and 1, but it holds {outside[-1]:g}. {hint}")
    return levels.round(7)  # so that 1 - 0.9 is the level 0.1


def _read_limits(limits: Any) -> tuple[float, float]:
    pair = (None, None) if limits is None else tuple(limits) if np.iterable(limits) else ()
    if len(pair) == 2 and all(end is None or isinstance(end, numbers.Real) for end in pair):
        low, high = (far if end is None else float(end) for end, far in zip(pair, (-math.inf, math.inf), strict=True))
        if low < high:
            return low, high
    raise AggregError(f"limits must be (low, high) with low below high, as in (0, None), but it is {limits!r}.")


def warn_of_horizons(labels: Labels, outcome: Floats) -> None:
    """One outcome in several rows is one forecast made at several times, and each needs its own origin."""
    if labels.time is None or labels.origin is not None:
        return
    times = pd.unique(labels.time)
    rows = np.flatnonzero(np.isin(labels.time, times[:: max(len(times) // 20, 1)]) & ~np.isnan(outcome))
    keys = [key[rows] for key in (labels.time, labels.series, labels.level) if key is not None]
    if len(rows) < 10 or len(np.unique(outcome[rows])) < len(rows) / (200 if labels.level is not None else 20):
        return  # so few values repeat by chance
    if len(np.unique(code_rows([*keys, outcome[rows]]))) < (0.7 if labels.series is not None else 0.56) * len(rows):
        warn(
            "Many rows share both a time and an outcome, as forecasts made at several horizons do. Without "
            "origin= each "
            "is taken as made one period ahead, so backtests and scores see the future. Pass origin=, the last time "
            "whose outcomes were known: a cutoff column, or the time less the horizon."
        )
