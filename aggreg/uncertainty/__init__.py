"""Computes standard errors, tests and the widths of intervals from arrays, allowing for unequal and dependent noise."""

from aggreg.uncertainty._covariances import COVARIANCES, Covariance
from aggreg.uncertainty._dependence import Dependence
from aggreg.uncertainty._features import ScaleFeatures, disagreement
from aggreg.uncertainty._freedom import Freedom
from aggreg.uncertainty._paired import Paired, best_set, paired_test
from aggreg.uncertainty._partitions import hc3_moments, hc3_radius, hc3_sandwich
from aggreg.uncertainty._replay import WidthReplay, replay_widths
from aggreg.uncertainty._restore import restore_widths
from aggreg.uncertainty._sandwich import (
    Radius,
    Sandwich,
    classical_root,
    effective_groups,
    independent_periods,
    likelihood_sandwich,
    robust_radius,
    sandwich,
)
from aggreg.uncertainty._widths import Widths, learn_widths
