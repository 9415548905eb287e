"""A fit as a document of the saved format, and back."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from aggreg._errors import AggregError
from aggreg._progress import tracked
from aggreg.design import Description, Design, Setting
from aggreg.diagnostics import (
    Findings,
    GroupedFindings,
    Headline,
    Oracle,
    Outline,
    SavedHindsight,
    SavedOwnRows,
    Statistics,
)
from aggreg.evaluation import (
    BEST_ROW,
    BestCandidate,
    Bias,
    Concentration,
    OneWidth,
    QuantileCalibration,
    Reliability,
    SavedEvaluation,
    Scores,
)
from aggreg.formula import Recipe
from aggreg.methods import Fit, Ingredient, Noise, Problem, Records, Request, Solution, combiner_kind, restore_combiner
from aggreg.samples import Sample
from aggreg.sequential import Regret
from aggreg.storage import _schema as schema
from aggreg.storage._codec import decode, encode
from aggreg.storage._inference import decode_inference, encode_inference
from aggreg.storage._setting import decode_setting, encode_setting
from aggreg.storage._transforms import check_transforms, decode_transforms, encode_transforms
from aggreg.theory import Bound
from aggreg.uncertainty import restore_widths

# What each part of the schema becomes. Any other stays a dict.
_RECORDS: list[tuple[dict[str, Any], Callable[..., Any]]] = [
    (schema.DESCRIPTION, Description), (schema.INGREDIENT, Ingredient), (schema.NOISE, Noise),
    (schema.STATISTICS, Statistics), (schema.RECORDS, Records), (schema.OUTLINE, Outline), (schema.BOUND, Bound),
    (schema.ORACLE, Oracle), (schema.HEADLINE, Headline), (schema.BEST, BestCandidate), (schema.BIAS, Bias),
    (schema.CALIBRATION, QuantileCalibration), (schema.RELIABILITY, Reliability), (schema.SCORES, Scores),
    (schema.CONCENTRATION, Concentration), (schema.REGRET, Regret),
]  # fmt: skip
_BUILDERS = {id(part): builder for part, builder in _RECORDS}
_WIDTHS: dict[str, Callable[..., Any]] = {"one": OneWidth.restore, "by row": restore_widths}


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


def to_document(findings: Findings) -> dict[str, Any]:
    design, widths = findings.fit.design, findings.evaluation.widths
    packed = widths and {"kind": "one" if isinstance(widths, OneWidth) else "by row", "arrays": widths.arrays()}
    return {
        "transforms": encode_transforms(design.recipe),
        "fit": _encode_fit(findings.fit),
        "setting": encode_setting(design.setting, findings.own_rows.calendar),
        "own_rows": encode(findings.own_rows, schema.OWN_ROWS),
        "inference": encode_inference(findings),
        "hindsight": encode(findings.hindsight, schema.HINDSIGHT),
        "evaluation": encode({"scores": findings.evaluation.scores, "widths": packed}, schema.EVALUATION),
    }


def _encode_fit(fit: Fit) -> Any:
    request, combiner = fit.request, fit.solution.combiner
    packed = combiner and {"kind": combiner_kind(combiner), "arrays": combiner.arrays()}
    entries = vars(fit.design.recipe) | {
        "method": request.name,
        "tuned": request.tuned,
        "half_life": request.half_life,
        "intercept": fit.problem.intercept,
        "anchor": fit.problem.anchor,
        "toward_mean": isinstance(request.toward, str),
        "pooled": request.pooled,
        "description": fit.design.description,
        "solution": vars(fit.solution) | {"combiner": packed},
    }
    return encode(entries, schema.FIT)


def from_document(document: Any, version: int) -> Findings:
    """Raises ValueError, LookupError or TypeError if its parts do not fit together."""
    setting, calendar = decode_setting(document["setting"])
    fit = _decode_fit(document, setting, version)
    count = len(fit.design.recipe.names)
    entries = decode(document["own_rows"], schema.OWN_ROWS, _BUILDERS)
    ranges = None if entries["ranges"] is None else np.array(entries["ranges"]).reshape(2, count)
    own_rows = SavedOwnRows(**entries | {"ranges": ranges, "calendar": calendar})
    _check_lengths("candidates' records", count, *vars(own_rows.records).values())
    if regret := own_rows.regret:
        parts = regret.regret, regret.bound, regret.guard_cost
        _check_lengths("regrets", count, *(part for part in parts if part is not None))
    hindsight = SavedHindsight(fit, own_rows.outside_span, **decode(document["hindsight"], schema.HINDSIGHT, _BUILDERS))
    oracles = hindsight.headline.oracles
    _check_lengths("oracles", count, *(oracle.weights for oracle in (*oracles, *hindsight.loss_oracles)))
    _check_lengths("oracles' bounds", len(oracles) if fit.problem.squared else 0, hindsight.oracle_bounds)
    inference = decode_inference(document["inference"], len(fit.params))
    return Findings(fit, own_rows, inference, hindsight, _decode_evaluation(document["evaluation"], setting))


def _decode_fit(document: Any, setting: Setting, version: int) -> Fit:
    saved = decode(document["fit"], schema.FIT, _BUILDERS)
    names, anchor, packed = list(saved["names"]), saved["anchor"], saved["solution"]["combiner"]
    derived = decode_transforms(document["transforms"], len(names), version)
    recipe = Recipe(names, derived, saved["fills_gaps"], saved["offset"], saved["weights"])
    check_transforms(recipe)
    combiner = packed and restore_combiner(packed["kind"], packed["arrays"], len(names), setting.loss)
    solution = Solution(**saved["solution"] | {"combiner": combiner})
    options = {"strength": "cv"} if saved["tuned"] else {}
    request = Request.of(saved["method"], half_life=saved["half_life"], **options)
    request = replace(request, toward="mean" if saved["toward_mean"] else anchor, pooled=saved["pooled"])
    design = Design(saved["description"], recipe, _NoRows(), saved["intercept"], setting)
    fit = Fit(design, request, Problem(design.sample, saved["intercept"], anchor=anchor, setting=setting), solution)
    _check_lengths("weights", len(set(names)), names, solution.weights, names if anchor is None else anchor)
    charged = len(request.method.charge_names) or len(names)
    _check_lengths("penalty's terms", charged if request.method.charge_formulas else 0, solution.charges)
    if not np.isfinite(fit.params).all():
        raise ValueError("its weights are not finite")
    return fit


def _decode_evaluation(document: Any, setting: Setting) -> SavedEvaluation:
    packed = decode(document["widths"], schema.EVALUATION["widths"])
    if (packed is None) != (setting.loss.of_quantiles or setting.loss.of_probabilities):
        raise ValueError("its intervals do not match its loss")
    return SavedEvaluation(decode_scores(document["scores"]), packed and _WIDTHS[packed["kind"]](packed["arrays"]))


def decode_scores(document: Any) -> Scores | None:
    scores = decode(document, schema.EVALUATION["scores"], _BUILDERS)
    if scores is None:
        return None
    columns = [scores.losses, scores.ratios, scores.gains, scores.pvalues, scores.rows, *scores.measures.values()]
    columns += [each for each in (scores.wis, scores.concentration and scores.concentration.ratios) if each is not None]
    _check_lengths("scores", max(len(scores.names), BEST_ROW + 1), scores.names, *columns)
    for record in (scores.calibration, scores.reliability):
        if record:
            _check_lengths("calibration's columns", max(len(record.rows), 1), *vars(record).values())
    return scores


def _check_lengths(what: str, length: int, *arrays: Any) -> None:
    if any(len(array) != length for array in arrays):
        raise ValueError(f"its {what} have the wrong length")


def groups_to_document(groups: GroupedFindings) -> dict[str, Any]:
    fits = [to_document(findings) for findings in tracked(groups.fits.values(), "Saving groups", len(groups.fits))]
    entries = {
        "by": groups.by,
        "names": groups.names,
        "keys": list(groups.fits),
        "notes": groups.notes,
        "failures": [{"key": key, "reason": reason} for key, reason in groups.failures.items()],
        "scores": groups.saved_scores or groups.scorer().page_scores(),
    }
    return {
        "groups": encode(entries, schema.GROUPS),
        "fits": fits,
        "pooled": groups.pooled and to_document(groups.pooled),
    }


def groups_from_document(document: Any, version: int) -> GroupedFindings:
    saved = decode(document["groups"], schema.GROUPS)
    fits = {key: from_document(each, version) for key, each in zip(saved["keys"], document["fits"], strict=True)}
    by, names = list(saved["by"]), list(saved["names"])
    if not fits or not by or not all(set(each.fit.design.recipe.names) <= set(names) for each in fits.values()):
        raise ValueError("its groups do not match its candidates")
    _check_lengths("keys", len(fits), saved["keys"])
    failures = {entry["key"]: entry["reason"] for entry in saved["failures"]}
    pooled = None if document["pooled"] is None else from_document(document["pooled"], version)
    return GroupedFindings(
        by, names, fits, failures, pooled, list(saved["notes"]), decode_scores(document["groups"]["scores"])
    )
