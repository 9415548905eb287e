"""Sharing the subset search among threads.

A task takes one open node and lets the kernel work on it for a fixed amount of arithmetic. Tasks are issued and their
results absorbed in one fixed order, so the answer does not depend on the number of threads or on their timing.

There are three kinds. Most search all sizes at once, which is the quickest way to a proof. Whenever the smallest open
size has become cheap beside the work already done, others close it alone, so that a search cut short has something
plain to say. The rest wander in search of a better subset.
"""

import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cached_property

import numpy as np

from aggreg._types import Integers
from aggreg.solvers._branch import COMPILED, explore
from aggreg.solvers._budget import Budget, Meter
from aggreg.solvers._candidates import TIE, Candidates
from aggreg.solvers._linear import residualise
from aggreg.solvers._pool import NodePool, OpenNode, TaskResult
from aggreg.solvers._swaps import SwapSearch

FEW_CANDIDATES = 12  # enumerated sooner than a first guess is made
_WORTH_A_GUESS = 32 if COMPILED else 12  # fewer candidates are searched sooner than a first guess is made
_TASK_WORK = 4e8 if COMPILED else 2e6  # about 20 ms either way
_WORK_PER_SECOND = 30 * _TASK_WORK  # defines the nominal second: about what two x86-64 cores do in one
_WORK_TO_START = _TASK_WORK / 100  # what a task costs before its kernel counts anything
_SPLIT_WORK = _TASK_WORK / 5e7  # of one multiplication in NumPy, which is slower than the compiled kernel's
_LEAST_FOR_A_GUESS = 0.2  # seconds: even with no budget left, the caller is owed a sensible answer
_TASKS_IN_FLIGHT = 64
_TASK_BYTES = 6e7
_THREAD_BYTES = 5e8
_WIDEST_GRAM = 2000 if COMPILED else 300
_MOST_LEVELS = 48
_PROBES = 7
_UNDERSTATEMENT = 3  # about how many times longer a search takes than its median probe says


