"""A design: the sample to fit, the recipe that made it, and what a summary should say about both."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, counted, listing, warn
from aggreg._types import Floats, Integers
from aggreg.design._exposure import Exposure
from aggreg.design._forecast_tables import horizon_columns, warn_of_horizons, warn_of_labels
from aggreg.design._reading import Reading, Tally, no_rows_error, refuse_out_of_range
from aggreg.design._setting import Setting
from aggreg.design._source import Source
from aggreg.design._suspects import column_traits, warn_of_limits, warn_of_suspects, warn_of_totals
from aggreg.formula import Formula, Recipe
from aggreg.samples import Rows, Sample, Table, as_array, is_sorted_in_parts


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
class Pending:
    """Dated rows whose outcome is not known yet. A backtest predicts them."""

    table: Table
    index: pd.Index
    positions: Integers


@dataclass(frozen=True)
class Design:
    description: Description
    recipe: Recipe
    sample: Sample
    intercept: bool | None  # None when the formula does not say
    setting: Setting
    index: pd.Index | None = None  # of the rows used, if they are in memory
    positions: Integers | None = None  # of the rows used, if some were dropped
    uses_outcome: bool = False  # some candidate is computed from it, as a lag is
    source: Source | None = None  # kept only when some term learns from the training rows
    pending: Pending | None = None
    exposure: Exposure = field(default_factory=Exposure)
    indexed: bool = True  # whether `index` is the user's own, so that a Series may be lined up with it
    times: Floats | None = None  # of every row, dropped ones included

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

    def relearned(self, train: Integers, test: Integers) -> tuple[Rows, Rows]:
        """Both sets of rows, with every transform's state taken from the training ones alone.

        They are given as `row_positions` counts them. A test row's outcome may be unknown.
        """
        assert self.source
        source = self.source
        training = source.take(train)
        recipe, outcome = source.formula.learn(training.columns)
        fitted, held_out = training.reading(recipe, outcome), source.take(test).reading(recipe, outcome)
        if self.description.left_out:
            kept = [j for j, name in enumerate(recipe.names) if name not in self.description.left_out]
            fitted, held_out = fitted.keeping(kept), held_out.keeping(kept)
        missing = "drop" if source.missing == "raise" else source.missing
        tables = fitted.usable(missing)[0], held_out.predictable(missing)[0]
        if fitted.names[:-1] != self.recipe.names or len(tables[1].values) < len(test) or not len(tables[0].values):
            raise AggregError(
                f"The terms {listing(source.formula.learning)} do not give the same candidates "
                "when learned on the training rows alone. Compute them as columns first, or train on more rows."
            )
        return Rows(tables[0]), Rows(tables[1])


def label_index(labels: Sequence[Any]) -> pd.Index:
    """An index that keeps every label as it is: pandas would turn tuples into levels and None into NaN."""
    plain = set(map(type, labels)) <= {str}
    return pd.Index(labels, dtype=None if plain else object, tupleize_cols=False)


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


def design_of(source: Source, *, in_group: bool = False) -> Design:
    design = assemble(source, *source.read(), in_group=in_group)
    if not source.formula.learning:
        return design
    # Every fold keeps the levels of the whole, as it would if the indicators were columns.
    formula = source.formula.with_levels_of(source.columns)
    return replace(design, source=replace(source, formula=formula, columns=source.columns.copy()))


def assemble(source: Source, recipe: Recipe, reading: Reading, *, in_group: bool = False) -> Design:
    """Apply the rules for gaps. A group leaves out empty candidates in any mode, and leaves warnings to its caller."""
    formula, missing, setting = source.formula, source.missing, source.setting
    left_out: list[Any] = []
    leaves_out = (missing == "mean" and not setting.clock) or (in_group and missing == "drop")
    if leaves_out and np.count_nonzero(np.isnan(reading.values[:1])):  # an empty candidate shows in the first row
        empty = np.isnan(reading.values[:, :-1]).all(axis=0)
        if empty.any() and not empty.all():
            left_out, kept = [recipe.names[j] for j in np.flatnonzero(empty)], np.flatnonzero(~empty).tolist()
            recipe, reading = recipe.keeping(kept), reading.keeping(kept)
    setting.loss.check(reading.values, reading.names)
    setting.check_forecasts(reading.labels, reading.index, reading.offset)
    pending = _pending(reading, missing) if setting.clock else None
    table, positions, tally = reading.usable(missing)
    if not len(table):
        raise no_rows_error(tally, reading.names, missing)
    if recipe.derived and not setting.clock:
        table = replace(table, sorted_by_input=_sorted_by_input(source, recipe, table))
    sample, index = Rows(table), reading.index if positions is None else reading.index[positions]
    with np.errstate(all="ignore"):
        refuse_out_of_range(sample.factor, reading.names)
    description = describe(formula, len(table), tally, left_out)
    warn_of_labels(table, index, setting)
    if not in_group:
        warn_of_gaps(description, recipe)
        warn_of_horizons(table.labels, table.values[:, -1])
        traits, horizons = column_traits(table.values[:, :-1]), horizon_columns(table, recipe.names)
        warn_of_suspects(formula, recipe.names, sample.factor, traits, horizons)
        if setting.is_limited:
            warn_of_limits(table, *setting.limits)
        warn_of_totals(table.values[:, -1], index[-1])
    return Design(
        description,
        recipe,
        sample,
        formula.intercept,
        setting,
        index,
        positions,
        uses_outcome(formula),
        pending=pending,
        exposure=Exposure.of(source.dates, source.whole, source.labels.position),
        indexed=source.columns.indexed,
        times=reading.labels.time,
    )


def _sorted_by_input(source: Source, recipe: Recipe, table: Table) -> bool:
    """Whether the rows used rise or fall with a column that some term is computed from."""
    everyone, rows = source.labels.position, as_array(table.labels.position)
    rows = rows - everyone.start if isinstance(everyone, range) else np.searchsorted(everyone, rows)
    few = rows[:: max(len(rows) // 32, 1)]
    labels = [label for label in recipe.inputs(list(recipe.derived)) if source.columns.find(label) is not None]
    for column in map(source.columns.series, labels):
        if _is_monotone(column.take(few)) and _is_monotone(whole := column.take(rows)) and _ends_differ(whole):
            return True
        if column.dtype.kind in "iuf" and is_sorted_in_parts(column.take(rows).dropna().to_numpy(float)):
            return True
    return False


def _ends_differ(column: pd.Series) -> bool:
    values = column.dropna().to_numpy()
    return len(values) > 1 and bool(values[0] != values[-1])


def _is_monotone(column: pd.Series) -> bool:
    values = column.dropna().to_numpy()
    try:
        return bool((values[1:] >= values[:-1]).all() or (values[1:] <= values[:-1]).all())
    except (TypeError, ValueError):  # values of mixed types have no order
        return False


def uses_outcome(*formulas: Formula) -> bool:
    """Whether the candidates of formulas that share an outcome read every column of it."""
    read = {
        label
        for formula in formulas
        if not formula.is_plain
        for term in formula.reading_outcome
        for label in term.inputs
    }
    return bool(read) and read >= set(formulas[0].outcome.inputs)


def _pending(reading: Reading, missing: str) -> Pending | None:
    unknown = np.flatnonzero(np.isnan(reading.values[:, -1]))
    if not len(unknown):
        return None
    table, kept = reading.take(unknown).predictable(missing)
    return Pending(table, reading.index[unknown[kept]], unknown[kept]) if len(kept) else None
