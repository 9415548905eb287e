"""Combine many predictions of an outcome into one, with a proved optimum and honest guarantees.

The public names are those below, and those of `aggreg.theory`, `aggreg.datasets` and `aggreg.sklearn`.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from aggreg import datasets, theory
    from aggreg._errors import AggregError, AggregWarning
    from aggreg.model import Aggregation, aggregate, load
    from aggreg.report.plots import plot_comparison
    from aggreg.results import (
        AggregationResults,
        BacktestResults,
        GroupedBacktestResults,
        GroupedResults,
        PredictionResults,
    )
    from aggreg.workflows import (
        GroupedAggregation,
        aggregate_by,
        simulate,
        stack,
    )

__all__ = [
    "AggregError",
    "AggregWarning",
    "Aggregation",
    "AggregationResults",
    "BacktestResults",
    "GroupedAggregation",
    "GroupedBacktestResults",
    "GroupedResults",
    "PredictionResults",
    "aggregate",
    "aggregate_by",
    "datasets",
    "load",
    "plot_comparison",
    "simulate",
    "stack",
    "theory",
]


_HOMES = {
    "_errors": ("AggregError", "AggregWarning"),
    "model": ("Aggregation", "aggregate", "load"),
    "report.plots": ("plot_comparison",),
    "results": (
        "AggregationResults",
        "BacktestResults",
        "GroupedBacktestResults",
        "GroupedResults",
        "PredictionResults",
    ),
    "workflows": (
        "GroupedAggregation",
        "aggregate_by",
        "simulate",
        "stack",
    ),
}


def __getattr__(name: str) -> Any:
    """Load each part when it is first asked for, so that a program pays only for those that it uses."""
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("aggreg")
    if name in ("datasets", "model", "results", "sklearn", "solvers", "theory"):
        return importlib.import_module(f"aggreg.{name}")
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"aggreg.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'aggreg' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
