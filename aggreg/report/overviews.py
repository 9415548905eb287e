"""One-page summaries of many fits: through time, or across groups."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from aggreg.report._render import Page, Table, figure
from aggreg.report._text import shorten, visible

_MOST_ROWS = 20


def _facts(title: str, facts: Mapping[str, str]) -> Table:
    cells = [(f"{name}:", shorten(value, 200)) for name, value in facts.items()]
    half = len(cells) // 2
    return Table(title, (), [(*a, *b) for a, b in zip(cells[:half], cells[half:], strict=True)])


def _weight_ranges(params: pd.DataFrame, intercept: bool) -> Table:
    values = params.to_numpy()
    sizes = np.abs(values).mean(axis=0)
    sizes[: int(intercept)] = np.inf
    shown = np.sort(np.argsort(-sizes, kind="stable")[: min(_MOST_ROWS, np.count_nonzero(sizes))])
    rows = [
        [
            str(params.columns[j]),
            *(figure(value, 4) for value in (values[:, j].mean(), *np.quantile(values[:, j], [0, 0.5, 1]))),
            f"{(values[:, j] != 0).mean():.0%}",
        ]
        for j in shown
    ]
    if hidden := len(sizes) - len(shown):
        rows.append([f"({hidden:,} with less weight or none)", *[""] * 5])
    return Table("", ["Candidate", "mean weight", "least", "median", "greatest", "in use"], rows)


def backtest_page(
    facts: Mapping[str, str], errors: pd.DataFrame, params: pd.DataFrame, intercept: bool, notes: Sequence[str]
) -> Page:
    mse, mae = (errors**2).mean(), errors.abs().mean()
    rows = [
        (name, figure(mse[name]), figure(mae[name]), figure(mse[name] / (mse.iloc[1] or np.nan), 3)) for name in errors
    ]
    accuracy = Table("", ["Out of sample", "MSE", "MAE", "MSE over the mean's"], rows)
    note = "Each prediction uses earlier rows only. The best candidate was picked afterwards, on the rows predicted."
    return Page([_facts("Backtest Results", facts), accuracy, _weight_ranges(params, intercept)], [*notes, note])


def groups_page(
    facts: Mapping[str, str],
    fits: pd.DataFrame,
    params: pd.DataFrame,
    intercept: bool,
    failures: Mapping[Any, str],
    notes: Sequence[str],
) -> Page:
    rows = [(name, *(figure(value, 4) for value in np.quantile(fits[name], [0, 0.25, 0.5, 0.75, 1]))) for name in fits]
    spread = Table("", ["Across groups", "least", "25%", "median", "75%", "greatest"], rows)
    failed = [
        f"Group {shorten(visible(key), 40)} failed: {shorten(why, 250)}" for key, why in list(failures.items())[:3]
    ]
    failed += [f"{len(failures) - 3:,} more groups failed: see failures."] if len(failures) > 3 else []
    note = "Errors are on the fitted rows. Index the results by a group's key for its own summary and bounds."
    return Page(
        [_facts("Aggregation Results by Group", facts), spread, _weight_ranges(params, intercept)],
        [*failed, *notes, note],
    )
