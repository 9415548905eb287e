"""Internal. Methods judged on rows that they have not seen."""

from aggreg.evaluation._backtest import BacktestResults, backtest, ledger_scores
from aggreg.evaluation._compare import Comparison, check_against, comparison
from aggreg.evaluation._coverage import coverage_table, judged_intervals, keys_of
from aggreg.evaluation._ledger import Ledger
from aggreg.evaluation._run import Run
from aggreg.evaluation._schedules import Timing
