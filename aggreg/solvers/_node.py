# cython: language_level=3, cdivision=True, auto_pickle=False
"""A node of the subset search, and the moves from one node to the next."""

from __future__ import annotations

import cython
import numpy as np

from aggreg.solvers._pool import OpenNode

if cython.compiled:
    from cython.cimports.aggreg.solvers._task import Task
    from cython.cimports.aggreg.solvers._vectors import (
        add,
        add_diagonal,
        assign,
        clear,
        copy,
        diagonal,
        dot,
        remove,
        row,
        transpose,
    )
    from cython.cimports.libc.math import sqrt
else:
    from math import sqrt

    from aggreg.solvers._task import Task
    from aggreg.solvers._vectors import add, add_diagonal, assign, clear, copy, diagonal, dot, remove, row, transpose

EPS = cython.declare(cython.double, 2.0**-52)
# A squared length below this, of 1 at the start, has too few digits left to pivot on.
FAINT = cython.declare(cython.double, 1e-8)


class Node:
    """The subsets that hold all the forced candidates, some of the free ones, and `smallest` to `largest` in all.

    The forced are the first that the task's span has chosen, and the free are in `names`. `gram`, `cross` and `ssr` are
    the cross-products of the free and the outcome, with the forced projected out. No subset here has a sum of squares
    below `floor`, nor an objective below `bound`.
    """

    def __init__(self, task: Task, width: cython.int) -> None:
        self.task, self.gram, self.names = task, task.memory.matrix(width), task.memory.integers(width)
        self.cross, self.lengths = task.memory.numbers(width), task.memory.numbers(width)

    def load(self, start: OpenNode) -> None:
        j: cython.int
        self.bound, self.floor, self.smallest, self.largest = start[:4]
        self.forced, self.free = len(start.forced), len(start.free)
        for j, name in enumerate(start.forced.tolist()):
            self.task.span.chosen[j] = name
        for j, name in enumerate(start.free.tolist()):
            self.names[j] = name

    def hand_back(self) -> cython.void:
        """Leave this node for another task."""
        if self.largest < self.smallest:
            return
        self.task.span.work += 1e5
        with cython.gil:
            try:
                forced = np.array([self.task.span.chosen[j] for j in range(self.forced)], np.intc)
                free = np.array([self.names[j] for j in range(self.free)], np.intc)
                self.task.unexplored.append(OpenNode(self.bound, self.floor, self.smallest, self.largest, forced, free))
            except BaseException as failure:  # a lost node would make a false proof
                self.task.halted, self.task.failure = True, failure

    def narrow(self) -> cython.bint:
        """Rule out the sizes whose penalty alone is too dear, and say whether any are left."""
        self.smallest = max(self.smallest, self.forced + 1)
        self.largest = min(self.largest, self.forced + self.free)
        while self.largest >= self.smallest and self.floor + self.task.penalty[self.largest] >= self.task.cutoff:
            self.largest -= 1
        if self.largest < self.smallest:
            return False
        self.bound = max(self.bound, self.floor + self.task.penalty[self.smallest])
        return self.bound < self.task.cutoff

    def inherit(self, parent: Node) -> cython.void:
        """Copy all but the cross-products."""
        j: cython.int
        self.free, self.forced, self.smallest, self.largest = (
            parent.free,
            parent.forced,
            parent.smallest,
            parent.largest,
        )
        self.floor, self.bound = parent.floor, parent.bound
        for j in range(parent.free):
            self.names[j] = parent.names[j]

    def duplicate(self, parent: Node) -> cython.void:
        self.inherit(parent)
        self.ssr, self.first_ssr = parent.ssr, parent.first_ssr
        assign(self.gram, parent.gram, 1, self.free)
        copy(self.cross, parent.cross, self.free)
        copy(self.lengths, parent.lengths, self.free)

    def rebuild(self, count: cython.int) -> cython.bint:
        """Compute the cross-products afresh, given the span's first `count`. False if the task was interrupted.

        What those span is dropped, and the rest are scaled to length 1. The diagonal is then lowered by more than the
        rounding error of all that follows, so that every sum of squares worked out from it errs on the low side.
        """
        j: cython.int
        kept: cython.int = 0
        length: cython.int = self.task.span.length
        outcome: cython.p_double = row(self.task.residuals, self.free, length)
        self.ssr = self.task.span.residual(outcome, self.task.span.count, count)
        for j in range(self.free):
            name: cython.int = self.names[j]
            vector: cython.p_double = row(self.task.residuals, kept, length)
            squared: cython.double = self.task.span.residual(vector, name, count)
            if squared > (self.task.span.resolution[name] if count == self.forced else 0.0):
                self.names[kept], self.lengths[kept] = name, 1 / sqrt(squared)
                self.cross[kept] = dot(vector, outcome, length) * self.lengths[kept]
                kept += 1
        self.free = kept
        clear(self.gram, kept)
        for j in range(0, length, 32):
            if self.task.interrupted():
                return False
            rank: cython.int = min(length - j, 32)
            transpose(self.task.panel, self.task.stride, self.task.residuals, length, self.lengths, kept, j, rank)
            while self.task.pending < rank:
                self.task.scales[self.task.pending] = 1
                self.task.pending += 1
            self.task.flush(self.gram, self.gram, kept)
        rounding: cython.double = EPS * (8 * (kept + 1) + sqrt(length))
        add_diagonal(self.gram, self.lengths, 0, -rounding, kept)
        diagonal(self.lengths, self.gram, kept)
        self.ssr *= 1 - rounding
        self.first_ssr = self.ssr
        self.task.span.work += 10.0 * kept * length
        return True

    def drop(self, j: cython.int) -> cython.void:
        """Remove free candidate j, by moving the last one into its place."""
        remove(self.gram, j, self.free)
        self.free -= 1
        last: cython.int = self.free
        self.names[j], self.cross[j], self.lengths[j] = self.names[last], self.cross[last], self.lengths[last]
        self.task.span.work += 16 * last

    def force(self, parent: Node, j: cython.int) -> cython.void:
        """Become the parent with its free candidate j forced in."""
        self.inherit(parent)
        self.task.span.chosen[self.forced] = self.names[j]
        self.forced += 1
        pivot: cython.p_double = self.task.column(parent.gram, j, self.free)
        weight: cython.double = parent.cross[j] / pivot[j]
        self.ssr, self.first_ssr = parent.ssr - weight * parent.cross[j], parent.first_ssr
        copy(self.cross, parent.cross, self.free)
        add(self.cross, pivot, -weight, self.free)
        self.task.push(parent.gram, self.free, -1 / pivot[j])
        self.task.flush(self.gram, parent.gram, self.free)
        diagonal(self.lengths, self.gram, self.free)
        self.drop(j)

    def faint(self) -> cython.int:
        """A free candidate whose cross-products have run out of digits, `free` if the outcome's have, or else −1."""
        j: cython.int
        if self.ssr < FAINT * self.first_ssr:
            return self.free
        for j in range(self.free):
            if self.lengths[j] < FAINT:
                return j
        return -1

    def spanned(self, j: cython.int) -> cython.bint:
        """Whether the forced candidates span free candidate j."""
        name: cython.int = self.names[j]
        self.task.span.fit(self.forced)
        return self.task.span.residual(self.task.residuals, name, self.forced) <= self.task.span.resolution[name]

    def best_single(self) -> cython.int:
        j: cython.int
        best: cython.int = 0
        most: cython.double = 0
        for j in range(self.free):
            gain: cython.double = self.cross[j] * self.cross[j] / self.lengths[j]
            if gain > most:
                best, most = j, gain
        return best
