"""The parts that the pages of a fit, a backtest and a set of groups have in common."""

from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from aggreg._errors import counted
from aggreg.design import Setting
from aggreg.diagnostics import Outline
from aggreg.methods import Request
from aggreg.report._render import PageTable, figure
from aggreg.report._text import names, shorten
from aggreg.sequential import Regret

_NOTABLE_GUARD_COST = 0.1  # of the bound


def fact_table(title: str, left: Mapping[str, Any], right: Mapping[str, Any]) -> PageTable:
    """A fact that is empty is left out."""
    sides = ([(f"{name}:", shorten(str(v), 200)) for name, v in side.items() if v != ""] for side in (left, right))
    return PageTable(title, (), [(*a, *b) for a, b in zip_longest(*sides, fillvalue=("", ""))])


def _loss(setting: Setting, outline: Outline) -> str:
    if setting.loss.is_squared:
        return ""
    if setting.level:
        return f"{setting.loss.name} at level {setting.level:g}"
    return f"{setting.loss.name}, {counted(outline.levels, 'level')}" if outline.levels else setting.loss.name


def _horizon(setting: Setting) -> dict[str, str]:
    if setting.horizon is not None:
        return {"Horizon": f"{counted(setting.horizon, 'period')} ahead"}
    if setting.clock and not {"origin", "horizon"} & set(setting.names):
        return {"Origin": "the period before"}
    return {}


def setting_facts(setting: Setting, request: Request, outline: Outline) -> tuple[dict[str, str], dict[str, str]]:
    """The long facts and the short ones."""
    ends = zip(("at least", "at most"), setting.limits, strict=True)
    left = {
        "Time": outline.span,
        **_horizon(setting),
        "Loss": _loss(setting, outline),
        "Half-life": "" if request.half_life is None else f"{request.half_life:g} periods",
        "Limits": " and ".join(f"{words} {end:g}" for words, end in ends if np.isfinite(end)),
    }
    counts = {"Periods": outline.periods, "Series": outline.series, "Groups": outline.groups}
    return left, {name: str(count or "") for name, count in counts.items()}


def regret_tables(regret: Regret | None, candidates: Sequence[Any]) -> list[PageTable]:
    """The guarantee of a method that learns period by period, against the candidate that it is furthest behind."""
    if regret is None or not regret.rows:
        return []
    j = int(np.argmax(np.where(regret.regret == 0, -np.inf, regret.regret)))  # one that was never present has 0
    row = [
        f"against {names([candidates[j]])}, the candidate to which its regret is largest",
        figure(regret.regret[j] / regret.rows, 4),
    ]
    definition = f"Regret is the method's loss less a candidate's, averaged over all {counted(regret.rows, 'row')}."
    if regret.reason:
        return [
            PageTable(
                "",
                ["Regret through time", "regret"],
                [row],
                [definition, f"No bound applies, because {regret.reason}."],
            )
        ]
    guarantee = (
        "Whatever the data, it is proved never to exceed the bound, which regret_bound() gives for every candidate."
    )
    row.append(figure(regret.bound[j] / regret.rows, 4))
    notes = [definition, guarantee]
    if regret.guard_cost is not None and regret.guard_cost[j] > _NOTABLE_GUARD_COST * regret.bound[j]:
        notes.append(
            f"Of this bound, {figure(regret.guard_cost[j] / regret.rows, 4)} is measured and not proved to be small. "
            "It is what was lost on extreme values, or by sorting, limiting or not renewing the forecasts."
        )
    return [PageTable("", ["Guarantee through time", "regret", "bound"], [row], notes)]


def crossing_note(outline: Outline) -> str:
    if not outline.crossing_candidates:
        return ""
    return (
        f"The quantiles of {counted(outline.crossing_candidates, 'candidate')} cross, in "
        f"{counted(outline.crossing_forecasts, 'forecast')}; the combined ones are sorted, and never do."
    )


def skipped_note(skipped: Sequence[Any]) -> str:
    return f"Skipped as labels, dates or interval limits: {names(skipped)}." if skipped else ""


def failure_note(failures: Mapping[Any, str]) -> str:
    if not failures:
        return ""
    key, why = next(iter(failures.items()))
    more = f" See failures for {len(failures) - 1:,} more." if len(failures) > 1 else ""
    return f"Group {names([key])} failed: {shorten(why, 250)}{more}"
