"""A formula with the rows that it is to be fitted on."""

from collections.abc import Mapping, Sequence, Set, Sized
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, listing, warn
from aggreg._types import Floats, Integers
from aggreg.design._arguments import Arguments
from aggreg.design._exposure import WholeFrame
from aggreg.design._forecast_tables import interval_columns, warn_of_intervals
from aggreg.design._long_tables import check_not_long
from aggreg.design._reading import Reading, Tally, no_rows_error
from aggreg.design._setting import Setting
from aggreg.formula import Expression, Formula, Recipe, bind, spell
from aggreg.frames import Columns, as_column, likely_dates, several
from aggreg.samples import Labels, as_array

INTERCEPT = "Intercept"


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
    whole: WholeFrame | None = None  # kept only if some term needs the whole frame or reads the outcome
    dates: Mapping[str, pd.Index] = field(default_factory=dict)  # those of a frame that was given no time

    @classmethod
    def of(
        cls, formula: str, data: Any, names: Mapping[str, Any], arguments: Arguments, reserved: Sequence[Any] = ()
    ) -> "Source":
        """Bind a formula to its data. `.` leaves the `reserved` columns alone."""
        if isinstance(data, str) and not isinstance(formula, str):
            raise AggregError("The formula comes first and the data second, as in aggregate('y ~ .', data).")
        columns = Columns.of(data)
        reserved = [*reserved, *arguments.named(columns)]
        bound, wider = bind(formula, columns, names, reserved)
        sure, lone = interval_columns(bound.swept, columns)
        if sure and arguments.time is not None and len(sure) < len(bound.swept):
            bound, wider = bind(formula, columns, names, [*reserved, *sure])
            bound, sure = replace(bound, skipped=[*bound.skipped, *sure]), []
        if (bands := sure + lone) and (arguments.quantile is None or sure):
            remedy = f"Leave them out, as in '. - {spell(bands[0])}'"
            if sure and arguments.time is None:
                remedy += ", or pass time=, with which `.` skips them"
            warn_of_intervals(bands, f"{remedy}.")
        source = cls.within(bound, wider, arguments)
        check_not_long(bound, source.columns, reserved, source.labels)
        return source

    @classmethod
    def within(cls, formula: Formula, columns: Columns, arguments: Arguments) -> "Source":
        vectors = arguments.weights, arguments.offset
        named = [_column_of(value, columns) for value in vectors]
        dates = likely_dates(columns) if arguments.time is None else {}
        kept = None if arguments.subset is None else np.flatnonzero(columns.chosen_rows(arguments.subset))
        given, everyone, whole = columns, len(columns), None
        if formula.is_plain:
            columns = columns if kept is None else columns.take(kept)
        else:
            formula, columns, whole = _computed_once(formula, columns, kept, timed=arguments.time is not None)
        if kept is not None:
            parts = {
                role: [_within(part, kept, everyone, columns) for part in several(given, value)]
                for role, value in arguments.labels.items()
            }
            weights, offset = (_within(value, kept, everyone, columns) for value in vectors)
            arguments = replace(arguments, weights=weights, offset=offset, **parts)  # type: ignore[arg-type]
        weights = None if arguments.weights is None else columns.weights(arguments.weights)
        offset = None if arguments.offset is None else columns.vector(arguments.offset, "offset")
        setting, labels = Setting.of(arguments, columns)
        labels = labels if kept is None else replace(labels, position=kept, total=everyone)
        return cls(
            formula, columns, arguments.missing, setting, labels, weights, offset, named[0], named[1], whole, dates
        )

    @property
    def row_wise(self) -> bool:
        """Whether no term depends on other rows, but for the levels of a categorical one."""
        return not self.formula.learning and not self.formula.ordered

    def take(self, rows: Integers) -> "Source":
        weights, offset = (None if vector is None else vector[rows] for vector in (self.weights, self.offset))
        columns = self.columns.take(rows)
        return replace(self, columns=columns, labels=self.labels.take(rows), weights=weights, offset=offset)

    def apart(self, rows: Integers, among: Integers) -> "Source":
        """These rows, as if the user's frame had held only those at the positions `among`, which include theirs."""
        source = self.take(rows)
        if self.whole is None:
            return source
        whole = self.whole.among(among)
        formula, columns = whole.formula.carried_by(whole.columns)
        columns = columns.take(np.searchsorted(whole.positions, as_array(source.labels.position)))
        return replace(source, formula=formula, columns=columns, whole=whole)

    def recipe(self, learned: Recipe) -> Recipe:
        fills = self.missing in ("mean", "skip")
        return replace(learned, fills_gaps=fills, offset=self.offset_label, weights=self.weights_label)

    def reading(self, recipe: Recipe, outcome: Expression) -> Reading:
        reading = Reading.of(recipe, outcome, self.columns, self.labels, self.weights, self.offset)
        return replace(reading, link=self.setting.loss.link)

    def read(self) -> tuple[Recipe, Reading]:
        if self.formula.products and not len(self.columns) and self.formula.needing_all_rows(self.columns):
            raise no_rows_error(Tally(0, np.zeros(1)), (), self.missing)
        recipe, outcome = self.formula.learn(self.columns)
        if self.formula.intercept:
            refuse_intercept_clash(recipe.names)
        reading = self.reading(recipe, outcome)
        reading.refuse_unlabelled()
        return self.recipe(recipe), reading


