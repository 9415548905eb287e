"""Methods that learn period by period."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from aggreg._types import Integers
from aggreg.design import Setting
from aggreg.methods._base import Learner, Method, Problem, Solution
from aggreg.methods._combiners import forecasts_of
from aggreg.samples import Calendar, Rows
from aggreg.sequential import History, replay_adaptive, replay_online


def history_of(rows: Rows, setting: Setting, calendar: Calendar, period: Integers, known: Integers) -> History:
    forecasts, labels = forecasts_of(rows.candidates, rows.labels, setting), rows.labels
    forecasts = replace(forecasts, offset=rows.offset)
    if labels.time is not None:
        forecasts = replace(forecasts, horizon=calendar.horizons_of(labels, known))
    low, high = setting.bounds
    limits = low - rows.offset, high - rows.offset
    return History(forecasts, rows.outcome, rows.weights, period, known, len(calendar.times), limits)


def adaptive_learner(problem: Problem) -> Learner:
    intercept = problem.intercept or problem.intercept_optional
    return partial(replay_adaptive, loss=problem.setting.loss, half_life=problem.half_life, intercept=intercept)


def whole_history(problem: Problem) -> History:
    """All the problem's rows. Without time, each is a period."""
    rows, labels = problem.rows, problem.rows.labels
    if labels.time is None or labels.period is None:
        period = known = np.arange(rows.nobs)
        calendar = Calendar(period)
    else:
        calendar, period = labels.calendar, labels.period
        known = calendar.known(labels.time, labels.origin)
    return history_of(rows, problem.setting, calendar, period, known)


def learn(learner: Learner, problem: Problem) -> Solution:
    replay = learner(whole_history(problem))
    return Solution(np.empty(0), 0.0, combiner=replay.state, replayed=replay.predictions)


@dataclass(frozen=True)
class Online(Method):
    title = "MLpoly, period by period"
    any_loss = needs_rows = True
    minimises = False

    def learner(self, problem: Problem) -> Learner:
        return partial(replay_online, loss=problem.setting.loss, half_life=problem.half_life)

    def objection(self, problem: Problem) -> str:
        if problem.intercept:
            return "only averages the candidates, so it has no intercept. Remove '1 +', or use 'auto'."
        return super().objection(problem)

    def solve(self, problem: Problem) -> Solution:
        return learn(self.learner(problem), problem)
