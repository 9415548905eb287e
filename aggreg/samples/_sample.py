"""Samples: a factor, with whatever is needed to split it into folds."""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from aggreg._errors import AggregError, check_count, counted
from aggreg._types import Floats, Integers
from aggreg.samples._factor import Factor

DEFAULT_FOLDS = 5
Positions = range | Integers


def contiguous(count: int, folds: int) -> list[range]:
    """Cut `count` positions into runs as even as possible, the longer ones first, as scikit-learn's KFold does."""
    size, extra = divmod(count, folds)
    edges = [k * size + min(k, extra) for k in range(folds + 1)]
    return [range(edges[k], edges[k + 1]) for k in range(folds)]


def check_folds(cv: Any) -> None:
    if isinstance(cv, str) or not (hasattr(cv, "split") or isinstance(cv, list | tuple)):
        check_count("cv, unless it is a scikit-learn splitter or a list of (train, test) positions,", cv, 2)


def as_index(positions: Positions) -> slice | Integers:
    return slice(positions.start, positions.stop) if isinstance(positions, range) else positions


@dataclass(frozen=True)
class Fold:
    train: "Sample"
    test: "Sample"


class Sample(ABC):
    """Rows that can be reduced and split, whether or not they are in memory."""

    @cached_property
    def factor(self) -> Factor:
        return self._reduce()

    @abstractmethod
    def _reduce(self) -> Factor: ...

    @property
    @abstractmethod
    def most_folds(self) -> int:
        """Into how many folds it can be cut."""

    @abstractmethod
    def _split(self, cv: Any) -> list[Fold]: ...

    def folds(self, cv: Any = None) -> list[Fold]:
        """`cv` is a count of contiguous folds, a splitter or a list of splits. None means five, or all there can be."""
        if cv is None:
            cv = max(min(DEFAULT_FOLDS, self.most_folds), 2)
        check_folds(cv)
        if isinstance(cv, numbers.Integral) and self.factor.nobs < int(cv):
            raise AggregError(
                f"cv={cv} needs at least {cv} rows, but there are only {self.factor.nobs}. Use fewer folds or more "
                "rows."
            )
        return self._split(cv)


def _leave_each_out(tests: Sequence[Sample], trains: Sequence[Sample]) -> list[Fold]:
    """Pair them up, merging each training factor from the other folds' instead of reading its rows."""
    factors = [test.factor for test in tests]
    for k, train in enumerate(trains):
        train.factor = Factor.merge(factors[:k] + factors[k + 1 :])
    return [Fold(train, test) for train, test in zip(trains, tests, strict=True)]


class Table:
    """Rows of [candidates, outcome less offset], with their weights."""

    def __init__(self, values: Floats, weights: Floats | None) -> None:
        self.values, self.weights = values, weights

    def factor(self, positions: Positions) -> Factor:
        index = as_index(positions)
        return Factor.of(self.values[index], None if self.weights is None else self.weights[index])


class SlidingTable(Table):
    """A table that remembers the factors of aligned blocks, so that a moving window reads only the rows at its ends.

    Nothing is ever subtracted, so rounding does not build up, and a window's factor depends on its own rows alone.
    """

    def __init__(self, values: Floats, weights: Floats | None) -> None:
        super().__init__(values, weights)
        self._leaf = max(256, 4 * values.shape[1])
        self._blocks: dict[tuple[int, int], Factor] = {}

    def factor(self, positions: Positions) -> Factor:
        if not isinstance(positions, range) or len(positions) < 2 * self._leaf:
            return super().factor(positions)
        first, last = -(-positions.start // self._leaf), positions.stop // self._leaf
        ends = range(positions.start, first * self._leaf), range(last * self._leaf, positions.stop)
        return Factor.merge([super().factor(ends[0]), *self._cover(first, last), super().factor(ends[1])])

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
                else super().factor(range(first * self._leaf, (first + 1) * self._leaf))
            )
        return self._blocks[first, length]


class Rows(Sample):
    """Some rows of a table in memory."""

    def __init__(self, table: Table, positions: Positions | None = None) -> None:
        self.table = table
        self.positions = range(len(table.values)) if positions is None else positions

    @property
    def values(self) -> Floats:
        return self.table.values[as_index(self.positions)]

    @property
    def weights(self) -> Floats | None:
        return None if self.table.weights is None else self.table.weights[as_index(self.positions)]

    @property
    def most_folds(self) -> int:
        return len(self.positions)

    def residuals(self, weights: Floats, intercept: float) -> Floats:
        values = self.values
        return values[:, -1] - values[:, :-1] @ weights - intercept

    def whiten(self, values: Floats) -> Floats:
        """Scale one value per row to a common variance."""
        weights = self.weights
        return values if weights is None else values * np.sqrt(weights)

    def _reduce(self) -> Factor:
        return self.table.factor(self.positions)

    def _split(self, cv: Any) -> list[Fold]:
        count = len(self.positions)
        everyone = np.arange(count) + self.positions.start if isinstance(self.positions, range) else self.positions
        if isinstance(cv, numbers.Integral):
            runs = [as_index(run) for run in contiguous(count, int(cv))]
            tests = [Rows(self.table, self.positions[run]) for run in runs]  # type: ignore[arg-type]
            return _leave_each_out(tests, [Rows(self.table, np.delete(everyone, run)) for run in runs])
        try:
            splits = cv.split(self.values[:, :-1], self.values[:, -1]) if hasattr(cv, "split") else cv
            pairs = [(everyone[np.asarray(train)], everyone[np.asarray(test)]) for train, test in splits]
        except (ValueError, IndexError, TypeError) as error:
            raise AggregError(
                f"cv cannot split these {counted(count, 'row')} ({error}). Pass a count of folds, or a list of "
                "(train, test) positions among the rows used."
            ) from error
        if not pairs or not all(len(a) and len(b) and not np.isin(b, a).any() for a, b in pairs):
            raise AggregError("Each split in cv needs training rows and test rows, with no row on both sides.")
        return [Fold(Rows(self.table, train), Rows(self.table, test)) for train, test in pairs]


class Blocks(Sample):
    """Rows known only by the factors of their blocks. Each block comes in pieces, used when it is the only one."""

    def __init__(self, blocks: Sequence[Sequence[Factor]]) -> None:
        filled = [pieces for block in blocks if (pieces := [piece for piece in block if piece.nobs])]
        self.blocks = [[piece] for piece in filled[0]] if len(filled) == 1 else filled

    @property
    def most_folds(self) -> int:
        return len(self.blocks)

    def _reduce(self) -> Factor:
        return Factor.merge([piece for block in self.blocks for piece in block])

    def _split(self, cv: Any) -> list[Fold]:
        if not isinstance(cv, numbers.Integral):
            raise AggregError("With a Dask frame the folds come from the partitions, so cv must be a count of folds.")
        if len(self.blocks) < int(cv):
            raise AggregError(
                f"cv={cv} needs {cv} partitions with rows in them, but the data splits only {len(self.blocks)} ways. "
                "Use fewer folds, or repartition the frame."
            )
        runs = contiguous(len(self.blocks), int(cv))
        tests = [Blocks(self.blocks[run.start : run.stop]) for run in runs]
        return _leave_each_out(tests, [Blocks(self.blocks[: run.start] + self.blocks[run.stop :]) for run in runs])
