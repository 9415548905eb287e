"""Tests of linear hypotheses about the weights, as statsmodels' own classes."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from aggreg._errors import AggregError, counted, listing, warn
from aggreg._types import Flags, Floats
from aggreg.diagnostics import Findings, StandardErrors, why_no_errors
from aggreg.formula import read_constraints
from aggreg.uncertainty import COVARIANCES

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults


def required_errors(findings: Findings, purpose: str) -> StandardErrors:
    """The errors, with their cautions given as warnings, or else the reason that `purpose` cannot be served."""
    errors = findings.inference.errors
    if reason := why_no_errors(findings.fit):
        raise AggregError(f"{purpose} needs standard errors, and this fit has none: {reason}. Judge it by scores().")
    if not errors.parts:
        raise AggregError(
            f"{purpose} needs standard errors, and this fit has none: {errors.obstacle}. Change the candidates, or "
            "fit on more rows."
        )
    for caution in findings.inference.cautions:
        warn(caution)
    return errors


def check_covariances(errors: StandardErrors, combines: bool, purpose: str) -> None:
    """`combines` says that several weights are needed at once, for which a saved file may not hold enough."""
    if combines and not errors.has_covariances:
        raise AggregError(
            f"{purpose} needs the covariances between the weights, and this file's format has only their variances. "
            "Fit the model again."
        )


def check_saved(errors: StandardErrors, combines: bool, purpose: str) -> None:
    """As `check_covariances`, for what needs degrees of freedom too."""
    check_covariances(errors, combines, purpose)
    if combines and errors.saved_df is not None:
        warn(
            f"With so many weights, the saved file holds CR2's degrees of freedom only for each one alone. {purpose} "
            "takes the least of those, which is an approximation. For the exact ones, fit the model again."
        )


def _read(findings: Findings, given: Any, errors: StandardErrors) -> tuple[Floats, Floats, Flags]:
    """The contrasts, their values under the hypothesis, and which of them involve only weights that have errors."""
    matrix, values = read_constraints(given, list(findings.fit.param_names))
    return matrix, values, ~matrix[:, ~errors.known].any(axis=1)


def _untestable(findings: Findings, matrix: Floats, errors: StandardErrors) -> str:
    names = findings.fit.param_names[matrix.any(axis=0) & ~errors.known]
    return (
        f"The hypothesis involves {listing(names)}, which was not selected and so has no standard error. To test it, "
        'name it in keep=, or fit by "ols".'
    )


def t_test(findings: Findings, given: Any) -> "ContrastResults":
    from statsmodels.stats.contrast import ContrastResults

    errors = required_errors(findings, "t_test")
    matrix, values, testable = _read(findings, given, errors)
    if not testable.any():
        raise AggregError(_untestable(findings, matrix, errors))
    if not testable.all():
        warn(_untestable(findings, matrix, errors))
    contrasts = matrix[testable][:, errors.known]
    check_saved(errors, bool((np.count_nonzero(contrasts, axis=1) > 1).any()), "t_test")
    effect, sd, df = np.full((3, len(matrix)), np.nan)
    effect[testable] = contrasts @ errors.estimates[errors.known]
    sd[testable], df[testable] = errors.errors_of(contrasts), errors.df_of(contrasts)
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = (effect - values) / sd
    if not errors.use_t:
        return ContrastResults(effect=effect, statistic=statistic, sd=sd, df_denom=math.inf, distribution="norm")
    shared = np.unique(df[testable])
    return ContrastResults(effect=effect, t=statistic, sd=sd, df_denom=float(shared[0]) if len(shared) == 1 else df)


def f_test(findings: Findings, given: Any) -> "ContrastResults":
    from statsmodels.stats.contrast import ContrastResults

    errors = required_errors(findings, "f_test")
    matrix, values, testable = _read(findings, given, errors)
    if not testable.all():
        raise AggregError(_untestable(findings, matrix, errors))
    contrasts, values = _independent(matrix[:, errors.known], values)
    check_saved(errors, int(np.count_nonzero(contrasts)) > 1, "f_test")
    test = errors.joint_test(contrasts, contrasts @ errors.estimates[errors.known] - values)
    if test is None:
        units = COVARIANCES[errors.cov_type].unit_name if errors.cov_type in COVARIANCES else "rows"
        raise AggregError(
            f"The {units} carry too little information to test {counted(len(contrasts), 'restriction')} at once, or "
            "the fit has no noise. Test fewer at a time, or use t_test."
        )
    # A logistic fit's test is a chi-squared one, which statsmodels too gives as F on the residual degrees of freedom.
    df = findings.own_rows.statistics.df_resid if math.isinf(test.df) else test.df
    return ContrastResults(F=test.statistic, df_num=test.restrictions, df_denom=df)


def _independent(contrasts: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Without the restrictions that follow from the others, as the last of "a = b, b = c, a = c" does."""
    from scipy.linalg import qr

    sizes = np.abs(contrasts).max(axis=1)
    scaled = np.column_stack([contrasts, values]) / sizes[:, None]
    upper, order = qr(scaled[:, :-1].T, mode="r", pivoting=True)
    kept = np.sort(order[: int((np.abs(upper.diagonal()) > 1e-12).sum())])
    solution = np.linalg.lstsq(scaled[kept, :-1], scaled[kept, -1], rcond=None)[0]
    implied = scaled[:, :-1] @ solution
    if len(kept) < len(contrasts) and not np.allclose(implied, scaled[:, -1], atol=1e-9 * np.abs(solution).max()):
        raise AggregError("The restrictions of the hypothesis contradict each other. Remove one of them.")
    return contrasts[kept], values[kept]
