"""Standard errors and the confidence ball under noise that is not normal, equal or independent."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from aggreg._types import Floats, Integers
from aggreg.analysis._scores import dependence_of
from aggreg.methods import Problem
from aggreg.samples import Rows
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
