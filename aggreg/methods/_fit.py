"""A method fitted to a model's rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import listing
from aggreg._types import Floats, Integers
from aggreg.design import INTERCEPT, Design, label_index, warn_before_folds
from aggreg.methods._base import Problem, Solution
from aggreg.methods._request import Request
from aggreg.samples import is_count

_HUGE_WEIGHT = 10
_CANCELLED = 50  # times the outcome's own size


@dataclass(frozen=True, eq=False)
class Fit:
    """What was asked, of which rows, and the answer."""

    design: Design
    request: Request
    problem: Problem
    solution: Solution

    @classmethod
    def of(cls, design: Design, request: Request) -> "Fit":
        request = request.bound_to(design)
        problem = request.posed(request.problem(design), design.sample)
        cv = getattr(request.method, "cv", None)
        if cv is not None and (design.exposure.formulas or not is_count(cv)):
            warn_before_folds(design, design.sample.folds(cv))
        return cls(design, request, problem, request.method.solve(problem).described(problem))

    @property
    def nobs(self) -> int:
        return self.design.description.nobs

    @cached_property
    def support(self) -> Integers:
        """The positions of the selected candidates."""
        return np.flatnonzero(self.problem.departures(self.solution.weights))

    @property
    def selected(self) -> list[Any]:
        return [self.design.recipe.names[j] for j in self.support]

    @cached_property
    def param_names(self) -> pd.Index:
        return label_index([INTERCEPT, *self.design.recipe.names]) if self.problem.intercept else self.design.names

    def with_intercept(self, weights: Floats, intercept: Any) -> Floats:
        """A value for each candidate, laid out as `params`."""
        return np.append(intercept, weights) if self.problem.intercept else weights.copy()

    @property
    def params(self) -> Floats:
        return self.with_intercept(self.solution.weights, self.solution.intercept)

    def fitted(self, purpose: str) -> Floats:
        """Less the offset. A method that learns period by period gives each row what it would have at the time."""
        rows, setting, solution = self.design.rows(purpose), self.design.setting, self.solution
        if solution.replayed is None:
            return solution.predict(rows, setting)
        return setting.clip(solution.replayed, rows.offset)


def reversed_outcome(problem: Problem) -> list[str]:
    """A warning, if under log loss every candidate clearly gives the higher probabilities to the outcome's 0s."""
    if not problem.of_probabilities:
        return []
    rows = problem.rows
    values = rows.values + np.reshape(rows.offset, (-1, 1))
    values -= values.mean(axis=0)
    norms = np.linalg.norm(values, axis=0)
    varies = norms[:-1] > 1e-9
    if not varies.any() or norms[-1] < 0.1:
        return []
    correlations = (values[:, -1] @ values[:, :-1])[varies] / (norms[:-1][varies] * norms[-1])
    # Without any relation, a correlation has a standard error of 1/√n.
    if correlations.max() >= 0 or np.median(correlations) * np.sqrt(rows.nobs) > -4:
        return []
    return [
        "Every candidate gives lower probabilities to the rows where the event happened, so they seem to be "
        "probabilities of the other outcome. The event is 1, true, or the later of two labels in sorted order. Recode "
        "the outcome, or take each candidate from 1."
    ]


def cancelling_weights(design: Design, problem: Problem, solution: Solution) -> list[str]:
    """A warning, if huge weights of opposite signs rest on tiny differences between the candidates."""
    sizes = np.abs(solution.weights)
    if solution.combiner or sizes.max() < _HUGE_WEIGHT:
        return []
    reduced = problem.reduced
    huge = np.flatnonzero((sizes >= _HUGE_WEIGHT) & (sizes * reduced.norms > _CANCELLED * np.linalg.norm(reduced.y)))
    # The columns of a basis or a polynomial are meant to cancel.
    if len(huge) < 2 or all(j in design.recipe.derived for j in huge):
        return []
    names = [design.recipe.names[j] for j in huge[np.argsort(-sizes[huge], kind="stable")]]
    return [
        f"The weights of {listing(names)} are huge, up to {sizes[huge].max():,.0f}, and cancel each other. They rest "
        "on tiny differences between the candidates, so a new row on which those part can get a wild prediction. Drop "
        'near duplicates, pass positive=True, or use method "auto".'
    ]
