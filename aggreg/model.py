"""The model: an outcome and its candidates, ready to be fitted by any method."""

import os
from typing import Any

import numpy as np
import pandas as pd

from aggreg import storage
from aggreg._errors import calling_names, warn
from aggreg.analysis import Analysis
from aggreg.design import INTERCEPT, Arguments, Design, Source, design_from_arrays, design_of, lazy_design
from aggreg.evaluation import BacktestResults, backtest, compare
from aggreg.frames import is_dask
from aggreg.methods import Request
from aggreg.results import AggregationResults

__all__ = ["Aggregation", "aggregate", "load"]


class Aggregation:
    """An outcome and many predictions of it. :func:`aggregate` builds one from a formula.

    Parameters
    ----------
    endog : array or Series
        The outcome.
    exog : array or frame
        A column for each candidate. An array's columns are named ``x1``, ``x2`` and so on.
    intercept : bool
        Whether to fit an unpenalised intercept. Method ``auto`` may fit one unasked.
    weights, offset, subset, missing
        As in :func:`aggregate`.
    """

    _added_intercept = False

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        intercept: bool = False,
        weights: Any = None,
        offset: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        self._design = design_from_arrays(
            endog, exog, True if intercept else None, Arguments(weights, offset, subset, missing)
        )

    @classmethod
    def _of(cls, design: Design) -> "Aggregation":
        model = cls.__new__(cls)
        model._design = design
        return model

    @classmethod
    def _results(cls, analysis: Analysis, model: "Aggregation | None" = None) -> AggregationResults:
        """Results with a model whose `exog` lines up with their `params`, as statsmodels' tools assume."""
        added = analysis.problem.intercept and not analysis.design.intercept
        if model is None or model._added_intercept != added:
            model = cls._of(analysis.design)
            model._added_intercept = added
        return AggregationResults(model, analysis)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        weights: Any = None,
        offset: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> "Aggregation":
        """The same as :func:`aggregate`."""
        arguments = Arguments(weights, offset, subset, missing)
        if is_dask(data):
            return cls._of(lazy_design(formula, data, calling_names(), arguments))
        return cls._of(design_of(Source.of(formula, data, calling_names(), arguments)))

    def __repr__(self) -> str:
        formula = self.formula if len(self.formula) < 60 else self.formula[:57] + "..."
        return f"<Aggregation {formula!r}: {len(self.candidates)} candidates, {self.nobs} rows>"

    @property
    def formula(self) -> str:
        """The formula, as given."""
        return self._design.description.formula

    @property
    def candidates(self) -> list[Any]:
        """The candidates' names, in formula order."""
        return list(self._design.recipe.names)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._design.description.nobs

    @property
    def endog_names(self) -> str:
        """The outcome's name."""
        return str(self._design.description.outcome)

    @property
    def exog_names(self) -> list[Any]:
        """The names of the columns of ``exog``."""
        return [INTERCEPT] * bool(self._design.intercept or self._added_intercept) + self.candidates

    @property
    def endog(self) -> np.ndarray:
        """A copy of the outcome on the rows used."""
        rows = self._design.rows("endog")
        return rows.outcome + rows.offset

    @property
    def exog(self) -> np.ndarray:
        """A copy of the candidates on the rows used, after a column of ones if there is an intercept."""
        candidates = self._design.rows("exog").values[:, :-1]
        return np.hstack([np.ones((len(candidates), len(self.exog_names) - len(self.candidates))), candidates])

    def fit(
        self, method: str = "bic", *, sigma: float | str | None = None, toward: Any = None, **options: Any
    ) -> AggregationResults:
        """Choose the weights w of the aggregate f_w = Σ w_j f_j.

        Below, ‖g‖² is the weighted mean of g² over the n rows, M counts the candidates and m the non-zero weights.

        ``bic``
            Minimises ‖y − f_w‖² + (2σ²/n) m {1 + (2+a)/(1+a) √L + (1+a)/a L}, with L = 2 log(eM / max(m, 1)): the
            paper's penalty (2.3). It proves its optimum, or stops at ``time_limit`` with a warning and a proved
            ``gap``.
        ``l1``
            Minimises ‖y − f_w‖² + 2√2 σ √((log M + log n)/n) Σ abs(w_j) ‖f_j‖: the paper's penalty (2.4). On candidates
            scaled to ‖f_j‖ = 1, this is glmnet's lasso with lambda = √2 σ √((log M + log n)/n).
        ``auto``
            A cross-validated blend of simpler fits, for the best held-out accuracy. It fits an intercept unless the
            formula has ``0 +``.
        ``mean``, ``best``, ``inverse_mse``
            Equal weights; the candidate with the least error; weights in proportion to 1/‖y − f_j‖².
        ``ols``, ``nnls``, ``convex``
            Minimise ‖y − f_w‖² over all w; over w ≥ 0; over w ≥ 0 with Σ w = 1.
        ``q``
            Minimises ½‖y − f_w‖² + ½ Σ w_j ‖y − f_j‖² over w ≥ 0 with Σ w = 1.
        ``ew``
            Weights in proportion to exp(−n‖y − f_j‖² / (4σ²)).

        Parameters
        ----------
        method : str
        sigma : float or "training", optional
            The noise standard deviation. By default it is the residual estimate of the full linear fit if that leaves
            10 degrees of freedom, and otherwise the root mean squared error of ``convex``. ``"training"`` is the safe
            value from the training part of :func:`stack`.
        toward : "mean", dict, Series or array, optional
            For ``bic`` and ``l1``: penalise departures from these weights, not from zero. A name left out stands for 0.
        strength : float or "cv", default 1
            For ``bic`` and ``l1``: multiplies the penalty. Theorem 4.3 needs 2. ``"cv"`` picks it by cross-validation.
        cv : int, splitter or list of (train, test) positions, default 5
            For ``auto`` and ``strength="cv"``. A count means contiguous folds.
        a : float, default 1
            For ``bic``: the constant of penalty (2.3).
        max_size : int, optional
            For ``bic``: the most candidates to select.
        time_limit : float or None, default 60
            For ``bic``: seconds before the search gives up on a proof.
        n_jobs : int, optional
            For ``bic``: the most threads to use, by default one per core. A proved answer does not depend on it.
        """
        analysis = Analysis.fit(self._design, Request.of(method, sigma, toward, **options))
        for concern in analysis.concerns:
            warn(concern)
        return self._results(analysis, self)

    def compare(self, methods: Any = None, cv: Any = 5) -> pd.DataFrame:
        """Cross-validate several methods. Nothing from a held-out row reaches the fit that predicts it.

        Parameters
        ----------
        methods : list or dict, optional
            Names of methods, by default all. To give options, map labels to arguments of :meth:`fit`, as in
            ``{"shrunk": {"method": "l1", "toward": "mean"}}``. A search gets 5 seconds a fold unless its options say
            more.
        cv : int, splitter or list of (train, test) positions
            A count means contiguous folds.

        Returns
        -------
        DataFrame
            By method: the held-out ``mse``, its standard error ``se`` across folds, its ``ratio`` to that of the plain
            mean of the candidates, and the average ``size``.
        """
        return compare(self._design, methods, cv)

    def backtest(
        self, method: str, *, start: int, window: int | None = None, step: int = 1, gap: int = 0, **options: Any
    ) -> BacktestResults:
        """Predict each row from the rows before it, as one would have in real time. Rows must be in time order.

        Parameters
        ----------
        method : str
        start : int
            The position of the first row to predict, from 0. Rows dropped for gaps are not predicted, but they count in
            ``start`` and ``gap``.
        window : int, optional
            Fit on only this many of the latest usable rows. By default the window grows.
        step : int
            Refit every this many rows.
        gap : int
            How many of the latest outcomes are not yet known: row t is predicted from rows before t − gap.
        **options
            As in :meth:`fit`.
        """
        return backtest(self._design, Request.of(method, **options), start, window, step, gap)


