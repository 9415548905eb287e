"""Older documents, brought up to the present format one version at a time."""

import math
from typing import Any

import numpy as np

from aggreg.storage._codec import FLOATS, decode, encode
from aggreg.storage._inference import inference_from_version_2
from aggreg.storage._setting import setting_from_version_2

_PLAIN_SETTING = {
    "loss": "squared", "skips": False, "limits": ["-inf", "inf"], "names": {}, "clock": None, "series": [],
    "level": None,
}  # fmt: skip
_NO_OUTLINE = {
    "span": "", "periods": 0, "series": 0, "groups": 0, "levels": 0, "crossing_candidates": 0, "crossing_forecasts": 0,
}  # fmt: skip
_WITH_STANDARD_ERRORS = ("bic", "l1", "nnls", "ols")


def migrate(document: Any, version: int) -> Any:
    for step in (_from_version_1, _from_version_2)[version - 1 :]:
        document = step(document)
    return document


def _from_version_1(document: Any) -> Any:
    """What it lacks stays unknown. Its intervals, errors and bounds are the ones that it was saved with."""
    fit, old = {**document["fit"]}, {**document["findings"]}
    solution, statistics, held_out = {**fit["solution"]}, {**old["statistics"]}, {**old["held_out"]}
    rows, count = decode(fit["description"]["nobs"], int), len(fit["names"])
    solution["blend"] = [{**part, "held_out_loss": part["held_out_mse"]} for part in solution["blend"]]
    proved_size = None
    if fit["method"] == "bic":
        proved_size = count if solution["optimal"] else 0
    solution |= {"proved_size": proved_size, "combiner": None}
    fit |= {"half_life": None, "setting": _PLAIN_SETTING, "solution": solution}

    ssr, left = decode(statistics["ssr"], float), decode(statistics["df_resid"], int)
    scale = ssr / left if left > 0 and fit["method"] in _WITH_STANDARD_ERRORS else math.nan
    errors = decode(old["inference"]["unit_errors"], FLOATS) * math.sqrt(scale)
    squares = encode(decode(statistics["own_mse"], FLOATS) * rows, FLOATS)
    sizes = {name: value if isinstance(value, list) else [value] for name, value in held_out.items()}
    sizes["count"] = [float(decode(held_out["count"], int))]
    oracles = [{**oracle, "loss": oracle["mse"]} for oracle in old["headline"]["oracles"]]
    findings: dict[str, Any] = old | {
        "statistics": statistics | {"loss": encode(ssr / rows, float), "unclipped_ssr": statistics["ssr"]},
        "records": {"rows": [float(rows)] * count, "squares": squares, "losses": squares, "of_mean": ["nan"] * count},
        "errors": {"cov_type": "nonrobust", "values": encode(errors, FLOATS), "df": float(max(left, 1))},
        "ball": {**old["ball"], "reason": "", "robust": None, "cov_type": "", "exact": True},
        "headline": {**old["headline"], "oracles": oracles, "own_risk": "nan"},
        "widths": {"kind": "one", "arrays": {k: {"shape": [len(v)], "values": v} for k, v in sizes.items()}},
        "outline": _NO_OUTLINE,
        "mean_loss_of_mean": "nan",
        "loss_oracles": [],
        "is_linear": True,
        "is_replayed": False,
        **dict.fromkeys(("robust_errors", "scores", "calendar", "ranges")),
        **dict.fromkeys(("constraints", "outside_span"), ""),
    }
    return {**document, "fit": fit, "findings": findings}


def _from_version_2(document: Any) -> Any:
    """Its findings were one flat record. Its scores have no row for the outcome's mean."""
    old = document["findings"]
    return {
        "transforms": document["transforms"],
        "fit": document["fit"],
        "setting": setting_from_version_2(document),
        "own_rows": {**old, "conditions": old["diagnostics"], "regret": None},
        "inference": inference_from_version_2(document),
        "hindsight": old,
        "evaluation": {"scores": old["scores"] and _scores_from_version_2(old["scores"]), "widths": old["widths"]},
    }


def _scores_from_version_2(old: Any) -> Any:
    """It counted half of each tie as below, and took the weighted interval score over rows. Both stay as saved."""
    losses, calibration = decode(old["losses"], FLOATS), old["calibration"]
    levels = decode(calibration["levels"], FLOATS) if calibration else np.empty(0)
    is_symmetric = len(levels) > 1 and np.allclose(levels + levels[::-1], 1)
    return {
        **old,
        "ratios": encode(losses / (losses[1] or math.nan), FLOATS),
        "gains": encode(1 - losses[0] / losses, FLOATS),
        "rows": encode(np.where(np.isnan(losses), 0, decode(old["rows"], int)), FLOATS),
        "measures": {},
        "wis": encode(2 * losses, FLOATS) if is_symmetric else None,
        "best": {"in_hindsight": False, "name": None, "filled": False},
        "calibration": calibration and {**calibration, "tied": [0.0] * len(levels)},
        **dict.fromkeys(("reliability", "bias", "concentration")),
    }
