"""A backtest for each group, judged together or apart."""

from collections.abc import Hashable, Iterator, Mapping
from functools import cached_property, partial
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from aggreg._errors import check_share
from aggreg._types import Label
from aggreg.analysis import Outline
from aggreg.evaluation import (
    BacktestResults,
    Ledger,
    Run,
    coverage_table,
    judged_intervals,
    keys_of,
    ledger_scores,
)
from aggreg.report import tables
from aggreg.workflows._outcomes import Outcomes, RemoteOutcomes, key_index, no_such_group, stacked

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class GroupedBacktestResults(Mapping[Any, BacktestResults]):
    """A read-only mapping from each group's key to its :class:`BacktestResults`, with the same members for all at once.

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
