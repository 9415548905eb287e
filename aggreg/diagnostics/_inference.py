"""Uncertainty about a fit's weights: their standard errors, and the confidence ball around them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aggreg._types import Floats
from aggreg.diagnostics import _cautions
from aggreg.diagnostics._own_rows import OwnRows
from aggreg.diagnostics._refit import SelectedRegression, radius_of
from aggreg.diagnostics._standard_errors import StandardErrors
from aggreg.methods import CLASSICAL, Fit
from aggreg.solvers import column_norms
from aggreg.theory.internals import ConfidenceBall
from aggreg.uncertainty import COVARIANCES


@dataclass(frozen=True)
class SelectedRefit:
    """What simultaneous intervals need of the refit, laid out as `params`, with NaN for the candidates not selected."""

    centres: Floats
    unit_errors: Floats  # standard errors at σ = 1


def shrinks(fit: Fit) -> bool:
    """Whether its weights are pulled away from those of the refit, which its standard errors describe."""
    return fit.request.name == "l1"


def why_no_errors(fit: Fit) -> str:
    """What is known from the method and the loss alone. Other obstacles show only in the rows."""
    loss = fit.design.setting.loss
    if not loss.is_squared and not loss.of_probabilities:
        return f"standard errors need squared or log loss, and this fit has {loss.name} loss"
    if not fit.request.method.has_standard_errors:
        others = "'l1', 'nnls' and 'ols'" if loss.of_probabilities else "'bic', 'l1', 'nnls' and 'ols'"
        return f"method {fit.request.name!r} is not a regression on the candidates, as {others} are"
    return ""


class Inference:
    """Each member is computed when it is first read."""

    def __init__(self, fit: Fit, own_rows: OwnRows) -> None:
        self.fit, self.own_rows = fit, own_rows

    @cached_property
    def _refit(self) -> SelectedRegression | None:
        return SelectedRegression.of(self.fit)

    @cached_property
    def refit(self) -> SelectedRefit:
        refit, (centres, errors) = self._refit, np.full((2, len(self.fit.params)), np.nan)
        if refit and self.own_rows.is_linear and self.fit.problem.squared and len(refit.slots) and not refit.obstacle:
            centres[refit.slots], errors[refit.slots] = refit.params[refit.slots], column_norms(refit.unit_root)
        return SelectedRefit(centres, errors)

    @property
    def _robust_types(self) -> list[str]:
        """The robust covariance that was asked for, or those that fit the rows. Of two, the larger figure counts."""
        if self.fit.request.cov_type not in (None, CLASSICAL):
            return [str(self.fit.request.cov_type)]
        names = self.fit.design.setting.names
        if "time" in names:
            return ["HAC", "cluster"] if "groups" in names else ["HAC"]
        return ["CR2"] if "groups" in names else ["HC3"]

    @property
    def _types(self) -> list[str]:
        """As `cov_type` asks. With neither time nor groups the default is the classical one."""
        asked, has_dependence = self.fit.request.cov_type, bool({"time", "groups"} & set(self.fit.design.setting.names))
        return [CLASSICAL] if asked == CLASSICAL or (asked is None and not has_dependence) else self._robust_types

    def _errors_of_kinds(self, types: list[str], obstacle: str = "") -> StandardErrors:
        refit, count = self._refit, len(self.fit.params)
        if obstacle or not refit:
            return StandardErrors.none(types[0], count, obstacle)
        if not len(refit.slots) or refit.obstacle:
            return StandardErrors.none(types[0], count, refit.obstacle or "no candidate was selected")
        estimates = np.full(count, np.nan)
        is_own = self.fit.request.method.has_standard_errors and not shrinks(self.fit)
        estimates[refit.slots] = (self.fit.params if is_own else refit.params)[refit.slots]
        parts = {kind: part for kind in types if not math.isnan((part := refit.covariance(kind)).df)}
        if not parts:
            units = "rows" if types[0] == CLASSICAL or count >= self.fit.nobs else COVARIANCES[types[0]].unit_name
            return StandardErrors(types[0], estimates, obstacle=f"the {units} are too few")
        return StandardErrors(next(iter(parts)), estimates, tuple(parts.values()))

    @cached_property
    def errors(self) -> StandardErrors:
        return self._errors_of_kinds(self._types, why_no_errors(self.fit))

    @cached_property
    def robust_errors(self) -> StandardErrors:
        if self._types == self._robust_types:
            return self.errors
        return self._errors_of_kinds(self._robust_types, why_no_errors(self.fit))

    @property
    def refit_is_separated(self) -> bool:
        return self._refit is not None and self._refit.separated

    @property
    def errors_of_refit(self) -> StandardErrors:
        """Those of a regression on the selected candidates, even for a method that has none of its own."""
        return self._errors_of_kinds(self._types) if why_no_errors(self.fit) else self.errors

    @cached_property
    def cautions(self) -> tuple[str, ...]:
        """Why the intervals may cover less than they claim. Each is a warning wherever intervals are asked for."""
        refit, errors, found = self._refit, self.errors, []
        if not refit or not errors.parts:
            return ()
        for kind in self._types:
            if kind in ("cluster", "CR2"):
                found += _cautions.of_groups(refit, errors, kind)
            elif kind == "HAC":
                found += _cautions.of_discounting(refit, errors) or _cautions.of_periods(refit)
        return (*found, *_cautions.of_selection(refit, errors, shrinks(self.fit)))

    @cached_property
    def classical_ball(self) -> ConfidenceBall:
        problem, solution = self.fit.problem, self.fit.solution
        if self.own_rows.outside_span:
            return ConfidenceBall(self.fit.nobs, 0, np.nan, False, np.nan, self.own_rows.outside_span)
        exact = self.fit.request.half_life is None
        sigma = self.own_rows.noise.sigma if self.own_rows.noise.source == "given" and exact else None
        ball = replace(ConfidenceBall.around(problem.reduced, solution.weights, sigma), exact=exact)
        if not problem.intercept:
            return ball
        factor = problem.sample.factor
        # A blend's intercept need not be the best one for its weights.
        shift = factor.intercept(solution.weights) - solution.intercept
        return replace(ball, distance=float(np.hypot(ball.distance, shift * np.sqrt(factor.weight / factor.nobs))))

    @cached_property
    def ball(self) -> ConfidenceBall:
        ball = self.classical_ball
        if ball.obstacle or ball.sigma_known or not ball.rank:
            return ball
        kinds = ["cluster" if kind == "CR2" else kind for kind in self._robust_types]  # the two share their radius
        balls = [replace(ball, robust=radius_of(self.fit.problem, kind), cov_type=kind) for kind in kinds]
        return max(balls, key=lambda each: np.nan_to_num(each.radius(0.05)))


@dataclass(frozen=True)
class SavedInference:
    """What a saved file keeps of `Inference`."""

    refit: SelectedRefit
    errors: StandardErrors
    robust_errors: StandardErrors
    cautions: tuple[str, ...]
    ball: ConfidenceBall

    @property
    def classical_ball(self) -> ConfidenceBall:
        return replace(self.ball, robust=None)


def describe_errors(fit: Fit, inference: Inference | SavedInference, with_robust: bool) -> list[str]:
    """Sentences for a page that shows the intervals: their kind, their target, and any cautions.

    `with_robust` allows a further pass over the rows, to check classical errors against robust ones.
    """
    errors = inference.errors
    if not errors.parts:
        return (
            [] if why_no_errors(fit) or not len(fit.support) else [f"There are no standard errors: {errors.obstacle}."]
        )
    classical, logistic = errors.cov_type == CLASSICAL, fit.design.setting.loss.of_probabilities
    if not classical:
        kinds = COVARIANCES[errors.cov_type].title + (" and within groups" if len(errors.parts) > 1 else "")
        found = [f"The standard errors are {kinds} ({errors.cov_type})."]
    elif logistic:
        found = ["The standard errors assume independent rows, and that the logistic model is right."]
    else:
        found = ["The standard errors assume independent noise of equal variance."]
    if shrinks(fit):
        found.append("They, the tests and the intervals describe the refit, which is not shrunk.")
    truth = "the true probabilities" if logistic else "the true mean"
    if fit.request.name == "ols":
        found.append(f"The intervals aim at the best weights for these candidates (the projection of {truth} on them).")
    else:
        found.append(
            "The intervals treat the selected candidates as chosen in advance, and aim at the best weights for just "
            f"those (the projection of {truth} on them)."
        )
    found += inference.cautions
    return found + (_cautions.of_classical(errors, inference.robust_errors) if classical and with_robust else [])
