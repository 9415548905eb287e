"""A fit as a document of the saved format, and back."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from aggreg._errors import AggregError
from aggreg._losses import LOSSES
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
from aggreg.design import Description, Design, Setting
from aggreg.formula import Recipe
from aggreg.frames import Clock
from aggreg.methods import Ingredient, Noise, Problem, Records, Request, Solution, combiner_kind, restore_combiner
from aggreg.samples import Calendar, Sample
from aggreg.storage import _schema as schema
from aggreg.storage._codec import decode, encode
from aggreg.storage._transforms import check_transforms, decode_transforms, encode_transforms
from aggreg.theory import Bound
from aggreg.theory.internals import ConfidenceBall
from aggreg.uncertainty import Radius, restore_widths

# What each part of the schema becomes. Any other stays a dict.
_RECORDS: list[tuple[dict[str, Any], Callable[..., Any]]] = [
    (schema.DESCRIPTION, Description), (schema.CLOCK, Clock), (schema.INGREDIENT, Ingredient), (schema.NOISE, Noise),
    (schema.STATISTICS, Statistics), (schema.RECORDS, Records), (schema.INFERENCE, Inference),
    (schema.ERRORS, StandardErrors), (schema.RADIUS, Radius), (schema.BALL, ConfidenceBall), (schema.BOUND, Bound),
    (schema.ORACLE, Oracle), (schema.HEADLINE, Headline), (schema.CALIBRATION, Calibration), (schema.SCORES, Scores),
    (schema.OUTLINE, Outline), (schema.CALENDAR, Calendar),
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
        "setting": vars(design.setting) | {"loss": design.setting.loss.name},
        "solution": vars(solution) | {"combiner": packed},
    }
    findings = {name: getattr(analysis, name) for name in schema.FINDINGS}
    if widths := analysis.widths:
        findings["widths"] = {"kind": "one" if isinstance(widths, OneWidth) else "by row", "arrays": widths.arrays()}
    return {"fit": encode(fit, schema.FIT), "transforms": transforms, "findings": encode(findings, schema.FINDINGS)}


def from_document(document: Any, version: int) -> Analysis:
    """Raises ValueError, LookupError or TypeError if its parts do not fit together."""
    fit, findings = (
        decode(document["fit"], schema.FIT, _BUILDERS),
        decode(document["findings"], schema.FINDINGS, _BUILDERS),
    )
    count, anchor = len(fit["names"]), fit["anchor"]
    derived = decode_transforms(document["transforms"], count, version)
    recipe = Recipe(list(fit["names"]), derived, fit["fills_gaps"], fit["offset"], fit["weights"])
    setting, packed = Setting(**fit["setting"] | {"loss": LOSSES[fit["setting"]["loss"]]}), fit["solution"]["combiner"]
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
    _check_setting(analysis)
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


def _check_setting(analysis: Analysis) -> None:
    setting, calendar = analysis.design.setting, analysis.calendar
    quantiles, (low, high) = setting.loss.name == "pinball", setting.limits
    consistent = [
        low < high,
        quantiles == (setting.has_levels or setting.level is not None) == (analysis.widths is None),
        setting.level is None or 0 < setting.level < 1,
        (setting.clock is None) == (calendar is None) == ("time" not in setting.names),
        calendar is None or (calendar.times.shape == calendar.spacings.shape == (1,) and not calendar.spacings[0] <= 0),
        all(setting.names.values()) and len(set(setting.series)) == len(setting.series),
        setting.clock is None or setting.clock.kind in ("number", "date", "period"),
    ]
    if not all(consistent):
        raise ValueError("its labels, limits and loss do not match each other")
    if setting.clock and calendar:
        setting.clock.spell(calendar.times[0])
