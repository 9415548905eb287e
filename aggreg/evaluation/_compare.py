"""Several methods on the same held-out rows, with paired tests."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, listing, suggestion, warn
from aggreg._progress import tracked
from aggreg._types import Floats
from aggreg.analysis import Trial, by_folds, by_schedule, differences, losses_of, plain_mean, relearned, solve_on
from aggreg.design import Design, warn_before_backtest, warn_before_folds
from aggreg.evaluation._ledger import Ledger
from aggreg.evaluation._schedules import Timing
from aggreg.methods import METHODS, Request, read_requests
from aggreg.samples import DEFAULT_FOLDS, Fold, Rows, as_array
from aggreg.uncertainty import best_set, paired_test

_SECONDS_PER_SEARCH = 5.0
_SECONDS_PER_BACKTEST = 10.0  # for all of one method's searches
_BEST_SET_ALPHA = 0.1


@dataclass(frozen=True)
class Comparison:
    """The ledger has the plain mean last. `folds` gives each entry's fold, if the methods were cross-validated."""

    ledger: Ledger
    sizes: Floats
    unproved: tuple[Any, ...]
    folds: Floats | None = None
    rows: Floats | None = None  # that each entry stands for, if it is a whole fold

    @classmethod
    def pooled(cls, parts: Sequence["Comparison"]) -> "Comparison":
        unproved = tuple(dict.fromkeys(label for part in parts for label in part.unproved))
        return cls(Ledger.pooled([part.ledger for part in parts]), np.mean([p.sizes for p in parts], axis=0), unproved)

    def table(self, against: Any) -> pd.DataFrame:
        ledger, labels = self.ledger, list(self.ledger.names[:-1])
        dependence, means = ledger.dependence, ledger.losses.mean(axis=1)
        rival = labels.index(against) if against in labels else -1
        tests = [paired_test(differences(own, ledger.losses[rival]), dependence) for own in ledger.losses[:-1]]
        columns = {
            "mse": (ledger.errors[:-1] ** 2).mean(axis=1),
            "se": [self._standard_error(errors**2) for errors in ledger.errors[:-1]],
            "ratio": means[:-1] / (means[-1] or np.nan),
            "size": self.sizes,
            "loss": means[:-1],
            "difference": [test.mean for test in tests],
            "difference_se": [test.se for test in tests],
            "pvalue": [np.nan if k == rival else test.pvalue for k, test in enumerate(tests)],
            "in_best_set": best_set(ledger.losses[:-1].T, dependence, _BEST_SET_ALPHA),
        }
        table = pd.DataFrame(columns, pd.Index(labels, name="method", tupleize_cols=False))
        table.attrs = {"against": against}
        return table

    def _standard_error(self, squares: Floats) -> float:
        if self.folds is None:
            return paired_test(squares, self.ledger.dependence).se
        counts = np.bincount(self.folds, self.rows)
        by_fold, mse = np.bincount(self.folds, squares) / counts * counts.sum() / len(squares), squares.mean()
        spread = np.average((by_fold / (mse or 1) - 1) ** 2, weights=counts) if mse else 0.0
        return mse * np.sqrt(spread / (len(counts) - 1)) if len(counts) > 1 else np.nan

    def warn_of_unproved(self) -> None:
        if self.unproved:
            warn(
                f"In some fits {listing(self.unproved)} stopped before proving its optimum, so its row is for the best "
                "model found. Allow more time with methods={'bic': {'time_limit': 60}}."
            )


def check_against(against: Any, methods: Any) -> None:
    labels = list(METHODS if methods is None else read_requests(methods))
    if against != "mean" and against not in labels:
        raise AggregError(f"against={against!r} is not among the methods compared. {suggestion(against, labels)}")


def _default_methods(design: Design) -> list[str]:
    if design.setting.is_plain:
        return [name for name, kind in METHODS.items() if not kind.needs_rows]
    problem = Request.of("mean").problem(design)
    return [name for name, kind in METHODS.items() if not kind().objection(problem)]