class Search:
    def __init__(self, candidates: Candidates, budget: Budget, watch: Callable[[float, float], None] | None) -> None:
        self.candidates, self.meter, self.watch = candidates, Meter(budget), watch
        self.ended = False
        self.best: Integers = np.empty(0, np.intc)
        self.value = 1 + float(candidates.penalty[0])
        self.all_sizes, self.next_size = NodePool(candidates.count), NodePool(candidates.count)
        self.closed_size = 0  # no subset this small or smaller beats the best
        self.gave_up = False

    @cached_property
    def swaps(self) -> SwapSearch:
        return SwapSearch(self.candidates.vectors, self.candidates.penalty, self.candidates.positive)

    @property
    def cutoff(self) -> float:
        return self.value - TIE * math.sqrt(self.value)

    def late(self) -> bool:
        """Whether a running task should stop. Counted work is checked only between tasks, in their fixed order."""
        return self.ended or (self.meter.budget.is_timed and self.meter.exhausted)

    def lower_bound(self) -> float:
        least, penalty = self.all_sizes.lowest_bound(), self.candidates.penalty
        if least < self.cutoff:
            beyond = (
                self.root.floor + penalty[self.closed_size + 1] if self.closed_size < self.root.largest else math.inf
            )
            least = max(least, float(beyond))
        return least if least < self.cutoff else self.value

    def open_nodes(self) -> list[OpenNode]:
        cutoff = self.cutoff
        return [node for node in self.all_sizes if node.bound < cutoff and node.largest > self.closed_size]

    def proved_size(self) -> int:
        return max(self.closed_size, min((node.smallest - 1 for node in self.open_nodes()), default=0))

    def run(self, floor: float, threads: int | None, patience: float) -> None:
        count, penalty = self.candidates.count, self.candidates.penalty
        if len(penalty) == 1:
            return

        def report(value: float) -> None:
            if self.watch:
                self.watch(value, min(value, floor + penalty[1]))

        if count > _WORTH_A_GUESS:
            self.guess(report)
        free = self.candidates.distinct() if count > FEW_CANDIDATES else np.arange(count, dtype=np.intc)
        self.root = OpenNode(floor + penalty[1], floor, 1, len(penalty) - 1, free[:0], free)
        self.absorb(self.explore(self.root, self.cutoff, _TASK_WORK / 4), self.all_sizes)
        if self.lower_bound() < self.value and not self.meter.exhausted:
            self.run_in_threads(threads, patience)

    def guess(self, report: Callable[[float], None]) -> None:
        meter = self.meter

        def stop(seconds: float) -> bool:
            meter.work = seconds
            return meter.exhausted and meter.spent > _LEAST_FOR_A_GUESS

        self.offer(self.swaps.descend(stop, report)[0])

    def run_in_threads(self, threads: int | None, patience: float) -> None:
        from joblib import cpu_count

        width = min(self.candidates.count, _WIDEST_GRAM)
        task_bytes = 2 * self.candidates.vectors.nbytes + min(_TASK_BYTES, 8 * _MOST_LEVELS * width**2) + 4 * width**2
        affordable = max(1, int(_THREAD_BYTES / task_bytes))
        workers = min(threads or cpu_count(), affordable)
        executor = ThreadPoolExecutor(workers, thread_name_prefix="aggreg")
        # Each task in flight leaves its own trail of open nodes, and a wide task's trail takes megabytes.
        schedule = _Schedule(self, executor, min(4 * affordable, _TASKS_IN_FLIGHT))
        try:
            while not self.meter.exhausted and self.lower_bound() < self.value:
                if self.meter.work > patience:
                    patience *= 1.4
                    if self.hopeless():
                        self.gave_up = True
                        break
                schedule.advance()
                if self.watch:
                    self.watch(self.value, self.lower_bound())
        finally:
            self.ended = True
            executor.shutdown(cancel_futures=True)

    def hopeless(self) -> bool:
        """Whether most probes say that the open nodes would take longer than is left. A few wild ones cannot."""
        rng, roots = np.random.default_rng(0), self.open_nodes()
        allowed = (self.meter.budget.seconds - self.meter.work) / _UNDERSTATEMENT
        votes = [0, 0]
        while max(votes) <= _PROBES // 2:
            votes[self.probe(roots, rng, allowed) > allowed] += 1
        return votes[True] > votes[False]

    def probe(self, nodes: list[OpenNode], rng: np.random.Generator, enough: float) -> float:
        """Knuth's estimate of the nominal seconds that these nodes need: one random line of tasks stands for all.

        Wide gaps hide the large trees, so they are drawn more often. What a probe finds is ignored, to keep the search
        repeatable.
        """
        seconds, alike = 0.0, 1.0
        while nodes and seconds <= enough and not self.late():
            chances = np.maximum([1 - node.bound / self.value for node in nodes], 1e-9) ** 3
            chances = 0.8 * chances / chances.sum() + 0.2 / len(nodes)
            drawn = rng.choice(len(nodes), p=chances)
            alike /= float(chances[drawn])
            findings = self.explore(nodes[drawn], self.cutoff, _TASK_WORK)
            nodes = findings.open_nodes
            seconds += alike * _seconds(findings)
        return seconds

    def absorb(self, findings: TaskResult, pool: NodePool) -> None:
        for subset in findings.subsets:
            self.offer(subset)
        pool.push(findings.open_nodes)
        self.meter.work += _seconds(findings)

    def offer(self, subset: Integers) -> None:
        value = self.candidates.fit(subset)[1]
        if value < self.cutoff:
            self.best, self.value = subset, value

    def wander(self, start: Integers, seed: int) -> TaskResult:
        subset, seconds = self.swaps.wander(start, 150, seed, lambda _: self.late())
        return TaskResult([subset], [], seconds * _WORK_PER_SECOND)

    def explore(self, node: OpenNode, cutoff: float, budget: float) -> TaskResult:
        width = len(node.free)
        if not width:
            return TaskResult([], [], 0.0)
        if len(node.forced) and self.late():
            return TaskResult([], [node], 0.0)
        if width > _WIDEST_GRAM:
            return self.split(node, cutoff)
        levels = min(node.largest - len(node.forced), _MOST_LEVELS, int(_TASK_BYTES / (8 * width**2)))
        return explore(self.candidates, node, cutoff, max(levels, 1), budget, self.late)

    def split(self, node: OpenNode, cutoff: float) -> TaskResult:
        """Branch once on the best single addition, for a node too wide to hold its Gram matrix."""
        candidates = self.candidates
        residuals = residualise(candidates.vectors[np.append(node.free, -1)], candidates.vectors[node.forced])
        lengths = np.einsum("ij,ij->i", residuals[:-1], residuals[:-1])
        independent = lengths > candidates.resolution[node.free]
        work = _SPLIT_WORK * residuals.size * (len(node.forced) + 4)
        if not independent.any():
            return TaskResult([], [], work)
        pulls = (residuals[:-1] @ residuals[-1])[independent] / np.sqrt(lengths[independent])
        j = (pulls if candidates.positive else np.abs(pulls)).argmax()
        forced, free = np.append(node.forced, node.free[independent][j]), np.delete(node.free[independent], j)
        # The best single addition settles that size, unless it may turn a forced weight negative.
        unsettled = candidates.positive and len(node.forced) > 0
        children = []
        for members, least in ((forced, len(forced) + 1), (node.forced, len(forced) + 1 - unsettled)):
            smallest = max(node.smallest, least)
            if smallest <= node.largest:
                bound = max(node.bound, node.floor + candidates.penalty[smallest])
                children.append(OpenNode(bound, node.floor, smallest, node.largest, members, free))
        return TaskResult([forced], [child for child in children if child.bound < cutoff], work)


