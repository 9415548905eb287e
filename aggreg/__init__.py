"""Combine many predictions of an outcome into one, with a proved optimum and honest guarantees.

The public names are those below, and those of `aggreg.theory`, `aggreg.datasets` and `aggreg.sklearn`.
"""

import importlib
from typing import Any

from aggreg import datasets, theory
from aggreg._errors import AggregError, AggregWarning
from aggreg.evaluation import BacktestResults
from aggreg.model import Aggregation, aggregate, load
from aggreg.report.plots import plot_comparison
from aggreg.results import AggregationResults, PredictionResults
from aggreg.workflows import GroupedAggregation, GroupedBacktestResults, GroupedResults, aggregate_by, simulate, stack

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


def __getattr__(name: str) -> Any:
    """Load what is slow or optional when it is first asked for."""
    if name == "sklearn":
        return importlib.import_module("aggreg.sklearn")
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("aggreg")
    raise AttributeError(f"module 'aggreg' has no attribute {name!r}")
