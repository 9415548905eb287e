# cython: language_level=3, cdivision=True, auto_pickle=False
"""What every part of one task of the subset search shares: the best subset so far, the budget and scratch space."""

from __future__ import annotations

from collections.abc import Callable

import cython
import numpy as np

from aggreg._types import Floats
from aggreg.solvers._pool import OpenNode, TaskResult

if cython.compiled:
    from cython.cimports.aggreg.solvers._span import Span
    from cython.cimports.aggreg.solvers._vectors import Memory, column, numbers_of, row, update
    from cython.cimports.libc.math import sqrt
else:
    from math import sqrt

    from aggreg.solvers._span import Span
    from aggreg.solvers._vectors import Memory, column, numbers_of, row, update

BETWEEN_LOOKS = cython.declare(cython.double, 4e8 if cython.compiled else 4e6)  # of work, between looks at the clock
BATCH = cython.declare(cython.int, 8)  # updates of rank one wait until this many can share a pass over their matrix


class Task:
    """Work is counted in multiplications, roughly, and never in time, so that a task always does the same thing."""

    def __init__(
        self,
        span: Span,
        penalty: Floats,
        width: cython.int,
        positive: cython.bint,
        cutoff: cython.double,
        tie: cython.double,
        late: Callable[[], bool],
    ) -> None:
        self.memory, self.span, self.penalties, self.late = Memory(), span, penalty, late
        self.failure: BaseException | None = None
        self.penalty, self.most, self.positive = numbers_of(penalty), len(penalty) - 1, positive
        self.cutoff, self.tie = cutoff, tie
        self.unexplored: list[OpenNode] = []
        self.best, self.best_size = self.memory.integers(span.capacity), -1
        self.budget, self.next_look, self.halted = 0.0, BETWEEN_LOOKS, False
        self.stride, self.pending = (width + 7) // 8 * 8 | 8, 0  # an odd number of cache lines spreads the rows out
        self.residuals, self.scratch = self.memory.rows(width + 1, span.length), self.memory.matrix(width)
        self.panel, self.scales = self.memory.rows(32, self.stride), self.memory.numbers(32)

    def findings(self) -> TaskResult:
        if self.failure is not None:
            raise self.failure
        if self.best_size < 0:
            return TaskResult([], self.unexplored, self.span.work)
        best = np.array([self.best[k] for k in range(self.best_size)], np.intc)
        return TaskResult([best], self.unexplored, self.span.work)

    def offer(self, span: Span, count: cython.int) -> cython.void:
        """Keep the first `count` that `span` has chosen, if they are allowed and beat the best subset so far."""
        k: cython.int
        if count > self.most:
            return
        value: cython.double = span.fit(count) + self.penalty[count]
        if value >= self.cutoff or not span.solve(count):
            return
        for k in range(count):
            if self.positive and span.weights[k] <= 0:
                return
        self.cutoff, self.best_size = value - self.tie * sqrt(value), count
        for k in range(count):
            self.best[k] = span.chosen[k]

    def interrupted(self) -> cython.bint:
        if self.span.work > self.next_look and not self.halted:
            self._look()
        return self.halted

    def _look(self) -> cython.void:
        """Apart from `interrupted`, since Cython takes the GIL on every call of a function that may need it."""
        self.next_look = self.span.work + BETWEEN_LOOKS
        with cython.gil:
            try:
                self.halted = self.late()
            except BaseException as failure:  # such as Ctrl-C, which is raised again once the task has unwound
                self.halted, self.failure = True, failure

    def spent(self, allowance: cython.double) -> cython.bint:
        return self.span.work > allowance * self.budget or self.interrupted()

    def column(self, matrix: cython.p_double, j: cython.int, size: cython.int) -> cython.p_double:
        """Column j of the matrix as it will be after the pending updates. It is the vector of the next `push`."""
        column(matrix, j, size, self.panel, self.stride, self.scales, self.pending)
        self.span.work += 16 * size + 300
        return row(self.panel, self.pending, self.stride)

    def push(self, matrix: cython.p_double, size: cython.int, times: cython.double) -> cython.void:
        """Add to the matrix, now or at the next `flush`, a multiple of the last column's outer product."""
        self.scales[self.pending] = times
        self.pending += 1
        if self.pending == BATCH:
            self.flush(matrix, matrix, size)

    def flush(self, target: cython.p_double, source: cython.p_double, size: cython.int) -> cython.void:
        update(target, source, size, self.panel, self.stride, self.scales, self.pending)
        self.span.work += (self.pending + 2) * 0.25 * size * (size + 16)
        self.pending = 0
