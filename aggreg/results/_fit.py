"""What a fit returns."""

from __future__ import annotations

import math
import os
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from aggreg import storage
from aggreg._errors import AggregError, check_choice, check_positive, check_share
from aggreg._progress import working
from aggreg._types import ArrayLike, By, Folds, Label, Measures, Rivals, TableLike
from aggreg.design import map_partitions
from aggreg.diagnostics import Oracle, default_theorem
from aggreg.evaluation import SavedEvaluation, Scorer, Scores
from aggreg.frames import is_dask
from aggreg.report import plots, tables
from aggreg.results._prediction import PredictionResults, of_fitted_rows, of_new_rows, refuse_lazy
from aggreg.results._scored import ScoredResults, scores_doc
from aggreg.results._statsmodels import StatsmodelsMembers
from aggreg.solvers import Budget
from aggreg.theory import Bound
from aggreg.theory.internals import THEOREMS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


class AggregationResults(StatsmodelsMembers, ScoredResults):
    """A fitted aggregate, from :meth:`Aggregation.fit` or :func:`load`. Costly members are computed when first read."""

    def __repr__(self) -> str:
        proof = "" if self.optimal else ", not proved"
        fit = self._findings.fit
        counts = f"{len(fit.support)} of {len(fit.solution.weights)} candidates, {self.nobs} rows"
        return f"<AggregationResults {self.method}: {counts}, objective {self.objective:.6g}{proof}>"

    @property
    def method(self) -> str:
        """The method's name."""
        return self._findings.fit.request.name

    @property
    def selected(self) -> list[Any]:
        """The candidates with a non-zero weight. With ``toward``, those that depart from it."""
        return self._findings.fit.selected

    @property
    def objective(self) -> float:
        """``loss + penalty``, before any ``limits``."""
        return self._findings.objective

    @property
    def mse(self) -> float:
        """The mean squared error on the fitted rows, whatever the loss. With ``weights`` it is Σ w e² / n."""
        return self._findings.mse

    @property
    def loss(self) -> float:
        """The mean of the model's loss on the fitted rows, which by default is ``mse``."""
        return self._findings.own_rows.statistics.loss

    @property
    def penalty(self) -> float:
        """What the penalty charged, or 0 for a method without one."""
        return self._findings.fit.solution.penalty

    @property
    def strength(self) -> float | None:
        """The multiple of the paper's penalty that was used, as given or as cross-validated. None for other methods."""
        return self._findings.fit.solution.strength

    @property
    def sigma(self) -> float:
        """The noise standard deviation, as given or as estimated."""
        return self._findings.own_rows.noise.sigma

    @property
    def optimal(self) -> bool:
        """Whether the minimum is proved, to rounding error."""
        return bool(self._findings.fit.solution.optimal)

    @property
    def gap(self) -> float:
        """The objective less the best proved lower bound on it."""
        return float(self._findings.fit.solution.gap)

    @property
    def proved_size(self) -> int | None:
        """For ``bic``: no model with this many candidates or fewer has a lower objective. M once the optimum is proved.

        It is at most ``max_size``. Candidates in ``keep`` do not count. None for other methods.
        """
        return self._findings.fit.solution.proved_size

    @working("Scoring")
    def scores(
        self,
        by: By | None = None,
        *,
        rivals: Rivals | None = None,
        measures: Measures | None = None,
        cv: Folds | None = None,
        time_limit: float | None = None,
    ) -> pd.DataFrame:
        is_plain = by is None and rivals is None and measures is None and cv is None
        if time_limit is None:
            return self._page_scores().plain_table() if is_plain else self._scorer(cv).table(by, rivals, measures)
        seconds = check_positive("time_limit", time_limit, zero=True, infinite=True)
        if is_plain and isinstance(self._findings.evaluation, SavedEvaluation) and seconds == 1:
            return self._page_scores().plain_table()  # the first default, which programs may still pass
        return Scorer.of(self._findings.evaluation.within(seconds, cv)).table(by, rivals, measures)

    scores.__doc__ = scores_doc(
        "time_limit : float, optional",
        "About how many seconds of work to spend. The work is counted and not timed, so the answer is the same on any "
        'machine. Rows that it does not reach go unscored, and ``attrs["cut_short"]`` says so. By default all the '
        "rows are scored.",
    )

    def _scorer(self, cv: Folds | None = None) -> Scorer:
        return Scorer.of(self._findings.evaluation.on(cv))

    def _page_scores(self, rivals: Any = None, cv: Folds | None = None) -> Scores:
        if rivals is not None or cv is not None:
            return super()._page_scores(rivals, cv)
        if (scores := self._findings.evaluation.scores) is None:
            raise AggregError("This fit was saved by aggreg 0.1, which kept no scores. Fit the model again.")
        return scores

    @working("Replaying")
    def regret_bound(self) -> pd.DataFrame:
        """Give the regret to each candidate, and the bound on it that is proved for any data.

        It is for ``online``, and for ``auto`` with ``time``. The *regret* to a candidate is the method's total loss
        less the candidate's, on the rows where that candidate is present, divided by the number of all rows. Each row
        counts with the forecast that the method would have made from its past alone.

        Returns
        -------
        DataFrame
            A row for each candidate, with its ``regret`` and ``bound``. Where no bound applies, as with
            ``half_life``, the bound is NaN and a warning says why.

        References
        ----------
        de Rooij, S., van Erven, T., Grünwald, P. D. and Koolen, W. M. (2014). Follow the leader if you can, hedge if
        you must. *Journal of Machine Learning Research* 15, 1281-1316.

        Gaillard, P., Stoltz, G. and van Erven, T. (2014). A second-order bound with excess losses. *Proceedings of
        COLT*.
        """
        fit, own_rows = self._findings.fit, self._findings.own_rows
        if own_rows.is_replayed and own_rows.regret is None:
            raise AggregError("This fit was saved by aggreg 0.2, which kept no regrets. Fit the model again.")
        return tables.regret_bound_table(own_rows.regret, fit.design.names, fit.request.name)

    def penalty_table(self) -> pd.DataFrame:
        """Break the penalty into its parts.

        Returns
        -------
        DataFrame
            The ``value`` of each part, its ``share`` and its ``formula``. For ``bic`` the rows are the three
            terms of the paper's penalty (2.3), and for ``l1`` and ``q`` there is a row for each candidate.
            Other methods have none.

        Examples
        --------
        >>> import aggreg
        >>> result = aggreg.aggregate("co2 ~ .", aggreg.datasets.load_co2()).fit()
        >>> result.penalty_table()["share"].round(2).to_dict()
        {'size': 0.08, 'root of log': 0.25, 'log': 0.67}
        """
        return tables.penalty_table(self._findings)

    @working("Tracing the path")
    def path(self, *, time_limit: float = 10.0) -> pd.DataFrame:
        """Show why this model won, by listing its neighbours.

        For ``bic`` a neighbour is the best model of a nearby size. For ``l1`` it is the solution at another strength,
        charged this fit's penalty. Other methods have only their own row.

        Parameters
        ----------
        time_limit : float
            Seconds for all of the searches. A row whose search was cut short has ``optimal`` false.

        Returns
        -------
        DataFrame
            Each model's ``fit`` (mean squared error), ``penalty``, ``objective`` and ``selected`` candidates.
        """
        if not self._findings.fit.problem.squared:
            reason = self._findings.own_rows.outside_span
            raise AggregError(f"path() means nothing here, as {reason}. See oracles() and scores().")
        return tables.path_table(self._findings, check_positive("time_limit", time_limit, zero=True, infinite=True))

    @working("Finding oracles")
    def oracles(
        self, size: int | None = None, truth: ArrayLike | None = None, *, time_limit: float = 10.0
    ) -> pd.DataFrame:
        """Find the *oracles*: the best weights in hindsight, of four kinds.

        Each has an intercept if the fit has one.

        Parameters
        ----------
        size : int, optional
            How many candidates the subset oracle may use. By default as many as were selected.
        truth : array or Series, optional
            The true mean of the outcome on the fitted rows, as a simulation knows it. Without it the oracles are fitted
            to the outcome, and ``risk`` and ``bound`` are estimates.
        time_limit : float
            Seconds for the subset oracle's search. If that is too few, a warning says so.

        Returns
        -------
        DataFrame
            Rows ``selection`` (one candidate), ``subset``, ``convex`` (weights ≥ 0 with sum ≤ 1) and ``linear``.
            Columns ``mse`` against the outcome, ``size``, ``risk`` (mean squared distance from the truth), the optimal
            ``rate`` of :func:`aggreg.theory.rate`, and ``bound``: the method's theorem at that oracle's weights, which
            bounds the risk of *this aggregate* if :meth:`oracle_bound` says that the theorem applies. ``attrs`` holds
            ``estimated`` and the ``unproved`` rows. Under a loss that is not squared, the oracles minimise
            the column ``loss``, there is no subset oracle, and risks, rates and bounds are NaN.

        References
        ----------
        Bunea, F., Tsybakov, A. B. and Wegkamp, M. H. (2007). Aggregation for Gaussian regression. *Annals of
        Statistics* 35, 1674-1697.

        Examples
        --------
        >>> import aggreg
        >>> result = aggreg.aggregate("co2 ~ .", aggreg.datasets.load_co2()).fit()
        >>> result.oracles()["size"].to_dict()
        {'selection': 1, 'subset': 3, 'convex': 6, 'linear': 8}
        """
        oracles, bounds = self._oracles(size, truth, time_limit)
        return tables.oracle_table(oracles, bounds, truth is None, not self._findings.fit.problem.squared)

    @working("Finding oracles")
    def oracle_weights(
        self, size: int | None = None, truth: ArrayLike | None = None, *, time_limit: float = 10.0
    ) -> pd.DataFrame:
        """Give the weights of the :meth:`oracles`.

        Parameters
        ----------
        size, truth, time_limit : optional
            As in :meth:`oracles`.

        Returns
        -------
        DataFrame
            A row for each entry of ``params``, and a column for each oracle.
        """
        oracles, _ = self._oracles(size, truth, time_limit)
        columns = {
            oracle.name: self._findings.fit.with_intercept(oracle.weights, oracle.intercept) for oracle in oracles
        }
        return pd.DataFrame(columns, self._findings.fit.param_names)

    def _oracles(self, size: int | None, truth: Any, time_limit: float) -> tuple[tuple[Oracle, ...], tuple[float, ...]]:
        seconds = check_positive("time_limit", time_limit, zero=True, infinite=True)
        oracles, bounds = self._findings.hindsight.oracles(size, truth, Budget.timed(seconds))
        tables.warn_of_unproved(oracles, seconds)
        return oracles, bounds

    @working("Bounding")
    def oracle_bound(self, truth: ArrayLike | None = None, eps: float = 1.0, theorem: str | None = None) -> Bound:
        """Give a theorem's bound on this aggregate's risk, and say whether it applies.

        The *risk* is the expected mean squared distance from the outcome's true mean, on the fitted rows.
        :func:`aggreg.theory.risk_bound` states each theorem.

        Parameters
        ----------
        truth : array or Series, optional
            As in :meth:`oracles`. Without it the bound is an estimate.
        eps : float
            The ε of Theorems 4.1 and 4.3.
        theorem : {"3.1", "4.1", "4.3", "slow"}, optional
            By default 4.1 for ``l1`` and otherwise 3.1. The search for the best bound does a fixed amount of work.
            Stopping early can only loosen the bound.

        Returns
        -------
        aggreg.theory.Bound
            Its ``value`` and parts, whether it ``applies``, and the ``reasons`` if it does not.

        References
        ----------
        Bunea, F., Tsybakov, A. B. and Wegkamp, M. H. (2007). Aggregation for Gaussian regression. *Annals of
        Statistics* 35, 1674-1697.

        Examples
        --------
        >>> import aggreg
        >>> result = aggreg.aggregate("co2 ~ .", aggreg.datasets.load_co2()).fit()
        >>> bound = result.oracle_bound()
        >>> bound.applies, bound.reasons[0]
        (False, 'sigma was estimated from the same rows')
        """
        theorem = default_theorem(self._findings.fit) if theorem is None else str(theorem)
        check_choice("theorem", theorem, THEOREMS)
        return self._findings.hindsight.bound(theorem, check_positive("eps", eps), truth)

    def diagnostics(self) -> pd.Series:
        """Say how near the data is to the theorems' conditions.

        Returns
        -------
        Series
            ``kappa`` and ``coherence`` (of the selected candidates) are as in :mod:`aggreg.theory`, ``rank`` is
            that of the candidates and ``sup_norm`` estimates B, all after weighting and any centring. The
            p-values test whether the residuals are normal (Jarque-Bera), independent (Ljung-Box) and of equal
            variance along the fitted values and any offset (Breusch-Pagan). With ``time`` the second takes the
            periods in order, and with ``time`` or ``groups``, ``intraclass_pvalue`` tests whether rows that
            belong together share their noise. Entries that need rows are NaN for a Dask frame.
        """
        return pd.Series(self._findings.own_rows.conditions)

    def predict(
        self,
        new: TableLike | ArrayLike | None = None,
        *,
        offset: Label | None = None,
        time: Label | None = None,
        origin: Label | None = None,
        horizon: int | Label | None = None,
        series: Label | None = None,
        quantile: Label | None = None,
    ) -> pd.Series:
        """Predict each row of ``new``, or give the fitted values.

        Parameters
        ----------
        new : frame, dict, Series or array, optional
            Columns are matched by name, and only candidates with a non-zero weight are needed. A gap in one of those
            gives NaN in its row, unless the model has ``missing="mean"``. Under ``missing="skip"`` a column left
            out is a candidate absent. A Series or a dict of single values is one row.
        offset : column name or array, optional
            Needed if the model has an offset that is not a column of ``new``.
        time, origin, horizon, series, quantile : column name, array or one value, optional
            The new rows' labels, if they are not in the columns that the model named. The origin defaults to the
            series' own last known period, and an earlier one warns. ``time`` defaults to the next period. A new series
            is fine.

        Returns
        -------
        Series
            On the index of ``new``. For a Dask frame it is a lazy Dask Series.

        Examples
        --------
        >>> import aggreg
        >>> data = aggreg.datasets.load_co2()
        >>> result = aggreg.aggregate("co2 ~ .", data[:-2]).fit()
        >>> result.predict(data[-2:]).round().tolist()
        [371.0, 372.0]
        """
        labels = {"time": time, "origin": origin, "horizon": horizon, "series": series, "quantile": quantile}
        if new is None:
            if given := [name for name, value in ({"offset": offset} | labels).items() if value is not None]:
                raise AggregError(
                    f"{given[0]}= is for new rows. The fitted values have the model's own: pass new as well."
                )
            return self.fittedvalues
        predictor = self._findings.predictor
        if is_dask(new):
            predictor.refuse_lazy(labels)
            return map_partitions(partial(predictor.predict, labels=labels), new, offset)
        return predictor.predict(new, offset, labels)

    @working("Predicting")
    def get_prediction(
        self,
        new: TableLike | ArrayLike | None = None,
        *,
        offset: Label | None = None,
        weights: Label | None = None,
        time: Label | None = None,
        origin: Label | None = None,
        horizon: int | Label | None = None,
        series: Label | None = None,
    ) -> PredictionResults:
        """Predict as :meth:`predict` does, with intervals.

        The widths of the intervals for new outcomes are learned from the errors behind :meth:`scores`, so they allow
        for selection, tuning and blending. Where those errors show a pattern, a row's width follows its candidates'
        disagreement, its level, its horizon and its series' recent errors. Pass every candidate's column: without
        them the disagreement is taken as typical.

        Parameters
        ----------
        new, offset : optional
            As in :meth:`predict`.
        weights : column name or array, optional
            The new rows' inverse variances.
        time, origin, horizon, series : optional
            As in :meth:`predict`.

        Returns
        -------
        PredictionResults
            Its ``summary_frame()`` and ``conf_int(obs=True)`` are for a new outcome, and ``conf_int()`` is for
            the outcome's mean. Under log loss all are for the probability.

        Examples
        --------
        >>> import aggreg
        >>> data = aggreg.datasets.load_co2()
        >>> result = aggreg.aggregate("co2 ~ .", data[:-2]).fit()
        >>> list(result.get_prediction(data[-2:]).summary_frame(alpha=0.1).columns)
        ['mean', 'obs_ci_lower', 'obs_ci_upper']
        """
        labels = {"time": time, "origin": origin, "horizon": horizon, "series": series}
        if new is None:
            return of_fitted_rows(self._findings, self.predict(None, offset=offset, **labels), weights)
        refuse_lazy(new)
        return of_new_rows(self._findings, self._findings.fit.design.recipe.columns_of(new), offset, weights, labels)

    @working("Summarising")
    def summary(self, alpha: float = 0.05, *, rivals: Rivals | None = None, cv: Folds | None = None) -> Summary:
        """Put the fit on one page: how it does on unseen rows, its weights, its penalty, its oracles and its bounds.

        Parameters
        ----------
        alpha : float
            The confidence limits and the excess bound hold with probability 1 − alpha.
        rivals, cv : optional
            As in :meth:`scores`.

        Returns
        -------
        statsmodels Summary
            It prints as text, shows as a table in a notebook, and has ``as_html``, ``as_latex``, ``as_markdown`` and
            ``as_csv``.

        Examples
        --------
        >>> import aggreg
        >>> page = aggreg.aggregate("co2 ~ .", aggreg.datasets.load_co2()).fit().summary()
        >>> print(page.as_markdown().splitlines()[0])
        **Aggregation Results**
        """
        from aggreg.report.summary import summarise

        alpha, is_plain = check_share("alpha", alpha), rivals is None and cv is None
        scores = self._findings.evaluation.scores if is_plain else self._page_scores(rivals, cv)
        return summarise(self._findings, scores, alpha)

    def glance(self) -> pd.DataFrame:
        """Describe the whole fit in one row, as R's broom does.

        Returns
        -------
        DataFrame
            The method, the counts, and the members of the same names as its columns.
        """
        counts = {
            "candidates": len(self._findings.fit.solution.weights),
            "size": len(self.selected),
            "mse": self._findings.mse,
        }
        members = ["sigma", "penalty", "objective", "optimal", "gap"]
        members += ["rsquared", "llf", "aic", "bic", "df_model", "df_resid", "loss"]
        has_likelihood = not math.isnan(self._findings.own_rows.statistics.llf)
        lacking = () if has_likelihood else ("llf", "aic", "bic")
        found = {name: math.nan if name in lacking else getattr(self, name) for name in members}
        return pd.DataFrame([{"method": self.method, "nobs": self.nobs} | counts | found])

    def plot_weights(self, ax: Axes | None = None) -> Figure:
        """Plot the weights as bars.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib Figure
            The figure that holds the plot.
        """
        return plots.weights(self._findings, ax)

    def plot_path(self, ax: Axes | None = None) -> Figure:
        """Plot how fit, penalty and objective change along :meth:`path`.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib Figure
            The figure that holds the plot.
        """
        return plots.path(self.path() if self.strength is not None else pd.DataFrame(), ax)

    def plot_oracles(self, ax: Axes | None = None) -> Figure:
        """Plot the aggregate's error beside the oracles' and the candidates'.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib Figure
            The figure that holds the plot.
        """
        return plots.oracles(self._findings, ax)

    def plot_residuals(self, ax: Axes | None = None) -> Figure:
        """Plot the residuals against the fitted values.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib Figure
            The figure that holds the plot.
        """
        rows = self._findings.fit.design.rows("plot_residuals()")
        return plots.residuals(self.fittedvalues, rows.whiten(self.resid.to_numpy()), rows.weights is not None, ax)

    @working("Saving")
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as versioned JSON, with no training rows in it. A crash leaves any earlier file whole.

        Only transforms from a fixed list can be saved. Others, and the learners of :func:`stack`, need pickle.

        Parameters
        ----------
        path : str or Path
            The file to write. :func:`load` reads it.
        """
        storage.write(self._findings, path)
