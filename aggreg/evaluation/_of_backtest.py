"""Predictions made as they would have been in real time."""

from functools import cached_property

import numpy as np
import pandas as pd

from aggreg._errors import counted
from aggreg._types import Floats
from aggreg.design import INTERCEPT, Design, label_index, warn_before_backtest
from aggreg.evaluation._evaluation import BestCandidate, Evaluation
from aggreg.evaluation._held_out import HeldOut
from aggreg.evaluation._schedules import Timing
from aggreg.evaluation._splits import ForwardSplits
from aggreg.methods import Records, Request, Solution
from aggreg.samples import Rows


class Backtest(Evaluation):
    """Its rows are in the frame's order, and some may have no outcome yet. It runs as it is made."""

    best_title = "best in hindsight"
    held_out: HeldOut

    def __init__(self, design: Design, request: Request, timing: Timing) -> None:
        self.timing, self.schedule = timing, timing.schedule(design)
        splits = ForwardSplits(design, self.schedule)
        super().__init__(request.bound_to(design), request.problem(design), splits)
        self.held_out = splits.predict(self.request, self.problem)
        warn_before_backtest(design, timing.gap)

    @property
    def refit_concerns(self) -> list[str]:
        refits, concerns = self.held_out.refits, []
        if found := [refit.solution.concerns[0] for refit in refits if refit.solution.concerns]:
            concerns.append(f"In {len(found):,} of {counted(len(refits), 'fit')}: {found[-1]}")
        if refits and (blind := np.count_nonzero(self.schedule.held == 0)):
            concerns.append(f"No outcome was known for {counted(blind, 'row')}, which got the plain mean. Raise start.")
        return concerns

    @property
    def shortfall(self) -> str:
        """A backtest is never cut short, and it has warned of all else."""
        return ""

    @property
    def errors(self) -> pd.Series:
        return pd.Series(self.held_out.errors, self.index)

    @cached_property
    def _params(self) -> Floats:
        return self.held_out.params()

    @property
    def params(self) -> pd.DataFrame:
        first = int(not self.problem.intercept)
        names = label_index([INTERCEPT, *self.design.recipe.names][first:])
        return pd.DataFrame(self._params[:, first:], self.index, names, copy=True)

    @property
    def usual_size(self) -> int:
        return round(np.count_nonzero(self._params[:, 1:], axis=1).mean())

    @cached_property
    def scored(self) -> Rows:
        """The rows that have an outcome."""
        known = np.flatnonzero(~np.isnan(self.rows.outcome))
        return Rows(self.rows.table.take(self.rows.take(known).positions))

    @property
    def scored_predictions(self) -> Floats:
        return self.held_out.predictions[~np.isnan(self.rows.outcome)]

    @cached_property
    def _best(self) -> int:
        """The candidate with the least loss, counting the mean of the others wherever it was absent."""
        losses, present = Records.of_rows(self.scored, self.setting.loss, filled=True).losses, self.scored.present
        return int((losses if present is None else np.where(present.any(axis=0), losses, np.inf)).argmin())

    @property
    def best(self) -> BestCandidate:
        present = self.scored.present
        filled = present is not None and not present[:, self._best].all()
        return BestCandidate(True, self.design.recipe.names[self._best], filled)

    @cached_property
    def best_predictions(self) -> Floats:
        return Solution(np.eye(1, self.rows.count, self._best)[0], 0.0).predict(self.rows, self.setting)

    def labelled(self) -> pd.DataFrame:
        """With a gap the origins have moved, so they are no longer the user's."""
        table = super().labelled()
        return table.drop(columns="origin", errors="ignore") if self.timing.gap else table
