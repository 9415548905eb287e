"""The best subset under any increasing penalty on size, with a proof or a proved gap.

The search is a pool of open nodes. A task takes one node, rebuilds its Gram matrix from the original vectors and lets
the compiled explorer work on it for a fixed amount of arithmetic. Tasks are issued and their results absorbed in one
fixed order, so the answer does not depend on the number of threads or on their timing.
"""

import heapq
import math
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from aggreg._types import Floats, Integers
from aggreg.solvers._branch import COMPILED, Explorer
from aggreg.solvers._linear import EPS, column_norms, residualise, solve_independent
from aggreg.solvers._swaps import SwapSearch
from aggreg.solvers._threads import one_blas_thread

_TASK_WORK = 1e8 if COMPILED else 5e5  # about 50 ms either way
_TASKS_IN_FLIGHT = 64
_TASK_BYTES = 32e6
_POOL_BYTES = 1e8
_THREAD_BYTES = 5e8
_WIDEST_GRAM = 2000 if COMPILED else 300
_WIDE_EIGENVALUE = range(321, 1201)  # narrower nodes get a better diagonal from the explorer; wider ones take too long
_STRIP = 400
_FEW_CANDIDATES = 12  # enumerated sooner than a first guess is made
_TIE = 64 * EPS  # residual norms closer than this, with the outcome at length 1, are equal

Watcher = Callable[[float, float], None]


@dataclass(frozen=True)
class SubsetSolution:
    """Least-squares weights on the best subset found. No subset has an objective below `lower_bound`."""

    weights: Floats
    objective: float
    lower_bound: float
    optimal: bool


class _Node(NamedTuple):
    bound: float
    floor: float
    smallest: int
    largest: int
    forced: Integers
    free: Integers


_Findings = tuple[list[Integers], list[_Node]]


def best_subset(
    x: Floats,
    y: Floats,
    penalty: Floats,
    *,
    resolution: Floats,
    floor: float = 0.0,
    deadline: float = math.inf,
    threads: int | None = None,
    watch: Watcher | None = None,
) -> SubsetSolution:
    """Minimise ‖y − x b‖² + penalty[number of non-zero b], over sizes below len(penalty).

    A column counts as spanned by others when it is within `resolution` of them. `floor` is any lower bound on the sum
    of squares. The search stops when `time.perf_counter()` passes `deadline`, and tells `watch` its best objective and
    lower bound as it goes.
    """
    norms = column_norms(x)
    usable = np.flatnonzero(norms > resolution)
    weights, unit = np.zeros(len(norms)), float(y @ y)
    if not unit or not len(usable):
        return SubsetSolution(weights, unit + penalty[0], unit + penalty[0], True)
    vectors = np.empty((len(usable) + 1, len(y)))
    norms = norms[usable]
    np.divide(x.T[usable], norms[:, None], out=vectors[:-1])
    vectors[-1] = y / math.sqrt(unit)
    search = _Search(
        vectors, (resolution[usable] / norms) ** 2, penalty[: min(len(usable), len(y)) + 1] / unit, deadline
    )
    with one_blas_thread() if len(usable) > _FEW_CANDIDATES else nullcontext():
        search.run(floor / unit, threads, watch and (lambda best, bound: watch(best * unit, bound * unit)))
    best = search.earliest_equivalent()
    weights[usable[best]] = solve_independent(vectors[best].T, y)[0] / norms[best]
    bound = search.lower_bound()
    return SubsetSolution(weights, search.value * unit, bound * unit, bool(bound >= search.value))


