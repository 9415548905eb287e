"""The fits of many groups."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from aggreg._errors import counted, listing, warn
from aggreg._types import Integers, Label, Table
from aggreg.design import INTERCEPT, group_positions, label_index, map_partitions
from aggreg.diagnostics import Findings
from aggreg.evaluation import key_index, no_such_group, refuse_quantiles
from aggreg.frames import Columns, is_dask, several
from aggreg.methods import Predictor, Request
from aggreg.results._fit import AggregationResults
from aggreg.results._prediction import PredictionResults, of_groups, of_new_rows, refuse_lazy

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


def _routed(
    columns: Columns, by: list[Any], keys: Any, given: dict[str, Any]
) -> Iterator[tuple[Any, Integers, Columns, dict[str, Any]]]:
    """Each fitted group's new rows, with its part of the arguments that have a value for each row."""
    groups = group_positions(columns, by)
    if unseen := [key for key in groups if key not in keys]:
        warn(f"These groups were unseen or failed, so their predictions are NaN: {listing(unseen)}.")
    if unlabelled := len(columns) - sum(map(len, groups.values())):
        warn(f"Predictions are NaN for {counted(unlabelled, 'row')} with a gap in {listing(by)}.")
    parts = {
        role: several(columns, value)
        for role, value in given.items()
        if np.iterable(value) and not columns.has_label(value) and not isinstance(value, str)
    }
    per_row = {role: [columns.label(part, role).array for part in each] for role, each in parts.items()}
    for key, rows in groups.items():
        if key in keys:
            own = {role: [values[rows] for values in each] for role, each in per_row.items()}
            yield (
                key,
                rows,
                columns.take(rows),
                given | {role: each if len(each) > 1 else each[0] for role, each in own.items()},
            )


@dataclass(frozen=True)
class _Router:
    """Sends each new row to its group's aggregate. It holds no training rows, so it is cheap to ship to workers."""

    by: list[Any]
    predictors: dict[Any, Predictor]

    def predict(self, new: Any, offset: Any, labels: dict[str, Any]) -> pd.Series:
        columns = Columns.of(new)
        values = np.full(len(columns), np.nan)
        for key, rows, part, given in _routed(columns, self.by, self.predictors, labels | {"offset": offset}):
            predictor, own_offset = self.predictors[key], given.pop("offset")
            values[rows] = predictor.on(part, own_offset, predictor.label(part, given)).to_numpy()
        return pd.Series(values, columns.frame.index)


