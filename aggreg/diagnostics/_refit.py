"""The unpenalised regression on a fit's selected candidates, which is what standard errors describe."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from aggreg._types import Floats, Integers
from aggreg.evaluation import dependence_of
from aggreg.methods import CLASSICAL, Fit, Problem
from aggreg.samples import Factor, Rows
from aggreg.uncertainty import (
    COVARIANCES,
    Dependence,
    Radius,
    Sandwich,
    classical_root,
    hc3_moments,
    hc3_radius,
    hc3_sandwich,
    likelihood_sandwich,
    robust_radius,
    sandwich,
)

_DEPENDENT = "the selected candidates are linearly dependent"


class SelectedRegression(ABC):
    """Its parameters are any intercept and then the selected candidates' weights."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.problem, self.support = fit, fit.problem, fit.support

    @staticmethod
    def of(fit: Fit) -> "SelectedRegression | None":
        """None under a loss that has no standard errors."""
        if fit.problem.squared:
            return _LeastSquaresRefit(fit)
        return _LogisticRefit(fit) if fit.design.setting.loss.of_probabilities else None

    @property
    def slots(self) -> Integers:
        """Where its parameters stand in the fit's `params`."""
        return np.append(0, self.support + 1) if self.problem.intercept else self.support

    @property
    def anchor(self) -> Floats:
        """The weights that the candidates keep if they are not selected."""
        anchor = self.problem.anchor
        return np.zeros(len(self.fit.solution.weights)) if anchor is None else anchor.copy()

    @property
    def separated(self) -> bool:
        """Whether the candidates separate the 0s of a logistic regression from its 1s."""
        return False

    @property
    def dependence(self) -> Dependence:
        return dependence_of(self.problem.rows.labels)

    @property
    @abstractmethod
    def obstacle(self) -> str:
        """Why it has no unique estimates, if it has none. Nothing below may then be asked for."""

    @property
    @abstractmethod
    def params(self) -> Floats:
        """Laid out as the fit's. A candidate that was not selected has its weight in `anchor`."""

    @property
    @abstractmethod
    def unit_root(self) -> Floats:
        """A root of the classical covariance, at a noise variance of 1."""

    @property
    @abstractmethod
    def scale(self) -> float:
        """The noise variance behind the classical covariance."""

    @abstractmethod
    def weighted_rows(self) -> tuple[Floats, Floats]:
        """The design and the residuals, each times the root of its row's weight."""

    @abstractmethod
    def covariance(self, cov_type: str) -> Sandwich:
        """Of the parameters."""

    def _design(self, candidates: Floats) -> Floats:
        selected = candidates[:, self.support]
        return np.column_stack([np.ones(len(selected)), selected]) if self.problem.intercept else selected


class _LeastSquaresRefit(SelectedRegression):
    @cached_property
    def _weights(self) -> Floats | None:
        found, weights = self.problem.reduced.less(self.problem.anchor).refit(self.support), self.anchor
        weights[self.support] += found.weights
        return weights if found.rank == len(self.support) else None

    @property
    def _known_weights(self) -> Floats:
        assert self._weights is not None
        return self._weights

    @property
    def _intercept(self) -> float:
        return self.problem.sample.factor.intercept(self._known_weights) if self.problem.intercept else 0.0

    @property
    def _df(self) -> int:
        return self.fit.nobs - len(self.slots)

    @property
    def obstacle(self) -> str:
        return _DEPENDENT if self._weights is None else ""

    @property
    def params(self) -> Floats:
        return self.fit.with_intercept(self._known_weights, self._intercept)

    @cached_property
    def unit_root(self) -> Floats:
        if self.problem.intercept:
            return classical_root(_with_constant(self.problem.sample.factor, self.support))
        return classical_root(self.problem.reduced.x[:, self.support])

    @property
    def scale(self) -> float:
        ssr = self.problem.sample.factor.ssr(self._known_weights, self._intercept)
        return ssr / self._df if self._df > 0 else math.nan

    def weighted_rows(self) -> tuple[Floats, Floats]:
        rows = self.problem.rows
        design = self._design(rows.values)
        design = design if rows.weights is None else design * np.sqrt(rows.weights)[:, None]
        # Centring first keeps a high level out of the rounding.
        centred = rows.values - rows.factor.means if self.problem.intercept else rows.values
        return design, rows.whiten(centred[:, -1] - centred[:, :-1] @ self._known_weights)

    def covariance(self, cov_type: str) -> Sandwich:
        if cov_type == CLASSICAL:
            return Sandwich(self.unit_root * math.sqrt(self.scale), self._df if self._df > 0 else math.nan)
        if isinstance(self.problem.sample, Rows):
            return sandwich(COVARIANCES[cov_type], *self.weighted_rows(), self.dependence, self.unit_root)
        span = _Span.of(self.problem, self.support, self._known_weights, len(self.support))
        return hc3_sandwich(self.problem.sample.total(partial(_moments, span)), np.linalg.inv(span.to_weights))


