"""Interval widths through time, each learned from the errors known at its row's origin."""

from dataclasses import dataclass

import numpy as np

from aggreg._types import Floats, Integers
from aggreg.uncertainty._cues import Cues
from aggreg.uncertainty._widths import Widths, learn_widths


@dataclass(frozen=True)
class WidthReplay:
    cues: Cues
    steps: list[tuple[Integers, Widths]]
    latest: Widths

    def half_widths(self, alpha: float) -> Floats:
        found = np.full(len(self.cues.prediction), np.nan)
        for rows, widths in self.steps:
            found[rows] = widths.half_widths(self.cues.take(rows), alpha)
        return found


def replay_widths(cues: Cues, errors: Floats, period: Integers, known: Integers, periods: int) -> WidthReplay:
    def learned(count: int) -> Widths:
        past = np.flatnonzero(np.isfinite(errors) & (period < count))
        return learn_widths(cues.take(past), errors[past])

    return WidthReplay(cues, [(np.flatnonzero(known == k), learned(k)) for k in np.unique(known)], learned(periods))
