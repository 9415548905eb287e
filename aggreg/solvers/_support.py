# cython: language_level=3, cdivision=True, auto_pickle=False
"""The exact active-set method behind the lasso, non-negative least squares and the simplex.

It keeps the weights optimal on their support, with fixed signs, and lets in the candidate that most violates the
optimality conditions. Each step solves through a QR factor of the support, so collinearity does not slow it down.
"""

from __future__ import annotations

import cython
import numpy as np

from aggreg._types import Floats

if cython.compiled:
    from cython.cimports.aggreg.solvers._vectors import (
        Memory,
        add,
        combine,
        copy,
        delete_column,
        dot,
        largest_excess,
        numbers_of,
        project,
        rescale,
        row,
        solve_triangle,
    )
    from cython.cimports.libc.math import INFINITY, fabs, sqrt
else:
    from math import fabs, sqrt
    from math import inf as INFINITY

    from aggreg.solvers._vectors import (
        Memory,
        add,
        combine,
        copy,
        delete_column,
        dot,
        largest_excess,
        numbers_of,
        project,
        rescale,
        row,
        solve_triangle,
    )

EPS = cython.declare(cython.double, 2.0**-52)
MANY = cython.declare(cython.int, 100)  # candidates, from which pricing them all costs more than letting one in


class Support:
    """Minimises ½‖y − x b‖² + Σ prices_j |b_j|, for one set of prices after another.

    Columns are taken at unit length, by `scales`, which is zero for one that may not be used. The first `size` of
    `members` are the support, and `sizes` holds their |b|. Row k of `upper` is column k of their triangular factor.
    y is split into its `coordinates` in their basis, and what is `outside` their span.
    `tolls` is `prices`, but infinite for those that cannot enter now.
    """

    def __init__(
        self, x: Floats, y: Floats, scales: Floats, resolution: Floats, either_sign: bool, unit_sum: bool
    ) -> None:
        self.memory, self.x, self.either_sign, self.unit_sum = Memory(), x, either_sign, unit_sum
        self.rows, self.count = x.shape
        self.length, self.capacity = (self.rows + 7) // 8 * 8, min(self.rows, self.count)
        self.stride, self.size, self.multiplier = (self.capacity + 7) // 8 * 8, 0, 0.0
        table, resolution, self.pull_array = np.zeros((3, self.length)), resolution * scales, np.empty(self.count)
        table[:2, : self.rows] = y
        self.arrays = table, scales, resolution
        self.residual_array, self.column_array = table[1, : self.rows], table[2, : self.rows]
        self.y = numbers_of(table)
        self.residual, self.column = row(self.y, 1, self.length), row(self.y, 2, self.length)
        self.scales, self.resolution, self.pull = (
            numbers_of(scales),
            numbers_of(resolution),
            numbers_of(self.pull_array),
        )
        self.price_array = np.zeros(self.count + 8)[: self.count]  # with room for a loop to run on
        self.prices, self.tolls = numbers_of(self.price_array), self.memory.numbers(self.count)
        self.basis, self.upper = (
            self.memory.rows(self.capacity, self.length),
            self.memory.rows(self.capacity, self.stride),
        )
        self.rest, self.members = self.memory.numbers(self.length), self.memory.integers(self.capacity)
        self.sizes, self.signs = self.memory.numbers(self.stride), self.memory.numbers(self.stride)
        self.first, self.second = self.memory.numbers(self.stride), self.memory.numbers(self.stride)
        self.third, self.coordinates = self.memory.numbers(self.stride), self.memory.numbers(self.stride)
        self.outside = self.memory.numbers(self.length)
        copy(self.outside, self.y, self.length)

    def solve(self, prices: Floats, start: cython.int = -1) -> tuple[Floats, bool]:
        """The weights, and whether they are optimal. Begin at the last answer, or with weight 1 on `start`."""
        j: cython.int
        k: cython.int
        np.multiply(prices, self.arrays[1], out=self.price_array)
        copy(self.tolls, self.prices, self.count)
        for k in range(self.size):
            self.tolls[self.members[k]] = INFINITY
        if start >= 0:
            self._load(start, 1)
            self._enter(start, 1)
            self.sizes[0] = 1 / self.scales[start]
        self._settle()
        exhausted: cython.double = 16 * EPS * EPS * dot(self.y, self.y, self.length)  # a residual of rounding
        optimal, refused = False, []
        for _ in range(50 * self.count + 100):
            np.matmul(self.residual_array, self.x, out=self.pull_array)
            j = largest_excess(self.pull, self.multiplier, self.scales, self.tolls, self.either_sign, self.count)
            pull: cython.double = (self.pull[j] + self.multiplier) * self.scales[j]
            excess: cython.double = (fabs(pull) if self.either_sign else pull) - self.tolls[j]
            ssr: cython.double = dot(self.residual, self.residual, self.length)
            rounding: cython.double = 8 * EPS * (sqrt(ssr) + fabs(self.multiplier) * self.scales[j])
            if excess <= rounding + 1e-11 * self.prices[j] or ssr < exhausted:
                optimal = True
                break
            before: cython.int = self.size
            self._load(j, 1 if pull > 0 else -1)
            if self._enter(j, 1 if pull > 0 else -1):
                self._settle()
            if self.size == before and self.tolls[j] < INFINITY:
                # A candidate that cannot stay had a violation made of rounding alone.
                refused.append(j)
                self.tolls[j] = INFINITY
            else:
                while refused:
                    k = refused.pop()
                    self.tolls[k] = self.prices[k]
                if self.count > MANY:
                    self._enter_runners_up(0.25 * excess + rounding)
        weights = np.zeros(self.count)
        out: cython.p_double = numbers_of(weights)
        for k in range(self.size):
            out[self.members[k]] = self.sizes[k] * self.signs[k] * self.scales[self.members[k]]
        return weights, optimal

    def _enter_runners_up(self, least: cython.double) -> cython.void:
        """Try the next few by the old pulls, since pricing every candidate afresh is the dearest part of a step."""
        misses: cython.int = 0
        while misses < 3:
            j: cython.int = largest_excess(
                self.pull, self.multiplier, self.scales, self.tolls, self.either_sign, self.count
            )
            pull: cython.double = (self.pull[j] + self.multiplier) * self.scales[j]
            sign: cython.double = -1 if self.either_sign and pull < 0 else 1
            if sign * pull - self.tolls[j] <= least:
                return
            self._load(j, sign)
            self.pull[j] = -self.multiplier
            pull = dot(self.residual, self.column, self.length) + self.multiplier * self.scales[j]
            if pull - self.tolls[j] > least and self._enter(j, sign):
                self._settle()
            else:
                misses += 1

    def _load(self, j: cython.int, sign: cython.double) -> cython.void:
        np.multiply(self.x[:, j], sign * self.scales[j], out=self.column_array)

    def _enter(self, j: cython.int, sign: cython.double) -> cython.bint:
        weight: cython.double = 0
        k: cython.int
        while True:
            copy(self.rest, self.column, self.length)
            project(self.rest, self.basis, self.size, self.length, self.first)
            if dot(self.rest, self.rest, self.length) < 0.5:  # it has cancelled, and its rounding must be removed too
                project(self.rest, self.basis, self.size, self.length, self.second)
                add(self.first, self.second, 1, self.size)
            length: cython.double = sqrt(dot(self.rest, self.rest, self.length))
            if length > self.resolution[j] and self.size < self.capacity:
                break
            leaving: cython.int = self._trade(j, weight > 0)
            if leaving < 0:
                return False
            step: cython.double = self.sizes[leaving] / self.first[leaving]
            weight += step
            for k in range(self.size):
                self.sizes[k] = max(self.sizes[k] - step * self.first[k], 0.0)
            self._leave(leaving)
        k = self.size
        direction: cython.p_double = row(self.basis, k, self.length)
        copy(direction, self.rest, self.length)
        rescale(direction, 1 / length, self.length)
        self.first[k] = length
        copy(row(self.upper, k, self.stride), self.first, k + 1)
        self.members[k], self.signs[k], self.sizes[k], self.tolls[j] = j, sign, weight, INFINITY
        self.size += 1
        self.coordinates[k] = dot(self.outside, direction, self.length)
        add(self.outside, direction, -self.coordinates[k], self.length)
        return True

    def _trade(self, j: cython.int, traded: cython.bint) -> cython.int:
        """The support spans j. Trading along that dependency keeps the fit, and may lower the price.

        Turn `first` from j's loadings into the rates of that trade. Return the member that runs out first, or −1.
        """
        k: cython.int
        leaving: cython.int = -1
        largest: cython.double = 0
        saving: cython.double = 0
        solve_triangle(self.upper, self.stride, self.size, self.first, False)
        for k in range(self.size):
            largest = max(largest, fabs(self.first[k]))
            saving += self.first[k] * self.prices[self.members[k]]
        if not traded and saving <= self.prices[j] * (1 + 1e-9):
            return -1
        for k in range(self.size):
            if self.first[k] > 1e-9 * largest and (
                leaving < 0 or self.sizes[k] / self.first[k] < self.sizes[leaving] / self.first[leaving]
            ):
                leaving = k
        return leaving

    def _leave(self, position: cython.int) -> cython.void:
        k: cython.int
        delete_column(self.upper, self.stride, self.basis, self.length, self.size, position)
        self.tolls[self.members[position]] = self.prices[self.members[position]]
        self.size -= 1
        for k in range(position, self.size):
            self.members[k], self.signs[k], self.sizes[k] = self.members[k + 1], self.signs[k + 1], self.sizes[k + 1]
        copy(self.outside, self.y, self.length)
        project(self.outside, self.basis, self.size, self.length, self.coordinates)

    def _aim(self) -> cython.void:
        """Write the minimum on the support to `first`, and to `second` the coordinates that the prices hold back."""
        k: cython.int
        copy(self.first, self.coordinates, self.size)
        for k in range(self.size):
            self.second[k], self.third[k] = self.prices[self.members[k]], self.scales[self.members[k]]
        solve_triangle(self.upper, self.stride, self.size, self.second, True)
        if self.unit_sum:
            solve_triangle(self.upper, self.stride, self.size, self.third, True)
            lacking: cython.double = 1
            squared: cython.double = 0
            for k in range(self.size):
                lacking -= self.third[k] * (self.first[k] - self.second[k])
                squared += self.third[k] * self.third[k]
            self.multiplier = lacking / squared
            add(self.second, self.third, -self.multiplier, self.size)
        add(self.first, self.second, -1, self.size)
        solve_triangle(self.upper, self.stride, self.size, self.first, False)

    def _settle(self) -> cython.void:
        """Move to the minimum on the support, letting go of any weight that would change sign on the way."""
        k: cython.int
        while self.size:
            self._aim()
            step: cython.double = INFINITY
            leaving: cython.int = -1
            for k in range(self.size):
                if self.first[k] <= 0:
                    reach: cython.double = self.sizes[k] / max(self.sizes[k] - self.first[k], 1e-300)
                    if reach < step:
                        step, leaving = reach, k
            if leaving < 0:
                copy(self.residual, self.outside, self.length)
                if dot(self.outside, self.outside, self.length) < 0.5 * dot(self.y, self.y, self.length):
                    project(self.residual, self.basis, self.size, self.length, self.third)  # it has cancelled
                combine(self.residual, self.basis, self.size, self.length, self.second)
                copy(self.sizes, self.first, self.size)
                return
            for k in range(self.size):
                self.sizes[k] = max(self.sizes[k] + step * (self.first[k] - self.sizes[k]), 0.0)
            self._leave(leaving)
        copy(self.residual, self.y, self.length)
