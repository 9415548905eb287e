"""The parts that fit("auto") blends under log loss: averages of the probabilities, and logistic regressions.

The regressions and their priors were chosen among nineteen, on 17 real tasks and 15 simulated ones with rare events and
with overconfident, underconfident and useless candidates.
"""

from dataclasses import replace

import numpy as np

from aggreg._types import Floats
from aggreg.methods._base import Problem, Solution
from aggreg.methods._logistic import LogisticProblem
from aggreg.methods._minimisers import likelihoods
from aggreg.methods._odds import OddsRegression
from aggreg.methods._rules import Mean, Median
from aggreg.samples import Fold
from aggreg.solvers import mixture

_PRIOR_ROWS = 2.0
# A tree's 0 or 1 is rarely meant. Log odds are believed only this far from the outcome's own, or from even odds.
_CREDIBLE, _CREDIBLE_BEYOND_MEAN = 6.9, 4.0
_SETTLED = 0.01  # in log likelihood: the step after one that promises so little is not worth its time
_MANY_ROWS, _MANY_EVENTS = 50_000, 1000


def folds_worth_fitting(problem: Problem, folds: list[Fold]) -> list[Fold]:
    """With many rows of each class, two of the five default folds tell the parts apart, in half the time."""
    rows = problem.rows
    events = np.count_nonzero(rows.outcome + rows.offset > 0.5)
    return folds[1::2] if rows.nobs >= _MANY_ROWS and min(events, rows.nobs - events) >= _MANY_EVENTS else folds


def probability_parts(problem: Problem, starts: dict[str, Solution]) -> dict[str, Solution]:
    """Only the regressions have an intercept. `starts` has the parts as fitted on similar rows, if they are known."""
    bare = replace(problem, intercept=False, setting=replace(problem.setting, skips=False))
    pool = _shrunk_pool(problem, starts["shrunk convex"].weights if starts else None)
    parts = {"mean": Mean().solve(bare), "median": Median().solve(bare), "shrunk convex": Solution(pool, 0.0)}
    rows = LogisticProblem.of(problem.rows, problem.intercept or problem.intercept_optional)
    count, level = len(pool), float(problem.setting.loss.link.forward(np.average(rows.y, weights=rows.weights)))
    level -= float(np.mean(rows.offset))
    low, high = min(-_CREDIBLE, level - _CREDIBLE_BEYOND_MEAN), max(_CREDIBLE, level + _CREDIBLE_BEYOND_MEAN)
    blank = OddsRegression(0.0, np.zeros(count), np.zeros(count), 0.0, pool, low, high)
    on_odds, on_probabilities, on_pool = (replace(rows, x=x) for x in blank.features(rows.x))
    equal = np.full(count, 1 / count)
    # The field that holds its weights, its rows, its prior, and whether the weights must be non-negative.
    regressions = {
        "logistic, of the convex weights": ("slope", on_pool, _prior(np.ones(1), 0.0, 0.5, 2.0), False),
        "logistic, near the convex weights": ("on_odds", on_odds, _prior(pool, 0.05 / count, 0.5, 2.0), True),
        "logistic, near equal weights": ("on_odds", on_odds, _prior(equal, 0.5 / count, 0.5, 2.0), False),
        # A slope of 5 on a probability is close to the log odds themselves, from 0.1 to 0.9.
        "logistic, on probabilities": ("on_probabilities", on_probabilities, _prior(5 * equal, 1.0, 1.2, 20.0), False),
    }
    for name, (field, features, (centre, root), positive) in regressions.items():
        start = np.append(starts[name].weights, starts[name].intercept) if starts else centre
        found = features.ridge(centre, root, start, positive=positive, settled=_SETTLED)
        weights = float(found.weights[0]) if field == "slope" else found.weights
        regression = replace(blank, intercept=found.intercept, **{field: weights})  # type: ignore[arg-type]
        parts[name] = Solution(found.weights, found.intercept, combiner=regression)
    return parts


def _prior(weights: Floats, each: float, stretch: float, intercept: float) -> tuple[Floats, Floats]:
    """The mean and a root of the precision of a normal prior on the weights and the intercept.

    The arguments are variances: of each weight alone, of a factor on all of them together, and of the intercept.
    """
    count = len(weights)
    covariance = np.diag(np.append(np.full(count, each), intercept))
    covariance[:count, :count] += stretch * np.outer(weights, weights)
    return np.append(weights, 0.0), np.linalg.inv(np.linalg.cholesky(covariance))


def _shrunk_pool(problem: Problem, start: Floats | None) -> Floats:
    """Convex weights, as if each candidate had also been the only one right in its share of a few more rows."""
    rows = problem.rows
    values, count = rows.values, rows.count
    weights = np.ones(rows.nobs) if rows.weights is None else rows.weights / rows.weights.mean()
    chances = np.vstack([likelihoods(values[:, -1:] - values[:, :-1]), np.eye(count)])
    return mixture(chances, np.append(weights, np.full(count, _PRIOR_ROWS / count)), start, _SETTLED / count).weights
