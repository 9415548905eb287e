"""The blend behind fit("auto").

Its parts run from the plain mean to free least squares. Each gets a share that falls with the evidence, from
held-out errors, that it is worse than the best. Everything works on factors, so it costs the same for any number of
rows.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from aggreg._errors import counted
from aggreg._types import Floats
from aggreg.methods._base import Ingredient, Method, Problem, Solution
from aggreg.methods._minimisers import Convex, QAggregation
from aggreg.methods._rules import InverseMse, Mean
from aggreg.samples import DEFAULT_FOLDS, Fold, Reduced, check_folds
from aggreg.solvers import EPS, column_norms, lasso, lasso_path, ridge_simplex
from aggreg.theory.internals import l1_level

# The mean may be far from the best weights, so it gets the weaker penalties. Convex weights need less correction.
_STRENGTHS = {"mean": (1 / 2, 1 / 4, 1 / 8, 1 / 16), "shrunk convex": (1, 1 / 2)}
# Where the candidates are predictions, a lasso from zero mostly repeats the other parts, with more noise. Of 1, 0.5 and
# 0.3, this prior share did best on fourteen real tasks.
_PRIORS = {"regression, l1": 0.3}
_ROOMY = 0.75  # candidates per row, up to which every default fold can determine free weights


@dataclass(frozen=True)
class Auto(Method):
    cv: Any = None

    title = "a cross-validated blend"
    adds_intercept = True
    minimises = False

    def __post_init__(self) -> None:
        if self.cv is not None:
            check_folds(self.cv)

    def cost(self, problem: Problem) -> float:
        return 8e-3 + 12 * super().cost(problem)

    def solve(self, problem: Problem) -> Solution:
        whole = replace(problem, intercept=problem.intercept and not problem.intercept_optional)
        rows = problem.sample.factor.nobs
        if (self.cv is None or problem.nested) and (rows < DEFAULT_FOLDS or problem.sample.most_folds < 2):
            concern = f"With {counted(rows, 'row')} there are too few to cross-validate, so auto fell back to the mean."
            return replace(Mean().solve(whole), concerns=(concern,))
        folds = problem.folds(self.cv)
        problems = [whole, *(whole.on(fold.train) for fold in folds)]
        roomy = whole.sample.count < _ROOMY * rows
        fits = [_fit_parts(each) | _regressions(each, roomy) for each in problems]
        params = np.array([[np.append(part.weights, part.intercept) for part in fit.values()] for fit in fits])
        rounding = 1000 * EPS * problem.reduced.outcome_size or 1.0
        priors = np.array([_PRIORS.get(name, 1.0) for name in fits[0]])
        shares, mse = _shares(folds, params[1:], priors, rounding)
        # Averaging each part over its fits steadies the ones whose selection jumps from fold to fold.
        blended = shares @ np.average(params, axis=0, weights=[each.sample.factor.nobs for each in problems])
        blend = tuple(Ingredient(*entry) for entry in zip(fits[0], shares.tolist(), mse.tolist(), strict=True))
        return Solution(blended[:-1], float(blended[-1]), blend=blend)


def _with_intercept(problem: Problem) -> Problem:
    return replace(problem, intercept=True) if problem.intercept_optional else problem


def _regressions(problem: Problem, roomy: bool) -> dict[str, Solution]:
    """The parts that do not take the candidates for predictions, and so do not depend on their units."""
    problem = _with_intercept(problem)
    parts = {"regression, l1": problem.solution(scaled_lasso(problem.reduced))}
    if roomy:
        parts["regression, least squares"] = problem.solution(problem.reduced.free_weights)
    return parts


def scaled_lasso(reduced: Reduced) -> Floats:
    """The lasso at a quarter of the paper's penalty, with σ estimated in turn from its own residuals."""
    weights, rows = np.zeros(reduced.count), reduced.nobs
    level, before = l1_level(rows, reduced.count, 1.0) * math.sqrt(rows) / 4, math.inf
    for _ in range(8):
        left = max(rows - int(np.count_nonzero(weights)) - reduced.intercept, 1)
        sigma = math.sqrt(reduced.mse(weights) * rows / left)
        if sigma > 0.8 * before:
            break
        weights, before = lasso(reduced.x, reduced.y, level * sigma * reduced.norms, reduced.resolution).weights, sigma
    return weights


