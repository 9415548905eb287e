"""Aggregation as a scikit-learn estimator."""

import numbers
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, warn
from aggreg._types import ArrayLike, Folds, Table, Toward
from aggreg.design import Arguments, design_from_arrays
from aggreg.diagnostics import Findings
from aggreg.methods import Fit, Request, forecasts_of
from aggreg.model import Aggregation
from aggreg.samples import Labels

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("aggreg.sklearn needs scikit-learn 1.6 or later: pip install --upgrade scikit-learn") from error

__all__ = ["EXPECTED_FAILED_CHECKS", "AggregationRegressor"]

_NOT_REPEATS = "sample_weight holds inverse variances, not counts of repeated rows"
#: Pass this as ``expected_failed_checks`` to scikit-learn's ``check_estimator``.
EXPECTED_FAILED_CHECKS = {
    "check_sample_weight_equivalence_on_dense_data": _NOT_REPEATS,
    "check_sample_weight_equivalence_on_sparse_data": _NOT_REPEATS,
}


class AggregationRegressor(RegressorMixin, BaseEstimator):
    """Combine the columns of X, each a prediction of y. :meth:`aggreg.Aggregation.fit` states each method's objective.

    It suits the ``final_estimator`` of a ``StackingRegressor``, or the last step of a ``Pipeline``.

    Parameters
    ----------
    method : str
    intercept : bool or None
        True fits one and False forbids one. With None only ``auto`` fits one.
    sigma, toward, strength, cv, a, max_size, time_limit, n_jobs, positive, keep, trim
        As in :meth:`aggreg.Aggregation.fit`. None leaves an option at its default, and a method refuses any other value
        of an option that it lacks. ``keep`` takes the names of columns, or their positions.

    Attributes
    ----------
    coef_ : ndarray
        The weights, or the average shares for a method that is not one set of linear weights.
    intercept_ : float
    results_ : AggregationResults
        For the summary, the oracles and the bounds. Concerns about the fit are notes in its summary, and only a search
        cut short also warns.
    """

    def __init__(
        self,
        method: str = "bic",
        *,
        intercept: bool | None = None,
        sigma: float | None = None,
        toward: Toward | None = None,
        strength: float | str | None = None,
        cv: Folds | None = None,
        a: float | None = None,
        max_size: int | None = None,
        time_limit: float | None = None,
        n_jobs: int | None = None,
        positive: bool | None = None,
        keep: Sequence[Hashable] | None = None,
        trim: float | None = None,
    ) -> None:
        self.method = method
        self.intercept = intercept
        self.sigma = sigma
        self.toward = toward
        self.strength = strength
        self.cv = cv
        self.a = a
        self.max_size = max_size
        self.time_limit = time_limit
        self.n_jobs = n_jobs
        self.positive = positive
        self.keep = keep
        self.trim = trim

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # Weights that sum to one cannot fit the raw features on which scikit-learn scores a regressor.
        tags.regressor_tags.poor_score = self.method not in ("bic", "l1", "auto", "nnls", "ols")
        return tags

    def fit(self, X: Table | ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> "AggregationRegressor":
        """Choose the weights. ``sample_weight`` holds inverse variances, and a zero leaves its row out."""
        options = {name: value for name, value in self.get_params(deep=False).items() if value is not None}
        options.pop("intercept", None)
        X, y = validate_data(self, X, y, y_numeric=True, dtype=[np.float64, np.float32])
        exog = pd.DataFrame(X, columns=self.feature_names_in_) if hasattr(self, "feature_names_in_") else X
        weights = None if sample_weight is None else np.asarray(sample_weight, dtype=float)
        if weights is not None and not weights.any():
            raise AggregError("sample_weight is all zero, which leaves no rows. Give some row a positive weight.")
        design = design_from_arrays(y, exog, self.intercept, Arguments(weights, missing="raise"), quiet=True)
        if np.iterable(self.keep) and not isinstance(self.keep, str):
            names = dict(enumerate(design.recipe.names))
            options["keep"] = [names.get(j, j) if isinstance(j, numbers.Integral) else j for j in self.keep]  # type: ignore[call-overload]
        findings = Findings.of(Fit.of(design, Request.of(**options)))
        if not findings.fit.solution.optimal:
            warn(findings.fit.solution.concerns[0])
        self.results_ = Aggregation._results(findings)
        self.coef_, self.intercept_ = findings.fit.solution.weights.copy(), findings.fit.solution.intercept
        return self

    def predict(self, X: Table | ArrayLike) -> np.ndarray:
        """The aggregate of each row's candidates."""
        check_is_fitted(self)
        x, findings = validate_data(self, X, reset=False, dtype=np.float64), self.results_._findings
        if findings.fit.solution.combiner:
            return findings.fit.solution.combine(forecasts_of(x, Labels.plain(len(x)), findings.fit.design.setting))
        return x @ self.coef_ + self.intercept_
