"""What users get back: thin views of a fit, a backtest, the grouped form of each, and a prediction."""

from aggreg.results._backtest import BacktestResults
from aggreg.results._fit import AggregationResults
from aggreg.results._grouped_backtest import GroupedBacktestResults
from aggreg.results._grouped_fits import GroupedResults
from aggreg.results._prediction import PredictionResults

__all__ = ["AggregationResults", "BacktestResults", "GroupedBacktestResults", "GroupedResults", "PredictionResults"]
