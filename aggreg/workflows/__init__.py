"""Internal. Work that takes many fits."""

from aggreg.workflows._grouped_backtest import GroupedBacktestResults
from aggreg.workflows._grouped_results import GroupedResults
from aggreg.workflows._groups import GroupedAggregation, aggregate_by
from aggreg.workflows._simulate import simulate
from aggreg.workflows._stack import stack
