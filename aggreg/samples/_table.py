"""Rows in memory, with everything that travels with them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from aggreg._types import Flags, Floats
from aggreg.samples._factor import Factor
from aggreg.samples._labels import Labels, Positions, as_index

_PER_ROW = ("values", "weights", "offset", "present")


@dataclass(frozen=True)
class Table:
    """`values` holds [candidates, outcome less offset]. Gaps are filled in, and `present` marks the rest."""

    values: Floats
    labels: Labels
    weights: Floats | None = None
    offset: Floats | None = None
    present: Flags | None = None  # None if nothing was filled
    skips: bool = False  # an absent candidate sits its row out, for the methods that allow it
    precision: Floats | None = None  # of each column, if some arrived in less than double precision
    sorted_by_input: bool = False  # the rows are in the order of a column that some term is computed from

    def __len__(self) -> int:
        return len(self.values)

    def factor(self, positions: Positions) -> Factor:
        index = as_index(positions)
        factor = Factor.of(self.values[index], None if self.weights is None else self.weights[index])
        return factor if self.precision is None else replace(factor, precision=self.precision)

    def take(self, rows: Positions) -> "Table":
        index = as_index(rows)
        taken = {name: values[index] for name in _PER_ROW if (values := getattr(self, name)) is not None}
        return replace(self, labels=self.labels.take(rows), **taken)

    def followed_by(self, other: "Table") -> "Table":
        tables = [self, other]
        if self.present is not None or other.present is not None:
            tables = [replace(t, present=~np.isnan(t.values[:, :-1])) if t.present is None else t for t in tables]
        names = [name for name in _PER_ROW if getattr(tables[0], name) is not None]
        joined: dict[str, Any] = {name: np.concatenate([getattr(table, name) for table in tables]) for name in names}
        return replace(self, labels=self.labels.followed_by(other.labels), **joined)


class SlidingFactors:
    """The factors of a table's aligned blocks, remembered so that a moving window reads only the rows at its ends.

    Nothing is ever subtracted, so rounding does not build up, and a window's factor depends on its own rows alone.
    """

    def __init__(self, table: Table) -> None:
        self._table, self._leaf = table, max(256, 4 * table.values.shape[1])
        self._blocks: dict[tuple[int, int], Factor] = {}

    def of(self, rows: range) -> Factor:
        if len(rows) < 2 * self._leaf:
            return self._table.factor(rows)
        first, last = -(-rows.start // self._leaf), rows.stop // self._leaf
        ends = range(rows.start, first * self._leaf), range(last * self._leaf, rows.stop)
        return Factor.merge([self._table.factor(ends[0]), *self._cover(first, last), self._table.factor(ends[1])])

    def _cover(self, first: int, last: int) -> Iterator[Factor]:
        while first < last:
            length = 1
            while first % (2 * length) == 0 and first + 2 * length <= last:
                length *= 2
            yield self._block(first, length)
            first += length

    def _block(self, first: int, length: int) -> Factor:
        if (first, length) not in self._blocks:
            half = length // 2
            self._blocks[first, length] = (
                Factor.merge([self._block(first, half), self._block(first + half, half)])
                if half
                else self._table.factor(range(first * self._leaf, (first + 1) * self._leaf))
            )
        return self._blocks[first, length]
