"""The members that a statsmodels user expects of any regression result."""

import math
from typing import TYPE_CHECKING, Any

import pandas as pd

from aggreg._errors import check_share, warn
from aggreg._types import Floats
from aggreg.analysis import Analysis
from aggreg.report import tables

if TYPE_CHECKING:
    from aggreg.model import Aggregation


class StatsmodelsMembers:
    use_t = True  # statsmodels' summary_col reads this

    def __init__(self, model: Any, analysis: Analysis) -> None:
        self._model, self._analysis = model, analysis

    def _by_param(self, values: Floats) -> pd.Series:
        return pd.Series(values, self._analysis.param_names)

    @property
    def model(self) -> "Aggregation":
        """The :class:`Aggregation` that was fitted. If ``auto`` added an intercept, a copy whose ``exog`` has it."""
        return self._model

    @property
    def params(self) -> pd.Series:
        """Every candidate's weight in formula order, zeros kept, after ``Intercept`` if there is one.

        Where the method is not one set of linear weights, it is each candidate's average share in the latest period, or
        in all the rows if the model has no ``time``.
        """
        return self._by_param(self._analysis.params)

    @property
    def fittedvalues(self) -> pd.Series:
        """The aggregate on the rows used, with any offset.

        ``online``, and ``auto`` through time, give each row what they would have from its past alone.
        """
        design, fitted = self._analysis.design, self._analysis.fitted("fittedvalues")
        return pd.Series(design.setting.clip(fitted + design.rows("fittedvalues").offset), design.index)

    @property
    def resid(self) -> pd.Series:
        """The outcome less the fitted values, not weighted."""
        design = self._analysis.design
        return pd.Series(design.rows("resid").outcome - self._analysis.fitted("resid"), design.index)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._analysis.design.description.nobs

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals."""
        return self._analysis.statistics.ssr

    @property
    def scale(self) -> float:
        """``ssr / df_resid``."""
        return self._analysis.statistics.scale

    @property
    def df_model(self) -> int:
        """The rank of the selected candidates, which for ``bic`` and ``l1`` is their number."""
        return self._analysis.statistics.df_model

    @property
    def df_resid(self) -> int:
        """``nobs - df_model``, less one for an intercept."""
        return self._analysis.statistics.df_resid

    @property
    def rsquared(self) -> float:
        """The share of the outcome's variance explained. Unlike statsmodels', it is centred with no intercept too."""
        return self._analysis.statistics.rsquared

    @property
    def rsquared_adj(self) -> float:
        """``rsquared``, adjusted for ``df_resid``."""
        return 1 - (1 - self.rsquared) * (self.nobs - 1) / self.df_resid if self.df_resid > 0 else math.nan

    @property
    def llf(self) -> float:
        """The normal log-likelihood, at the variance ``ssr / nobs``. It needs linear weights under squared loss."""
        self._explain_gaps("The likelihood is")
        return self._analysis.statistics.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting ``df_model`` and any intercept."""
        return 2 * (self.nobs - self.df_resid) - 2 * self.llf

    @property
    def bic(self) -> float:
        """Schwarz's criterion, as in statsmodels. It is not the objective of method ``bic``."""
        return math.log(self.nobs) * (self.nobs - self.df_resid) - 2 * self.llf

    def _explain_gaps(self, subject: str) -> None:
        if not self._analysis.is_linear or not self._analysis.problem.squared:
            warn(f"{subject} NaN, as {self._analysis.outside_span}. Judge the fit by scores().")

    @property
    def cov_type(self) -> str:
        """The kind of standard errors: ``"nonrobust"``, ``"HC3"``, ``"HAC"`` or ``"cluster"``."""
        return self._analysis.errors.cov_type

    @property
    def bse(self) -> pd.Series:
        """Standard errors of kind :attr:`cov_type`, which treat the selected candidates as chosen in advance.

        They are NaN for a candidate that was not selected, for linearly dependent candidates, and for methods other
        than ``bic``, ``l1``, ``nnls`` and ``ols``. Those of ``l1`` do not include its shrinkage.
        """
        self._explain_gaps("Standard errors are")
        return self._by_param(self._analysis.errors.values)

    @property
    def tvalues(self) -> pd.Series:
        """``params / bse``."""
        self._explain_gaps("The t values are")
        return self._by_param(tables.t_values(self._analysis))

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided, and conditional on the selection, which makes them too small as evidence for a candidate."""
        self._explain_gaps("The p-values are")
        return self._by_param(tables.p_values(self._analysis))

    def conf_int(self, alpha: float = 0.05, simultaneous: bool = False) -> pd.DataFrame:
        """Confidence intervals for the weights, with the lower limit in column 0 and the upper in column 1.

        By default they are conditional on the selection, like :attr:`bse`. With ``simultaneous=True`` they are
        Scheffé's, and stay valid after any selection by any method. With probability at least 1 − alpha, all of them at
        once cover the weights of the truth's projection on the *selected* candidates, which are not those of the full
        model. They are centred on the least-squares refit of those candidates, not on ``params``. They are NaN for
        candidates not selected, and for all if the selected ones are linearly dependent.

        Their radius is that of :meth:`excess_bound`, and ``attrs["basis"]`` says whether it is the exact one.
        """
        analysis, alpha = self._analysis, check_share("alpha", alpha)
        table = tables.intervals(analysis, alpha, simultaneous)
        if not simultaneous:
            self._explain_gaps("The intervals are")
        elif analysis.ball.obstacle:
            warn(f"Simultaneous intervals cannot be computed: {analysis.ball.obstacle}.")
        else:
            table.attrs["basis"] = analysis.ball.basis(alpha)
            if analysis.ball.caution:
                warn(analysis.ball.caution)
        return table
