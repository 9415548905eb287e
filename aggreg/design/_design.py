"""A design: the sample to fit, the recipe that made it, and what a summary should say about both."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, check_choice, counted, listing, warn
from aggreg._types import Floats, Integers
from aggreg.design._reading import MISSING_MODES, Reading, Tally, no_rows_error, refuse_out_of_range
from aggreg.design._suspects import column_traits, warn_of_suspects, warn_of_totals
from aggreg.formula import Formula, Recipe, bind
from aggreg.frames import Columns, as_frame
from aggreg.samples import Rows, Sample

INTERCEPT = "Intercept"


@dataclass(frozen=True)
class Description:
    """Where a sample came from."""

    formula: str
    outcome: Any
    nobs: int
    dropped: int
    filled: int
    skipped: tuple[Any, ...]  # label and date columns that `.` passed over
    left_out: tuple[Any, ...]  # candidates with no value at all
    notes: tuple[str, ...] = ()
    cross_fitted: bool = False
    training_sigma: float | None = None


@dataclass(frozen=True)
class Design:
    description: Description
    recipe: Recipe
    sample: Sample
    intercept: bool | None  # None when the formula does not say
    index: pd.Index | None = None  # of the rows used, if they are in memory
    offset: Floats | None = None
    positions: Integers | None = None  # of the rows used, if some were dropped
    uses_outcome: bool = False  # some candidate is computed from it, as a lag is
    source: "Source | None" = None  # kept only when some transform depends on the rows that it sees

    @cached_property
    def names(self) -> pd.Index:
        return label_index(self.recipe.names)

    @property
    def row_positions(self) -> Integers:
        """Where the rows used stand among all the rows, dropped ones included."""
        return np.arange(self.description.nobs) if self.positions is None else self.positions

    def rows(self, purpose: str) -> Rows:
        if not isinstance(self.sample, Rows):
            _ = self.sample.factor  # a loaded result has its own explanation
            raise AggregError(f"{purpose} needs the rows in memory. Fit on a pandas frame, or on a sample of the rows.")
        return self.sample

    def relearned(self, train: Integers, test: Integers, *, causal: bool = False) -> tuple[Rows, Rows]:
        """Both sets of rows, with every transform's state taken from the training ones alone."""
        assert self.source
        source, positions = self.source, self.row_positions
        training = source.take(positions[train])
        recipe, outcome = source.formula.learn(training.columns)
        # A lag looks back past the edge of a fold, but in a backtest nothing may look ahead.
        visible = source.take(np.arange(positions[test].max() + 1)) if causal else source
        held_out = Reading.of(recipe, outcome, visible.columns, visible.weights, visible.offset).take(positions[test])
        fitted = Reading.of(recipe, outcome, training.columns, training.weights, training.offset)
        if self.description.left_out:
            kept = [j for j, name in enumerate(recipe.names) if name not in self.description.left_out]
            fitted, held_out = fitted.keeping(kept), held_out.keeping(kept)
        missing = "mean" if source.missing == "mean" else "drop"
        tables = fitted.usable(missing)[0], held_out.usable(missing)[0]
        if fitted.names[:-1] != self.recipe.names or len(tables[1].values) < len(test) or not len(tables[0].values):
            raise AggregError(
                f"The terms {listing(source.formula.needing_all_rows(source.columns))} do not give the same candidates "
                "when learned on the training rows alone. Compute them as columns first, or train on more rows."
            )
        return Rows(tables[0]), Rows(tables[1])


def label_index(labels: Sequence[Any]) -> pd.Index:
    """An index that keeps every label as it is: pandas would turn tuples into levels and None into NaN."""
    plain = set(map(type, labels)) <= {str}
    return pd.Index(labels, dtype=None if plain else object, tupleize_cols=False)


