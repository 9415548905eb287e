# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, cpow=True, initializedcheck=False
"""Depth-first branch and bound below one node of the subset search, in Cython's pure-Python mode.

A node is a set of candidates forced in and a set still free. Its state is the Gram matrix A of the outcome (index 0)
and the free candidates (1 to m), all residualised on the forced ones.

The bound is the perspective relaxation. Take a diagonal D with A - D positive semidefinite. The residual sum of
squares is then a convex quadratic plus Σ d_j b_j². Replacing the convex part by its tangent at any point leaves a
separable problem in which each candidate has a gain of its own, so that the best subset of each size is found by
sorting. Coordinate descent only looks for a good tangent: the bound holds whether or not it converges.

Rounding cannot cost the optimum. The caller lowers A's diagonal by more than its rounding error, every improvement is
recomputed from the original vectors, and a node whose Gram matrix has run out of digits is handed back.
"""

import cython
import numpy as np

if cython.compiled:
    from cython.cimports.libc.math import fabs, sqrt
else:
    from math import fabs, sqrt

COMPILED = cython.compiled

# A squared length below this, of 1 at the start, has too few digits left to pivot on.
FAINT = cython.declare(cython.double, 1e-8)
HUGE = cython.declare(cython.double, 1e300)
# Renewing D costs m³, which past this width would overrun a time limit.
WIDEST_RENEWAL = cython.declare(cython.int, 320)
# Rows of `Explorer.scratch`.
SLOPE = cython.declare(cython.int, 0)
GAIN = cython.declare(cython.int, 1)
TOP = cython.declare(cython.int, 2)
KINK = cython.declare(cython.int, 3)
PIVOT = cython.declare(cython.int, 4)

Node = cython.struct(
    level=cython.int,  # which slab of the work arrays holds it
    free=cython.int,
    forced=cython.int,
    smallest=cython.int,  # the sizes not yet ruled out
    largest=cython.int,
    floor=cython.double,  # no subset below has a smaller residual sum of squares
    bound=cython.double,  # nor a smaller objective
    price=cython.double,  # of one candidate, in the relaxation
    relaxed=cython.bint,  # whether D is known
    keep_above=cython.double,  # a candidate with a larger gain is in every better subset
    drop_below=cython.double,  # one with a smaller gain is in none
)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _subtract(
    target: cython.double[:, ::1],
    row: cython.Py_ssize_t,
    source: cython.double[:, ::1],
    source_row: cython.Py_ssize_t,
    times: cython.double,
    count: cython.Py_ssize_t,
) -> cython.void:
    i: cython.Py_ssize_t
    if cython.compiled:
        for i in range(count):
            target[row, i] -= times * source[source_row, i]
    else:
        target[row, :count] -= times * source[source_row, :count]


