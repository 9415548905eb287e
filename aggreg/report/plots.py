"""Figures. Each function draws on the axes that it is given, or on new ones, and returns the figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError
from aggreg._types import Floats
from aggreg.analysis import Analysis
from aggreg.report._text import shorten, visible

_MAIN, _ACCENT, _QUIET = "#2166ac", "#d6604d", "#999999"
_MOST_BARS = 50
_MOST_LINES = 8
_MOST_POINTS = 20_000


def _axes(ax: Any, rows: int = 0, wide: bool = False) -> Any:
    if ax is None:
        try:
            import matplotlib.pyplot as plt
        except ImportError as error:
            raise ImportError("Plots need matplotlib. Install it with: pip install matplotlib") from error
        height = max(2.6, 1.3 + 0.21 * rows) if rows else 4.2
        ax = plt.subplots(figsize=(9.5 if wide else 8, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _label(name: Any) -> str:
    """A name as text: matplotlib would set what lies between dollar signs as mathematics."""
    return shorten(visible(name), 44).replace("$", r"\$")


def _name_rows(ax: Any, labels: Sequence[Any]) -> None:
    ax.set_yticks(range(len(labels)), [_label(label) for label in labels], fontsize=9)
    ax.set_ylim(len(labels) - 0.4, -0.6)


def _legend_beside(ax: Any, handles: Sequence[Any], labels: Sequence[Any]) -> None:
    legend = ax.legend(
        handles, ["name"] * len(handles), loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):  # passed in, a leading underscore would hide it
        text.set_text(_label(label))


def _log_scale_if_wide(ax: Any, values: Floats) -> None:
    if values.min() > 0 and values.max() > 20 * values.min():
        ax.set_xscale("log")
        if values.max() < 300 * values.min():
            ax.locator_params(axis="x", subs=(1, 2, 5))
            ax.xaxis.set_major_formatter("{x:g}")


def weights(analysis: Analysis, ax: Any) -> Any:
    values, names = analysis.solution.weights, analysis.design.recipe.names
    shown = np.sort(np.argsort(-np.abs(values), kind="stable")[:_MOST_BARS])
    title = f"Weights of {analysis.request.name}: {len(analysis.support):,} of {len(values):,} selected"
    if len(values) > _MOST_BARS:
        shown = shown[values[shown] != 0] if values.any() else shown[:1]
        title += f", the largest {len(shown)} shown" * bool(len(shown) < np.count_nonzero(values))
    ax = _axes(ax, len(shown))
    ax.barh(range(len(shown)), values[shown], color=np.where(values[shown] < 0, _ACCENT, _MAIN))
    ax.axvline(0, color="black", linewidth=0.8)
    _name_rows(ax, [names[j] for j in shown])
    intercept = f" (intercept {analysis.solution.intercept:.4g})" * analysis.problem.intercept
    ax.set(xlabel=f"weight{intercept}", title=title)
    return ax.figure


def path(table: pd.DataFrame, ax: Any) -> Any:
    """As changes from the chosen model, and close up: at full size, all that matters would be a flat line."""
    ax, at, curves = _axes(ax), int(table["chosen"].argmax()), table[["fit", "penalty", "objective"]]
    changes = curves - curves.iloc[at]
    for name, colour in zip(curves, (_QUIET, _ACCENT, _MAIN), strict=True):
        ax.plot(changes[name], "o-", markersize=3, color=colour, label=f"{name} (chosen: {curves[name].iloc[at]:.4g})")
    ax.plot(table.index[at], 0, "ko", markersize=12, fillstyle="none")
    ax.axhline(0, color="black", linewidth=0.5)
    if reach := 1.5 * changes["penalty"].iloc[max(at - 3, 0) : at + 4].abs().max():
        ax.set_ylim(-reach, reach)
    if table.index.name == "strength":
        ax.set(xscale="log" if table.index.min() > 0 else "linear")
        ax.set_xlabel("strength at which the weights were fitted; all are charged the chosen penalty")
    else:
        ax.set(xticks=table.index, xlabel=table.index.name)
    ax.set(ylabel="change from the chosen model", title="Why this model won")
    ax.legend(frameon=False)
    return ax.figure


def oracles(analysis: Analysis, ax: Any) -> Any:
    own, names = analysis.statistics.own_mse, analysis.design.recipe.names
    best = np.argsort(own, kind="stable")[:_MOST_BARS]
    found = analysis.headline.oracles
    labels = [
        "aggregate",
        *(f"{o.name} oracle" + " (not proved)" * (not o.proved) for o in found),
        *(names[j] for j in best),
    ]
    errors = np.array([analysis.mse, *(oracle.mse for oracle in found), *own[best]])
    ax = _axes(ax, len(labels))
    ax.scatter(errors, range(len(labels)), color=[_ACCENT] + [_MAIN] * len(found) + [_QUIET] * len(best), zorder=3)
    ax.axvline(analysis.mse, color=_ACCENT, linewidth=0.8)
    ax.grid(axis="y", color="#eeeeee")
    _name_rows(ax, labels)
    _log_scale_if_wide(ax, errors)
    which = "the candidates" if len(best) == len(own) else f"the best {len(best)} candidates"
    ax.set(xlabel="mean squared error on the fitted rows", title=f"The aggregate, the oracles and {which}")
    return ax.figure


def residuals(fitted: pd.Series, errors: Floats, weighted: bool, ax: Any) -> Any:
    ax, every = _axes(ax), -(-len(fitted) // _MOST_POINTS)
    opacity = 0.7 if len(fitted) < 500 else 0.25
    ax.scatter(fitted.to_numpy()[::every], errors[::every], s=12, alpha=opacity, color=_MAIN, linewidths=0)
    ax.axhline(0, color="black", linewidth=0.8)
    title = "Residuals" + f", one row in {every}" * (every > 1)
    ax.set(xlabel="fitted value", ylabel="weighted residual" if weighted else "residual", title=title)
    return ax.figure


def plot_comparison(frame: pd.DataFrame, ax: Any = None) -> Any:
    """Plot each method's held-out error, with one standard error either way.

    Parameters
    ----------
    frame : DataFrame
        From :meth:`Aggregation.compare`.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Figure
    """
    if not isinstance(frame, pd.DataFrame) or not {"mse", "se"} <= set(frame.columns) or frame.empty:
        raise AggregError("plot_comparison needs the frame that model.compare() returns, with columns 'mse' and 'se'.")
    frame = frame.sort_values("mse")
    ax = _axes(ax, len(frame) + 2)
    ax.errorbar(frame["mse"], range(len(frame)), xerr=frame["se"].fillna(0), fmt="o", color=_MAIN, ecolor=_QUIET)
    ax.grid(axis="y", color="#eeeeee")
    _name_rows(ax, list(frame.index))
    _log_scale_if_wide(ax, frame["mse"].to_numpy())
    ax.set(xlabel="held-out mean squared error, with one standard error", title="Methods compared")
    return ax.figure


def _time_axis(ax: Any, index: pd.Index) -> Any:
    """Dates or numbers in order are plotted as they are, and any other index by position."""
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if index.dtype.kind in "iufM" and index.is_monotonic_increasing:
        ax.set_xlabel(_label(index.name or ("date" if index.dtype.kind == "M" else "row")))
        if index.dtype.kind == "M":
            from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

            ax.xaxis.set_major_locator(locator := AutoDateLocator())
            ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        return index
    ticks = np.unique(np.linspace(0, len(index) - 1, 5).astype(int))
    ax.set_xticks(ticks, [_label(shorten(str(index[k]), 16)) for k in ticks])
    return np.arange(len(index))


def weights_over_time(params: pd.DataFrame, ax: Any) -> Any:
    ax, values = _axes(ax, wide=True), params.to_numpy()
    times, order = _time_axis(ax, params.index), np.argsort(-np.abs(values).mean(axis=0), kind="stable")
    order = order[values[:, order].any(axis=0)]
    named, rest = order[:_MOST_LINES], order[_MOST_LINES:]
    others = ax.plot(times, values[:, rest], color=_QUIET, linewidth=0.6, drawstyle="steps-post") if len(rest) else []
    lines = [ax.plot(times, values[:, j], drawstyle="steps-post")[0] for j in named]
    _legend_beside(ax, lines + others[:1], [params.columns[j] for j in named] + [f"{len(rest)} others"] * bool(others))
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set(ylabel="weight", title="Weights over time")
    return ax.figure


def cumulative_errors(losses: pd.DataFrame, ax: Any) -> Any:
    ax = _axes(ax, wide=True)
    times, totals = _time_axis(ax, losses.index), losses.to_numpy().cumsum(axis=0)
    styles = zip(totals.T, (_ACCENT, _QUIET, _MAIN), (2.2, 1.2, 1.2), strict=True)
    _legend_beside(ax, [ax.plot(times, total, color=c, linewidth=w)[0] for total, c, w in styles], list(losses.columns))
    ax.set(ylabel="cumulative squared error", title="Errors out of sample")
    return ax.figure
