"""The least pinball loss, by a simplex method that takes long steps, as Barrodale and Roberts' does.

At a vertex the weights in the support fit as many rows exactly as they have freedom to. An edge lets one such row go,
or one more weight in. A step follows the steepest edge past every row that changes side, for as long as the loss falls.
It costs one pass over the rows, and solves a system only as large as the support.
"""

from dataclasses import dataclass

import numpy as np

from aggreg._types import Flags, Floats, Integers
from aggreg.solvers._linear import EPS

ROUNDING = 16 * EPS
JITTER = 256 * EPS  # parts rows that tie, among which the method could go round for ever
_SKETCH = 400  # with three more for each column, rows enough to compare the lengths of edges
_REFRESH = 25  # steps between recomputing what is otherwise updated
_STEPS_PER_COLUMN = 200  # about ten are usual
NEGLIGIBLE = 1e-9  # of the loss


def column_sizes(columns: Floats, costs: Floats) -> Floats:
    return np.array([np.abs(column) @ costs for column in columns])


def some_rows(columns: Floats) -> Floats:
    count, rows = columns.shape
    return columns[:, np.random.default_rng(0).choice(rows, min(rows, _SKETCH + 3 * count), replace=False)]


@dataclass(frozen=True)
class _Edges:
    """The first edges raise one fitted row's prediction by 1, and each of the others one weight from `outside`."""

    support: list[int]  # with the base last
    outside: Integers
    system: Floats  # the fitted rows by the rest of the support
    in_sum: Flags  # which of that rest count in the sum
    moves: Floats  # of the support's weights, a column for each edge

    def direction(self, edge: int) -> Floats:
        found, count = np.zeros(len(self.support) + len(self.outside)), len(self.system)
        found[self.support] = self.moves[:, edge]
        if edge >= count:
            found[self.outside[edge - count]] = 1
        return found

    def doubt(self, edge: int) -> Floats:
        """How much of each move may be rounding."""
        count = len(self.system)
        rest = ROUNDING * np.abs(self.moves[:-1, :count]) @ (np.abs(self.system) @ np.abs(self.moves[:-1, edge]))
        return np.append(rest, rest @ self.in_sum)


