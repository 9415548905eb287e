"""The uncertainty about a fit's weights in the saved format, and back."""

import math
from typing import Any

import numpy as np

from aggreg._types import Floats
from aggreg.diagnostics import Findings, SavedInference, SelectedRefit, StandardErrors
from aggreg.methods import CLASSICAL
from aggreg.storage._codec import FLOATS, TEXTS, Maybe, Several, decode, encode
from aggreg.theory.internals import ConfidenceBall
from aggreg.uncertainty import COVARIANCES, Freedom, Radius, Sandwich

_WIDEST_FREEDOM = 20  # weights; the table of their degrees of freedom then has 22,155 numbers

REFIT = {"centres": FLOATS, "unit_errors": FLOATS}
# Matrices are written row by row, and `table`, which is symmetric, from its diagonal rightward.
FREEDOM = {"to_basis": FLOATS, "expectation": FLOATS, "table": FLOATS}
PART = {"root": FLOATS, "df": float, "wishart": bool, "freedom": Maybe(FREEDOM)}
ERRORS = {
    "cov_type": str, "estimates": FLOATS, "parts": Several(PART), "obstacle": str, "has_covariances": bool,
    "saved_df": Maybe(FLOATS),
}  # fmt: skip
RADIUS = {
    "size": float, "directions": float, "df": float, "carriers": float, "units": float, "hidden": float, "rank": float,
}  # fmt: skip
BALL = {
    "nobs": int, "rank": int, "sigma": float, "sigma_known": bool, "distance": float, "reason": str,
    "robust": Maybe(RADIUS), "cov_type": str, "exact": bool,
}  # fmt: skip
# `robust_errors` is left out where it is the same as `errors`.
INFERENCE = {"refit": REFIT, "errors": ERRORS, "robust_errors": Maybe(ERRORS), "cautions": TEXTS, "ball": BALL}
_BUILDERS: dict[int, Any] = {id(REFIT): SelectedRefit, id(RADIUS): Radius, id(BALL): ConfidenceBall}


def encode_inference(findings: Findings) -> Any:
    inference = findings.inference
    errors, robust = inference.errors, inference.robust_errors
    entries = {
        "refit": inference.refit,
        "errors": _flat_errors(errors),
        "robust_errors": None if robust is errors else _flat_errors(robust),
        "cautions": inference.cautions,
        "ball": inference.ball,
    }
    return encode(entries, INFERENCE)


def _flat_errors(errors: StandardErrors) -> dict[str, Any]:
    parts, saved_df = [], errors.saved_df
    for part in errors.parts:
        freedom = None
        if part.freedom and part.root.shape[1] > _WIDEST_FREEDOM:
            saved_df = errors.df[errors.known]
        elif part.freedom:
            table = part.freedom.table()
            freedom = {
                "to_basis": part.freedom.to_basis.ravel(),
                "expectation": part.freedom.expectation.ravel(),
                "table": table[np.triu_indices(len(table))],
            }
        parts.append({"root": part.root.ravel(), "df": part.df, "wishart": part.wishart, "freedom": freedom})
    return vars(errors) | {"parts": parts, "saved_df": saved_df}


def decode_inference(document: Any, params: int) -> SavedInference:
    """Raises ValueError, LookupError or TypeError if its parts do not fit together, or with that many `params`."""
    saved = decode(document, INFERENCE, _BUILDERS)
    if {len(array) for array in vars(saved["refit"]).values()} != {params}:
        raise ValueError("its refit does not match its candidates")
    errors = _errors(saved["errors"], params)
    robust = errors if saved["robust_errors"] is None else _errors(saved["robust_errors"], params)
    return SavedInference(saved["refit"], errors, robust, saved["cautions"], saved["ball"])


def _errors(saved: dict[str, Any], params: int) -> StandardErrors:
    count, df = int((~np.isnan(saved["estimates"])).sum()), saved["saved_df"]
    if len(saved["estimates"]) != params or (df is not None and len(df) != count) or (saved["parts"] and not count):
        raise ValueError("its standard errors do not match its candidates")
    if saved["cov_type"] not in (CLASSICAL, *COVARIANCES):
        raise ValueError("its standard errors are of no known kind")
    saved["parts"] = tuple(_part(part, count) for part in saved["parts"])
    return StandardErrors(**saved)


def _part(saved: dict[str, Any], count: int) -> Sandwich:
    root, freedom = saved["root"].reshape(-1, count), saved["freedom"]
    if not 0 < len(root) <= count or not saved["df"] > 0:
        raise ValueError("its covariance does not match its candidates")
    if freedom:
        to_basis, expectation = (freedom[name].reshape(count, count) for name in ("to_basis", "expectation"))
        freedom = Freedom(to_basis, expectation, _symmetric(freedom["table"], count * (count + 1) // 2))
    return Sandwich(root, saved["df"], freedom=freedom, wishart=saved["wishart"])


def _symmetric(upper: Floats, size: int) -> Floats:
    if len(upper) != size * (size + 1) // 2:
        raise ValueError("its degrees of freedom do not match its candidates")
    matrix, (rows, columns) = np.empty((size, size)), np.triu_indices(size)
    matrix[rows, columns] = matrix[columns, rows] = upper
    return matrix


def inference_from_version_2(document: Any) -> Any:
    """The part "inference" of version 3, from a whole document of version 2, which has no covariances."""
    old = document["findings"]
    centres = decode(old["inference"]["centres"], FLOATS)
    # The first format has no robust errors.
    robust = old["robust_errors"] or {"cov_type": "HC3", "values": ["nan"] * len(centres), "df": 1.0}
    return {
        "refit": old["inference"],
        "errors": _errors_from_version_2(old["errors"], centres),
        "robust_errors": _errors_from_version_2(robust, centres),
        "cautions": [],
        "ball": old["ball"],
    }


def _errors_from_version_2(old: Any, centres: Floats) -> Any:
    values, df = decode(old["values"], FLOATS), decode(old["df"], float)
    if len(values) != len(centres):
        raise ValueError("its standard errors do not match its candidates")
    known = ~np.isnan(values + centres)
    parts = (Sandwich(np.diag(values[known]), df),) if known.any() and not math.isnan(df) else ()
    obstacle = "" if parts else "it was saved without any"
    errors = StandardErrors(decode(old["cov_type"], str), np.where(known, centres, np.nan), parts, obstacle, False)
    return encode(_flat_errors(errors), ERRORS)
