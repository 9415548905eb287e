"""The registry of methods, and the reading of `fit`'s arguments."""

import copy
import math
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, check_choice, check_positive, listing, suggestion, warn
from aggreg._types import Floats
from aggreg.design import INTERCEPT, Design, refuse_intercept_clash
from aggreg.methods._auto_by_rows import AnyAuto
from aggreg.methods._base import Method, Problem
from aggreg.methods._learners import Online
from aggreg.methods._minimisers import Convex, LeastSquares, NonNegative, QAggregation
from aggreg.methods._noise import Noise
from aggreg.methods._penalised import L1, Bic, Penalised
from aggreg.methods._rules import Best, ExponentialWeights, InverseMse, Mean, Median, Trimmed
from aggreg.samples import Rows, Sample, check_folds
from aggreg.solvers import COMPILED, Budget, warn_if_interpreted
from aggreg.uncertainty import COVARIANCES

METHODS: dict[str, type[Method]] = {
    "bic": Bic,
    "l1": L1,
    "auto": AnyAuto,
    "mean": Mean,
    "best": Best,
    "inverse_mse": InverseMse,
    "convex": Convex,
    "nnls": NonNegative,
    "ols": LeastSquares,
    "q": QAggregation,
    "ew": ExponentialWeights,
    "median": Median,
    "trimmed": Trimmed,
    "online": Online,
}
CLASSICAL = "nonrobust"
_MANY_VALUES, _MANY_CANDIDATES = 100_000, 500
_LARGEST_WEIGHT = 1e50  # beyond this, a weighted candidate may be too large to square


