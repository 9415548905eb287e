"""The least log loss, by Newton's method. Each step is a least-squares problem that another solver ends exactly."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aggreg._types import Floats
from aggreg.solvers._active_set import ConvexSolution, simplex
from aggreg.solvers._linear import EPS, sound_cholesky, triangle

_MOST_STEPS = 200  # under ten are usual, and about forty where the classes are separated
_SETTLED = 1e-10  # a step that promises less than this share of one row's weight is the last
_LARGEST_RESIDUAL = 1e6  # on the log odds; a row that is certain and wrong would otherwise cost the others digits
_RUNAWAY = 0.1  # the last step moves no log odds this far, unless some are on their way to infinity
_SUFFICIENT = 1e-4  # Armijo's share of the promised fall that a step must deliver

# From a working outcome and its rows' weights, the weights and the intercept with the least penalised sum of squares.
LeastSquaresStep = Callable[[Floats, Floats], tuple[Floats, float]]


@dataclass(frozen=True)
class LogisticSolution:
    """No weights have a total loss lower by more than `gap`. `separated` means that the loss has no minimum."""

    weights: Floats
    intercept: float
    gap: float
    optimal: bool
    separated: bool = False


def logistic(
    x: Floats,
    y: Floats,
    row_weights: Floats,
    offset: Floats | float,
    start: tuple[Floats, float],
    step: LeastSquaresStep,
    penalty: Callable[[Floats, float], float],
    settled: float = _SETTLED,
) -> LogisticSolution:
    """Minimise twice the total log loss of x b + c + offset as log odds, plus penalty(b, c). y is from 0 to 1.

    `step` must minimise a weighted sum of squares plus the same penalty, under any constraints, which `start` meets.
    """
    (weights, intercept), settled = start, settled * row_weights.mean()

    def objective(fitted: Floats, weights: Floats, intercept: float) -> float:
        odds = fitted + offset
        losses = np.log1p(np.exp(-np.abs(odds))) + (np.maximum(odds, 0) - y * odds)
        return 2 * float(row_weights @ losses) + penalty(weights, intercept)

    fitted = x @ weights + intercept
    value = objective(fitted, weights, intercept)
    for _ in range(_MOST_STEPS):
        errors, variances = _errors_and_variances(fitted + offset, y)
        new_weights, new_intercept = step(fitted + errors / variances, row_weights * variances)
        move = x @ new_weights + new_intercept - fitted
        promised = float((row_weights * variances) @ move**2)
        if promised <= settled:
            return LogisticSolution(new_weights, new_intercept, 0.0, True, bool(np.abs(move).max() > _RUNAWAY))
        for share in 0.5 ** np.arange(60):
            trial = weights + share * (new_weights - weights), intercept + share * (new_intercept - intercept)
            reached = objective(fitted + share * move, *trial)
            if reached <= value * (1 + 64 * EPS) - _SUFFICIENT * share * promised:
                break
        else:  # what is left to gain is lost in rounding
            return LogisticSolution(weights, intercept, promised / 2, promised <= 1e-9 * value)
        (weights, intercept), fitted, value = trial, fitted + share * move, reached
    return LogisticSolution(weights, intercept, value / 2, False)


def _errors_and_variances(log_odds: Floats, y: Floats) -> tuple[Floats, Floats]:
    """y − p and p(1 − p), with all their digits however near p is to 1. A raised variance only shortens a step."""
    odds = np.exp(-np.minimum(np.abs(log_odds), 200))
    lesser = odds / (1 + odds)
    errors = np.where(log_odds > 0, (y - 1) + lesser, y - lesser)
    return errors, np.maximum(lesser * (1 - lesser), np.abs(errors) / _LARGEST_RESIDUAL)


def mixture(
    likelihoods: Floats, row_weights: Floats, start: Floats | None = None, settled: float = _SETTLED
) -> ConvexSolution:
    """Minimise −Σ row_weights log(likelihoods b) over b ≥ 0 with Σ b = 1. Every likelihood is positive.

    Near a mixture's likelihood m, −log(m′) is ½(m′/m − 2)² plus a constant, so a step is a problem for `simplex`.
    """
    count, total, roots = likelihoods.shape[1], row_weights.sum(), np.sqrt(row_weights)
    weights = np.full(count, 1 / count) if start is None else start
    mixed, errors = likelihoods @ weights, np.empty_like(likelihoods)
    for _ in range(_MOST_STEPS):
        np.multiply(likelihoods, (roots / mixed)[:, None], out=errors)
        errors -= 2 * roots[:, None]
        target = simplex(_root(errors)).weights
        change = likelihoods @ (target - weights) / mixed
        promised = float(row_weights @ change**2)
        if promised <= settled * total / len(mixed):
            weights, mixed = target, likelihoods @ target
            break
        # The quadratic is blind to the wall at a likelihood of zero, so no row may lose more than nine tenths at once.
        share = 0.9 / max(-change.min(), 0.9)
        while share > EPS and row_weights @ np.log1p(share * change) < _SUFFICIENT * share * promised:
            share /= 2
        if share <= EPS:
            break
        weights = weights + share * (target - weights)
        mixed = likelihoods @ weights
    gap = max(float(((row_weights / mixed) @ likelihoods).max() - total), 0.0)
    return ConvexSolution(weights, gap, gap <= 1e-7 * total)


def _root(x: Floats) -> Floats:
    """A short matrix with the same cross-products."""
    if len(x) <= x.shape[1]:
        return x
    gram = x.T @ x
    norms = np.sqrt(gram.diagonal())
    upper = sound_cholesky(gram / norms / norms[:, None], 1e-7) if norms.all() else None
    return triangle(x) if upper is None else upper * norms
