# cython: language_level=3, cdivision=True, auto_pickle=False
"""The floor of a search for positive weights: non-negative least squares on all that a node allows.

It works on the original vectors, so dependent candidates do it no harm, and it starts from the previous node's answer.
"""

import cython

if cython.compiled:
    from cython.cimports.aggreg.solvers._node import Node
    from cython.cimports.aggreg.solvers._span import Span
    from cython.cimports.aggreg.solvers._task import Task
    from cython.cimports.aggreg.solvers._vectors import dot, row
    from cython.cimports.libc.math import sqrt
else:
    from math import sqrt

    from aggreg.solvers._node import Node
    from aggreg.solvers._span import Span
    from aggreg.solvers._task import Task
    from aggreg.solvers._vectors import dot, row

ROUNDING = cython.declare(cython.double, 8 * 2.0**-52)
BARRED = cython.declare(cython.int, -2)
FORCED = cython.declare(cython.int, -1)


class Cone:
    """The support is the first `size` that its own span has chosen. `places` is where each name is among the free."""

    def __init__(self, task: Task, span: Span) -> None:
        self.task, self.span, self.size = task, span, 0
        self.weights, self.rest = task.memory.numbers(span.capacity), task.memory.numbers(span.length)
        self.places = task.memory.integers(span.count)

    def raise_floor(self, node: Node) -> cython.void:
        """Lawson and Hanson's method. The floor moves only if it ends with no candidate able to lower the residual."""
        k: cython.int
        self._locate(node)
        for k in range(self.size - 1, -1, -1):
            if self.places[self.span.chosen[k]] == BARRED:
                self._leave(k)
        previous: cython.double = 1e300
        while self._settle() and not self.task.interrupted():
            ssr: cython.double = self.span.residual(self.rest, self.span.count, self.size)
            name: cython.int = self._most_violated(ssr)
            self.task.span.work += self.span.work
            self.span.work = 0
            if name < 0:
                node.floor = max(node.floor, ssr)
                self.task.offer(self.span, self.size)
            if name < 0 or ssr >= previous or self.size == self.span.capacity:
                return
            self.span.chosen[self.size], self.weights[self.size], previous = name, 0, ssr
            self.size += 1

    def heaviest(self, node: Node) -> cython.int:
        """The free candidate that the fit leans on most, or −1 if it uses none."""
        k: cython.int
        best: cython.int = -1
        most: cython.double = 0
        self._locate(node)
        for k in range(self.size):
            if self.places[self.span.chosen[k]] >= 0 and self.weights[k] > most:
                best, most = self.places[self.span.chosen[k]], self.weights[k]
        return best

    def _locate(self, node: Node) -> cython.void:
        j: cython.int
        for j in range(self.span.count):
            self.places[j] = BARRED
        for j in range(node.forced):
            self.places[self.task.span.chosen[j]] = FORCED
        for j in range(node.free):
            self.places[node.names[j]] = j

    def _leave(self, k: cython.int) -> cython.void:
        i: cython.int
        self.size -= 1
        for i in range(k, self.size):
            self.span.chosen[i], self.weights[i] = self.span.chosen[i + 1], self.weights[i + 1]

    def _settle(self) -> cython.bint:
        """Move to the minimum on the support, letting go of any weight that would turn negative on the way."""
        k: cython.int
        while True:
            self.span.fit(self.size)
            if not self.span.solve(self.size):
                self._leave(self.size - 1)
                return False
            step: cython.double = 1
            leaving: cython.int = -1
            for k in range(self.size):
                if self.span.weights[k] <= 0:
                    reach: cython.double = self.weights[k] / max(self.weights[k] - self.span.weights[k], 1e-300)
                    if reach <= step:
                        step, leaving = reach, k
            for k in range(self.size):
                self.weights[k] = max(self.weights[k] + step * (self.span.weights[k] - self.weights[k]), 0.0)
            if leaving < 0:
                return True
            self._leave(leaving)

    def _most_violated(self, ssr: cython.double) -> cython.int:
        name: cython.int
        best: cython.int = -1
        most: cython.double = ROUNDING * sqrt(ssr)
        length: cython.int = self.span.length
        for name in range(self.span.count):
            if self.places[name] != BARRED:
                slope: cython.double = dot(self.rest, row(self.span.vectors, name, length), length)
                self.span.work += 2 * length + 50
                if slope > most:
                    best, most = name, slope
        return best
