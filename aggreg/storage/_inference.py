"""The uncertainty about a fit's weights in the saved format, and back."""

from typing import Any

from aggreg.diagnostics import Findings, SavedInference, SelectedRefit, StandardErrors
from aggreg.storage._codec import FLOATS, Maybe, decode, encode
from aggreg.theory.internals import ConfidenceBall
from aggreg.uncertainty import Radius

REFIT = {"centres": FLOATS, "unit_errors": FLOATS}
ERRORS = {"cov_type": str, "values": FLOATS, "df": float}
RADIUS = {
    "size": float, "directions": float, "df": float, "carriers": float, "units": float, "hidden": float, "rank": float,
}  # fmt: skip
BALL = {
    "nobs": int, "rank": int, "sigma": float, "sigma_known": bool, "distance": float, "reason": str,
    "robust": Maybe(RADIUS), "cov_type": str, "exact": bool,
}  # fmt: skip
INFERENCE = {"refit": REFIT, "errors": ERRORS, "robust_errors": Maybe(ERRORS), "ball": BALL}
_BUILDERS: dict[int, Any] = {
    id(REFIT): SelectedRefit,
    id(ERRORS): StandardErrors,
    id(RADIUS): Radius,
    id(BALL): ConfidenceBall,
    id(INFERENCE): SavedInference,
}


def encode_inference(findings: Findings) -> Any:
    return encode(findings.inference, INFERENCE)


def decode_inference(document: Any, params: int) -> SavedInference:
    """Raises ValueError, LookupError or TypeError if its parts do not fit together, or with that many `params`."""
    saved = decode(document, INFERENCE, _BUILDERS)
    arrays = [*vars(saved.refit).values(), *(each.values for each in (saved.errors, saved.robust_errors) if each)]
    if {len(array) for array in arrays} != {params}:
        raise ValueError("its standard errors do not match its candidates")
    return saved


def inference_from_version_2(document: Any) -> Any:
    """The part "inference" of version 3, from a whole document of version 2."""
    old = document["findings"]
    return {
        "refit": old["inference"],
        "errors": old["errors"],
        "robust_errors": old["robust_errors"],
        "ball": old["ball"],
    }
