"""statsmodels' own regression on a fit's selected candidates, with the fit's covariance."""

from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, warn
from aggreg._types import Floats
from aggreg.diagnostics import Findings, Inference, StandardErrors
from aggreg.methods import CLASSICAL, Fit
from aggreg.uncertainty import COVARIANCES


def statsmodels_refit(findings: Findings) -> Any:
    fit, loss = findings.fit, findings.fit.design.setting.loss
    if not loss.is_squared and not loss.of_probabilities:
        raise AggregError(
            f"refit() means nothing here, as {findings.own_rows.outside_span}. See oracles() and scores()."
        )
    fit.design.rows("refit()")
    if not len(fit.support) and not fit.problem.intercept:
        raise AggregError("No candidate was selected, so there is nothing to refit. Lower strength, or write '1 +'.")
    assert isinstance(findings.inference, Inference)
    if findings.inference.refit_is_separated:
        raise AggregError(
            "The selected candidates separate the 0s from the 1s, so the likelihood of a refit has no maximum. Use "
            "more rows or fewer candidates."
        )
    errors = findings.inference.errors_of_refit
    results = _logistic(fit, errors) if loss.of_probabilities else _least_squares(fit)
    if errors.cov_type != CLASSICAL:
        _hand_over(errors, results._results)
    return results


def _exog(fit: Fit, candidates: Floats) -> pd.DataFrame:
    exog = pd.DataFrame(candidates[:, fit.support], fit.design.index, fit.design.names[fit.support])
    if fit.problem.intercept:
        exog.insert(0, fit.param_names[0], 1.0)
    return exog


def _endog(fit: Fit, outcome: Floats) -> pd.Series:
    name = fit.design.description.outcome
    if fit.problem.anchor is not None and fit.problem.squared:
        name = f"{name} less toward"  # so that its summary shows that the weights are departures
    return pd.Series(outcome, fit.design.index, name=name, copy=True)


def _least_squares(fit: Fit) -> Any:
    from statsmodels.regression.linear_model import OLS, WLS

    rows, anchor = fit.problem.rows, fit.problem.anchor
    endog, exog = _endog(fit, rows.outcome if anchor is None else rows.residuals(anchor, 0.0)), _exog(fit, rows.values)
    return (OLS(endog, exog) if rows.weights is None else WLS(endog, exog, weights=rows.weights)).fit()


def _logistic(fit: Fit, errors: StandardErrors) -> Any:
    from statsmodels.discrete.discrete_model import Logit
    from statsmodels.genmod.families import Binomial
    from statsmodels.genmod.generalized_linear_model import GLM

    rows, anchor = fit.problem.logistic, fit.problem.anchor
    offset = rows.offset + (np.zeros(len(rows.y)) if anchor is None else rows.x @ anchor)
    endog, exog, options = _endog(fit, rows.y), _exog(fit, rows.x), {"offset": offset} if offset.any() else {}
    # Logit takes no weights, and fails on dependent columns.
    if fit.problem.rows.weights is None and errors.known.any():
        return Logit(endog, exog, **options).fit(disp=False, maxiter=100)
    return GLM(endog, exog, Binomial(), var_weights=rows.weights, **options).fit(tol=1e-12)


def _hand_over(errors: StandardErrors, results: Any) -> None:
    """Set what statsmodels' own `get_robustcov_results` sets."""
    if not errors.parts:
        warn(
            f"The refit has statsmodels' classical errors, and not those of {errors.cov_type}, as {errors.obstacle}. "
            "They may be far too small."
        )
        return
    df = errors.df[errors.known]
    if df.max() > df.min() * (1 + 1e-6):
        warn(
            f"{errors.cov_type} gives each weight its own degrees of freedom, here from {df.min():.1f} to "
            f"{df.max():.1f}, and statsmodels holds only one number. The refit uses the least, so its intervals and "
            "tests differ from this result's. Prefer this result's conf_int, t_test and f_test."
        )
    results._cache.clear()
    results.cov_params_default, results.cov_type, results.use_t = errors.matrix(), errors.cov_type, errors.use_t
    description = f"Standard Errors are {COVARIANCES[errors.cov_type].title} ({errors.cov_type})"
    if errors.cov_type in ("CR2", "HAC"):
        description += ". Joint tests here reject too often: use the aggregate's own f_test"
    results.cov_kwds = {"use_t": errors.use_t, "description": description}
    if errors.use_t:
        results.df_resid_inference = float(df.min())
