"""The search's arithmetic on vectors and symmetric matrices, in NumPy.

Where there is a compiler, the module built from _vectors.pyx takes this one's place. There an array is a pointer, and
a loop may run on to the next multiple of eight, so whatever `dot` reads must be padded with zeros.
"""

import numpy as np

from aggreg._types import Floats, Integers


def instruction_sets() -> list[str]:
    """Those that this processor can run the loops with. The last is the default."""
    return ["numpy"]


def use_instructions(name: str) -> None:
    """Choose among `instruction_sets`, for the whole process. All give the same bits."""
    instruction_sets().index(name)


class Memory:
    """Arrays that last as long as this object. Rows and matrices start with arbitrary contents."""

    def numbers(self, count: int) -> Floats:
        return np.zeros(count + 8)

    def rows(self, count: int, stride: int) -> Floats:
        return np.empty(count * stride)

    def matrix(self, size: int) -> Floats:
        return np.empty((size, size))

    def integers(self, count: int) -> Integers:
        return np.zeros(count, int)


def numbers_of(array: Floats) -> Floats:
    """The contents of a contiguous array, which the caller must keep alive."""
    return array.reshape(-1)


def row(rows: Floats, index: int, stride: int) -> Floats:
    return rows[index * stride :]


def _table(rows: Floats, count: int, stride: int) -> Floats:
    return rows[: count * stride].reshape(count, stride)


def copy(target: Floats, source: Floats, count: int) -> None:
    target[:count] = source[:count]


def dot(a: Floats, b: Floats, count: int) -> float:
    return a[:count].dot(b[:count])


def add(target: Floats, source: Floats, times: float, count: int) -> None:
    target[:count] += times * source[:count]


def add_squares(target: Floats, source: Floats, times: float, count: int) -> None:
    target[:count] += times * source[:count] ** 2


def remaining(out: Floats, lengths: Floats, pivot: Floats, times: float, count: int) -> None:
    """Write lengths + times · pivot², or zero where that is negative."""
    np.maximum(lengths[:count] + times * pivot[:count] ** 2, 0, out=out[:count])


def transpose(
    target: Floats, stride: int, rows: Floats, length: int, scales: Floats, size: int, start: int, count: int
) -> None:
    """Turn `count` columns of the scaled `rows`, from `start` on, into rows of `target`."""
    _table(target, count, stride)[:, :size] = _table(rows, size, length)[:, start : start + count].T * scales[:size]


def clear(matrix: Floats, size: int) -> None:
    matrix[:size, :size] = 0


def assign(target: Floats, source: Floats, times: float, size: int) -> None:
    target[:size, :size] = times * source[:size, :size]


def diagonal(out: Floats, matrix: Floats, size: int) -> None:
    out[:size] = matrix.diagonal()[:size]


def add_diagonal(matrix: Floats, values: Floats, times: float, constant: float, size: int) -> None:
    matrix.reshape(-1)[:: len(matrix) + 1][:size] += times * values[:size] + constant


def remove(matrix: Floats, j: int, size: int) -> None:
    """Move the last row and column into place j."""
    matrix[j, :size] = matrix[size - 1, :size]
    matrix[:size, j] = matrix[:size, size - 1]


def column(matrix: Floats, j: int, size: int, rows: Floats, stride: int, scales: Floats, rank: int) -> None:
    """Write to row `rank` what column j would be after `update` by the rows before it."""
    table = _table(rows, rank + 1, stride)
    table[rank, :size] = matrix[j, :size]
    if rank:
        table[rank, :size] += (scales[:rank] * table[:rank, j]) @ table[:rank, :size]


def update(target: Floats, source: Floats, size: int, rows: Floats, stride: int, scales: Floats, rank: int) -> None:
    """Write source + Σ scale · row rowᵀ."""
    table = _table(rows, rank, stride)[:, :size]
    target[:size, :size] = source[:size, :size] + (table.T * scales[:rank]) @ table


def next_pair(matrix: Floats, size: int, pivot: Floats, times: float, lengths: Floats, start: int) -> int:
    """The first i · size + j from `start` on, with j < i, whose 2 × 2 minor is not positive, or else −1.

    The minors are those of matrix + times · pivot pivotᵀ, with `lengths` for a diagonal.
    """
    first = start // size if start else 0
    cross = matrix[first:size, :size] + times * pivot[first:size, None] * pivot[:size]
    hits = np.flatnonzero(cross * cross >= lengths[first:size, None] * lengths[:size]) + first * size
    hits = hits[(hits >= start) & (hits % size < hits // size)]
    return int(hits[0]) if len(hits) else -1