def _fit_parts(problem: Problem) -> dict[str, Solution]:
    with_intercept = _with_intercept(problem)
    convex, errors = Convex().solve(with_intercept), problem.reduced.errors
    parts = {
        "mean": Mean().solve(problem),
        "inverse MSE": InverseMse().solve(problem),
        "shrunk convex": problem.solution(_shrunk_convex(problem.reduced, errors)),
        "Q-aggregation": QAggregation().solve(problem),
        "convex, with intercept" if with_intercept.intercept else "convex": convex,
    }
    # The convex fit cannot overfit much, so its error is a safe σ even with more candidates than rows.
    rows = problem.reduced.nobs
    sigma = math.sqrt(with_intercept.reduced.mse(convex.weights) * rows / max(rows - with_intercept.intercept, 1))
    for start, strengths in _STRENGTHS.items():
        corrections = _corrected(problem, errors, parts[start].weights, sigma, strengths)
        parts |= {f"l1 toward {start}, strength {s:g}": found for s, found in zip(strengths, corrections, strict=True)}
    return parts


def _shrunk_convex(reduced: Reduced, errors: Floats) -> Floats:
    """Convex weights, with M rows' worth of belief that the candidates' errors are uncorrelated."""
    prior = column_norms(errors) * math.sqrt(reduced.count / reduced.nobs)
    return ridge_simplex(errors, prior)


def _corrected(
    problem: Problem, errors: Floats, start: Floats, sigma: float, strengths: tuple[float, ...]
) -> list[Solution]:
    """ℓ1 fits of what `start` leaves, on each candidate's difference from it, on its own size, and on a constant.

    Differences are far shorter than the candidates, so penalty (2.4) no longer charges for their common level.
    """
    reduced, factor, optional = problem.reduced, problem.sample.factor, problem.intercept_optional
    residual = -(errors @ start)
    columns = np.empty_like(errors, shape=(len(residual), reduced.count + 2))
    np.add(errors, residual[:, None], out=columns[:, :-2])
    columns[:, -2], columns[:, -1] = reduced.x @ start, 0
    if optional:  # the first row of an uncentred factor carries the means
        columns[0, -2:] = 0, math.sqrt(factor.weight)
    blur = reduced.resolution @ np.abs(start)
    resolution = np.append(reduced.resolution + blur, [blur, 1e-300])
    level = l1_level(reduced.nobs, reduced.count, sigma) * math.sqrt(reduced.nobs)
    solutions = []
    for found in lasso_path(columns, residual, level * np.array(strengths), resolution):
        differences, stretch, shift = found[:-2], found[-2], found[-1]
        weights = start * (1 + stretch - differences.sum()) + differences
        intercept = shift - stretch * (factor.means[:-1] @ start)
        solutions.append(Solution(weights, float(intercept)) if optional else problem.solution(weights))
    return solutions


def _shares(folds: list[Fold], params: Floats, priors: Floats, rounding: float) -> tuple[Floats, Floats]:
    """Each part's share and held-out error, given its weights and intercept in each fold.

    A share is the part's prior over its error, times exp(−t²/2), where t is its excess over the best part's error in
    standard errors. The standard error is the larger of two: what independent rows would give, and what the folds show.
    So a lead that rests on one burst of large errors, as is common in forecasts, counts for little.
    """
    residuals = []
    for fold, fitted in zip(folds, params, strict=True):
        test = Reduced.of(fold.test.factor, intercept=False)
        residual = test.y[:, None] - test.x @ fitted[:, :-1].T
        residual[0] -= math.sqrt(fold.test.factor.weight) * fitted[:, -1]
        residuals.append(residual / rounding)
    counts = np.array([fold.test.factor.nobs for fold in folds])
    losses = np.array([column_norms(residual) ** 2 for residual in residuals]) + counts[:, None]
    total = losses.sum(axis=0)
    best = int(total.argmin())
    stacked = np.vstack(residuals)
    excess = (losses - losses[:, [best]]) / total[best]
    variance = 4 * column_norms(stacked - stacked[:, [best]]) ** 2 / total[best] / counts.sum()
    if len(folds) > 1:
        variance = np.maximum(variance, len(folds) * excess.var(axis=0, ddof=1))
    shares = priors * np.exp(-(excess.sum(axis=0) ** 2) / (2 * variance + 1e-12)) * total[best] / total
    shares[shares < 1e-9] = 0
    return shares / shares.sum(), np.maximum(total / counts.sum() - 1, 0) * rounding * rounding
