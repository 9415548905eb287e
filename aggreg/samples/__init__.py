"""Holding rows with their labels and calendar, reducing them to triangular factors, and splitting them."""

from aggreg.samples._factor import Factor
from aggreg.samples._find_steps import find_steps
from aggreg.samples._folds import (
    DEFAULT_FOLDS,
    Split,
    check_folds,
    contiguous,
    given_splits,
    is_count,
    is_sorted_in_parts,
    partition,
    units,
)
from aggreg.samples._labels import Calendar, Labels, Positions, as_array, as_index
from aggreg.samples._outlined_steps import steps_from_outline
from aggreg.samples._reduced import Reduced
from aggreg.samples._sample import Blocks, Fold, Rows, Sample
from aggreg.samples._schedule import Schedule
from aggreg.samples._steps import LONGEST_HORIZON, Steps
from aggreg.samples._table import Table
