"""What a fit returns."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from aggreg import storage
from aggreg._errors import AggregError, check_choice, check_positive, check_share
from aggreg._results_base import StatsmodelsMembers
from aggreg._types import ArrayLike, Floats, Label, Table
from aggreg.analysis import SCORING_SECONDS, Oracle, Scores, cues_of, refuse_quantiles
from aggreg.design import map_partitions
from aggreg.frames import Columns, is_dask
from aggreg.report import plots, tables
from aggreg.theory import Bound
from aggreg.theory.internals import THEOREMS, check_size, explained_excess

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary
    from statsmodels.regression.linear_model import RegressionResults

__all__ = ["AggregationResults", "PredictionResults"]


class AggregationResults(StatsmodelsMembers):
    """A fitted aggregate, from :meth:`Aggregation.fit` or :func:`load`. Costly members are computed when first read."""

    def __repr__(self) -> str:
        proof = "" if self.optimal else ", not proved"
        counts = f"{len(self._analysis.support)} of {len(self._analysis.solution.weights)} candidates, {self.nobs} rows"
        return f"<AggregationResults {self.method}: {counts}, objective {self.objective:.6g}{proof}>"

    @property
    def method(self) -> str:
        """The method's name."""
        return self._analysis.request.name

    @property
    def selected(self) -> list[Any]:
        """The candidates with a non-zero weight. With ``toward``, those that depart from it."""
        return self._analysis.selected

    @property
    def objective(self) -> float:
        """``loss + penalty``, before any ``limits``."""
        return self._analysis.objective

    @property
    def mse(self) -> float:
        """The mean squared error on the fitted rows, whatever the loss. With ``weights`` it is Σ w e² / n."""
        return self._analysis.mse

    @property
    def loss(self) -> float:
        """The mean of the model's loss on the fitted rows, which by default is ``mse``."""
        return self._analysis.statistics.loss

    @property
    def penalty(self) -> float:
        """What the penalty charged, or 0 for a method without one."""
        return self._analysis.solution.penalty

    @property
    def strength(self) -> float | None:
        """The multiple of the paper's penalty that was used, as given or as cross-validated. None for other methods."""
        return self._analysis.solution.strength

    @property
    def sigma(self) -> float:
        """The noise standard deviation, as given or as estimated."""
        return self._analysis.noise.sigma

    @property
    def optimal(self) -> bool:
        """Whether the minimum is proved, to rounding error."""
        return bool(self._analysis.solution.optimal)

    @property
    def gap(self) -> float:
        """The objective less the best proved lower bound on it."""
        return float(self._analysis.solution.gap)

    @property
    def proved_size(self) -> int | None:
        """For ``bic``: no model with this many candidates or fewer has a lower objective. M once the optimum is proved.

        It is at most ``max_size``. Candidates in ``keep`` do not count. None for other methods.
        """
        return self._analysis.solution.proved_size

    def scores(self, *, time_limit: float = SCORING_SECONDS) -> pd.DataFrame:
        """How the whole fit, selection and tuning included, does on rows that it has not seen.

        The rows are those of ten-fold cross-validation, or with ``time`` those of a backtest after the first fifth.
        Past ``time_limit`` seconds the rest go unscored, and ``attrs["cut_short"]`` says so.

        Returns
        -------
        DataFrame
            As :meth:`BacktestResults.scores`, but the last row is the ``best candidate`` of the training rows.
        """
        return tables.score_table(self._scores(check_positive("time_limit", time_limit, zero=True, infinite=True)))

    def _scores(self, seconds: float = SCORING_SECONDS) -> Scores:
        analysis = self._analysis
        scores = analysis.scores if seconds == SCORING_SECONDS else analysis.held_out.scores(seconds)
        if scores is None:
            raise AggregError("This fit was saved by aggreg 0.1, which kept no scores. Fit the model again.")
        return scores

    def calibration(self) -> pd.DataFrame:
        """For quantiles: by level, how often an unseen outcome fell ``below`` the prediction. See :meth:`scores`."""
        return tables.calibration_table(self._scores().calibration)

    def penalty_table(self) -> pd.DataFrame:
        """The penalty in parts, each with its ``formula``: the three terms of (2.3), or a row per candidate for ℓ1."""
        return tables.penalty_table(self._analysis)

    def path(self, *, time_limit: float = 10.0) -> pd.DataFrame:
        """Why this model won: the ``fit`` (mean squared error), ``penalty`` and ``objective`` of its neighbours.

        For ``bic`` a row is the best model of a nearby size, with ``optimal`` false if ``time_limit`` cut its search
        short. For ``l1`` it is the solution at another strength, charged this fit's penalty. Other methods have one
        row.
        """
        self._refuse_outside_span("path()")
        return tables.path_table(self._analysis, check_positive("time_limit", time_limit, zero=True, infinite=True))

    def oracles(
        self, size: int | None = None, truth: ArrayLike | None = None, *, time_limit: float = 10.0
    ) -> pd.DataFrame:
        """The best weights in hindsight, of four kinds. Each has an intercept if the fit has one.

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
        """
        analysis = self._analysis
        oracles, audit = self._oracles(size, truth, time_limit)
        bounds = analysis.bounds_at(audit, oracles, analysis.default_theorem) if audit else analysis.oracle_bounds
        bounds = bounds if analysis.problem.squared else (math.nan,) * len(oracles)
        return tables.oracle_table(oracles, bounds, truth is None, not analysis.problem.squared)

    def oracle_weights(
        self, size: int | None = None, truth: ArrayLike | None = None, *, time_limit: float = 10.0
    ) -> pd.DataFrame:
        """The weights of :meth:`oracles`, with a row per entry of ``params`` and a column per oracle."""
        oracles, _ = self._oracles(size, truth, time_limit)
        columns = {oracle.name: self._analysis.with_intercept(oracle.weights, oracle.intercept) for oracle in oracles}
        return pd.DataFrame(columns, self._analysis.param_names)

    def _oracles(self, size: int | None, truth: Any, time_limit: float) -> tuple[tuple[Oracle, ...], Any]:
        analysis = self._analysis
        if not analysis.problem.squared:
            if size is not None or truth is not None:
                raise AggregError(f"size= and truth= do not apply, as {analysis.outside_span}. Leave them out.")
            return analysis.loss_oracles, None
        size = analysis.default_size if size is None else check_size(size, len(analysis.solution.weights))
        if analysis.is_loaded and size == analysis.default_size and truth is None:
            return analysis.headline.oracles, None
        audit = analysis.audit(truth)
        oracles = audit.oracles(size, check_positive("time_limit", time_limit, zero=True, infinite=True))
        tables.warn_of_unproved(oracles, time_limit)
        return oracles, audit

    def oracle_bound(self, truth: ArrayLike | None = None, eps: float = 1.0, theorem: str | None = None) -> Bound:
        """A theorem's bound on this aggregate's risk, and whether it applies.

        :func:`aggreg.theory.risk_bound` states each theorem.

        Parameters
        ----------
        truth : array or Series, optional
            As in :meth:`oracles`. Without it the bound is an estimate.
        eps : float
            The ε of Theorems 4.1 and 4.3.
        theorem : {"3.1", "4.1", "4.3", "slow"}, optional
            By default 4.1 for ``l1`` and otherwise 3.1. The search for the infimum stops within a second, or after ten
            with ``truth``. Stopping early can only loosen the bound.
        """
        analysis, eps = self._analysis, check_positive("eps", eps)
        theorem = analysis.default_theorem if theorem is None else str(theorem)
        check_choice("theorem", theorem, THEOREMS)
        if not analysis.problem.squared:
            return analysis.bound(None, theorem)
        if truth is not None:
            return analysis.bound(analysis.audit(truth), theorem, eps, seconds=10.0)
        known = {bound.theorem: bound for bound in analysis.bounds} if eps == 1 else {}
        return known.get(theorem) or analysis.bound(analysis.audit(), theorem, eps)

    def excess_bound(self, alpha: float = 0.05) -> float:
        """How far this aggregate's loss can exceed every oracle's, with probability at least 1 − alpha.

        The loss is the mean squared distance from the truth on the fitted rows, whose candidates were built on other
        data. The bound holds for any linear weights and any collinearity. It takes the larger of two radii: that of
        :func:`aggreg.theory.excess_bound`, which is exact for independent normal noise of equal variance, and a robust
        one (HAC with ``time``, clustered with ``groups``, otherwise HC3), which holds in large samples. With ``sigma``
        given it takes the first alone. It warns when a few rows or periods carry the estimate.

        It is NaN, with a warning that says why, for a fit that is not one set of linear weights under squared loss, and
        when the candidates span all the rows and ``sigma`` was not given.
        """
        return explained_excess(self._analysis.ball, alpha)

    def diagnostics(self) -> pd.Series:
        """How near the data is to the theorems' conditions.

        ``kappa`` and ``coherence`` (of the selected candidates) are as in :mod:`aggreg.theory`, ``rank`` is that of the
        candidates and ``sup_norm`` estimates B, all after weighting and any centring. The p-values test whether the
        residuals are normal (Jarque-Bera), independent (Ljung-Box) and of equal variance along the fitted values
        and any offset (Breusch-Pagan). With ``time`` the second takes the periods in order, and with ``time`` or
        ``groups``, ``intraclass_pvalue`` tests whether rows that belong together share their noise. Entries that need
        rows are NaN for a Dask frame.
        """
        return pd.Series(self._analysis.diagnostics)

    def predict(
        self,
        new: Table | ArrayLike | None = None,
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
        time, origin, series, quantile : column name, array or one value, optional
            The new rows' labels, if they are not in the columns that the model named. ``origin`` defaults to the fit's
            last time, and an earlier one warns. ``time`` defaults to the next period. A new series is fine.

        Returns
        -------
        Series
            On the index of ``new``. For a Dask frame it is a lazy Dask Series.
        """
        labels = {"time": time, "origin": origin, "horizon": horizon, "series": series, "quantile": quantile}
        if new is None:
            if given := [name for name, value in ({"offset": offset} | labels).items() if value is not None]:
                raise AggregError(
                    f"{given[0]}= is for new rows. The fitted values have the model's own: pass new as well."
                )
            return self.fittedvalues
        predictor = self._analysis.predictor
        if is_dask(new):
            predictor.refuse_lazy(labels)
            return map_partitions(partial(predictor.predict, labels=labels), new, offset)
        return predictor.predict(new, offset, labels)

    def get_prediction(
        self,
        new: Table | ArrayLike | None = None,
        *,
        offset: Label | None = None,
        weights: Label | None = None,
        time: Label | None = None,
        origin: Label | None = None,
        horizon: int | Label | None = None,
        series: Label | None = None,
    ) -> "PredictionResults":
        """As :meth:`predict`, with intervals for new outcomes. ``weights`` are the new rows' inverse variances.

        The widths are learned from the errors behind :meth:`scores`, so they allow for selection, tuning and blending.
        Where those errors show a pattern, a row's width follows its candidates' disagreement, its level, its horizon
        and its series' recent errors. Pass every candidate's column for the first: without them it is taken as typical.
        """
        analysis = self._analysis
        refuse_quantiles(analysis.design.setting, "get_prediction()")
        if is_dask(new):
            raise AggregError(
                "get_prediction needs the new rows in memory. Call it on new.compute(), or on each partition."
            )
        if new is None:
            mean = self.predict(None, offset=offset, time=time, origin=origin, horizon=horizon, series=series)
            cues = cues_of(analysis.design.rows("get_prediction()"), analysis.fitted("get_prediction()"))
            cues = (
                cues
                if weights is None
                else replace(cues, weights=Columns(mean.to_frame(), analysis.design.indexed).weights(weights))
            )
        else:
            columns = analysis.design.recipe.columns_of(new)
            mean, cues = analysis.with_cues(
                columns, offset, weights, {"time": time, "origin": origin, "horizon": horizon, "series": series}
            )
        return PredictionResults(
            mean,
            partial(analysis.half_widths, cues),
            analysis.design.setting.limits,
            analysis.widths.description if analysis.widths else "",
        )

    def _refuse_outside_span(self, member: str) -> None:
        if not self._analysis.problem.squared:
            raise AggregError(
                f"{member} means nothing here, as {self._analysis.outside_span}. See oracles() and scores()."
            )

    def refit(self) -> "RegressionResults":
        """statsmodels' own OLS (or WLS) results on the selected candidates. Its inference ignores the selection.

        Any offset, and any ``toward`` weights, are taken off the outcome first. It is fitted without a formula, so its
        ``predict`` goes by position: give it the columns of its ``params``, in that order.
        """
        from statsmodels.regression.linear_model import OLS, WLS

        analysis = self._analysis
        self._refuse_outside_span("refit()")
        analysis.design.rows("refit()")
        rows, support, anchor = analysis.problem.rows, analysis.support, analysis.problem.anchor
        if not len(support) and not analysis.problem.intercept:
            raise AggregError(
                "No candidate was selected, so there is nothing to refit. Lower strength, or write '1 +'."
            )
        exog = pd.DataFrame(rows.values[:, support], analysis.design.index, analysis.design.names[support])
        if analysis.problem.intercept:
            exog.insert(0, analysis.param_names[0], 1.0)
        outcome = rows.values[:, -1] if anchor is None else rows.residuals(anchor, 0.0)
        endog = pd.Series(outcome, exog.index, name=analysis.design.description.outcome, copy=True)
        return (OLS(endog, exog) if rows.weights is None else WLS(endog, exog, weights=rows.weights)).fit()

    def summary(self, alpha: float = 0.05) -> "Summary":
        """One page on the fit, as a statsmodels ``Summary``. ``alpha`` is that of the excess bound.

        It prints as text, shows as HTML in a notebook, and has ``as_html``, ``as_latex`` and ``as_csv``.
        """
        from aggreg.report.summary import summarise

        return summarise(self._analysis, check_share("alpha", alpha))

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row per entry of ``params``, as in R's broom, with each candidate's own record. See :attr:`bse`.

        ``rows`` counts those on which it was present, ``mse`` is its error on them, and ``relative`` is its loss over
        the plain mean's on them.
        """
        return tables.tidy(self._analysis, check_share("alpha", alpha))

    def glance(self) -> pd.DataFrame:
        """One row on the whole fit, as in R's broom."""
        counts = {
            "candidates": len(self._analysis.solution.weights),
            "size": len(self.selected),
            "mse": self._analysis.mse,
        }
        members = ["sigma", "penalty", "objective", "optimal", "gap"]
        members += ["rsquared", "llf", "aic", "bic", "df_model", "df_resid", "loss"]
        known = self._analysis.is_linear and self._analysis.problem.squared
        found = {
            name: getattr(self, name) if known or name not in ("llf", "aic", "bic") else math.nan for name in members
        }
        return pd.DataFrame([{"method": self.method, "nobs": self.nobs} | counts | found])

    def plot_weights(self, ax: "Axes | None" = None) -> "Figure":
        """Plot the weights as bars, on ``ax`` if given, and return the matplotlib figure."""
        return plots.weights(self._analysis, ax)

    def plot_path(self, ax: "Axes | None" = None) -> "Figure":
        """Plot how fit, penalty and objective change along :meth:`path`, and return the figure."""
        return plots.path(self.path() if self.strength is not None else pd.DataFrame(), ax)

    def plot_oracles(self, ax: "Axes | None" = None) -> "Figure":
        """Plot the aggregate's error against the oracles' and the candidates', and return the figure."""
        return plots.oracles(self._analysis, ax)

    def plot_residuals(self, ax: "Axes | None" = None) -> "Figure":
        """Plot the residuals against the fitted values, and return the figure."""
        rows = self._analysis.design.rows("plot_residuals()")
        return plots.residuals(self.fittedvalues, rows.whiten(self.resid.to_numpy()), rows.weights is not None, ax)

    def plot_calibration(self, ax: "Axes | None" = None) -> "Figure":
        """Plot :meth:`calibration` against the levels, and return the figure."""
        return plots.calibration(self._scores().calibration, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as versioned JSON, with no training rows in it. A crash leaves any earlier file whole.

        Only transforms from a fixed list can be saved. Others, and the learners of :func:`stack`, need pickle.
        """
        storage.write(self._analysis, path)


@dataclass(frozen=True, eq=False, repr=False)
class PredictionResults:
    """Predictions with intervals, from :meth:`AggregationResults.get_prediction`.

    Attributes
    ----------
    predicted_mean : Series
    """

    predicted_mean: pd.Series
    _half_widths: Callable[[float], Floats]
    _limits: tuple[float, float]
    _basis: str

    def __repr__(self) -> str:
        return f"<PredictionResults: {len(self.predicted_mean)} rows, {self._basis}; see summary_frame()>"

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """``mean``, with ``obs_ci_lower`` and ``obs_ci_upper`` meant to hold a new outcome 1 − alpha of the time."""
        mean, reach = self.predicted_mean.to_numpy(), self._half_widths(check_share("alpha", alpha))
        low, high = np.clip([mean - reach, mean + reach], *self._limits)
        columns = {"mean": mean, "obs_ci_lower": low, "obs_ci_upper": high}
        return pd.DataFrame(columns, self.predicted_mean.index)
