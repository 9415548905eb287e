"""What is known at each row's origin.

The adaptive rule is written once, as steps that each ask a `Past` for a named table. In a replay the table is learned
for every period at once, and each row reads the entry of its own origin, so none can see ahead. A state is the last
entry of every table. In all of them, zero stands for having no record.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from aggreg._types import Floats, Integers
from aggreg.sequential import _kernels
from aggreg.sequential._records import Forecasts, History
from aggreg.sequential._tuning import Tuning

Grouping = Literal["all", "series", "horizon"]
# Horizons share a record as they double: 1, 2, 3 to 4, 5 to 8, and so on. This is part of the saved format.
_HORIZON_ENDS = 2 ** np.arange(6)
# A discounted sum this small counts as zero. Dividing by it twice still cannot overflow.
VANISHING = 1e-100


def ratio(top: Floats | float, bottom: Floats) -> Floats:
    """The quotient, or 0 where `bottom` has vanished."""
    return top / np.where(bottom > VANISHING, bottom, np.inf)


def row_dot(left: Floats, right: Floats) -> Floats:
    """The inner product of each pair of rows."""
    return np.einsum("ij,ij->i", left, right)


def _groups(rows: Forecasts, by: Grouping) -> Integers:
    if by == "all":
        return np.zeros(len(rows.x), np.int64)
    return (rows.series if by == "series" else np.searchsorted(_HORIZON_ENDS, rows.horizon)).astype(np.int64)


@dataclass(frozen=True)
class Targets:
    """What a step learns from."""

    y: Floats
    weights: Floats  # 0, as is y, where there is nothing to learn


class Cells:
    """The periods in which each group of rows has outcomes, ordered by group and then by period."""

    def __init__(self, history: History, by: Grouping, largest_discount: float) -> None:
        groups, periods, span = _groups(history.rows, by), history.outcome_periods(), history.periods + 1
        self.largest_discount = largest_discount  # set by the half-life; no sum keeps more from one period to the next
        self.cell = np.full(len(groups), -1, np.intp)  # each row's, or -1 if it has no outcome
        self._codes, self.cell[periods >= 0] = np.unique((groups * span + periods)[periods >= 0], return_inverse=True)
        self._group, self.period = np.divmod(self._codes, span)
        self._span, self.count = span, len(self._codes)
        self.continues = np.append(False, self._group[1:] == self._group[:-1])[: self.count]  # not its group's first
        self._gaps = np.where(self.continues, np.diff(self.period, prepend=0), 0)
        self._discounts: dict[float, Floats] = {}
        self._sizes = self.sums(np.ones(len(groups)))
        self.at_origins = self._latest(groups, history.known)
        self.at_end = self._latest(np.arange(self._group.max(initial=0) + 1), history.periods)

    def _latest(self, groups: Integers, known: Integers | int) -> tuple[Integers, Integers]:
        """The last cell of each group among the first `known` periods, or -1, and how many of those came after it."""
        cell = np.searchsorted(self._codes, groups * self._span + known) - 1
        found = np.append(self._group, -2)[cell] == groups
        return np.where(found, cell, -1), np.where(found, known - 1 - np.append(self.period, 0)[cell], 0)

    def discounts(self, discount: float) -> Floats:
        """How much of its group's past each cell retains, if one period retains `discount`."""
        if discount not in self._discounts:
            retained = min(discount, self.largest_discount) ** self._gaps
            self._discounts[discount] = np.where(self.continues, retained, 0.0)
        return self._discounts[discount]

    def sums(self, values: Floats) -> Floats:
        """Each cell's total of its rows' values, as a matrix even if there is one value a row."""
        values = np.ascontiguousarray(values[:, None] if values.ndim == 1 else values, float)
        sums = np.zeros((self.count, values.shape[1]))
        _kernels.accumulate(values, self.cell, sums)
        return sums

    def means(self, values: Floats) -> Floats:
        return self.sums(values) / self._sizes

    def maxima(self, values: Floats) -> Floats:
        """Each cell's largest value, given one for each row and none negative."""
        largest = np.zeros(self.count + 1)  # the last entry takes the rows with no outcome
        np.maximum.at(largest, self.cell, values)
        return largest[:-1]

    def running(self, sums: Floats, discount: float, power: int = 1) -> Floats:
        """Turn the cells' own sums, in place, into their groups' discounted totals. Squares take a `power` of 2."""
        _kernels.carry(sums, self.discounts(discount) ** power)
        return sums

    def totals(self, values: Floats, discount: float) -> Floats:
        """The discounted total of the group's rows, up to and including each cell."""
        return self.running(self.sums(values), discount)

    def effective_periods(self, discount: float) -> Floats:
        """The discounted number of periods in those totals."""
        return self.running(np.ones((self.count, 1)), discount)

    def average(self, values: Floats, weights: Floats, discount: float) -> Floats:
        """The discounted weighted mean of one value a row."""
        return ratio(self.totals(values * weights, discount), self.totals(weights, discount))

    def second_largest(self, sizes: Floats, discount: float, confirmed: Floats | None = None) -> Floats:
        """The second largest of the cells' discounted `sizes` so far, which no single wild value can raise.

        A `confirmed` size counts without having to occur twice.
        """
        found = np.array(sizes)
        _kernels.second_largest(
            found, np.zeros(self.count) if confirmed is None else confirmed, self.discounts(discount)
        )
        return found


