# cython: language_level=3, cdivision=True, auto_pickle=False
"""Depth-first branch and bound below one node of the subset search.

This module and those that it imports are the kernel. They are in Cython's pure-Python mode, with their types in the
.pxd files: one source runs compiled or interpreted.

Rounding cannot cost the optimum. A node's cross-products err on the low side and are rebuilt when they run out of
digits, every bound is certified from them, and every improvement is recomputed from the original vectors.
"""

from __future__ import annotations

from collections.abc import Callable

import cython

from aggreg.solvers._candidates import TIE, Candidates
from aggreg.solvers._pool import OpenNode, TaskResult

if cython.compiled:
    from cython.cimports.aggreg.solvers._certificate import Certificate
    from cython.cimports.aggreg.solvers._cone import Cone
    from cython.cimports.aggreg.solvers._node import Node
    from cython.cimports.aggreg.solvers._relax import Relaxation
    from cython.cimports.aggreg.solvers._scan import Scanner
    from cython.cimports.aggreg.solvers._span import Span
    from cython.cimports.aggreg.solvers._task import Task
else:
    from aggreg.solvers._certificate import Certificate
    from aggreg.solvers._cone import Cone
    from aggreg.solvers._node import Node
    from aggreg.solvers._relax import Relaxation
    from aggreg.solvers._scan import Scanner
    from aggreg.solvers._span import Span
    from aggreg.solvers._task import Task

COMPILED = cython.compiled


def explore(
    candidates: Candidates,
    start: OpenNode,
    cutoff: float,
    levels: int,
    budget: cython.double,
    late: Callable[[], bool],
) -> TaskResult:
    """Search below `start` for an objective under `cutoff`, at most `levels` deep, until out of budget or `late`."""
    width = len(start.free)
    task: Task = Task(
        Span(candidates.vectors, candidates.resolution),
        candidates.penalty,
        width,
        candidates.positive,
        cutoff,
        TIE,
        late,
    )
    cone = Cone(task, Span(candidates.vectors, candidates.resolution)) if candidates.positive else None
    top: Level = Level(task, Scanner(task, width), Certificate(task, width), cone, width, levels)
    top.node.load(start)
    with cython.nogil:
        top.begin(budget)
    return task.findings()


