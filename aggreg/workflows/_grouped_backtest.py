"""A backtest for each group, judged together or apart."""

from collections.abc import Hashable, Iterator, Mapping
from functools import cached_property, partial
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, check_count, check_positive, check_share
from aggreg._types import Label
from aggreg.analysis import Oracle, Outline
from aggreg.evaluation import (
    BacktestResults,
    Ledger,
    Run,
    coverage_table,
    judged_intervals,
    keys_of,
    ledger_scores,
)
from aggreg.report import plots, tables, time_plots
from aggreg.workflows._outcomes import Outcomes, RemoteOutcomes, key_index, no_such_group, stacked

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


def _hindsight(run: Run, size: int | None, seconds: float) -> tuple[Oracle, ...]:
    """A group may lack some candidates, and so have fewer than `size`."""
    return run.oracles(size and min(size, run.rows.count), seconds) if run.scored.nobs else ()


class GroupedBacktestResults(Mapping[Any, BacktestResults]):
    """A read-only mapping from each group's key to its :class:`BacktestResults`, with members for all of them at once.

    On a Dask frame the backtests stay on the workers, and ``predictions``, ``errors`` and ``intervals`` are lazy.

    Attributes
    ----------
    failures : dict
        The reason, by key, for each group that could not be backtested.
    """

    def __init__(self, runs: Outcomes | RemoteOutcomes, keys: list[Any], by: list[Any], notes: list[str]) -> None:
        self._runs, self._keys, self._by, self._notes = runs, dict.fromkeys(keys), by, notes
        self.failures = runs.failures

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
    def _ledgers(self) -> dict[Any, Ledger]:
        return self._runs.gather(attrgetter("ledger"))

    @cached_property
    def _pooled(self) -> Ledger:
        return Ledger.pooled(list(self._ledgers.values()))

    @cached_property
    def _first(self) -> Run:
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
        return self._pooled.mean(self._pooled.errors[0] ** 2)

    @property
    def loss(self) -> float:
        """The mean of the model's loss on all the groups' rows."""
        return self._pooled.mean(self._pooled.losses[0])

    def scores(self, *, by_group: bool = False) -> pd.DataFrame:
        """As :meth:`BacktestResults.scores`, pooled or by group. Each group has its own best candidate in hindsight."""
        if by_group:
            return stacked({key: ledger_scores(ledger) for key, ledger in self._ledgers.items()}, self._by)
        return ledger_scores(self._pooled)

    def oracles(self, size: int | None = None, *, time_limit: float = 10.0, by_group: bool = False) -> pd.DataFrame:
        """As :meth:`BacktestResults.oracles`, averaged over all the rows or by group.

        Each group has oracles of its own, and ``time_limit`` seconds to find them.
        """
        seconds = check_positive("time_limit", time_limit, zero=True, infinite=True)
        size = None if size is None else check_count("size", size, 1)
        found = self._runs.gather(partial(_hindsight, size=size, seconds=seconds))
        ledgers = {key: ledger for key, ledger in self._ledgers.items() if found[key]}
        if not ledgers:
            raise AggregError("No predicted row has an outcome yet, so there is no hindsight. Lower start.")
        unproved = {oracle.name: oracle for oracles in found.values() for oracle in oracles if not oracle.proved}
        tables.warn_of_unproved(list(unproved.values()), seconds)
        parts = {key: tables.regret_table(found[key], ledger.mean(ledger.losses[0])) for key, ledger in ledgers.items()}
        if by_group:
            table = stacked(parts, self._by)
        else:
            first, rows = next(iter(parts.values())), [ledger.losses.shape[1] for ledger in ledgers.values()]
            table = pd.DataFrame(np.average(list(parts.values()), axis=0, weights=rows), first.index, first.columns)
        table.attrs = {"unproved": list(unproved)}
        return table

    def intervals(self, alpha: float = 0.05) -> pd.DataFrame:
        """As :meth:`BacktestResults.intervals`, each from its own group's past."""
        meta = pd.DataFrame(columns=["mean", "obs_ci_lower", "obs_ci_upper"], dtype=float)
        return self._runs.rows(partial(Run.intervals, alpha=check_share("alpha", alpha)), meta)

    def coverage(self, alpha: float = 0.05, by: Label | None = None) -> pd.DataFrame:
        """As :meth:`BacktestResults.coverage`, on all the groups' rows. ``by="group"`` gives a row for each."""
        judged = self._runs.gather(partial(judged_intervals, alpha=check_share("alpha", alpha)))
        table = pd.concat(judged.values())
        table["group"] = pd.Index(list(judged), tupleize_cols=False).repeat(list(map(len, judged.values()))).array
        by = "group" if isinstance(by, str) and [by] == self._by else by
        return coverage_table(table, keys_of(table, by, self._first))

    def calibration(self) -> pd.DataFrame:
        """As :meth:`BacktestResults.calibration`, on all the groups' rows."""
        return tables.calibration_table(self._pooled.scores("").calibration)

    def summary(self) -> "Summary":
        """One page across the groups, as a statsmodels ``Summary``."""
        from aggreg.report.overviews import backtest_facts, grouped_backtest_page

        run, scores = self._first, self._pooled.scores("")
        predicted = sum(self._runs.gather(attrgetter("rows.nobs")).values())
        left, right = backtest_facts(run.design, run.request, vars(run.timing), Outline(), predicted, scores.rows)
        left, right = (
            left | {"By": ", ".join(map(str, self._by))},
            right | {"Groups": len(self), "Groups failed": len(self.failures) or ""},
        )
        means = np.array([[each.mean(losses) for losses in each.losses[:2]] for each in self._ledgers.values()])
        spread = pd.DataFrame(means[:, :1], key_index(self, self._by), ["loss"])
        spread["loss over the mean's"] = spread["loss"] / np.where(means[:, 1] > 0, means[:, 1], np.nan)
        return grouped_backtest_page((left, right), scores, run.setting.loss, spread, self.failures, self._notes)

    def plot_errors(self, ax: "Axes | None" = None) -> "Figure":
        """As :meth:`BacktestResults.plot_errors`, summed over the groups. Index by a key for one group's plots."""
        ledger, setting = self._pooled, self._first.setting
        assert ledger.time is not None
        times = pd.Index(ledger.time)
        if setting.clock:
            times = setting.clock.show(ledger.time).rename(setting.names["time"][0])
        names = [*ledger.names[:-1], "each group's best in hindsight"]
        return time_plots.cumulative_losses(ledger.losses, names, times, setting.loss, ax)

    def plot_calibration(self, ax: "Axes | None" = None) -> "Figure":
        """Plot :meth:`calibration` against the levels, and return the figure."""
        return plots.calibration(self._pooled.scores("").calibration, ax)