@dataclass(frozen=True)
class Request:
    """The arguments of `fit`, checked as far as they can be without the data."""

    name: str
    method: Method
    sigma: float | str | None = None
    toward: Any = None
    pooled: bool = False  # `toward` was fitted on these rows among others
    half_life: float | None = None
    cov_type: str | None = None

    @classmethod
    def of(
        cls,
        method: str = "bic",
        sigma: Any = None,
        toward: Any = None,
        half_life: Any = None,
        cov_type: Any = None,
        **options: Any,
    ) -> "Request":
        check_choice("method", method, METHODS)
        kind = METHODS[method]
        known = [option.name for option in fields(kind) if not option.name.startswith("_")]
        for option in options:
            if option not in known:
                hint = suggestion(
                    option, [*known, "sigma", "half_life", "cov_type", *(["toward"] if kind.takes_anchor else [])]
                )
                raise AggregError(f"Method {method!r} has no option {option!r}. {hint}")
        if toward is not None and not kind.takes_anchor:
            raise AggregError(f"toward= moves a penalty, and method {method!r} has none to move. Use 'bic' or 'l1'.")
        if isinstance(sigma, str):
            check_choice("sigma (give a positive number, or this)", sigma, ("training",))
        elif sigma is not None and not 1e-160 < (sigma := check_positive("sigma", sigma)) < 1e152:
            raise AggregError(f"sigma={sigma:g} is too extreme to square. Give it in the units of the outcome.")
        if options.get("cv") is not None:
            options["cv"] = _own_copy(check_folds(options["cv"]))
        if half_life is not None:
            half_life = check_positive("half_life", half_life, infinite=True)
        if cov_type is not None:
            check_choice("cov_type", cov_type, (CLASSICAL, *COVARIANCES))
        request = cls(method, kind(**options), sigma, _own_copy(toward), False, half_life, cov_type)
        if isinstance(request.method, Penalised) and request.method.cv is not None and not request.tuned:
            warn(f'cv has no effect on method {method!r} unless strength="cv". Pass that too, or leave out cv.')
        return request

    @property
    def tuned(self) -> bool:
        return isinstance(self.method, Penalised) and self.method.strength == "cv"

    @property
    def toward_name(self) -> str:
        if self.toward is None:
            return ""
        if self.pooled:
            return "the pooled weights"
        return "the mean" if isinstance(self.toward, str) else "given weights"

    def with_budget(self, budget: Budget) -> "Request":
        return replace(self, method=self.method.with_budget(budget))

    def bound_to(self, design: Design) -> "Request":
        """With options that name candidates resolved. It warns of any option that this model leaves idle."""
        if (self.sigma, self.half_life, self.cov_type) != (None, None, None):
            self._warn_of_idle_options(self.problem(design))
        if not COMPILED and self._needs_speed(design):
            warn_if_interpreted()
        method = self.method.bound_to(design.recipe)
        return self if method is self.method else replace(self, method=method)

    def warn_of_idle_in_backtest(self) -> None:
        """A backtest keeps only the predictions, so it has no use for the options that serve a fit's diagnostics."""
        if self.cov_type is not None:
            warn("cov_type has no effect on a backtest, which has no standard errors. Leave it out.")
        if self.sigma is not None and not self.method.uses_sigma:
            warn(f"sigma has no effect on a backtest of method {self.name!r}. Leave it out.")

    def _needs_speed(self, design: Design) -> bool:
        """Whether interpreted loops would take seconds. A subset search speaks for itself, once it has proved slow."""
        problem = self.problem(design)
        if self.method.learner(problem):
            return problem.sample.nobs * problem.sample.count > _MANY_VALUES
        return self.method.learns and problem.sample.count > _MANY_CANDIDATES

    def _warn_of_idle_options(self, problem: Problem) -> None:
        method, loss = self.method, problem.setting.loss
        if self.sigma is not None and not loss.is_squared and not isinstance(method, Penalised):
            warn(f"sigma has no effect on method {self.name!r} under {loss.name} loss. Leave it out.")
        if self.half_life is not None and not method.learns and not problem.intercept:
            warn(f"half_life cannot change what method {self.name!r} predicts, as it learns nothing. Leave it out.")
        has_errors = method.has_standard_errors and (loss.is_squared or loss.of_probabilities)
        has_excess_bound = loss.is_squared and not method.needs_rows and not method.learner(problem)
        if self.cov_type is not None and not (has_errors or has_excess_bound):
            warn(f"cov_type has no effect here, since this fit of {self.name!r} has no standard errors. Leave it out.")

    def problem(self, design: Design) -> Problem:
        """On all the rows, undiscounted. Refuses what the method or the model cannot do."""
        setting, optional = design.setting, design.intercept is None and self.method.adds_intercept
        # Through time the constant moves from period to period, so it is not among the weights.
        intercept = bool(design.intercept) or (optional and not setting.clock)
        if optional and intercept:
            refuse_intercept_clash(design.recipe.names)
        noise, anchor = self._noise(design), self._anchor(design)
        problem = Problem(design.sample, intercept, noise, anchor, optional, False, setting, self.half_life)
        if objection := self.method.objection(problem):
            raise AggregError(f"Method {self.name!r} {objection}")
        if self.half_life is not None and not setting.clock:
            raise AggregError("half_life counts periods, so it needs a model with time=. Pass that, or weights=.")
        needs = COVARIANCES[self.cov_type].needs if self.cov_type in COVARIANCES else ""
        if needs and needs not in setting.names and self.cov_type != "HAC":  # which can take the rows in their order
            raise AggregError(
                f"cov_type={self.cov_type!r} needs to know which rows go together. Pass {needs}= to the model."
            )
        if self.cov_type not in (None, CLASSICAL, "HC3") and not isinstance(design.sample, Rows):
            raise AggregError(f'cov_type={self.cov_type!r} needs the rows in memory. With a Dask frame, use "HC3".')
        return problem

    def posed(self, problem: Problem, sample: Sample) -> Problem:
        """The problem on these rows, each counting half as much for every `half_life` periods of age."""
        if self.half_life is not None and not self.method.learner(problem):
            assert isinstance(sample, Rows) and sample.labels.period is not None
            age = sample.labels.period.max() - sample.labels.period
            discounts = 0.5 ** np.minimum(age / self.half_life, 300)
            sample = sample.reweighted(discounts / discounts.mean())
        return problem if sample is problem.sample else problem.on(sample)

    def _noise(self, design: Design) -> Noise | None:
        if not isinstance(self.sigma, str):
            return None if self.sigma is None else Noise(self.sigma, "given")
        if not design.description.training_sigma:
            raise AggregError(
                'sigma="training" needs a separate training sample whose outcome varies, as from '
                "aggreg.stack(..., split=0.5). With one of your own, pass sigma=aggreg.theory.training_sigma(y)."
            )
        return Noise(design.description.training_sigma, "training")

    def _anchor(self, design: Design) -> Floats | None:
        toward, names = self.toward, design.recipe.names
        if toward is None:
            return None
        if isinstance(toward, str):
            if toward == "pooled":
                raise AggregError('toward="pooled" is for groups: use aggreg.aggregate_by, or pass weights.')
            check_choice("toward (give weights, or this)", toward, ("mean",))
            return np.full(len(names), 1 / len(names))
        if isinstance(toward, Mapping | pd.Series):
            given = dict(toward.items())
            # The intercept is never penalised, so an earlier fit's params may be passed whole.
            allowed = {*names, *design.description.left_out, *([INTERCEPT] if design.intercept else [])}
            if unknown := [name for name in given if name not in allowed]:
                hint = "Write 'y ~ 1 + .' to fit one." if unknown == [INTERCEPT] else suggestion(unknown[0], names)
                raise AggregError(f"toward has weights for {listing(unknown)}, which is not a candidate. {hint}")
            weights = np.array([_weight(given.get(name, 0.0), name) for name in names])
            # A candidate that these rows lack would be filled with the mean of the rest, so they share its weight.
            return weights + sum(_weight(given.get(name, 0.0), name) for name in design.description.left_out) / len(
                names
            )
        if (
            not isinstance(toward, Sequence | np.ndarray)
            or getattr(toward, "ndim", 1) != 1
            or len(toward) != len(names)
        ):
            raise AggregError(f"toward needs one weight for each of the {len(names)} candidates, or a dict by name.")
        return np.array([_weight(value, name) for value, name in zip(toward, names, strict=True)])


