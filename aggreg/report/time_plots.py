"""Figures of a backtest. Each function draws on the axes that it is given, or on new ones, and returns the figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, counted, suggestion
from aggreg._losses import Loss
from aggreg._types import Floats, Integers
from aggreg.report._axes import ACCENT, MAIN, QUIET, label, legend_beside, nothing_to_show, prepare
from aggreg.report._text import shorten

# Chosen by eye on two years of daily weights: with many more points than this, eight lines cannot be told apart.
_MOST_UNAVERAGED, _AVERAGED_POINTS = 100, 30
_PAUSE = 5  # usual steps without a row
# No grey, which is kept for the others.
_COLOURS = ("#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#17becf")


def _on_axis(ax: Any, table: pd.DataFrame, times: pd.Index, how: str) -> pd.DataFrame:
    """With a row for each time. Dates and numbers are plotted as they are, and any other by position."""
    times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    if times.dtype.kind == "m":
        times = (times / pd.Timedelta(days=1)).rename(f"{times.name or 'time'}, in days")
    if times.dtype.kind not in "iufM":
        ticks = np.unique(np.linspace(0, len(times) - 1, 5).astype(int))
        ax.set_xticks(ticks, [label(shorten(str(times[k]), 16)) for k in ticks])
        return table.reset_index(drop=True)
    ax.set_xlabel(label(times.name or "row"))
    if times.dtype.kind == "M":
        ax.set_xlabel(label(times.name or "date"))
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        ax.xaxis.set_major_locator(locator := AutoDateLocator(getattr(times, "tz", None)))
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, locator.tz))
    return table.set_axis(times).groupby(level=0).agg(how)


def _before_pauses(times: pd.Index) -> Integers:
    """The places of the times after which comes a long pause, such as a summer without forecasts."""
    steps = (times[1:] - times[:-1]).to_numpy()
    return np.flatnonzero(steps > _PAUSE * np.median(steps)) if len(steps) else np.arange(0)


def _broken_at_pauses(table: pd.DataFrame) -> pd.DataFrame:
    """With an empty row in each long pause, so that no line bridges it."""
    times, places = table.index, _before_pauses(table.index)
    middles = times[places] + (times[places + 1] - times[places]) / 2
    return table.reindex(times.union(middles)) if len(places) else table


def _averaged(table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Means of runs of periods, each at its middle time, and the words for a run. No run spans a long pause."""
    times, every = table.index, -(-len(table) // _AVERAGED_POINTS)
    words = f"{every} periods"
    if times.dtype.kind == "M" and (step := (times[1:] - times[:-1]).median()) <= (day := pd.Timedelta(days=1)):
        unbroken = times[-1] - times[0] < 1.05 * len(times) * step
        if unbroken and every * step >= 2 * day:
            words = f"{every * step / day:.0f} days"
    pauses = _before_pauses(times)
    pauses = pauses[times[pauses + 1] - times[pauses] > (times[-1] - times[0]) / _AVERAGED_POINTS]
    parts = []
    for stretch in np.split(np.arange(len(table)), pauses + 1):
        runs = np.array_split(stretch, max(round(len(stretch) / every), 1))
        parts.append(
            pd.DataFrame([table.iloc[run].mean() for run in runs], times[[run[len(run) // 2] for run in runs]])
        )
        parts.append(pd.DataFrame(np.nan, times[stretch[-1:]], table.columns))
    return pd.concat(parts[:-1]), f"about {words}"


def weights_over_time(params: pd.DataFrame, times: pd.Index, ax: Any) -> Any:
    if not params.to_numpy().any():
        return nothing_to_show(ax, "No candidate was ever selected, so there are no weights to show.")
    ax = prepare(ax, wide=True)
    table = _on_axis(ax, pd.DataFrame(params.to_numpy()), times, "mean")
    heading = "weight" if times.is_unique else "weight, averaged within the period"
    if len(table) > _MOST_UNAVERAGED:
        table, run = _averaged(table)
        heading = f"weight, averaged over {run}"
    else:
        table = _broken_at_pauses(table)
    sizes = table.abs().mean().to_numpy()
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    named, rest = order[: len(_COLOURS)], order[len(_COLOURS) :]
    others = ax.plot(table.index, table[rest], color="#cccccc", linewidth=0.6) if len(rest) else []
    lines = [ax.plot(table.index, table[j], color=colour)[0] for j, colour in zip(named, _COLOURS, strict=False)]
    names = [params.columns[j] for j in named]
    if others:
        names.append(counted(len(rest), "other"))
    legend_beside(ax, lines + others[:1], names)
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set(ylabel=heading, title="Weights over time")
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
    if value is None:
        value = min(choices) if role == "horizon" else choices[0]
    if not pd.api.types.is_hashable(value) or value not in set(choices):
        raise AggregError(f"The backtest has no {role} {value!r}. {suggestion(value, choices)}")
    words = [f"{role} {label(value)}"] if len(choices) > 1 else []
    return table[[each == value for each in table[role]]], words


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
    if "quantile" not in table and not times.is_unique:
        chosen.append("averaged within each period")
    table = _broken_at_pauses(_on_axis(ax, table[["outcome", "mean", "low", "high"]], times, "mean"))
    scale = 1 if len(table) < 500 else 0.4
    handles = [
        *ax.plot(table.index, table["outcome"], "o", color="black", markersize=2.5 * scale, zorder=3),
        *ax.plot(table.index, table["mean"], color=MAIN, linewidth=1.4 * scale),
        ax.fill_between(table.index, table["low"], table["high"], color=MAIN, alpha=0.2, linewidth=0),
    ]
    legend_beside(ax, handles, ["outcome", middle, band])
    ax.set(ylabel=label(outcome), title=", ".join(["Forecasts from the past alone", *chosen]))
    return ax.figure