class Simplex:
    """The first `summed` weights sum to 1. One of them, the base, is found from the others.

    `resolution` is the rounding in each column as it was given. A change in the fit that is no larger is not real.
    """

    def __init__(
        self, columns: Floats, y: Floats, low: Floats, high: Floats, positive: Flags, summed: int, resolution: Floats
    ) -> None:
        self.columns, self.y, self.low, self.high, self.positive = columns, y, low, high, positive
        self.kinks, self.summed = low + high, np.arange(len(columns)) < summed
        self.sizes, self.resolution = column_sizes(columns, self.kinks), resolution
        self.sketch = some_rows(columns)
        first = int(np.argmin([self._loss(y - column) for column in columns[:summed]]))
        self.support: list[int] = [first]
        self.fitted: list[int] = []  # the rows with no error, one fewer than the support
        self.weights = (np.arange(len(columns)) == first).astype(float)
        size = np.abs(y) + np.abs(y - columns[first])
        self.grain = JITTER * (size + (np.median(size[size > 0]) if size.any() else 0))
        self.jittered = y + self.grain * np.random.default_rng(0).uniform(-1, 1, len(y))
        self.errors = self.jittered - columns[first]
        # A row's side is kept, not read from its error, so that rounding cannot undo a step. It is 0 if fitted.
        self.sides = np.where(self.errors > 0, 1.0, -1.0)
        self.pull = columns @ self._duals(slice(None))

    def solve(self) -> tuple[Floats, float, bool]:
        """The weights, their duality gap, and whether that is mere rounding."""
        fresh = True
        for step in range(1, _STEPS_PER_COLUMN * (min(self.columns.shape) + 10)):
            if self._descend():
                fresh = False
                if step % _REFRESH == 0:
                    self._refresh()
            elif fresh:
                return self._certified()
            else:
                self._refresh()
                fresh = True
        weights = self._feasible(self.weights)
        return weights, self._loss(self.y - weights @ self.columns), False

    def _loss(self, errors: Floats) -> float:
        return float(self.kinks @ np.maximum(errors, 0) - self.high @ errors)

    def _duals(self, rows: Integers | slice) -> Floats:
        sides = self.sides[rows]
        return sides * np.where(sides > 0, self.low[rows], self.high[rows])

    def _system(self, support: list[int]) -> tuple[int, list[int], Floats]:
        """The base, the rest of the support, and the fitted rows once the base has been substituted out."""
        base = min((j for j in support if self.summed[j]), key=lambda j: self.sizes[j])
        rows = self.columns[:, self.fitted].T
        return base, [j for j in support if j != base], rows - np.outer(rows[:, base], self.summed)

    def _vertex(self, y: Floats, support: list[int]) -> Floats:
        base, rest, rows = self._system(support)
        weights = np.zeros(len(self.columns))
        weights[rest] = _solve(rows[:, rest], (y[self.fitted] - self.columns[base, self.fitted])[:, None])[:, 0]
        weights[base] = 1 - weights @ self.summed
        return weights

    def _edges(self) -> _Edges:
        base, rest, rows = self._system(self.support)
        outside = np.delete(np.arange(len(self.columns)), self.support)
        moves = _solve(rows[:, rest], np.hstack([np.eye(len(rest)), -rows[:, outside]]))
        of_base = np.append(np.zeros(len(rest)), -1.0 * self.summed[outside]) - moves[self.summed[rest]].sum(axis=0)
        return _Edges([*rest, base], outside, rows[:, rest], self.summed[rest], np.vstack([moves, of_base]))

    def _descend(self) -> bool:
        """Take one step, unless no edge leads down."""
        edges, count = self._edges(), len(self.fitted)
        support, outside, moves = edges.support, edges.outside, edges.moves
        gains, noise = self.pull[support] @ moves, ROUNDING * self.sizes[support] @ np.abs(moves)
        gains[count:] += self.pull[outside]
        noise[count:] += ROUNDING * self.sizes[outside]
        forward = gains - np.append(self.high[self.fitted], np.zeros(len(outside)))
        backward = -gains - np.append(self.low[self.fitted], np.where(self.positive[outside], np.inf, 0))
        falls = np.maximum(forward, backward) - noise
        down = np.flatnonzero(falls > 0)
        changes = moves[:, down].T @ self.sketch[support]
        changes[down >= count] += self.sketch[outside[down[down >= count] - count]]
        steepest = down[np.argsort((np.abs(changes).sum(axis=1) + noise[down]) / falls[down], kind="stable")]
        return any(self._step(edges, e, 1.0 if forward[e] > backward[e] else -1.0, falls[e]) for e in steepest)

    def _step(self, edges: _Edges, edge: int, sign: float, fall: float) -> bool:
        """Follow an edge until the loss stops falling or a weight reaches zero. False if only rounding made it fall."""
        direction, entering = sign * edges.direction(edge), edge - len(self.fitted)
        moving = np.flatnonzero(direction) if 4 * len(self.support) < len(direction) else slice(None)
        change = direction[moving] @ self.columns[moving]
        if entering >= 0 and self.kinks @ np.abs(change) <= self.resolution @ np.abs(direction):
            return False
        shrinking = [j for j, doubt in zip(edges.support, edges.doubt(edge), strict=True) if direction[j] < -doubt]
        crossed, length = self._crossings(change, fall)
        limits = [(max(self.weights[j], 0) / -direction[j], j) for j in shrinking if self.positive[j]]
        limit, leaving = min(limits, default=(np.inf, -1))
        if min(limit, length) == np.inf:
            return False
        blocked = limit <= length
        if blocked:
            crossed, length = crossed[self.errors[crossed] / change[crossed] < limit], limit
        released = [self.fitted.pop(edge)] if entering < 0 else []
        if not released:
            self.support.append(int(edges.outside[entering]))
        touched = np.append(crossed, released).astype(int)
        before = self._duals(touched)
        self.sides[crossed] *= -1
        self.sides[released] = -sign
        self.weights += length * direction
        self.errors -= length * change
        if blocked:
            self.support.remove(leaving)
            self.weights[leaving] = 0
        else:
            self.fitted.append(int(crossed[-1]))
            self.sides[crossed[-1]] = 0
        self.pull += self.columns[:, touched] @ (self._duals(touched) - before)
        return True

    def _crossings(self, change: Floats, fall: float) -> tuple[Integers, float]:
        """The rows whose errors reach zero, in order, up to the one that ends the fall; and how far away that is."""
        rows = np.flatnonzero(self.sides * change > 0)
        distances, few = np.maximum(self.errors[rows] / change[rows], 0), 128
        while True:  # most steps are short, so sorting every row would be wasted
            nearest = np.argpartition(distances, few)[:few] if few < len(rows) else np.arange(len(rows))
            nearest = nearest[np.argsort(distances[nearest])]
            crossed = rows[nearest]
            last = int(np.searchsorted(np.cumsum(self.kinks[crossed] * np.abs(change[crossed])), fall))
            if last < len(crossed):
                return crossed[: last + 1], float(distances[nearest[last]])
            if few >= len(rows):
                return crossed, np.inf
            few *= 8

    def _refresh(self) -> None:
        self.weights = self._vertex(self.jittered, self.support)
        self.errors = self.jittered - self.weights @ self.columns
        wrong = self.sides * self.errors < 0
        if self.kinks[wrong] @ np.abs(self.errors[wrong]) > ROUNDING * self.sizes @ np.abs(self.weights):
            self.sides[wrong] *= -1
        self.pull = self.columns @ self._duals(slice(None))

    def _feasible(self, weights: Floats) -> Floats:
        clipped = np.where(self.positive, np.maximum(weights, 0), weights)
        clipped[np.argmax(clipped * self.summed)] -= (clipped - weights) @ self.summed
        return clipped

    def _certified(self) -> tuple[Floats, float, bool]:
        """The last vertex without the jitter. Its duals do not depend on y, so they bound the true problem too."""
        edges, duals = self._edges(), self._duals(slice(None))
        *rest, base = edges.support
        unbalanced = self.pull[base] * edges.in_sum - self.pull[rest]
        duals[self.fitted] = _solve(edges.system.T, unbalanced[:, None])[:, 0]
        pull = self.columns @ duals
        reduced, duals = pull - self.summed * pull[base], np.clip(duals, -self.high, self.low)
        exact = self._vertex(self.y, self.support)
        # Where the fit is perfect or rows tie, the jitter alone brought some weights in.
        doubt = np.abs(edges.moves[:, : len(rest)]) @ self.grain[self.fitted] * (ROUNDING / JITTER)
        real = [j for j, least in zip(edges.support, doubt, strict=True) if abs(exact[j]) > least]
        sparser = [self._vertex(self.y, real)] if self.summed[real].any() and len(real) <= len(rest) else []
        choices = [self._feasible(weights) for weights in (*sparser, exact, self.weights)]
        errors = self.y - np.array(choices) @ self.columns
        losses = np.array([self._loss(each) for each in errors])
        rounding = self.kinks @ self.grain + JITTER * self.sizes @ np.abs(exact)
        best = int(np.argmax(losses <= losses.min() + rounding * (EPS / JITTER)))
        gap = float(max(losses[best] - duals @ errors[best], 0) + np.abs(reduced * choices[best]).sum())
        return choices[best], gap, bool(gap <= NEGLIGIBLE * losses[best] + rounding)


def _solve(matrix: Floats, targets: Floats) -> Floats:
    """Least squares, if the matrix is not square. Rows and columns may differ in size by any factor."""
    if not matrix.size:
        return np.zeros((matrix.shape[1], targets.shape[1]))
    widths = np.abs(matrix).max(axis=0)
    heights = np.abs(matrix / widths).max(axis=1, keepdims=True)
    heights[heights == 0] = 1
    matrix, targets = matrix / widths / heights, targets / heights
    if len(matrix) > matrix.shape[1]:
        return np.linalg.lstsq(matrix, targets, rcond=None)[0] / widths[:, None]
    found = np.linalg.solve(matrix, targets)
    return (found + np.linalg.solve(matrix, targets - matrix @ found)) / widths[:, None]
