"""The shape of a model's rows, for a summary to state."""

from dataclasses import dataclass

import numpy as np

from aggreg.design import Setting
from aggreg.samples import Rows


@dataclass(frozen=True)
class Outline:
    """A count is 0 where the model lacks that label."""

    span: str = ""  # the first and last times
    periods: int = 0
    series: int = 0
    groups: int = 0
    levels: int = 0
    crossing_candidates: int = 0  # whose own quantiles fall somewhere as the level rises
    crossing_forecasts: int = 0

    @classmethod
    def of(cls, rows: Rows, setting: Setting) -> "Outline":
        labels, span = rows.labels, ""
        if setting.clock:
            span = " to ".join(dict.fromkeys(map(setting.clock.spell, labels.calendar.times[[0, -1]])))
        counts = (
            0 if codes is None else len(np.unique(codes))
            for codes in (labels.period, labels.series, labels.groups, labels.level)
        )
        return cls(span, *counts, *_crossings(rows, setting))  # type: ignore[call-arg]


def _crossings(rows: Rows, setting: Setting) -> tuple[int, int]:
    forecasts, levels = setting.forecasts(rows.labels), rows.labels.level
    if forecasts is None or levels is None:
        return 0, 0
    order, counts = np.lexsort((levels, forecasts)), []
    for column in rows.given[order].T:
        own, values = forecasts[order][~np.isnan(column)], column[~np.isnan(column)]
        counts.append(len(np.unique(own[1:][(own[1:] == own[:-1]) & (values[1:] < values[:-1])])))
    return int(np.count_nonzero(counts)), sum(counts)
