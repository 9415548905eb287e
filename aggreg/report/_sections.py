"""The parts that the summaries of a fit, a backtest and a set of groups have in common."""

from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from aggreg._errors import counted
from aggreg._losses import Loss
from aggreg.design import Setting
from aggreg.diagnostics import Outline
from aggreg.evaluation import Scores
from aggreg.methods import Request
from aggreg.report._render import Table, figure
from aggreg.report._text import shorten, visible
from aggreg.uncertainty import COVARIANCES

_SIGNIFICANT = 0.05
_MOST_LEVELS = 9


def fact_table(title: str, left: Mapping[str, Any], right: Mapping[str, Any]) -> Table:
    """A fact that is empty is left out."""
    sides = ([(f"{name}:", shorten(str(v), 200)) for name, v in side.items() if v != ""] for side in (left, right))
    return Table(title, (), [(*a, *b) for a, b in zip_longest(*sides, fillvalue=("", ""))])


def setting_facts(setting: Setting, request: Request, outline: Outline) -> tuple[dict[str, str], dict[str, str]]:
    """The long facts and the short ones."""
    low, high = setting.limits
    levels = (
        f" at level {setting.level:g}"
        if setting.level
        else f", {counted(outline.levels, 'level')}" * bool(outline.levels)
    )
    left = {
        "Time": outline.span,
        "Origin": "the period before" if setting.clock and "origin" not in setting.names else "",
        "Loss": setting.loss.name + levels if setting.loss.power == 1 else "",
        "Half-life": "" if request.half_life is None else f"{request.half_life:g} periods",
        "Limits": " and ".join([f"at least {low:g}"] * (low > -np.inf) + [f"at most {high:g}"] * (high < np.inf)),
    }
    counts = {"Periods": outline.periods, "Series": outline.series, "Groups": outline.groups}
    return left, {name: str(count or "") for name, count in counts.items()}


def _p(value: float) -> str:
    return "" if np.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}" if value < 0.1 else f"{value:.2f}"


def verdict(scores: Scores) -> str:
    own, mean, p = scores.losses[0], scores.losses[1], scores.pvalues[1]
    if not scores.rows[0]:
        return "No row could be scored, so nothing is known of how it does on new ones."
    if abs(own - mean) <= 1e-9 * mean:
        return "On unseen rows it does exactly as well as the plain average."
    ratio = own / mean if mean else np.inf
    share = f"{abs(ratio - 1):.0%}" if abs(ratio - 1) >= 0.01 else f"{abs(ratio - 1):.1%}"
    change = f"{figure(ratio, 3)} times" if ratio >= 2 else f"{share} {'below' if own < mean else 'above'}"
    sentence = f"On unseen rows its loss is {change} the plain average's"
    if np.isnan(p):
        return f"{sentence}, but there are too few to tell whether that is luck."
    luck = "which is more than luck" if p < _SIGNIFICANT else "but that could be luck"
    return f"{sentence}, {luck} (p {'< 0.001' if p < 0.001 else '= ' + _p(p)})."


def score_tables(scores: Scores, loss: Loss, names: Sequence[Any], remark: str = "") -> list[Table]:
    calibration, baseline = scores.calibration, scores.losses[1] or np.nan
    interval_score = bool(calibration and calibration.symmetric)
    headers = [f"Unseen rows: {scores.basis}" if scores.basis else "Unseen rows", loss_header(loss)]
    headers += [*["WIS"] * interval_score, "over mean's", "p vs row 1"]
    rows = [
        [str(name), figure(value), *[figure(2 * value)] * interval_score, figure(value / baseline, 3), _p(p)]
        for name, value, p in zip(names, scores.losses, scores.pvalues, strict=False)
        if not np.isnan(value)
    ]
    ahead = [
        name
        for name, loss, p in zip(names[2:], scores.losses[2:], scores.pvalues[2:], strict=False)
        if loss < scores.losses[0] and p < _SIGNIFICANT and "hindsight" not in name
    ]
    beaten = f"It clearly trails the {' and the '.join(name.partition(',')[0] for name in ahead)}." * bool(ahead)
    remarks = [
        verdict(scores),
        beaten,
        remark,
        "WIS is the weighted interval score." * interval_score,
        scores.shortfall,
    ]
    found = [Table("", headers, rows or [["(none)", *[""] * (len(headers) - 1)]], remarks)]
    if calibration:
        shown = np.unique(np.linspace(0, len(calibration.levels) - 1, _MOST_LEVELS).round().astype(int))
        cells = ["outcome fell below, on those rows", *(f"{share:.1%}" for share in calibration.below[shown])]
        found.append(
            Table("", ["Quantile level", *(f"{100 * level:g}%" for level in calibration.levels[shown])], [cells])
        )
    return found


def allowance(cov_type: str) -> str:
    return COVARIANCES[cov_type].title.removeprefix("robust to ")


def loss_header(loss: Loss) -> str:
    return {"squared": "MSE", "absolute": "MAE"}.get(loss.name, f"{loss.name} loss")


def crossing_note(outline: Outline) -> str:
    if not outline.crossing_candidates:
        return ""
    return (
        f"The quantiles of {counted(outline.crossing_candidates, 'candidate')} cross, in "
        f"{counted(outline.crossing_forecasts, 'forecast')}; the combined ones are sorted, and never do."
    )


def failure_notes(failures: Mapping[Any, str]) -> list[str]:
    if not failures:
        return []
    (key, why), more = (
        next(iter(failures.items())),
        f" See failures for {len(failures) - 1:,} more." * (len(failures) > 1),
    )
    return [f"Group {shorten(visible(key), 40)} failed: {shorten(why, 250)}{more}"]
