"""The pages of many fits: through time, or across groups."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import counted
from aggreg.diagnostics import GroupedFindings, Outline, backtest_concerns, backtest_regret
from aggreg.evaluation import MEAN_ROW, OWN_ROW, Backtest, Scorer, Scores, Scoresheet
from aggreg.methods import Records, Request
from aggreg.report._accuracy import accuracy_tables
from aggreg.report._render import Page, PageTable, figure
from aggreg.report._sections import crossing_note, fact_table, failure_note, regret_tables, setting_facts, skipped_note
from aggreg.report.summary import advice
from aggreg.report.tables import group_params

_MOST_ROWS = 16


def _weight_ranges(params: pd.DataFrame, intercept: bool, own: Records | None = None) -> PageTable:
    values = params.to_numpy()
    sizes = np.abs(values).mean(axis=0)
    sizes[: int(intercept)] = np.inf
    shown = np.sort(np.argsort(-sizes, kind="stable")[: min(_MOST_ROWS, np.count_nonzero(sizes))])
    headers = ["Candidate", "mean weight", "least", "greatest", "not zero"]
    if own:
        headers += ["own rows", "relative to mean"]
    rows = []
    for j in shown:
        column, k = values[:, j], j - intercept
        record = [figure(own.rows[k], 9), figure(own.relative[k], 3)] if own and k >= 0 else [""] * (len(headers) - 5)
        spread = [figure(value, 3) for value in (column.mean(), column.min(), column.max())]
        rows.append([str(params.columns[j]), *spread, f"{(column != 0).mean():.0%}", *record])
    if hidden := len(sizes) - len(shown):
        rows.append([f"({counted(hidden, 'other')})", *[""] * (len(headers) - 1)])
    return PageTable("", headers, rows)


def _spread(groups: pd.DataFrame) -> PageTable:
    rows = [(name, *(figure(value, 4) for value in groups[name].quantile([0, 0.25, 0.5, 0.75, 1]))) for name in groups]
    return PageTable("", ["Across groups", "least", "25%", "median", "75%", "greatest"], rows)


def _backtest_facts(
    backtest: Backtest, outline: Outline, rows: int, scored: int
) -> tuple[dict[str, Any], dict[str, Any]]:
    design, request, timing = backtest.design, backtest.request, backtest.timing
    unit = "period" if design.setting.clock else "row"
    long, short = setting_facts(design.setting, request, outline)
    left = {
        "Formula": design.description.formula,
        "Method": f"{request.name}, {request.method.title}",
        **long,
        "Learns from": "all the past" if timing.window is None else f"the last {counted(timing.window, unit)}",
        "Refitted every": counted(timing.step, unit) if timing.step > 1 else "",
        "Outcomes late by": counted(timing.gap, unit) if timing.gap else "",
    }
    return left, {
        "Rows predicted": rows,
        "Not yet known": rows - scored or "",
        **short,
        "Candidates": len(design.names),
    }


def _gap_note(backtest: Backtest, outline: Outline) -> str:
    design, present, found = backtest.design, backtest.rows.present, []
    if dropped := design.description.dropped - (0 if design.pending is None else len(design.pending.table)):
        found.append(f"Dropped {counted(dropped, 'row')}, neither fitted nor predicted, for gaps or zero weight.")
    if present is not None and not present.all():
        found.append(f"In the predicted rows {1 - present.mean():.0%} of the values are gaps.")
        if design.setting.skips:
            found.append("An absent candidate sits its row out, or counts as the mean of the rest.")
        else:
            found.append("Each is filled with the mean of the rest of its row.")
    return " ".join(filter(None, [*found, skipped_note(design.description.skipped), crossing_note(outline)]))


def _backtest_advice(request: Request) -> str:
    return 'Try method "auto". compare() ranks the methods.' if request.method.theorems else ""


def backtest_page(backtest: Backtest, scores: Scores) -> Page:
    setting, rows = backtest.setting, backtest.rows
    outline = Outline.of(rows, setting)
    own = None if rows.present is None else Records.of_rows(backtest.scored, setting.loss)
    tables = [
        fact_table("Backtest Results", *_backtest_facts(backtest, outline, rows.nobs, backtest.scored.nobs)),
        *accuracy_tables(scores, setting.loss, _backtest_advice(backtest.request)),
        _weight_ranges(backtest.params, backtest.problem.intercept, own),
        *regret_tables(backtest_regret(backtest), backtest.design.recipe.names),
    ]
    return Page(tables, [*backtest_concerns(backtest), _gap_note(backtest, outline)])


def grouped_backtest_page(
    first: Backtest, scorer: Scorer, scores: Scores, failures: Mapping[Any, str], notes: Sequence[str]
) -> Page:
    sheets = scorer.sheets.values()
    left, right = _backtest_facts(first, Outline(), sum(map(len, sheets)), scorer.sheet.rows)
    left["By"] = ", ".join(map(str, scorer.by))
    right |= {"Groups": len(sheets), "Groups failed": len(failures) or ""}
    own, mean = np.array([each.mean(each.losses[[OWN_ROW, MEAN_ROW]]) for each in map(Scoresheet.scored, sheets)]).T
    spread = pd.DataFrame({first.setting.loss.header: own, "relative to mean": own / np.where(mean > 0, mean, np.nan)})
    tables = [
        fact_table("Backtest Results by Group", left, right),
        *accuracy_tables(scores, first.setting.loss, _backtest_advice(first.request)),
        _spread(spread),
    ]
    return Page(tables, [failure_note(failures), *notes])


def groups_page(groups: GroupedFindings, scores: Scores) -> Page:
    first, everyone = groups.first.fit, groups.fits.values()
    request, loss = first.request, first.design.setting.loss
    left = {
        "Formula": first.design.description.formula,
        "Method": f"{request.name}, toward {request.toward_name}" if request.toward_name else request.name,
        "By": ", ".join(map(str, groups.by)),
    }
    right = {
        "Groups fitted": len(everyone),
        "Groups failed": len(groups.failures) or "",
        "Not proved optimal": sum(not each.fit.solution.optimal for each in everyone) or "",
    }
    spread = pd.DataFrame(
        [
            (f.fit.nobs, f.fit.design.description.dropped, len(f.fit.support), f.own_rows.statistics.loss)
            for f in everyone
        ],
        columns=["rows used", "rows dropped", "selected", f"{loss.title}, fitted rows"],
    )
    notes = [failure_note(groups.failures), *groups.notes]
    if request.pooled:
        notes.append("The pooled weights were fitted on all the rows, held-out ones too, which flatters the scores.")
    if lacking := sum(bool(each.fit.design.description.left_out) for each in everyone):
        notes.append(f"In {counted(lacking, 'group')}, some candidate had no value and was left out.")
    tables = [
        fact_table("Aggregation Results by Group", left, right),
        *accuracy_tables(scores, loss, advice(first, scores)),
        _spread(spread),
        _weight_ranges(group_params(groups), first.problem.intercept),
    ]
    return Page(tables, [*notes, skipped_note(first.design.description.skipped)])
