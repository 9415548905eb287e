"""A model for each group of rows."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, calling_names, counted, listing, warn
from aggreg._progress import working
from aggreg._types import Folds, Label, Limits, Methods, Missing, TableLike, Toward
from aggreg.design import (
    Arguments,
    Design,
    GroupedDesign,
    RemoteGroups,
    Source,
    group_labels,
    grouped_design,
    lazy_grouped_design,
)
from aggreg.diagnostics import Findings, GroupedFindings, backtest_concerns, urgent_concerns
from aggreg.evaluation import (
    Backtest,
    Comparison,
    GroupJobs,
    Job,
    RemoteGroupJobs,
    Timing,
    check_against,
    comparison,
    report_concerns,
    report_failures,
    stacked,
)
from aggreg.frames import is_dask
from aggreg.methods import Fit, Request
from aggreg.model import Aggregation
from aggreg.results import GroupedBacktestResults, GroupedResults
from aggreg.samples import check_folds


def aggregate_by(
    formula: str,
    data: TableLike,
    by: Hashable | list[Hashable],
    *,
    weights: Label | None = None,
    offset: Label | None = None,
    subset: Label | slice | None = None,
    missing: Missing = "drop",
    time: Label | None = None,
    origin: Label | None = None,
    horizon: int | Label | None = None,
    series: Label | None = None,
    groups: Label | None = None,
    limits: Limits | None = None,
    loss: str | None = None,
    quantile: Label | None = None,
) -> GroupedAggregation:
    """Describe a separate aggregation for each group of rows. Call ``fit``, ``compare`` or ``backtest`` on it.

    A candidate with no value in a whole group is left out of that group alone.

    Parameters
    ----------
    formula : str
        As in :func:`aggregate`.
    data : frame
        As in :func:`aggregate`.
    by : name or list of names
        The columns or index levels that tell the groups apart. They are never candidates.
    weights, offset, subset, missing, time, origin, horizon, series, groups, limits, loss, quantile : optional
        As in :func:`aggregate`.

    Returns
    -------
    GroupedAggregation
        The models, not yet fitted.

    Examples
    --------
    >>> import aggreg
    >>> data = aggreg.datasets.load_co2()
    >>> data["half"] = (data.index.month > 6) + 1
    >>> aggreg.aggregate_by("co2 ~ .", data, by="half").fit("convex").params.shape
    (2, 8)
    """
    labels, remote = group_labels(by), None
    design: GroupedDesign | None
    arguments = Arguments(
        weights, offset, subset, missing, time, origin, series, groups, limits, loss, quantile, horizon
    )
    if not is_dask(data):
        design = grouped_design(Source.of(formula, data, calling_names(), arguments, labels), labels)
    else:
        remote = RemoteGroups.of(formula, data, calling_names(), labels, arguments)
        design = (
            None if arguments.needing_rows else lazy_grouped_design(formula, data, calling_names(), labels, arguments)
        )
    if unlabelled := design.unlabelled if design else remote.unlabelled():  # type: ignore[union-attr]
        warn(f"Dropped {counted(unlabelled, 'row')} with a gap in {listing(labels)}. Fill it to keep them.")
    return GroupedAggregation(design, remote, labels)


class GroupedAggregation:
    """A model for each group, from :func:`aggregate_by`. A group that cannot be served goes into ``failures``."""

    def __init__(self, design: GroupedDesign | None, remote: RemoteGroups | None, by: list[Any]) -> None:
        self._design, self._remote, self._by = design, remote, by
        self._built: dict[Any, Design] = {}

    def __repr__(self) -> str:
        groups = f"{len(self._design.builders)} groups" if self._design else "groups on a Dask frame"
        return f"<GroupedAggregation by {listing(self._by)}: {groups}>"

    @property
    def _names(self) -> list[Any]:
        groups = self._design or self._remote
        assert groups
        return groups.names

    def _build(self, key: Any, build: Callable[[], Design]) -> Design:
        if key not in self._built:
            self._built[key] = build()
        return self._built[key]

    def _each(self, job: Job, *, needs_rows: bool) -> GroupJobs | RemoteGroupJobs:
        if self._remote and (needs_rows or not self._design):
            return RemoteGroupJobs(job, self._remote)
        assert self._design
        return GroupJobs.of(
            job, {key: partial(self._build, key, build) for key, build in self._design.builders.items()}
        )

    @working("Fitting")
    def fit(
        self, method: str = "bic", *, sigma: float | None = None, toward: Toward | None = None, **options: object
    ) -> GroupedResults:
        """Fit each group as :meth:`Aggregation.fit` would.

        Parameters
        ----------
        method : str
            As there.
        sigma : float, optional
            As there.
        toward : "mean", "pooled", dict, Series or array, optional
            As there. ``"pooled"`` first fits all the groups together, with the same method and options, and then
            penalises each group's departures from those weights. The weight of a candidate that a group lacks is
            spread evenly over the others.
        **options
            As there. A ``time_limit`` is for each group.

        Returns
        -------
        GroupedResults
            Each group's results, by its key.
        """
        request, pooled = Request.of(method, sigma, toward, **options), None
        if isinstance(toward, str) and toward == "pooled":
            fit = Fit.of(self._pooled(), replace(request, toward=None))
            request = replace(request, toward=dict(zip(fit.param_names, fit.params, strict=True)), pooled=True)
            pooled = Findings.of(fit)
        jobs = self._each(partial(_fit, request), needs_rows=request.method.needs_rows)
        fits = jobs.gather(_itself)
        report_failures(len(fits), jobs.failures, "fitted")
        notes = report_concerns({key: urgent_concerns(fit) for key, fit in fits.items()})
        findings = {key: Findings.of(fit) for key, fit in fits.items()}
        groups = GroupedFindings(self._by, self._names, findings, jobs.failures, pooled, notes)
        return GroupedResults(groups, Aggregation._results)

    def _pooled(self) -> Design:
        if not self._design:
            raise AggregError(
                'toward="pooled" needs all the groups\' rows together, with these keywords. Pass data.compute().'
            )
        if self._design.learns:
            raise AggregError(
                'toward="pooled" needs the same candidates in every group, but a transform here learns from each '
                "group's own rows. Compute it as a column first."
            )
        return self._design.pooled()

    @working("Comparing")
    def compare(
        self,
        methods: Methods | None = None,
        cv: Folds | None = None,
        *,
        against: Hashable = "mean",
        start: Hashable = None,
        window: int | None = None,
        by_group: bool = False,
    ) -> pd.DataFrame:
        """Try several methods as :meth:`Aggregation.compare` does, with a fit for each group.

        Parameters
        ----------
        methods, cv, against, start, window : optional
            As there.
        by_group : bool
            Give each group's own table, and not one for all their rows together.

        Returns
        -------
        DataFrame
            As there. ``attrs["failures"]`` has the groups that were left out.
        """
        methods = (
            methods
            if methods is None or isinstance(methods, str | Mapping) or not np.iterable(methods)
            else list(methods)
        )
        check_against(against, methods)
        job = partial(
            comparison,
            methods=methods,
            cv=cv if cv is None else check_folds(cv),
            start=start,
            window=window,
            against=against,
        )
        jobs = self._each(job, needs_rows=True)
        found = jobs.gather(_itself)
        report_failures(len(found), jobs.failures, "compared")
        pooled = Comparison.pooled(list(found.values()))
        pooled.warn_of_unproved()
        table = (
            stacked({key: each.table(against) for key, each in found.items()}, self._by)
            if by_group
            else pooled.table(against)
        )
        table.attrs |= {"failures": jobs.failures}
        return table

    @working("Backtesting")
    def backtest(
        self,
        method: str,
        *,
        start: Hashable = None,
        window: int | None = None,
        step: int = 1,
        gap: int = 0,
        **options: object,
    ) -> GroupedBacktestResults:
        """Backtest each group as :meth:`Aggregation.backtest` would. On a Dask frame, each runs on a worker.

        Parameters
        ----------
        method : str
            As there.
        start, window, step, gap : optional
            As there.
        **options
            As there.

        Returns
        -------
        GroupedBacktestResults
            Each group's backtest, by its key.
        """
        request = Request.of(method, **options)
        if isinstance(request.toward, str) and request.toward == "pooled":
            raise AggregError('toward="pooled" is for fit: those weights have seen the future. Use toward="mean".')
        request.warn_of_idle_in_backtest()
        runs = self._each(partial(_backtest, request, Timing(start, window, step, gap)), needs_rows=True)
        concerns = runs.gather(backtest_concerns)
        report_failures(len(concerns), runs.failures, "backtested")
        return GroupedBacktestResults(runs, list(concerns), self._by, self._names, report_concerns(concerns))


def _itself(value: Any) -> Any:
    return value


def _fit(request: Request, design: Design) -> Fit:
    return Fit.of(design, _covering(request, design))


def _backtest(request: Request, timing: Timing, design: Design) -> Backtest:
    return Backtest(design, _covering(request, design), timing)


def _covering(request: Request, design: Design) -> Request:
    """The `toward` weights, with the share of any candidate that this group lacks spread evenly over the others."""
    left_out, names = design.description.left_out, design.recipe.names
    if not left_out or not isinstance(request.toward, Mapping | pd.Series):
        return request
    given = dict(request.toward.items())
    if not all(isinstance(weight, numbers.Real) for weight in given.values()):
        return request  # which will say what is wrong with them
    lost = sum(given.get(name, 0.0) for name in left_out) / len(names)
    return replace(request, toward=given | {name: given.get(name, 0.0) + lost for name in names})
