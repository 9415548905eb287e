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
from aggreg.samples import Rows, is_count
from aggreg.solvers import Budget
from aggreg.uncertainty import Widths

# All in seconds of counted work. The default folds and searches keep a summary to a few seconds.
_SECONDS_FOR_FITS = 3.0
_SECONDS_PER_SEARCH, _MOST_SECONDS_PER_SEARCH = 0.15, 1.0
_FOLDS, _FEWEST_FITS = 10, 3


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
    """Ten folds. For a model with time, or a method that learns in order, a backtest after the first fifth.

    A method that is slow to fit gets fewer folds or refits, so that by default every row is still scored.
    """

    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    @cached_property
    def _cost_of_one_fit(self) -> float:
        return self._fit.request.method.cost(self._fit.problem)

    def _default_splits(self, most_fits: int = MOST_REFITS) -> Splits:
        design, is_replayed = replace(self._fit.design, pending=None), self._fit.solution.replayed is not None
        if not design.setting.clock and not is_replayed:
            count = min(_FOLDS, most_fits, design.sample.most_folds)
            folds = design.sample.default_folds(count) if count > 1 else []
            return FoldSplits(design, folds, design.sample.is_sorted).relearned_if_possible()
        schedule = schedule_of(design)
        scored = (schedule.period >= len(schedule.calendar.times) // 5) & (schedule.known > 0)
        splits = ForwardSplits(design, schedule.from_rows(np.flatnonzero(scored)), "a backtest after the first fifth")
        return splits if is_replayed else splits.with_refits(most_fits)

    def _given_splits(self, cv: Any) -> Splits:
        design = replace(self._fit.design, pending=None)
        folds = design.sample.folds(cv)
        warn_before_folds(design, folds)
        return FoldSplits(design, folds, keeps_units=is_count(cv)).relearned()

    def _on(self, splits: Splits, seconds_per_search: float, whole: Splits | None = None) -> Evaluation:
        if self._fit.solution.replayed is not None and isinstance(splits, ForwardSplits):
            return _AlreadyReplayed(self._fit, whole if isinstance(whole, ForwardSplits) else splits)
        request = self._fit.request.with_budget(Budget.counted(seconds_per_search))
        return Evaluation(request, replace(request.problem(self._fit.design), nested=True), splits, whole)

    @cached_property
    def _default(self) -> Evaluation:
        affordable = np.clip(_SECONDS_FOR_FITS // self._cost_of_one_fit, _FEWEST_FITS, MOST_REFITS)
        return self._on(self._default_splits(int(affordable)), _SECONDS_PER_SEARCH)

    @property
    def cost(self) -> float:
        """Roughly the seconds that the default scores take, besides any search."""
        return self._cost_of_one_fit * (1 if self._fit.solution.replayed is not None else self._default.splits.count)

    def on(self, cv: Any = None) -> Evaluation:
        """On the default splits, or on the user's folds."""
        return self._default if cv is None else self._on(self._given_splits(cv), _MOST_SECONDS_PER_SEARCH)

    def within(self, seconds: float, cv: Any = None) -> Evaluation:
        """On as many of the full set of splits as that much work allows, and at least one."""
        splits = shortened = self._default_splits() if cv is None else self._given_splits(cv)
        if seconds < splits.count * self._cost_of_one_fit:
            shortened = splits.shortened(max(math.floor(seconds / self._cost_of_one_fit), 1))
        return self._on(shortened, min(seconds / _FOLDS, _MOST_SECONDS_PER_SEARCH), splits)

    def on_nothing(self) -> Evaluation:
        """What stands in for a group that the user's folds cannot split."""
        return self._on(FoldSplits(self._fit.design, []), _SECONDS_PER_SEARCH)

    @cached_property
    def scores(self) -> Scores:
        """As the summary shows them."""
        return Scorer.of(self._default).page_scores()

    @cached_property
    def widths(self) -> Widths | OneWidth | None:
        """None where an interval for a new outcome would mean nothing."""
        loss = self._fit.design.setting.loss
        return None if loss.of_quantiles or loss.of_probabilities else self._default.widths_for_new_rows()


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
