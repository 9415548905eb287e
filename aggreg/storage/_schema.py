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
BOUND = {
    "value": float, "approximation": float, "complexity": float, "remainder": float, "theorem": str, "applies": bool,
    "reasons": TEXTS, "estimated": bool, "informative": bool,
}  # fmt: skip
ORACLE = {
    "name": str, "weights": FLOATS, "intercept": float, "mse": float, "risk": float, "rate": float, "proved": bool,
    "loss": float,
}  # fmt: skip
HEADLINE = {"oracles": Several(ORACLE), "bound": Maybe(BOUND), "constant_risk": float, "own_risk": float}
HINDSIGHT = {
    "headline": HEADLINE,
    "bounds": Several(BOUND),
    "oracle_bounds": Several(float),
    "loss_oracles": Several(ORACLE),
}

OUTLINE = {
    "span": str, "periods": int, "series": int, "groups": int, "levels": int, "crossing_candidates": int,
    "crossing_forecasts": int,
}  # fmt: skip

REGRET = {"regret": FLOATS, "bound": FLOATS, "rows": int, "reason": str, "guard_cost": Maybe(FLOATS)}
OWN_ROWS = {
    "has_rows": bool, "is_linear": bool, "is_replayed": bool, "outside_span": str, "outline": OUTLINE,
    "constraints": str, "ranges": Maybe(Several(FLOATS)), "noise": NOISE, "statistics": STATISTICS, "records": RECORDS,
    "mean_loss_of_mean": float, "conditions": Mapped(float), "concerns": TEXTS, "regret": Maybe(REGRET),
}  # fmt: skip

BEST = {"in_hindsight": bool, "name": LABEL, "filled": bool}
CALIBRATION = {"levels": FLOATS, "below": FLOATS, "tied": FLOATS, "rows": FLOATS}
RELIABILITY = {"predicted": FLOATS, "observed": FLOATS, "rows": FLOATS}
BIAS = {"mean": float, "share": float}
CONCENTRATION = {"unit": str, "count": int, "total": int, "share": float, "on_median_series": bool, "ratios": FLOATS}
SCORES = {
    "names": TEXTS, "losses": FLOATS, "ratios": FLOATS, "gains": FLOATS, "pvalues": FLOATS, "rows": FLOATS,
    "measures": Mapped(FLOATS), "wis": Maybe(FLOATS), "basis": str, "shortfall": str, "best": BEST,
    "calibration": Maybe(CALIBRATION), "reliability": Maybe(RELIABILITY), "bias": Maybe(BIAS),
    "concentration": Maybe(CONCENTRATION),
}  # fmt: skip
EVALUATION = {"scores": Maybe(SCORES), "widths": Maybe(PACKED)}

# A grouped result also has "fits", a document for each key, and "pooled", a document or none.
GROUPS = {
    "by": LABELS, "names": LABELS, "keys": LABELS, "notes": TEXTS, "failures": Several({"key": LABEL, "reason": str}),
    "scores": SCORES,
}  # fmt: skip