def _weight(value: Any, name: Any) -> float:
    try:
        weight = math.nan if np.ndim(value) or np.iscomplexobj(value) else float(value)
    except (TypeError, ValueError, OverflowError):
        weight = math.nan
    if not abs(weight) < _LARGEST_WEIGHT:
        raise AggregError(f"toward has no finite weight for {name!r}, but {reprlib.repr(value)}. Give it one number.")
    return weight


def _own_copy(value: Any) -> Any:
    """Scores and intervals refit later, and must not see what the caller has since done to a list or a dict."""
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, pd.Series | np.ndarray):
        return value.copy()
    if isinstance(value, list):
        return [tuple(map(copy.copy, item)) if isinstance(item, tuple | list) else item for item in value]
    return value if isinstance(value, str) or not hasattr(value, "__array__") else np.array(value)


def read_requests(methods: Any, **shared: Any) -> dict[str, Request]:
    """Several methods by label: a list of names, or a dict from labels to the arguments of `fit`."""
    if isinstance(methods, Mapping):
        if not all(isinstance(options, Mapping | str) for options in methods.values()):
            raise AggregError("methods must map each label to arguments of fit, as in {'half': {'strength': 0.5}}.")
        named = {
            label: {"method": given} if isinstance(given, str) else dict(given) for label, given in methods.items()
        }
        found = {k: Request.of(**(({"method": k} if k in METHODS else {}) | shared | v)) for k, v in named.items()}
    else:
        names = [methods] if isinstance(methods, str) or not np.iterable(methods) else list(methods)
        requests = [Request.of(name, **shared) for name in names]
        found = {request.name: request for request in requests}
    if not found:
        raise AggregError(f"methods is empty. Choose from {listing(METHODS, 20)}.")
    return found
