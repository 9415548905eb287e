"""The reading of a backtest's start, window, step and gap."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from aggreg._errors import AggregError, check_count, counted
from aggreg._types import Integers
from aggreg.design import Design
from aggreg.evaluation._splits import schedule_of, source_positions
from aggreg.frames import Clock
from aggreg.samples import Schedule

_WARM_UP = 5  # one part in this many is not predicted, by default


@dataclass(frozen=True)
class Timing:
    start: Any = None
    window: int | None = None
    step: int = 1
    gap: int = 0

    def __post_init__(self) -> None:
        counts = {"step": check_count("step", self.step, 1), "gap": check_count("gap", self.gap, 0)}
        if self.window is not None:
            counts["window"] = check_count("window", self.window, 1)
        if huge := [name for name, count in counts.items() if count > sys.maxsize]:
            raise AggregError(f"{huge[0]} is more than any data has periods. Lower it.")

    def schedule(self, design: Design) -> Schedule:
        """Its predicted rows are in the frame's order."""
        schedule, clock = schedule_of(design, self.gap), design.setting.clock
        predicted = self._by_time(schedule, clock) if clock else self._by_position(schedule, design.row_positions)
        predicted = predicted[np.argsort(source_positions(design, schedule)[predicted], kind="stable")]
        return schedule.from_rows(predicted, self.step, self.window)

    def _by_time(self, schedule: Schedule, clock: Clock) -> Integers:
        times, time = schedule.calendar.times, schedule.table.labels.time
        assert time is not None
        if self.start is None:
            start = np.append(times, np.nextafter(times[-1], np.inf))[max(len(times) // _WARM_UP, 1)]
            predicted = np.flatnonzero((time >= start) & (schedule.known > 0))
        else:
            start = clock.read_one(self.start, "start")
            if not times[0] < start <= time.max():
                raise AggregError(
                    f"start={self.start!r} is outside the data: with time=, start is the first time to predict, after "
                    f"{clock.spell(times[0])} and no later than {clock.spell(time.max())}. Choose one between them."
                )
            predicted = np.flatnonzero(time >= start)
        if not schedule.known[predicted].any():
            raise AggregError(
                f"No row can be predicted from the past: none has a known outcome at or before its origin, in "
                f"{counted(len(times), 'period')}. Use more periods, or check origin= and gap=."
            )
        return predicted

    def _by_position(self, schedule: Schedule, positions: Integers) -> Integers:
        start, window, gap = self.start, self.window, self.gap
        if start is None:
            ready = positions[schedule.known >= (window or 1)]
            if not len(ready):
                raise AggregError(
                    f"{counted(len(positions), 'row')} are too few for this backtest. Lower window or gap."
                )
            start = max(int(positions[-1] + 1) // _WARM_UP, int(ready[0]))
        check_count("start, which counts rows in a model without time=,", start, 1)
        if start > positions[-1]:
            rows = counted(int(positions[-1]) + 1, "row")
            raise AggregError(f"start={start} is past the end: the usable data ends after {rows}. Lower it.")
        known = np.searchsorted(positions, start - gap)
        if not known:
            raise AggregError(
                f"start={start} with gap={gap} leaves no rows to fit the first prediction on. Raise start."
            )
        if window is not None and window > known:
            enough = f" to {positions[window - 1] + 1 + gap}" if window < len(positions) else ""
            raise AggregError(
                f"window={window} needs that many rows before the first prediction, but start={start} and gap={gap} "
                f"leave {known}. Raise start{enough}, or shorten the window."
            )
        return np.flatnonzero(positions >= start)
