"""A backtest for each group, judged together or apart."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from functools import cached_property, partial
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, check_count, check_positive, check_share
from aggreg._progress import working
from aggreg._types import By, Folds, Measures, Rivals
from aggreg.diagnostics import backtest_oracles
from aggreg.evaluation import (
    BEST_ROW,
    OWN_ROW,
    Backtest,
    GroupJobs,
    RemoteGroupJobs,
    Scorer,
    no_such_group,
    stacked,
)
from aggreg.report import tables, time_plots
from aggreg.results._backtest import BacktestResults
from aggreg.results._scored import ScoredResults, refuse_folds, scores_doc
from aggreg.solvers import Budget

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


class GroupedBacktestResults(Mapping[Any, BacktestResults], ScoredResults):
    """A read-only mapping from each group's key to its :class:`BacktestResults`, with members for all of them at once.

    On a Dask frame the backtests stay on the workers, and ``predictions``, ``errors`` and ``intervals`` are lazy.

    Attributes
    ----------
    failures : dict
        The reason, by key, for each group that could not be backtested.
    """

    def __init__(
        self, runs: GroupJobs | RemoteGroupJobs, keys: list[Any], by: list[Any], names: list[Any], notes: list[str]
    ) -> None:
        self._runs, self._keys, self._by, self._notes = runs, dict.fromkeys(keys), by, notes
        self._names, self.failures = names, runs.failures

    def __repr__(self) -> str:
        return f"<GroupedBacktestResults: {len(self)} groups backtested, {len(self.failures)} failed>"

    def __getitem__(self, key: Hashable) -> BacktestResults:
        if key not in self._keys:
            raise no_such_group(key, self._keys, self.failures)
        return BacktestResults(self._runs.get(key))

    def __iter__(self) -> Iterator[Any]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    @cached_property
    def _scored(self) -> Scorer:
        return Scorer(self._runs.gather, self._first.setting, self._names, self._by)

    def _scorer(self, cv: Folds | None = None) -> Scorer:
        refuse_folds(cv)
        return self._scored

    @cached_property
    def _first(self) -> Backtest:
        return self._runs.get(next(iter(self)))

    @property
    def predictions(self) -> pd.Series:
        """Every group's, on the frame's index."""
        return self._runs.rows(attrgetter("predictions"), pd.Series(dtype=float))

    @property
    def errors(self) -> pd.Series:
        """The outcome less the prediction."""
        return self._runs.rows(attrgetter("errors"), pd.Series(dtype=float))

    @property
    def mse(self) -> float:
        """The mean squared error on all the groups' rows."""
        return float(self._scored.sheet.mse[OWN_ROW])

    @property
    def loss(self) -> float:
        """The mean of the model's loss on all the groups' rows."""
        return float(self._scored.sheet.mean(self._scored.sheet.losses[OWN_ROW]))

    @working("Scoring")
    def scores(
        self,
        by: By | None = None,
        *,
        rivals: Rivals | None = None,
        measures: Measures | None = None,
        cv: Folds | None = None,
        by_group: bool = False,
    ) -> pd.DataFrame:
        if by_group:
            within = by if isinstance(by, list) else [by]
            by = [*self._by, *(label for label in within if label is not None)]
        return self._scorer(cv).table(by, rivals, measures)

    scores.__doc__ = scores_doc("by_group : bool", "Score each group apart. Each always has its own best candidate.")

    def oracles(self, size: int | None = None, *, time_limit: float = 10.0, by_group: bool = False) -> pd.DataFrame:
        """Find each group's own oracles, as :meth:`BacktestResults.oracles` does.

        Parameters
        ----------
        size, time_limit : optional
            As there. The time is for each group.
        by_group : bool
            Give each group's rows, and not their average over all the rows.

        Returns
        -------
        DataFrame
            Each oracle's ``loss``, ``mse``, ``size`` and ``regret``.
        """
        seconds = check_positive("time_limit", time_limit, zero=True, infinite=True)
        size = None if size is None else check_count("size", size, 1)
        found = self._runs.gather(partial(backtest_oracles, size=size, budget=Budget.timed(seconds)))
        sheets = {key: sheet.scored() for key, sheet in self._scored.sheets.items() if found[key]}
        if not sheets:
            raise AggregError("No predicted row has an outcome yet, so there is no hindsight. Lower start.")
        unproved = {oracle.name: oracle for oracles in found.values() for oracle in oracles if not oracle.proved}
        tables.warn_of_unproved(list(unproved.values()), seconds)
        parts = {
            key: tables.regret_table(found[key], sheet.mean(sheet.losses[OWN_ROW])) for key, sheet in sheets.items()
        }
        if by_group:
            table = stacked(parts, self._by)
        else:
            first, rows = next(iter(parts.values())), [sheet.rows for sheet in sheets.values()]
            table = pd.DataFrame(np.average(list(parts.values()), axis=0, weights=rows), first.index, first.columns)
        table.attrs = {"unproved": list(unproved)}
        return table

    def intervals(self, alpha: float = 0.05) -> pd.DataFrame:
        """Put an interval around each prediction, as :meth:`BacktestResults.intervals` does, from its group's past.

        Parameters
        ----------
        alpha : float
            The share of the outcomes that should fall outside.

        Returns
        -------
        DataFrame
            The prediction as ``mean``, with ``obs_ci_lower`` and ``obs_ci_upper``.
        """
        meta = pd.DataFrame(columns=["mean", "obs_ci_lower", "obs_ci_upper"], dtype=float)
        return self._runs.rows(partial(Backtest.intervals, alpha=check_share("alpha", alpha)), meta)

    @working("Summarising")
    def summary(self, *, rivals: Rivals | None = None) -> Summary:
        """Put the backtests on one page: their pooled :meth:`scores` with a verdict, and the spread across groups.

        Parameters
        ----------
        rivals : optional
            As in :meth:`scores`.

        Returns
        -------
        statsmodels Summary
            As from :meth:`AggregationResults.summary`.
        """
        from aggreg.report.overviews import grouped_backtest_page

        return grouped_backtest_page(self._first, self._scored, self._page_scores(rivals), self.failures, self._notes)

    def plot_errors(self, ax: Axes | None = None) -> Figure:
        """Plot the cumulative losses, as :meth:`BacktestResults.plot_errors` does, summed over the groups.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib Figure
            The figure that holds the plot.
        """
        sheet, setting = self._scored.sheet, self._first.setting
        times = pd.Index(sheet.columns["time"])
        if setting.clock:
            times = setting.clock.show(sheet.columns["time"]).rename(setting.names["time"][0])
        names = [*sheet.names[:BEST_ROW], "each group's best in hindsight"]
        return time_plots.cumulative_losses(sheet.losses[: BEST_ROW + 1], names, times, setting.loss, ax)
