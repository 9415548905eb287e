"""A method's predictions of rows that the fit behind each had not seen: by folds, or forward in time."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from aggreg._progress import tracked
from aggreg._types import Floats, Integers
from aggreg.analysis._concerns import cancelling
from aggreg.design import Design
from aggreg.methods import Learner, Problem, Request, Solution, forecasts_of, history_of
from aggreg.samples import Calendar, Fold, Rows, Sample, Schedule, Table, as_array
from aggreg.sequential import History


@dataclass(frozen=True)
class Fit:
    """One of a trial's fits, and the places of the rows that it predicted."""

    solution: Solution
    calendar: Calendar | None
    places: Integers


@dataclass(frozen=True)
class Trial:
    rows: Rows  # an outcome may be NaN
    predictions: Floats  # less the offset; NaN where time ran out
    fits: Sequence[Fit] = ()
    replay: tuple[Learner, History, Integers] | None = field(default=None, repr=False)  # in place of fits

    @property
    def errors(self) -> Floats:
        return self.rows.outcome - self.predictions

    @property
    def concerns(self) -> list[str]:
        """The first of each fit that had any."""
        return [fit.solution.concerns[0] for fit in self.fits if fit.solution.concerns]

    @property
    def proved(self) -> bool:
        return all(fit.solution.optimal for fit in self.fits)

    def params(self, design: Design) -> Floats:
        """The intercept and the weights behind each prediction. A rule's weights are its shares in that row."""
        params = np.zeros((self.rows.nobs, self.rows.count + 1))
        if self.replay:
            learner, history, places = self.replay
            replay = learner(history, shares=True)
            assert replay.shares is not None
            params[:, 1:] = replay.shares[places]
            params[:, 0] = replay.predictions[places] - np.nansum(params[:, 1:] * history.rows.x[places], axis=1)
        for fit in self.fits:
            solution, rows = fit.solution, self.rows.take(fit.places)
            params[fit.places, 0] = solution.intercept
            params[fit.places, 1:] = (
                solution.shares(forecasts_of(rows.candidates, rows.labels, design.setting, fit.calendar))
                if solution.combiner
                else solution.weights
            )
        return params


def solve_on(design: Design, request: Request, problem: Problem, sample: Sample) -> Solution:
    if not sample.nobs:  # nothing was known yet
        return Solution(np.full(sample.count, 1 / sample.count), 0.0)
    problem = request.posed(problem, sample)
    solution = request.method.solve(problem)
    if concerns := cancelling(design, problem, solution):
        solution = replace(solution, concerns=(*solution.concerns, *concerns))
    return solution if solution.replayed is None else replace(solution, replayed=None)


def _fit_and_predict(
    design: Design, request: Request, problem: Problem, fold: Fold, places: Integers
) -> tuple[Fit, Floats]:
    assert isinstance(fold.train, Rows) and isinstance(fold.test, Rows)
    solution = solve_on(design, request, problem, fold.train)
    calendar = fold.train.labels.calendar.latest if design.setting.clock and solution.combiner else None
    return Fit(solution, calendar, places), solution.predict(fold.test, design.setting, calendar)


def _until(items: Iterable, seconds: float) -> Iterator:
    """At least one. It counts this thread's own time, so that a busy machine does not change the answer."""
    last = time.thread_time()
    deadline = last + seconds
    for item in items:
        yield item
        took, last = time.thread_time() - last, time.thread_time()
        if last + took > deadline:
            return


def relearned(design: Design, folds: Iterable[Fold]) -> list[Fold]:
    """With any transform that learns from rows fixed on each fold's training rows."""
    if design.source is None:
        return list(folds)
    positions = design.row_positions
    sides = ([positions[as_array(side.positions)] for side in (f.train, f.test)] for f in folds)  # type: ignore[attr-defined]
    return [Fold(*design.relearned(train, test)) for train, test in sides]


