"""What every figure shares."""

from collections.abc import Sequence
from typing import Any

from aggreg._errors import warn
from aggreg.report._text import shorten, visible

MAIN, ACCENT, QUIET = "#2166ac", "#d6604d", "#999999"


def prepare(ax: Any, rows: int = 0, wide: bool = False) -> Any:
    if ax is None:
        try:
            import matplotlib.pyplot as plt
        except ImportError as error:
            raise ImportError("Plots need matplotlib. Install it with: pip install matplotlib") from error
        height = max(2.6, 1.3 + 0.21 * rows) if rows else 4.2
        ax = plt.subplots(figsize=(9.5 if wide else 8, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def label(name: Any) -> str:
    """A name as text: matplotlib would set what lies between dollar signs as mathematics."""
    return shorten(visible(name), 44).replace("$", r"\$")


def name_rows(ax: Any, names: Sequence[Any]) -> None:
    ax.set_yticks(range(len(names)), [label(name) for name in names], fontsize=9)
    ax.set_ylim(len(names) - 0.4, -0.6)


def legend_beside(ax: Any, handles: Sequence[Any], names: Sequence[Any]) -> None:
    legend = ax.legend(
        handles, ["name"] * len(handles), loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8
    )
    for text, name in zip(legend.get_texts(), names, strict=True):  # passed in, a leading underscore would hide it
        text.set_text(label(name))


def nothing_to_show(ax: Any, reason: str) -> Any:
    """A figure with only the reason on it. The reason is a warning too, since a script may never look."""
    warn(reason)
    ax = prepare(ax, 1)
    ax.plot([], [])
    ax.text(0.5, 0.5, reason, transform=ax.transAxes, ha="center", va="center", wrap=True)
    ax.set_axis_off()
    return ax.figure
