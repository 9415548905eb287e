"""Internal. Rows with their labels, their triangular factors, and every way of splitting them."""

from aggreg.samples._factor import Factor
from aggreg.samples._reduced import Reduced
from aggreg.samples._sample import (
    DEFAULT_FOLDS,
    Blocks,
    Fold,
    Rows,
    Sample,
    SlidingTable,
    Table,
    check_folds,
    contiguous,
)
