"""Warnings of what a held-out or later row could see that it should not."""

import math
from collections.abc import Sequence

import numpy as np

from aggreg._errors import counted, listing, warn
from aggreg._types import Floats, Integers
from aggreg.design._design import Design
from aggreg.design._exposure import Exposure
from aggreg.frames import INDEX, date_readings
from aggreg.samples import Fold, Rows, as_array


def warn_before_folds(design: Design, folds: Sequence[Fold]) -> None:
    """`folds` are those of `design.sample.folds`, before any is relearned."""
    if not design.exposure.formulas:
        return
    splits = [(f.train, f.test) for f in folds if isinstance(f.train, Rows) and isinstance(f.test, Rows)]
    warn_of_terms(design.exposure, forward_gap([(as_array(a.positions), as_array(b.positions)) for a, b in splits]))


def warn_before_backtest(design: Design, gap: int) -> None:
    exposure, timed = design.exposure, design.setting.clock is not None
    warn_of_terms(exposure, gap)
    if exposure.margin is not None and exposure.margin < 0:
        warn(
            "The learners of this stack were trained on rows that come after those that they predict, so this backtest "
            "sees the future. Give stack time=, with which they train on the past alone."
        )
    elif exposure.margin is not None and exposure.margin < gap:
        warn(
            f"The learners of this stack were trained on outcomes that gap={gap} says were not yet known, so this "
            f"backtest sees the future. Give stack a cv with the same gap, such as TimeSeriesSplit(gap={gap})."
        )
    if exposure.dates and not timed and isinstance(design.sample, Rows):
        _warn_of_dates(design, as_array(design.sample.labels.position), gap)


def forward_gap(splits: Sequence[tuple[Integers, Integers]]) -> int | None:
    """If every split tests rows after those that it trains on, how many rows they all leave between the two."""
    gaps = {int(test.min() - train.max()) - 1 for train, test in splits}
    if not gaps or min(gaps) < 0:
        return None
    return gaps.pop() if len(gaps) == 1 and len(splits) > 1 else 0  # a lone split sets no rule


def warn_of_terms(exposure: Exposure, gap: int | None) -> None:
    """`gap` is None unless the rows are taken to be in time order."""
    own, later = exposure.showing_outcome(0, 0), exposure.showing_outcome(-math.inf, -1)
    if own:
        warn(
            f"The term {listing(own)} lets a row see its own outcome, so errors will look smaller than they will be "
            "on new rows. Build it from earlier outcomes alone, as with .shift(1), or remove it."
        )
    if later := [text for text in later if text not in own]:
        warn(
            f"The term {listing(later)} lets a row see the outcome of a later row, which is not yet known. Sort the "
            "rows from first to last and build it from earlier outcomes alone, as with .shift(1), or remove it."
        )
    if gap is None:
        return
    if early := [text for text in exposure.showing_outcome(1, gap) if text not in own + later]:
        warn(
            f"The term {listing(early)} reads an outcome that is not yet known, since a gap of {gap} holds back the "
            f"latest {counted(gap, 'outcome')}. Look back further, as with .shift({gap + 1}), or lower the gap."
        )
    if ahead := [text for text in exposure.looking_ahead if text not in own + later]:
        warn(
            f"The term {listing(ahead)} is computed on the whole frame and reads later rows, so predictions see the "
            "future. Build it from earlier rows alone, or from center, standardize or summaries such as a.mean(), "
            "which learn from the past. If those rows are known in advance, compute it as a column."
        )


def _warn_of_dates(design: Design, positions: Integers, gap: int) -> None:
    """A frame may have several dates, such as a birthday beside the day of a visit. One in order is enough."""
    counts = design.row_positions
    known = np.searchsorted(counts, counts - gap)  # how many rows each is predicted from
    troubles: dict[str, str] = {}
    in_order = False
    for name, dates in design.exposure.dates.items():
        readings = [
            ticks
            for ticks in date_readings(dates.take(positions))
            if np.nanmax(ticks, initial=-np.inf) > np.nanmin(ticks, initial=np.inf)
        ]
        found = [_trouble(ticks, known) for ticks in readings]
        in_order |= "" in found
        if found and "" not in found:
            troubles[name] = "repeat" if "repeat" in found else "backwards"
    if troubles.get(INDEX) == "backwards":
        warn(
            "The dates in the index are out of order, so this backtest sees the future. Use data.sort_index() first, "
            "or give the model time=, with which rows may come in any order."
        )
    elif troubles and not in_order:
        name = min(troubles, key=lambda each: troubles[each] != "repeat")
        cause = {
            "repeat": f"Rows share a date in {name}, so this backtest predicts each from outcomes of its own date",
            "backwards": f"The dates in {name} are out of order, so this backtest sees the future",
        }
        warn(f"{cause[troubles[name]]}. Give the model time=, to predict each date from the earlier ones alone.")


def _trouble(ticks: Floats, known: Integers) -> str:
    latest = np.append(-np.inf, np.fmax.accumulate(ticks))[known]
    if (latest > ticks).any():
        return "backwards"
    return "repeat" if (latest == ticks).any() else ""
