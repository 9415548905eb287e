# cython: language_level=3, cdivision=True, auto_pickle=False
"""Exact answers for the subset search, by Gram-Schmidt on the original vectors."""

import cython

from aggreg._types import Floats

if cython.compiled:
    from cython.cimports.aggreg.solvers._vectors import (
        Memory,
        add,
        copy,
        dot,
        numbers_of,
        project,
        rescale,
        row,
        solve_triangle,
    )
    from cython.cimports.libc.math import sqrt
else:
    from math import sqrt

    from aggreg.solvers._vectors import Memory, add, copy, dot, numbers_of, project, rescale, row, solve_triangle

# A squared distance this small, between unit vectors, is the rounding of the arithmetic itself.
NOTHING = cython.declare(cython.double, 1e-28)


class Span:
    """An orthonormal basis for the first few of `chosen`. Only the part after a change is ever recomputed.

    `vectors` has unit rows, padded with zeros to a multiple of eight, and the outcome last.
    """

    def __init__(self, vectors: Floats, resolution: Floats) -> None:
        self.memory, self.arrays = Memory(), (vectors, resolution)
        self.vectors, self.resolution = numbers_of(vectors), numbers_of(resolution)
        self.count, self.length = len(resolution), vectors.shape[1]
        self.capacity = min(self.count, self.length) // 8 * 8 + 16
        self.basis = self.memory.rows(self.capacity, self.length)
        self.outcomes = self.memory.rows(self.capacity + 1, self.length)  # what each prefix leaves of the outcome
        self.loadings = self.memory.rows(self.capacity, self.capacity)
        self.projections, self.weights = self.memory.numbers(self.capacity), self.memory.numbers(self.capacity)
        self.chosen, self.held = self.memory.integers(self.capacity), self.memory.integers(self.capacity)
        self.along = self.memory.numbers(self.capacity)
        self.built, self.work = 0, 0.0
        copy(self.outcomes, row(self.vectors, self.count, self.length), self.length)

    def fit(self, count: cython.int) -> cython.double:
        """Bring the basis up to date for the first `count` chosen, and return their residual sum of squares."""
        same: cython.int = 0
        while same < min(count, self.built) and self.held[same] == self.chosen[same]:
            same += 1
        if same < count:
            self.built = same
        while self.built < count:
            self._append(self.resolution[self.chosen[self.built]])
        rest: cython.p_double = row(self.outcomes, count, self.length)
        return dot(rest, rest, self.length)

    def widen(self, first: cython.int, count: cython.int) -> cython.void:
        """Follow the `first` chosen with the rest up to `count`, ignoring no direction that the arithmetic can see."""
        self.fit(first)
        self.built = first
        while self.built < count:
            self._append(NOTHING)
            self.held[self.built - 1] = -1

    def residual(self, out: cython.p_double, name: cython.int, count: cython.int) -> cython.double:
        """Write what the first `count` of the basis leave of a vector, and return its squared length."""
        copy(out, row(self.vectors, name, self.length), self.length)
        return self._project(out, count)

    def solve(self, count: cython.int) -> cython.bint:
        """After `fit`, write the least-squares `weights`. False if one of the chosen is spanned by those before it."""
        k: cython.int
        for k in range(count):
            if row(self.loadings, k, self.capacity)[k] == 0:
                return False
        copy(self.weights, self.projections, count)
        solve_triangle(self.loadings, self.capacity, count, self.weights, False)
        return True

    def _project(self, vector: cython.p_double, count: cython.int) -> cython.double:
        """Leave the vector's loadings in `along`."""
        project(vector, self.basis, count, self.length, self.along)
        project(vector, self.basis, count, self.length, self.weights)  # this removes the rounding of the first pass
        add(self.along, self.weights, 1, count)
        self.work += (count + 1) * (8.0 * self.length + 500)
        return dot(vector, vector, self.length)

    def _append(self, resolution: cython.double) -> cython.void:
        """Add the next of the chosen to the basis, as a row of zeros if it is within `resolution` of the others."""
        k: cython.int = self.built
        direction: cython.p_double = row(self.basis, k, self.length)
        loadings: cython.p_double = row(self.loadings, k, self.capacity)
        rest: cython.p_double = row(self.outcomes, k + 1, self.length)
        copy(direction, row(self.vectors, self.chosen[k], self.length), self.length)
        squared: cython.double = self._project(direction, k)
        copy(loadings, self.along, k)
        loadings[k] = sqrt(squared) if squared > resolution else 0.0
        scale: cython.double = 1 / loadings[k] if squared > resolution else 0.0
        rescale(direction, scale, self.length)
        copy(rest, row(self.outcomes, k, self.length), self.length)
        self.projections[k] = dot(rest, direction, self.length)
        add(rest, direction, -self.projections[k], self.length)
        self.held[k] = self.chosen[k]
        self.built += 1
