"""Internal. Everything that can be worked out about a fit, each thing when it is first asked for."""

from aggreg.analysis._analysis import SCORING_SECONDS, Analysis, Headline
from aggreg.analysis._audit import Audit, Oracle, loss_oracles
from aggreg.analysis._outline import Outline
from aggreg.analysis._robust import StandardErrors
from aggreg.analysis._scores import (
    MEAN,
    MEDIAN,
    Calibration,
    Scores,
    dependence_of,
    differences,
    losses_of,
    plain_mean,
    plain_median,
)
from aggreg.analysis._statistics import Inference, Statistics
from aggreg.analysis._trials import Trial, by_folds, by_schedule, relearned, schedule_of, solve_on, source_positions
from aggreg.analysis._widths import OneWidth, cues_of, refuse_quantiles, widths_through_time
from aggreg.methods import Predictor