def tested_rows(folds: Sequence[Fold]) -> Rows:
    tests = [fold.test for fold in folds if isinstance(fold.test, Rows)]
    if any(test.table is not tests[0].table for test in tests):
        return Rows(reduce(Table.followed_by, (test.table.take(test.positions) for test in tests)))
    positions = np.concatenate([as_array(test.positions) for test in tests])
    whole = np.array_equal(positions, np.arange(len(tests[0].table)))
    return Rows(tests[0].table, None if whole else positions)


def by_folds(
    design: Design, request: Request, problem: Problem, folds: Sequence[Fold], seconds: float = math.inf
) -> Trial:
    rows, fits = tested_rows(folds), []
    predictions, start = np.full(rows.nobs, np.nan), 0
    for fold in _until(tracked(folds, "Held-out errors", len(folds)), seconds):
        places = np.arange(start, start := start + fold.test.nobs)
        fit, predictions[places] = _fit_and_predict(design, request, problem, fold, places)
        fits.append(fit)
    return Trial(rows, predictions, fits)


def schedule_of(design: Design, gap: int = 0) -> Schedule:
    rows = design.rows("A backtest")
    if not design.setting.clock:
        return Schedule.by_position(rows.table, design.row_positions, gap)
    table = rows.table if design.pending is None else rows.table.followed_by(design.pending.table)
    assert design.times is not None
    return Schedule.through_time(table, design.times, gap)


def source_positions(design: Design, schedule: Schedule) -> Integers:
    """Where each of the schedule's rows stands among the model's, dropped ones included."""
    pending = [] if design.pending is None else [design.pending.positions]
    return np.concatenate([design.row_positions, *pending])[schedule.order]


def by_schedule(
    design: Design, request: Request, problem: Problem, schedule: Schedule, seconds: float = math.inf
) -> Trial:
    """Equal to a fit at each origin. If time runs out, it is the earliest rows that go without."""
    learner = request.method.learner(problem)
    if learner and schedule.window is None and design.source is None:
        return _replayed(design, learner, schedule)
    rows, fits = Rows(schedule.table, schedule.predicted), []
    predictions = np.full(rows.nobs, np.nan)
    positions = None if design.source is None else source_positions(design, schedule)
    values = None if positions is None else rows.values
    turns = tracked(schedule.fits(latest_first=seconds < math.inf), "Backtest", schedule.count)
    for train, places in _until(turns, seconds):
        test = rows.take(places)
        if values is not None and positions is not None and train.nobs:
            sides = [(side, positions[as_array(side.positions)]) for side in (train, test)]
            learned = design.relearned(sides[0][1], sides[1][1])
            train, test = (
                Rows(replace(new.table, labels=old.labels)) for new, (old, _) in zip(learned, sides, strict=True)
            )
            values[places] = test.values
        fit, predictions[places] = _fit_and_predict(design, request, problem, Fold(train, test), places)
        fits.append(fit)
    if values is not None:
        rows = Rows(replace(schedule.table.take(schedule.predicted), values=values))
    return Trial(rows, predictions, fits)


def _replayed(design: Design, learner: Learner, schedule: Schedule) -> Trial:
    table, period, known, places = schedule.table, schedule.period, schedule.known, schedule.predicted
    rows = Rows(table, places)
    held = not np.array_equal(schedule.held, known[places])
    if held:  # the rule learns as it always does, and a copy of each row, with no outcome, asks its older state
        copies = table.take(places)
        copies.values[:, -1] = np.nan
        table, period, known = (
            table.followed_by(copies),
            np.append(period, period[places]),
            np.append(known, schedule.held),
        )
        places = np.arange(len(schedule.table), len(table))
    history = history_of(Rows(table), design.setting, schedule.calendar, period, known)
    if held and (forecast := history.rows.forecast) is not None:
        forecast[places] += forecast.max() + 1
    predictions = design.setting.clip(learner(history).predictions[places], rows.offset)
    return Trial(rows, predictions, (), (learner, history, places))