@cython.final
@cython.cclass
class Explorer:
    """Searches below one node until its work budget is spent. What it leaves is in `unexplored`."""

    vectors: cython.double[:, ::1]
    resolution: cython.double[::1]
    penalty: cython.double[::1]
    gram: cython.double[:, ::1]
    diagonal: cython.double[:, ::1]
    tangent: cython.double[:, ::1]
    inverse: cython.double[:, ::1]
    basis: cython.double[:, ::1]
    scratch: cython.double[:, ::1]
    names: cython.int[:, ::1]
    chosen: cython.int[::1]
    width: cython.Py_ssize_t
    levels: cython.int
    outcome_norm: cython.double
    rounding: cython.double
    tie: cython.double
    cutoff: cython.double
    budget: cython.double
    work: cython.double
    best = cython.declare(object, visibility="readonly")
    unexplored = cython.declare(list, visibility="readonly")

    def __init__(
        self, vectors: np.ndarray, resolution: np.ndarray, penalty: np.ndarray, cutoff: float, tie: float
    ) -> None:
        self.vectors, self.resolution, self.penalty = vectors, resolution, penalty
        self.cutoff, self.tie = cutoff, tie
        self.work, self.best, self.unexplored = 0.0, None, []

    def explore(
        self, start: tuple, gram: np.ndarray, rounding: float, diagonal: float, levels: int, budget: float
    ) -> None:
        """Search below `start`, given its Gram matrix and a multiple of the identity that lies under it."""
        bound, floor, smallest, largest, forced, free = start
        width = len(gram)
        self.width, self.levels, self.budget = width, levels, budget
        self.outcome_norm, self.rounding = gram[0, 0], rounding
        stacked, names = np.empty((levels * width, width)), np.empty((levels, width), np.intc)
        chosen, diagonals = np.empty(len(forced) + width + 1, np.intc), np.empty((levels, width))
        stacked[:width], names[0, 1:], chosen[: len(forced)], diagonals[0] = gram, free, forced, diagonal
        self.gram, self.names, self.chosen, self.diagonal = stacked, names, chosen, diagonals
        self.tangent, self.scratch = np.zeros((levels, width)), np.zeros((5, width + 1))
        self.inverse = np.empty((min(width, WIDEST_RENEWAL + 1), min(width, WIDEST_RENEWAL + 1)))
        self.basis = np.empty((largest + 2, self.vectors.shape[1]))
        node: Node = Node(
            level=0,
            free=len(free),
            forced=len(forced),
            smallest=smallest,
            largest=largest,
            floor=floor,
            bound=bound,
            price=0.0,
            relaxed=diagonal > 0,
            keep_above=HUGE,
            drop_below=0.0,
        )
        with cython.nogil:
            self._visit(node)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(-1, check=False)
    def _visit(self, node: Node) -> cython.int:
        """Close a node: branch on one candidate, search the side that has it, and go on with the side that lacks it."""
        j: cython.int
        count: cython.int
        child: Node
        unscanned: cython.bint = True
        renewed_at: cython.double = self.work
        while True:
            node = self._narrow(node)
            if node.largest < node.smallest:
                return 0
            if unscanned:
                j = self._drop_dependent(node)
                if j < 0:
                    return self._hand_back(node)
                node.free = j
                if node.smallest == node.forced + 1:
                    self._scan_singles(node)
                    node.smallest += 1
                unscanned = False
                continue
            if node.largest == node.forced + 2:
                return self._scan_pairs(node)
            if self.work > self.budget:
                return self._hand_back(node)

            j = 0
            if self._worth_renewing(node, self.work - renewed_at):
                j = self._invert(node)
                if j:
                    count = node.free
                    node = self._drop_parallel(node)
                    if node.free < count:
                        continue
                else:
                    node = self._narrow(self._renew_diagonal(node))
                    if node.largest < node.smallest:
                        return 0
                renewed_at = self.work
            if node.relaxed:
                node = self._relax(node)
                if node.largest < node.smallest:
                    return 0
                count = node.free
                node = self._drop_hopeless(node)
                if 2 * node.free < count or node.largest == node.forced + 2:
                    continue
                j = self._most_wanted(node)
                if self.scratch[GAIN, j] >= node.keep_above:
                    node = self._force(node, j, node.level)
                    unscanned = True
                    continue
            if not j:
                j = self._best_single(node)

            if node.level + 1 < self.levels:
                self._visit(self._force(node, j, node.level + 1))
                node = self._drop(node, j)
            else:
                self.chosen[node.forced] = self.names[node.level, j]
                node = self._drop(node, j)
                child = self._copy(node)
                child.forced += 1
                self._hand_back(child)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def _copy(self, node: Node) -> Node:
        if cython.compiled:
            return node
        else:  # noqa: RET505 (Cython drops this branch only if it is an else)
            return Node(**vars(node))

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _narrow(self, node: Node) -> Node:
        """Rule out the sizes whose penalty alone is too dear."""
        node.smallest = max(node.smallest, node.forced + 1)
        node.largest = min(node.largest, node.forced + node.free)
        while node.largest >= node.smallest and node.floor + self.penalty[node.largest] >= self.cutoff:
            node.largest -= 1
        if node.largest >= node.smallest:
            node.bound = max(node.bound, node.floor + self.penalty[node.smallest])
        if node.bound >= self.cutoff:
            node.largest = 0
        return node

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(-1, check=False)
    def _hand_back(self, node: Node) -> cython.int:
        with cython.gil:
            forced, free = np.array(self.chosen[: node.forced]), np.array(self.names[node.level, 1 : node.free + 1])
            self.unexplored.append((node.bound, node.floor, node.smallest, node.largest, forced, free))
        self.work += 2e4
        return 0

    # Moving between nodes.

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _drop(self, node: Node, j: cython.int) -> Node:
        """Remove free candidate j, by moving the last one into its place."""
        i: cython.Py_ssize_t
        last: cython.int = node.free
        top: cython.Py_ssize_t = node.level * self.width
        for i in range(last + 1):
            self.gram[top + j, i] = self.gram[top + last, i]
        for i in range(last):
            self.gram[top + i, j] = self.gram[top + i, last]
        self.names[node.level, j] = self.names[node.level, last]
        self.diagonal[node.level, j] = self.diagonal[node.level, last]
        self.tangent[node.level, j] = self.tangent[node.level, last]
        self.scratch[GAIN, j] = self.scratch[GAIN, last]
        self.work += 4 * last
        node.free -= 1
        return node

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _force(self, node: Node, j: cython.int, level: cython.int) -> Node:
        """Return the node with free candidate j forced in, stored at `level`."""
        i: cython.Py_ssize_t
        count: cython.Py_ssize_t = node.free + 1
        source: cython.Py_ssize_t = node.level * self.width
        target: cython.Py_ssize_t = level * self.width
        reciprocal: cython.double = 1 / self.gram[source + j, j]
        self.chosen[node.forced] = self.names[node.level, j]
        for i in range(count):
            self.scratch[PIVOT, i] = self.gram[source + j, i]
            self.names[level, i] = self.names[node.level, i]
            self.diagonal[level, i] = self.diagonal[node.level, i]
            self.tangent[level, i] = self.tangent[node.level, i]
        for i in range(count):
            if level != node.level:
                self._copy_row(source + i, target + i, count)
            _subtract(self.gram, target + i, self.scratch, PIVOT, self.scratch[PIVOT, i] * reciprocal, count)
        self.work += count * (count + 40)
        child: Node = self._copy(node)
        child.level = level
        child.forced += 1
        return self._drop(child, j)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def _copy_row(self, source: cython.Py_ssize_t, target: cython.Py_ssize_t, count: cython.Py_ssize_t) -> cython.void:
        i: cython.Py_ssize_t
        for i in range(count):
            self.gram[target, i] = self.gram[source, i]

    # Exact answers, from the original vectors.

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _residual(self, count: cython.int, name: cython.Py_ssize_t) -> cython.double:
        """Squared distance of vector `name` from the span of the first `count` chosen, by Gram-Schmidt."""
        i: cython.Py_ssize_t
        k: cython.int
        earlier: cython.int
        rank: cython.int = 0
        vector: cython.Py_ssize_t
        length: cython.Py_ssize_t = self.vectors.shape[1]
        squared: cython.double = 0
        for k in range(count + 1):
            vector = self.chosen[k] if k < count else name
            for i in range(length):
                self.basis[rank, i] = self.vectors[vector, i]
            for earlier in range(rank):
                _subtract(self.basis, rank, self.basis, earlier, self._dot(rank, earlier), length)
            squared = self._dot(rank, rank)
            if k < count and squared > self.resolution[vector]:
                squared = 1 / sqrt(squared)
                for i in range(length):
                    self.basis[rank, i] *= squared
                rank += 1
        self.work += 2.0 * length * (count + 1) * (count + 1)
        return squared

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _dot(self, first: cython.int, second: cython.int) -> cython.double:
        i: cython.Py_ssize_t
        total: cython.double = 0
        for i in range(self.basis.shape[1]):
            total += self.basis[first, i] * self.basis[second, i]
        return total

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(-1, check=False)
    def _offer(self, count: cython.int) -> cython.int:
        """Keep the first `count` chosen if they beat the best subset so far."""
        value: cython.double = self._residual(count, self.vectors.shape[0] - 1) + self.penalty[count]
        if value < self.cutoff:
            self.cutoff = value - self.tie * sqrt(value)
            with cython.gil:
                self.best = np.array(self.chosen[:count])
        return 0

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _drop_dependent(self, node: Node) -> cython.int:
        """Drop what the forced candidates span. Return how many stay free, or -1 if the Gram matrix is spent."""
        j: cython.int
        name: cython.int
        top: cython.Py_ssize_t = node.level * self.width
        if self.gram[top, 0] < FAINT * self.outcome_norm:
            return -1
        for j in range(1, node.free + 1):
            name = self.names[node.level, j]
            if self.gram[top + j, j] < FAINT and self._residual(node.forced, name) > self.resolution[name]:
                return -1
        for j in range(node.free, 0, -1):
            if self.gram[top + j, j] < FAINT:
                node = self._drop(node, j)
        return node.free

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _drop_parallel(self, node: Node) -> Node:
        j: cython.int
        for j in range(node.free, 0, -1):
            if self._is_parallel(node, j):
                node = self._drop(node, j)
        self.work += 4 * node.free * node.free
        return node

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _is_parallel(self, node: Node, j: cython.int) -> cython.bint:
        """Whether, beside the forced candidates, another free one can always stand in for j."""
        i: cython.int
        name: cython.int = self.names[node.level, j]
        top: cython.Py_ssize_t = node.level * self.width
        for i in range(1, node.free + 1):
            if i != j and self.gram[top + j, j] - self.gram[top + j, i] ** 2 / self.gram[top + i, i] < FAINT:
                self.chosen[node.forced] = self.names[node.level, i]
                if self._residual(node.forced + 1, name) <= self.resolution[name]:
                    return True
        return False

    # The last one or two candidates are enumerated.

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(-1, check=False)
    def _scan_singles(self, node: Node) -> cython.int:
        j: cython.int
        top: cython.Py_ssize_t = node.level * self.width
        needed: cython.double
        for j in range(1, node.free + 1):
            needed = self.gram[top, 0] + self.penalty[node.forced + 1] - self.cutoff
            if self.gram[top, j] * self.gram[top, j] >= needed * self.gram[top + j, j]:
                self.chosen[node.forced] = self.names[node.level, j]
                self._offer(node.forced + 1)
        return 0

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(-1, check=False)
    def _scan_pairs(self, node: Node) -> cython.int:
        i: cython.int
        j: cython.int
        top: cython.Py_ssize_t = node.level * self.width
        reciprocal: cython.double
        needed: cython.double
        ratio: cython.double
        cross: cython.double
        for j in range(1, node.free + 1):
            self.scratch[PIVOT, j] = self.gram[top + j, j]
        for i in range(node.free, 1, -1):
            if self.work > 4 * self.budget:
                node.free = i
                return self._hand_back(node)
            reciprocal = 1 / self.gram[top + i, i]
            needed = self.gram[top, 0] - self.gram[top, i] ** 2 * reciprocal + self.penalty[node.forced + 2]
            for j in range(1, i):
                ratio = self.gram[top + i, j] * reciprocal
                cross = self.gram[top, j] - ratio * self.gram[top, i]
                if cross * cross >= max(needed - self.cutoff, 0.0) * (
                    self.scratch[PIVOT, j] - ratio * self.gram[top + i, j]
                ):
                    self.chosen[node.forced] = self.names[node.level, i]
                    self.chosen[node.forced + 1] = self.names[node.level, j]
                    self._offer(node.forced + 2)
            self.work += 4 * i
        return 0

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _best_single(self, node: Node) -> cython.int:
        j: cython.int
        top: cython.Py_ssize_t = node.level * self.width
        for j in range(1, node.free + 1):
            self.scratch[GAIN, j] = self.gram[top, j] ** 2 / self.gram[top + j, j]
        return self._largest(GAIN, node.free)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _most_wanted(self, node: Node) -> cython.int:
        """A candidate that must be kept, or else the one that the relaxed fit leans on most."""
        j: cython.int = self._largest(GAIN, node.free)
        top: cython.Py_ssize_t = node.level * self.width
        if self.scratch[GAIN, j] >= node.keep_above:
            return j
        for j in range(1, node.free + 1):
            self.scratch[PIVOT, j] = self.tangent[node.level, j] ** 2 * self.gram[top + j, j]
        return self._largest(PIVOT, node.free)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _largest(self, row: cython.int, count: cython.int) -> cython.int:
        j: cython.int
        best: cython.int = 1
        for j in range(2, count + 1):
            if self.scratch[row, j] > self.scratch[row, best]:
                best = j
        return best

    # The diagonal D.

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _worth_renewing(self, node: Node, spent: cython.double) -> cython.bint:
        """Renew D once the search has spent far more than that costs. Find a first one unless enumeration is cheap."""
        k: cython.int
        m: cython.double = node.free
        subsets: cython.double = 1
        if node.free > WIDEST_RENEWAL or node.forced + node.free > self.vectors.shape[1]:
            return False
        if node.relaxed:
            return spent > 60 * m * m * m
        for k in range(min(node.largest - node.forced, node.free // 2)):
            subsets *= (m - k) / (k + 1)
        return subsets > m * m * m

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _invert(self, node: Node) -> cython.int:
        """Sweep every free candidate, which leaves -A⁻¹ in `inverse`. Return 0, or one that the others nearly span."""
        i: cython.int
        j: cython.int
        count: cython.int = node.free + 1
        top: cython.Py_ssize_t = node.level * self.width
        reciprocal: cython.double
        for i in range(count):
            for j in range(count):
                self.inverse[i, j] = self.gram[top + i, j]
        for j in range(1, count):
            if self.inverse[j, j] < FAINT:
                return j
            reciprocal = 1 / self.inverse[j, j]
            self._update_inverse(j, count, reciprocal)
            for i in range(count):
                self.inverse[i, j] = self.inverse[j, i] = self.scratch[PIVOT, i] * reciprocal
            self.inverse[j, j] = -reciprocal
        for j in range(1, count):
            if -self.inverse[j, j] * FAINT > 1:
                return j
        return 0

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _update_inverse(self, j: cython.int, count: cython.int, times: cython.double) -> cython.void:
        i: cython.int
        for i in range(count):
            self.scratch[PIVOT, i] = self.inverse[j, i]
        for i in range(count):
            _subtract(self.inverse, i, self.scratch, PIVOT, self.scratch[PIVOT, i] * times, count)
        self.work += count * (count + 10)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _renew_diagonal(self, node: Node) -> Node:
        """Raise D by coordinate ascent on Σ w_j log d_j + log det(A - D), which keeps A - D positive definite.

        Candidates that the relaxation wants get the larger w, since the bound is most sensitive to theirs.
        """
        j: cython.int
        sweep: cython.int
        slack: cython.double
        step: cython.double
        weight: cython.double
        node.floor = max(node.floor, self.inverse[0, 0])
        if node.relaxed:
            self._reset_slope(node)
            self._gains(node)
        for j in range(1, node.free + 1):
            weight = min(self.scratch[GAIN, j] / node.price, 1.0) if node.relaxed and node.price > 0 else 0.5
            self.scratch[KINK, j] = 0.2 + weight
            self.diagonal[node.level, j] = 0
            self.scratch[TOP, j] = -self.inverse[j, j]
        for sweep in range(3):
            for j in range(1, node.free + 1):
                weight = self.scratch[KINK, j] * (1 << sweep)
                slack = -1 / self.inverse[j, j]
                step = (self.diagonal[node.level, j] + slack) * weight / (1 + weight) - self.diagonal[node.level, j]
                if slack < FAINT / 100:
                    node.relaxed = False
                    return node
                if sweep == 0:
                    # Take less of a slack that earlier steps have eaten into, or it would shrink geometrically.
                    step *= (slack * self.scratch[TOP, j]) ** 2
                self.diagonal[node.level, j] += step
                self._update_inverse(j, node.free + 1, step * slack / (slack - step))
        node.relaxed = True
        return node

    # The bound.

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _relax(self, node: Node) -> Node:
        """Improve the tangent by coordinate descent, and tighten the node with the bounds met on the way."""
        _attempt: cython.int
        size: cython.double
        chord: cython.double
        self._reset_slope(node)
        for _attempt in range(4):
            chord = (self.penalty[node.largest] - self.penalty[node.smallest - 1]) / (node.largest - node.smallest + 1)
            if node.price < 1e-4 * (self.cutoff - node.floor) / node.free:
                node.price = (self.cutoff - node.floor) / (node.largest - node.forced)
            size = self._descend(node)
            node = self._tighten(node, self._gains(node))
            if node.largest < node.smallest:
                break
            # The price follows the penalty's chord, unless the relaxed size leaves the range that is still open.
            node.price = min(
                max(chord, node.price * max(size / (node.largest - node.forced), 0.5)),
                node.price * max(size / (node.smallest - node.forced), 0.5),
            )
        return node

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _reset_slope(self, node: Node) -> cython.void:
        j: cython.int
        top: cython.Py_ssize_t = node.level * self.width
        for j in range(node.free + 1):
            self.scratch[SLOPE, j] = self.gram[top, j]
        for j in range(1, node.free + 1):
            if self.tangent[node.level, j] != 0:
                _subtract(self.scratch, SLOPE, self.gram, top + j, self.tangent[node.level, j], node.free + 1)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _descend(self, node: Node) -> cython.double:
        """Sweep over the relaxed weights, and return the relaxed number of candidates in use."""
        j: cython.int
        _sweep: cython.int
        top: cython.Py_ssize_t = node.level * self.width
        length: cython.double
        pull: cython.double
        old: cython.double
        new: cython.double
        size: cython.double = 0
        for j in range(1, node.free + 1):
            self.scratch[KINK, j] = sqrt(node.price * self.diagonal[node.level, j])
        for _sweep in range(2):
            for j in range(1, node.free + 1):
                old, length = self.tangent[node.level, j], self.gram[top + j, j]
                pull = self.scratch[SLOPE, j] + length * old
                new = fabs(pull) - self.scratch[KINK, j]
                if new > 0:
                    new = min(new / (length - self.diagonal[node.level, j]), fabs(pull) / length)
                    new = new if pull > 0 else -new
                elif old == 0:
                    continue
                else:
                    new = 0
                self.tangent[node.level, j] = new
                _subtract(self.scratch, SLOPE, self.gram, top + j, new - old, node.free + 1)
                self.work += node.free + 40
        for j in range(1, node.free + 1):
            size += min(fabs(self.tangent[node.level, j]) * self.scratch[KINK, j] / node.price, 1.0)
        self.work += 40 * node.free
        return size

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _gains(self, node: Node) -> cython.double:
        """Write each candidate's gain under the tangent, and return the sum of squares that the gains come off."""
        j: cython.int
        top: cython.Py_ssize_t = node.level * self.width
        base: cython.double = self.gram[top, 0]
        weight: cython.double
        pull: cython.double
        for j in range(1, node.free + 1):
            weight = self.tangent[node.level, j]
            pull = self.scratch[SLOPE, j] + self.diagonal[node.level, j] * weight
            base -= weight * (self.gram[top, j] - pull + self.rounding * weight)
            self.scratch[GAIN, j] = pull * pull / self.diagonal[node.level, j]
        return base

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _tighten(self, node: Node, base: cython.double) -> Node:
        """Bound each size by its largest gains, and find the gains that settle a candidate either way."""
        j: cython.int
        k: cython.int
        gain: cython.double
        slack: cython.double
        room: cython.int = node.largest - node.forced
        first: cython.int = node.smallest - node.forced
        widest: cython.double = 0
        for k in range(room + 1):
            self.scratch[TOP, k] = 0
        for j in range(1, node.free + 1):
            gain, k = self.scratch[GAIN, j], room
            if gain > self.scratch[TOP, k]:
                while k and gain > self.scratch[TOP, k - 1]:
                    self.scratch[TOP, k] = self.scratch[TOP, k - 1]
                    k -= 1
                self.scratch[TOP, k] = gain
        node.largest, node.keep_above, node.drop_below = 0, 0, HUGE
        for k in range(1, room + 1):
            base -= self.scratch[TOP, k - 1]
            slack = self.cutoff - base - self.penalty[node.forced + k]
            if k >= first and slack > 0:
                if not node.largest:
                    node.smallest = node.forced + k
                node.largest = node.forced + k
                node.keep_above = max(node.keep_above, self.scratch[TOP, k] + slack)
                node.drop_below = min(node.drop_below, self.scratch[TOP, k - 1] - slack)
                widest = max(widest, slack)
        node.bound = max(node.bound, self.cutoff - widest)
        return node

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _drop_hopeless(self, node: Node) -> Node:
        j: cython.int
        for j in range(node.free, 0, -1):
            if self.scratch[GAIN, j] < node.drop_below:
                node = self._drop(node, j)
        return node
