"""The ways to hold rows out, by folds or forward in time. Each turns a method into held-out predictions."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from aggreg._errors import AggregError, counted
from aggreg._progress import tracked
from aggreg._types import Floats, Integers
from aggreg.design import Design
from aggreg.evaluation._held_out import HeldOut, HeldOutFolds, KeptReplay, SplitFit, dependence_of
from aggreg.evaluation._scoresheet import Scoresheet
from aggreg.methods import Learner, Problem, Request, Solution, cancelling_weights, history_of
from aggreg.samples import Fold, Labels, Rows, Sample, Schedule, Table, as_array, units


def _refit(design: Design, request: Request, problem: Problem, train: Sample, places: Integers) -> SplitFit:
    if not train.nobs:  # nothing was known yet
        return SplitFit(Solution(np.full(train.count, 1 / train.count), 0.0), None, places)
    problem = request.posed(problem, train)
    solution = request.method.solve(problem)
    concerns = (*solution.concerns, *cancelling_weights(design, problem, solution))
    calendar = problem.rows.labels.calendar.latest if design.setting.clock and solution.combiner else None
    return SplitFit(replace(solution, concerns=concerns, replayed=None), calendar, places)


def _offset_is_on_another_scale(design: Design) -> bool:
    """Then it cannot be added to the outcome's mean, as it otherwise is."""
    return design.setting.loss.of_probabilities and bool(design.recipe.offset)


@dataclass(frozen=True, eq=False)
class FoldSplits:
    """Each fold is predicted by a fit on its training rows."""

    design: Design
    folds: Sequence[Fold]
    dealt: bool = False  # in turn, because the rows are sorted
    keeps_units: bool = True  # each period or group whole, which a user's splitter may not

    def relearned(self) -> "FoldSplits":
        """With any transform that learns from rows fixed on each fold's training rows."""
        if self.design.source is None:
            return self
        positions = self.design.row_positions
        sides = ([positions[as_array(side.positions)] for side in (f.train, f.test)] for f in self.folds)  # type: ignore[attr-defined]
        return replace(self, folds=[Fold(*self.design.relearned(train, test)) for train, test in sides])

    def relearned_if_possible(self) -> "FoldSplits":
        with suppress(AggregError):  # a rare level may be missing from some fold's training rows
            return self.relearned()
        return self

    @property
    def count(self) -> int:
        """How many fits it takes."""
        return len(self.folds)

    @property
    def tested(self) -> int:
        return sum(fold.test.nobs for fold in self.folds)

    @property
    def basis(self) -> str:
        basis, sample = f"{self.count}-fold cross-validation", self.design.sample
        if not isinstance(sample, Rows):
            return f"{basis} of the partitions"
        if not np.array_equal(np.sort(as_array(self._rows.labels.position)), as_array(sample.labels.position)):
            return f"cross-validation on the {counted(self.count, 'split')} given"
        unit = units(sample.labels)[1]
        if unit != "row" and self.keeps_units:
            basis += f", each {unit} kept whole"
        return f"{basis}, with the sorted rows dealt out in turn" if self.dealt else basis

    def shortened(self, count: int) -> "FoldSplits":
        return replace(self, folds=self.folds[:count])

    @cached_property
    def _rows(self) -> Rows:
        tests = [fold.test for fold in self.folds if isinstance(fold.test, Rows)]
        if not tests:
            return self.design.rows("Scoring").take(np.empty(0, int))
        if any(test.table is not tests[0].table for test in tests):
            return Rows(reduce(Table.followed_by, (test.table.take(test.positions) for test in tests)))
        positions = np.concatenate([as_array(test.positions) for test in tests])
        whole = np.array_equal(positions, np.arange(len(tests[0].table)))
        return Rows(tests[0].table, None if whole else positions)

    def predict(self, request: Request, problem: Problem) -> HeldOut | HeldOutFolds:
        design, refits, start = self.design, [], 0
        for fold in tracked(self.folds, "Held-out errors", self.count):
            in_memory = isinstance(fold.test, Rows)
            places = np.arange(start, start := start + fold.test.nobs) if in_memory else np.empty(0, int)
            refits.append(_refit(design, request, problem, fold.train, places))
        if not isinstance(design.sample, Rows):
            return HeldOutFolds(design, self.folds, refits)
        predictions = np.empty(start)
        for fold, refit in zip(self.folds, refits, strict=True):
            assert isinstance(fold.test, Rows)
            predictions[refit.places] = refit.solution.predict(fold.test, design.setting, refit.calendar)
        return HeldOut(design, self._rows, predictions, refits)

    def training_means(self) -> Floats:
        """For each entry, the mean outcome of the rows that its fit was trained on."""
        means = np.array([fold.train.factor.means[-1] for fold in self.folds])
        if _offset_is_on_another_scale(self.design):
            trains = [fold.train for fold in self.folds if isinstance(fold.train, Rows)]
            means = np.array([np.average(each.outcome + each.offset, weights=each.weights) for each in trains])
            return means[self._fold_of_entry] - self._rows.offset
        return means[self._fold_of_entry]

    def horizons(self, labels: Labels) -> Integers:
        """Of the tested rows, which have these labels."""
        return self.design.rows("Scoring").labels.calendar.horizons_of(labels)

    @property
    def _fold_of_entry(self) -> Integers:
        sizes = [fold.test.nobs if isinstance(fold.test, Rows) else 1 for fold in self.folds]
        return np.repeat(np.arange(self.count), sizes)

    def marked(self, sheet: Scoresheet) -> Scoresheet:
        """The sheet, with what the splits know of how its entries hang together."""
        sheet = sheet.with_columns(fold=self._fold_of_entry)
        if not sheet.has_rows or not len(sheet):
            return sheet
        labels = self._rows.labels
        positions = as_array(labels.position)
        if "cluster" not in sheet.columns and np.bincount(positions).max() > 1:
            sheet = sheet.with_columns(cluster=positions)  # a row that is tested twice is not twice the evidence
        return replace(sheet, overlap=dependence_of(labels).overlap)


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


