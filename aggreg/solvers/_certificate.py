# cython: language_level=3, cdivision=True, auto_pickle=False
"""What one set of parabolas proves about a node of the subset search.

Give each free candidate a parabola 2 p b − d b² in its weight b. It is zero when the candidate is left out, and never
above the candidate's gain p²/d. So if V is the least value, over all weights, of the sum of squares plus the parabolas,
then a subset's sum of squares is at least V less its members' gains, and each size is bounded by its largest gains.
V is finite when A − D is positive definite, A being the Gram matrix and D = diag(d). If weights must be positive, a
parabola with p ≤ 0 has no gain.
"""

import cython

if cython.compiled:
    from cython.cimports.aggreg.solvers._node import Node
    from cython.cimports.aggreg.solvers._task import Task
    from cython.cimports.aggreg.solvers._vectors import add, add_diagonal, assign, copy
else:
    from aggreg.solvers._node import Node
    from aggreg.solvers._task import Task
    from aggreg.solvers._vectors import add, add_diagonal, assign, copy

HUGE = cython.declare(cython.double, 1e150)


class Certificate:
    """The caller writes p to `slopes` and d to `curves`. Any numbers will do: poor ones only prove less.

    Sizes outside `smallest` to `largest` hold no better subset. Every better one has each candidate whose gain is over
    `keep_above`, and none whose gain is under `drop_below`.
    """

    def __init__(self, task: Task, width: cython.int) -> None:
        self.task, self.slopes, self.curves = task, task.memory.numbers(width), task.memory.numbers(width)
        self.gains, self.top = task.memory.numbers(width), task.memory.numbers(width + 1)

    def weigh(self, node: Node, value: cython.double) -> cython.void:
        """Work out what would follow if V were `value`."""
        j: cython.int
        k: cython.int
        room: cython.int = node.largest - node.forced
        for k in range(room + 1):
            self.top[k] = 0
        for j in range(node.free):
            slope: cython.double = max(self.slopes[j], 0.0) if self.task.positive else self.slopes[j]
            gain: cython.double = slope * slope / self.curves[j] if self.curves[j] > 0 else HUGE
            if slope == 0 and self.curves[j] >= 0:
                gain = 0
            self.gains[j], k = gain, room
            if gain > self.top[k]:
                while k and gain > self.top[k - 1]:
                    self.top[k] = self.top[k - 1]
                    k -= 1
                self.top[k] = gain
        self.smallest, self.largest, self.bound = node.largest + 1, 0, self.task.cutoff
        self.keep_above, self.drop_below = 0, HUGE
        for k in range(1, room + 1):
            value -= self.top[k - 1]
            size: cython.int = node.forced + k
            slack: cython.double = self.task.cutoff - value - self.task.penalty[size]
            if size >= node.smallest and slack > 0:
                self.smallest, self.largest = min(self.smallest, size), size
                self.bound = min(self.bound, value + self.task.penalty[size])
                self.keep_above = max(self.keep_above, self.top[k] + slack)
                self.drop_below = min(self.drop_below, self.top[k - 1] - slack)
        self.task.span.work += 150 * node.free

    def worth_certifying(self, node: Node) -> cython.bint:
        """After `weigh`: whether the node would shrink enough to repay a factorisation."""
        j: cython.int
        settled: cython.int = 0
        before: cython.int = node.largest - node.forced
        after: cython.int = self.largest - node.forced
        if after < before and (after <= 3 or (after > 8 and 3 * after < 2 * before)):
            return True
        for j in range(node.free):
            if self.gains[j] < self.drop_below:
                settled += 1
            if self.gains[j] > self.keep_above:
                settled += 4
        return settled >= 8 + node.free // 8

    def certify(self, node: Node) -> cython.bint:
        """Compute V by a fresh factorisation, and narrow the node. False if A − D is not positive definite."""
        j: cython.int
        value: cython.double = node.ssr
        cross: cython.p_double = self.gains
        copy(cross, node.cross, node.free)
        add(cross, self.slopes, -1, node.free)
        assign(self.task.scratch, node.gram, 1, node.free)
        add_diagonal(self.task.scratch, self.curves, -1, 0, node.free)
        for j in range(node.free - 1, -1, -1):
            pivot: cython.p_double = self.task.column(self.task.scratch, j, j + 1)
            if not pivot[j] > 0:
                self.task.pending = 0
                return False
            reciprocal: cython.double = 1 / pivot[j]
            value -= cross[j] * cross[j] * reciprocal
            add(cross, pivot, -cross[j] * reciprocal, j)
            self.task.push(self.task.scratch, j, -reciprocal)
        self.task.pending = 0
        if not value > -HUGE:
            return False
        self.weigh(node, value)
        node.smallest, node.largest, node.bound = self.smallest, self.largest, max(node.bound, self.bound)
        return True
