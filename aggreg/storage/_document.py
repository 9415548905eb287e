"""What a saved result holds. Any change to these records, or to those inside them, is a new format version."""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from aggreg._errors import AggregError
from aggreg._types import Floats
from aggreg.analysis import Analysis, Headline, HeldOutErrors, Inference, Statistics
from aggreg.design import Description, Design
from aggreg.formula import LISTED_TRANSFORMS, ListedExpression, Part, Product, Recipe
from aggreg.methods import Noise, Problem, Request, Solution
from aggreg.samples import Sample
from aggreg.storage._codec import PICKLE_INSTEAD, decode, encode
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

    def _split(self, cv: Any) -> NoReturn:
        self._reduce()


def to_document(analysis: Analysis) -> dict[str, Any]:
    recipe, request = analysis.design.recipe, analysis.request
    transforms = _encode_transforms(recipe)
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


def _encode_transforms(recipe: Recipe) -> list[dict[str, Any]]:
    encoded: dict[int, dict[str, Any]] = {}
    for position, (term, column) in recipe.derived.items():
        if not isinstance(term, Product):
            raise AggregError(f"The learners of a stack cannot be saved as JSON, as they are code. {PICKLE_INSTEAD}")
        if not term.listed:
            raise AggregError(
                f"The candidate {term.text} cannot be saved as JSON: loading runs no code, so it can rebuild only "
                f"{LISTED_TRANSFORMS}. {PICKLE_INSTEAD}"
            )
        factors = [
            {"text": e.text, "inputs": encode(e.inputs, tuple[Any, ...]), "tree": e.tree}
            for e in (part.expression for part in term.blocks[0])
        ]
        encoded.setdefault(id(term), {"text": term.text, "factors": factors, "candidates": []})
        encoded[id(term)]["candidates"].append([position, column])
    return list(encoded.values())


def _decode_transforms(transforms: Any, count: int) -> dict[int, Any]:
    derived = {}
    for transform in transforms:
        parts = tuple(
            Part(ListedExpression(decode(f["text"], str), decode(f["inputs"], tuple[Any, ...]), f["tree"]))
            for f in transform["factors"]
        )
        term = Product(decode(transform["text"], str), (parts,))
        for position, column in transform["candidates"]:
            if not (parts and 0 <= decode(position, int) < count and decode(column, int) >= 0):
                raise ValueError("a transform belongs to no candidate")
            derived[position] = term, column
    return derived


def from_document(document: Any) -> Analysis:
    fit = decode(document["fit"], _Setting)
    count = len(fit.names)
    derived = _decode_transforms(document["transforms"], count)
    recipe = Recipe(list(fit.names), derived, fit.fills_gaps, fit.offset, fit.weights)
    named = Request.of(fit.method, **({"strength": "cv"} if fit.tuned else {}))
    request = Request(fit.method, named.method, None, "mean" if fit.toward_mean else fit.anchor, fit.pooled)
    sample = _NoRows()
    design, problem = (
        Design(fit.description, recipe, sample, fit.intercept),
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
    # Rebuilding the candidates on no rows runs every check in the transforms' interpreter.
    empty = pd.DataFrame(columns=pd.Index(recipe.inputs(range(count)), dtype=object, tupleize_cols=False), dtype=float)
    recipe.combine(recipe.columns_of(empty), np.ones(count))
    return analysis
