"""The parts that fit("auto") blends under log loss: averages of probabilities, and regressions on their log odds."""

from dataclasses import replace

import numpy as np

from aggreg._types import Floats
from aggreg.methods._base import Problem, Solution
from aggreg.methods._logistic import LogisticProblem
from aggreg.methods._minimisers import likelihoods
from aggreg.methods._odds import Logistic
from aggreg.methods._rules import Mean, Median
from aggreg.solvers import mixture

_PRIOR_ROWS = 2.0
# By name: whether the weights are non-negative, and the precision of the prior on each.
_REGRESSIONS = {"logistic, firm": (True, 100.0), "logistic, positive": (True, 10.0), "logistic, free": (False, 3.0)}
_INTERCEPT_PRECISION = 1.0


def probability_parts(problem: Problem, starts: dict[str, Solution]) -> dict[str, Solution]:
    """Only the regressions have an intercept. `starts` has any parts that are known from similar rows."""
    bare = replace(problem, intercept=False, setting=replace(problem.setting, skips=False))
    pool = _shrunk_pool(problem, starts["shrunk convex"].weights if starts else None)
    parts = {"mean": Mean().solve(bare), "median": Median().solve(bare), "shrunk convex": Solution(pool, 0.0)}
    logistic = LogisticProblem.of(problem.rows, problem.intercept or problem.intercept_optional)
    params = centre = np.append(pool, 0.0)
    for name, (positive, precision) in _REGRESSIONS.items():
        if starts:
            params = np.append(starts[name].weights, starts[name].intercept)
        precisions = np.append(np.full(len(pool), precision), _INTERCEPT_PRECISION)
        params = logistic.ridge(centre, precisions, positive, params)
        weights, intercept = params[:-1], float(params[-1])
        parts[name] = Solution(weights, intercept, combiner=Logistic(intercept, weights))
    return parts


def _shrunk_pool(problem: Problem, start: Floats | None) -> Floats:
    """Convex weights, as if each candidate had also been the only one right in its share of a few more rows."""
    rows = problem.rows
    values, count = rows.values, rows.count
    weights = np.ones(rows.nobs) if rows.weights is None else rows.weights / rows.weights.mean()
    chances = np.vstack([likelihoods(values[:, -1:] - values[:, :-1]), np.eye(count)])
    return mixture(chances, np.append(weights, np.full(count, _PRIOR_ROWS / count)), start).weights
