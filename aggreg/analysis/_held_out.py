"""How a whole fit, selection and tuning included, does on rows that it has not seen."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from aggreg._errors import AggregError, counted, listing
from aggreg._types import Floats
from aggreg.analysis._scores import (
    MEAN,
    MEDIAN,
    Calibration,
    Scores,
    dependence_of,
    losses_of,
    plain_mean,
    plain_median,
)
from aggreg.analysis._trials import Trial, by_folds, by_schedule, relearned, schedule_of, solve_on
from aggreg.analysis._widths import OneWidth, cues_of, widths_through_time
from aggreg.design import Design
from aggreg.methods import Request
from aggreg.samples import Fold, Rows, Schedule, units
from aggreg.uncertainty import Dependence, Widths, learn_widths

_FOLDS = 10
_MOST_REFITS = 40
_SECONDS_PER_SEARCH = 1.0
_BEST = "best candidate"


class HeldOut:
    """Ten folds. For a model with time, or a method that learns in order, a backtest after the first fifth."""

    def __init__(self, design: Design, request: Request, replayed: Floats | None) -> None:
        self._design, self._request, self._replayed = design, request, replayed
        self._problem = replace(request.problem(design), nested=True)
        self._whole: Trial | None = None

    @cached_property
    def _schedule(self) -> Schedule | None:
        if not self._design.setting.clock and self._replayed is None:
            return None
        schedule = schedule_of(replace(self._design, pending=None))
        periods = len(schedule.calendar.times)
        return schedule.from_rows(np.flatnonzero((schedule.period >= periods // 5) & (schedule.known > 0)))

    @cached_property
    def _thinned(self) -> Schedule:
        assert self._schedule
        span = np.ptp(self._schedule.held) + 1
        step = -(-(span if self._design.setting.clock else self._schedule.count) // _MOST_REFITS)
        return self._schedule.from_rows(self._schedule.predicted, step if self._schedule.count > _MOST_REFITS else 1)

    @cached_property
    def _folds(self) -> list[Fold]:
        sample = self._design.sample
        folds = sample.folds(min(_FOLDS, sample.most_folds))
        try:
            return relearned(self._design, folds)
        except AggregError:  # a rare level may be missing from some fold's training rows
            return folds

    @property
    def _possible(self) -> bool:
        return bool(len(self._schedule.predicted)) if self._schedule else self._design.sample.most_folds > 1

    def _trial(self, seconds: float) -> Trial:
        design, schedule = self._design, self._schedule
        if self._whole:
            return self._whole
        request = self._request.hurried(min(seconds / _FOLDS, _SECONDS_PER_SEARCH))
        if schedule is None:
            trial = by_folds(design, request, self._problem, self._folds, seconds)
        elif self._replayed is None:
            trial = by_schedule(design, request, self._problem, self._thinned, seconds)
        else:
            rows = Rows(schedule.table, schedule.predicted)
            trial = Trial(rows, design.setting.clip(self._replayed[schedule.order[schedule.predicted]], rows.offset))
        if seconds == math.inf or (trial.proved and not np.isnan(trial.predictions).any()):
            self._whole = trial
        return trial

    def scores(self, seconds: float) -> Scores:
        design, setting, names = self._design, self._design.setting, (self._request.name, MEAN, MEDIAN, _BEST)
        if not self._possible:
            nothing = Scores.of([(name, np.empty(0)) for name in names], Dependence(), "")
            return replace(nothing, shortfall="There are too few rows, periods or groups to hold any out.")
        if not isinstance(design.sample, Rows):
            return self._scores_by_fold(names, seconds)
        trial, best = self._trial(seconds), Request.of("best")
        bare = replace(best.problem(design), intercept=False)
        if self._schedule:
            rival = by_schedule(design, best, bare, self._thinned)
        else:
            rival = by_folds(design, best, bare, self._folds[: len(trial.fits)])
        done = np.flatnonzero(~np.isnan(trial.predictions))
        rows = trial.rows if len(done) == trial.rows.nobs else trial.rows.take(done)
        predictions = (
            trial.predictions[done],
            plain_mean(rows, setting),
            plain_median(rows, setting),
            rival.predictions[done],
        )
        losses = [(name, losses_of(rows, values, setting)) for name, values in zip(names, predictions, strict=True)]
        calibration = Calibration.of(rows.labels.level, trial.errors[done])
        scores = Scores.of(losses, dependence_of(rows.labels), self._basis(trial), calibration)
        leaks = design.exposure.showing_outcome(-math.inf, 0) if design.exposure.formulas else []
        leak = f"These scores flatter it: {listing(leaks)} shows a row its own outcome or a later one. " * bool(leaks)
        return replace(scores, shortfall=(leak + _shortfall(len(done), trial.rows.nobs, trial.proved)).strip())

    def _basis(self, trial: Trial) -> str:
        if self._schedule is None:
            unit = units(self._problem.rows.labels)[1]
            return f"{len(self._folds)}-fold cross-validation" + f", each {unit} kept whole" * (unit != "row")
        refits = f", refitted {counted(self._thinned.count, 'time')}" * bool(trial.fits)
        return f"a backtest after the first fifth{refits}"

    def _by_fold(self, request: Request, *, bare: bool = False) -> Floats:
        problem = replace(request.problem(self._design), nested=True, **({"intercept": False} if bare else {}))  # type: ignore[arg-type]
        found = (solve_on(self._design, request, problem, fold.train) for fold in self._folds)
        return np.array(
            [fold.test.factor.ssr(s.weights, s.intercept) for fold, s in zip(self._folds, found, strict=True)]
        )

    def _scores_by_fold(self, names: tuple[str, ...], seconds: float) -> Scores:
        own = self._by_fold(self._request.hurried(min(seconds / _FOLDS, _SECONDS_PER_SEARCH)))
        mean, best = (self._by_fold(Request.of(name), bare=True) for name in ("mean", "best"))
        rows = self._design.sample.nobs
        losses = [
            (name, ssr * len(own) / rows) for name, ssr in zip(names, (own, mean, own * np.nan, best), strict=True)
        ]
        scores = Scores.of(losses, Dependence(), f"{len(own)}-fold cross-validation of the partitions")
        return replace(scores, rows=rows, shortfall="The median needs the rows in memory.")

    def widths(self) -> Widths | OneWidth:
        design, nothing = self._design, np.empty(0)
        if not self._possible:
            return OneWidth(0, math.nan, nothing, nothing)
        if not isinstance(design.sample, Rows):
            ssr, rows = self._by_fold(self._request.hurried(_SECONDS_PER_SEARCH)).sum(), design.sample.nobs
            return OneWidth(rows, math.sqrt(ssr / rows), nothing, nothing)
        trial = self._trial(math.inf)
        if self._schedule and design.setting.clock:
            return widths_through_time(
                replace(design, pending=None), self._request, self._problem, self._schedule, trial
            ).latest
        return learn_widths(cues_of(trial.rows, trial.predictions), trial.errors)


def _shortfall(done: int, rows: int, proved: bool) -> str:
    cuts = [f"only {done:,} of {counted(rows, 'row')} were scored"] * (done < rows)
    cuts += ["some searches stopped before a proof"] * (not proved)
    return f"To save time, {' and '.join(cuts)}: scores(time_limit=...) allows more." if cuts else ""
