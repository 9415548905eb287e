"""The open nodes of a subset search."""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

from aggreg._types import Integers

_POOL_BYTES = 5e7


class OpenNode(NamedTuple):
    """All the forced candidates with some of the free, `smallest` to `largest` in all.

    None of these subsets has an objective below `bound`, nor a sum of squares below `floor`.
    """

    bound: float
    floor: float
    smallest: int
    largest: int
    forced: Integers
    free: Integers


class TaskResult(NamedTuple):
    """What one task returns."""

    subsets: list[Integers]  # that are worth a look
    open_nodes: list[OpenNode]
    work: float  # roughly, in multiplications


class NodePool:
    """Lowest bound first closes the gap soonest. Once the heap is full, depth first keeps memory flat."""

    def __init__(self, count: int) -> None:
        self._room = _POOL_BYTES / (4 * count + 600)
        self._heap: list[tuple[float, int, OpenNode]] = []
        self._overflow: list[OpenNode] = []
        self._pushed = 0
        self.lent: list[OpenNode] = []  # to tasks that have not been absorbed, the oldest first

    def __iter__(self) -> Iterator[OpenNode]:
        yield from self.lent
        yield from self._overflow
        yield from (entry[2] for entry in self._heap)

    def push(self, nodes: list[OpenNode]) -> None:
        for node in reversed(nodes):
            self._pushed += 1
            if len(self._heap) < self._room:
                heapq.heappush(self._heap, (node.bound, self._pushed, node))
            else:
                self._overflow.append(node)

    def lend(self, cutoff: float, proved_size: int) -> OpenNode | None:
        """The next node that could hold a subset of more than `proved_size` with an objective below `cutoff`."""
        while self._overflow or self._heap:
            node = self._overflow.pop() if self._overflow else heapq.heappop(self._heap)[2]
            if node.bound < cutoff and node.largest > proved_size:
                self.lent.append(node._replace(smallest=max(node.smallest, proved_size + 1)))
                return self.lent[-1]
        return None

    def lowest_bound(self) -> float:
        bounds = [node.bound for node in (*self.lent, *self._overflow)] + [entry[0] for entry in self._heap[:1]]
        return min(bounds, default=float("inf"))
