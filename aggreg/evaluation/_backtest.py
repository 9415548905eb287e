"""Predictions made as they would have been in real time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, check_count, counted, warn
from aggreg._progress import tracked
from aggreg._types import Floats, Integers
from aggreg.design import INTERCEPT, Design, Rows, SlidingTable, label_index
from aggreg.methods import Request
from aggreg.report import _plots


@dataclass(frozen=True)
class _Record:
    """An entry per predicted row, and what a summary needs of the whole."""

    index: pd.Index
    names: list[Any]
    intercept: bool
    params: Floats  # the intercept first, even if the model has none
    predictions: Floats
    errors: Floats
    rivals: pd.DataFrame  # errors of the aggregate, the mean and the best candidate, scaled to a common variance
    facts: dict[str, str]
    notes: list[str]


class BacktestResults:
    """Out-of-sample predictions and weights through time, from :meth:`Aggregation.backtest`."""

    def __init__(self, record: _Record) -> None:
        self._record = record

    def __repr__(self) -> str:
        return f"<BacktestResults {self._record.facts['Method']}: {len(self._record.index)} rows, mse {self.mse:.6g}>"

    @property
    def predictions(self) -> pd.Series:
        """The prediction for each row from ``start`` on."""
        return pd.Series(self._record.predictions, self._record.index, copy=True)

    @property
    def errors(self) -> pd.Series:
        """The outcome less the prediction."""
        return pd.Series(self._record.errors, self._record.index, copy=True)

    @property
    def mse(self) -> float:
        """The weighted mean squared error of the predictions."""
        return float((self._record.rivals.iloc[:, 0] ** 2).mean())

    @property
    def params(self) -> pd.DataFrame:
        """The weights behind each prediction, with a column per candidate after any ``Intercept``."""
        record, first = self._record, int(not self._record.intercept)
        return pd.DataFrame(
            record.params[:, first:], record.index, label_index([INTERCEPT, *record.names][first:]), copy=True
        )

    def summary(self) -> Any:
        """A statsmodels ``Summary``: the errors beside the mean's and the best candidate's, and the weights."""
        from aggreg.report._overviews import backtest_page

        return backtest_page(
            self._record.facts, self._record.rivals, self.params, self._record.intercept, self._record.notes
        )

    def plot_weights(self, ax: Any = None) -> Any:
        """Plot the weights over time, on ``ax`` if given, and return the matplotlib figure."""
        return _plots.weights_over_time(self.params.iloc[:, int(self._record.intercept) :], ax)

    def plot_errors(self, ax: Any = None) -> Any:
        """Plot the cumulative squared error beside the mean's and the best candidate's, and return the figure."""
        return _plots.cumulative_errors(self._record.rivals**2, ax)


def _check_schedule(positions: Integers, start: int, window: int | None, step: int, gap: int) -> None:
    check_count("start", start, 1)
    check_count("step", step, 1)
    check_count("gap", gap, 0)
    if start > positions[-1]:
        rows = counted(int(positions[-1]) + 1, "row")
        raise AggregError(f"start={start} is past the end: the usable data ends after {rows}. Lower it.")
    known = np.searchsorted(positions, start - gap)
    if not known:
        raise AggregError(f"start={start} with gap={gap} leaves no rows to fit the first prediction on. Raise start.")
    if window is not None and check_count("window", window, 1) > known:
        enough = f" to {positions[window - 1] + 1 + gap}" if window < len(positions) else ""
        raise AggregError(
            f"window={window} needs that many rows before the first prediction, but start={start} and gap={gap} leave "
            f"{known}. Raise start{enough}, or shorten the window."
        )


def backtest(design: Design, request: Request, start: int, window: int | None, step: int, gap: int) -> BacktestResults:
    request = request.bound_to(design)
    rows, problem = design.rows("A backtest"), request.problem(design)
    count, positions = len(rows.positions), design.row_positions
    _check_schedule(positions, start, window, step, gap)
    # The user counts dropped rows too. From here on, only the rows used are counted.
    start, known = int(np.searchsorted(positions, start)), np.searchsorted(positions, positions - gap).tolist()
    assert design.index is not None
    if isinstance(design.index, pd.DatetimeIndex | pd.PeriodIndex) and not design.index.is_monotonic_increasing:
        warn("The dates in the index are out of order, so this backtest sees the future. Use data.sort_index() first.")
    table = SlidingTable(rows.values, rows.weights)
    params, values = np.empty((2, count - start, rows.values.shape[1]))
    origins, troubled, concern = range(start, count, step), 0, ""
    for origin in tracked(origins, "Backtest", len(origins)):
        past = range(0 if window is None else known[origin] - window, known[origin])
        coming = range(origin, min(origin + step, count))
        train, test = Rows(table, past), Rows(table, coming)
        if design.source is not None:
            train, test = design.relearned(np.asarray(past), np.asarray(coming), causal=True)
        solution = request.method.solve(replace(problem, sample=train))
        block = slice(origin - start, coming.stop - start)
        params[block], values[block] = np.append(solution.intercept, solution.weights), test.values
        troubled, concern = troubled + bool(solution.concerns), next(iter(solution.concerns), concern)

    notes = [f"In {troubled:,} of {counted(len(origins), 'fit')}: {concern}"] if troubled else []
    for note in notes:
        warn(note)
    if dropped := design.description.dropped:
        notes.append(f"Dropped {counted(dropped, 'row')}, neither fitted nor predicted, for gaps or zero weight.")
    fitted = params[:, 0] + np.einsum("ij,ij->i", params[:, 1:], values[:, :-1])
    index, names, errors = design.index[start:], design.recipe.names, values[:, -1] - fitted
    root_weights = np.ones(len(index)) if rows.weights is None else np.sqrt(rows.weights[start:])
    own = (values[:, -1:] - values[:, :-1]) * root_weights[:, None]
    best = int((own**2).sum(axis=0).argmin())
    rivals = {
        request.name: errors * root_weights,
        "mean of the candidates": own.mean(axis=1),
        f"{names[best]} (best in hindsight)": own[:, best],
    }
    facts = {
        "Formula": design.description.formula,
        "Method": request.name,
        "Window": "expanding" if window is None else counted(window, "row"),
        "Rows predicted": str(len(index)),
        "Refitted every": counted(step, "row"),
        "Gap": counted(gap, "row"),
    }
    predictions = fitted if design.offset is None else fitted + design.offset[start:]
    record = _Record(
        index, names, problem.intercept, params, predictions, errors, pd.DataFrame(rivals, index), facts, notes
    )
    return BacktestResults(record)
