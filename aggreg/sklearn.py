"""Aggregation as scikit-learn estimators."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, warn
from aggreg._losses import LOSSES
from aggreg._types import ArrayLike, Floats, Folds, TableLike, Toward
from aggreg.design import Arguments, design_from_arrays
from aggreg.diagnostics import Findings
from aggreg.methods import Fit, Request, Solution, forecasts_of, reversed_outcome
from aggreg.model import Aggregation
from aggreg.samples import Labels

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("aggreg.sklearn needs scikit-learn 1.6 or later: pip install --upgrade scikit-learn") from error

__all__ = ["EXPECTED_FAILED_CHECKS", "AggregationClassifier", "AggregationRegressor"]

_LOG = LOSSES["log"]
_OVERSHOOT = 0.01  # a column that passes 0 or 1 by no more than this still holds probabilities
_NOT_REPEATS = "sample_weight says how much each row counts beside the others, not how often it is repeated"
#: Pass this as ``expected_failed_checks`` to scikit-learn's ``check_estimator``.
EXPECTED_FAILED_CHECKS = {
    "check_sample_weight_equivalence_on_dense_data": _NOT_REPEATS,
    "check_sample_weight_equivalence_on_sparse_data": _NOT_REPEATS,
}


class _Aggregator(BaseEstimator):
    """What the two estimators share. Their parameters are the options of `fit`, with None for a default."""

    def _fit(self, x: Floats, y: ArrayLike, sample_weight: ArrayLike | None, loss: str | None = None) -> Solution:
        options = {name: value for name, value in self.get_params(deep=False).items() if value is not None}
        intercept = options.pop("intercept", None)
        exog = pd.DataFrame(x, columns=self.feature_names_in_) if hasattr(self, "feature_names_in_") else x
        weights = None if sample_weight is None else np.asarray(sample_weight, dtype=float)
        if weights is not None and not weights.any():
            raise AggregError("sample_weight is all zero, which leaves no rows. Give some row a positive weight.")
        design = design_from_arrays(y, exog, intercept, Arguments(weights, missing="raise", loss=loss), quiet=True)
        if np.iterable(keep := options.get("keep")) and not isinstance(keep, str):
            names: dict[Any, Any] = dict(enumerate(design.recipe.names))
            options["keep"] = [names.get(j, j) if isinstance(j, numbers.Integral) else j for j in keep]
        findings = Findings.of(Fit.of(design, Request.of(**options)))
        solution = findings.fit.solution
        for concern in solution.concerns:
            warn(concern)
        self.results_ = Aggregation._results(findings)
        return solution

    def _combine(self, x: Floats) -> Floats:
        fit = self.results_._findings.fit
        solution, setting = fit.solution, fit.design.setting
        return setting.clip(solution.combine(forecasts_of(x, Labels.plain(len(x)), setting)))


class AggregationRegressor(RegressorMixin, _Aggregator):
    """Combine the columns of X, each a prediction of y.

    It suits the ``final_estimator`` of a ``StackingRegressor``, or the last step of a ``Pipeline``.

    Parameters
    ----------
    method : str, default "bic"
        :meth:`aggreg.Aggregation.fit` states each method's objective.
    intercept : bool, optional
        True fits one and False forbids one. By default only ``auto`` fits one.
    sigma, toward, strength, cv, a, max_size, time_limit, n_jobs, positive, keep, trim : optional
        As in :meth:`aggreg.Aggregation.fit`. None leaves an option at its default, and a method refuses any other value
        of an option that it lacks. ``keep`` takes the names of columns, or their positions.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The weights, or the average shares for a method that is not one set of linear weights.
    intercept_ : float
        Zero if none was fitted.
    results_ : AggregationResults
        For the summary, the oracles and the bounds. Doubts about the data are notes in its summary. Only trouble in
        the method itself, such as a search cut short, also warns.

    Examples
    --------
    >>> from aggreg.datasets import load_co2
    >>> from aggreg.sklearn import AggregationRegressor
    >>> data = load_co2()
    >>> estimator = AggregationRegressor().fit(data.drop(columns="co2"), data["co2"])
    >>> estimator.results_.selected
    ['seasonal_drift', 'harmonic', 'autoregression']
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

    def fit(
        self, X: TableLike | ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> AggregationRegressor:
        """Choose the weights.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The candidates' predictions, made without these rows' outcomes.
        y : array-like of shape (n_samples,)
            The outcome.
        sample_weight : array-like of shape (n_samples,), optional
            Inverse variances. A zero leaves its row out.

        Returns
        -------
        AggregationRegressor
            This estimator, fitted.
        """
        X, y = validate_data(self, X, y, y_numeric=True, dtype=[np.float64, np.float32])
        solution = self._fit(X, y, sample_weight)
        self.coef_, self.intercept_ = solution.weights.copy(), solution.intercept
        return self

    def predict(self, X: TableLike | ArrayLike) -> np.ndarray:
        """Combine each row's candidates.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The candidates' predictions.

        Returns
        -------
        ndarray of shape (n_samples,)
            The aggregate.
        """
        check_is_fitted(self)
        x = validate_data(self, X, reset=False, dtype=np.float64)
        if self.results_._findings.fit.solution.combiner:
            return self._combine(x)
        return x @ self.coef_ + self.intercept_


class AggregationClassifier(ClassifierMixin, _Aggregator):
    """Combine the columns of X, each a probability of the second of two classes, under log loss.

    It suits the ``final_estimator`` of a ``StackingClassifier``. A column that leaves the range from 0 to 1 by more
    than 0.01 in the training rows, as a ``decision_function`` does, is read as log odds, which count up to ±13.8.

    Parameters
    ----------
    method : str, default "auto"
        Any method of :meth:`aggreg.Aggregation.fit` but ``bic``, ``q`` and ``ew``.
    intercept : bool, optional
        True fits one on the log odds, and False forbids one. By default only ``auto`` fits one.
    toward, strength, cv, positive, keep, trim : optional
        As in :class:`AggregationRegressor`.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The two labels, sorted. The columns of X are about the second.
    is_log_odds_ : ndarray of shape (n_features,)
        Whether each column is read as log odds. New values in any other are clipped to the range from 0 to 1.
    coef_ : ndarray of shape (1, n_features)
        The weights of the log odds for ``ols``, ``nnls`` and ``l1``, and otherwise the candidates' average shares.
    intercept_ : ndarray of shape (1,)
        On the log odds.
    results_ : AggregationResults
        For the summary and the calibration. Its candidates are the columns as probabilities.

    Examples
    --------
    >>> from aggreg.datasets import load_votes
    >>> from aggreg.sklearn import AggregationClassifier
    >>> data = load_votes()
    >>> X, y = data.drop(columns="dole"), data["dole"]
    >>> classifier = AggregationClassifier().fit(X[:500], y[:500])
    >>> classifier.predict_proba(X[500:]).shape
    (200, 2)
    """

    def __init__(
        self,
        method: str = "auto",
        *,
        intercept: bool | None = None,
        toward: Toward | None = None,
        strength: float | str | None = None,
        cv: Folds | None = None,
        positive: bool | None = None,
        keep: Sequence[Hashable] | None = None,
        trim: float | None = None,
    ) -> None:
        self.method = method
        self.intercept = intercept
        self.toward = toward
        self.strength = strength
        self.cv = cv
        self.positive = positive
        self.keep = keep
        self.trim = trim

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        # Only weights of either sign can fit the raw features on which scikit-learn scores a classifier.
        tags.classifier_tags.poor_score = self.method not in ("l1", "auto", "ols")
        return tags

    def fit(
        self, X: TableLike | ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> AggregationClassifier:
        """Choose the weights.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The candidates' probabilities or log odds, made without these rows' outcomes.
        y : array-like of shape (n_samples,)
            Labels of two classes.
        sample_weight : array-like of shape (n_samples,), optional
            How much each row counts beside the others. A zero leaves its row out.

        Returns
        -------
        AggregationClassifier
            This estimator, fitted.
        """
        X, y = validate_data(self, X, y, dtype=np.float64)
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        if len(self.classes_) > 2:
            raise AggregError(
                f"Only binary classification is supported. y has {len(self.classes_)} classes: fit one class against "
                "the rest, by wrapping the whole stack in sklearn.multiclass.OneVsRestClassifier."
            )
        weights = np.ones(len(X)) if sample_weight is None else np.asarray(sample_weight, dtype=float)
        counted = weights != 0 if weights.shape == codes.shape and weights.any() else slice(None)
        if np.ptp(codes[counted]) == 0:
            raise AggregError("y has only one class among the rows that count. Add rows of the other class.")
        low, high = X[counted].min(axis=0), X[counted].max(axis=0)
        self.is_log_odds_ = (low < -_OVERSHOOT) | (high > 1 + _OVERSHOOT)
        if (percentages := (low >= 0) & (low < 50) & (high > 50) & (high <= 100)).any():
            j = int(percentages.argmax())
            name = self.feature_names_in_[j] if hasattr(self, "feature_names_in_") else j
            warn(
                f"Column {name!r} of X runs from {low[j]:.3g} to {high[j]:.3g}, so it is read as log odds. If it is a "
                "percentage, divide it by 100."
            )
        solution = self._fit(self._probabilities(X), codes.astype(float), sample_weight, _LOG.name)
        if not self.is_log_odds_.any():
            for concern in reversed_outcome(self.results_._findings.fit.problem):
                warn(concern)
        self.coef_, self.intercept_ = solution.weights[None].copy(), np.array([solution.intercept])
        return self

    def _probabilities(self, x: Floats) -> Floats:
        return np.where(self.is_log_odds_, _LOG.link.inverse(x), x.clip(0, 1))

    def predict_proba(self, X: TableLike | ArrayLike) -> np.ndarray:
        """Give each row's probability of each class.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The candidates' predictions, each on the scale that it had in training.

        Returns
        -------
        ndarray of shape (n_samples, 2)
            In the order of ``classes_``. None is exactly 0 or 1.
        """
        check_is_fitted(self)
        second = self._combine(self._probabilities(validate_data(self, X, reset=False, dtype=np.float64)))
        return np.column_stack([1 - second, second])

    def decision_function(self, X: TableLike | ArrayLike) -> np.ndarray:
        """Give each row's log odds of the second class.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The candidates' predictions.

        Returns
        -------
        ndarray of shape (n_samples,)
            Positive where the second class is the more probable.
        """
        return _LOG.link.forward(self.predict_proba(X)[:, 1])

    def predict(self, X: TableLike | ArrayLike) -> np.ndarray:
        """Give each row's more probable class.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The candidates' predictions.

        Returns
        -------
        ndarray of shape (n_samples,)
            Labels from ``classes_``.
        """
        is_second = self.decision_function(X) > 0
        return self.classes_[is_second.astype(int)]
