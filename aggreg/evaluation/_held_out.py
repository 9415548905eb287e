"""A method's predictions of rows that the fit behind each had not seen, and the simple rivals' on the same rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from aggreg._errors import AggregError
from aggreg._types import Floats, Integers
from aggreg.design import Design, Setting
from aggreg.evaluation._scoresheet import Scoresheet
from aggreg.methods import Learner, Solution, Trimming, forecasts_in
from aggreg.samples import Calendar, Fold, Labels, Rows, as_index
from aggreg.sequential import History
from aggreg.uncertainty import Dependence


def dependence_of(labels: Labels) -> Dependence:
    if labels.time is None or labels.period is None:
        return Dependence(None, labels.groups)
    overlap = labels.period - labels.calendar.known(labels.time, labels.origin)
    return Dependence(labels.period, labels.groups, int(overlap.max(initial=0)))


def losses_of(rows: Rows, predictions: Floats, setting: Setting) -> Floats:
    """Each row's loss, times its weight."""
    losses, weights = setting.loss.score(rows.outcome - predictions, rows.labels.level), rows.weights
    return losses if weights is None else losses * weights


def plain_mean(rows: Rows, setting: Setting) -> Floats:
    return Solution(np.full(rows.count, 1 / rows.count), 0.0).predict(rows, setting)


def plain_median(rows: Rows, setting: Setting) -> Floats:
    """Of the candidates that are present: with gaps filled it would often just be the mean."""
    rows = Rows(replace(rows.table, skips=True), rows.positions)
    return Solution(np.empty(0), 0.0, combiner=Trimming(0.0, 0.5)).predict(rows, setting)


@dataclass(frozen=True)
class SplitFit:
    """One of the fits behind held-out predictions, and the places of the rows that it predicted."""

    solution: Solution
    calendar: Calendar | None
    places: Integers


@dataclass(frozen=True)
class KeptReplay:
    """What stands in for refits when a method learns period by period. `places` are rows of the history."""

    learner: Learner
    history: History
    places: Integers
    predictions: Floats  # of every row of the history, before any limits


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Every prediction here is less the offset. A row's outcome is NaN if it is not known yet."""

    design: Design
    rows: Rows
    predictions: Floats
    refits: Sequence[SplitFit] = ()
    replayed: KeptReplay | None = field(default=None, repr=False)

    @property
    def errors(self) -> Floats:
        return self.rows.outcome - self.predictions

    @property
    def proved(self) -> bool:
        return all(refit.solution.optimal for refit in self.refits)

    def params(self) -> Floats:
        """The intercept and the weights behind each prediction. A rule's weights are its shares in that row."""
        params = np.zeros((self.rows.nobs, self.rows.count + 1))
        if self.replayed:
            history, places = self.replayed.history, self.replayed.places
            replay = self.replayed.learner(history, shares=True)
            assert replay.shares is not None
            params[:, 1:] = replay.shares[places]
            params[:, 0] = replay.predictions[places] - np.nansum(params[:, 1:] * history.rows.x[places], axis=1)
        for refit in self.refits:
            solution, weights = refit.solution, refit.solution.weights
            if solution.combiner:
                rows = self.rows.take(refit.places)
                weights = solution.shares(forecasts_in(rows, self.design.setting, refit.calendar))
            params[refit.places, 0], params[refit.places, 1:] = solution.intercept, weights
        return params

    def size(self, anchor: Floats | None) -> float:
        """How many candidates the method used, on average."""
        if self.replayed or any(refit.solution.combiner for refit in self.refits):
            return float(np.count_nonzero(self.params()[:, 1:], axis=1).mean())
        return _mean_size(self.refits, anchor)

    def mean(self) -> Floats:
        return plain_mean(self.rows, self.design.setting)

    def median(self) -> Floats:
        return plain_median(self.rows, self.design.setting)

    def candidate(self, position: int) -> Floats:
        """Its own predictions, with NaN where it was absent."""
        rows = self.rows
        table, chosen = rows.table, as_index(rows.positions)
        values = table.values[chosen, position]
        if self.design.setting.loss.of_probabilities:
            values = self.design.setting.clip(values, rows.offset)
        return values if table.present is None else np.where(table.present[chosen, position], values, np.nan)

    def constants(self, means: Floats) -> Floats:
        """Each row's own constant, within the limits."""
        return self.design.setting.clip(means, self.rows.offset)

    def sheet(self, predictions: Mapping[Any, Floats]) -> Scoresheet:
        rows, setting = self.rows, self.design.setting
        labels, marks = rows.labels, setting.group_marks
        columns = {
            "outcome": rows.outcome,
            "offset": None if rows.table.offset is None else np.asarray(rows.offset),
            "weight": rows.weights,
            "time": labels.time,
            "cluster": None if labels.groups is None or marks is None else marks[labels.groups],
            "level": labels.level,
            "forecast": setting.forecasts(labels),
            "series": labels.series,
        }
        present = {name: values for name, values in columns.items() if values is not None}
        return Scoresheet(tuple(predictions), np.array(list(predictions.values())), present, setting.loss)


@dataclass(frozen=True, eq=False)
class HeldOutFolds:
    """The same for rows that are not in memory. A fold's "prediction" is its root mean squared error."""

    design: Design
    folds: Sequence[Fold]
    refits: Sequence[SplitFit]

    @property
    def rows(self) -> Rows:
        raise AggregError(
            "This needs each row's held-out prediction, and a Dask frame is only summed up. Fit on data.compute(), or "
            "on a sample of the rows."
        )

    @property
    def proved(self) -> bool:
        return all(refit.solution.optimal for refit in self.refits)

    @property
    def predictions(self) -> Floats:
        return self._errors_of([refit.solution for refit in self.refits])

    def _errors_of(self, solutions: Sequence[Solution]) -> Floats:
        pairs = zip(self.folds, solutions, strict=True)
        return np.sqrt(
            [fold.test.factor.ssr(each.weights, each.intercept) / fold.test.factor.weight for fold, each in pairs]
        )

    def size(self, anchor: Floats | None) -> float:
        return _mean_size(self.refits, anchor)

    def mean(self) -> Floats:
        count = self.design.sample.count
        return self._errors_of([Solution(np.full(count, 1 / count), 0.0)] * len(self.folds))

    def median(self) -> Floats:
        return np.full(len(self.folds), np.nan)

    def candidate(self, position: int) -> Floats:
        return self._errors_of([Solution(np.eye(1, self.design.sample.count, position)[0], 0.0)] * len(self.folds))

    def constants(self, means: Floats) -> Floats:
        return self._errors_of([Solution(np.zeros(self.design.sample.count), mean) for mean in means])

    def sheet(self, predictions: Mapping[Any, Floats]) -> Scoresheet:
        counts = np.array([fold.test.nobs for fold in self.folds])
        columns = {
            "outcome": np.zeros(len(counts)),
            "weight": np.array([fold.test.factor.weight for fold in self.folds]),
            "count": counts,
        }
        return Scoresheet(tuple(predictions), np.array(list(predictions.values())), columns, self.design.setting.loss)


def _mean_size(refits: Sequence[SplitFit], anchor: Floats | None) -> float:
    start = 0.0 if anchor is None else anchor
    return float(np.mean([np.count_nonzero(refit.solution.weights != start) for refit in refits]))
