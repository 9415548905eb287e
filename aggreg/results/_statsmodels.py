"""The members that a statsmodels user expects of any regression result."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, check_share, warn
from aggreg._types import Floats
from aggreg.diagnostics import Findings
from aggreg.theory.internals import explained_excess

if TYPE_CHECKING:
    from statsmodels.regression.linear_model import RegressionResults


class StatsmodelsMembers:
    use_t = True  # statsmodels' summary_col reads this

    def __init__(self, model: Any, findings: Findings) -> None:
        self._model, self._findings = model, findings

    def _by_param(self, values: Floats) -> pd.Series:
        return pd.Series(values, self._findings.fit.param_names)

    @property
    def model(self) -> Any:
        """The :class:`Aggregation` that was fitted. If ``auto`` added an intercept, a copy whose ``exog`` has it."""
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
        """The normal log-likelihood, at the variance ``ssr / nobs``. It needs linear weights under squared loss."""
        self._explain_gaps("The likelihood is")
        return self._findings.own_rows.statistics.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting ``df_model`` and any intercept."""
        return 2 * (self.nobs - self.df_resid) - 2 * self.llf

    @property
    def bic(self) -> float:
        """Schwarz's criterion, as in statsmodels. It is not the objective of method ``bic``."""
        return math.log(self.nobs) * (self.nobs - self.df_resid) - 2 * self.llf

    def _explain_gaps(self, subject: str) -> None:
        if not self._findings.own_rows.is_linear or not self._findings.fit.problem.squared:
            warn(f"{subject} NaN, as {self._findings.own_rows.outside_span}. Judge the fit by scores().")

    @property
    def cov_type(self) -> str:
        """The kind of standard errors: ``"nonrobust"``, ``"HC3"``, ``"HAC"`` or ``"cluster"``."""
        return self._findings.inference.errors.cov_type

    @property
    def bse(self) -> pd.Series:
        """Standard errors of kind :attr:`cov_type`, which treat the selected candidates as chosen in advance.

        They are NaN for a candidate that was not selected, for linearly dependent candidates, and for methods other
        than ``bic``, ``l1``, ``nnls`` and ``ols``. Those of ``l1`` do not include its shrinkage.
        """
        self._explain_gaps("Standard errors are")
        return self._by_param(self._findings.inference.errors.values)

    @property
    def tvalues(self) -> pd.Series:
        """``params / bse``."""
        self._explain_gaps("The t values are")
        return self._by_param(t_values(self._findings))

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided, and conditional on the selection, which makes them too small as evidence for a candidate."""
        self._explain_gaps("The p-values are")
        return self._by_param(p_values(self._findings))

    def conf_int(self, alpha: float = 0.05, simultaneous: bool = False) -> pd.DataFrame:
        """Confidence intervals for the weights, with the lower limit in column 0 and the upper in column 1.

        By default they are conditional on the selection, like :attr:`bse`. With ``simultaneous=True`` they are
        Scheffé's, and stay valid after any selection by any method. With probability at least 1 − alpha, all of them at
        once cover the weights of the truth's projection on the *selected* candidates, which are not those of the full
        model. They are centred on the least-squares refit of those candidates, not on ``params``. They are NaN for
        candidates not selected, and for all if the selected ones are linearly dependent.

        Their radius is that of :meth:`excess_bound`, and ``attrs["basis"]`` says whether it is the exact one.
        """
        findings, alpha = self._findings, check_share("alpha", alpha)
        table = intervals(findings, alpha, simultaneous)
        if not simultaneous:
            self._explain_gaps("The intervals are")
        elif findings.inference.ball.obstacle:
            warn(f"Simultaneous intervals cannot be computed: {findings.inference.ball.obstacle}.")
        else:
            table.attrs["basis"] = findings.inference.ball.basis(alpha)
            if findings.inference.ball.caution:
                warn(findings.inference.ball.caution)
        return table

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
        return explained_excess(self._findings.inference.ball, alpha)

    def _refuse_outside_span(self, member: str) -> None:
        if not self._findings.fit.problem.squared:
            raise AggregError(
                f"{member} means nothing here, as {self._findings.own_rows.outside_span}. See oracles() and scores()."
            )

    def refit(self) -> "RegressionResults":
        """statsmodels' own OLS (or WLS) results on the selected candidates. Its inference ignores the selection.

        Any offset, and any ``toward`` weights, are taken off the outcome first. It is fitted without a formula, so its
        ``predict`` goes by position: give it the columns of its ``params``, in that order.
        """
        from statsmodels.regression.linear_model import OLS, WLS

        findings = self._findings
        self._refuse_outside_span("refit()")
        findings.fit.design.rows("refit()")
        rows, support, anchor = findings.fit.problem.rows, findings.fit.support, findings.fit.problem.anchor
        if not len(support) and not findings.fit.problem.intercept:
            raise AggregError(
                "No candidate was selected, so there is nothing to refit. Lower strength, or write '1 +'."
            )
        exog = pd.DataFrame(rows.values[:, support], findings.fit.design.index, findings.fit.design.names[support])
        if findings.fit.problem.intercept:
            exog.insert(0, findings.fit.param_names[0], 1.0)
        outcome = rows.values[:, -1] if anchor is None else rows.residuals(anchor, 0.0)
        endog = pd.Series(outcome, exog.index, name=findings.fit.design.description.outcome, copy=True)
        return (OLS(endog, exog) if rows.weights is None else WLS(endog, exog, weights=rows.weights)).fit()

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row per entry of ``params``, as in R's broom, with each candidate's own record. See :attr:`bse`.

        ``rows`` counts those on which it was present, ``mse`` is its error on them, and ``relative`` is its loss over
        the plain mean's on them.
        """
        return tidy(self._findings, check_share("alpha", alpha))


def t_values(findings: Findings) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return findings.fit.params / findings.inference.errors.values


def p_values(findings: Findings) -> Floats:
    from scipy.special import stdtr

    return 2 * stdtr(findings.inference.errors.df, -np.abs(t_values(findings)))


def intervals(findings: Findings, alpha: float, simultaneous: bool) -> pd.DataFrame:
    from scipy.special import stdtrit

    if simultaneous:
        centres, reach = (
            findings.inference.refit.centres,
            findings.inference.ball.radius(alpha) * findings.inference.refit.unit_errors,
        )
    else:
        quantile = stdtrit(findings.inference.errors.df, 1 - alpha / 2)
        centres, reach = findings.fit.params, quantile * findings.inference.errors.values
    return pd.DataFrame({0: centres - reach, 1: centres + reach}, findings.fit.param_names)


def tidy(findings: Findings, alpha: float) -> pd.DataFrame:
    limits = intervals(findings, alpha, simultaneous=False).to_numpy()
    selected = findings.fit.problem.departures(findings.fit.solution.weights) != 0
    return pd.DataFrame(
        {
            "term": findings.fit.param_names,
            "estimate": findings.fit.params,
            "std_error": findings.inference.errors.values,
            "statistic": t_values(findings),
            "p_value": p_values(findings),
            "conf_low": limits[:, 0],
            "conf_high": limits[:, 1],
            "selected": findings.fit.with_intercept(selected, False),
            "mse": findings.fit.with_intercept(findings.own_rows.records.mse, np.nan),
            "rows": findings.fit.with_intercept(findings.own_rows.records.rows, np.nan),
            "relative": findings.fit.with_intercept(findings.own_rows.records.relative, np.nan),
        }
    )
