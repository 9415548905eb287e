"""One-page summaries of many fits: through time, or across groups."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import counted
from aggreg._losses import Loss
from aggreg.design import Design
from aggreg.diagnostics import Outline
from aggreg.evaluation import Scores
from aggreg.methods import Records, Request
from aggreg.report._render import Page, Table, figure
from aggreg.report._sections import crossing_note, fact_table, failure_notes, score_tables, setting_facts
from aggreg.report._text import names
from aggreg.samples import Rows

_MOST_ROWS = 16
Facts = tuple[dict[str, Any], dict[str, Any]]


def _weight_ranges(params: pd.DataFrame, intercept: bool, own: Records | None = None) -> Table:
    values = params.to_numpy()
    sizes = np.abs(values).mean(axis=0)
    sizes[: int(intercept)] = np.inf
    shown = np.sort(np.argsort(-sizes, kind="stable")[: min(_MOST_ROWS, np.count_nonzero(sizes))])
    headers = ["Candidate", "mean weight", "least", "greatest", "in use", *["own rows", "loss over mean's"] * bool(own)]
    rows = []
    for j in shown:
        column, k = values[:, j], j - intercept
        record = [figure(own.rows[k], 9), figure(own.relative[k], 3)] if own and k >= 0 else [""] * (len(headers) - 5)
        spread = [figure(value, 3) for value in (column.mean(), column.min(), column.max())]
        rows.append([str(params.columns[j]), *spread, f"{(column != 0).mean():.0%}", *record])
    if hidden := len(sizes) - len(shown):
        rows.append([f"({hidden:,} others)", *[""] * (len(headers) - 1)])
    return Table("", headers, rows)


def backtest_facts(
    design: Design, request: Request, timing: Mapping[str, Any], outline: Outline, rows: int, scored: int
) -> Facts:
    unit = "period" if design.setting.clock else "row"
    long, short = setting_facts(design.setting, request, outline)
    left = {
        "Formula": design.description.formula,
        "Method": f"{request.name}, {request.method.title}",
        **long,
        "Learns from": "all the past" if timing["window"] is None else f"the last {counted(timing['window'], unit)}",
        "Refitted every": counted(timing["step"], unit) if timing["step"] > 1 else "",
        "Outcomes late by": counted(timing["gap"], unit) if timing["gap"] else "",
    }
    return left, {
        "Rows predicted": rows,
        "Not yet known": rows - scored or "",
        **short,
        "Candidates": len(design.names),
    }


def gap_notes(design: Design, rows: Rows, outline: Outline) -> list[str]:
    about, present, found = design.description, rows.present, []
    if dropped := about.dropped - (0 if design.pending is None else len(design.pending.table)):
        found.append(f"Dropped {counted(dropped, 'row')}, neither fitted nor predicted, for gaps or zero weight.")
    if present is not None and not present.all():
        how = (
            "An absent candidate sits its row out, or counts as the mean of the rest"
            if design.setting.skips
            else "Each is filled with the mean of the rest of its row"
        )
        found.append(f"In the predicted rows {1 - present.mean():.0%} of the values are gaps. {how}.")
    if about.skipped:
        found.append(f"Skipped as labels, dates or interval limits: {names(about.skipped)}.")
    return [" ".join(filter(None, [*found, crossing_note(outline)]))]


def _backtest_scores(scores: Scores, loss: Loss, best: str) -> list[Table]:
    remark = "The last row was picked afterwards, so its p-value flatters it."
    return score_tables(scores, loss, [*scores.names[:3], f"{best} (best in hindsight)"], remark)


def backtest_page(
    facts: Facts,
    scores: Scores,
    loss: Loss,
    best: Any,
    params: pd.DataFrame,
    intercept: bool,
    own: Records | None,
    notes: Sequence[str],
) -> Page:
    tables = [fact_table("Backtest Results", *facts), *_backtest_scores(scores, loss, names([best]))]
    return Page([*tables, _weight_ranges(params, intercept, own)], notes)


def _spread(fits: pd.DataFrame) -> Table:
    rows = [(name, *(figure(value, 4) for value in fits[name].quantile([0, 0.25, 0.5, 0.75, 1]))) for name in fits]
    return Table("", ["Across groups", "least", "25%", "median", "75%", "greatest"], rows)


def grouped_backtest_page(
    facts: Facts, scores: Scores, loss: Loss, groups: pd.DataFrame, failures: Mapping[Any, str], notes: Sequence[str]
) -> Page:
    tables = [fact_table("Backtest Results by Group", *facts), *_backtest_scores(scores, loss, "each group's own")]
    return Page([*tables, _spread(groups)], [*failure_notes(failures), *notes])


def groups_page(
    facts: Facts,
    fits: pd.DataFrame,
    params: pd.DataFrame,
    intercept: bool,
    failures: Mapping[Any, str],
    notes: Sequence[str],
) -> Page:
    tables = [fact_table("Aggregation Results by Group", *facts), _spread(fits), _weight_ranges(params, intercept)]
    return Page(tables, [*failure_notes(failures), *notes])
