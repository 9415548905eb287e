"""The kernel's arithmetic on vectors and symmetric matrices, in NumPy.

Where there is a compiler, the module built from _vectors.pyx takes this one's place. There an array is a pointer, and
a loop may run on to the next multiple of eight, so whatever `dot` reads must be padded with zeros.
"""

import numpy as np

from aggreg._types import Floats, Integers
from aggreg.solvers._scipy import lapack, linalg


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


def rescale(vector: Floats, times: float, count: int) -> None:
    vector[:count] *= times


def project(vector: Floats, basis: Floats, count: int, length: int, loadings: Floats) -> None:
    """Write a vector's loadings on orthonormal rows, and take that part of it away."""
    table = _table(basis, count, length)
    loadings[:count] = table @ vector[:length]
    vector[:length] -= loadings[:count] @ table


def combine(vector: Floats, basis: Floats, count: int, length: int, loadings: Floats) -> None:
    vector[:length] += loadings[:count] @ _table(basis, count, length)


def solve_triangle(upper: Floats, stride: int, size: int, vector: Floats, transposed: bool) -> None:
    """Divide a vector by an upper triangle, or by its transpose. The triangle's columns are the rows of `upper`."""
    if size:
        vector[:size] = lapack.dtrtrs(_table(upper, size, stride)[:, :size].T, vector[:size], trans=transposed)[0]


def delete_column(upper: Floats, stride: int, basis: Floats, length: int, size: int, j: int) -> None:
    """Update a QR factor, stored as for `solve_triangle` and `project`, for the loss of column j."""
    if j < size - 1:
        columns, rows = _table(upper, size, stride)[:, :size], _table(basis, size, length)
        q, r = linalg.qr_delete(rows.T, np.triu(columns.T), j, which="col", check_finite=False)
        rows[:-1], columns[:-1, :-1] = q.T[: size - 1], r[: size - 1].T


def largest_excess(pulls: Floats, shift: float, scales: Floats, tolls: Floats, either_sign: bool, count: int) -> int:
    """The first candidate whose shifted and scaled pull most exceeds its toll."""
    scaled = (pulls[:count] + shift) * scales[:count]
    return int(((np.abs(scaled) if either_sign else scaled) - tolls[:count]).argmax())
