# cython: language_level=3, cdivision=True, auto_pickle=False
"""Every way to add one, two or three candidates to a node.

With Gram matrix A and cross-products c, a subset lowers the sum of squares by less than N exactly when its block of
A − c cᵀ/N is positive definite. That takes a few multiplications to test, and whatever fails is fitted exactly.
"""

import cython

if cython.compiled:
    from cython.cimports.aggreg.solvers._node import Node
    from cython.cimports.aggreg.solvers._task import Task
    from cython.cimports.aggreg.solvers._vectors import next_pair, remaining, update
else:
    from aggreg.solvers._node import Node
    from aggreg.solvers._task import Task
    from aggreg.solvers._vectors import next_pair, remaining, update


class Scanner:
    def __init__(self, task: Task, width: cython.int) -> None:
        self.task, self.lengths, self.left = task, task.memory.numbers(width), task.memory.numbers(width)

    def singles(self, node: Node) -> cython.void:
        j: cython.int
        for j in range(node.free):
            needed: cython.double = node.ssr + self.task.penalty[node.forced + 1] - self.task.cutoff
            if node.cross[j] * node.cross[j] >= needed * node.lengths[j]:
                self.task.span.chosen[node.forced] = node.names[j]
                self.task.offer(self.task.span, node.forced + 1)

    def pairs(self, node: Node) -> cython.void:
        """The scan is complete unless the task has been halted."""
        needed: cython.double = node.ssr + self.task.penalty[node.forced + 2] - self.task.cutoff
        times: cython.double = -1 / needed if needed > 0 else 0.0
        remaining(self.left, node.lengths, node.cross, times, node.free)
        self._offer_pairs(node, node.gram, node.free, node.cross, times, node.forced)

    def triples(self, node: Node, allowance: cython.double) -> cython.int:
        """Return 0, or if the budget runs out, how many of the first free candidates still have triples to scan."""
        i: cython.int
        cutoff: cython.double = -1
        needed: cython.double = 0
        for i in range(node.free - 1, 1, -1):
            if self.task.cutoff != cutoff:
                cutoff = self.task.cutoff
                needed = node.ssr + self.task.penalty[node.forced + 3] - cutoff
                self.task.scales[0] = -1 / needed if needed > 0 else 0.0
                update(self.task.scratch, node.gram, i + 1, node.cross, i + 1, self.task.scales, 1)
                remaining(self.lengths, node.lengths, node.cross, self.task.scales[0], i + 1)
            pivot: cython.p_double = self.task.column(self.task.scratch, i, i + 1)
            times: cython.double = -1 / pivot[i] if needed > 0 and pivot[i] > 0 else 0.0
            remaining(self.left, self.lengths, pivot, times, i)
            self.task.span.chosen[node.forced] = node.names[i]
            self._offer_pairs(node, self.task.scratch, i, pivot, times, node.forced + 1)
            if self.task.spent(allowance):
                return i + 1 if self.task.halted else i
        return 0

    def _offer_pairs(
        self,
        node: Node,
        matrix: cython.p_double,
        size: cython.int,
        pivot: cython.p_double,
        times: cython.double,
        place: cython.int,
    ) -> cython.void:
        """`times` is zero if the pivot itself failed the test, and then every pair must be fitted."""
        j: cython.int
        if times == 0:
            for j in range(size):
                self.left[j] = 0
        found: cython.int = next_pair(matrix, size, pivot, times, self.left, 0)
        while found >= 0 and not self.task.interrupted():
            self.task.span.chosen[place] = node.names[found // size]
            self.task.span.chosen[place + 1] = node.names[found % size]
            self.task.offer(self.task.span, place + 2)
            found = next_pair(matrix, size, pivot, times, self.left, found + 1)
        self.task.span.work += 0.6 * size * (size + 24)
