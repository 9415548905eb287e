"""Figures of a backtest. Each function draws on the axes that it is given, or on new ones, and returns the figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, suggestion
from aggreg._losses import Loss
from aggreg._types import Floats
from aggreg.report._axes import ACCENT, MAIN, QUIET, label, legend_beside, nothing_to_show, prepare
from aggreg.report._text import shorten

_MOST_STEPS = 300
# No grey, which is kept for the others.
_COLOURS = ("#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#17becf")


def _on_axis(ax: Any, table: pd.DataFrame, times: pd.Index, how: str) -> pd.DataFrame:
    """With a row for each time. Dates and numbers are plotted as they are, and any other by position."""
    times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    if times.dtype.kind not in "iufM":
        ticks = np.unique(np.linspace(0, len(times) - 1, 5).astype(int))
        ax.set_xticks(ticks, [label(shorten(str(times[k]), 16)) for k in ticks])
        return table.reset_index(drop=True)
    ax.set_xlabel(label(times.name or ("date" if times.dtype.kind == "M" else "row")))
    if times.dtype.kind == "M":
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        ax.xaxis.set_major_locator(locator := AutoDateLocator())
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return table.set_axis(times).groupby(level=0).agg(how)


def _broken_at_pauses(table: pd.DataFrame) -> pd.DataFrame:
    """With an empty row in each long pause, such as a summer without forecasts, so that no line bridges it."""
    steps = np.diff(table.index)
    pauses = table.index[:-1][steps > 5 * np.median(steps)] if len(steps) else []
    return table.reindex(table.index.union(pauses + np.median(steps))) if len(pauses) else table


def weights_over_time(params: pd.DataFrame, times: pd.Index, ax: Any) -> Any:
    if not params.to_numpy().any():
        return nothing_to_show(ax, "No candidate was ever selected, so there are no weights to show.")
    ax = prepare(ax, wide=True)
    table = _on_axis(ax, pd.DataFrame(params.to_numpy()), times, "mean")
    every = -(-len(table) // _MOST_STEPS)
    table = _broken_at_pauses(table.groupby(np.arange(len(table)) // every).mean().set_axis(table.index[::every]))
    sizes = table.abs().mean().to_numpy()
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    named, rest = order[: len(_COLOURS)], order[len(_COLOURS) :]
    others = ax.plot(table.index, table[rest], color="#cccccc", linewidth=0.6) if len(rest) else []
    lines = [ax.plot(table.index, table[j], color=colour)[0] for j, colour in zip(named, _COLOURS, strict=False)]
    legend_beside(ax, lines + others[:1], [params.columns[j] for j in named] + [f"{len(rest)} others"] * bool(others))
    ax.axhline(0, color="black", linewidth=0.8)
    averaged = (
        f", averaged over {every} periods" if every > 1 else ", averaged within the period" * (not times.is_unique)
    )
    ax.set(ylabel="weight" + averaged, title="Weights over time")
    return ax.figure


def cumulative_losses(losses: Floats, names: Sequence[Any], times: pd.Index, loss: Loss, ax: Any) -> Any:
    """`losses` has the method, the mean, the median and the best candidate, in that order."""
    if not len(times):
        return nothing_to_show(ax, "No predicted row has an outcome yet, so there are no errors to show.")
    ax = prepare(ax, wide=True)
    totals = _on_axis(ax, pd.DataFrame((losses - losses[1]).T), times, "sum").cumsum()
    styles = zip(totals, (ACCENT, "black", QUIET, MAIN), (2.2, 0.8, 1.2, 1.2), strict=True)
    legend_beside(ax, [ax.plot(totals.index, totals[k], color=c, linewidth=w)[0] for k, c, w in styles], names)
    ax.set(ylabel=f"cumulative {loss.title.removeprefix('mean ')}, less the mean's")
    ax.set(title="Errors out of sample: a falling line is beating the plain mean")
    return ax.figure


def _one(table: pd.DataFrame, role: str, value: Any) -> tuple[pd.DataFrame, list[str]]:
    """The rows with that value of a label, by default the first, and the words for them if there was a choice."""
    if role not in table:
        if value is not None:
            raise AggregError(f"The model has no {role} to choose. Leave {role}= out.")
        return table, []
    choices = table[role].drop_duplicates().tolist()
    value = (min(choices) if role == "horizon" else choices[0]) if value is None else value
    if value not in choices:
        raise AggregError(f"The backtest has no {role} {value!r}. {suggestion(value, choices)}")
    return table[[each == value for each in table[role]]], [f"{role} {label(value)}"] * (len(choices) > 1)


def forecast(table: pd.DataFrame, alpha: float, series: Any, horizon: Any, time: Any, outcome: Any, ax: Any) -> Any:
    """`table` has each row's labels, outcome and `mean`, and either its `quantile` or its `low` and `high`."""
    table, chosen = _one(table, "series", series)
    if horizon is not None or "origin" in table:
        table, ahead = _one(table, "horizon", horizon)
        chosen += ahead
    band, middle = f"{1 - alpha:.0%} interval", "prediction"
    if "quantile" in table:
        levels, values = table["quantile"].unique(), table["mean"]
        low, centre, high = (levels[np.abs(levels - level).argmin()] for level in (alpha / 2, 0.5, 1 - alpha / 2))
        picked = {
            name: values.where(table["quantile"] == at) for name, at in (("low", low), ("mean", centre), ("high", high))
        }
        table, band, middle = table.assign(**picked), f"levels {low:g} to {high:g}", f"level {centre:g}"
    ax, times = prepare(ax, wide=True), pd.Index(table["time"]).rename(time)
    chosen += ["averaged within each period"] * ("quantile" not in table and not times.is_unique)
    table = _broken_at_pauses(_on_axis(ax, table[["outcome", "mean", "low", "high"]], times, "mean"))
    handles = [
        ax.plot(table.index, table["outcome"], "o", color="black", markersize=2.5 if len(table) < 500 else 1, zorder=3)[
            0
        ],
        ax.plot(table.index, table["mean"], color=MAIN, linewidth=1.4 if len(table) < 500 else 0.5)[0],
        ax.fill_between(table.index, table["low"], table["high"], color=MAIN, alpha=0.2, linewidth=0),
    ]
    legend_beside(ax, handles, ["outcome", middle, band])
    ax.set(ylabel=label(outcome), title=", ".join(["Forecasts from the past alone", *chosen]))
    return ax.figure