class _LogisticRefit(SelectedRegression):
    """On the candidates' log odds."""

    scale = 1.0

    @cached_property
    def _found(self) -> tuple[Floats, float, bool]:
        """The weights, the intercept, and whether the classes are separated."""
        solution, rows, weights = self.fit.solution, self.problem.logistic, self.anchor
        if solution.is_logistic and not solution.penalty:
            return solution.weights, solution.intercept, solution.separated
        found = replace(rows, offset=rows.offset + rows.x @ weights).unpenalised(self.support)
        weights[self.support] += found.weights
        return weights, found.intercept, found.separated

    @property
    def separated(self) -> bool:
        return bool(len(self.slots)) and self._found[2]

    @cached_property
    def obstacle(self) -> str:
        if self.problem.logistic.reduced.refit(self.support).rank < len(self.support):
            return _DEPENDENT
        if self.separated:
            return "the selected candidates separate the 0s from the 1s, so the likelihood has no maximum"
        return ""

    @property
    def params(self) -> Floats:
        return self.fit.with_intercept(*self._found[:2])

    @cached_property
    def unit_root(self) -> Floats:
        return classical_root(self.weighted_rows()[0])

    def weighted_rows(self) -> tuple[Floats, Floats]:
        rows, (weights, intercept, _) = self.problem.logistic, self._found
        half = np.clip(rows.x @ weights + intercept + rows.offset, -600, 600) / 2
        # In terms of the log odds, √(p(1 − p)) and Pearson's residual stay exact where p would round to 0 or 1.
        deviations, residuals = 0.5 / np.cosh(half), np.where(rows.y == 1, np.exp(-half), -np.exp(half))
        roots = np.sqrt(rows.weights)
        return self._design(rows.x) * (roots * deviations)[:, None], roots * residuals

    def covariance(self, cov_type: str) -> Sandwich:
        if cov_type == CLASSICAL:
            return Sandwich(self.unit_root, math.inf)
        if cov_type == "HC3":
            return likelihood_sandwich(*self.weighted_rows())
        return sandwich(COVARIANCES[cov_type], *self.weighted_rows(), self.dependence, self.unit_root)


def _with_constant(factor: Factor, support: Integers) -> Floats:
    columns = np.zeros((len(factor.centred) + 1, len(support) + 1))
    columns[0] = math.sqrt(factor.weight) * np.append(1, factor.means[support])
    columns[1:, 1:] = factor.centred[:, support]
    return columns


@dataclass(frozen=True)
class _Span:
    """Takes rows to an orthonormal basis of some candidates, with any constant first, and to the fit's residuals."""

    columns: Integers
    rotation: Floats
    means: Floats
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
        constant = 1 / np.sqrt(factor.weight) if problem.intercept else 0.0
        return cls(columns, rotation / resolution[:, None], factor.means, constant, weights)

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


def radius_of(problem: Problem, cov_type: str) -> Radius:
    """The robust radius of the confidence ball, from the least-squares fit on all the candidates."""
    linear, sample = problem.reduced.linear, problem.sample
    span = _Span.of(problem, np.arange(sample.count), linear.weights, linear.rank)
    if not isinstance(sample, Rows):
        return hc3_radius(sample.total(partial(_moments, span)))
    return robust_radius(COVARIANCES[cov_type], *span(sample), dependence_of(sample.labels))
