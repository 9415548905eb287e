"""What a saved result holds. Any change to these records, or to those inside them, is a new format version."""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from aggreg._errors import AggregError
from aggreg._types import Floats
from aggreg.analysis import Analysis, Headline, HeldOutErrors, Inference, Statistics
from aggreg.design import Description, Design, Setting
from aggreg.formula import Recipe
from aggreg.methods import Noise, Problem, Request, Solution
from aggreg.samples import Sample
from aggreg.storage._codec import decode, encode
from aggreg.storage._transforms import check_transforms, decode_transforms, encode_transforms
from aggreg.theory import Bound
from aggreg.theory.internals import ConfidenceBall


@dataclass(frozen=True)
class _Setting:
    method: str
    tuned: bool
    intercept: bool
    anchor: Floats | None
    toward_mean: bool
    pooled: bool
    names: tuple[Any, ...]
    fills_gaps: bool
    offset: tuple[Any, ...]
    weights: tuple[Any, ...]
    description: Description
    solution: Solution


# The cached properties of Analysis that a loaded result cannot work out for itself.
_FINDINGS: dict[str, Any] = {
    "noise": Noise,
    "statistics": Statistics,
    "inference": Inference,
    "ball": ConfidenceBall,
    "held_out": HeldOutErrors,
    "bounds": tuple[Bound, ...],
    "headline": Headline,
    "oracle_bounds": tuple[float, ...],
    "diagnostics": dict[str, float],
    "has_rows": bool,
    "concerns": tuple[str, ...],
}


class _NoRows(Sample):
    def _reduce(self) -> NoReturn:
        raise AggregError(
            "This needs the training rows, and a saved result holds none. Fit the model again, or keep results with "
            "pickle, which holds everything."
        )

    @property
    def most_folds(self) -> int:
        self._reduce()

    def _split(self, cv: Any, quiet: bool) -> NoReturn:
        self._reduce()


def to_document(analysis: Analysis) -> dict[str, Any]:
    recipe, request = analysis.design.recipe, analysis.request
    transforms = encode_transforms(recipe)
    setting = _Setting(
        method=request.name,
        tuned=request.tuned,
        intercept=analysis.problem.intercept,
        anchor=analysis.problem.anchor,
        toward_mean=isinstance(request.toward, str),
        pooled=request.pooled,
        names=tuple(recipe.names),
        fills_gaps=recipe.fills_gaps,
        offset=recipe.offset,
        weights=recipe.weights,
        description=analysis.design.description,
        solution=analysis.solution,
    )
    return {
        "fit": encode(setting, _Setting),
        "transforms": transforms,
        "findings": {name: encode(getattr(analysis, name), kind) for name, kind in _FINDINGS.items()},
    }


def from_document(document: Any) -> Analysis:
    fit = decode(document["fit"], _Setting)
    count = len(fit.names)
    derived = decode_transforms(document["transforms"], count, 1)
    recipe = Recipe(list(fit.names), derived, fit.fills_gaps, fit.offset, fit.weights)
    named = Request.of(fit.method, **({"strength": "cv"} if fit.tuned else {}))
    request = Request(fit.method, named.method, None, "mean" if fit.toward_mean else fit.anchor, fit.pooled)
    sample = _NoRows()
    design, problem = (
        Design(fit.description, recipe, sample, fit.intercept, Setting()),
        Problem(sample, fit.intercept, None, fit.anchor),
    )
    analysis = Analysis(design, request, problem, fit.solution)
    vars(analysis).update({name: decode(document["findings"][name], kind) for name, kind in _FINDINGS.items()})

    per_candidate = [fit.solution.weights, analysis.statistics.own_mse, *(o.weights for o in analysis.headline.oracles)]
    per_candidate += [] if fit.anchor is None else [fit.anchor]
    per_param = [analysis.inference.centres, analysis.inference.unit_errors]
    lengths = {len(values) for values in per_candidate} | {len(values) - fit.intercept for values in per_param}
    if lengths != {count} or len(set(fit.names)) < count or not np.isfinite(analysis.params).all():
        raise ValueError("its weights do not match its candidates")
    check_transforms(recipe)
    return analysis
