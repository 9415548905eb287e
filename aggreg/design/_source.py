"""A formula with the rows that it is to be fitted on."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, listing, warn
from aggreg._types import Floats, Integers
from aggreg.design._long_tables import check_not_long
from aggreg.design._reading import Reading, Tally, no_rows_error
from aggreg.design._setting import Arguments, Setting
from aggreg.formula import Expression, Formula, Recipe, bind, spell
from aggreg.frames import Columns, as_frame, several
from aggreg.samples import Labels

INTERCEPT = "Intercept"
_BAND = re.compile(r"(.+)-(lo|hi)-\d+(\.\d+)?$")


@dataclass(frozen=True)
class Source:
    formula: Formula
    columns: Columns
    missing: str
    setting: Setting
    labels: Labels
    weights: Floats | None = None
    offset: Floats | None = None
    weights_label: tuple[Any, ...] = ()
    offset_label: tuple[Any, ...] = ()

    @classmethod
    def of(
        cls, formula: str, data: Any, names: Mapping[str, Any], arguments: Arguments, reserved: Sequence[Any] = ()
    ) -> "Source":
        """Bind a formula to its data. `.` leaves the `reserved` columns alone."""
        if isinstance(data, str) and not isinstance(formula, str):
            raise AggregError("The formula comes first and the data second, as in aggregate('y ~ .', data).")
        columns = Columns(as_frame(data))
        reserved = [*reserved, *arguments.named(columns)]
        bound, wider = bind(formula, columns, names, reserved)
        if bands := _interval_columns(bound.swept, columns):
            if arguments.time is None:
                warn(
                    f"`.` took in {listing(bands)}, which look like the limits of intervals and not predictions of the "
                    f"outcome. Leave them out, as in '. - {spell(bands[0])}', or pass time=, with which `.` skips them."
                )
            else:
                bound, wider = bind(formula, columns, names, [*reserved, *bands])
                bound = replace(bound, skipped=[*bound.skipped, *bands])
        check_not_long(bound, columns, reserved, refuse=arguments.time is not None)
        return cls.within(bound, wider, arguments)

    @classmethod
    def within(cls, formula: Formula, columns: Columns, arguments: Arguments) -> "Source":
        vectors = arguments.weights, arguments.offset
        named = [() if v is None else (v if columns.names_column(v) else None,) for v in vectors]
        kept, everyone = None, len(columns)
        if arguments.subset is not None:
            kept, whole = np.flatnonzero(columns.chosen_rows(arguments.subset)), columns
            columns = Columns(columns.frame.take(kept))
            parts = {
                role: [_within(part, kept, everyone, columns) for part in several(whole, value)]
                for role, value in arguments.labels.items()
            }
            weights, offset = (_within(value, kept, everyone, columns) for value in vectors)
            arguments = replace(arguments, weights=weights, offset=offset, **parts)  # type: ignore[arg-type]
        weights = None if arguments.weights is None else columns.weights(arguments.weights)
        offset = None if arguments.offset is None else columns.vector(arguments.offset, "offset")
        setting, labels = Setting.of(arguments, columns)
        labels = labels if kept is None else replace(labels, position=kept, total=everyone)
        return cls(formula, columns, arguments.missing, setting, labels, weights, offset, *named)

    @cached_property
    def row_wise(self) -> bool:
        return not self.formula.needing_all_rows(self.columns)

    def take(self, rows: Integers) -> "Source":
        weights, offset = (None if vector is None else vector[rows] for vector in (self.weights, self.offset))
        columns = Columns(self.columns.frame.take(rows))
        return replace(self, columns=columns, labels=self.labels.take(rows), weights=weights, offset=offset)

    def recipe(self, learned: Recipe) -> Recipe:
        fills = self.missing in ("mean", "skip")
        return replace(learned, fills_gaps=fills, offset=self.offset_label, weights=self.weights_label)

    def reading(self, recipe: Recipe, outcome: Expression) -> Reading:
        return Reading.of(recipe, outcome, self.columns, self.labels, self.weights, self.offset)

    def read(self) -> tuple[Recipe, Reading]:
        if self.formula.products and not len(self.columns) and not self.row_wise:
            raise no_rows_error(Tally(0, np.zeros(1)), (), self.missing)
        recipe, outcome = self.formula.learn(self.columns)
        if self.formula.intercept:
            refuse_intercept_clash(recipe.names)
        reading = self.reading(recipe, outcome)
        reading.refuse_unlabelled()
        return self.recipe(recipe), reading


def _interval_columns(swept: Sequence[Any], columns: Columns) -> list[str]:
    """Such as statsforecast's `ETS-lo-80`, where `ETS` is a column too."""
    named = (label for label in swept if isinstance(label, str) and ("-lo-" in label or "-hi-" in label))
    return [label for label in named if (match := _BAND.match(label)) and columns.find(match[1]) is not None]


def _within(value: Any, kept: Integers, everyone: int, chosen: Columns) -> Any:
    """The part of a per-row argument that belongs to the subset."""
    if value is None or chosen.names_column(value) or np.ndim(value) == 0 or len(value) != everyone:
        return value
    if isinstance(value, pd.Series):
        return value.iloc[kept] if value.index[kept].equals(chosen.frame.index) else value
    return value[kept] if isinstance(value, pd.Index | pd.api.extensions.ExtensionArray) else np.asanyarray(value)[kept]


def refuse_intercept_clash(names: Sequence[Any]) -> None:
    if INTERCEPT in names:
        raise AggregError(f"A candidate is named {INTERCEPT!r}, as is the intercept. Rename it, or write '0 +'.")
