"""Judges methods on rows that they have not seen.

A method and its splits give held-out predictions. Those go on a scoresheet beside the rivals', and every score, test
and interval is read from there: for a fit, a backtest or a comparison, of one model or of one for each group.
"""

from aggreg.evaluation._calibration import QuantileCalibration, Reliability
from aggreg.evaluation._compare import Comparison, check_against, comparison
from aggreg.evaluation._evaluation import BestCandidate, Evaluation
from aggreg.evaluation._group_jobs import (
    GroupJobs,
    Job,
    RemoteGroupJobs,
    key_index,
    no_such_group,
    report_concerns,
    report_failures,
    stacked,
)
from aggreg.evaluation._held_out import dependence_of, losses_of, plain_mean, plain_median
from aggreg.evaluation._intervals import OneWidth, refuse_quantiles, scale_features_of
from aggreg.evaluation._of_backtest import Backtest
from aggreg.evaluation._of_fit import FitEvaluation, SavedEvaluation
from aggreg.evaluation._schedules import Timing
from aggreg.evaluation._scorer import Scorer, names_the_groups
from aggreg.evaluation._scores import (
    BEST_ROW,
    MEAN_ROW,
    MEDIAN_ROW,
    OUTCOME_MEAN_ROW,
    OWN_ROW,
    Bias,
    Concentration,
    Scores,
)
from aggreg.evaluation._scoresheet import Scoresheet