class Level:
    """The node at one depth of the search. The level below holds its child."""

    def __init__(
        self, task: Task, scanner: Scanner, certificate: Certificate, cone: Cone | None, width: int, levels: int
    ) -> None:
        self.task, self.scanner, self.certificate, self.cone = task, scanner, certificate, cone
        self.node, self.relaxation = Node(task, width), Relaxation(task, certificate, width)
        self.below = Level(task, scanner, certificate, cone, width, levels - 1) if levels > 1 else None

    def begin(self, budget: cython.double) -> cython.void:
        self.task.span.fit(self.node.forced)
        if not self.node.rebuild(self.node.forced):
            self.node.hand_back()
            return
        # A wide node costs so much to set up that a plain budget would buy nothing else.
        self.task.budget = max(budget, min(40 * self.task.span.work, 10 * budget), 4 * self.task.span.work)
        if self.task.positive:
            self.cone.raise_floor(self.node)
        self._visit(1)

    def _visit(self, allowance: cython.double) -> cython.void:
        """Close the node, or hand back what is left of it once `allowance` times the budget is spent."""
        self.allowance, self.due, self.stale = allowance, 0.0, True
        self.branched = allowance > 1  # the top node must make some progress, whatever the budget
        while self.node.narrow():
            if self.task.halted or not self._step():
                self.node.hand_back()
                return

    def _step(self) -> cython.bint:
        """Make the node smaller in one way. False if it is time to stop."""
        if self.stale:
            return self._refresh()
        if self.branched and self.task.spent(self.allowance):
            if not self.task.halted and self.relaxation.known and self.relaxation.loosest(self.node) < 0:
                self.relaxation.settle(self.node, True)  # for the sake of the gap
            return False
        if self._worth_scanning():
            return self._scan()
        if self._worth_relaxing():
            self._relax_and_branch()
        else:
            self._branch(self._choose())
        return True

    def _refresh(self) -> cython.bint:
        """After forcing: drop what is now spanned, and rebuild if anything else is faint. False if interrupted."""
        self.stale = False
        j: cython.int = self.node.faint()
        while 0 <= j < self.node.free and self.node.spanned(j):
            self._drop(j)
            j = self.node.faint()
        if j < 0:
            return True
        self.relaxation.known = False
        self.task.span.fit(self.node.forced)
        return self.node.rebuild(self.node.forced)

    def _worth_scanning(self) -> cython.bint:
        if self.node.smallest < self.node.forced + 3:
            return True
        if self.node.largest > self.node.forced + 3:
            return False
        # The scan is blind to signs, so unless the floor has far to climb, branching closes a positive node sooner.
        dearest: cython.double = self.task.penalty[self.node.largest]
        price: cython.double = dearest - self.task.penalty[self.node.largest - 1]
        return not self.task.positive or self.node.floor + dearest + 8 * price < self.task.cutoff

    def _scan(self) -> cython.bint:
        """Close the smallest size, by trying all its subsets. False if some of them are left."""
        if self.node.smallest == self.node.forced + 1:
            self.scanner.singles(self.node)
        elif self.node.smallest == self.node.forced + 2:
            self.scanner.pairs(self.node)
        else:
            left: cython.int = self.scanner.triples(self.node, 2 * self.allowance)
            if left:
                self.node.free = left
                return False
        if self.task.halted:
            return False
        self.node.smallest += 1
        return True

    def _worth_relaxing(self) -> cython.bint:
        """Not with more candidates than dimensions, which leaves all of them loose, nor if enumeration is cheap."""
        k: cython.int
        free: cython.double = self.node.free
        subsets: cython.double = 1
        if self.task.span.work < self.due or self.node.forced + self.node.free > self.task.span.length:
            return False
        for k in range(min(self.node.largest - self.node.forced, self.node.free // 2, 12)):
            subsets *= (free - k) / (k + 1)
        return self.relaxation.known or subsets > 0.2 * free * free * free

    def _relax_and_branch(self) -> cython.void:
        started: cython.double = self.task.span.work
        free: cython.int = self.node.free
        lack: cython.double = self._relax()
        if self.node.free < free or not self.node.narrow() or self._worth_scanning():
            return
        # If the relaxed fit is small, the smallest size is the one that holds the bound down.
        if self.node.smallest == self.node.forced + 3 and self.relaxation.size < 6 and not self.task.positive:
            if not self.scanner.triples(self.node, 1e300):
                self.node.smallest += 1
            return
        size: cython.int = self.relaxation.size_to_split(self.node, lack)
        if size and self.below is not None:
            self._split(size)
        else:
            # The further the bound is from closing the node, the longer it rests.
            self.due = self.task.span.work + min(0.3 * lack, 8.0) * (self.task.span.work - started)
            self._branch(self._choose())

    def _relax(self) -> cython.double:
        """Narrow the node by the relaxation. Return how far that is from closing it, in prices of one candidate."""
        if not self.relaxation.known:
            self.relaxation.start(self.node)
        if not self.relaxation.known:
            return 1e9
        loose: cython.bint = self.relaxation.loosest(self.node) >= 0
        if loose and self.task.positive:
            return 0
        lack: cython.double = self.relaxation.improve(self.node)
        if loose:
            if lack < 0 and self.below is not None:
                self.below._relax_without_loose(self.node, self.relaxation)
        elif self.relaxation.settle(self.node, False) and self.node.narrow():
            self._fix()
        return lack

    def _relax_without_loose(self, parent: Node, guide: Relaxation) -> cython.void:
        """Bound a node with dependent candidates, by projecting the loose ones out free of charge."""
        j: cython.int
        count: cython.int = parent.forced
        self.node.inherit(parent)
        self.node.free = 0
        for j in range(parent.free):
            if guide.is_loose(j):
                self.task.span.chosen[count] = parent.names[j]
                count += 1
            else:
                self.node.names[self.node.free] = parent.names[j]
                self.node.free += 1
        if count == parent.forced or not self.node.free:
            return
        self.task.span.widen(parent.forced, count)
        if self.node.rebuild(count) and self.node.free:
            self.relaxation.start(self.node)
            if self.relaxation.known:
                self.relaxation.improve(self.node)
                self.relaxation.settle(self.node, False)
                parent.smallest, parent.largest, parent.bound = self.node.smallest, self.node.largest, self.node.bound

    def _fix(self) -> cython.void:
        """Drop and force the candidates that a checked certificate has settled."""
        j: cython.int
        dropped: cython.int = 0
        for j in range(self.node.free):
            dropped += self.certificate.gains[j] < self.certificate.drop_below
        if 2 * dropped > self.node.free:  # starting afresh is then cheaper than following each one
            self.relaxation.known = False
        # From the end, so that what moves into a vacant place has been looked at already.
        for j in range(self.node.free - 1, -1, -1):
            if self.certificate.gains[j] < self.certificate.drop_below:
                if self.task.interrupted():
                    self.relaxation.known = False
                self._drop(j)
                self.certificate.gains[j] = self.certificate.gains[self.node.free]
        for j in range(self.node.free - 1, -1, -1):
            if self.certificate.gains[j] > self.certificate.keep_above and not self.task.interrupted():
                self.relaxation.force(j, self.node.free)
                self.node.force(self.node, j)
                self.stale = True
        if self.node.forced >= self.node.smallest:
            self.task.offer(self.task.span, self.node.forced)
        if dropped and self.task.positive:
            self.cone.raise_floor(self.node)

    def _choose(self) -> cython.int:
        j: cython.int = -1
        if self.task.positive:
            j = self.cone.heaviest(self.node)
        elif self.relaxation.known:
            j = self.relaxation.loosest(self.node)
        if j >= 0:
            return j
        return self.relaxation.most_wanted(self.node) if self.relaxation.known else self.node.best_single()

    def _branch(self, j: cython.int) -> cython.void:
        """Search the subsets that have free candidate j, and keep those that lack it."""
        if self.below is None:
            self.task.span.chosen[self.node.forced] = self.node.names[j]
            self._drop(j)
            self.node.forced += 1
            self.node.hand_back()
            self.node.forced -= 1
        else:
            self.below.node.force(self.node, j)
            self.below.relaxation.known = False
            if self.relaxation.known and self.node.largest > self.node.forced + 4:
                self.below.relaxation.inherit(self.relaxation, self.node.free)
                self.below.relaxation.force(j, self.node.free)
            self._descend()
            self._drop(j)
        self.branched = True
        if self.task.positive:
            self.cone.raise_floor(self.node)

    def _split(self, size: cython.int) -> cython.void:
        """Search the sizes up to this one, and keep the rest."""
        self.below.node.duplicate(self.node)
        self.below.relaxation.inherit(self.relaxation, self.node.free)
        self.below.node.largest, self.node.smallest, self.branched = size, size + 1, True
        self._descend()

    def _descend(self) -> cython.void:
        # Deeper nodes may overrun the budget, since they are often done sooner than another task could start.
        self.below._visit(min(self.allowance + 0.15, 2.0))

    def _drop(self, j: cython.int) -> cython.void:
        self.relaxation.drop(j, self.node.free)
        self.node.drop(j)
