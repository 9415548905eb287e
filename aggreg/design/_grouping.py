"""A design for each group of rows, from one reading of the formula and the data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, listing, warn
from aggreg._types import Integers
from aggreg.design._design import Design, assemble, design_of
from aggreg.design._forecast_tables import horizon_columns, warn_of_horizons
from aggreg.design._reading import Reading
from aggreg.design._source import Source
from aggreg.design._suspects import column_traits, warn_of_limits, warn_of_suspects
from aggreg.formula import Part, Recipe
from aggreg.frames import Columns, code_keys, code_rows, join_rows, take_rows, warn_of_twins
from aggreg.samples import Labels


@dataclass(frozen=True)
class GroupedDesign:
    """Designs are built on demand, so that one group's bad rows fail that group alone."""

    formula: str
    names: list[Any]
    builders: dict[Any, Callable[[], Design]]
    pooled: Callable[[], Design]
    unlabelled: int  # rows whose group is missing
    row_wise: bool = True  # one recipe serves the rows of all groups at once
    learns: bool = False  # each group has its own candidates, so that they cannot be pooled


def group_labels(by: Any) -> list[Any]:
    labels = list(by) if isinstance(by, list) else [by]
    if not labels or not all(pd.api.types.is_hashable(label) and label is not None for label in labels):
        raise AggregError("by must be a column's name or a list of names. Add a grouping to the frame as a column.")
    return labels


def group_positions(columns: Columns, by: Sequence[Any]) -> dict[Any, Integers]:
    """The rows of each group, in order of key. Rows with no key are in no group."""
    codes, keys = code_keys(
        [columns.label(label, "by") if columns.has_label(label) else columns.series(label) for label in by], "by"
    )
    warn_of_twins(codes, keys, "by")
    order = np.argsort(codes, kind="stable")[np.count_nonzero(codes < 0) :]
    return dict(zip(keys, np.split(order, np.flatnonzero(np.diff(codes[order])) + 1), strict=True)) if keys else {}


def grouped_design(source: Source, by: Sequence[Any]) -> GroupedDesign:
    positions = group_positions(source.columns, by)
    if not positions:
        raise AggregError("There are no groups to fit: no row has a value in every column of by. Check those columns.")
    labelled = np.sort(np.concatenate(list(positions.values())))
    if source.setting.clock:
        source = replace(source, labels=_on_one_calendar(source, positions))
    recipe, reading = source.read()
    _warn_of_suspects(source, recipe.names, reading.take(_some(labelled)))
    warn_of_horizons(reading.labels, reading.values[:, -1])
    coded = [part for term in recipe.products for block in term.blocks for part in block if part.levels is not None]
    _warn_of_references(coded, source.columns, positions)

    builders: dict[Any, Callable[[], Design]]
    row_wise = source.row_wise and not coded
    if row_wise and source.whole is None:
        if isinstance(reading.index, pd.RangeIndex):  # which is slow to take rows from
            reading = replace(reading, index=pd.Index(reading.index.to_numpy(), name=reading.index.name))
        builders = {key: partial(_from_reading, source, recipe, reading, rows) for key, rows in positions.items()}
        pooled = partial(_pooled, source, recipe, reading, labelled)
    else:
        source = replace(source, columns=source.columns.copy())
        among = positions
        if whole := source.whole:  # a lag looks back on its group's rows outside the subset too
            among = {key: whole.positions[rows] for key, rows in group_positions(whole.columns, by).items()}
        groups = {key: (rows, among[key]) for key, rows in positions.items()}
        builders = {key: partial(_apart, source, *group) for key, group in groups.items()}
        pooled = partial(_together, source, list(groups.values()))
    unlabelled, learns = len(source.columns) - len(labelled), bool(source.formula.learning or coded)
    return GroupedDesign(source.formula.text, recipe.names, builders, pooled, unlabelled, row_wise, learns)


def _some(rows: Integers) -> Integers:
    """At most 2,000, in order. A stride could fall in step with the horizons."""
    return rows if len(rows) <= 2000 else np.sort(np.random.default_rng(0).choice(rows, 2000, replace=False))


def _on_one_calendar(source: Source, positions: dict[Any, Integers]) -> Labels:
    """The labels for a fit of all the groups together, in which each group's series are series of their own."""
    labels, group = source.labels, np.zeros(len(source.labels), np.int64)
    for code, rows in enumerate(positions.values()):
        group[rows] = code
    apart = replace(labels, series=group if labels.series is None else code_rows([group, labels.series]))
    return replace(source.setting.on_calendar(apart), series=labels.series)


def _warn_of_references(coded: Sequence[Part], columns: Columns, positions: dict[Any, Integers]) -> None:
    """Weights of one name mean different things in groups that measure them from different levels."""
    for part in coded:
        assert part.levels is not None and part.contrast is not None
        # A level with an indicator of its own may be absent, since no other weight depends on it.
        indicators = np.isin(part.contrast, (0, 1)).all()
        needed = np.flatnonzero(~part.contrast.any(axis=1) | (not indicators))
        codes = part.codes(columns)
        if lacking := [key for key, rows in positions.items() if not np.isin(needed, codes[rows]).all()]:
            absent = [part.levels[code] for code in np.setdiff1d(needed, codes[positions[lacking[0]]])]
            warn(
                f"In group {listing(lacking)}, the term {part.expression.text} lacks a level that its weights are "
                f"measured from, such as {absent[0]!r}, so they do not mean what other groups' do. Choose a level that "
                "every group has, with C(..., Treatment(reference=...)), or write '0 +' for a weight for each level."
            )


def _warn_of_suspects(source: Source, names: list[Any], sample: Reading) -> None:
    sample.values[~(np.abs(sample.values) < 1e100)] = np.nan
    table = sample.usable("mean")[0]
    if len(table.values):
        factor = table.factor(range(len(table.values)))
        traits = column_traits(table.values[:, :-1])
        warn_of_suspects(source.formula, names, factor, traits, horizon_columns(table, names))
        if source.setting.is_limited:
            warn_of_limits(table, *source.setting.limits)


def _from_reading(source: Source, recipe: Recipe, reading: Reading, rows: Integers) -> Design:
    """A group has its own calendar, as in a separate fit."""
    reading = reading.take(rows)
    if source.setting.clock:
        reading = replace(reading, labels=source.setting.on_calendar(reading.labels))
    return assemble(source, recipe, reading, in_group=True)


def _pooled(source: Source, recipe: Recipe, reading: Reading, rows: Integers) -> Design:
    return assemble(source, recipe, reading.take(rows), in_group=True)


def _apart(source: Source, rows: Integers, among: Integers) -> Design:
    """Terms learn from the group's own rows, and look back on those alone, as in a separate fit."""
    source = source.apart(rows, among)
    return design_of(replace(source, labels=source.setting.on_calendar(source.labels)), in_group=True)


def _together(source: Source, groups: Sequence[tuple[Integers, Integers]]) -> Design:
    """All the groups in one design, where a lag still keeps to its own group."""
    rows = np.concatenate([rows for rows, _ in groups])
    order = np.argsort(rows)
    pooled = source.take(rows[order])
    if source.formula.ordered:
        parts = [source.apart(*group).columns.carried for group in groups]
        carried = {key: take_rows(join_rows([part[key] for part in parts]), order) for key in parts[0]}
        pooled = replace(pooled, columns=pooled.columns.carrying(carried))
    return design_of(pooled, in_group=True)
