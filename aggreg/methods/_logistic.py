"""Logistic regression on the candidates' log odds, which is what free and non-negative weights mean under log loss."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aggreg._types import Floats
from aggreg.methods._odds import log_odds
from aggreg.samples import Factor, Reduced, Rows
from aggreg.solvers import LogisticSolution, least_squares, logistic, non_negative, project_out

SEPARATED = (
    "The candidates separate the outcome's 0s from its 1s in some or all rows, so the likelihood has no maximum. To "
    "keep the weights finite, each outcome was moved toward their mean, by one row's worth in all. Do not trust their "
    'size or their standard errors. Use more rows, fewer candidates, or "auto".'
)


@dataclass(frozen=True)
class LogisticProblem:
    """Rows on the scale of the log odds."""

    x: Floats
    y: Floats  # 0 or 1
    weights: Floats
    offset: Floats | float
    intercept: bool

    @classmethod
    def of(cls, rows: Rows, intercept: bool) -> "LogisticProblem":
        values, offset = rows.values, rows.offset
        weights = np.ones(rows.nobs) if rows.weights is None else rows.weights
        return cls(log_odds(values[:, :-1], offset), np.round(values[:, -1] + offset), weights, offset, intercept)

    @cached_property
    def _table(self) -> Floats:
        """The log odds, with a last column for each step's working outcome."""
        table = np.empty((len(self.y), self.x.shape[1] + 1), order="F")
        table[:, :-1] = self.x
        return table

    def factor(self, outcome: Floats, weights: Floats) -> Factor:
        self._table[:, -1] = outcome
        return Factor.of(self._table, weights)

    @cached_property
    def reduced(self) -> Reduced:
        """For the lengths of the log odds, and what is rounding in them."""
        return Reduced.of(self.factor(self.y, self.weights), self.intercept)

    def smoothed(self) -> "LogisticProblem":
        """With one more row's worth of outcomes at their mean, spread over all rows. Then a maximum always exists."""
        rows = len(self.y)
        mean = (rows * np.average(self.y, weights=self.weights) + 0.5) / (rows + 1)
        return replace(self, y=(rows * self.y + mean) / (rows + 1))

    def fit(
        self,
        solver: Callable[[Reduced], Floats],
        penalty: Callable[[Floats], float] = lambda _: 0.0,
        start: Floats | None = None,
    ) -> LogisticSolution:
        """Minimise twice the total log loss plus `penalty`, as `solver` does a sum of squares plus it.

        If the classes are separated, this is the fit to the smoothed outcomes, marked as such.
        """
        count = self.x.shape[1]
        first = np.full(count, 1 / max(count, 1)) if start is None else start

        def step(outcome: Floats, row_weights: Floats) -> tuple[Floats, float]:
            factor = self.factor(outcome, row_weights)
            weights = solver(Reduced.of(factor, self.intercept))
            return weights, factor.intercept(weights) if self.intercept else 0.0

        def solve(y: Floats) -> LogisticSolution:
            return logistic(self.x, y, self.weights, self.offset, (first, 0.0), step, lambda b, _: penalty(b))

        found = solve(self.y)
        if found.separated or not found.optimal:
            return replace(solve(self.smoothed().y), separated=True)
        return found

    def unpenalised(self, columns: list[int] | np.ndarray | slice = slice(None)) -> LogisticSolution:
        """The maximum likelihood on these candidates alone."""
        return replace(self, x=self.x[:, columns]).fit(lambda reduced: reduced.free_weights)

    def ridge(self, centre: Floats, root: Floats, start: Floats, *, positive: bool, settled: float) -> LogisticSolution:
        """The most probable fit under a normal prior, given by its mean and a root of its precision.

        Those and `start` have the intercept last. A row of average weight counts as one observation.
        """
        root = root * np.sqrt(self.weights.mean())
        resolution = 1e-9 * np.abs(root.diagonal())

        def step(outcome: Floats, row_weights: Floats) -> tuple[Floats, float]:
            factor = self.factor(outcome, row_weights)
            data = Reduced.of(factor, intercept=False)
            constant = np.zeros((len(data.y), 1))
            if self.intercept:  # the first row of an uncentred factor carries the means
                constant[0] = np.sqrt(factor.weight)
            x, y = np.vstack([np.hstack([data.x, constant]), root]), np.append(data.y, root @ centre)
            if not positive:
                params = least_squares(x, y, resolution).weights
                return params[:-1], float(params[-1]) if self.intercept else 0.0
            rest, loadings = project_out(np.column_stack([x[:, :-1], y]), x[:, -1:], resolution[-1:])
            weights = non_negative(rest[:, :-1], rest[:, -1], resolution[:-1]).weights
            return weights, float(loadings[0, -1] - loadings[0, :-1] @ weights) if self.intercept else 0.0

        def penalty(weights: Floats, intercept: float) -> float:
            return float(np.sum((root @ (np.append(weights, intercept) - centre)) ** 2))

        first = start[:-1], float(start[-1])
        return logistic(self.x, self.y, self.weights, self.offset, first, step, penalty, settled)
