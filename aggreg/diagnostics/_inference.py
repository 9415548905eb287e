"""Standard errors and the confidence ball under noise that is not normal, equal or independent."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from aggreg._types import Floats, Integers
from aggreg.diagnostics._own_rows import OwnRows
from aggreg.evaluation import dependence_of
from aggreg.methods import CLASSICAL, Fit, Problem
from aggreg.samples import Factor, Rows
from aggreg.solvers import unit_errors
from aggreg.theory.internals import ConfidenceBall
from aggreg.uncertainty import (
    COVARIANCES,
    Radius,
    Sandwich,
    hc3_moments,
    hc3_radius,
    hc3_sandwich,
    robust_radius,
    sandwich,
)


@dataclass(frozen=True)
class StandardErrors:
    """Laid out as `params`."""

    cov_type: str
    values: Floats
    df: float


@dataclass(frozen=True)
class _Span:
    """Takes rows to an orthonormal basis of some candidates, with any constant first, and to the fit's residuals."""

    columns: Integers
    rotation: Floats
    means: Floats  # zeros without an intercept
    constant: float  # the basis's entry for the constant, or 0
    weights: Floats  # of the least-squares fit, for every candidate

    @classmethod
    def of(cls, problem: Problem, columns: Integers, weights: Floats, rank: int) -> "_Span":
        reduced, factor = problem.reduced, problem.sample.factor
        resolution = reduced.resolution[columns]
        scaled = reduced.x[:, columns] / resolution
        if rank == len(columns):
            rotation = np.linalg.inv(np.linalg.qr(scaled, mode="r")) if rank else np.empty((0, 0))
        else:
            _, values, right = np.linalg.svd(scaled, full_matrices=False)
            rotation = right[:rank].T / values[:rank]
        constant = problem.intercept / np.sqrt(factor.weight)
        return cls(columns, rotation / resolution[:, None], factor.means * problem.intercept, constant, weights)

    def __call__(self, rows: Rows) -> tuple[Floats, Floats]:
        centred = rows.values - self.means if self.constant else rows.values
        chosen = centred[:, :-1] if len(self.columns) == rows.count else centred[:, self.columns]
        basis = chosen @ self.rotation
        if self.constant:
            basis = np.column_stack([np.full(len(basis), self.constant), basis])
        if rows.weights is not None:
            basis *= np.sqrt(rows.weights)[:, None]
        return basis, rows.whiten(centred[:, -1] - centred[:, :-1] @ self.weights)

    @property
    def to_weights(self) -> Floats:
        """From coordinates in the basis to the intercept and the weights."""
        if not self.constant:
            return self.rotation
        first = np.append(self.constant, -self.means[self.columns] @ self.rotation)
        return np.vstack([first, np.column_stack([np.zeros(len(self.rotation)), self.rotation])])


def _moments(span: _Span, rows: Rows) -> Floats:
    return hc3_moments(*span(rows))


def robust_errors(problem: Problem, support: Integers, refitted: Floats, cov_type: str) -> Sandwich:
    """Of the least-squares fit on independent candidates, whose weights are `refitted`."""
    span, sample = _Span.of(problem, support, refitted, len(support)), problem.sample
    if not isinstance(sample, Rows):
        return hc3_sandwich(sample.total(partial(_moments, span)), np.linalg.inv(span.to_weights))
    x = sample.values[:, support]
    design = np.column_stack([np.ones(len(x)), x]) if problem.intercept else x
    design = design if sample.weights is None else design * np.sqrt(sample.weights)[:, None]
    centred = sample.values - span.means if problem.intercept else sample.values
    residuals = sample.whiten(centred[:, -1] - centred[:, :-1] @ refitted)
    return sandwich(COVARIANCES[cov_type], design, residuals, dependence_of(sample.labels))


def radius_of(problem: Problem, cov_type: str) -> Radius:
    linear, sample = problem.reduced.linear, problem.sample
    span = _Span.of(problem, np.arange(sample.count), linear.weights, linear.rank)
    if not isinstance(sample, Rows):
        return hc3_radius(sample.total(partial(_moments, span)))
    return robust_radius(COVARIANCES[cov_type], *span(sample), dependence_of(sample.labels))


@dataclass(frozen=True)
class SelectedRefit:
    """The least-squares refit of the selected candidates, laid out as `params`, with NaN for the rest."""

    centres: Floats
    unit_errors: Floats  # standard errors at σ = 1

    @classmethod
    def of(cls, problem: Problem, support: Integers) -> "SelectedRefit":
        factor, target = problem.sample.factor, problem.reduced.less(problem.anchor)
        centres, errors = np.full((2, target.count + 1), np.nan)
        refit = target.refit(support)
        if refit.rank == len(support):
            weights = np.zeros(target.count) if problem.anchor is None else problem.anchor.copy()
            weights[support] += refit.weights
            slots, columns = support + 1, target.x[:, support]
            if problem.intercept:
                slots, columns = np.append(0, slots), _with_constant(factor, support)
            centres[slots] = np.append(factor.intercept(weights), weights)[slots]
            errors[slots] = unit_errors(columns) if len(slots) else ()
        first = int(not problem.intercept)
        return cls(centres[first:], errors[first:])


