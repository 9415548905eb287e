"""What a fit returns."""

import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from aggreg import storage
from aggreg._errors import AggregError, check_choice, check_positive, check_share, warn
from aggreg._results_base import StatsmodelsMembers
from aggreg.analysis import Analysis, Oracle
from aggreg.design import is_dask, map_partitions
from aggreg.report import _plots, _tables
from aggreg.theory import Bound
from aggreg.theory._bounds import THEOREMS
from aggreg.theory._on_arrays import explained_excess
from aggreg.theory._penalties import check_size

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
        """``ssr / nobs + penalty``."""
        return self._analysis.mse + self.penalty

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
        """For ``bic``: no model with this many candidates or fewer has a lower objective."""
        return self._analysis.solution.proved_size

    def penalty_table(self) -> pd.DataFrame:
        """The penalty in parts, whose ``value`` sums to it: the three terms of (2.3), or a row per candidate for ℓ1."""
        return _tables.penalty_table(self._analysis)

    def path(self, *, time_limit: float = 10.0) -> pd.DataFrame:
        """Why this model won: the ``fit`` (mean squared error), ``penalty`` and ``objective`` of its neighbours.

        For ``bic`` a row is the best model of a nearby size, with ``optimal`` false if ``time_limit`` cut its search
        short. For ``l1`` it is the solution at another strength, charged this fit's penalty. Other methods have one
        row.
        """
        return _tables.path_table(self._analysis, check_positive("time_limit", time_limit, zero=True, infinite=True))

    def oracles(self, size: int | None = None, truth: Any = None, *, time_limit: float = 10.0) -> pd.DataFrame:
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
            ``estimated`` and the ``unproved`` rows.
        """
        analysis = self._analysis
        oracles, audit = self._oracles(size, truth, time_limit)
        bounds = analysis.bounds_at(audit, oracles, analysis.default_theorem) if audit else analysis.oracle_bounds
        return _tables.oracle_table(oracles, bounds, truth is None)

    def oracle_weights(self, size: int | None = None, truth: Any = None, *, time_limit: float = 10.0) -> pd.DataFrame:
        """The weights of :meth:`oracles`, with a row per entry of ``params`` and a column per oracle."""
        oracles, _ = self._oracles(size, truth, time_limit)
        columns = {oracle.name: self._analysis.with_intercept(oracle.weights, oracle.intercept) for oracle in oracles}
        return pd.DataFrame(columns, self._analysis.param_names)

    def _oracles(self, size: int | None, truth: Any, time_limit: float) -> tuple[tuple[Oracle, ...], Any]:
        analysis = self._analysis
        size = analysis.default_size if size is None else check_size(size, len(analysis.solution.weights))
        if analysis.is_loaded and size == analysis.default_size and truth is None:
            return analysis.headline.oracles, None
        audit = analysis.audit(truth)
        oracles = audit.oracles(size, check_positive("time_limit", time_limit, zero=True, infinite=True))
        if not all(oracle.proved for oracle in oracles):
            warn(
                f"The subset oracle is the best found in {time_limit:g} s, not proved. Raise time_limit or lower size."
            )
        return oracles, audit

    def oracle_bound(self, truth: Any = None, eps: float = 1.0, theorem: str | None = None) -> Bound:
        """A theorem's bound on this aggregate's risk, and whether it applies.

        :func:`aggreg.theory.risk_bound` states each theorem.

        Parameters
        ----------
        truth : array or Series, optional
            As in :meth:`oracles`. Without it the bound is an estimate.
        eps : float
            The ε of Theorems 4.1 and 4.3.
        theorem : {"3.1", "4.1", "4.3", "slow"}, optional
            By default 4.1 for ``l1`` and otherwise 3.1. The search for the infimum stops after a second, or after ten
            with ``truth``. Stopping early can only loosen the bound.
        """
        analysis, eps = self._analysis, check_positive("eps", eps)
        theorem = analysis.default_theorem if theorem is None else str(theorem)
        check_choice("theorem", theorem, THEOREMS)
        if truth is not None:
            return analysis.bound(analysis.audit(truth), theorem, eps, seconds=10.0)
        known = {bound.theorem: bound for bound in analysis.bounds} if eps == 1 else {}
        return known.get(theorem) or analysis.bound(analysis.audit(), theorem, eps)

    def excess_bound(self, alpha: float = 0.05) -> float:
        """How far this aggregate's loss can exceed every oracle's, with probability at least 1 − alpha.

        The loss is the mean squared distance from the truth on the fitted rows. The bound holds for every method and
        any collinearity, given independent normal noise of equal variance and candidates built on other data.
        :func:`aggreg.theory.excess_bound` has the formula. It is NaN, with a warning, when the candidates span all the
        rows and ``sigma`` was not given.
        """
        return explained_excess(self._analysis.ball, alpha)

    def diagnostics(self) -> pd.Series:
        """How near the data is to the theorems' conditions.

        ``kappa`` and ``coherence`` (of the selected candidates) are as in :mod:`aggreg.theory`, ``rank`` is that of the
        candidates and ``sup_norm`` estimates B, all after weighting and any centring. The p-values test whether the
        residuals are normal (Jarque-Bera), independent (Ljung-Box) and of equal variance along the fitted values
        (Breusch-Pagan). Entries that need rows are NaN for a Dask frame.
        """
        return pd.Series(self._analysis.diagnostics)

    def predict(self, new: Any = None, *, offset: Any = None) -> Any:
        """Predict each row of ``new``, or give the fitted values.

        Parameters
        ----------
        new : frame, dict, Series or array, optional
            Columns are matched by name, and only candidates with a non-zero weight are needed. A gap in one of those
            gives NaN in its row, unless the model has ``missing="mean"``. A Series or a dict of single values is one
            row.
        offset : column name or array, optional
            Needed if the model has an offset that is not a column of ``new``.

        Returns
        -------
        Series
            On the index of ``new``. For a Dask frame it is a lazy Dask Series.
        """
        if new is None:
            if offset is not None:
                raise AggregError(
                    "offset= is for new rows. The fitted values include the model's own: pass new as well."
                )
            return self.fittedvalues
        predictor = self._analysis.predictor
        if is_dask(new):
            predictor.recipe.refuse_lazy()
            return map_partitions(predictor.predict, new, offset)
        return predictor.predict(new, offset)

    def get_prediction(self, new: Any = None, *, offset: Any = None, weights: Any = None) -> "PredictionResults":
        """Predictions with intervals for new outcomes. ``weights`` are the new rows' inverse variances.

        The width comes from ten-fold cross-validation of the whole fit, so it allows for selection, tuning and
        blending. It assumes that new errors resemble the old ones.
        """
        analysis, recipe = self._analysis, self._analysis.design.recipe
        if is_dask(new):
            raise AggregError(
                "get_prediction needs the new rows in memory. Call it on new.compute(), or on each partition."
            )
        mean = self.predict(new, offset=offset)
        precision: Any
        if new is None and weights is None:
            precision = analysis.design.rows("get_prediction()").weights
        else:
            precision = recipe.weights_for(recipe.columns_of(mean.to_frame() if new is None else new), weights)
        with np.errstate(divide="ignore"):
            return PredictionResults(mean, 1.0 if precision is None else 1 / np.sqrt(precision), analysis)

    def refit(self) -> Any:
        """statsmodels' own OLS (or WLS) results on the selected candidates. Its inference ignores the selection.

        Any offset, and any ``toward`` weights, are taken off the outcome first. It is fitted without a formula, so its
        ``predict`` goes by position: give it the columns of its ``params``, in that order.
        """
        from statsmodels.regression.linear_model import OLS, WLS

        analysis = self._analysis
        rows, support, anchor = analysis.design.rows("refit()"), analysis.support, analysis.problem.anchor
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

    def summary(self, alpha: float = 0.05) -> Any:
        """One page on the fit, as a statsmodels ``Summary``. ``alpha`` is that of the excess bound.

        It prints as text, shows as HTML in a notebook, and has ``as_html``, ``as_latex`` and ``as_csv``.
        """
        from aggreg.report._summary import summarise

        return summarise(self._analysis, check_share("alpha", alpha))

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row per entry of ``params``, as in R's broom, with each candidate's own ``mse``. See :attr:`bse`."""
        return _tables.tidy(self._analysis, check_share("alpha", alpha))

    def glance(self) -> pd.DataFrame:
        """One row on the whole fit, as in R's broom."""
        counts = {
            "candidates": len(self._analysis.solution.weights),
            "size": len(self.selected),
            "mse": self._analysis.mse,
        }
        members = ["sigma", "penalty", "objective", "optimal", "gap"]
        members += ["rsquared", "llf", "aic", "bic", "df_model", "df_resid"]
        row = {"method": self.method, "nobs": self.nobs} | counts | {name: getattr(self, name) for name in members}
        return pd.DataFrame([row])

    def plot_weights(self, ax: Any = None) -> Any:
        """Plot the weights as bars, on ``ax`` if given, and return the matplotlib figure."""
        return _plots.weights(self._analysis, ax)

    def plot_path(self, ax: Any = None) -> Any:
        """Plot how fit, penalty and objective change along :meth:`path`, and return the figure."""
        return _plots.path(self.path(), ax)

    def plot_oracles(self, ax: Any = None) -> Any:
        """Plot the aggregate's error against the oracles' and the candidates', and return the figure."""
        return _plots.oracles(self._analysis, ax)

    def plot_residuals(self, ax: Any = None) -> Any:
        """Plot the residuals against the fitted values, and return the figure."""
        rows = self._analysis.design.rows("plot_residuals()")
        return _plots.residuals(self.fittedvalues, rows.whiten(self.resid.to_numpy()), rows.weights is not None, ax)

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
    _spread: Any
    _analysis: Analysis

    def __repr__(self) -> str:
        return f"<PredictionResults: {len(self.predicted_mean)} rows; see summary_frame()>"

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """``mean``, with ``obs_ci_lower`` and ``obs_ci_upper`` meant to hold a new outcome 1 − alpha of the time."""
        mean, reach = self.predicted_mean.to_numpy(), self._analysis.held_out.half_width(check_share("alpha", alpha))
        reach = (reach or math.ulp(0)) * self._spread
        columns = {"mean": mean, "obs_ci_lower": mean - reach, "obs_ci_upper": mean + reach}
        return pd.DataFrame(columns, self.predicted_mean.index)
