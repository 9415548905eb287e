"""Samples: a factor, with whatever is needed to split it into folds."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from aggreg._errors import AggregError
from aggreg._types import Flags, Floats
from aggreg.samples._factor import Factor
from aggreg.samples._folds import (
    DEFAULT_FOLDS,
    check_folds,
    contiguous,
    given_splits,
    is_count,
    is_monotone,
    is_sorted_in_parts,
    most_folds,
    partition,
)
from aggreg.samples._labels import Labels, Positions, as_array, as_index, within
from aggreg.samples._table import Table

_ROWS_TO_GLANCE_AT = 32


@dataclass(frozen=True)
class Fold:
    train: "Sample"
    test: "Sample"


class Sample(ABC):
    """Rows that can be reduced and split, whether or not they are in memory."""

    shortcut: Callable[[], Factor] | None = None  # a way to the factor that spares reading the rows

    @cached_property
    def factor(self) -> Factor:
        return self.shortcut() if self.shortcut else self._reduce()

    @property
    def nobs(self) -> int:
        return self.factor.nobs

    @property
    def count(self) -> int:
        """Of the candidates."""
        return len(self.factor.means) - 1

    def total(self, function: "Callable[[Rows], Any]") -> Any:
        """The sum of a function over batches of the rows, which are read again if they are not in memory."""
        raise AggregError("This needs the rows again, and they are out of reach. Fit the model again.")

    @abstractmethod
    def _reduce(self) -> Factor: ...

    @property
    @abstractmethod
    def most_folds(self) -> int:
        """Into how many folds it can be cut."""

    @abstractmethod
    def _split(self, cv: Any, quiet: bool) -> list[Fold]: ...

    @property
    def is_sorted(self) -> bool:
        """Whether the rows are in the order of the outcome or of a variable, which would spoil contiguous folds."""
        return False

    def default_folds(self, count: int) -> list[Fold]:
        """Contiguous, which is safe for rows in time order. Sorted rows are dealt out in turn instead."""
        return self._split(count, quiet=False)

    def folds(self, cv: Any = None, *, quiet: bool = False) -> list[Fold]:
        """`cv` is a count of contiguous folds, a splitter or a list of splits. None means five, or all there can be."""
        if cv is None:
            return self.default_folds(max(min(DEFAULT_FOLDS, self.most_folds), 2))
        return self._split(check_folds(cv), quiet)


def _merged(samples: Sequence[Sample]) -> Factor:
    return Factor.merge([sample.factor for sample in samples])


def _leave_each_out(tests: Sequence[Sample], trains: Sequence[Sample]) -> list[Fold]:
    """Pair them up, merging each training factor from the other folds' instead of reading its rows."""
    for k, train in enumerate(trains):
        train.shortcut = partial(_merged, [*tests[:k], *tests[k + 1 :]])
    return [Fold(train, test) for train, test in zip(trains, tests, strict=True)]


