"""One fit, with what follows from it."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, listing
from aggreg._types import Floats, Integers
from aggreg.analysis import _concerns
from aggreg.analysis._audit import Audit, Oracle, loss_oracles, no_bound
from aggreg.analysis._held_out import HeldOut
from aggreg.analysis._outline import Outline
from aggreg.analysis._residual_tests import RESIDUAL_TESTS, refuted, residual_tests
from aggreg.analysis._robust import StandardErrors, radius_of, robust_errors
from aggreg.analysis._scores import Scores, losses_of, plain_mean
from aggreg.analysis._statistics import Inference, Statistics
from aggreg.analysis._widths import OneWidth
from aggreg.design import INTERCEPT, Design, label_index, warn_before_folds
from aggreg.frames import Columns
from aggreg.methods import (
    CLASSICAL,
    Noise,
    Predictor,
    Problem,
    Records,
    Request,
    Shared,
    Solution,
    Trimming,
    seen_ranges,
)
from aggreg.samples import Blocks, Calendar, Rows, is_count
from aggreg.sequential import AdaptiveState
from aggreg.theory import Bound
from aggreg.theory.internals import ConfidenceBall
from aggreg.uncertainty import Cues, Widths

_BRIEF_SECONDS = 0.2  # for each search behind a summary
SCORING_SECONDS = 1.0
_BRIEF_WIDTH = 500  # candidates, past which κ takes too long for a summary
_BRIEF_WORK = 1e9  # rows times the square of the candidates, which is about a second of robust errors or oracles


@dataclass(frozen=True)
class Headline:
    """The oracles and the bound as a summary shows them."""

    oracles: tuple[Oracle, ...]
    bound: Bound | None
    constant_risk: float
    own_risk: float


class Analysis:
    """Each cached property is computed when first read. A loaded fit arrives with them already filled in."""

    def __init__(self, design: Design, request: Request, problem: Problem, solution: Solution) -> None:
        self.design, self.request, self.problem, self.solution = design, request, problem, solution

    @classmethod
    def fit(cls, design: Design, request: Request) -> "Analysis":
        request = request.bound_to(design)
        problem = request.posed(request.problem(design), design.sample)
        if (cv := getattr(request.method, "cv", None)) is not None and (design.exposure.formulas or not is_count(cv)):
            warn_before_folds(design, design.sample.folds(cv))
        return cls(design, request, problem, request.method.solve(problem).described(problem))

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
    def is_loaded(self) -> bool:
        return not isinstance(self.design.sample, Rows | Blocks)

    @cached_property
    def has_rows(self) -> bool:
        return isinstance(self.design.sample, Rows)

    @cached_property
    def is_linear(self) -> bool:
        """Whether one set of weights, those in `params`, gives the fit on its own rows."""
        combiner = self.solution.combiner
        return combiner is None or (isinstance(combiner, Shared) and not self.problem.has_absences)

    @property
    def is_large(self) -> bool:
        """Whether a summary must do without a further pass over the rows."""
        return not self.has_rows or self.design.description.nobs * len(self.solution.weights) ** 2 > _BRIEF_WORK

    @cached_property
    def is_replayed(self) -> bool:
        return self.solution.replayed is not None

    @cached_property
    def outline(self) -> Outline:
        return Outline.of(self.problem.rows, self.design.setting) if self.has_rows else Outline()

    @cached_property
    def constraints(self) -> str:
        options, names = vars(self.request.method), self.design.recipe.names
        kept, most = [names[j] for j in getattr(self.request.method, "kept", ())], options.get("max_size")
        found = ["no negative weight"] * bool(options.get("positive")) + [f"at most {most} selected"] * (
            most is not None
        )
        return "; ".join(found + [f"{listing(kept, 3)} kept"] * bool(kept))

    @property
    def skips_theorems(self) -> bool:
        """Whether a summary tries only the last of the method's theorems, which needs no κ."""
        return len(self.request.method.theorems) > 1 and len(self.solution.weights) > _BRIEF_WIDTH

    # Predictions.

    def fitted(self, purpose: str) -> Floats:
        """Less the offset. A method that learns period by period gives each row what it would have at the time."""
        rows, setting, solution = self.design.rows(purpose), self.design.setting, self.solution
        return (
            solution.predict(rows, setting)
            if solution.replayed is None
            else setting.clip(solution.replayed, rows.offset)
        )

    @cached_property
    def calendar(self) -> Calendar | None:
        return self.problem.rows.labels.calendar.latest if self.design.setting.clock else None

    @cached_property
    def ranges(self) -> Floats | None:
        combiner = self.solution.combiner
        resists = isinstance(combiner, AdaptiveState) or (isinstance(combiner, Trimming) and combiner.trim == 0.5)
        return None if resists else seen_ranges(self.design.sample)

    @cached_property
    def predictor(self) -> Predictor:
        solution = replace(self.solution, replayed=None)
        return Predictor(self.design.recipe, self.design.setting, solution, self.calendar, self.ranges)

    @cached_property
    def held_out(self) -> HeldOut:
        if self.is_loaded:
            self.design.rows("")
        return HeldOut(self.design, self.request, self.solution.replayed)

    @cached_property
    def scores(self) -> Scores | None:
        """None only for a fit that was saved without them."""
        return self.held_out.scores(SCORING_SECONDS)

    @cached_property
    def widths(self) -> Widths | OneWidth | None:
        """None where the predictions are quantiles themselves."""
        return None if self.design.setting.loss.name == "pinball" else self.held_out.widths()

    def with_cues(self, columns: Columns, offset: Any, weights: Any, given: dict[str, Any]) -> tuple[pd.Series, Cues]:
        """The predictions for new rows, and what their intervals depend on."""
        predictor, widths = self.predictor, self.widths
        assert widths
        labels = predictor.label(columns, given, needs_series=widths.uses_series)
        mean, precision = predictor.on(columns, offset, labels), self.design.recipe.weights_for(columns, weights)
        return mean, predictor.cues(columns, mean.to_numpy(), labels, precision, widths.uses_spread)

    def half_widths(self, cues: Cues, alpha: float) -> Floats:
        assert self.widths
        with np.errstate(divide="ignore", invalid="ignore"):  # a row with no weight has no limits
            return self.widths.half_widths(cues, alpha)

    # The fit on its own rows.

    @cached_property
    def noise(self) -> Noise:
        return self.problem.noise

    @cached_property
    def statistics(self) -> Statistics:
        by_factor = self.is_linear and self.problem.squared and not self.design.setting.is_limited
        fitted = None if by_factor else self.fitted("")
        return Statistics.of(self.problem, self.solution, self.support, fitted, self.is_linear)

    @property
    def mse(self) -> float:
        return self.statistics.ssr / self.design.description.nobs

    @property
    def objective(self) -> float:
        statistics, rows = self.statistics, self.design.description.nobs
        return (statistics.unclipped_ssr / rows if self.problem.squared else statistics.loss) + self.solution.penalty

    @cached_property
    def records(self) -> Records:
        sample = self.problem.sample
        if self.problem.squared and not self.design.description.filled:
            return Records.of_factor(sample.factor)
        return sample.total(partial(Records.of_rows, loss=self.design.setting.loss))

    @cached_property
    def mean_loss_of_mean(self) -> float:
        sample, setting = self.problem.sample, self.design.setting
        if self.problem.squared:
            return sample.factor.ssr(np.full(sample.count, 1 / sample.count)) / sample.nobs
        return float(losses_of(self.problem.rows, plain_mean(self.problem.rows, setting), setting).mean())

    @cached_property
    def diagnostics(self) -> dict[str, float]:
        audit = self.audit()
        return {
            "kappa": audit.plain.kappa,
            "coherence": float(audit.plain.correlations[self.support].max(initial=0)),
            "rank": float(self.problem.reduced.linear.rank),
            "sup_norm": audit.sup_norm,
            **self._residual_tests,
        }

    @cached_property
    def _residual_tests(self) -> dict[str, float]:
        if not self.has_rows:
            return dict.fromkeys(RESIDUAL_TESTS, np.nan)
        return residual_tests(self.design.rows(""), self.fitted(""), 4 * self.problem.reduced.rounding)

    @property
    def refutation(self) -> str:
        """What the residuals plainly are not, if anything."""
        return refuted(self.diagnostics if self.is_loaded else self._residual_tests)

    @cached_property
    def urgent_concerns(self) -> tuple[str, ...]:
        """Those that are cheap enough to look for in each of thousands of groups."""
        fit = self.design, self.problem, self.solution
        return (*self.solution.concerns, *_concerns.why_empty(*fit), *_concerns.cancelling(*fit))

    @cached_property
    def concerns(self) -> tuple[str, ...]:
        """What deserves a warning at the fit, and a note in the summary."""
        design, problem, solution, found = self.design, self.problem, self.solution, list(self.urgent_concerns)
        if self.request.half_life and self.request.cov_type == CLASSICAL and self.request.method.has_standard_errors:
            found.append('"nonrobust" errors are too small under half_life. Leave out cov_type.')
        if design.description.filled and not solution.combiner:
            found += _concerns.leaning_on_filler(design, solution, self.records.rows)
        ssr = partial(problem.sample.factor.ssr, solution.weights, solution.intercept)
        found += (
            scale := _concerns.off_scale(
                design, problem, solution, ssr if self.is_linear else lambda: self.statistics.ssr
            )
        )
        if self.is_linear and problem.squared and not scale:
            free = self.request.method.has_standard_errors
            found += _concerns.missing_intercept(design, problem, solution, self.support, free)
        return tuple(found)

    # Uncertainty about the weights.

    @cached_property
    def outside_span(self) -> str:
        """Why the fit is not one set of linear weights under squared loss, which all of the inference needs."""
        if not self.problem.squared:
            return f"the theory is for squared loss, and this fit has {self.design.setting.loss.name} loss"
        if not self.is_linear:
            return f"method {self.request.name!r} is not one set of linear weights here"
        if self.design.setting.is_limited and self.statistics.ssr != self.statistics.unclipped_ssr:
            return "some fitted values are clipped to the limits, so the fit is not one set of linear weights"
        return ""

    @cached_property
    def inference(self) -> Inference:
        if not self.is_linear or not self.problem.squared:
            return Inference(*np.full((2, len(self.params)), np.nan))
        return Inference.of(self.problem, self.support)

    @property
    def _robust_types(self) -> list[str]:
        """The robust covariance that was asked for, or those that fit the rows. Of two, the larger figure counts."""
        if self.request.cov_type not in (None, CLASSICAL):
            return [str(self.request.cov_type)]
        names = self.design.setting.names
        return [kind for role, kind in (("time", "HAC"), ("groups", "cluster")) if role in names] or ["HC3"]

    @cached_property
    def errors(self) -> StandardErrors:
        """As `cov_type` asks. With neither time nor groups the default is the classical one."""
        if (self.request.cov_type or self._robust_types[0].replace("HC3", CLASSICAL)) != CLASSICAL:
            return self.robust_errors
        statistics, meaningful = self.statistics, self.request.method.has_standard_errors
        scale = statistics.unclipped_ssr / statistics.df_resid if meaningful and statistics.df_resid > 0 else np.nan
        return StandardErrors(CLASSICAL, self.inference.unit_errors * np.sqrt(scale), max(statistics.df_resid, 1))

    @cached_property
    def robust_errors(self) -> StandardErrors:
        centres, values, df = self.inference.centres, np.full(len(self.params), np.nan), 1.0
        if self.request.method.has_standard_errors and (known := ~np.isnan(centres)).any():
            weights = (
                np.zeros(len(self.solution.weights)) if self.problem.anchor is None else self.problem.anchor.copy()
            )
            weights[self.support] = centres[self.support + self.problem.intercept]
            found = [robust_errors(self.problem, self.support, weights, kind) for kind in self._robust_types]
            values[known], df = (
                np.fmax.reduce([each.errors for each in found]),
                np.fmin.reduce([each.df for each in found]),
            )
        return StandardErrors(self._robust_types[0], values, float(df))

    @cached_property
    def classical_ball(self) -> ConfidenceBall:
        problem, solution = self.problem, self.solution
        if self.outside_span:
            return ConfidenceBall(self.design.description.nobs, 0, np.nan, False, np.nan, self.outside_span)
        exact = self.request.half_life is None
        sigma = self.noise.sigma if self.noise.source == "given" and exact else None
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
        balls = [replace(ball, robust=radius_of(self.problem, kind), cov_type=kind) for kind in self._robust_types]
        return max(balls, key=lambda each: np.nan_to_num(each.radius(0.05)))

    # The oracles and the theorems.

    @cached_property
    def _estimated_audit(self) -> Audit:
        return Audit(self.request, self.problem, self.solution)

    def audit(self, truth: Any = None) -> Audit:
        if truth is None:
            return self._estimated_audit
        offset = self.design.rows("truth=").offset
        values = Columns(pd.DataFrame(index=self.design.index), self.design.indexed).vector(truth, "truth")
        if np.isnan(values).any():
            raise AggregError("truth has gaps. Give the true mean of the outcome for every fitted row.")
        return Audit(self.request, self.problem, self.solution, values - offset)

    @property
    def default_size(self) -> int:
        return max(len(self.support), 1)

    @property
    def default_theorem(self) -> str:
        return (*self.request.method.theorems, "3.1")[0]

    def bound(self, audit: Audit | None, theorem: str, eps: float = 1.0, seconds: float = _BRIEF_SECONDS) -> Bound:
        if audit is None:
            return no_bound(theorem, self.outside_span)
        bound, reason = audit.bound(theorem, eps, seconds, self.design), self.refutation
        return replace(bound, applies=False, reasons=(*bound.reasons, reason)) if reason else bound

    def bounds_at(self, audit: Audit, oracles: tuple[Oracle, ...], theorem: str) -> tuple[float, ...]:
        has_theorem = theorem in self.request.method.theorems
        return tuple(audit.bound_at(oracle, theorem) if has_theorem else np.nan for oracle in oracles)

    @cached_property
    def bounds(self) -> tuple[Bound, ...]:
        """Each theorem about the method, the default first."""
        return tuple(self.bound(self.audit(), theorem) for theorem in self.request.method.theorems)

    @cached_property
    def loss_oracles(self) -> tuple[Oracle, ...]:
        return () if self.problem.squared else loss_oracles(self.problem)

    @cached_property
    def headline(self) -> Headline:
        if not self.problem.squared:
            work = self.problem.sample.nobs * self.problem.sample.count**2
            count = 1 if self.is_large else 2 if work > _BRIEF_WORK / 30 else 3  # free weights take the longest
            oracles = self.loss_oracles if count == 3 else loss_oracles(self.problem, count)
            return Headline(oracles, None, np.nan, np.nan)
        audit = self.audit()
        oracles = audit.oracles(self.default_size, _BRIEF_SECONDS)
        # The tightest of those that apply, or that come nearest to applying.
        bounds = [self.bound(audit, self.request.method.theorems[-1])] if self.skips_theorems else self.bounds
        bound = min(bounds, key=lambda bound: (len(bound.reasons), bound.value), default=None)
        return Headline(oracles, bound, audit.constant_risk, self._own_risk(audit))

    def _own_risk(self, audit: Audit) -> float:
        """As an oracle's is estimated, where the weights are fitted freely. Otherwise from the rows not seen."""
        if self.request.method.minimises and self.is_linear:
            free = self.statistics.df_model - (not self.request.method.has_standard_errors)
            return audit.plain.risk_at(self.mse, max(free, 0))
        if self.request.half_life or self.scores is None:
            return np.nan
        return float(np.maximum(self.scores.losses[0] - audit.plain.noise_variance, 0.0))

    @cached_property
    def oracle_bounds(self) -> tuple[float, ...]:
        """The default theorem at each of the headline's oracles."""
        if not self.problem.squared:
            return ()
        return self.bounds_at(self.audit(), self.headline.oracles, self.default_theorem)
