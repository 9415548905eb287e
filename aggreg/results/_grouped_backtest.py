"""A backtest for each group, judged together or apart."""

from collections.abc import Hashable, Iterator, Mapping
from functools import cached_property, partial
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, check_count, check_positive, check_share
from aggreg._types import Label
from aggreg.diagnostics import Outline, backtest_oracles
from aggreg.evaluation import (
    BEST_ROW,
    MEAN_ROW,
    OWN_ROW,
    Backtest,
    GroupJobs,
    Pool,
    RemoteGroupJobs,
    Scoresheet,
    key_index,
    no_such_group,
    stacked,
)
from aggreg.report import tables, time_plots
from aggreg.results._backtest import BacktestResults
from aggreg.results._scored import ScoredResults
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
    def _scored(self) -> Pool:
        return Pool(self._runs.gather, self._first.setting, self._names, self._by)

    def _pool(self) -> Pool:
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

    def scores(self, *, by_group: bool = False) -> pd.DataFrame:
        """As :meth:`BacktestResults.scores`, pooled or by group. Each group has its own best candidate in hindsight."""
        return self._scored.table(self._by if by_group else None)

    def oracles(self, size: int | None = None, *, time_limit: float = 10.0, by_group: bool = False) -> pd.DataFrame:
        """As :meth:`BacktestResults.oracles`, averaged over all the rows or by group.

        Each group has oracles of its own, and ``time_limit`` seconds to find them.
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
        """As :meth:`BacktestResults.intervals`, each from its own group's past."""
        meta = pd.DataFrame(columns=["mean", "obs_ci_lower", "obs_ci_upper"], dtype=float)
        return self._runs.rows(partial(Backtest.intervals, alpha=check_share("alpha", alpha)), meta)

    def coverage(self, alpha: float = 0.05, by: Label | None = None) -> pd.DataFrame:
        """As :meth:`BacktestResults.coverage`, on all the groups' rows. ``by="group"`` gives a row for each."""
        return self._scored.coverage(check_share("alpha", alpha), by)

    def summary(self) -> "Summary":
        """One page across the groups, as a statsmodels ``Summary``."""
        from aggreg.report.overviews import backtest_facts, grouped_backtest_page

        run, scores = self._first, self._page_scores()
        predicted = sum(self._runs.gather(attrgetter("rows.nobs")).values())
        left, right = backtest_facts(
            run.design, run.request, vars(run.timing), Outline(), predicted, self._scored.sheet.rows
        )
        left, right = (
            left | {"By": ", ".join(map(str, self._by))},
            right | {"Groups": len(self), "Groups failed": len(self.failures) or ""},
        )
        means = np.array(
            [
                each.mean(each.losses[[OWN_ROW, MEAN_ROW]])
                for each in map(Scoresheet.scored, self._scored.sheets.values())
            ]
        )
        spread = pd.DataFrame(means[:, :1], key_index(self, self._by), ["loss"])
        spread["loss over the mean's"] = spread["loss"] / np.where(means[:, 1] > 0, means[:, 1], np.nan)
        return grouped_backtest_page((left, right), scores, run.setting.loss, spread, self.failures, self._notes)

    def plot_errors(self, ax: "Axes | None" = None) -> "Figure":
        """As :meth:`BacktestResults.plot_errors`, summed over the groups. Index by a key for one group's plots."""
        sheet, setting = self._scored.sheet, self._first.setting
        times = pd.Index(sheet.columns["time"])
        if setting.clock:
            times = setting.clock.show(sheet.columns["time"]).rename(setting.names["time"][0])
        names = [*sheet.names[:BEST_ROW], "each group's best in hindsight"]
        return time_plots.cumulative_losses(sheet.losses[: BEST_ROW + 1], names, times, setting.loss, ax)
