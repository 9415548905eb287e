"""How a whole fit, selection and tuning included, does on rows that it has not seen."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from aggreg._errors import AggregError
from aggreg.design import warn_before_folds
from aggreg.evaluation._evaluation import MOST_REFITS, Evaluation
from aggreg.evaluation._held_out import HeldOut
from aggreg.evaluation._intervals import OneWidth
from aggreg.evaluation._scorer import Scorer
from aggreg.evaluation._scores import Scores
from aggreg.evaluation._splits import FoldSplits, ForwardSplits, Splits, schedule_of
from aggreg.methods import Fit
from aggreg.samples import Rows
from aggreg.solvers import Budget
from aggreg.uncertainty import Widths

SCORING_SECONDS = 1.0  # of counted work, behind a summary's scores
_FOLDS = 10
_SECONDS_PER_SEARCH = 1.0


class _AlreadyReplayed(Evaluation):
    """A method that learns period by period made its held-out predictions as it was fitted."""

    def __init__(self, fit: Fit, splits: ForwardSplits) -> None:
        super().__init__(fit.request, replace(fit.request.problem(fit.design), nested=True), splits)
        schedule, replayed = splits.schedule, fit.solution.replayed
        assert replayed is not None
        rows = Rows(schedule.table, schedule.predicted)
        predictions = self.setting.clip(replayed[schedule.order[schedule.predicted]], rows.offset)
        self.held_out = HeldOut(self.design, rows, predictions)


class FitEvaluation:
    """Ten folds. For a model with time, or a method that learns in order, a backtest after the first fifth."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    @cached_property
    def _splits(self) -> Splits:
        design, is_replayed = replace(self._fit.design, pending=None), self._fit.solution.replayed is not None
        if not design.setting.clock and not is_replayed:
            count = min(_FOLDS, design.sample.most_folds)
            folds = design.sample.default_folds(count) if count > 1 else []
            return FoldSplits(design, folds, design.sample.is_sorted).relearned_if_possible()
        schedule = schedule_of(design)
        scored = (schedule.period >= len(schedule.calendar.times) // 5) & (schedule.known > 0)
        splits = ForwardSplits(design, schedule.from_rows(np.flatnonzero(scored)), "a backtest after the first fifth")
        return splits if is_replayed else splits.with_refits(MOST_REFITS)

    def _on(self, splits: Splits, seconds_per_search: float, whole: Splits | None = None) -> Evaluation:
        request = self._fit.request.with_budget(Budget.counted(seconds_per_search))
        return Evaluation(request, replace(request.problem(self._fit.design), nested=True), splits, whole)

    def _splits_by(self, cv: Any) -> Splits:
        if cv is None:
            return self._splits
        design = replace(self._fit.design, pending=None)
        folds = design.sample.folds(cv)
        warn_before_folds(design, folds)
        return FoldSplits(design, folds).relearned()

    @property
    def _cost_of_one_fit(self) -> float:
        return self._fit.request.method.cost(self._fit.problem)

    @property
    def cost(self) -> float:
        """Roughly the seconds that scoring takes, besides any search. It is counted, and not timed."""
        return self._cost_of_one_fit * (1 if self._fit.solution.replayed is not None else self._splits.count)

    def within(self, seconds: float, cv: Any = None) -> Evaluation:
        """On as many of the splits as that much work allows, and at least one."""
        splits = shortened = self._splits_by(cv)
        if self._fit.solution.replayed is not None and isinstance(splits, ForwardSplits):
            return _AlreadyReplayed(self._fit, splits)
        if seconds < splits.count * self._cost_of_one_fit:
            shortened = splits.shortened(max(math.floor(seconds / self._cost_of_one_fit), 1))
        return self._on(shortened, min(seconds / _FOLDS, _SECONDS_PER_SEARCH), splits)

    @cached_property
    def brief(self) -> Evaluation:
        return self.within(SCORING_SECONDS)

    @cached_property
    def _whole(self) -> Evaluation:
        brief = self.brief
        is_whole = brief.splits.tested == self._splits.tested and brief.held_out.proved
        return brief if is_whole else self._on(self._splits, _SECONDS_PER_SEARCH)

    def on(self, cv: Any = None) -> Evaluation:
        """On all of the default splits, or on the user's folds."""
        return self._whole if cv is None else self._on(self._splits_by(cv), _SECONDS_PER_SEARCH)

    def on_nothing(self) -> Evaluation:
        """What stands in for a group that the user's folds cannot split."""
        return self._on(FoldSplits(self._fit.design, []), _SECONDS_PER_SEARCH)

    @cached_property
    def scores(self) -> Scores:
        """As the summary shows them."""
        return Scorer.of(self.brief).page_scores()

    @cached_property
    def widths(self) -> Widths | OneWidth | None:
        """None where an interval for a new outcome would mean nothing."""
        loss = self._fit.design.setting.loss
        return None if loss.of_quantiles or loss.of_probabilities else self._whole.widths_for_new_rows()


@dataclass(frozen=True)
class SavedEvaluation:
    """What a saved file keeps of a `FitEvaluation`. The first format kept no scores."""

    scores: Scores | None
    widths: Widths | OneWidth | None

    def on(self, cv: Any = None) -> NoReturn:
        raise AggregError(
            "This needs the training rows, and a saved result holds none, only its default scores. Fit the model "
            "again, or keep results with pickle, which holds everything."
        )

    def within(self, seconds: float, cv: Any = None) -> NoReturn:
        self.on()
