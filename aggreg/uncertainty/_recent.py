"""Each series' recent errors: two discounted means of their sizes, one with a short memory and one with a long."""

from dataclasses import dataclass

import numpy as np

from aggreg._types import Floats, Integers

_DISCOUNTS = np.array([0.7, 0.95])  # of a mean's past, each time that its series has an outcome
_WILD = 6.0


@dataclass(frozen=True)
class Recent:
    codes: Integers | None  # of the series, in increasing order; None if all rows are one series
    means: Floats  # two for each series, or NaN

    @classmethod
    def empty(cls) -> "Recent":
        return cls(None, np.full((1, 2), np.nan))

    def of(self, series: Integers | None, count: int) -> Floats:
        """The means for `count` rows, with NaN where the series is not known."""
        if self.codes is None:
            return np.repeat(self.means, count, axis=0)
        if series is None or not len(self.codes):
            return np.full((count, 2), np.nan)
        places = np.minimum(np.searchsorted(self.codes, series), len(self.codes) - 1)
        return np.where((self.codes[places] == series)[:, None], self.means[places], np.nan)


def track_recent(
    series: Integers | None, sizes: Floats, spreads: Floats, period: Integers, known: Integers
) -> tuple[Floats, Recent]:
    """Each row's two means as they stood at its origin, and the means after the last period. A size may be NaN."""
    codes, unit = np.unique(np.zeros(len(sizes), int) if series is None else series, return_inverse=True)
    seen = np.flatnonzero(np.isfinite(sizes) & (codes[unit] >= 0))
    # A cell is one series in one period. Cells are in order of series, and then of time.
    span = int(max(period[seen].max(initial=0), known.max(initial=0))) + 1
    cells, cell = np.unique(unit[seen] * span + period[seen], return_inverse=True)
    counts = np.bincount(cell)
    size, spread = (np.bincount(cell, values[seen]) / counts for values in (sizes, np.nan_to_num(spreads)))
    first = np.searchsorted(cells, np.arange(len(codes) + 1) * span)
    means = np.vstack([_discounted(size, spread, first[:-1], np.diff(first)), [np.nan, np.nan]])
    before = np.searchsorted(cells, unit * span + known)
    at_origin, observed = means[np.where(before > first[unit], before - 1, -1)], np.diff(first) > 0
    latest = means[first[1:][observed] - 1]
    if series is None:
        return at_origin, Recent(None, latest) if len(latest) else Recent.empty()
    return at_origin, Recent(codes[observed], latest)


def _discounted(size: Floats, spread: Floats, first: Integers, lengths: Integers) -> Floats:
    """The means after each cell. A size counts as no more than a few times the long mean or the spread."""
    means, order = np.repeat(size[:, None], 2, axis=1), np.argsort(-lengths)
    first, running = first[order], np.searchsorted(-lengths[order], -np.arange(lengths.max(initial=0)))
    steps = (1 - _DISCOUNTS) / (1 - _DISCOUNTS ** np.arange(1, len(running) + 1)[:, None])
    for age in range(1, len(running)):
        cells = first[: running[age]] + age
        past, new = means[cells - 1], size[cells]
        if age == 1:  # the first error had nothing to be judged by, so the second judges it
            past = _capped(past, np.maximum(new, spread[cells])[:, None])
        means[cells] = past + steps[age] * (_capped(new, np.maximum(past[:, 1], spread[cells]))[:, None] - past)
    return means


def _capped(sizes: Floats, usual: Floats) -> Floats:
    return np.where(usual > 0, np.minimum(sizes, _WILD * usual), sizes)
