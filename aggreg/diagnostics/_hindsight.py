"""A fit or a backtest beside the best weights in hindsight, and the theorems' bounds on its risk."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from aggreg._errors import AggregError
from aggreg.diagnostics._audit import Audit, Oracle, loss_oracles, no_bound
from aggreg.diagnostics._own_rows import BRIEF_WORK, OwnRows
from aggreg.evaluation import OWN_ROW, Backtest, FitEvaluation
from aggreg.frames import Columns
from aggreg.methods import Fit, Request, Solution
from aggreg.solvers import Budget
from aggreg.theory import Bound
from aggreg.theory.internals import check_size

_BRIEF = Budget.counted(0.2)  # for each search behind a summary
_PATIENT = Budget.counted(10.0)  # for a bound at a known truth
_BRIEF_WIDTH = 500  # candidates, past which κ takes too long for a summary
_LARGEST_DEFAULT_SUBSET = 3


@dataclass(frozen=True)
class Headline:
    """The oracles and the bound as a summary shows them."""

    oracles: tuple[Oracle, ...]
    bound: Bound | None
    constant_risk: float
    own_risk: float


def default_size(fit: Fit) -> int:
    """Of the subset oracle."""
    return max(len(fit.support), 1)


def default_theorem(fit: Fit) -> str:
    return (*fit.request.method.theorems, "3.1")[0]


def skips_theorems(fit: Fit) -> bool:
    """Whether a summary tries only the last of the method's theorems, which needs no κ."""
    return len(fit.request.method.theorems) > 1 and len(fit.solution.weights) > _BRIEF_WIDTH


def _refuse_options(size: int | None, truth: Any, outside_span: str) -> None:
    if size is not None or truth is not None:
        raise AggregError(f"size= and truth= do not apply, as {outside_span}. Leave them out.")


class Hindsight:
    """Each member is computed when it is first read. `truth` is the outcome's true mean, if the user knows it."""

    def __init__(self, fit: Fit, own_rows: OwnRows, evaluation: FitEvaluation) -> None:
        self.fit, self.own_rows, self._evaluation = fit, own_rows, evaluation

    def audit(self, truth: Any = None) -> Audit:
        if truth is None:
            return self.own_rows.audit
        fit, design = self.fit, self.fit.design
        offset = design.rows("truth=").offset
        values = Columns(pd.DataFrame(index=design.index), design.indexed).vector(truth, "truth")
        if np.isnan(values).any():
            raise AggregError("truth has gaps. Give the true mean of the outcome for every fitted row.")
        return Audit(fit.request, fit.problem, fit.solution, values - offset)

    def oracles(self, size: int | None, truth: Any, budget: Budget) -> tuple[tuple[Oracle, ...], tuple[float, ...]]:
        """The oracles, and the default theorem's bound at each."""
        if not self.fit.problem.squared:
            _refuse_options(size, truth, self.own_rows.outside_span)
            return self.loss_oracles, (math.nan,) * len(self.loss_oracles)
        size = default_size(self.fit) if size is None else check_size(size, len(self.fit.solution.weights))
        audit = self.audit(truth)
        oracles = audit.oracles(size, budget)
        return oracles, self._bounds_at(audit, oracles)

    def _bounds_at(self, audit: Audit, oracles: tuple[Oracle, ...]) -> tuple[float, ...]:
        if not self.fit.request.method.theorems:
            return (math.nan,) * len(oracles)
        return tuple(audit.bound_at(oracle, default_theorem(self.fit)) for oracle in oracles)

    def bound(self, theorem: str, eps: float = 1.0, truth: Any = None) -> Bound:
        if not self.fit.problem.squared:
            return no_bound(theorem, self.own_rows.outside_span)
        bound = self.audit(truth).bound(theorem, eps, _BRIEF if truth is None else _PATIENT, self.fit.design)
        reason = self.own_rows.refutation
        return replace(bound, applies=False, reasons=(*bound.reasons, reason)) if reason else bound

    @cached_property
    def bounds(self) -> tuple[Bound, ...]:
        """Each theorem about the method, the default first. For a method that has none, the default alone."""
        return tuple(map(self.bound, self.fit.request.method.theorems or [default_theorem(self.fit)]))

    @cached_property
    def loss_oracles(self) -> tuple[Oracle, ...]:
        return () if self.fit.problem.squared else loss_oracles(self.fit.problem)

    @cached_property
    def headline(self) -> Headline:
        fit, theorems = self.fit, self.fit.request.method.theorems
        if not fit.problem.squared:
            work = fit.nobs * len(fit.solution.weights) ** 2
            if work <= BRIEF_WORK / 30:  # free weights take the longest
                return Headline(self.loss_oracles, None, np.nan, np.nan)
            return Headline(loss_oracles(fit.problem, 1 if work > BRIEF_WORK else 2), None, np.nan, np.nan)
        audit = self.audit()
        # The tightest of those that apply, or that come nearest to applying.
        bounds = self.bounds if theorems and not skips_theorems(fit) else list(map(self.bound, theorems[-1:]))
        bound = min(bounds, key=lambda bound: (len(bound.reasons), bound.value), default=None)
        return Headline(audit.oracles(default_size(fit), _BRIEF), bound, audit.constant_risk, self._own_risk(audit))

    def _own_risk(self, audit: Audit) -> float:
        """As an oracle's is estimated, where the weights are fitted freely. Otherwise from the rows not seen."""
        method, statistics = self.fit.request.method, self.own_rows.statistics
        if method.minimises and self.own_rows.is_linear:
            free = statistics.df_model if method.has_standard_errors else statistics.df_model - 1
            return audit.plain.risk_at(statistics.ssr / self.fit.nobs, max(free, 0))
        if self.fit.request.half_life:
            return np.nan
        return float(np.maximum(self._evaluation.scores.losses[OWN_ROW] - audit.plain.noise_variance, 0.0))

    @cached_property
    def oracle_bounds(self) -> tuple[float, ...]:
        """The default theorem at each of the headline's oracles."""
        return self._bounds_at(self.audit(), self.headline.oracles) if self.fit.problem.squared else ()