class _Search:
    def __init__(self, vectors: Floats, resolution: Floats, penalty: Floats, deadline: float) -> None:
        self.vectors, self.resolution, self.penalty, self.deadline = vectors, resolution, penalty, deadline
        self.best: Integers = np.empty(0, np.intc)
        self.value = 1 + float(penalty[0])
        self.pool: list[tuple[float, int, _Node]] = []
        self.overflow: list[_Node] = []
        self.running: deque[tuple[float, Future[_Findings]]] = deque()
        self.opened = 0

    @cached_property
    def swaps(self) -> SwapSearch:
        return SwapSearch(self.vectors, self.penalty)

    @property
    def cutoff(self) -> float:
        return self.value - _TIE * math.sqrt(self.value)

    def lower_bound(self) -> float:
        bounds = [bound for bound, _ in self.running] + [node.bound for node in self.overflow]
        least = min(bounds + [entry[0] for entry in self.pool[:1]], default=math.inf)
        return least if least < self.cutoff else self.value

    def run(self, floor: float, threads: int | None, watch: Watcher | None) -> None:
        count = len(self.resolution)

        def report(value: float) -> None:
            if watch:
                watch(value, min(value, floor + self.penalty[:2].max()))

        if count > _FEW_CANDIDATES:
            # Even with no time left, the caller is owed a sensible answer.
            self.offer(self.swaps.descend(max(self.deadline, time.perf_counter() + 0.2), report))
        if len(self.penalty) > 1:
            everyone = np.arange(count, dtype=np.intc)
            root = _Node(floor + self.penalty[1], floor, 1, len(self.penalty) - 1, everyone[:0], everyone)
            self.absorb(self.explore(root, self.cutoff))
        if self.lower_bound() < self.value and time.perf_counter() < self.deadline:
            self.run_in_threads(threads, watch)

    def run_in_threads(self, threads: int | None, watch: Watcher | None) -> None:
        from joblib import cpu_count

        width = min(len(self.vectors), _WIDEST_GRAM)
        task_bytes = 3 * self.vectors.nbytes + min(_TASK_BYTES, 8 * width**3) + 24 * width**2
        affordable = max(1, int(_THREAD_BYTES / task_bytes))
        executor = ThreadPoolExecutor(min(threads or cpu_count(), affordable), thread_name_prefix="aggreg")
        try:
            # Each task in flight leaves its own trail of open nodes, and a wide task's trail takes megabytes.
            self.issue_tasks(executor, min(4 * affordable, _TASKS_IN_FLIGHT), watch)
        finally:
            self.deadline = -math.inf
            executor.shutdown(cancel_futures=True)

    def issue_tasks(self, executor: ThreadPoolExecutor, in_flight: int, watch: Watcher | None) -> None:
        issued = absorbed = wanders = failures = 0
        # Guessing gives way to proving as it stops paying, and sooner where a proof is within reach.
        patience = (150 / len(self.vectors)) ** 4
        next_wander = patience // 2
        while time.perf_counter() < self.deadline and self.lower_bound() < self.value:
            while len(self.running) < min(2 + absorbed // 2, in_flight):
                if issued >= next_wander:
                    task = partial(self.wander, self.best, wanders)
                    self.running.append((math.inf, executor.submit(task)))
                    wanders, failures = wanders + 1, failures + 1
                    next_wander += 1 + failures * patience
                elif node := self.pop():
                    self.running.append((node.bound, executor.submit(self.explore, node, self.cutoff)))
                else:
                    break
                issued += 1
            before = self.value
            self.absorb(self.running.popleft()[1].result())
            absorbed += 1
            if self.value < before:
                failures, next_wander = 0, min(next_wander, issued + patience // 2)
            if watch:
                watch(self.value, self.lower_bound())

    def pop(self) -> _Node | None:
        while self.overflow or self.pool:
            node = self.overflow.pop() if self.overflow else heapq.heappop(self.pool)[2]
            if node.bound < self.cutoff:
                return node
        return None

    def absorb(self, findings: _Findings) -> None:
        subsets, nodes = findings
        for subset in subsets:
            self.offer(subset)
        for node in reversed(nodes):
            self.opened += 1
            # Lowest bound first closes the gap soonest; once the pool is full, depth first keeps memory flat.
            if len(self.pool) * (4 * len(self.vectors) + 600) < _POOL_BYTES:
                heapq.heappush(self.pool, (node.bound, self.opened, node))
            else:
                self.overflow.append(node)

    def evaluate(self, subset: Integers) -> float:
        """The objective of a subset, or infinity if one of its members is spanned by the others."""
        _, ssr, lengths = solve_independent(self.vectors[subset].T, self.vectors[-1])
        return ssr + self.penalty[len(subset)] if (lengths > self.resolution[subset]).all() else math.inf

    def offer(self, subset: Integers) -> None:
        value = self.evaluate(subset)
        if value < self.cutoff:
            self.best, self.value = subset, value

    def wander(self, start: Integers, seed: int) -> _Findings:
        return [self.swaps.wander(start, 150, seed, self.deadline)], []

    def explore(self, node: _Node, cutoff: float) -> _Findings:
        if len(node.forced) and time.perf_counter() > self.deadline:
            return [], [node]
        residuals = residualise(self.vectors[np.concatenate(([-1], node.free))], self.vectors[node.forced])
        lengths = np.einsum("ij,ij->i", residuals, residuals)
        independent = lengths[1:] > self.resolution[node.free]
        if not independent.all():
            kept = np.concatenate(([True], independent))
            residuals, lengths, node = residuals[kept], lengths[kept], node._replace(free=node.free[independent])
        if not len(node.free) or not lengths[0]:
            return [node.forced], []
        residuals[1:] /= np.sqrt(lengths[1:, None])
        if len(node.free) > _WIDEST_GRAM:
            return self.split(node, residuals, cutoff)
        gram = self.gram(residuals)
        if gram is None:
            return [], [node]
        rounding = 8 * EPS * len(gram)
        gram.flat[:: len(gram) + 1] *= 1 - rounding
        diagonal = 0.0
        if len(node.free) in _WIDE_EIGENVALUE and len(node.free) < residuals.shape[1]:
            diagonal = 0.999 * np.linalg.eigvalsh(gram[1:, 1:])[0] - 1e-8
        levels = max(2, min(node.largest - len(node.forced), int(_TASK_BYTES / gram.nbytes)))
        explorer = Explorer(self.vectors, self.resolution, self.penalty, cutoff, _TIE)
        explorer.explore(tuple(node), gram, rounding, diagonal, levels, _TASK_WORK)
        return [] if explorer.best is None else [explorer.best], [_Node(*rest) for rest in explorer.unexplored]

    def gram(self, rows: Floats) -> Floats | None:
        """Their cross-products, in strips so that the deadline can interrupt a large one."""
        if len(rows) <= _STRIP:
            return rows @ rows.T
        gram = np.empty((len(rows), len(rows)))
        for start in range(0, len(rows), _STRIP):
            stop = start + _STRIP
            gram[start:stop, start:stop] = rows[start:stop] @ rows[start:stop].T
            gram[start:stop, :start] = rows[start:stop] @ rows[:start].T
            gram[:start, start:stop] = gram[start:stop, :start].T
            if time.perf_counter() > self.deadline:
                return None
        return gram

    def split(self, node: _Node, residuals: Floats, cutoff: float) -> _Findings:
        """Branch once on the best single addition, for a node too wide to hold its Gram matrix."""
        j = np.abs(residuals[1:] @ residuals[0]).argmax()
        forced, free = np.append(node.forced, node.free[j]), np.delete(node.free, j)
        children = []
        for members in (forced, node.forced):
            smallest = max(node.smallest, len(forced) + 1)
            if smallest <= node.largest and (bound := max(node.bound, node.floor + self.penalty[smallest])) < cutoff:
                children.append(_Node(bound, node.floor, smallest, node.largest, members, free))
        return [forced], children

    def earliest_equivalent(self) -> Integers:
        """The best subset, with each member replaced by the first candidate that is a multiple of it."""
        best = self.best.copy()
        parallel = np.abs(self.vectors[best] @ self.vectors[:-1].T) > 1 - 1e-12
        for position in np.flatnonzero(parallel.argmax(axis=1) < best):
            trial = best.copy()
            trial[position] = parallel[position].argmax()
            if self.evaluate(trial) <= self.value + _TIE * math.sqrt(self.value):
                best = trial
        return best
