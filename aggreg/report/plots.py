"""Figures of one fit, and of a comparison. Each draws on the axes given, or on new ones, and returns the figure."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError
from aggreg._types import Floats
from aggreg.diagnostics import Findings
from aggreg.evaluation import QuantileCalibration, Reliability
from aggreg.report._axes import ACCENT, MAIN, QUIET, label, name_rows, nothing_to_show, prepare
from aggreg.report._text import oracle_title

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_BARS = 50
_MOST_POINTS = 20_000


def _log_scale_if_wide(ax: Any, values: Floats) -> None:
    if values.min() > 0 and values.max() > 20 * values.min():
        ax.set_xscale("log")
        if values.max() < 300 * values.min():
            ax.locator_params(axis="x", subs=(1, 2, 5))
            ax.xaxis.set_major_formatter("{x:g}")


def weights(findings: Findings, ax: Any) -> Any:
    values, names = findings.fit.solution.weights, findings.fit.design.recipe.names
    if not values.any():
        return nothing_to_show(ax, "No candidate was selected, so there are no weights to show.")
    shown = np.sort(np.argsort(-np.abs(values), kind="stable")[:_MOST_BARS])
    title = f"Weights of {findings.fit.request.name}: {len(findings.fit.support):,} of {len(values):,} selected"
    if len(values) > _MOST_BARS:
        shown = shown[values[shown] != 0]
        if len(shown) < np.count_nonzero(values):
            title += f", the largest {len(shown)} shown"
    ax = prepare(ax, len(shown))
    ax.barh(range(len(shown)), values[shown], color=np.where(values[shown] < 0, ACCENT, MAIN))
    ax.axvline(0, color="black", linewidth=0.8)
    name_rows(ax, [names[j] for j in shown])
    solution = findings.fit.solution
    if solution.is_logistic:
        words = "weight on the log odds"
    elif findings.own_rows.is_linear:
        words = "weight"
    else:
        words = "average share in the latest period" if findings.fit.design.setting.clock else "average share"
    ax.set(
        xlabel=f"{words} (intercept {solution.intercept:.4g})" if findings.fit.problem.intercept else words, title=title
    )
    return ax.figure


def path(table: pd.DataFrame, ax: Any) -> Any:
    """As changes from the chosen model, and close up: at full size, all that matters would be a flat line."""
    if len(table) < 2:
        return nothing_to_show(
            ax, "This fit has no neighbours to compare: only bic and l1 trade error against a penalty."
        )
    ax, at, curves = prepare(ax), int(table["chosen"].argmax()), table[["fit", "penalty", "objective"]]
    changes = curves - curves.iloc[at]
    for name, colour in zip(curves, (QUIET, ACCENT, MAIN), strict=True):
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


def oracles(findings: Findings, ax: Any) -> Any:
    own, names = findings.own_rows.records.mean_loss, findings.fit.design.recipe.names
    gaps = bool((findings.own_rows.records.rows < findings.fit.nobs).any())
    if (
        gaps and not np.isnan(findings.own_rows.records.relative).all()
    ):  # their own rows may be easier or harder than the rest
        own = findings.own_rows.records.relative * findings.own_rows.mean_loss_of_mean
    best = np.argsort(own, kind="stable")[: min(_MOST_BARS, np.count_nonzero(~np.isnan(own)))]
    found, loss = findings.hindsight.headline.oracles, findings.fit.design.setting.loss
    labels = [
        "aggregate",
        *(oracle_title(o.name, loss) + ("" if o.proved else " (not proved)") for o in found),
        *(names[j] for j in best),
    ]
    errors = np.array([findings.own_rows.statistics.loss, *(oracle.loss for oracle in found), *own[best]])
    ax = prepare(ax, len(labels))
    ax.scatter(errors, range(len(labels)), color=[ACCENT] + [MAIN] * len(found) + [QUIET] * len(best), zorder=3)
    ax.axvline(errors[0], color=ACCENT, linewidth=0.8)
    ax.grid(axis="y", color="#eeeeee")
    name_rows(ax, labels)
    _log_scale_if_wide(ax, errors)
    which = "the candidates" if len(best) == len(own) else f"the best {len(best)} candidates"
    ax.set(
        xlabel=f"{loss.title} on the fitted rows" + (", each candidate's scaled up from its own" if gaps else ""),
        title=f"The aggregate, the oracles and {which}",
    )
    return ax.figure


def residuals(fitted: pd.Series, errors: Floats, weighted: bool, ax: Any) -> Any:
    ax, every = prepare(ax), -(-len(fitted) // _MOST_POINTS)
    opacity = 0.7 if len(fitted) < 500 else 0.25
    ax.scatter(fitted.to_numpy()[::every], errors[::every], s=12, alpha=opacity, color=MAIN, linewidths=0)
    ax.axhline(0, color="black", linewidth=0.8)
    title = f"Residuals, one row in {every}" if every > 1 else "Residuals"
    ax.set(xlabel="fitted value", ylabel="weighted residual" if weighted else "residual", title=title)
    return ax.figure


def calibration(found: QuantileCalibration | None, ax: Any) -> Any:
    if found is None:
        return nothing_to_show(
            ax,
            'Calibration is for quantiles or probabilities on unseen rows: pass quantile= or loss="log" to the model.',
        )
    ax = prepare(ax)
    ax.plot([0, 1], [0, 1], color=QUIET, linewidth=0.8, label="calibrated")
    ax.plot(found.levels, found.below, "o-", color=MAIN, markersize=4, label="the aggregate, on unseen rows")
    if found.tied.max() >= 0.01:
        ax.vlines(
            found.levels, found.below, found.below + found.tied, color=MAIN, alpha=0.4, label="outcomes equal to it"
        )
    ax.set(xlabel="quantile level", ylabel="share of outcomes below the prediction", xlim=(0, 1), ylim=(0, 1))
    ax.set(title="Calibration: under the line, the quantiles run too low")
    ax.legend(frameon=False)
    return ax.figure


def reliability(found: Reliability, ax: Any) -> Any:
    """The bars reach two standard errors either way, if the predictions were right."""
    ax, reach = prepare(ax), 2 * np.sqrt(found.predicted * (1 - found.predicted) / found.rows)
    top = min(1.1 * max((found.predicted + reach).max(), found.observed.max()), 1.02)  # rare events fill the picture
    ax.plot([0, top], [0, top], color=QUIET, linewidth=0.8, label="calibrated")
    ax.vlines(
        found.predicted,
        found.predicted - reach,
        found.predicted + reach,
        color=QUIET,
        alpha=0.5,
        linewidth=4,
        label="two standard errors",
    )
    ax.plot(
        found.predicted,
        found.observed,
        "o-",
        color=MAIN,
        markersize=4,
        label="the aggregate, on unseen rows",
        clip_on=False,
    )
    ax.set(xlabel="predicted probability", ylabel="observed share of ones", xlim=(0, top), ylim=(0, top))
    ax.set(title="Reliability: above the line, the probabilities run too low")
    ax.legend(frameon=False)
    return ax.figure


def plot_comparison(frame: pd.DataFrame, ax: Axes | None = None) -> Figure:
    """Plot each method's held-out loss less that of ``against``, with two paired standard errors either way.

    A filled point is in the set of methods that cannot be told from the best. One that is far off the scale is written
    at the edge.

    Parameters
    ----------
    frame : DataFrame
        From :meth:`Aggregation.compare`.
    ax : matplotlib Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib Figure
        The figure that holds the plot.
    """
    if not isinstance(frame, pd.DataFrame) or not {"mse", "se"} <= set(frame.columns) or frame.empty:
        raise AggregError("plot_comparison needs the frame that model.compare() returns, with columns 'mse' and 'se'.")
    paired = {"difference", "difference_se", "in_best_set"} <= set(frame.columns)
    frame = frame.sort_values("difference" if paired else "mse")
    centres, reach = (frame["difference"], 2 * frame["difference_se"]) if paired else (frame["mse"], frame["se"])
    centres, reach = centres.to_numpy(), reach.fillna(0).to_numpy()
    axes, rows = prepare(ax, len(frame) + 3), np.arange(len(frame))
    faces = np.where(frame["in_best_set"], MAIN, "white") if paired else MAIN
    axes.errorbar(centres, rows, xerr=reach, fmt="none", ecolor=QUIET)
    axes.scatter(centres, rows, facecolors=faces, edgecolors=MAIN, zorder=3)
    axes.grid(axis="y", color="#eeeeee")
    name_rows(axes, list(frame.index))
    if not paired:
        axes.set(xlabel="held-out mean squared error, with one standard error", title="Methods compared")
        return axes.figure
    axes.axvline(0, color="black", linewidth=0.8)
    extents = np.abs(centres) + reach
    # One method that blows up must not squeeze all the others onto the line.
    if 0 < (edge := 4 * np.quantile(extents[extents > 0], 0.4) if extents.any() else 0) < extents.max():
        axes.set_xlim(max(1.1 * (centres - reach).min(), -edge) - edge / 20, edge)
        for row in rows[centres > edge]:
            axes.text(edge, row, f"{centres[row]:+.3g} →", ha="right", va="center", fontsize=8, backgroundcolor="white")
    against = label(frame.attrs.get("against", "mean"))
    axes.set(xlabel=f"held-out loss less that of {against}, with two standard errors")
    axes.set(title="Methods compared: a filled point cannot be told from the best")
    return axes.figure
