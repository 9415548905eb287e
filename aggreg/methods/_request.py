"""The registry of methods, and the reading of `fit`'s arguments."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, check_choice, check_positive, listing, suggestion
from aggreg._types import Floats
from aggreg.design import INTERCEPT, Design, refuse_intercept_clash, to_numbers
from aggreg.methods._auto import Auto
from aggreg.methods._base import Method, Problem
from aggreg.methods._noise import Noise
from aggreg.methods._penalised import L1, Bic
from aggreg.methods._rules import (
    Best,
    Convex,
    ExponentialWeights,
    InverseMse,
    LeastSquares,
    Mean,
    NonNegative,
    QAggregation,
)

METHODS: dict[str, type[Method]] = {
    "bic": Bic,
    "l1": L1,
    "auto": Auto,
    "mean": Mean,
    "best": Best,
    "inverse_mse": InverseMse,
    "convex": Convex,
    "nnls": NonNegative,
    "ols": LeastSquares,
    "q": QAggregation,
    "ew": ExponentialWeights,
}


@dataclass(frozen=True)
class Request:
    """The arguments of `fit`, checked as far as they can be without the data."""

    name: str
    method: Method
    sigma: float | str | None = None
    toward: Any = None
    pooled: bool = False  # `toward` was fitted on these rows among others

    @classmethod
    def of(cls, method: str = "bic", sigma: Any = None, toward: Any = None, **options: Any) -> "Request":
        check_choice("method", method, METHODS)
        kind = METHODS[method]
        known = [option.name for option in fields(kind) if not option.name.startswith("_")]
        for option in options:
            if option not in known:
                hint = suggestion(option, [*known, "sigma", *(["toward"] if kind.takes_anchor else [])])
                raise AggregError(f"Method {method!r} has no option {option!r}. {hint}")
        if toward is not None and not kind.takes_anchor:
            raise AggregError(f"toward= moves a penalty, and method {method!r} has none to move. Use 'bic' or 'l1'.")
        if isinstance(sigma, str):
            check_choice("sigma (give a positive number, or this)", sigma, ("training",))
        elif sigma is not None and not 1e-160 < (sigma := check_positive("sigma", sigma)) < 1e152:
            raise AggregError(f"sigma={sigma:g} is too extreme to square. Give it in the units of the outcome.")
        return cls(method, kind(**options), sigma, toward)

    @property
    def tuned(self) -> bool:
        return getattr(self.method, "strength", None) == "cv"

    @property
    def toward_name(self) -> str:
        if self.toward is None:
            return ""
        return "the pooled weights" if self.pooled else "the mean" if isinstance(self.toward, str) else "given weights"

    def bound_to(self, design: Design) -> "Request":
        method = self.method.bound_to(design.recipe.names)
        return self if method is self.method else replace(self, method=method)

    def problem(self, design: Design) -> Problem:
        optional = design.intercept is None and self.method.adds_intercept
        if optional:
            refuse_intercept_clash(design.recipe.names)
        intercept = bool(design.intercept) or optional
        return Problem(design.sample, intercept, self._noise(design), self._anchor(design), optional)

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
            toward = [given.get(name, 0.0) for name in names]
        if np.shape(toward) != (len(names),):
            raise AggregError(f"toward needs one weight for each of the {len(names)} candidates, or a dict by name.")
        weights = np.array(to_numbers(pd.Series(list(toward)), "toward"))
        if not np.isfinite(weights).all():
            raise AggregError(f"toward has no finite weight for {names[np.isfinite(weights).argmin()]!r}. Give it one.")
        return weights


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