@dataclass(frozen=True)
class Source:
    """A formula with the rows that it is to be fitted on."""

    formula: Formula
    columns: Columns
    missing: str
    weights: Floats | None
    offset: Floats | None
    weights_label: tuple[Any, ...]
    offset_label: tuple[Any, ...]

    @classmethod
    def of(
        cls,
        formula: str,
        data: Any,
        names: Mapping[str, Any],
        *,
        weights: Any,
        offset: Any,
        subset: Any,
        missing: str,
        reserved: Sequence[Any] = (),
    ) -> "tuple[Source, Integers | None]":
        """Bind a formula to its data. Also return the positions that `subset` kept."""
        check_choice("missing mode", missing, MISSING_MODES)
        if isinstance(data, str) and not isinstance(formula, str):
            raise AggregError("The formula comes first and the data second, as in aggregate('y ~ .', data).")
        columns = Columns(as_frame(data))
        named = [value for value in (weights, offset, subset) if columns.names_column(value)]
        bound, columns = bind(formula, columns, names, [*reserved, *named])
        return cls.within(bound, columns, weights, offset, subset, missing)

    @classmethod
    def within(
        cls, formula: Formula, columns: Columns, weights: Any, offset: Any, subset: Any, missing: str
    ) -> "tuple[Source, Integers | None]":
        labels = [() if v is None else (v if columns.names_column(v) else None,) for v in (weights, offset)]
        kept = None
        if subset is not None:
            kept, everyone = np.flatnonzero(columns.chosen_rows(subset)), len(columns)
            columns = Columns(columns.frame.take(kept))
            weights, offset = (_within(value, kept, everyone, columns) for value in (weights, offset))
        weights = None if weights is None else columns.weights(weights)
        offset = None if offset is None else columns.vector(offset, "offset")
        return cls(formula, columns, missing, weights, offset, *labels), kept

    @cached_property
    def row_wise(self) -> bool:
        return not self.formula.needing_all_rows(self.columns)

    def take(self, rows: Integers) -> "Source":
        weights, offset = (None if vector is None else vector[rows] for vector in (self.weights, self.offset))
        return replace(self, columns=Columns(self.columns.frame.take(rows)), weights=weights, offset=offset)

    def read(self) -> tuple[Recipe, Reading]:
        if self.formula.products and not len(self.columns) and not self.row_wise:
            raise no_rows_error(Tally(0, np.zeros(1)), (), self.missing)
        recipe, outcome = self.formula.learn(self.columns)
        recipe = Recipe(recipe.names, recipe.derived, self.missing == "mean", self.offset_label, self.weights_label)
        if self.formula.intercept:
            refuse_intercept_clash(recipe.names)
        return recipe, Reading.of(recipe, outcome, self.columns, self.weights, self.offset)

    def design(self, *, in_group: bool = False) -> Design:
        design = assemble(self.formula, *self.read(), self.missing, in_group=in_group)
        # Taking every row makes a copy, which later edits to the user's frame cannot reach.
        return design if self.row_wise else replace(design, source=self.take(np.arange(len(self.columns))))


def _within(value: Any, kept: Integers, everyone: int, chosen: Columns) -> Any:
    """The part of a per-row argument that belongs to the subset."""
    if value is None or chosen.names_column(value) or np.ndim(value) == 0 or len(value) != everyone:
        return value
    if isinstance(value, pd.Series):
        return value.iloc[kept] if value.index[kept].equals(chosen.frame.index) else value
    return np.asanyarray(value)[kept]


def refuse_intercept_clash(names: Sequence[Any]) -> None:
    if INTERCEPT in names:
        raise AggregError(f"A candidate is named {INTERCEPT!r}, as is the intercept. Rename it, or write '0 +'.")


def describe(formula: Formula, nobs: int, tally: Tally, left_out: Sequence[Any]) -> Description:
    return Description(
        formula.text,
        formula.outcome_name,
        nobs,
        tally.rows - nobs,
        tally.filled,
        tuple(formula.skipped),
        tuple(left_out),
    )


def warn_of_gaps(description: Description, recipe: Recipe) -> None:
    if description.filled and (terms := recipe.coded_terms):
        warn(
            f'missing="mean" fills a gap from all the other candidates, and the columns of {listing(terms)} are not '
            "predictions. Fill the gaps yourself first, or drop that term."
        )
    if description.left_out:
        warn(
            f"Left out {counted(len(description.left_out), 'candidate')} with no value in any row: "
            f"{listing(description.left_out)}. Remove it from the formula to silence this."
        )


def assemble(formula: Formula, recipe: Recipe, reading: Reading, missing: str, *, in_group: bool = False) -> Design:
    """Apply the rules for gaps. A group leaves out empty candidates in any mode, and leaves warnings to its caller."""
    left_out: list[Any] = []
    if missing == "mean" or (in_group and missing == "drop"):
        empty = np.isnan(reading.values[:1, :-1]).all(axis=0)
        if empty.any() and (empty := np.isnan(reading.values[:, :-1]).all(axis=0)).any() and not empty.all():
            left_out, kept = [recipe.names[j] for j in np.flatnonzero(empty)], np.flatnonzero(~empty).tolist()
            recipe, reading = recipe.keeping(kept), reading.keeping(kept)
    table, positions, tally = reading.usable(missing)
    if not len(table.values):
        raise no_rows_error(tally, reading.names, missing)
    sample, index, offset = Rows(table), reading.index, reading.offset
    with np.errstate(all="ignore"):
        refuse_out_of_range(sample.factor, reading.names)
    if positions is not None:
        index, offset = index[positions], None if offset is None else offset[positions]
    description = describe(formula, len(table.values), tally, left_out)
    if not in_group:
        warn_of_gaps(description, recipe)
        warn_of_suspects(formula, recipe.names, sample.factor, column_traits(table.values[:, :-1]))
        warn_of_totals(table.values[:, -1], index[-1])
    uses_outcome = bool(recipe.derived) and set(formula.outcome.inputs) <= set(recipe.inputs(list(recipe.derived)))
    return Design(description, recipe, sample, formula.intercept, index, offset, positions, uses_outcome)
