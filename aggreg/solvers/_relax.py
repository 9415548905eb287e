# cython: language_level=3, cdivision=True, auto_pickle=False
"""Good parabolas for a `Certificate`: those of the best perspective relaxation, approached one coordinate at a time.

At a price λ, every parabola is held to the gain p²/d = λ. Raising V is then a semidefinite programme, and with the
barrier log det(A − D) each of its coordinate steps is an update of rank one to (A − D)⁻¹. A node starts from its
parent's parabolas, so it needs few steps. Nothing here is trusted: the certificate is certified apart.
"""

from __future__ import annotations

import cython

if cython.compiled:
    from cython.cimports.aggreg.solvers._certificate import Certificate
    from cython.cimports.aggreg.solvers._node import Node
    from cython.cimports.aggreg.solvers._task import Task
    from cython.cimports.aggreg.solvers._vectors import add, add_diagonal, add_squares, assign, copy, diagonal, remove
    from cython.cimports.libc.math import sqrt
else:
    from math import sqrt

    from aggreg.solvers._certificate import Certificate
    from aggreg.solvers._node import Node
    from aggreg.solvers._task import Task
    from aggreg.solvers._vectors import add, add_diagonal, add_squares, assign, copy, diagonal, remove

# Added to A's diagonal, so that dependent candidates have an inverse too.
RIDGE = cython.declare(cython.double, 1e-11)
# A candidate is loose if the others come within this squared distance of it. It then has no room for a parabola.
LOOSE = cython.declare(cython.double, 3e-9)

BARRIER = cython.declare(cython.double, 3.5)  # its weight, in prices, shared among the candidates
LEAST_GAIN = cython.declare(cython.double, 0.004)  # in prices, of a step that is worth its update
OVERSHOOT = cython.declare(cython.double, 1.3)  # as in successive over-relaxation


