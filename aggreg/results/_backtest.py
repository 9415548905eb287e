"""Predictions made as they would have been in real time."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, check_positive, check_share
from aggreg._progress import working
from aggreg._types import Folds, Rivals
from aggreg.diagnostics import backtest_oracles, backtest_regret
from aggreg.evaluation import BEST_ROW, OWN_ROW, Backtest, Scorer
from aggreg.report import tables, time_plots
from aggreg.results._scored import ScoredResults, refuse_folds
from aggreg.solvers import Budget
from aggreg.theory.internals import check_size

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


class BacktestResults(ScoredResults):
    """Out-of-sample predictions and weights through time, from :meth:`Aggregation.backtest`.

    A row whose outcome is not known yet is predicted, and not scored.
    """

    def __init__(self, backtest: Backtest) -> None:
        self._run, self._scored = backtest, Scorer.of(backtest)

    def _scorer(self, cv: Folds | None = None) -> Scorer:
        refuse_folds(cv)
        return self._scored

    def __repr__(self) -> str:
        return f"<BacktestResults {self._run.request.name}: {len(self._run.index)} rows, mse {self.mse:.6g}>"

    @property
    def predictions(self) -> pd.Series:
        """The prediction for each row from ``start`` on, on the frame's index and in its order."""
        return self._run.predictions

    @property
    def errors(self) -> pd.Series:
        """The outcome less the prediction."""
        return self._run.errors

    @property
    def mse(self) -> float:
        """The mean squared error of the predictions. With ``weights`` it is Σ w e² / n."""
        return float(self._scored.sheet.mse[OWN_ROW])

    @property
    def loss(self) -> float:
        """The mean of the model's loss, which by default is ``mse``."""
        return float(self._scored.sheet.mean(self._scored.sheet.losses[OWN_ROW]))

    @property
    def params(self) -> pd.DataFrame:
        """The weights behind each prediction, with a column per candidate after any ``Intercept``.

        For a method that is not one set of linear weights, they are the candidates' shares in that row.
        """
        return self._run.params

    @working("Finding oracles")
    def oracles(self, size: int | None = None, *, time_limit: float = 10.0) -> pd.DataFrame:
        """Find the best fixed weights in hindsight on the predicted rows, and the backtest's regret to each.

        Absent candidates are filled with their row's mean. There is a subset oracle only under squared loss.

        Parameters
        ----------
        size : int, optional
            How many candidates the subset oracle may use. By default as many as the method used, but at most three.
        time_limit : float
            Seconds for the subset oracle's search. If that is too few, a warning says so.

        Returns
        -------
        DataFrame
            Each oracle's ``loss``, ``mse`` and ``size``. The ``regret`` is the backtest's mean loss less the
            oracle's, which is a fact about these rows and needs no assumption.
        """
        seconds = check_positive("time_limit", time_limit, zero=True, infinite=True)
        size = None if size is None else check_size(size, self._run.rows.count)
        if not (oracles := backtest_oracles(self._run, size, Budget.timed(seconds))):
            raise AggregError("No predicted row has an outcome yet, so there is no hindsight. Lower start.")
        tables.warn_of_unproved(oracles, seconds)
        return tables.regret_table(oracles, self.loss)

    @working("Learning intervals")
    def intervals(self, alpha: float = 0.05) -> pd.DataFrame:
        """Put an interval around each prediction that is meant to hold the outcome 1 − alpha of the time.

        Each is made from the errors known at its row's origin, and is NaN if there were none. The width follows the
        row, and adapts to recent misses.

        Parameters
        ----------
        alpha : float
            The share of the outcomes that should fall outside.

        Returns
        -------
        DataFrame
            The prediction as ``mean``, with ``obs_ci_lower`` and ``obs_ci_upper``.
        """
        return self._run.intervals(check_share("alpha", alpha))

    @working("Replaying")
    def regret_bound(self) -> pd.DataFrame:
        """Give the regret to each candidate and its proved bound, as :meth:`AggregationResults.regret_bound` does.

        Both are over all the periods replayed, which include those before ``start``.

        Returns
        -------
        DataFrame
            A row for each candidate, with its ``regret`` and ``bound``.
        """
        return tables.regret_bound_table(backtest_regret(self._run), self._run.design.names, self._run.request.name)

    @working("Summarising")
    def summary(self, *, rivals: Rivals | None = None) -> Summary:
        """Put the backtest on one page: its :meth:`scores` with a verdict, any guarantee, and the weights.

        Parameters
        ----------
        rivals : optional
            As in :meth:`scores`.

        Returns
        -------
        statsmodels Summary
            As from :meth:`AggregationResults.summary`.
        """
        from aggreg.report.overviews import backtest_page

        return backtest_page(self._run, self._page_scores(rivals))

    def plot_weights(self, ax: Axes | None = None) -> Figure:
        """Plot the weights over time, averaged within each period.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib Figure
            The figure that holds the plot.
        """
        params = self.params.iloc[:, int(self._run.problem.intercept) :]
        return time_plots.weights_over_time(params, self._times, ax)

    def plot_errors(self, ax: Axes | None = None) -> Figure:
        """Plot the cumulative loss of the method and its rivals, less that of the candidates' mean.

        A falling line is beating that mean.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib Figure
            The figure that holds the plot.
        """
        run, sheet = self._run, self._scored.sheet
        names = [*sheet.names[:BEST_ROW], f"{run.best.name} (best in hindsight)"]
        return time_plots.cumulative_losses(
            sheet.losses[: BEST_ROW + 1], names, self._times[~np.isnan(run.rows.outcome)], run.setting.loss, ax
        )

    def plot_forecast(
        self, alpha: float = 0.1, *, series: Hashable = None, horizon: int | None = None, ax: Axes | None = None
    ) -> Figure:
        """Plot one series' predictions with their band, and the outcomes.

        Parameters
        ----------
        alpha : float
            The share of the outcomes that should fall outside the band. For quantiles, the band runs between the
            levels nearest to alpha/2 and 1 − alpha/2.
        series : label, optional
            The key of the series to show, by default the first.
        horizon : int, optional
            The horizon to show, by default the least.
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib Figure
            The figure that holds the plot.
        """
        run, alpha = self._run, check_share("alpha", alpha)
        table = run.labelled().assign(mean=run.predictions.to_numpy(), time=self._times.array)
        if "quantile" not in table:
            table[["mean", "low", "high"]] = run.intervals(alpha).to_numpy()
        return time_plots.forecast(table, alpha, series, horizon, self._times.name, run.design.description.outcome, ax)

    @property
    def _times(self) -> pd.Index:
        run = self._run
        if not run.setting.clock:
            return run.index.to_flat_index()
        return pd.Index(run.labelled()["time"]).rename(run.setting.names["time"][0])
