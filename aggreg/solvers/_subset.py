"""The best subset under any increasing penalty on size, with a proof or a proved gap."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np

from aggreg._types import Floats
from aggreg.solvers._budget import UNLIMITED, Budget
from aggreg.solvers._candidates import Candidates
from aggreg.solvers._linear import column_norms
from aggreg.solvers._search import FEW_CANDIDATES, Search
from aggreg.solvers._threads import one_blas_thread


@dataclass(frozen=True)
class SubsetSolution:
    """Least-squares weights on the best subset found.

    No subset has an objective below `lower_bound`, and none of `proved_size` or fewer has one below `objective`.
    `gave_up` means that the search stopped within its budget, with no proof near. `work` is in nominal seconds.
    """

    weights: Floats
    objective: float
    lower_bound: float
    optimal: bool
    proved_size: int
    gave_up: bool = False
    work: float = 0.0


def best_subset(
    x: Floats,
    y: Floats,
    penalty: Floats,
    *,
    resolution: Floats,
    floor: float = 0.0,
    positive: bool = False,
    budget: Budget = UNLIMITED,
    patience: float = math.inf,
    threads: int | None = None,
    watch: Callable[[float, float], None] | None = None,
) -> SubsetSolution:
    """Minimise ‖y − x b‖² + penalty[number of non-zero b], over sizes below len(penalty), and b ≥ 0 if `positive`.

    A column counts as spanned by others when it is within `resolution` of them. `floor` is any lower bound on the sum
    of squares. The search stops when its `budget` is spent. After `patience` nominal seconds it also stops if it
    expects to need more than the budget. It tells `watch` its best objective and lower bound as it goes.
    """
    norms = column_norms(x)
    usable = np.flatnonzero(norms > resolution)
    weights, unit, most = np.zeros(len(norms)), float(y @ y), min(len(penalty) - 1, len(norms))
    if not unit or not len(usable):
        return SubsetSolution(weights, unit + penalty[0], unit + penalty[0], True, most)
    norms = norms[usable]
    candidates = Candidates.of(x.T[usable], norms, y, resolution[usable], penalty, positive)
    search = Search(candidates, budget, watch and (lambda best, bound: watch(best * unit, bound * unit)))
    with one_blas_thread() if len(usable) > FEW_CANDIDATES else nullcontext():
        search.run(floor / unit, threads, patience)
    best = candidates.earliest_equivalent(search.best, search.value)
    weights[usable[best]] = candidates.fit(best)[0] * math.sqrt(unit) / norms[best]
    bound = search.lower_bound()
    optimal = bool(bound >= search.value)
    proved_size = most if optimal else search.proved_size()
    work = search.meter.work
    return SubsetSolution(weights, search.value * unit, bound * unit, optimal, proved_size, search.gave_up, work)