def comparison(design: Design, methods: Any, cv: Any, start: Any, against: Any) -> Comparison:
    forward = start is not None or (cv is None and design.setting.clock is not None)
    if forward and cv is not None:
        raise AggregError("Give cv or start, not both: start is for backtests, and cv replaces them with folds.")
    requests = read_requests(_default_methods(design) if methods is None else methods)
    check_against(against, {label: request.name for label, request in requests.items()})
    problems = {label: request.problem(design) for label, request in requests.items()}
    if forward:
        schedule = Timing(start).schedule(replace(design, pending=None))
        warn_before_backtest(design, 0)
    else:
        folds = design.sample.folds(DEFAULT_FOLDS if cv is None else cv)
        warn_before_folds(design, folds)
        folds = relearned(design, folds)
    seconds = _SECONDS_PER_BACKTEST / schedule.count if forward else _SECONDS_PER_SEARCH
    for label, request in requests.items():
        limited = isinstance(methods, Mapping) and "time_limit" in methods[label]
        requests[label] = (request if limited else request.hurried(seconds)).bound_to(design)
    if not isinstance(design.sample, Rows):
        return _of_factors(design, requests, folds)
    trials = {
        label: by_schedule(replace(design, pending=None), request, problems[label], schedule)
        if forward
        else by_folds(design, request, problems[label], folds)
        for label, request in tracked(requests.items(), "Comparing methods", len(requests))
    }
    found = _of_trials(design, trials, [_size(design, trials[label], problems[label].anchor) for label in trials])
    if not forward:
        return replace(found, folds=np.repeat(np.arange(len(folds)), [fold.test.nobs for fold in folds]))
    return found if design.setting.clock else replace(found, ledger=replace(found.ledger, time=schedule.predicted))


def _size(design: Design, trial: Trial, anchor: Floats | None) -> float:
    if trial.replay or any(fit.solution.combiner for fit in trial.fits):
        return float(np.count_nonzero(trial.params(design)[:, 1:], axis=1).mean())
    return float(
        np.mean([np.count_nonzero(fit.solution.weights != (0 if anchor is None else anchor)) for fit in trial.fits])
    )


def _of_trials(design: Design, trials: dict[Any, Trial], sizes: list[float]) -> Comparison:
    rows, setting = next(iter(trials.values())).rows, design.setting
    predictions = np.array([*(trial.predictions for trial in trials.values()), plain_mean(rows, setting)])
    losses, errors = losses_of(rows, predictions, setting), rows.whiten(rows.outcome - predictions)
    ledger, positions = (
        Ledger.of((*trials, "mean"), losses, errors, rows.labels, setting),
        as_array(rows.labels.position),
    )
    if ledger.groups is None and len(np.unique(positions)) < len(positions):
        ledger = replace(ledger, groups=positions)  # a row that is tested twice is not two rows' worth of evidence
    return Comparison(ledger, np.array(sizes), tuple(label for label, trial in trials.items() if not trial.proved))


def _of_factors(design: Design, requests: dict[Any, Request], folds: list[Fold]) -> Comparison:
    """Without rows, each fold is one entry, scaled so that their mean is the rows' own."""
    counts, count = np.array([fold.test.nobs for fold in folds]), design.sample.count
    losses, sizes, unproved = [], [], []
    for label, request in tracked(requests.items(), "Comparing methods", len(requests)):
        problem = request.problem(design)
        found = [solve_on(design, request, problem, fold.train) for fold in folds]
        losses.append([fold.test.factor.ssr(s.weights, s.intercept) for fold, s in zip(folds, found, strict=True)])
        sizes.append(np.mean([np.count_nonzero(problem.departures(s.weights)) for s in found]))
        unproved += [] if all(solution.optimal for solution in found) else [label]
    table = np.array([*losses, [fold.test.factor.ssr(np.full(count, 1 / count)) for fold in folds]]) / counts.mean()
    ledger = Ledger((*requests, "mean"), table, np.sqrt(table))
    return Comparison(ledger, np.array(sizes), tuple(unproved), np.arange(len(folds)), counts)
