"""What a model keeps of its keywords, for fitted rows and new ones: the labels, the loss and the limits."""

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, listing, suggestion, warn
from aggreg._losses import LOSSES, SQUARED, Loss
from aggreg._types import Floats, Integers
from aggreg.design._arguments import (
    LABELS,
    Arguments,
    check_levels,
    one_horizon,
    one_level,
    read_horizons,
    read_limits,
    refuse_both,
)
from aggreg.frames import (
    Clock,
    Columns,
    code_keys,
    code_rows,
    is_number,
    read_times,
    several,
    spelling,
    to_numbers,
    warn_of_twins,
)
from aggreg.samples import Labels, find_steps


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
    horizon: int | None = None  # likewise
    groups: tuple[Any, ...] = field(default=(), compare=False)  # their keys, in the order of their codes
    columns: tuple[str, ...] | None = field(default=None, compare=False)  # of the fitted frame, if it `skips`

    @classmethod
    def of(cls, arguments: Arguments, columns: Columns) -> "tuple[Setting, Labels]":
        loss = LOSSES["pinball" if arguments.quantile is not None else arguments.loss or SQUARED.name]
        given = {role: several(columns, value) for role, value in arguments.labels.items()}
        names = {role: tuple(p if columns.has_label(p) else None for p in parts) for role, parts in given.items()}
        setting = cls(loss, arguments.missing == "skip", read_limits(arguments.limits), names)
        if arguments.quantile is not None and "quantile" not in given:
            setting = replace(setting, level=one_level(arguments.quantile))
        if arguments.horizon is not None and "horizon" not in given:
            setting = replace(setting, horizon=one_horizon(arguments.horizon))
        if setting.skips:
            setting = replace(setting, columns=tuple(map(str, columns.labels)))
        found: dict[str, Any] = {}
        if "time" in given:
            found["time"], clock = read_times(*_one(columns, given, "time"), arguments.date_order)
            setting = replace(setting, clock=clock)
        if "series" in given:
            found["series"], keys = _read_keys(columns, given["series"], "series")
            setting = replace(setting, series=keys)
        if "groups" in given:
            found["groups"], keys = _read_keys(columns, given["groups"], "groups")
            marks = pd.util.hash_array(np.array(list(map(str, keys)), object))
            setting = replace(setting, groups=keys, group_marks=marks)
        if setting.horizon is not None:
            found["horizon"] = np.full(len(columns), float(setting.horizon))
        labels = setting._completed(replace(Labels.plain(len(columns)), **found), columns, given)
        return setting, setting.on_calendar(labels)

    def on_calendar(self, labels: Labels) -> Labels:
        """With the steps that these rows' times show, and the origins that follow from any horizons."""
        if self.clock is None or labels.time is None:
            return labels
        clock, origin = self.clock, labels.origin if labels.horizon is None else None
        frequency = clock.frequency if clock.kind == "period" else ""
        return labels.with_steps(find_steps(labels.time, origin, labels.series, clock.kind, clock.zone, frequency))

    def _completed(self, labels: Labels, columns: Columns, given: Mapping[str, list[Any]]) -> Labels:
        """With the origins, the horizons and the levels, which are read alike for fitted rows and new ones."""
        if "origin" in given:
            assert self.clock
            labels = replace(labels, origin=self.clock.read(*_one(columns, given, "origin"), ended=True))
            if labels.time is not None and (late := labels.origin >= labels.time).any():
                row = int(late.argmax())
                origin, time = (self.clock.spell(ticks[row]) for ticks in (labels.origin, labels.time))  # type: ignore[index]
                raise AggregError(
                    f"In row {columns.frame.index[row]} the origin, {origin}, is not before the time, {time}. The "
                    "origin is the latest time whose outcomes were known when the forecast was made: check that the "
                    "two are written in the same way and are not swapped, or give horizon= in its place."
                )
        if "horizon" in given:
            labels = replace(labels, horizon=read_horizons(*_one(columns, given, "horizon")))
        if "quantile" in given:
            values, name = _one(columns, given, "quantile")
            return replace(labels, level=check_levels(to_numbers(values, name), name))
        return labels if self.level is None else replace(labels, level=np.full(len(columns), self.level))

    def label_new(self, columns: Columns, given: Mapping[str, Any], needs_series: bool) -> Labels:
        """The labels of rows to predict: those in `given`, or else the model's own columns where they are present."""
        given = {role: value for role, value in given.items() if value is not None}
        if unknown := [role for role in given if not self._takes(role)]:
            raise AggregError(f"The model has no {unknown[0]}= label, so new rows take none. Leave it out.")
        refuse_both(given.get("origin"), given.get("horizon"))
        overruled = {"origin": "horizon" in given, "horizon": "origin" in given}
        roles = [role for role in LABELS if self._takes(role) and not overruled.get(role)]
        parts = {role: found for role in roles if (found := self._parts_of_new(columns, role, given.get(role)))}
        for role in ("quantile", "series") if needs_series or self.has_levels else ():
            if role in self.names and role not in parts:
                named = "" if None in self.names[role] else f", or include {listing(self.names[role])}"
                raise AggregError(f"This fit needs each new row's {role}: pass {role}={named}.")
        labels = Labels.plain(len(columns))
        if self.clock and "time" in parts:
            labels = replace(labels, time=self.clock.read(*_one(columns, parts, "time")))
        elif self.horizon is not None and "origin" not in parts:
            labels = replace(labels, horizon=np.full(len(columns), float(self.horizon)))
        if "series" in parts:
            labels = replace(labels, series=self._code_series([columns.label(p, "series") for p in parts["series"]]))
        return self._completed(labels, columns, parts)

    def _takes(self, role: str) -> bool:
        return role != "groups" and (role in self.names or (role in ("origin", "horizon") and self.clock is not None))

    def _parts_of_new(self, columns: Columns, role: str, value: Any) -> list[Any]:
        if value is None:
            names = self.names.get(role, ())
            return list(names) if all(name is not None and columns.has_label(name) for name in names) else []
        if role == "horizon" and is_number(value):
            value = one_horizon(value)
        elif pd.api.types.is_list_like(value) or columns.has_label(value) or role == "horizon":
            return several(columns, value)
        elif role == "series" and isinstance(value, str) and value not in self._series_codes:
            if difflib.get_close_matches(value.lower(), [str(label).lower() for label in columns.labels], cutoff=0.5):
                hint = suggestion(value, columns.labels)
                warn(f"series={value!r} names no column, so it is taken as the key of a new series. {hint}")
        elif role in ("time", "origin") and self.clock:
            clock = self.clock
            value = clock.show(np.array([clock.read_one(value, role, ended=role == "origin")]))[0]
            if clock.kind == "date" and clock.frequency:
                value = value.to_period(clock.frequency)
        too_large = isinstance(value, int) and abs(value) >= 2**63  # for pandas to choose a type
        return [pd.Series([value] * len(columns), columns.frame.index, object if too_large else None)]

    @cached_property
    def _series_codes(self) -> dict[Any, int]:
        return {key: code for code, key in enumerate(self.series)}

    def _code_series(self, parts: list[pd.Series]) -> Integers:
        """A series that is new gets a code past the known ones."""
        codes, keys = code_keys(parts, "series")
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
        keys = [key for key in (labels.series, labels.time, labels.origin, labels.horizon) if key is not None]
        return code_rows(keys or [np.zeros(len(labels))])

    def check_forecasts(self, labels: Labels, index: pd.Index, offset: Floats | float | None) -> None:
        """Each has one row for a level, and one offset."""
        if (forecasts := self.forecasts(labels)) is not None and labels.level is not None:
            if isinstance(offset, np.ndarray) and (pd.Series(offset).groupby(forecasts).nunique() > 1).any():
                raise AggregError(
                    "offset differs between the levels of one forecast, whose quantiles could then cross. Add it to "
                    "the candidates instead."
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


def _read_keys(columns: Columns, parts: list[Any], role: str) -> tuple[Integers, tuple[Any, ...]]:
    codes, keys = code_keys([columns.label(part, role) for part in parts], role)
    warn_of_twins(codes, keys, role)
    return codes, tuple(keys)
