"""A fit as a document of the saved format, and back."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from aggreg._errors import AggregError
from aggreg.analysis import (
    Analysis,
    Calibration,
    Headline,
    Inference,
    OneWidth,
    Oracle,
    Outline,
    Scores,
    StandardErrors,
    Statistics,
)
from aggreg.design import Description, Design
from aggreg.formula import Recipe
from aggreg.methods import Ingredient, Noise, Problem, Records, Request, Solution, combiner_kind, restore_combiner
from aggreg.samples import Sample
from aggreg.storage import _schema as schema
from aggreg.storage._codec import decode, encode
from aggreg.storage._setting import decode_setting, encode_setting
from aggreg.storage._transforms import check_transforms, decode_transforms, encode_transforms
from aggreg.theory import Bound
from aggreg.theory.internals import ConfidenceBall
from aggreg.uncertainty import Radius, restore_widths

# What each part of the schema becomes. Any other stays a dict.
_RECORDS: list[tuple[dict[str, Any], Callable[..., Any]]] = [
    (schema.DESCRIPTION, Description), (schema.INGREDIENT, Ingredient), (schema.NOISE, Noise),
    (schema.STATISTICS, Statistics), (schema.RECORDS, Records), (schema.INFERENCE, Inference),
    (schema.ERRORS, StandardErrors), (schema.RADIUS, Radius), (schema.BALL, ConfidenceBall), (schema.BOUND, Bound),
    (schema.ORACLE, Oracle), (schema.HEADLINE, Headline), (schema.CALIBRATION, Calibration), (schema.SCORES, Scores),
    (schema.OUTLINE, Outline),
]  # fmt: skip
_BUILDERS = {id(part): builder for part, builder in _RECORDS}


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
    design, request, solution = analysis.design, analysis.request, analysis.solution
    transforms, combiner = encode_transforms(design.recipe), solution.combiner
    packed = combiner and {"kind": combiner_kind(combiner), "arrays": combiner.arrays()}
    fit = vars(design.recipe) | {
        "method": request.name,
        "tuned": request.tuned,
        "half_life": request.half_life,
        "intercept": analysis.problem.intercept,
        "anchor": analysis.problem.anchor,
        "toward_mean": isinstance(request.toward, str),
        "pooled": request.pooled,
        "description": design.description,
        "solution": vars(solution) | {"combiner": packed},
    }
    findings = {name: getattr(analysis, name) for name in schema.FINDINGS}
    if widths := analysis.widths:
        findings["widths"] = {"kind": "one" if isinstance(widths, OneWidth) else "by row", "arrays": widths.arrays()}
    return {
        "fit": encode(fit, schema.FIT),
        "setting": encode_setting(design.setting, analysis.calendar),
        "transforms": transforms,
        "findings": encode(findings, schema.FINDINGS),
    }


def from_document(document: Any, version: int) -> Analysis:
    """Raises ValueError, LookupError or TypeError if its parts do not fit together."""
    fit, findings = (
        decode(document["fit"], schema.FIT, _BUILDERS),
        decode(document["findings"], schema.FINDINGS, _BUILDERS),
    )
    count, anchor = len(fit["names"]), fit["anchor"]
    derived = decode_transforms(document["transforms"], count, version)
    recipe = Recipe(list(fit["names"]), derived, fit["fills_gaps"], fit["offset"], fit["weights"])
    (setting, findings["calendar"]), packed = decode_setting(document["setting"]), fit["solution"]["combiner"]
    combiner = packed and restore_combiner(packed["kind"], packed["arrays"], count, setting.loss)
    request = Request.of(fit["method"], half_life=fit["half_life"], **({"strength": "cv"} if fit["tuned"] else {}))
    request = replace(request, toward="mean" if fit["toward_mean"] else anchor, pooled=fit["pooled"])
    design = Design(fit["description"], recipe, _NoRows(), fit["intercept"], setting)
    problem = Problem(design.sample, fit["intercept"], anchor=anchor, setting=setting)
    analysis = Analysis(design, request, problem, Solution(**fit["solution"] | {"combiner": combiner}))
    if packed := findings["widths"]:
        findings["widths"] = {"one": OneWidth.restore, "by row": restore_widths}[packed["kind"]](packed["arrays"])
    findings["ranges"] = findings["ranges"] and np.array(findings["ranges"]).reshape(2, count)
    findings["classical_ball"] = replace(findings["ball"], robust=None)
    vars(analysis).update(findings)
    _check_shapes(analysis)
    if (setting.loss.name == "pinball") != (analysis.widths is None):
        raise ValueError("its intervals do not match its loss")
    check_transforms(recipe)
    return analysis


def _check_shapes(analysis: Analysis) -> None:
    names, anchor, intercept = analysis.design.recipe.names, analysis.problem.anchor, analysis.problem.intercept
    oracles = (*analysis.headline.oracles, *analysis.loss_oracles)
    per_candidate = [analysis.solution.weights, *vars(analysis.records).values(), *(o.weights for o in oracles)]
    per_candidate += [] if anchor is None else [anchor]
    per_param = [
        *vars(analysis.inference).values(),
        *(e.values for e in (analysis.errors, analysis.robust_errors) if e),
    ]
    lengths = {len(values) for values in per_candidate} | {len(values) - intercept for values in per_param}
    if lengths != {len(names)} or len(set(names)) < len(names) or not np.isfinite(analysis.params).all():
        raise ValueError("its weights do not match its candidates")
    if analysis.problem.squared and len(analysis.oracle_bounds) != len(analysis.headline.oracles):
        raise ValueError("its bounds do not match its oracles")
