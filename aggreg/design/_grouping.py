"""A design for each group of rows, from one reading of the formula and the data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError
from aggreg._types import Integers
from aggreg.design._design import Design, assemble, design_of
from aggreg.design._reading import Reading
from aggreg.design._source import Source
from aggreg.design._suspects import column_traits, warn_of_suspects
from aggreg.formula import Recipe
from aggreg.frames import Columns, code_keys


@dataclass(frozen=True)
class GroupedDesign:
    """Designs are built on demand, so that one group's bad rows fail that group alone."""

    formula: str
    names: list[Any]
    builders: dict[Any, Callable[[], Design]]
    pooled: Callable[[], Design]
    unlabelled: int  # rows whose group is missing
    row_wise: bool = True


def group_labels(by: Any) -> list[Any]:
    labels = list(by) if isinstance(by, list) else [by]
    if not labels or not all(pd.api.types.is_hashable(label) and label is not None for label in labels):
        raise AggregError("by must be a column's name or a list of names. Add a grouping to the frame as a column.")
    return labels


def group_positions(columns: Columns, by: Sequence[Any]) -> dict[Any, Integers]:
    """The rows of each group, in order of key. Rows with no key are in no group."""
    codes, keys = code_keys(
        [columns.label(label, "by") if columns.has_label(label) else columns.series(label) for label in by]
    )
    order = np.argsort(codes, kind="stable")[np.count_nonzero(codes < 0) :]
    return dict(zip(keys, np.split(order, np.flatnonzero(np.diff(codes[order])) + 1), strict=True)) if keys else {}


def grouped_design(source: Source, by: Sequence[Any]) -> GroupedDesign:
    positions = group_positions(source.columns, by)
    if not positions:
        raise AggregError("There are no groups to fit: no row has a value in every column of by. Check those columns.")
    labelled = np.sort(np.concatenate(list(positions.values())))
    recipe, reading = source.read()
    _warn_of_suspects(source, recipe.names, reading.take(labelled[:: max(len(labelled) // 2000, 1)]))

    def builder(rows: Integers) -> Callable[[], Design]:
        if source.row_wise:
            return partial(_from_reading, source, recipe, reading, rows)
        return partial(_from_source, source, rows)

    builders = {key: builder(rows) for key, rows in positions.items()}
    unlabelled = len(source.columns) - len(labelled)
    return GroupedDesign(source.formula.text, recipe.names, builders, builder(labelled), unlabelled, source.row_wise)


def _warn_of_suspects(source: Source, names: list[Any], sample: Reading) -> None:
    sample.values[~(np.abs(sample.values) < 1e100)] = np.nan
    table = sample.usable("mean")[0]
    if len(table.values):
        factor = table.factor(range(len(table.values)))
        warn_of_suspects(source.formula, names, factor, column_traits(table.values[:, :-1]))


def _from_reading(source: Source, recipe: Recipe, reading: Reading, rows: Integers) -> Design:
    return assemble(source, recipe, reading.take(rows), in_group=True)


def _from_source(source: Source, rows: Integers) -> Design:
    """A transform with state must learn it from the group's own rows, as a separate fit would."""
    return design_of(source.take(rows), in_group=True)