class GroupedResults(Mapping[Any, AggregationResults]):
    """A read-only mapping from each fitted group's key to its :class:`AggregationResults`.

    With several ``by`` columns a key is a tuple.

    Attributes
    ----------
    failures : dict
        The reason, by key, for each group that could not be fitted.
    pooled : AggregationResults or None
        The fit on all the groups together, with ``toward="pooled"``.
    """

    def __init__(
        self,
        by: list[Any],
        names: list[Any],
        request: Request,
        fits: dict[Any, Findings],
        failures: dict[Any, str],
        pooled: AggregationResults | None,
        notes: list[str],
        view: Callable[[Findings], AggregationResults],
    ) -> None:
        self._by, self._names, self._first = by, names, next(iter(fits.values())).fit
        self._request, self._fits, self._notes, self._view = request, fits, notes, view
        self.failures, self.pooled = failures, pooled

    def __repr__(self) -> str:
        return f"<GroupedResults {self._request.name}: {len(self)} groups fitted, {len(self.failures)} failed>"

    def __getitem__(self, key: Hashable) -> AggregationResults:
        if key not in self._fits:
            raise no_such_group(key, self._fits, self.failures)
        return self._view(self._fits[key])

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def params(self) -> pd.DataFrame:
        """The weights, with a row per fitted group. A candidate that was left out of a group has weight 0 there."""
        slots = {name: slot for slot, name in enumerate(self._names, 1)}
        table = np.zeros((len(self), len(slots) + 1))
        for row, fit in zip(table, (each.fit for each in self._fits.values()), strict=True):
            row[0] = fit.solution.intercept
            row[[slots[name] for name in fit.design.recipe.names]] = fit.solution.weights
        first = int(not self._first.problem.intercept)
        return pd.DataFrame(table[:, first:], key_index(self, self._by), label_index([INTERCEPT, *self._names][first:]))

    def predict(
        self,
        new: Table,
        *,
        offset: Label | None = None,
        time: Label | None = None,
        origin: Label | None = None,
        horizon: int | Label | None = None,
        series: Label | None = None,
        quantile: Label | None = None,
    ) -> pd.Series:
        """Predict each row by its group's aggregate, as :meth:`AggregationResults.predict` does.

        A row of a group with no fit gets NaN, with a warning.
        """
        labels = {"time": time, "origin": origin, "horizon": horizon, "series": series, "quantile": quantile}
        router = _Router(self._by, {key: fit.predictor for key, fit in self._fits.items()})
        if is_dask(new):
            next(iter(self._fits.values())).predictor.refuse_lazy(labels)
            return map_partitions(partial(router.predict, labels=labels), new, offset)
        return router.predict(new, offset, labels)

    def get_prediction(
        self,
        new: Table,
        *,
        offset: Label | None = None,
        weights: Label | None = None,
        time: Label | None = None,
        origin: Label | None = None,
        horizon: int | Label | None = None,
        series: Label | None = None,
    ) -> PredictionResults:
        """As :meth:`AggregationResults.get_prediction`, each row with the intervals of its own group."""
        refuse_quantiles(self._first.design.setting, "get_prediction()")
        refuse_lazy(new)
        columns, parts = Columns.of(new), []
        arguments = {
            "offset": offset,
            "weights": weights,
            "time": time,
            "origin": origin,
            "horizon": horizon,
            "series": series,
        }
        for key, rows, part, given in _routed(columns, self._by, self._fits, arguments):
            parts.append(
                (key, rows, of_new_rows(self._fits[key], part, given.pop("offset"), given.pop("weights"), given))
            )
        return of_groups(columns.frame.index, parts, self._first.design.setting.limits)

    def glance(self, *, by_group: bool = True) -> pd.DataFrame:
        """Each group's :meth:`AggregationResults.glance` as a row, or else one row for all their rows together."""
        table = pd.concat([self[key].glance() for key in self]).set_axis(key_index(self, self._by))
        if by_group:
            return table
        means = {name: np.average(table[name], weights=table["nobs"]) for name in ("mse", "loss")}
        totals = {"method": self._request.name, "groups": len(self), "nobs": table["nobs"].sum()}
        return pd.DataFrame([totals | {"size": table["size"].mean(), "optimal": table["optimal"].all()} | means])

    def summary(self) -> "Summary":
        """One page across the groups, as a statsmodels ``Summary``."""
        from aggreg.report.overviews import groups_page

        fits, request = [each.fit for each in self._fits.values()], self._request
        left = {
            "Formula": self._first.design.description.formula,
            "Method": request.name + f", toward {request.toward_name}" * bool(request.toward_name),
            "By": ", ".join(map(str, self._by)),
        }
        right = {
            "Groups fitted": len(self),
            "Groups failed": len(self.failures) or "",
            "Not proved optimal": sum(not fit.solution.optimal for fit in fits) or "",
        }
        spread = pd.DataFrame(
            [
                (f.fit.nobs, f.fit.design.description.dropped, len(f.fit.support), f.own_rows.statistics.loss)
                for f in self._fits.values()
            ],
            columns=["rows used", "rows dropped", "selected", f"{self._first.design.setting.loss.title}, fitted rows"],
        )
        notes = list(self._notes)
        notes.append("These errors are on the fitted rows. For unseen rows, call the model's compare or backtest.")
        if lacking := sum(bool(fit.design.description.left_out) for fit in fits):
            notes.append(f"In {counted(lacking, 'group')}, some candidate had no value and was left out.")
        if skipped := next(iter(fits)).design.description.skipped:
            notes.append(f"Skipped as labels or dates: {listing(skipped)}.")
        return groups_page((left, right), spread, self.params, self._first.problem.intercept, self.failures, notes)
