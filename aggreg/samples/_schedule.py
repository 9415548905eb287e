"""Who may know what in a backtest. A row's prediction uses only outcomes whose time is at or before its origin."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from aggreg._types import Floats, Integers
from aggreg.samples._labels import Calendar, Labels
from aggreg.samples._sample import Rows
from aggreg.samples._table import SlidingFactors, Table


@dataclass(frozen=True)
class Schedule:
    """`table` has the rows with an outcome in time order, and then those without. Untimed rows are a period each."""

    table: Table
    order: Integers  # where each of its rows stood before sorting
    calendar: Calendar
    period: Integers
    known: Integers  # how many periods were known at each row's origin
    edges: Integers  # how many rows the first k periods have
    predicted: Integers
    held: Integers  # for each predicted row, how many periods its fit knew: fewer than `known` if a fit is held
    window: int | None = None

    @classmethod
    def through_time(cls, table: Table, times: Floats, gap: int = 0) -> "Schedule":
        """`gap` moves each origin back that many of the `times`. No row is predicted until `from_rows` says which."""
        time, unknown = table.labels.time, np.isnan(table.values[:, -1])
        assert time is not None
        order = np.arange(len(table))
        if unknown.any() or (time[1:] < time[:-1]).any():
            order = np.lexsort((time, unknown))
            table, time = table.take(order), time[order]
        if gap:
            table = replace(table, labels=_delayed(table.labels, np.unique(times[~np.isnan(times)]), gap))
        count, series = len(time) - np.count_nonzero(unknown), table.labels.series
        learned = time[:count]
        calendar = Calendar.of(learned, table.labels.steps, None if series is None else series[:count])
        edges = np.append(np.searchsorted(learned, calendar.times), len(learned))
        period, known = np.searchsorted(calendar.times, time), calendar.known(time, table.labels.origin)
        return cls(table, order, calendar, period, known, edges, order[:0], order[:0])

    @classmethod
    def by_position(cls, table: Table, positions: Integers, gap: int = 0) -> "Schedule":
        """`positions` count dropped rows too, and so does `gap`."""
        order, known = np.arange(len(table)), np.searchsorted(positions, positions - gap)
        calendar = Calendar(positions)
        return cls(table, order, calendar, order, known, np.arange(len(table) + 1), order[:0], order[:0])

    def from_rows(self, predicted: Integers, step: int = 1, window: int | None = None) -> "Schedule":
        held = self.known[predicted]
        if step > 1 and self.table.labels.time is None:
            held = held[np.arange(len(held)) // step * step]
        elif step > 1 and held.any():
            first = held[held > 0].min()
            held = np.minimum(first + (held - first) // step * step, held).clip(0)
        return replace(self, predicted=predicted, held=held, window=window)

    @property
    def count(self) -> int:
        """How many fits it takes."""
        return len(np.unique(self.held))

    def fits(self, *, latest_first: bool = False) -> Iterator[tuple[Rows, Integers]]:
        """Each fit's training rows, and the places in `predicted` of the rows that it predicts."""
        factors, order = SlidingFactors(self.table), np.argsort(self.held, kind="stable")
        for places in np.split(order, np.flatnonzero(np.diff(self.held[order])) + 1)[:: -1 if latest_first else 1]:
            held = int(self.held[places[0]])
            past = range(self.edges[max(held - (self.window or held), 0)], self.edges[held])
            train = Rows(self.table, past)
            train.shortcut = partial(factors.of, past)
            yield train, places


def _delayed(labels: Labels, times: Floats, gap: int) -> Labels:
    """With each origin moved back `gap` of the `times`."""
    assert labels.time is not None
    known = Calendar(times).known(labels.time, labels.origin) - gap
    origin = np.append(labels.steps.before(times[:1], 1), times)[np.maximum(known, 0)]
    if labels.steps.regular or (labels.horizon is None and labels.origin is not None):
        return replace(labels, origin=origin, horizon=None)
    horizon = np.ones(len(labels)) if labels.horizon is None else labels.horizon
    return replace(labels, origin=origin, horizon=horizon + gap)