def _with_constant(factor: Factor, support: Integers) -> Floats:
    columns = np.zeros((len(factor.centred) + 1, len(support) + 1))
    columns[0], columns[1:, 1:] = (
        math.sqrt(factor.weight) * np.append(1, factor.means[support]),
        factor.centred[:, support],
    )
    return columns


class Inference:
    """Uncertainty about a fit's weights. Each member is computed when it is first read."""

    def __init__(self, fit: Fit, own_rows: OwnRows) -> None:
        self.fit, self.own_rows = fit, own_rows

    @cached_property
    def refit(self) -> SelectedRefit:
        if not self.own_rows.is_linear or not self.fit.problem.squared:
            return SelectedRefit(*np.full((2, len(self.fit.params)), np.nan))
        return SelectedRefit.of(self.fit.problem, self.fit.support)

    @property
    def _robust_types(self) -> list[str]:
        """The robust covariance that was asked for, or those that fit the rows. Of two, the larger figure counts."""
        if self.fit.request.cov_type not in (None, CLASSICAL):
            return [str(self.fit.request.cov_type)]
        names = self.fit.design.setting.names
        return [kind for role, kind in (("time", "HAC"), ("groups", "cluster")) if role in names] or ["HC3"]

    @cached_property
    def errors(self) -> StandardErrors:
        """As `cov_type` asks. With neither time nor groups the default is the classical one."""
        if (self.fit.request.cov_type or self._robust_types[0].replace("HC3", CLASSICAL)) != CLASSICAL:
            return self.robust_errors
        statistics, meaningful = self.own_rows.statistics, self.fit.request.method.has_standard_errors
        scale = statistics.unclipped_ssr / statistics.df_resid if meaningful and statistics.df_resid > 0 else np.nan
        return StandardErrors(CLASSICAL, self.refit.unit_errors * np.sqrt(scale), max(statistics.df_resid, 1))

    @cached_property
    def robust_errors(self) -> StandardErrors:
        centres, values, df = self.refit.centres, np.full(len(self.fit.params), np.nan), 1.0
        if self.fit.request.method.has_standard_errors and (known := ~np.isnan(centres)).any():
            weights = (
                np.zeros(len(self.fit.solution.weights))
                if self.fit.problem.anchor is None
                else self.fit.problem.anchor.copy()
            )
            weights[self.fit.support] = centres[self.fit.support + self.fit.problem.intercept]
            found = [robust_errors(self.fit.problem, self.fit.support, weights, kind) for kind in self._robust_types]
            values[known], df = (
                np.fmax.reduce([each.errors for each in found]),
                np.fmin.reduce([each.df for each in found]),
            )
        return StandardErrors(self._robust_types[0], values, float(df))

    @cached_property
    def classical_ball(self) -> ConfidenceBall:
        problem, solution = self.fit.problem, self.fit.solution
        if self.own_rows.outside_span:
            return ConfidenceBall(self.fit.nobs, 0, np.nan, False, np.nan, self.own_rows.outside_span)
        exact = self.fit.request.half_life is None
        sigma = self.own_rows.noise.sigma if self.own_rows.noise.source == "given" and exact else None
        ball = replace(ConfidenceBall.around(problem.reduced, solution.weights, sigma), exact=exact)
        factor = problem.sample.factor
        # A blend's intercept need not be the best one for its weights.
        shift = (factor.intercept(solution.weights) - solution.intercept) * problem.intercept
        return replace(ball, distance=float(np.hypot(ball.distance, shift * np.sqrt(factor.weight / factor.nobs))))

    @cached_property
    def ball(self) -> ConfidenceBall:
        ball = self.classical_ball
        if ball.obstacle or ball.sigma_known or not ball.rank:
            return ball
        balls = [replace(ball, robust=radius_of(self.fit.problem, kind), cov_type=kind) for kind in self._robust_types]
        return max(balls, key=lambda each: np.nan_to_num(each.radius(0.05)))


@dataclass(frozen=True)
class SavedInference:
    """What a saved file keeps of `Inference`."""

    refit: SelectedRefit
    errors: StandardErrors
    robust_errors: Any  # None in a file of the first format
    ball: ConfidenceBall

    @property
    def classical_ball(self) -> ConfidenceBall:
        return replace(self.ball, robust=None)
