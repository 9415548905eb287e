"""Several methods on the same held-out rows, with paired tests."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, listing, suggestion, warn
from aggreg._progress import tracked
from aggreg._types import Floats
from aggreg.design import Design, warn_before_backtest, warn_before_folds
from aggreg.evaluation._schedules import Timing
from aggreg.evaluation._scoresheet import Scoresheet
from aggreg.evaluation._splits import FoldSplits, ForwardSplits, Splits
from aggreg.methods import METHODS, Request, read_requests
from aggreg.samples import DEFAULT_FOLDS
from aggreg.solvers import Budget
from aggreg.uncertainty import best_set

# Of counted work.
_SECONDS_PER_SEARCH = 5.0
_SECONDS_PER_BACKTEST = 10.0  # for all of one method's searches
_BEST_SET_ALPHA = 0.1


@dataclass(frozen=True)
class _Baseline:
    """The name on the sheet of the method `mean`, which no label of the user's can clash with."""


@dataclass(frozen=True)
class Comparison:
    """The sheet has the baseline last."""

    sheet: Scoresheet
    sizes: Floats
    unproved: tuple[Any, ...]

    @classmethod
    def pooled(cls, parts: Sequence["Comparison"]) -> "Comparison":
        unproved = tuple(dict.fromkeys(label for part in parts for label in part.unproved))
        sheet = Scoresheet.pooled([part.sheet for part in parts])
        sheet = replace(sheet, columns={name: values for name, values in sheet.columns.items() if name != "fold"})
        return cls(sheet, np.mean([part.sizes for part in parts], axis=0), unproved)

    def table(self, against: Any) -> pd.DataFrame:
        sheet, labels = self.sheet, list(self.sheet.names[:-1])
        means, rival = sheet.mean(sheet.losses), labels.index(against) if against in labels else -1
        tests = [sheet.difference(k, rival) for k in range(len(labels))]
        columns = {
            "mse": sheet.mse[:-1],
            "se": [self._standard_error(errors**2 * sheet.weights) for errors in sheet.errors[:-1]],
            "ratio": means[:-1] / (means[-1] or np.nan),
            "size": self.sizes,
            "loss": means[:-1],
            "difference": [test.mean for test in tests],
            "difference_se": [test.se for test in tests],
            "pvalue": [np.nan if k == rival else test.pvalue for k, test in enumerate(tests)],
            "in_best_set": best_set(sheet.losses[:-1].T, sheet.dependence, _BEST_SET_ALPHA),
        }
        table = pd.DataFrame(columns, pd.Index(labels, name="method", tupleize_cols=False))
        table.columns.name = f"(pvalue: against {against})"
        table.attrs = {"against": against}
        return table

    def _standard_error(self, squares: Floats) -> float:
        """Of the mean squared error: from its spread over the folds, if there are folds."""
        sheet = self.sheet
        if "fold" not in sheet.columns:
            return sheet.test(squares).se
        counts, mse = np.bincount(sheet.columns["fold"], sheet.columns.get("count")), sheet.mean(squares)
        if len(counts) < 2:
            return np.nan
        by_fold = np.bincount(sheet.columns["fold"], squares) / counts
        return mse * np.sqrt(np.average((by_fold / (mse or 1) - 1) ** 2, weights=counts) / (len(counts) - 1))

    def warn_of_unproved(self) -> None:
        if self.unproved:
            warn(
                f"In some fits {listing(self.unproved)} stopped before proving its optimum, so its row is for the best "
                "model found. Allow more time with methods={'bic': {'time_limit': 60}}."
            )


def check_against(against: Any, methods: Any) -> None:
    labels = list(METHODS if methods is None else read_requests(methods))
    if not isinstance(against, Hashable) or (against != "mean" and against not in labels):
        raise AggregError(f"against={against!r} is not among the methods compared. {suggestion(against, labels)}")


def _default_methods(design: Design) -> list[str]:
    if design.setting.is_plain:
        return [name for name, kind in METHODS.items() if not kind.needs_rows]
    problem = Request.of("mean").problem(design)
    return [name for name, kind in METHODS.items() if not kind().objection(problem)]


def _splits(design: Design, cv: Any, start: Any, window: int | None) -> Splits:
    is_forward = start is not None or window is not None
    if is_forward and cv is not None:
        given = "start" if start is not None else "window"
        raise AggregError(f"Give cv or {given}, not both: {given} is for backtests, and cv replaces them with folds.")
    design = replace(design, pending=None)
    if is_forward or (cv is None and design.setting.clock):
        schedule = Timing(start, window).schedule(design)
        warn_before_backtest(design, 0)
        return ForwardSplits(design, schedule)
    folds = design.sample.default_folds(DEFAULT_FOLDS) if cv is None else design.sample.folds(cv)
    warn_before_folds(design, folds)
    return FoldSplits(design, folds).relearned()


def comparison(design: Design, methods: Any, cv: Any, start: Any, window: int | None, against: Any) -> Comparison:
    requests = read_requests(_default_methods(design) if methods is None else methods)
    check_against(against, {label: request.name for label, request in requests.items()})
    problems = {label: request.problem(design) for label, request in requests.items()}
    splits = _splits(design, cv, start, window)
    seconds = _SECONDS_PER_BACKTEST / splits.count if isinstance(splits, ForwardSplits) else _SECONDS_PER_SEARCH
    predictions: dict[Any, Floats] = {}
    sizes, unproved = [], []
    for label, request in tracked(requests.items(), "Comparing methods", len(requests)):
        if not (isinstance(methods, Mapping) and "time_limit" in methods[label]):
            request = request.with_budget(Budget.counted(seconds))
        held_out = splits.predict(request.bound_to(design), problems[label])
        predictions[label] = held_out.predictions
        sizes.append(held_out.size(problems[label].anchor))
        if not held_out.proved:
            unproved.append(label)
    baseline = Request.of("mean")  # it has an intercept if the model has one
    predictions[_Baseline()] = (
        splits.predict(baseline, baseline.problem(design)).predictions if design.intercept else held_out.mean()
    )
    return Comparison(splits.marked(held_out.sheet(predictions)), np.array(sizes), tuple(unproved))