class Relaxation:
    """`slopes` is p, `curves` is d and `value` is V, which `weights` attain with `size` candidates' worth of gains.

    `spread` is the diagonal of `inverse`, and `drift` is inverse · p. None of these means anything unless `known`.
    """

    def __init__(self, task: Task, certificate: Certificate, width: cython.int) -> None:
        self.task, self.certificate, self.inverse, self.known = task, certificate, task.memory.matrix(width), False
        self.value = self.price = self.size = self.share = 0.0
        self.spread, self.weights = task.memory.numbers(width), task.memory.numbers(width)
        self.slopes, self.curves = task.memory.numbers(width), task.memory.numbers(width)
        self.drift = task.memory.numbers(width)

    def start(self, node: Node) -> cython.void:
        """Begin with no parabolas, by sweeping every candidate. `known` says whether that succeeded."""
        j: cython.int
        size: cython.int = node.free
        for j in range(size):
            self.slopes[j] = self.curves[j] = self.drift[j] = 0
        self.value, self.price, self.size, self.share, self.known = node.ssr, 0.0, 0.0, 0.8, False
        copy(self.weights, node.cross, size)
        assign(self.inverse, node.gram, 1, size)
        add_diagonal(self.inverse, self.curves, 0, RIDGE, size)
        for j in range(size):
            pivot: cython.p_double = self.task.column(self.inverse, j, size)
            length: cython.double = pivot[j]
            if length <= 0 or self.task.interrupted():
                self.task.pending = 0
                return
            # Taking 1 off the pivot makes a sweep an update of rank one, but for a 2 on the diagonal.
            pivot[j] -= 1
            self.value -= self.weights[j] * self.weights[j] / length
            add(self.weights, pivot, -self.weights[j] / length, size)
            self.task.push(self.inverse, size, -1 / length)
        self.task.flush(self.inverse, self.inverse, size)
        assign(self.inverse, self.inverse, -1, size)
        add_diagonal(self.inverse, self.curves, 0, 2, size)
        diagonal(self.spread, self.inverse, size)
        self.known = True

    def drop(self, j: cython.int, size: cython.int) -> cython.void:
        if self.known:
            self._set(j, size, 0, 0, True)
            self._remove(j, size)

    def inherit(self, parent: Relaxation, size: cython.int) -> cython.void:
        self.value, self.price, self.size, self.known = parent.value, parent.price, parent.size, True
        self.share = parent.share
        assign(self.inverse, parent.inverse, 1, size)
        copy(self.spread, parent.spread, size)
        copy(self.weights, parent.weights, size)
        copy(self.drift, parent.drift, size)
        copy(self.slopes, parent.slopes, size)
        copy(self.curves, parent.curves, size)

    def force(self, j: cython.int, size: cython.int) -> cython.void:
        """A forced candidate loses its parabola, and its weight is no longer tracked."""
        if not self.known:
            return
        self._set(j, size, 0, 0, False)
        self._remove(j, size)

    def _remove(self, j: cython.int, size: cython.int) -> cython.void:
        last: cython.int = size - 1
        self.task.flush(self.inverse, self.inverse, size)
        remove(self.inverse, j, size)
        self.spread[j], self.weights[j], self.drift[j] = self.spread[last], self.weights[last], self.drift[last]
        self.slopes[j], self.curves[j] = self.slopes[last], self.curves[last]

    def _set(
        self, j: cython.int, size: cython.int, slope: cython.double, curve: cython.double, pinned: cython.bint
    ) -> cython.void:
        """Change candidate j's parabola, or pin its weight at zero."""
        if not (self.known and 0 < self.spread[j] < 100 / RIDGE):  # rounding has ruined the inverse
            self.known = False
            return
        column: cython.p_double = self.task.column(self.inverse, j, size)
        slack: cython.double = 1 / self.spread[j]
        spread: cython.double = 0.0 if pinned else 1 / (slack + self.curves[j] - curve)
        change: cython.double = slope - self.slopes[j]
        old: cython.double = self.weights[j]
        pull: cython.double = slack * old - change
        times: cython.double = slack * (slack * spread - 1)
        self.value += slack * old * old - pull * pull * spread
        add(self.weights, column, slack * (pull * spread - old), size)
        add(self.drift, column, change + times * (self.drift[j] + change * self.spread[j]), size)
        add_squares(self.spread, column, times, size)
        self.task.push(self.inverse, size, times)
        self.slopes[j], self.curves[j] = slope, curve
        self.task.span.work += 1000

    def improve(self, node: Node) -> cython.double:
        """Raise the bound until it would close the node, or stalls. Return what it lacks, in prices."""
        j: cython.int
        _round: cython.int
        lack: cython.double = 1e300
        barrier: cython.double = BARRIER / min(max(node.free, 32), 96)
        for _round in range(6):
            self._reprice(node)
            needed: cython.double = self._needed(node)
            for j in range(node.free):
                if self.value > needed or self.task.interrupted():
                    break
                self._step(j, node.free, barrier)
            self.task.span.work += 50 * node.free
            before: cython.double = lack
            lack = needed - self.value
            if lack < 0 or 3 * (before - lack) < lack:
                break
        if self.task.pending:
            self.task.flush(self.inverse, self.inverse, node.free)
        return lack / self.price

    def _needed(self, node: Node) -> cython.double:
        """The value that would close the node, with a margin for the certificate's being a little lower."""
        k: cython.int
        least: cython.double = 1e300
        for k in range(node.smallest, node.largest + 1):
            least = min(least, self.task.penalty[k] - self.price * (k - node.forced))
        return self.task.cutoff - least + 1e-3 * self.price

    def _reprice(self, node: Node) -> cython.void:
        """The price follows the penalty's chord, unless the relaxed size leaves the range that is still open."""
        j: cython.int
        first: cython.int = min(node.smallest, node.largest - 1)
        chord: cython.double = (self.task.penalty[node.largest] - self.task.penalty[first]) / (node.largest - first)
        if self.price == 0:
            self.price = max(chord, 0.1 * (self.task.cutoff - self.task.penalty[first] - self.value) / node.free)
            self.price = max(self.price, 1e-9 * self.task.cutoff)
            return
        paid: cython.double = 0
        bend: cython.double = 0
        for j in range(node.free):
            paid += self.slopes[j] * self.weights[j]
            bend += self.slopes[j] * self.drift[j]
        self.size = paid / self.price
        size: cython.double = 0.85 * self.size
        lowest: cython.double = self.price * sqrt(sqrt(min(max(size / (node.largest - node.forced), 0.5), 16.0)))
        highest: cython.double = self.price * sqrt(sqrt(min(max(size / (node.smallest - node.forced), 0.5), 16.0)))
        price: cython.double = max(min(max(chord, lowest), highest), 1e-9 * self.task.cutoff)
        stretch: cython.double = sqrt(price / self.price) - 1
        self.value += stretch * (2 * paid - stretch * bend)
        self.price = price
        add(self.weights, self.drift, -stretch, node.free)
        add(self.drift, self.drift, stretch, node.free)
        add(self.slopes, self.slopes, stretch, node.free)

    def _step(self, j: cython.int, size: cython.int, barrier: cython.double) -> cython.void:
        """Move candidate j to its best parabola, if a Newton step says that this is worth an update."""
        spread: cython.double = self.spread[j]
        weight: cython.double = self.weights[j]
        slope: cython.double = self.slopes[j]
        if spread <= 0 or self.is_loose(j):
            return
        if self.task.positive and weight + slope * spread <= 0:
            if weight * weight > LEAST_GAIN * self.price * spread or slope > 0:
                self._set(j, size, weight / spread + slope, 0, False)
            return
        reach: cython.double = max(slope, 0.0) / self.price if self.task.positive else slope / self.price
        moment: cython.double = weight * weight + barrier * self.price * spread
        gradient: cython.double = reach * moment - weight
        lever: cython.double = 1 - 2 * reach * weight
        scale: cython.double = spread * self.price
        curvature: cython.double = scale * (lever * lever + 2 * barrier * scale * reach * reach) + moment
        if gradient * gradient < LEAST_GAIN * curvature:
            return
        # In units where the parabola takes a share x² of the room, the best x solves (a − x)(1 − a x) = ν x (1 − x²).
        room: cython.double = 1 / spread + self.curves[j]
        unit: cython.double = sqrt(self.price * room)
        a: cython.double = (weight / spread + slope) / unit
        x: cython.double = reach * self.price / unit
        old: cython.double = x
        _again: cython.int
        for _again in range(2):
            middle: cython.double = 1 + a * a + barrier * max(1 - x * x, 1e-6)
            x = 2 * a / (middle + sqrt(max(middle * middle - 4 * a * a, 0.0)))
        beyond: cython.double = old + OVERSHOOT * (x - old)
        if 1 - beyond * beyond > 0.5 * (1 - x * x) and not (self.task.positive and beyond < 0):
            x = beyond
        self._set(j, size, x * unit, x * x * room, False)

    def settle(self, node: Node, regardless: cython.bint) -> cython.bint:
        """Narrow the node by a checked certificate, if that seems worth it or `regardless`, and say whether it did."""
        if self.known and self.value > self._needed(node):
            self.share = 0  # it is not needed, and could only fail
        while self.known:
            self._propose(node)
            if not (regardless or self.certificate.worth_certifying(node)):
                break
            if self.certificate.certify(node):
                return True
            self.known = self.share > 0
            self.share = 0.35 * self.share if self.share > 0.03 else 0.0
        return False

    def _propose(self, node: Node) -> cython.void:
        """Propose parabolas that also use `share` of the room that the barrier leaves, with the same minimum.

        That tells large gains from small ones. How large a share keeps A − D positive definite is found by trial.
        """
        j: cython.int
        value: cython.double = self.value
        for j in range(node.free):
            extra: cython.double = self.share / self.spread[j] if self.spread[j] > 0 else 0.0
            self.certificate.slopes[j] = self.slopes[j] + extra * self.weights[j]
            self.certificate.curves[j] = self.curves[j] + extra
            value += extra * self.weights[j] * self.weights[j]
        self.certificate.weigh(node, value - 1e-3 * self.price)

    def size_to_split(self, node: Node, lack: cython.double) -> cython.int:
        """A size to split the node at, if the penalty's bulge over its chord is much of what it lacks, or else 0."""
        k: cython.int = node.forced + cython.cast(cython.int, min(max(self.size, 0.0), node.free))
        if not (self.known and node.smallest < k < node.largest):
            return 0
        low: cython.double = self.task.penalty[node.smallest]
        slope: cython.double = (self.task.penalty[node.largest] - low) / (node.largest - node.smallest)
        bulge: cython.double = self.task.penalty[k] - low - slope * (k - node.smallest)
        return k if bulge > max(0.3 * lack, 0.25) * self.price else 0

    def is_loose(self, j: cython.int) -> cython.bint:
        return 1 + self.curves[j] * self.spread[j] < LOOSE * self.spread[j]

    def loosest(self, node: Node) -> cython.int:
        """The loose candidate to branch on, or −1 if none is loose."""
        j: cython.int
        best: cython.int = -1
        most: cython.double = -1
        for j in range(node.free):
            if self.is_loose(j):
                score: cython.double = self.spread[j] * node.lengths[j]
                if score > most:
                    best, most = j, score
        return best

    def most_wanted(self, node: Node) -> cython.int:
        """The candidate to branch on. Its weight counts for more than its room, which dropping it hands to others."""
        j: cython.int
        best: cython.int = 0
        most: cython.double = 0
        for j in range(node.free):
            squared: cython.double = self.weights[j] * self.weights[j]
            if self.spread[j] > 0 and (self.weights[j] > 0 or not self.task.positive):
                score: cython.double = squared * squared * (1 / self.spread[j] + self.curves[j])
                if score > most:
                    best, most = j, score
        return best
