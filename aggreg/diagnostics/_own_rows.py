"""What a fit shows on the rows that it was fitted on."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from aggreg._errors import listing
from aggreg._types import Floats
from aggreg.diagnostics._audit import Audit
from aggreg.diagnostics._concerns import leaning_on_filler, missing_intercept, off_scale, urgent_concerns
from aggreg.diagnostics._outline import Outline
from aggreg.diagnostics._regret import fit_regret
from aggreg.diagnostics._residual_tests import RESIDUAL_TESTS, refuted, residual_tests
from aggreg.diagnostics._statistics import Statistics
from aggreg.evaluation import losses_of, plain_mean
from aggreg.methods import CLASSICAL, Fit, Noise, Records, Shared, Trimming, seen_ranges
from aggreg.samples import Calendar, Rows
from aggreg.sequential import AdaptiveState, Regret

BRIEF_WORK = 1e9  # rows times the square of the candidates, which is about a second of robust errors or oracles


class OwnRows:
    """Each member is computed when it is first read."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit

    @property
    def has_rows(self) -> bool:
        return isinstance(self.fit.design.sample, Rows)

    @cached_property
    def is_linear(self) -> bool:
        """Whether one set of weights, those in `params`, gives the fit on its own rows."""
        combiner = self.fit.solution.combiner
        return combiner is None or (isinstance(combiner, Shared) and not self.fit.problem.has_absences)

    @property
    def is_replayed(self) -> bool:
        return self.fit.solution.replayed is not None

    @cached_property
    def outside_span(self) -> str:
        """Why the fit is not one set of linear weights under squared loss, which all of the inference needs."""
        if not self.fit.problem.squared:
            return f"the theory is for squared loss, and this fit has {self.fit.design.setting.loss.name} loss"
        if not self.is_linear:
            return f"method {self.fit.request.name!r} is not one set of linear weights here"
        if self.fit.design.setting.is_limited and self.statistics.ssr != self.statistics.unclipped_ssr:
            return "some fitted values are clipped to the limits, so the fit is not one set of linear weights"
        return ""

    @cached_property
    def outline(self) -> Outline:
        return Outline.of(self.fit.problem.rows, self.fit.design.setting) if self.has_rows else Outline()

    @property
    def constraints(self) -> str:
        method, found = self.fit.request.method, []
        if getattr(method, "positive", False):
            found.append("no negative weight")
        if (most := getattr(method, "max_size", None)) is not None:
            found.append(f"at most {most} selected")
        if kept := [self.fit.design.recipe.names[j] for j in getattr(method, "kept", ())]:
            found.append(f"{listing(kept, 3)} kept")
        return "; ".join(found)

    @cached_property
    def calendar(self) -> Calendar | None:
        return self.fit.problem.rows.labels.calendar.latest if self.fit.design.setting.clock else None

    @cached_property
    def ranges(self) -> Floats | None:
        combiner = self.fit.solution.combiner
        resists = isinstance(combiner, AdaptiveState) or (isinstance(combiner, Trimming) and combiner.trim == 0.5)
        return None if resists else seen_ranges(self.fit.design.sample)

    @cached_property
    def noise(self) -> Noise:
        return self.fit.problem.noise

    @cached_property
    def statistics(self) -> Statistics:
        by_factor = self.is_linear and self.fit.problem.squared and not self.fit.design.setting.is_limited
        fitted = None if by_factor else self.fit.fitted("")
        return Statistics.of(self.fit.problem, self.fit.solution, self.fit.support, fitted, self.is_linear)

    @cached_property
    def records(self) -> Records:
        sample = self.fit.problem.sample
        if self.fit.problem.squared and not self.fit.design.description.filled:
            return Records.of_factor(sample.factor)
        return sample.total(partial(Records.of_rows, loss=self.fit.design.setting.loss))

    @cached_property
    def mean_loss_of_mean(self) -> float:
        sample, setting = self.fit.problem.sample, self.fit.design.setting
        if self.fit.problem.squared:
            return sample.factor.ssr(np.full(sample.count, 1 / sample.count)) / sample.nobs
        return float(losses_of(self.fit.problem.rows, plain_mean(self.fit.problem.rows, setting), setting).mean())

    @cached_property
    def conditions(self) -> dict[str, float]:
        """How near the data is to what the theorems assume."""
        audit = self.audit
        return {
            "kappa": audit.plain.kappa,
            "coherence": float(audit.plain.correlations[self.fit.support].max(initial=0)),
            "rank": float(self.fit.problem.reduced.linear.rank),
            "sup_norm": audit.sup_norm,
            **self._residual_tests,
        }

    @cached_property
    def _residual_tests(self) -> dict[str, float]:
        if not self.has_rows:
            return dict.fromkeys(RESIDUAL_TESTS, np.nan)
        return residual_tests(self.fit.design.rows(""), self.fit.fitted(""), 4 * self.fit.problem.reduced.rounding)

    @property
    def refutation(self) -> str:
        """What the residuals plainly are not, if anything."""
        return refuted(self._residual_tests)

    @cached_property
    def regret(self) -> Regret | None:
        return fit_regret(self.fit)

    @cached_property
    def audit(self) -> Audit:
        return Audit(self.fit.request, self.fit.problem, self.fit.solution)

    @cached_property
    def concerns(self) -> tuple[str, ...]:
        """What deserves a warning at the fit, and a note in the summary."""
        fit = self.fit
        design, problem, solution, found = fit.design, fit.problem, fit.solution, list(urgent_concerns(fit))
        if fit.request.half_life and fit.request.cov_type == CLASSICAL and fit.request.method.has_standard_errors:
            found.append('"nonrobust" errors are too small under half_life. Leave out cov_type.')
        if design.description.filled and not solution.combiner:
            found += leaning_on_filler(design, solution, self.records.rows)
        scale = off_scale(design, problem.sample.factor, solution.weights != 0, self._unclipped_ssr)
        if self.is_linear and problem.squared and not scale:
            found += missing_intercept(design, problem, solution, fit.support, fit.request.method.has_standard_errors)
        return (*found, *scale)

    def _unclipped_ssr(self) -> float:
        fit = self.fit
        return (
            fit.problem.sample.factor.ssr(fit.solution.weights, fit.solution.intercept)
            if self.is_linear
            else self.statistics.ssr
        )


@dataclass(frozen=True)
class SavedOwnRows:
    """What a saved file keeps of `OwnRows`."""

    has_rows: bool
    is_linear: bool
    is_replayed: bool
    outside_span: str
    outline: Outline
    constraints: str
    calendar: Calendar | None
    ranges: Floats | None
    noise: Noise
    statistics: Statistics
    records: Records
    mean_loss_of_mean: float
    conditions: dict[str, float]
    concerns: tuple[str, ...]
    regret: Regret | None

    @property
    def refutation(self) -> str:
        return refuted(self.conditions)