def _column_of(value: Any, columns: Columns) -> tuple[Any, ...]:
    """As a recipe remembers weights or an offset: the column's name, None for values, and nothing if not given."""
    if value is None:
        return ()
    return (value if columns.names_column(value) else None,)


def _computed_once(
    formula: Formula, columns: Columns, kept: Integers | None, *, timed: bool
) -> tuple[Formula, Columns, WholeFrame | None]:
    """Compute what needs the whole frame, and only then take the subset, whose positions are `kept`."""
    positions = np.arange(len(columns))
    try:
        sorted_out = formula.sorted_out(columns)
    except AggregError:
        if kept is None:
            raise
        # The rows left out may hold what a term cannot take, such as text.
        columns, positions, kept = columns.take(kept), kept, None
        sorted_out = formula.sorted_out(columns)
        if sorted_out.ordered:
            warn(
                f"The term {listing(sorted_out.ordered)} is computed on the subset alone, since the formula fails on "
                "the other rows, so a lag passes over those. Correct them, or drop them from the frame."
            )
    if timed:
        refuse_ordered(sorted_out)
    formula, carrying = sorted_out.carried_by(columns)
    whole = WholeFrame(sorted_out, columns.copy(), positions) if formula.ordered or formula.reading_outcome else None
    return formula, carrying if kept is None else carrying.take(kept), whole


def refuse_ordered(formula: Formula) -> None:
    if formula.ordered:
        raise AggregError(
            f"The term {listing(formula.ordered)} depends on the order of the rows or on other rows, and with time= "
            "rows may come in any order and from many series. Make it a column first, as in "
            "data['lag'] = data.sort_values('date').groupby('series')['y'].shift(1), and name that column."
        )


def _within(value: Any, kept: Integers, everyone: int, chosen: Columns) -> Any:
    """The part of a per-row argument that belongs to the subset."""
    value = as_column(value, indexed=False)
    if not isinstance(value, Sized) or chosen.names_column(value) or getattr(value, "ndim", 1) == 0:
        return value
    if len(value) != everyone or isinstance(value, bytes | Set | Mapping):
        return value
    if isinstance(value, pd.Series):
        return value.iloc[kept] if not chosen.indexed or value.index[kept].equals(chosen.frame.index) else value
    return value[kept] if isinstance(value, pd.Index | pd.api.extensions.ExtensionArray) else np.asanyarray(value)[kept]


def refuse_intercept_clash(names: Sequence[Any]) -> None:
    if INTERCEPT in names:
        raise AggregError(f"A candidate is named {INTERCEPT!r}, as is the intercept. Rename it, or write '0 +'.")
