"""The saved format, version 3. It names every entry and its type, whatever the package's own records come to hold.

To change anything here, raise VERSION and add a step to `_migrations.py`.
"""

from aggreg.storage._codec import ARRAYS, FLOATS, LABEL, LABELS, TEXTS, Mapped, Maybe, Several

VERSION = 3


DESCRIPTION = {
    "formula": str, "outcome": LABEL, "nobs": int, "dropped": int, "filled": int, "skipped": LABELS, "left_out": LABELS,
    "notes": TEXTS, "cross_fitted": bool, "training_sigma": Maybe(float),
}  # fmt: skip
INGREDIENT = {"name": str, "share": float, "held_out_loss": float}
PACKED = {"kind": str, "arrays": ARRAYS}
SOLUTION = {
    "weights": FLOATS, "intercept": float, "charges": FLOATS, "optimal": bool, "gap": float, "strength": Maybe(float),
    "blend": Several(INGREDIENT), "concerns": TEXTS, "proved_size": Maybe(int), "combiner": Maybe(PACKED),
}  # fmt: skip
FIT = {
    "method": str, "tuned": bool, "half_life": Maybe(float), "intercept": bool, "anchor": Maybe(FLOATS),
    "toward_mean": bool, "pooled": bool, "names": LABELS, "fills_gaps": bool, "offset": LABELS, "weights": LABELS,
    "description": DESCRIPTION, "solution": SOLUTION,
}  # fmt: skip

NOISE = {"sigma": float, "source": str}
STATISTICS = {
    "ssr": float, "centred_tss": float, "df_model": int, "df_resid": int, "llf": float, "loss": float,
    "unclipped_ssr": float,
}  # fmt: skip
RECORDS = {"rows": FLOATS, "squares": FLOATS, "losses": FLOATS, "of_mean": FLOATS}
INFERENCE = {"centres": FLOATS, "unit_errors": FLOATS}
ERRORS = {"cov_type": str, "values": FLOATS, "df": float}
RADIUS = {
    "size": float, "directions": float, "df": float, "carriers": float, "units": float, "hidden": float, "rank": float,
}  # fmt: skip
BALL = {
    "nobs": int, "rank": int, "sigma": float, "sigma_known": bool, "distance": float, "reason": str,
    "robust": Maybe(RADIUS), "cov_type": str, "exact": bool,
}  # fmt: skip
BOUND = {
    "value": float, "approximation": float, "complexity": float, "remainder": float, "theorem": str, "applies": bool,
    "reasons": TEXTS, "estimated": bool, "informative": bool,
}  # fmt: skip
ORACLE = {
    "name": str, "weights": FLOATS, "intercept": float, "mse": float, "risk": float, "rate": float, "proved": bool,
    "loss": float,
}  # fmt: skip
HEADLINE = {"oracles": Several(ORACLE), "bound": Maybe(BOUND), "constant_risk": float, "own_risk": float}
CALIBRATION = {"levels": FLOATS, "below": FLOATS, "rows": FLOATS}
SCORES = {
    "names": TEXTS, "losses": FLOATS, "pvalues": FLOATS, "rows": int, "basis": str, "shortfall": str,
    "calibration": Maybe(CALIBRATION),
}  # fmt: skip
OUTLINE = {
    "span": str, "periods": int, "series": int, "groups": int, "levels": int, "crossing_candidates": int,
    "crossing_forecasts": int,
}  # fmt: skip

FINDINGS = {
    "noise": NOISE, "statistics": STATISTICS, "records": RECORDS, "mean_loss_of_mean": float, "inference": INFERENCE,
    "errors": ERRORS, "robust_errors": Maybe(ERRORS), "ball": BALL, "bounds": Several(BOUND), "headline": HEADLINE,
    "oracle_bounds": Several(float), "loss_oracles": Several(ORACLE), "diagnostics": Mapped(float), "concerns": TEXTS,
    "scores": Maybe(SCORES), "widths": Maybe(PACKED), "outline": OUTLINE,
    "ranges": Maybe(Several(FLOATS)), "constraints": str, "outside_span": str, "has_rows": bool, "is_linear": bool,
    "is_replayed": bool,
}  # fmt: skip