def _seconds(findings: TaskResult) -> float:
    return (findings.work + _WORK_TO_START) / _WORK_PER_SECOND


class _Schedule:
    """Which task comes next. It looks only at what has been absorbed, and never at the clock."""

    def __init__(self, search: Search, executor: ThreadPoolExecutor, in_flight: int) -> None:
        self.search, self.executor, self.in_flight = search, executor, in_flight
        self.running: deque[tuple[NodePool | None, Future[TaskResult]]] = deque()
        self.issued = self.absorbed = self.wanders = self.failures = 0
        # Guessing gives way to proving as it stops paying, and sooner where a proof is within reach.
        self.spacing = (150 / len(search.candidates.vectors)) ** 4
        if search.proved_size() > 4:  # only a strong bound closes that many sizes in the first task
            self.spacing = max(self.spacing, 2)
        self.next_wander = self.spacing // 2
        self.size = 0  # that the search's `next_size` is closing, or 0 if none
        self.unfinished = -2  # tasks on all sizes that left nodes open; a search that is soon over closes no size alone

    def advance(self) -> None:
        """Fill the queue, and absorb its oldest task."""
        search = self.search
        while len(self.running) < min(2 + self.absorbed // 2, self.in_flight) and self.issue():
            self.issued += 1
        if self.running:
            self.absorb(*self.running.popleft())
        if self.size and not search.next_size.lent and search.next_size.lowest_bound() >= search.cutoff:
            search.closed_size, self.size = self.size, 0

    def absorb(self, pool: NodePool | None, future: Future[TaskResult]) -> None:
        search = self.search
        before, findings = search.value, future.result()
        if pool is not None:
            pool.lent.pop(0)
        search.absorb(findings, pool or search.all_sizes)
        self.absorbed += 1
        if search.value < before:
            self.failures, self.next_wander = 0, min(self.next_wander, self.issued + self.spacing // 2)
        if pool is search.all_sizes and findings.open_nodes:
            self.unfinished += 1

    def issue(self) -> bool:
        search = self.search
        if self.issued >= self.next_wander:
            self.running.append((None, self.executor.submit(search.wander, search.best, self.wanders)))
            self.wanders, self.failures = self.wanders + 1, self.failures + 1
            self.next_wander += 1 + self.failures * self.spacing
            return True
        while not self.size and self.affordable(search.closed_size + 1):
            if search.proved_size() > search.closed_size:
                search.closed_size += 1
            else:
                self.size = search.closed_size + 1
                search.next_size.push([search.root._replace(smallest=self.size, largest=self.size)])
        return self.explore(search.next_size if self.size else search.all_sizes)

    def affordable(self, size: int) -> bool:
        """Whether trying every subset of this size would cost at most a few times the work so far."""
        root = self.search.root
        return size < root.largest and math.comb(len(root.free), size) < 2 * self.unfinished * _TASK_WORK

    def explore(self, pool: NodePool) -> bool:
        search = self.search
        node = pool.lend(search.cutoff, search.closed_size)
        if node:
            self.running.append((pool, self.executor.submit(search.explore, node, search.cutoff, _TASK_WORK)))
        return node is not None
