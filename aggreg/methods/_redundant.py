"""Candidates that add nothing, as an ensemble does beside its own members."""

import numpy as np

from aggreg._types import Flags
from aggreg.samples import Reduced, Rows
from aggreg.solvers import least_squares, non_negative

_MOST_CANDIDATES = 60  # past this, looking would take longer than it saves
_SAME = 1e-12


def needed_candidates(rows: Rows, *, positive: bool, summed: bool) -> Flags:
    """All but those that the others can stand in for in every row, with weights of the kind allowed. The last go first.

    A linear programme's optimum is then mostly unique, so its weights do not depend on where its solver started.
    """
    needed = np.ones(rows.count, bool)
    if rows.count > min(_MOST_CANDIDATES, rows.nobs / 4):
        return needed
    reduced = Reduced.of(rows.factor, intercept=False)
    if (rank := reduced.linear.rank) == rows.count:
        return needed
    x, solve = rows.values[:, :-1], non_negative if positive else least_squares
    for j in reversed(range(rows.count)):
        if needed.sum() <= max(rank, 1):
            break
        others = np.flatnonzero(needed & (np.arange(rows.count) != j))
        weights = np.zeros(rows.count)
        weights[others] = solve(reduced.x[:, others], reduced.x[:, j], reduced.resolution[others]).weights
        close = np.linalg.norm(reduced.x @ weights - reduced.x[:, j]) <= reduced.resolution[j]
        if close and (not summed or abs(weights.sum() - 1) <= _SAME):
            # Row by row, since one huge row could hide every other difference from a sum of squares.
            gaps = np.abs(x @ weights - x[:, j])
            doubted = np.flatnonzero(gaps > _SAME * np.abs(x[:, j]))
            needed[j] = (gaps[doubted] > _SAME * (np.abs(x[doubted]) @ np.abs(weights))).any()
    return needed