def aggregate(
    formula: str, data: Any, *, weights: Any = None, offset: Any = None, subset: Any = None, missing: str = "drop"
) -> Aggregation:
    """Describe an aggregation by an R-style formula. Call ``fit`` on what it returns.

    Parameters
    ----------
    formula : str
        As in ``"y ~ ."``, ``"y ~ 1 + . - year"`` or ``"y ~ a + np.log(b)"``. The dot stands for every other numeric
        column, and only ``1 +`` adds an intercept. Odd names go in backticks or ``Q("...")``.
    data : frame
        A pandas, polars, pyarrow or Dask table, or a dict of columns. It is never changed.
    weights : column name, Series or array, optional
        Inverse variances of the rows. A row with zero weight is dropped.
    offset : column name, Series or array, optional
        Added to the aggregate with a weight of one.
    subset : column name, Series or array, optional
        The rows to use: true or false for each, or index labels.
    missing : {"drop", "raise", "mean"}
        Drop rows with gaps; refuse them; or fill a missing prediction with the mean of its row's other candidates, in
        fitting and predicting alike.
    """
    return Aggregation.from_formula(formula, data, weights=weights, offset=offset, subset=subset, missing=missing)


def load(path: str | os.PathLike[str]) -> AggregationResults:
    """Read a file written by :meth:`AggregationResults.save`. Nothing in the file is run.

    The result predicts, with intervals, and gives its summary, tables and default oracles and bounds. Members that need
    the training rows, such as ``resid`` and ``path``, raise an error that says so.
    """
    return Aggregation._results(storage.read(path))