@dataclass(frozen=True, eq=False)
class ForwardSplits:
    """Each row is predicted as by a fit on the outcomes that were known at its origin."""

    design: Design
    schedule: Schedule
    basis: str = "a backtest"

    @property
    def count(self) -> int:
        return self.schedule.count

    @property
    def tested(self) -> int:
        return len(self.schedule.predicted)

    def shortened(self, count: int) -> "ForwardSplits":
        """It is the earliest rows that go without."""
        schedule = self.schedule
        kept = np.isin(schedule.held, np.unique(schedule.held)[-count:])
        return replace(self, schedule=replace(schedule, predicted=schedule.predicted[kept], held=schedule.held[kept]))

    def with_refits(self, most: int) -> "ForwardSplits":
        """Each fit is held long enough that about this many serve."""
        schedule = self.schedule
        if self.count > most:
            span = np.ptp(schedule.held) + 1 if self.design.setting.clock else self.count
            schedule = schedule.from_rows(schedule.predicted, -(-span // most))
        return ForwardSplits(self.design, schedule, f"{self.basis}, refitted {counted(schedule.count, 'time')}")

    def predict(self, request: Request, problem: Problem) -> HeldOut:
        design, schedule = self.design, self.schedule
        learner = request.method.learner(problem)
        if learner and schedule.window is None and design.source is None and self.tested:
            return self._replay(learner)
        rows, refits = Rows(schedule.table, schedule.predicted), []
        predictions = np.empty(rows.nobs)
        if design.source is not None:
            positions, values = source_positions(design, schedule), rows.values
        for train, places in tracked(schedule.fits() if self.tested else (), "Backtest", self.count):
            test = rows.take(places)
            if design.source is not None and train.nobs:
                train, test = self._relearned(train, test, positions)
                values[places] = test.values
            refits.append(refit := _refit(design, request, problem, train, places))
            predictions[places] = refit.solution.predict(test, design.setting, refit.calendar)
            problem = replace(problem, start=refit.solution)
        if design.source is not None:
            rows = Rows(replace(schedule.table.take(schedule.predicted), values=values))
        return HeldOut(design, rows, predictions, refits)

    def _relearned(self, train: Rows, test: Rows, positions: Integers) -> tuple[Rows, Rows]:
        new_train, new_test = self.design.relearned(*(positions[as_array(side.positions)] for side in (train, test)))
        return Rows(replace(new_train.table, labels=train.labels)), Rows(replace(new_test.table, labels=test.labels))

    def _replay(self, learner: Learner) -> HeldOut:
        schedule, setting = self.schedule, self.design.setting
        table, period, known, places = schedule.table, schedule.period, schedule.known, schedule.predicted
        rows = Rows(table, places)
        is_held = not np.array_equal(schedule.held, known[places])
        if is_held:  # the rule learns as it always does, and a copy of each row, with no outcome, asks its older state
            copies = table.take(places)
            copies.values[:, -1] = np.nan
            table = table.followed_by(copies)
            period, known = np.append(period, period[places]), np.append(known, schedule.held)
            places = np.arange(len(schedule.table), len(table))
        history = history_of(Rows(table), setting, schedule.calendar, period, known)
        if is_held:
            issued = np.arange(len(table))
            issued[schedule.predicted] = places
            history = replace(history, issued=issued)
            if (forecast := history.rows.forecast) is not None:
                forecast[places] += forecast.max() + 1
        replayed = KeptReplay(learner, history, places, learner(history).predictions)
        return HeldOut(self.design, rows, setting.clip(replayed.predictions[places], rows.offset), (), replayed)

    def training_means(self) -> Floats:
        """NaN for a row that had no past."""
        schedule = self.schedule
        past = Rows(schedule.table, range(schedule.edges[-1]))
        weights = np.ones(past.nobs) if past.weights is None else past.weights
        outcome, offset = past.outcome, 0.0
        if _offset_is_on_another_scale(self.design):
            outcome, offset = outcome + past.offset, Rows(schedule.table, schedule.predicted).offset  # type: ignore[assignment]
        level = outcome[0]  # taken off, so that the running totals keep their digits
        first = 0 if schedule.window is None else np.maximum(schedule.held - schedule.window, 0)
        sums, totals = (
            running[schedule.edges[schedule.held]] - running[schedule.edges[first]]
            for running in (np.append(0, np.cumsum(each)) for each in (weights * (outcome - level), weights))
        )
        return level + sums / np.where(totals > 0, totals, np.nan) - offset

    def horizons(self, labels: Labels) -> Integers:
        return self.schedule.calendar.horizons_of(labels, self.schedule.known[self.schedule.predicted])

    def marked(self, sheet: Scoresheet) -> Scoresheet:
        schedule = self.schedule
        if self.design.setting.clock:
            known = schedule.predicted[~np.isnan(sheet.columns["outcome"])]
            return replace(sheet, overlap=dependence_of(schedule.table.labels.take(known)).overlap if len(known) else 0)
        # Without time, each row is a period.
        late = (schedule.period - schedule.known)[schedule.predicted]
        positions = source_positions(self.design, schedule)[schedule.predicted]
        return replace(sheet.with_columns(time=positions), overlap=int(late.max(initial=0)))


Splits = FoldSplits | ForwardSplits
