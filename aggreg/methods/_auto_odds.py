"""The parts that fit("auto") blends under log loss: averages of probabilities, and regressions on their log odds.

The regressions and their priors were chosen among some twenty, on about as many real tasks and as many simulated ones,
with rare events and with overconfident, timid, biased and useless candidates.
"""

from dataclasses import dataclass, replace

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
# A tree's 0 or 1 is rarely meant. Log odds count up to those of 0.001, or up to 4 beyond those of the mean probability.
_CREDIBLE, _CREDIBLE_BEYOND_MEAN = 6.9, 4.0
_SETTLED = 0.01  # in log likelihood: the step after one that promises so little is not worth its time
_MANY_ROWS, _MANY_EVENTS, _EVENTS_PER_CANDIDATE = 50_000, 1000, 50


@dataclass(frozen=True)
class _Regression:
    """A logistic regression with a normal prior, which is centred on `centre` and an intercept of 0."""

    field: str  # of OddsRegression, which holds its weights and says what they multiply
    centre: Floats
    each_variance: Floats | float  # of each weight alone
    stretch_variance: float = 0.5  # of a factor on all the weights together
    intercept_variance: float = 2.0
    positive: bool = False

    def fit(self, rows: LogisticProblem, start: Solution | None) -> tuple[Floats, float]:
        count, mean = len(self.centre), np.append(self.centre, 0.0)
        covariance = np.diag(np.append(np.broadcast_to(self.each_variance, count), self.intercept_variance))
        covariance[:count, :count] += self.stretch_variance * np.outer(self.centre, self.centre)
        root = np.linalg.inv(np.linalg.cholesky(covariance))
        first = mean if start is None else np.append(start.weights, start.intercept)
        found = rows.ridge(mean, root, first, positive=self.positive, settled=_SETTLED)
        return found.weights, found.intercept


def _regressions(pool: Floats, spreads: Floats) -> dict[str, _Regression]:
    """Given the convex weights, and the standard deviation of each candidate's log odds."""
    count = len(pool)
    equal = np.full(count, 1 / count)
    return {
        "logistic, of the convex weights": _Regression("slope", np.ones(1), each_variance=0.0),
        "logistic, near the convex weights": _Regression("on_odds", pool, each_variance=0.05 / count, positive=True),
        "logistic, near equal weights": _Regression("on_odds", equal, each_variance=0.5 / count),
        # For candidates that rank the rows well, on a wrong scale or at a wrong level.
        "logistic, standardised": _Regression(
            "on_odds", equal, each_variance=4.0 / count / np.maximum(spreads, 0.01) ** 2, intercept_variance=100.0
        ),
        # A slope of 5 on a probability is close to the log odds themselves, from 0.1 to 0.9.
        "logistic, on probabilities": _Regression(
            "on_probabilities", 5 * equal, each_variance=1.0, stretch_variance=1.2, intercept_variance=20.0
        ),
    }


def probability_parts(problem: Problem, starts: dict[str, Solution]) -> dict[str, Solution]:
    """Only the regressions have an intercept. `starts` has the parts as fitted on similar rows, if they are known."""
    bare = replace(problem, intercept=False, setting=replace(problem.setting, skips=False))
    pool = _shrunk_pool(problem, starts["shrunk convex"].weights if starts else None)
    parts = {"mean": Mean().solve(bare), "median": Median().solve(bare), "shrunk convex": Solution(pool, 0.0)}
    rows = LogisticProblem.of(problem.rows, problem.intercept or problem.intercept_optional)
    zeros = np.zeros(len(pool))
    unfitted = OddsRegression(0.0, zeros, zeros, 0.0, pool, *_credible_range(problem, rows))
    by_field = {
        field: replace(rows, x=x)
        for field, x in zip(("on_odds", "on_probabilities", "slope"), unfitted.features(rows.x), strict=True)
    }
    regressions = _regressions(pool, _some(by_field["on_odds"].x).std(axis=0))
    if starts:
        regressions = {name: regression for name, regression in regressions.items() if name in starts}
    elif _is_large(problem):  # the rows outweigh any prior, so these would only repeat the standardised one
        del regressions["logistic, near the convex weights"], regressions["logistic, near equal weights"]
    for name, regression in regressions.items():
        weights, intercept = regression.fit(by_field[regression.field], starts.get(name))
        fitted = {regression.field: float(weights[0]) if regression.field == "slope" else weights}
        parts[name] = Solution(weights, intercept, combiner=replace(unfitted, intercept=intercept, **fitted))  # type: ignore[arg-type]
    return parts


def _some(rows: Floats) -> Floats:
    """Enough rows for a rough mean or spread."""
    return rows[:: max(len(rows) // 5000, 1)]


def _credible_range(problem: Problem, rows: LogisticProblem) -> tuple[float, float]:
    """Of a candidate's log odds. It is widened for the mean outcome, and for the candidates' own mean."""
    link = problem.setting.loss.link
    of_outcome = link.forward(np.average(rows.y, weights=rows.weights)) - np.mean(rows.offset)
    of_candidates = link.forward(link.inverse(_some(rows.x)).mean())
    low, high = sorted([float(of_outcome), float(of_candidates)])
    return min(-_CREDIBLE, low - _CREDIBLE_BEYOND_MEAN), max(_CREDIBLE, high + _CREDIBLE_BEYOND_MEAN)


def _shrunk_pool(problem: Problem, start: Floats | None) -> Floats:
    """Convex weights, as if each candidate had also been the only one right in its share of a few more rows."""
    rows = problem.rows
    values, count = rows.values, rows.count
    candidates, outcome = values[:, :-1], values[:, -1:]
    weights = np.ones(rows.nobs) if rows.weights is None else rows.weights / rows.weights.mean()
    chances = np.vstack([likelihoods(outcome - candidates), np.eye(count)])
    return mixture(chances, np.append(weights, np.full(count, _PRIOR_ROWS / count)), start, _SETTLED / count).weights


def folds_worth_fitting(problem: Problem, folds: list[Fold]) -> list[Fold]:
    """With many rows of each class, two of the five default folds tell the parts apart, in half the time."""
    return folds[1::2] if _is_large(problem) else folds


def _is_large(problem: Problem) -> bool:
    rows = problem.rows
    events = np.round(rows.outcome + rows.offset).sum()  # the sample holds the outcome less its offset
    enough = max(_MANY_EVENTS, _EVENTS_PER_CANDIDATE * rows.count)
    return rows.nobs >= _MANY_ROWS and min(events, rows.nobs - events) >= enough
