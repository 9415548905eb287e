"""Good subsets without a proof: tabu search over adding, dropping and swapping one candidate."""

from collections.abc import Callable

import numpy as np

from aggreg._types import Floats, Integers
from aggreg.solvers._scipy import lapack

_FAINT = 1e-11
_CACHED_NUMBERS = 8_000_000
# A step's cost in nominal seconds, fitted to timings: a fixed part, and a part for each move that it weighs.
_STEP_SECONDS, _MOVE_SECONDS = 9e-5, 2.2e-8

Stop = Callable[[float], bool]  # whether a walk should end, given the nominal seconds that it has taken


class SwapSearch:
    """Walks between subsets of unit `vectors`, the outcome last. Its objectives are rough: callers recompute them."""

    def __init__(self, vectors: Floats, penalty: Floats, positive: bool) -> None:
        self._vectors, self._penalty, self._positive = vectors, penalty, positive
        self._cross = vectors @ vectors[-1]
        self._gram_rows: dict[int, Floats] = {}

    def descend(self, stop: Stop, report: Callable[[float], None]) -> tuple[Integers, float]:
        """Take the best move from the empty set until none helps, and `report` each new objective."""
        return self._walk([], np.inf, None, stop, report=report)

    def wander(self, start: Integers, steps: int, seed: int, stop: Stop) -> tuple[Integers, float]:
        """Forget part of `start`, then take the best move that undoes no recent one, even uphill."""
        rng = np.random.default_rng(seed)
        kept = rng.permutation(start)[: rng.integers(len(start) + 1)]
        return self._walk(kept.tolist(), steps, rng, stop, np.setdiff1d(start, kept))

    def _walk(
        self,
        subset: list[int],
        steps: float,
        rng: np.random.Generator | None,
        stop: Stop,
        banned: Integers | None = None,
        report: Callable[[float], None] | None = None,
    ) -> tuple[Integers, float]:
        """The best subset on the way, and the nominal seconds that the walk took."""
        frozen_until = np.zeros(len(self._cross))
        frozen_until[-1] = np.inf
        if banned is not None:
            frozen_until[banned] = 2 * len(banned) + 5
        best, least, step, seconds = list(subset), np.inf, 0, 0.0
        while step < steps and not stop(seconds):
            seconds += _STEP_SECONDS + _MOVE_SECONDS * (len(subset) + 1) * len(self._cross)
            value, moves, weights = self._moves(subset)
            if self._positive and weights.min(initial=1) <= 0:
                subset.pop(int(weights.argmin()))
                continue
            if value < least:
                best, least = list(subset), value
                if report:
                    report(value)
            elif rng is None or not np.isfinite(value):
                break
            frozen = frozen_until > step
            moves[:-1][frozen[subset]] = np.inf
            frozen[subset], frozen[-1] = True, False
            moves[:, frozen] = np.inf
            leaving, entering = divmod(int(moves.argmin()), len(frozen))
            step += 1
            if not np.isfinite(moves[leaving, entering]):
                continue
            if leaving < len(subset):
                frozen_until[subset.pop(leaving)] = step + (rng.integers(4, 16) if rng else 0)
            if entering < len(frozen) - 1:
                subset.append(entering)
                frozen_until[entering] = step + (rng.integers(1, 4) if rng else 0)
        return np.array(best, np.intc), seconds

    def _moves(self, subset: list[int]) -> tuple[float, Floats, Floats]:
        """The objective now, that after each move, and the weights now.

        Rows leave and columns enter; the last of each is 'nobody'.
        """
        size, penalty, weights = len(subset), self._penalty, np.empty(0)
        lengths, cross = np.ones((size + 1, len(self._cross))), np.tile(self._cross, (size + 1, 1))
        if size:
            rows = np.array([self._gram_row(j) for j in subset])
            inverse, failed = lapack.dposv(rows[:, subset], np.eye(size))[1:]
            if failed:
                return np.inf, lengths, weights
            loadings = inverse @ rows
            lengths -= np.einsum("ij,ij->j", rows, loadings)
            weights = loadings[:, -1]
            cross -= weights @ rows
            released = loadings / inverse.diagonal()[:, None]
            lengths[:-1] += released * loadings
            cross[:-1] += released * loadings[:, -1:]
        ssr = cross[:, -1].copy()
        lengths[lengths < _FAINT] = np.inf
        if self._positive:
            lengths[cross <= 0] = np.inf
        moves = np.maximum(ssr[:, None] - cross * cross / lengths, 0)
        moves[:-1] += penalty[size]
        moves[-1] += penalty[size + 1] if size + 1 < len(penalty) else np.inf
        moves[:, -1] = ssr + penalty[size - 1]
        moves[-1, -1] = np.inf
        return max(ssr[-1], 0) + penalty[size], moves, weights

    def _gram_row(self, j: int) -> Floats:
        row = self._gram_rows.get(j)
        if row is None:
            row = self._vectors @ self._vectors[j]
            if len(self._gram_rows) * len(row) < _CACHED_NUMBERS:
                self._gram_rows[j] = row
        return row
