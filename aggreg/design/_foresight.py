"""Warnings of what a held-out or later row could see that it should not."""

from collections.abc import Sequence

import pandas as pd

from aggreg._errors import listing, warn
from aggreg.design._design import Design
from aggreg.samples import Fold


def warn_before_folds(design: Design, folds: Sequence[Fold]) -> None:
    """`folds` are those of `design.sample.folds`, before any is relearned."""
    if folds:
        _warn_of_own_outcome(design)


def warn_before_backtest(design: Design, gap: int) -> None:
    _warn_of_own_outcome(design)
    index = design.index
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    if not design.setting.clock and dated and not index.is_monotonic_increasing:  # type: ignore[union-attr]
        warn("The dates in the index are out of order, so this backtest sees the future. Use data.sort_index() first.")


def _warn_of_own_outcome(design: Design) -> None:
    if design.uses_outcome and design.source:
        formula = design.source.formula
        factors = (factor for factors in formula.products.values() for factor in factors)
        if terms := [f.text for f in factors if f.stateful and set(formula.outcome.inputs) <= set(f.inputs)]:
            warn(f"The term {listing(terms)} lets a row see its own outcome. Remove it.")
