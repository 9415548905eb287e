"""What is known at each row's origin.

The adaptive rule is written once, as a chain of steps that each ask a `Past` for a named table. In a replay the table
is learned for every period at once, and each row reads the entry of its own origin, so none can see ahead. A state is
the last entry of every table. In all of them, zero stands for having no record.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from aggreg._types import Floats, Integers
from aggreg.sequential import _kernels
from aggreg.sequential._records import Forecasts, History

Grouping = Literal["all", "series", "horizon"]
# Horizons share a record as they double: 1, 2, 3 to 4, 5 to 8, and so on.
_HORIZON_ENDS = 2 ** np.arange(6)
# A sum this small has faded to nothing. Dividing by it twice still cannot overflow.
FADED = 1e-100


def ratio(top: Floats, bottom: Floats) -> Floats:
    """The quotient, or 0 where `bottom` has faded to nothing."""
    return top / np.where(bottom > FADED, bottom, np.inf)


def _groups(rows: Forecasts, by: Grouping) -> Integers:
    if by == "all":
        return np.zeros(len(rows.x), np.int64)
    return (rows.series if by == "series" else np.searchsorted(_HORIZON_ENDS, rows.horizon)).astype(np.int64)


@dataclass(frozen=True)
class Outcomes:
    y: Floats
    weights: Floats  # 0, as is y, where there is nothing to learn


class Cells:
    """The periods in which each group of rows has outcomes, ordered by group and then by period."""

    def __init__(self, history: History, by: Grouping, longest: float) -> None:
        groups, lessons, span = _groups(history.rows, by), history.lessons(), history.periods + 1
        self.longest = longest  # no memory keeps more than this from one period to the next
        self.slot = np.full(len(groups), -1, np.intp)
        self._codes, self.slot[lessons >= 0] = np.unique((groups * span + lessons)[lessons >= 0], return_inverse=True)
        self._group, self._period = np.divmod(self._codes, span)
        self._span, self.count = span, len(self._codes)
        self.continues = np.diff(self._group, prepend=-1) == 0
        self._gaps = np.diff(self._period, prepend=0) * self.continues
        self._sizes = self.sums(np.ones(len(groups)))
        self.at_origins = self._latest(groups, history.known)
        self.at_end = self._latest(np.arange(self._group.max(initial=0) + 1), history.periods)

    def _latest(self, groups: Integers, known: Integers | int) -> tuple[Integers, Integers]:
        """The last cell of each group among the first `known` periods, or -1, and how many of those came after it."""
        cell = np.searchsorted(self._codes, groups * self._span + known) - 1
        found = np.append(self._group, -2)[cell] == groups
        return np.where(found, cell, -1), found * (known - 1 - np.append(self._period, 0)[cell])

    def keeps(self, keep: float) -> Floats:
        """How much of its group's past each cell retains."""
        return self.continues * min(keep, self.longest) ** self._gaps

    def sums(self, values: Floats) -> Floats:
        """Each cell's total of its rows' values, as a matrix even if there is one value a row."""
        values = np.ascontiguousarray(values[:, None] if values.ndim == 1 else values, float)
        sums = np.zeros((self.count, values.shape[1]))
        _kernels.accumulate(values, self.slot, sums)
        return sums

    def means(self, values: Floats) -> Floats:
        return self.sums(values) / self._sizes

    def running(self, sums: Floats, keep: float, power: int = 1) -> Floats:
        """Turn the cells' own sums, in place, into their groups' discounted totals. Squares fade with `power` 2."""
        _kernels.carry(sums, self.keeps(keep) ** power)
        return sums

    def totals(self, values: Floats, keep: float) -> Floats:
        """The discounted total of the group's rows, up to and including each cell."""
        return self.running(self.sums(values), keep)

    def depth(self, keep: float) -> Floats:
        """The discounted number of periods in those totals."""
        return self.running(np.ones((self.count, 1)), keep)

    def average(self, values: Floats, weights: Floats, keep: float) -> Floats:
        """The discounted weighted mean of one value a row."""
        return ratio(self.totals(values * weights, keep), self.totals(weights, keep))


Learn = Callable[[Outcomes, Cells], Floats]


class Past(ABC):
    intercept = True  # whether a constant may be learned

    @abstractmethod
    def recall(self, name: str, by: Grouping, width: int, learn: Learn, fade: float = 1.0) -> Floats:
        """For each row, the `width` numbers that its group had learned by its origin.

        `learn` gives them as they stood after each cell. They shrink by `fade` for each period the group then misses.
        """

    @abstractmethod
    def revise(self, change: Callable[[Outcomes], Outcomes]) -> None:
        """Have the later steps learn from changed outcomes."""


class Replayed(Past):
    """Learns each table from a history, and keeps its last entries."""

    def __init__(self, history: History, longest: float, intercept: bool) -> None:
        known = ~np.isnan(history.y)
        weights = known * (1.0 if history.weights is None else history.weights)
        self.intercept = intercept
        self.tables: dict[str, Floats] = {}
        self._outcomes = Outcomes(np.where(known, history.y, 0.0), weights)
        groupings: tuple[Grouping, ...] = ("all", "series", "horizon")
        self._cells = {by: Cells(history, by, longest) for by in groupings}

    def recall(self, name: str, by: Grouping, width: int, learn: Learn, fade: float = 1.0) -> Floats:
        cells = self._cells[by]
        table = learn(self._outcomes, cells) if cells.count else np.zeros((1, width))
        fade = min(fade, cells.longest) if fade < 1 else 1.0
        self.tables[name] = _read(table, *cells.at_end, fade)
        return _read(table, *cells.at_origins, fade)

    def revise(self, change: Callable[[Outcomes], Outcomes]) -> None:
        self._outcomes = change(self._outcomes)


class Saved(Past):
    """Reads a state's tables, which have a row for each group, and notes the names asked for."""

    def __init__(self, tables: dict[str, Floats], rows: Forecasts) -> None:
        self._tables, self._rows = tables, rows
        self.asked: set[str] = set()

    def recall(self, name: str, by: Grouping, width: int, learn: Learn, fade: float = 1.0) -> Floats:
        table = self._tables.get(name, np.zeros(0))
        most = {"all": 1, "horizon": len(_HORIZON_ENDS) + 1, "series": np.inf}[by]
        if table.shape[1:] != (width,) or not 1 <= len(table) <= most:
            raise ValueError(f"The state's table {name!r} is missing or has the wrong shape.")
        self.asked.add(name)
        groups = _groups(self._rows, by)
        return _read(table, np.where(groups < len(table), groups, -1), 0, 1.0)

    def revise(self, change: Callable[[Outcomes], Outcomes]) -> None:
        """There are no outcomes here to change."""


def _read(table: Floats, at: Integers, age: Integers | int, fade: float) -> Floats:
    found = table.take(at, axis=0)
    found[at < 0] = 0
    if fade < 1:
        found *= np.reshape(fade**age, (-1, 1))
    return found