Learn = Callable[[Cells], Floats]


class Past(ABC):
    tuning: Tuning
    intercept = True  # whether a constant may be learned
    # The outcomes as given. Only a `Learn` may read them, or anything that is made from them.
    outcomes: Targets

    @abstractmethod
    def recall(self, name: str, by: Grouping, width: int, learn: Learn, discount: float = 1.0) -> Floats:
        """For each row, the `width` numbers that its group had learned by its origin.

        `learn` gives them as they stood after each cell. They shrink by `discount` for each period that the group then
        misses.
        """

    @abstractmethod
    def note(self, name: str, width: int, learn: Learn) -> None:
        """Keep a table of all the rows that no prediction reads."""

    @abstractmethod
    def on_arrival(self, by: Grouping, learn: Learn) -> Floats:
        """For each row, the number that `learn` gives for the row's own cell. It is for learning, not predicting."""


class ReplayedPast(Past):
    """Learns each table from a history, and keeps its last entries."""

    def __init__(self, history: History, tuning: Tuning, largest_discount: float, intercept: bool) -> None:
        self.tuning, self.intercept = tuning, intercept
        self.outcomes = Targets(np.nan_to_num(history.y), history.row_weights())
        self.tables: dict[str, Floats] = {}
        groupings: tuple[Grouping, ...] = ("all", "series", "horizon")
        self._cells = {by: Cells(history, by, largest_discount) for by in groupings}

    def recall(self, name: str, by: Grouping, width: int, learn: Learn, discount: float = 1.0) -> Floats:
        cells = self._cells[by]
        table = learn(cells) if cells.count else np.zeros((1, width))
        discount = min(discount, cells.largest_discount) if discount < 1 else 1.0
        self.tables[name] = _read(table, *cells.at_end, discount)
        return _read(table, *cells.at_origins, discount)

    def note(self, name: str, width: int, learn: Learn) -> None:
        cells = self._cells["all"]
        self.tables[name] = learn(cells)[-1:].copy() if cells.count else np.zeros((1, width))

    def on_arrival(self, by: Grouping, learn: Learn) -> Floats:
        cells = self._cells[by]
        return np.append(learn(cells), 0.0)[cells.cell] if cells.count else np.zeros(len(cells.cell))


class SavedPast(Past):
    """Reads a state's tables, which have a row for each group, and notes the names asked for."""

    def __init__(self, tables: dict[str, Floats], tuning: Tuning, rows: Forecasts) -> None:
        self._tables, self.tuning, self._rows = tables, tuning, rows
        self.outcomes = Targets(np.zeros(len(rows.x)), np.zeros(len(rows.x)))
        self.asked: set[str] = set()

    def recall(self, name: str, by: Grouping, width: int, learn: Learn, discount: float = 1.0) -> Floats:
        table, groups = self._table(name, by, width), _groups(self._rows, by)
        return _read(table, np.where(groups < len(table), groups, -1), 0, 1.0)

    def note(self, name: str, width: int, learn: Learn) -> None:
        self._table(name, "all", width)

    def on_arrival(self, by: Grouping, learn: Learn) -> Floats:
        return np.zeros(len(self._rows.x))

    def _table(self, name: str, by: Grouping, width: int) -> Floats:
        table = self._tables.get(name, np.zeros(0))
        most = {"all": 1, "horizon": len(_HORIZON_ENDS) + 1, "series": np.inf}[by]
        if table.shape[1:] != (width,) or not 1 <= len(table) <= most:
            raise ValueError(f"The state's table {name!r} is missing or has the wrong shape.")
        self.asked.add(name)
        return table


def _read(table: Floats, at: Integers, age: Integers | int, discount: float) -> Floats:
    found = table.take(at, axis=0)
    found[at < 0] = 0
    if discount < 1:
        found *= np.reshape(discount**age, (-1, 1))
    return found
