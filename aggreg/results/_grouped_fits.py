"""The fits of many groups."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from aggreg import storage
from aggreg._errors import counted, listing, warn
from aggreg._progress import working
from aggreg._types import By, Folds, Integers, Label, Measures, Rivals, TableLike
from aggreg.design import group_positions, map_partitions
from aggreg.diagnostics import Findings, GroupedFindings
from aggreg.evaluation import Scorer, Scores, key_index, names_the_groups, no_such_group, refuse_quantiles, stacked
from aggreg.frames import Columns, is_dask, several
from aggreg.methods import Predictor
from aggreg.report import tables
from aggreg.results._fit import AggregationResults
from aggreg.results._prediction import PredictionResults, of_groups, of_new_rows, refuse_lazy
from aggreg.results._scored import ScoredResults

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


class GroupedResults(Mapping[Any, AggregationResults], ScoredResults):
    """A read-only mapping from each fitted group's key to its :class:`AggregationResults`.

    With several ``by`` columns a key is a tuple.

    Attributes
    ----------
    failures : dict
        The reason, by key, for each group that could not be fitted.
    pooled : AggregationResults or None
        The fit on all the groups together, with ``toward="pooled"``.
    """

    def __init__(self, groups: GroupedFindings, view: Callable[[Findings], AggregationResults]) -> None:
        self._groups, self._view = groups, view
        self._fits, self._by, self._first = groups.fits, groups.by, groups.first.fit
        self.failures, self.pooled = groups.failures, groups.pooled and view(groups.pooled)

    def __repr__(self) -> str:
        return f"<GroupedResults {self._first.request.name}: {len(self)} groups fitted, {len(self.failures)} failed>"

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
        return tables.group_params(self._groups)

    def _scorer(self, cv: Folds | None = None) -> Scorer:
        return self._groups.scorer(cv)

    def _page_scores(self, rivals: Any = None, cv: Folds | None = None) -> Scores:
        saved = self._groups.saved_scores
        return saved if saved and rivals is None and cv is None else super()._page_scores(rivals, cv)

    def scores(
        self,
        by: By | None = None,
        *,
        rivals: Rivals | None = None,
        measures: Measures | None = None,
        cv: Folds | None = None,
    ) -> pd.DataFrame:
        saved = self._groups.saved_scores
        if saved and rivals is None and measures is None and cv is None:
            if by is None:
                return saved.plain_table()
            if names_the_groups(by, self._by):
                return stacked({key: self[key].scores() for key in self}, self._by)
        return super().scores(by, rivals=rivals, measures=measures, cv=cv)

    scores.__doc__ = ScoredResults.scores.__doc__

    def predict(
        self,
        new: TableLike,
        *,
        offset: Label | None = None,
        time: Label | None = None,
        origin: Label | None = None,
        horizon: int | Label | None = None,
        series: Label | None = None,
        quantile: Label | None = None,
    ) -> pd.Series:
        """Predict each row by its group's aggregate. A row of a group with no fit gets NaN, with a warning.

        Parameters
        ----------
        new, offset, time, origin, horizon, series, quantile : optional
            As in :meth:`AggregationResults.predict`. ``new`` also needs the columns that tell the groups apart.

        Returns
        -------
        Series
            On the index of ``new``.
        """
        labels = {"time": time, "origin": origin, "horizon": horizon, "series": series, "quantile": quantile}
        router = _Router(self._by, {key: fit.predictor for key, fit in self._fits.items()})
        if is_dask(new):
            self._groups.first.predictor.refuse_lazy(labels)
            return map_partitions(partial(router.predict, labels=labels), new, offset)
        return router.predict(new, offset, labels)

    @working("Predicting")
    def get_prediction(
        self,
        new: TableLike,
        *,
        offset: Label | None = None,
        weights: Label | None = None,
        time: Label | None = None,
        origin: Label | None = None,
        horizon: int | Label | None = None,
        series: Label | None = None,
    ) -> PredictionResults:
        """Predict each row with the intervals of its own group.

        Parameters
        ----------
        new, offset, weights, time, origin, horizon, series : optional
            As in :meth:`AggregationResults.get_prediction`.

        Returns
        -------
        PredictionResults
            A group that is too short to learn intervals from gets NaN for them, with a warning.
        """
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
        return of_groups(columns.frame.index, parts)

    def glance(self, *, by_group: bool = True) -> pd.DataFrame:
        """Describe each group's fit in one row, as :meth:`AggregationResults.glance` does.

        Parameters
        ----------
        by_group : bool
            If false, give one row for all the groups together.

        Returns
        -------
        DataFrame
            A row for each group, or one for all.
        """
        table = pd.concat([self[key].glance() for key in self]).set_axis(key_index(self, self._by))
        if by_group:
            return table
        means = {name: np.average(table[name], weights=table["nobs"]) for name in ("mse", "loss")}
        totals = {"method": self._first.request.name, "groups": len(self), "nobs": table["nobs"].sum()}
        return pd.DataFrame([totals | {"size": table["size"].mean(), "optimal": table["optimal"].all()} | means])

    @working("Summarising")
    def summary(self, *, rivals: Rivals | None = None, cv: Folds | None = None) -> Summary:
        """Put the fits on one page: their pooled :meth:`scores` with a verdict, and the spread across groups.

        Parameters
        ----------
        rivals, cv : optional
            As in :meth:`scores`.

        Returns
        -------
        statsmodels Summary
            As from :meth:`AggregationResults.summary`.
        """
        from aggreg.report.overviews import groups_page

        is_plain = rivals is None and cv is None
        return groups_page(self._groups, self._groups.brief_scores() if is_plain else self._page_scores(rivals, cv))

    @working("Saving")
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all the groups' fits to one file, as :meth:`AggregationResults.save` writes one.

        Parameters
        ----------
        path : str or Path
            The file to write. :func:`load` reads it.
        """
        storage.write(self._groups, path)
