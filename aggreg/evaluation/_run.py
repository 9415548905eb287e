"""One backtest, with what follows from it."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, counted
from aggreg._types import Floats
from aggreg.analysis import (
    MEAN,
    MEDIAN,
    Audit,
    Oracle,
    by_schedule,
    loss_oracles,
    losses_of,
    plain_mean,
    plain_median,
    refuse_quantiles,
    source_positions,
    widths_through_time,
)
from aggreg.design import INTERCEPT, Design, label_index
from aggreg.evaluation._ledger import Ledger
from aggreg.evaluation._schedules import Timing
from aggreg.methods import Records, Request, Solution
from aggreg.samples import Rows
from aggreg.theory.internals import check_size
from aggreg.uncertainty import WidthReplay, disagreement

BEST = "best in hindsight"
_LARGEST_DEFAULT_SUBSET = 3


class Run:
    """Every array has an entry for each predicted row, in the frame's order."""

    def __init__(self, design: Design, request: Request, timing: Timing) -> None:
        self.design, self.request, self.timing = design, request.bound_to(design), timing
        self.schedule, self.problem = timing.schedule(design), request.problem(design)
        self.trial = by_schedule(design, self.request, self.problem, self.schedule)
        self.rows, self.setting = self.trial.rows, design.setting

    @property
    def concerns(self) -> list[str]:
        found, blind = self.trial.concerns, np.count_nonzero(self.schedule.held == 0)
        concerns = [f"In {len(found):,} of {counted(len(self.trial.fits), 'fit')}: {found[-1]}"] if found else []
        if blind and not self.trial.replay:
            concerns.append(f"No outcome was known for {counted(blind, 'row')}, which got the plain mean. Raise start.")
        return concerns

    @cached_property
    def index(self) -> pd.Index:
        index, pending = self.design.index, self.design.pending
        assert index is not None
        return (index if pending is None else index.append(pending.index))[self.schedule.order[self.schedule.predicted]]

    @property
    def predictions(self) -> pd.Series:
        return pd.Series(self.setting.clip(self.trial.predictions + self.rows.offset), self.index)

    @property
    def errors(self) -> pd.Series:
        return pd.Series(self.trial.errors, self.index)

    @property
    def outcomes(self) -> Floats:
        return self.rows.outcome + self.rows.offset

    @cached_property
    def _params(self) -> Floats:
        return self.trial.params(self.design)

    @property
    def params(self) -> pd.DataFrame:
        first = int(not self.problem.intercept)
        names = label_index([INTERCEPT, *self.design.recipe.names][first:])
        return pd.DataFrame(self._params[:, first:], self.index, names, copy=True)

    @cached_property
    def known(self) -> Floats:
        """The places of the rows that have an outcome."""
        return np.flatnonzero(~np.isnan(self.rows.outcome))

    @cached_property
    def scored(self) -> Rows:
        return Rows(self.rows.table.take(self.rows.take(self.known).positions))

    @cached_property
    def best(self) -> int:
        """The candidate with the least loss, counting the mean of the others wherever it was absent."""
        return int(Records.of_rows(self.scored, self.setting.loss, filled=True).losses.argmin())

    @cached_property
    def ledger(self) -> Ledger:
        rows, setting = self.scored, self.setting
        best = Solution(np.eye(1, rows.count, self.best)[0], 0.0).predict(rows, setting)
        predictions = np.array(
            [self.trial.predictions[self.known], plain_mean(rows, setting), plain_median(rows, setting), best]
        )
        losses, errors = losses_of(rows, predictions, setting), rows.whiten(rows.outcome - predictions)
        ledger = Ledger.of((self.request.name, MEAN, MEDIAN, BEST), losses, errors, rows.labels, setting)
        if setting.clock:
            return ledger
        positions = source_positions(self.design, self.schedule)[self.schedule.predicted]
        return replace(ledger, time=positions, overlap=self.timing.gap)

    @property
    def _usual_size(self) -> int:
        size = round(np.count_nonzero(self._params[:, 1:], axis=1).mean())
        return min(max(size, 1), _LARGEST_DEFAULT_SUBSET)

    def oracles(self, size: int | None, seconds: float) -> tuple[Oracle, ...]:
        if not self.scored.nobs:
            raise AggregError("No predicted row has an outcome yet, so there is no hindsight. Lower start.")
        size = self._usual_size if size is None else check_size(size, self.rows.count)
        problem = replace(self.problem, sample=self.scored, anchor=None)
        if not problem.squared:
            return loss_oracles(problem)
        return Audit(Request.of("mean"), problem, Solution(np.zeros(self.rows.count), 0.0)).oracles(size, seconds)

    @cached_property
    def _widths(self) -> WidthReplay:
        return widths_through_time(self.design, self.request, self.problem, self.schedule, self.trial)

    def intervals(self, alpha: float) -> pd.DataFrame:
        refuse_quantiles(self.setting, "intervals()")
        mean = self.predictions.to_numpy()
        reach, clip = self._widths.half_widths(alpha)[: len(mean)], self.setting.clip
        return pd.DataFrame(
            {"mean": mean, "obs_ci_lower": clip(mean - reach), "obs_ci_upper": clip(mean + reach)}, self.index
        )

    def labelled(self) -> pd.DataFrame:
        """What is known of each row, under the names of the roles."""
        labels, setting, schedule = self.rows.labels, self.setting, self.schedule
        found = {"outcome": self.outcomes, "position": labels.position, "spread": disagreement(self.rows.given)}
        if setting.clock and labels.time is not None:
            found["time"] = setting.clock.show(labels.time).array
            found["horizon"] = schedule.calendar.horizons(
                labels.time, labels.origin, schedule.known[schedule.predicted]
            )
            found |= (
                {} if labels.origin is None or self.timing.gap else {"origin": setting.clock.show(labels.origin).array}
            )
        if labels.series is not None:
            found["series"] = label_index(list(setting.series))[labels.series].array
        return pd.DataFrame(found | ({} if labels.level is None else {"quantile": labels.level}), self.index)
