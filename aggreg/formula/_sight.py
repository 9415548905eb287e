"""Which other rows a term lets a row see, found by changing some and watching what moves."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError
from aggreg._types import Integers
from aggreg.formula._expression import Expression
from aggreg.formula._values import as_rows, differing
from aggreg.frames import Columns, take_rows

_TRIALS = 6


def _spread(positions: Integers) -> Integers:
    """A few of them, unevenly spaced so that they do not all fall in one season."""
    shares = (np.arange(1, _TRIALS + 1) * (np.sqrt(5) - 1) / 2) % 1
    return np.unique(positions[(shares * len(positions)).astype(int)]) if len(positions) else positions


def _attempt(compute: Callable[[Columns], Any], columns: Columns) -> Any:
    """A value for each row, or None if these made-up rows do not suit the term."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            value = compute(columns)
    except AggregError:
        return None
    return as_rows(value.data if hasattr(value, "contrast") else value, columns.frame.index)


def _watcher(expression: Expression, columns: Columns, rows: Integers) -> Callable[[Columns], Integers]:
    """A function from a changed frame to those of `rows` whose value it moves.

    What is learned from all the training rows alike is held fixed, as it is for a row that is held out.
    """
    fixed = expression.learned(columns, by_group=False)

    def compute(frame: Columns) -> Any:
        return fixed.learned(frame).evaluate(frame)

    before = _attempt(compute, columns)

    def moved(changed: Columns) -> Integers:
        after = None if before is None else _attempt(compute, changed)
        return rows[:0] if after is None else np.flatnonzero(differing(before, after)[rows])

    return moved


def outcome_lags(
    terms: list[Expression], outcome: Expression, label: Any, columns: Columns, rows: Integers
) -> list[set[int]]:
    """For each term, after how many of `rows` it shows a value of the outcome's column `label`.

    0 is in the very row whose outcome that value is, and less is before it. Each trial gives its soonest, and any 0.
    """
    column = columns.series(label)
    codes = pd.factorize(column, sort=column.dtype.kind in "iufb")[0]
    known = np.flatnonzero(codes >= 0)
    lags: list[set[int]] = [set() for _ in terms]
    if not len(known):
        return lags
    moves_outcome, *watchers = (_watcher(each, columns, rows) for each in (outcome, *terms))
    for row in _spread(rows[codes[rows] >= 0]):
        # The column's own extremes get past a median or a maximum, and stay within any function's domain.
        for extreme in {known[codes[known].argmin()], known[codes[known].argmax()]}:
            order, frame = np.arange(len(column)), columns.frame.copy(deep=False)
            order[row] = extreme
            frame.isetitem(columns.position(label), column.array.take(order))
            changed = Columns(frame)
            if len(own := moves_outcome(changed)):
                first = row if outcome.stateful and not outcome.carried else rows[own[0]]
                for found, moves in zip(lags, watchers, strict=True):
                    steps = moves(changed) - np.searchsorted(rows, first)
                    found.update(steps[:1].tolist(), steps[steps == 0].tolist())
    return lags


def looks_ahead(expression: Expression, columns: Columns) -> bool:
    """Whether a part that is computed on the whole frame gives some row another value once later rows are cut off."""
    for part in expression.carried.values():
        if (whole := _attempt(part.values, columns)) is None:
            continue
        # A gap that is filled from below shows only if the cut comes just after it.
        gaps = np.any([columns.series(label).isna() for label in part.expression.inputs], axis=0)
        cuts = np.append(_spread(np.arange(1, len(columns))), _spread(np.flatnonzero(gaps[:-1] & ~gaps[1:]) + 1))
        for cut in cuts:
            earlier = _attempt(part.values, columns.take(np.arange(cut)))
            if earlier is not None and differing(take_rows(whole, np.arange(cut)), earlier).any():
                return True
    return False
