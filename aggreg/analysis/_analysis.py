"""One fit, with what follows from it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError
from aggreg._types import Floats, Integers
from aggreg.analysis._audit import Audit, Oracle
from aggreg.analysis._held_out import HeldOutErrors
from aggreg.analysis._statistics import RESIDUAL_TESTS, Inference, Statistics, residual_tests
from aggreg.design import INTERCEPT, Blocks, Columns, Design, Predictor, Rows, label_index
from aggreg.methods import Noise, Problem, Request, Solution
from aggreg.solvers import EPS
from aggreg.theory import Bound
from aggreg.theory._excess import ConfidenceBall

_BRIEF_SECONDS = 1.0  # for each search behind a summary


@dataclass(frozen=True)
class Headline:
    """The oracles and the bound as a summary shows them. `bounds` is the bound's theorem at each oracle."""

    oracles: tuple[Oracle, ...]
    bound: Bound | None
    bounds: tuple[float, ...]
    constant_risk: float


class Analysis:
    """Each cached property is computed when first read. A loaded fit arrives with them already filled in."""

    def __init__(self, design: Design, request: Request, problem: Problem, solution: Solution) -> None:
        self.design, self.request, self.problem, self.solution = design, request, problem, solution

    @classmethod
    def fit(cls, design: Design, request: Request) -> "Analysis":
        request = request.bound_to(design)
        problem = request.problem(design)
        return cls(design, request, problem, request.method.solve(problem))

    @cached_property
    def support(self) -> Integers:
        return np.flatnonzero(self.problem.departures(self.solution.weights))

    @property
    def selected(self) -> list[Any]:
        return [self.design.recipe.names[j] for j in self.support]

    @cached_property
    def param_names(self) -> pd.Index:
        return label_index([INTERCEPT, *self.design.recipe.names]) if self.problem.intercept else self.design.names

    def with_intercept(self, weights: Floats, intercept: Any) -> Floats:
        return np.append(intercept, weights) if self.problem.intercept else weights.copy()

    @property
    def params(self) -> Floats:
        return self.with_intercept(self.solution.weights, self.solution.intercept)

    @property
    def predictor(self) -> Predictor:
        return Predictor(self.design.recipe, self.solution.weights, self.solution.intercept)

    @cached_property
    def noise(self) -> Noise:
        return self.problem.noise

    @cached_property
    def statistics(self) -> Statistics:
        return Statistics.of(self.problem, self.solution, self.support)

    @property
    def mse(self) -> float:
        return self.statistics.ssr / self.design.description.nobs

    @cached_property
    def inference(self) -> Inference:
        return Inference.of(self.problem, self.support)

    @property
    def standard_errors(self) -> Floats:
        meaningful = self.request.method.has_standard_errors
        return self.inference.unit_errors * (np.sqrt(self.statistics.scale) if meaningful else np.nan)

    @cached_property
    def ball(self) -> ConfidenceBall:
        problem, solution = self.problem, self.solution
        sigma = self.noise.sigma if self.noise.source == "given" else None
        ball = ConfidenceBall.around(problem.reduced, solution.weights, sigma)
        factor = problem.sample.factor
        # A blend's intercept need not be the best one for its weights.
        shift = (factor.intercept(solution.weights) - solution.intercept) * problem.intercept
        return replace(ball, distance=float(np.hypot(ball.distance, shift * np.sqrt(factor.weight / factor.nobs))))

    @cached_property
    def held_out(self) -> HeldOutErrors:
        return HeldOutErrors.of(self.problem, self.request.method)

    @cached_property
    def _estimated_audit(self) -> Audit:
        return Audit(self.request, self.problem, self.solution)

    def audit(self, truth: Any = None) -> Audit:
        if truth is None:
            return self._estimated_audit
        self.design.rows("truth=")
        values = Columns(pd.DataFrame(index=self.design.index)).vector(truth, "truth")
        if np.isnan(values).any():
            raise AggregError("truth has gaps. Give the true mean of the outcome for every fitted row.")
        offset = 0.0 if self.design.offset is None else self.design.offset
        return Audit(self.request, self.problem, self.solution, values - offset)

    @property
    def default_size(self) -> int:
        return max(len(self.support), 1)

    @property
    def default_theorem(self) -> str:
        return (*self.request.method.theorems, "3.1")[0]

    def bound(self, audit: Audit, theorem: str, eps: float = 1.0, seconds: float = _BRIEF_SECONDS) -> Bound:
        return audit.bound(theorem, eps, seconds, self.design)

    def bounds_at(self, audit: Audit, oracles: tuple[Oracle, ...], theorem: str) -> tuple[float, ...]:
        has_theorem = theorem in self.request.method.theorems
        return tuple(audit.bound_at(oracle, theorem) if has_theorem else np.nan for oracle in oracles)

    @cached_property
    def bounds(self) -> tuple[Bound, ...]:
        """Each theorem about the method, the default first."""
        return tuple(self.bound(self.audit(), theorem) for theorem in self.request.method.theorems)

    @cached_property
    def headline(self) -> Headline:
        audit = self.audit()
        oracles = audit.oracles(self.default_size, _BRIEF_SECONDS)
        # The tightest of those that apply, or that come nearest to applying.
        bound = min(self.bounds, key=lambda bound: (len(bound.reasons), bound.value), default=None)
        return Headline(
            oracles, bound, self.bounds_at(audit, oracles, bound.theorem if bound else ""), audit.constant_risk
        )

    @cached_property
    def oracle_bounds(self) -> tuple[float, ...]:
        """The default theorem at each of the headline's oracles."""
        return self.bounds_at(self.audit(), self.headline.oracles, self.default_theorem)

    @property
    def is_loaded(self) -> bool:
        return not isinstance(self.design.sample, Rows | Blocks)

    @cached_property
    def diagnostics(self) -> dict[str, float]:
        audit, rows, reduced = self.audit(), self.problem.sample, self.problem.reduced
        tests = [np.nan] * len(RESIDUAL_TESTS)
        if isinstance(rows, Rows):
            tests = residual_tests(rows, self.solution, 1000 * EPS * reduced.outcome_size)
        return {
            "kappa": audit.plain.kappa,
            "coherence": float(audit.plain.correlations[self.support].max(initial=0)),
            "rank": float(reduced.linear.rank),
            "sup_norm": audit.sup_norm,
            **dict(zip(RESIDUAL_TESTS, tests, strict=True)),
        }

    @cached_property
    def has_rows(self) -> bool:
        return isinstance(self.design.sample, Rows)

    @cached_property
    def concerns(self) -> tuple[str, ...]:
        """What deserves a warning at the fit, and a note in the summary."""
        return (*self.solution.concerns, *self._why_empty(), *self._missing_intercept())

    @property
    def empty_selection(self) -> bool:
        return self.problem.anchor is None and not self.solution.weights.any()

    def _why_empty(self) -> list[str]:
        if not self.empty_selection:
            return []
        prediction = "the outcome's mean" if self.problem.intercept else "zero"
        prediction += ", besides the offset" * bool(self.design.recipe.offset)
        if self.solution.strength is None:
            return [f"No candidate was selected, as none lowers the error. The aggregate predicts {prediction}."]
        return [
            f"No candidate was selected: none lowers the error by as much as the penalty charges at sigma = "
            f"{self.noise.sigma:.4g}. The aggregate predicts {prediction}. Check sigma, lower strength, or try method "
            '"auto".'
        ]

    def _missing_intercept(self) -> list[str]:
        if self.problem.intercept or self.design.intercept is False:
            return []
        factor, weights, support = self.problem.sample.factor, self.solution.weights, self.support
        ssr = without = factor.ssr(weights)
        saved = factor.weight * factor.intercept(weights) ** 2
        left = factor.nobs - len(support) - 1
        if self.request.method.has_standard_errors and left > 0:
            # Free weights can hide a bias in their sum, so compare least-squares fits with and without a constant.
            problem = self.problem
            without = problem.reduced.less(problem.anchor).refit(support).ssr
            centred = replace(problem, intercept=True).reduced.less(problem.anchor)
            saved = without - centred.refit(support).ssr
        # Unbiased candidates that vary too little also gain somewhat from a constant, so they must gain more to warn.
        biases = factor.means[:-1] - factor.means[-1]
        biased = factor.weight * np.mean(biases[support] if len(support) else biases) ** 2 > 0.1 * ssr
        if not len(support) and not biased:
            return []  # the penalty is to blame, as the warning of an empty selection says
        clear = left > 0 and saved > (0.1 if biased else 0.5) * ssr and saved * left > 15 * (without - saved)
        if not clear or saved < factor.nobs * (1000 * EPS * self.problem.reduced.outcome_size) ** 2:
            return []
        outcome, _, right = self.design.description.formula.partition("~")
        formula = f"{outcome.strip()} ~ 1 + {right.strip() if len(right) < 60 else '...'}"
        return [
            "The candidates look biased or miscalibrated: an intercept would lower the squared error by "
            f"{saved / ssr:.0%}. To fit one, write '{formula}' (or intercept=True, for arrays). '0 +' silences this."
        ]