@dataclass(frozen=True)
class SavedHindsight:
    """What a saved file keeps of `Hindsight`: the answers to the default questions."""

    fit: Fit
    outside_span: str
    headline: Headline
    bounds: tuple[Bound, ...]
    oracle_bounds: tuple[float, ...]
    loss_oracles: tuple[Oracle, ...]

    def oracles(self, size: int | None, truth: Any, budget: Budget) -> tuple[tuple[Oracle, ...], tuple[float, ...]]:
        if not self.fit.problem.squared:
            _refuse_options(size, truth, self.outside_span)
            return self.loss_oracles, (math.nan,) * len(self.loss_oracles)
        if truth is not None or size not in (None, default_size(self.fit)):
            self._refuse()
        return self.headline.oracles, self.oracle_bounds

    def bound(self, theorem: str, eps: float = 1.0, truth: Any = None) -> Bound:
        if not self.fit.problem.squared:
            return no_bound(theorem, self.outside_span)
        saved = {bound.theorem: bound for bound in self.bounds}
        if truth is not None or eps != 1 or theorem not in saved:
            self._refuse()
        return saved[theorem]

    def _refuse(self) -> NoReturn:
        raise AggregError(
            "This needs the training rows, and a saved result holds none, only its default oracles and bounds. Fit the "
            "model again, or keep results with pickle, which holds everything."
        )


def backtest_oracles(backtest: Backtest, size: int | None, budget: Budget) -> tuple[Oracle, ...]:
    """The best fixed weights on the predicted rows, or none if no outcome is known yet."""
    if not backtest.scored.nobs:
        return ()
    problem = replace(backtest.problem, sample=backtest.scored, anchor=None)
    if not problem.squared:
        return loss_oracles(problem)
    count = backtest.rows.count  # a group may lack some candidates, and so have fewer than `size`
    size = min(max(backtest.usual_size, 1), _LARGEST_DEFAULT_SUBSET) if size is None else min(size, count)
    return Audit(Request.of("mean"), problem, Solution(np.zeros(count), 0.0)).oracles(size, budget)