class Rows(Sample):
    """Some rows of a table in memory."""

    def __init__(self, table: Table, positions: Positions | None = None) -> None:
        self.table = table
        self.positions = range(len(table)) if positions is None else positions

    def _own(self, values: Any) -> Any:
        return None if values is None else values[as_index(self.positions)]

    @property
    def nobs(self) -> int:
        return len(self.positions)

    @property
    def count(self) -> int:
        return self.table.values.shape[1] - 1

    def total(self, function: "Callable[[Rows], Any]") -> Any:
        return function(self)

    @property
    def values(self) -> Floats:
        return self._own(self.table.values)

    @property
    def outcome(self) -> Floats:
        """Less any offset."""
        return self._own(self.table.values[:, -1])

    @property
    def weights(self) -> Floats | None:
        return self._own(self.table.weights)

    @property
    def offset(self) -> Floats | float:
        return 0.0 if self.table.offset is None else self._own(self.table.offset)

    @property
    def present(self) -> Flags | None:
        return self._own(self.table.present)

    @property
    def given(self) -> Floats:
        """The candidates as they came, with NaN where one is absent."""
        present = self.present
        return self.values[:, :-1] if present is None else np.where(present, self.values[:, :-1], np.nan)

    @property
    def candidates(self) -> Floats:
        """As a rule sees them: with their gaps if it may skip those, and otherwise filled."""
        return self.given if self.table.skips else self.values[:, :-1]

    @cached_property
    def labels(self) -> Labels:
        whole = isinstance(self.positions, range) and len(self.positions) == len(self.table)
        return self.table.labels if whole else self.table.labels.take(self.positions)

    @property
    def most_folds(self) -> int:
        return most_folds(self.labels)

    def take(self, rows: Positions) -> "Rows":
        return Rows(self.table, within(self.positions, rows))

    def reweighted(self, factors: Floats) -> "Rows":
        table = self.table.take(self.positions)
        return Rows(replace(table, weights=factors if table.weights is None else factors * table.weights))

    def residuals(self, weights: Floats, intercept: float) -> Floats:
        values = self.values
        return values[:, -1] - values[:, :-1] @ weights - intercept

    def whiten(self, values: Any) -> Any:
        """Scale one value per row to a common variance."""
        weights = self.weights
        return values if weights is None else values * np.sqrt(weights)

    def _reduce(self) -> Factor:
        return self.table.factor(self.positions)

    @cached_property
    def is_sorted(self) -> bool:
        if self.table.labels.time is not None:
            return False
        if self.table.sorted_by_input or is_sorted_in_parts(self.outcome + self.offset):
            return True
        # A few rows rule most columns out, and a column that looks constant on those has yet to show its order.
        few = self.take(np.arange(0, self.nobs, max(self.nobs // _ROWS_TO_GLANCE_AT, 1)))._variables()
        is_flat = ~(np.fmax.reduce(few, axis=0) > np.fmin.reduce(few, axis=0))
        doubtful = np.flatnonzero(is_monotone(few) | is_flat)
        return bool(len(doubtful) and is_monotone(self._variables(doubtful)).any())

    def _variables(self, columns: Any = slice(None)) -> Floats:
        """Those of the candidates and the outcome as they came, with their gaps."""
        chosen, rows = np.arange(self.count + 1)[columns], as_array(self.positions)[:, None]
        values = self.table.values[rows, chosen]
        if self.table.present is not None:
            candidates = chosen < self.count
            values[:, candidates] = np.where(
                self.table.present[rows, chosen[candidates]], values[:, candidates], np.nan
            )
        if chosen[-1] == self.count:
            values[:, -1] += self.offset
        return values

    def default_folds(self, count: int) -> list[Fold]:
        return self._leave_out(partition(self.labels, count, in_turn=self.is_sorted))

    def _leave_out(self, tests: list[Positions]) -> list[Fold]:
        everyone = as_array(self.positions)
        trains = [Rows(self.table, np.delete(everyone, as_index(test))) for test in tests]
        return _leave_each_out([self.take(test) for test in tests], trains)

    def _split(self, cv: Any, quiet: bool) -> list[Fold]:
        if is_count(cv):
            return self._leave_out(partition(self.labels, cv))
        values = self.values
        splits = given_splits(cv, self.labels, values[:, :-1], values[:, -1], quiet=quiet)
        return [Fold(self.take(train), self.take(test)) for train, test in splits]


class Blocks(Sample):
    """Rows known only by the factors of their blocks. Each block comes in pieces, used when it is the only one."""

    def __init__(self, blocks: Sequence[Sequence[Factor]], read_again: Callable[..., Any] | None = None) -> None:
        self._read_again = read_again
        filled = [pieces for block in blocks if (pieces := [piece for piece in block if piece.nobs])]
        self.blocks = [[piece] for piece in filled[0]] if len(filled) == 1 else filled

    def total(self, function: Callable[[Rows], Any]) -> Any:
        return self._read_again(function) if self._read_again else super().total(function)

    @property
    def most_folds(self) -> int:
        return len(self.blocks)

    def _reduce(self) -> Factor:
        return Factor.merge([piece for block in self.blocks for piece in block])

    def _split(self, cv: Any, quiet: bool) -> list[Fold]:
        if not is_count(cv):
            raise AggregError("With a Dask frame the folds come from the partitions, so cv must be a count of folds.")
        if len(self.blocks) < cv:
            raise AggregError(
                f"cv={cv} needs {cv} partitions with rows in them, but the data splits only {len(self.blocks)} ways. "
                "Use fewer folds, or repartition the frame."
            )
        runs = contiguous(len(self.blocks), cv)
        tests = [Blocks(self.blocks[run.start : run.stop]) for run in runs]
        return _leave_each_out(tests, [Blocks(self.blocks[: run.start] + self.blocks[run.stop :]) for run in runs])
