"""Internal. Methods judged on rows that they have not seen."""

from aggreg.evaluation._backtest import BacktestResults, backtest
from aggreg.evaluation._compare import compare
