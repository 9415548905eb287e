"""The members that a statsmodels user expects of any regression result."""

from __future__ import annotations

import math
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, calling_frame, check_share, warn
from aggreg._types import ArrayLike, Flags, Floats
from aggreg.diagnostics import Findings, shrinks, why_no_errors
from aggreg.results import _hypotheses
from aggreg.results._refit import statsmodels_refit
from aggreg.theory.internals import explained_excess

if TYPE_CHECKING:
    from statsmodels.base.model import LikelihoodModelResults
    from statsmodels.stats.contrast import ContrastResults

Hypothesis = str | ArrayLike | tuple[ArrayLike, ArrayLike] | dict[Any, float]
# statsmodels sets these on each result, so its classes do not show them.
_SET_ON_RESULTS = ("normalized_cov_params", "cov_kwds", "k_constant", "het_scale", "mle_retvals")


def _asked_by_summary_col() -> bool:
    """statsmodels' `summary_col` prints every entry of `params`, and leaves blank only those that a result lacks.

    It has no other hook, so the table that it builds is shown no candidate that has no weight.
    """
    frame = calling_frame()[0]
    return frame.f_code.co_name == "summary_params" and frame.f_globals.get("__name__") == "statsmodels.iolib.summary2"


class StatsmodelsMembers:
    def __init__(self, model: Any, findings: Findings) -> None:
        self._model, self._findings = model, findings

    if not TYPE_CHECKING:  # or the type checker would accept any name

        def __getattr__(self, name: str) -> Any:
            if not name.startswith("_") and not hasattr(type(self), name) and _is_statsmodels_member(name):
                raise AttributeError(
                    f"An aggregate has no {name!r}. refit() returns statsmodels' own regression on the selected "
                    f"candidates, so try result.refit().{name}."
                )
            return object.__getattribute__(self, name)  # which raises the usual error, or a property's own

    @property
    def _shown(self) -> Flags:
        params = self._findings.fit.params
        return params != 0 if _asked_by_summary_col() and params.any() else slice(None)

    def _by_param(self, values: Floats) -> pd.Series:
        shown = self._shown
        return pd.Series(values[shown], self._findings.fit.param_names[shown], copy=True)

    @property
    def model(self) -> Any:
        """The :class:`Aggregation` that was fitted. If ``auto`` added an intercept, a copy whose ``exog`` has it."""
        if _asked_by_summary_col():
            return SimpleNamespace(exog_names=list(self.params.index))
        return self._model

    @property
    def params(self) -> pd.Series:
        """Every candidate's weight in formula order, zeros kept, after ``Intercept`` if there is one.

        Where the method is not one set of linear weights, it is each candidate's average share in the latest period, or
        in all the rows if the model has no ``time``.
        """
        return self._by_param(self._findings.fit.params)

    @property
    def fittedvalues(self) -> pd.Series:
        """The aggregate on the rows used, with any offset.

        ``online``, and ``auto`` through time, give each row what they would have from its past alone.
        """
        design, fitted = self._findings.fit.design, self._findings.fit.fitted("fittedvalues")
        return pd.Series(design.setting.clip(fitted + design.rows("fittedvalues").offset), design.index)

    @property
    def resid(self) -> pd.Series:
        """The outcome less the fitted values, not weighted."""
        design = self._findings.fit.design
        return pd.Series(design.rows("resid").outcome - self._findings.fit.fitted("resid"), design.index)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._findings.fit.nobs

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals."""
        return self._findings.own_rows.statistics.ssr

    @property
    def scale(self) -> float:
        """``ssr / df_resid``."""
        return self._findings.own_rows.statistics.scale

    @property
    def df_model(self) -> int:
        """The rank of the selected candidates, which for ``bic`` and ``l1`` is their number."""
        return self._findings.own_rows.statistics.df_model

    @property
    def df_resid(self) -> int:
        """``nobs - df_model``, less one for an intercept."""
        return self._findings.own_rows.statistics.df_resid

    @property
    def rsquared(self) -> float:
        """The share of the outcome's variance explained. Unlike statsmodels', it is centred with no intercept too."""
        return self._findings.own_rows.statistics.rsquared

    @property
    def rsquared_adj(self) -> float:
        """``rsquared``, adjusted for ``df_resid``."""
        return 1 - (1 - self.rsquared) * (self.nobs - 1) / self.df_resid if self.df_resid > 0 else math.nan

    @property
    def llf(self) -> float:
        """The log-likelihood: the normal one at the variance ``ssr / nobs``, or that of a logistic fit."""
        self._explain_kind("The likelihood is")
        return self._findings.own_rows.statistics.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting ``df_model`` and any intercept."""
        return 2 * (self.nobs - self.df_resid) - 2 * self.llf

    @property
    def bic(self) -> float:
        """Schwarz's criterion, as in statsmodels. It is not the objective of method ``bic``."""
        return math.log(self.nobs) * (self.nobs - self.df_resid) - 2 * self.llf

    def _explain_kind(self, subject: str) -> None:
        own_rows, fit = self._findings.own_rows, self._findings.fit
        if not fit.solution.is_logistic and not (own_rows.is_linear and fit.problem.squared):
            reason = why_no_errors(fit) if fit.design.setting.loss.of_probabilities else own_rows.outside_span
            warn(f"{subject} NaN, as {reason}. Judge the fit by scores().")

    def _explain_nan(self, subject: str) -> None:
        self._explain_kind(subject)
        if self._findings.fit.solution.is_logistic and (obstacle := self._findings.inference.errors.obstacle):
            warn(f"{subject} NaN, as {obstacle}. Judge the fit by scores().")

    def _give_cautions(self) -> None:
        for caution in self._findings.inference.cautions:
            warn(caution)

    @property
    def cov_type(self) -> str:
        """The kind of standard errors: ``"nonrobust"``, ``"HC3"``, ``"HAC"``, ``"cluster"`` or ``"CR2"``."""
        return self._findings.inference.errors.cov_type

    @property
    def use_t(self) -> bool:
        """Whether tests use Student's t. Those of a logistic fit on independent rows use the normal distribution."""
        return self._findings.inference.errors.use_t

    @property
    def bse(self) -> pd.Series:
        """Standard errors of kind :attr:`cov_type`, which treat the selected candidates as chosen in advance.

        They are NaN for a candidate that was not selected, for linearly dependent candidates, and for methods other
        than ``bic``, ``l1``, ``nnls`` and ``ols``. For ``l1`` they, and all the tests and intervals, describe the
        unshrunk refit of the selected candidates, whose weights are the column ``refit`` of :meth:`tidy`.
        """
        self._explain_nan("Standard errors are")
        return self._by_param(self._findings.inference.errors.values)

    @property
    def tvalues(self) -> pd.Series:
        """Each weight divided by its standard error. For ``l1`` the weight is that of the refit."""
        self._explain_nan("The t values are")
        return self._by_param(self._findings.inference.errors.t_values)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values. They ignore the selection, which makes them too small as evidence for a candidate."""
        self._explain_nan("The p-values are")
        return self._by_param(self._findings.inference.errors.p_values)

    def conf_int(self, alpha: float = 0.05, simultaneous: bool = False) -> pd.DataFrame:
        """Give confidence intervals for the weights.

        Their target is the weights of the truth's projection on the *selected* candidates: those that would best match
        the outcome's true mean with these candidates alone. They are not the weights of the model with all of them.
        The intervals are centred on the unpenalised refit of the selected candidates, which for ``bic``, ``nnls`` and
        ``ols`` is ``params``. A warning says when they are likely to cover less than they claim.

        Parameters
        ----------
        alpha : float
            The share of the time that an interval may miss.
        simultaneous : bool
            By default the intervals take the selection as made in advance, like :attr:`bse`. If true they are
            Scheffé's, which are wider and hold all at once, after any selection by any method. Their radius is that of
            :meth:`excess_bound`, and ``attrs["basis"]`` says whether it is the exact one.

        Returns
        -------
        DataFrame
            The lower limit in column 0 and the upper in column 1. They are NaN for the candidates that were not
            selected, and for all if the selected ones are linearly dependent.
        """
        inference, alpha = self._findings.inference, check_share("alpha", alpha)
        if not isinstance(simultaneous, bool | np.bool_):
            raise AggregError(f"simultaneous must be True or False, but it is {simultaneous!r}.")
        names = self._findings.fit.param_names
        if not simultaneous:
            self._explain_nan("The intervals are")
            self._give_cautions()
            shown = self._shown
            return pd.DataFrame(inference.errors.limits(alpha)[shown], names[shown], [0, 1])
        ball, refit = inference.ball, inference.refit
        reach = ball.radius(alpha) * refit.unit_errors
        table = pd.DataFrame({0: refit.centres - reach, 1: refit.centres + reach}, names)
        if ball.obstacle:
            warn(f"Simultaneous intervals cannot be computed: {ball.obstacle}.")
        else:
            table.attrs["basis"] = ball.basis(alpha)
            if ball.caution:
                warn(ball.caution)
        return table

    def cov_params(self) -> pd.DataFrame:
        """Give the covariance of the weights, of kind :attr:`cov_type`.

        With both ``time`` and ``groups`` there are two estimates. Each variance is then the larger of the two, and the
        correlations are those of the estimate that is larger on the whole.

        Returns
        -------
        DataFrame
            A row and a column for each entry of ``params``, with NaN wherever :attr:`bse` is NaN.
        """
        errors, names = self._findings.inference.errors, self._findings.fit.param_names
        matrix = np.full((len(names), len(names)), np.nan)
        if errors.parts:
            _hypotheses.check_covariances(errors, errors.known.sum() > 1, "cov_params")
            matrix[np.ix_(errors.known, errors.known)] = errors.matrix()
        else:
            warn(f"The covariance is NaN, as {errors.obstacle}. Judge the fit by scores().")
        return pd.DataFrame(matrix, names, names)

    def t_test(self, r_matrix: Hypothesis) -> ContrastResults:
        """Test linear hypotheses about the weights, one at a time.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in statsmodels: text such as ``"a = b, c = 0"``; a matrix R with a column for each entry of ``params``,
            to test that R @ params is 0; or a pair (R, q), to test that it is q. Only selected candidates can be
            tested.

        Returns
        -------
        ContrastResults
            statsmodels' own class. Under CR2 each hypothesis has its own degrees of freedom, in ``df_denom``.

        Examples
        --------
        >>> import aggreg
        >>> result = aggreg.aggregate("co2 ~ harmonic + autoregression", aggreg.datasets.load_co2()).fit("ols")
        >>> test = result.t_test("harmonic + autoregression = 1")
        >>> test.effect.round(3)
        array([1.])
        """
        return _hypotheses.t_test(self._findings, r_matrix)

    def f_test(self, r_matrix: Hypothesis) -> ContrastResults:
        """Test several linear hypotheses about the weights at once.

        Under CR2 and HAC the covariance rests on few degrees of freedom, so the statistic is scaled as Hotelling's is.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in :meth:`t_test`. A restriction that follows from the others is not counted.

        Returns
        -------
        ContrastResults
            statsmodels' own class, with ``fvalue``, ``pvalue``, ``df_num`` and ``df_denom``.

        References
        ----------
        Pustejovsky, J. E. and Tipton, E. (2018). Small-sample methods for cluster-robust variance estimation and
        hypothesis testing in fixed effects models. *Journal of Business & Economic Statistics* 36, 672-683.
        """
        return _hypotheses.f_test(self._findings, r_matrix)

    def excess_bound(self, alpha: float = 0.05) -> float:
        """Bound how far this aggregate's loss can exceed every oracle's.

        The loss is the mean squared distance from the truth on the fitted rows, whose candidates were built on other
        data. The bound holds for any linear weights and any collinearity. It takes the larger of two radii: that of
        :func:`aggreg.theory.excess_bound`, which is exact for independent normal noise of equal variance, and a robust
        one (HAC with ``time``, clustered with ``groups``, otherwise HC3), which holds in large samples. With ``sigma``
        given it takes the first alone. It warns when a few rows or periods carry the estimate.

        Parameters
        ----------
        alpha : float
            The bound holds with probability at least 1 − alpha.

        Returns
        -------
        float
            It is NaN, with a warning that says why, for a fit that is not one set of linear weights under squared
            loss, and when the candidates span all the rows and ``sigma`` was not given.
        """
        return explained_excess(self._findings.inference.ball, alpha)

    def refit(self) -> LikelihoodModelResults:
        """Fit statsmodels' own regression on the selected candidates, with this result's kind of covariance.

        Its inference ignores the selection. Any offset, and any ``toward`` weights, are taken off the outcome first,
        or under log loss become its offset. So with ``toward``, its ``params`` are the departures from those weights.
        It is fitted without a formula, so its ``predict`` goes by position: give it the columns of its ``params``, in
        that order.

        statsmodels holds one number of degrees of freedom. Under CR2 the refit gets the least of the weights' own, and
        a warning says so. Its joint tests lack the small-sample scaling of this result's :meth:`f_test`, so under CR2
        and HAC they reject too often.

        Returns
        -------
        RegressionResults, LogitResults or GLMResults
            Those of ``OLS``, or of ``WLS`` with weights. Under log loss they are those of ``Logit`` on the candidates'
            log odds, or of a binomial ``GLM`` with weights.
        """
        return statsmodels_refit(self._findings)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the weights, as R's broom does, with each candidate's own record.

        Parameters
        ----------
        alpha : float
            That of :meth:`conf_int`.

        Returns
        -------
        DataFrame
            A row for each entry of ``params``, with its ``term``, ``estimate``, ``std_error``, ``statistic``,
            ``p_value``, ``conf_low``, ``conf_high`` and ``selected``. For ``l1`` the column ``refit`` has the unshrunk
            weight, which the error, the test and the limits describe. ``rows`` counts those on which the candidate was
            present, ``mse`` is its error on them, and ``relative`` is its loss over the plain mean's on them.
        """
        fit, records = self._findings.fit, self._findings.own_rows.records
        errors = self._findings.inference.errors
        limits = errors.limits(check_share("alpha", alpha))
        self._give_cautions()
        columns: dict[str, Any] = {"term": fit.param_names, "estimate": fit.params}
        if shrinks(fit):
            columns["refit"] = errors.estimates
        columns |= {
            "std_error": errors.values,
            "statistic": errors.t_values,
            "p_value": errors.p_values,
            "conf_low": limits[:, 0],
            "conf_high": limits[:, 1],
            "selected": fit.with_intercept(fit.problem.departures(fit.solution.weights) != 0, False),
            "mse": fit.with_intercept(records.mse, np.nan),
            "rows": fit.with_intercept(records.rows, np.nan),
            "relative": fit.with_intercept(records.relative, np.nan),
        }
        return pd.DataFrame(columns, copy=True)


def _is_statsmodels_member(name: str) -> bool:
    from statsmodels.discrete.discrete_model import LogitResults
    from statsmodels.regression.linear_model import OLSResults

    return name in _SET_ON_RESULTS or any(name in dir(kind) for kind in (OLSResults, LogitResults))
