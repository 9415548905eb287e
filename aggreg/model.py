"""The model: an outcome and its candidates, ready to be fitted by any method."""

from __future__ import annotations

import os
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from aggreg import storage
from aggreg._errors import calling_names, warn
from aggreg._progress import working
from aggreg._types import ArrayLike, Folds, Label, Limits, Methods, Missing, TableLike, Toward
from aggreg.design import INTERCEPT, Arguments, Design, Source, design_from_arrays, design_of, lazy_design
from aggreg.diagnostics import Findings, backtest_concerns
from aggreg.evaluation import Backtest, Timing, comparison
from aggreg.frames import is_dask
from aggreg.methods import Fit, Request
from aggreg.results import AggregationResults, BacktestResults, GroupedResults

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
    weights, offset, subset, missing, time, origin, horizon, series, groups, limits, loss, quantile : optional
        As in :func:`aggregate`.
    """

    _added_intercept = False

    def __init__(
        self,
        endog: ArrayLike,
        exog: TableLike | ArrayLike,
        *,
        intercept: bool = False,
        weights: Label | None = None,
        offset: Label | None = None,
        subset: Label | slice | None = None,
        missing: Missing = "drop",
        time: Label | None = None,
        origin: Label | None = None,
        horizon: int | Label | None = None,
        series: Label | None = None,
        groups: Label | None = None,
        limits: Limits | None = None,
        loss: str | None = None,
        quantile: Label | None = None,
    ) -> None:
        self._design = design_from_arrays(
            endog,
            exog,
            True if intercept else None,
            Arguments(weights, offset, subset, missing, time, origin, series, groups, limits, loss, quantile, horizon),
        )

    @classmethod
    def _of(cls, design: Design) -> Aggregation:
        model = cls.__new__(cls)
        model._design = design
        return model

    @classmethod
    def _results(cls, findings: Findings, model: Aggregation | None = None) -> AggregationResults:
        """Results with a model whose `exog` lines up with their `params`, as statsmodels' tools assume."""
        added = findings.fit.problem.intercept and not findings.fit.design.intercept
        if model is None or model._added_intercept != added:
            model = cls._of(findings.fit.design)
            model._added_intercept = added
        return AggregationResults(model, findings)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: TableLike,
        *,
        weights: Label | None = None,
        offset: Label | None = None,
        subset: Label | slice | None = None,
        missing: Missing = "drop",
        time: Label | None = None,
        origin: Label | None = None,
        horizon: int | Label | None = None,
        series: Label | None = None,
        groups: Label | None = None,
        limits: Limits | None = None,
        loss: str | None = None,
        quantile: Label | None = None,
    ) -> Aggregation:
        """Build a model from a formula, as :func:`aggregate` does.

        Parameters
        ----------
        formula : str
            The outcome and the candidates.
        data : frame
            The table that holds them.
        weights, offset, subset, missing, time, origin, horizon, series, groups, limits, loss, quantile : optional
            As in :func:`aggregate`.

        Returns
        -------
        Aggregation
            The model, not yet fitted.
        """
        return cls._from(
            formula,
            data,
            Arguments(weights, offset, subset, missing, time, origin, series, groups, limits, loss, quantile, horizon),
        )

    @classmethod
    def _from(cls, formula: str, data: TableLike, arguments: Arguments) -> Aggregation:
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
    def learners(self) -> dict[str, Any]:
        """The trained learners of :func:`stack`, by name. It is empty for any other model."""
        return self._design.recipe.learners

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
        return [INTERCEPT, *self.candidates] if self._design.intercept or self._added_intercept else self.candidates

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

    @working("Fitting")
    def fit(
        self,
        method: str = "bic",
        *,
        sigma: float | str | None = None,
        toward: Toward | None = None,
        half_life: float | None = None,
        cov_type: str | None = None,
        **options: object,
    ) -> AggregationResults:
        """Choose the weights w of the aggregate f_w = Σ w_j f_j.

        Here y is the outcome and f_j is candidate j. ‖g‖² is the mean of g² over the n rows, each times its entry in
        the model's ``weights``. M counts the candidates, m counts the non-zero weights, and σ is the standard deviation
        of the noise. Numbers in brackets are those of the paper in the references.

        ``bic``
            Minimises ‖y − f_w‖² + (2σ²/n) m {1 + (2+a)/(1+a) √L + (1+a)/a L}, with L = 2 log(eM / max(m, 1)): the
            paper's penalty (2.3). It proves its optimum, or stops at ``time_limit`` with a warning and a proved
            ``gap``.
        ``l1``
            Minimises ‖y − f_w‖² + 2√2 σ √((log M + log n)/n) Σ abs(w_j) ‖f_j‖: the paper's penalty (2.4). On candidates
            scaled to ‖f_j‖ = 1, this is glmnet's lasso with lambda = √2 σ √((log M + log n)/n).
        ``auto``
            A blend of simpler fits, for the best accuracy on new rows. It fits an intercept unless the formula has
            ``0 +``. With ``time`` it learns period by period, with a proved bound on how far its loss can exceed each
            candidate's: see :meth:`AggregationResults.regret_bound`.
        ``median``, ``trimmed``
            The median of each row's candidates, and their mean without ⌊trim × count⌋ at each end.
        ``online``
            The MLpoly rule, whose regret is bounded for any sequence of outcomes. Without ``time`` each row is a
            period.
        ``mean``, ``best``, ``inverse_mse``
            Equal weights; the candidate with the least error; weights in proportion to 1/‖y − f_j‖².
        ``ols``, ``nnls``, ``convex``
            Minimise ‖y − f_w‖² over all w; over w ≥ 0; over w ≥ 0 with Σ w = 1.
        ``q``
            Minimises ½‖y − f_w‖² + ½ Σ w_j ‖y − f_j‖² over w ≥ 0 with Σ w = 1.
        ``ew``
            Weights in proportion to exp(−n‖y − f_j‖² / (4σ²)).

        Under another loss, that loss takes the place of ‖y − f‖². ``bic``, ``q`` and ``ew`` are for squared loss only.
        Under log loss, ``ols``, ``nnls`` and ``l1`` are logistic regressions on the candidates' log odds. Under
        absolute or pinball loss, ``l1`` refuses too.

        Parameters
        ----------
        method : str
            One of the names above.
        sigma : float or "training", optional
            The noise standard deviation. By default it is the residual estimate of the full linear fit if that leaves
            10 degrees of freedom, and otherwise the root mean squared error of ``convex``. ``"training"`` is the safe
            value from the training part of :func:`stack`.
        toward : "mean", dict, Series or array, optional
            For ``bic`` and ``l1``: penalise departures from these weights, not from zero. A name left out stands for 0.
        half_life : float, optional
            With ``time``: a row counts half as much for each that many periods of age.
        cov_type : {"nonrobust", "HC3", "HAC", "cluster", "CR2"}, optional
            The kind of standard errors. By default it is ``"HAC"`` with ``time``, ``"CR2"`` with ``groups``, and
            otherwise ``"nonrobust"``.
        **options
            The method's own options, from this list.

            - ``positive`` (``bic``, ``l1``): if true, no weight is negative. It cannot go with ``toward``.
            - ``keep`` (``bic``, ``l1``): candidates or whole terms that are always in, unpenalised and free in sign.
              They count in none of m, M and ``max_size``.
            - ``strength`` (``bic``, ``l1``): multiplies the penalty, by default by 1. Theorem 4.3 needs 2. With
              ``"cv"`` it is picked by cross-validation.
            - ``cv`` (``auto``, and ``strength="cv"``): the folds, as in :meth:`compare`. By default there are five.
            - ``trim`` (``trimmed``): the share to drop from each end, by default 0.1.
            - ``a`` (``bic``): the constant in penalty (2.3), by default 1.
            - ``max_size`` (``bic``): the most candidates to select.
            - ``time_limit`` (``bic``): the seconds before the search gives up on a proof, or None for no limit. The
              default, ``"auto"``, allows 60, or about 9 among a few hundred free candidates, and stops sooner if it
              can see that no proof is near. ``proved_size`` says what it did prove.
            - ``n_jobs`` (``bic``): the most threads to use, by default one per core. A proved answer does not depend
              on it.

        Returns
        -------
        AggregationResults
            The weights, with their summary, predictions, scores, oracles and bounds.

        References
        ----------
        Bunea, F., Tsybakov, A. B. and Wegkamp, M. H. (2007). Aggregation for Gaussian regression. *Annals of
        Statistics* 35, 1674-1697.

        Dai, D., Rigollet, P. and Zhang, T. (2012). Deviation optimal learning using greedy Q-aggregation. *Annals of
        Statistics* 40, 1878-1905.

        Gaillard, P., Stoltz, G. and van Erven, T. (2014). A second-order bound with excess losses. *Proceedings of
        COLT*.

        Examples
        --------
        >>> import aggreg
        >>> data = aggreg.datasets.load_co2()
        >>> aggreg.aggregate("co2 ~ .", data).fit().selected
        ['seasonal_drift', 'harmonic', 'autoregression']
        """
        findings = Findings.of(Fit.of(self._design, Request.of(method, sigma, toward, half_life, cov_type, **options)))
        for concern in findings.own_rows.concerns:
            warn(concern)
        return self._results(findings, self)

    @working("Comparing")
    def compare(
        self,
        methods: Methods | None = None,
        cv: Folds | None = None,
        *,
        against: Hashable = "mean",
        start: Hashable = None,
        window: int | None = None,
    ) -> pd.DataFrame:
        """Try several methods on the same unseen rows: by backtests if the model has ``time``, or else by folds.

        Parameters
        ----------
        methods : list or dict, optional
            Names of methods. By default all that suit the model, but ``median``, ``trimmed`` and ``online`` only if it
            has a label, a loss, limits or ``missing="skip"``. To give options, map labels to arguments of :meth:`fit`,
            as in ``{"shrunk": {"method": "l1", "toward": "mean"}}``. A search gets about 5 seconds' worth of work a
            fold, or 10 a backtest, unless its options give a ``time_limit``.
        cv : int, splitter, or list or generator of (train, test) positions, optional
            By default there are five contiguous folds, but rows that are sorted by the outcome or by a variable of
            the formula are dealt out in turn. A count always means contiguous folds. Both keep each period and group
            whole. A scikit-learn splitter gets the usable rows with their ``groups``, or with ``time`` the periods.
            Positions count the frame's rows, dropped ones included.
        against : label
            The method that ``difference`` and ``pvalue`` refer to. By default it is ``mean``.
        start, window : optional
            As in :meth:`backtest`. Without ``time``, giving either asks for backtests.

        Returns
        -------
        DataFrame
            A row for each method, with these columns.

            - ``loss`` and ``mse``: the mean loss and mean squared error on unseen rows. ``se`` is the latter's
              standard error.
            - ``ratio``: the loss over that of the method ``mean``, which has an intercept if the model has one.
            - ``size``: how many candidates the method used, on average.
            - ``difference``: the loss less that of ``against``, with its standard error ``difference_se``.
            - ``pvalue``: from a paired test that this method and ``against`` have equal loss, which allows for
              periods and groups. In :meth:`AggregationResults.scores`, the test is against the fitted method instead.
            - ``in_best_set``: true for the methods that cannot be told from the best at the 10% level.

        References
        ----------
        Hansen, P. R., Lunde, A. and Nason, J. M. (2011). The model confidence set. *Econometrica* 79, 453-497.

        Examples
        --------
        >>> import aggreg
        >>> data = aggreg.datasets.load_co2()
        >>> table = aggreg.aggregate("co2 ~ .", data).compare(["mean", "best", "bic"])
        >>> table["loss"].idxmin()
        'bic'
        """
        found = comparison(self._design, methods, cv, start, window, against)
        found.warn_of_unproved()
        return found.table(against)

    @working("Backtesting")
    def backtest(
        self,
        method: str,
        *,
        start: Hashable = None,
        window: int | None = None,
        step: int = 1,
        gap: int = 0,
        **options: object,
    ) -> BacktestResults:
        """Predict each row from the outcomes known at its origin, exactly as ``fit`` and ``predict`` would have then.

        With ``time``, ``start`` is a time and the other three count periods. Without it they count rows, which must be
        in time order, one for each time.

        Parameters
        ----------
        method : str
            As in :meth:`fit`.
        start : time or int, optional
            The first time to predict, or the position of the first row, from 0. Rows dropped for gaps are not
            predicted, but they count in that position and in ``gap``. By default the first fifth is not predicted.
        window : int, optional
            Fit on only this many of the latest usable periods. By default the window grows.
        step : int
            Hold each fit for this many periods.
        gap : int
            Move each origin back this many more periods, for outcomes that arrive late.
        **options
            As in :meth:`fit`.

        Returns
        -------
        BacktestResults
            The predictions, with their weights, scores and intervals.

        Examples
        --------
        >>> import aggreg
        >>> data = aggreg.datasets.load_co2()
        >>> backtest = aggreg.aggregate("co2 ~ .", data, time="week", horizon=2).backtest("online")
        >>> bool(backtest.scores().loc["online", "ratio"] < 1)
        True
        """
        request = Request.of(method, **options)
        request.warn_of_idle_in_backtest()
        backtest = Backtest(self._design, request, Timing(start, window, step, gap))
        for concern in backtest_concerns(backtest):
            warn(concern)
        return BacktestResults(backtest)


def aggregate(
    formula: str,
    data: TableLike,
    *,
    weights: Label | None = None,
    offset: Label | None = None,
    subset: Label | slice | None = None,
    missing: Missing = "drop",
    time: Label | None = None,
    origin: Label | None = None,
    horizon: int | Label | None = None,
    series: Label | None = None,
    groups: Label | None = None,
    limits: Limits | None = None,
    loss: str | None = None,
    quantile: Label | None = None,
) -> Aggregation:
    """Describe an aggregation by an R-style formula. Call ``fit``, ``compare`` or ``backtest`` on what it returns.

    The predictions to combine are called *candidates*. They must be out-of-sample: predictions of rows that their
    models were not fitted on. Otherwise the model that overfits most gets the weight, and every score flatters it.
    :func:`stack` makes out-of-sample candidates from raw features.

    A *label* is the name of a column or an index level, a Series or an array. ``.`` leaves out a column so named.

    Parameters
    ----------
    formula : str
        As in ``"y ~ ."``, ``"y ~ 1 + . - year"`` or ``"y ~ a + np.log(b)"``. The dot stands for every other numeric
        column, and only ``1 +`` adds an intercept. Odd names go in backticks or ``Q("...")``.
    data : frame
        A pandas, polars, pyarrow or Dask table, or a dict of columns. It is never changed.
    weights : label, optional
        Inverse variances of the rows, so that a mean squared error is Σ w e² / n. A row with zero weight is dropped.
    offset : label, optional
        Added to the aggregate with a weight of one. Under log loss it is added to the log odds.
    subset : label, optional
        The rows to use: true or false for each, or index labels.
    missing : {"drop", "raise", "mean", "skip"}
        Drop rows with gaps; refuse them; fill a missing prediction with the mean of its row's other candidates; or let
        an absent candidate sit its row out. Under ``"skip"``, the methods that solve one least-squares problem fill.
    time : label, optional
        When each row's outcome becomes known: dates, periods, durations, numbers, or text that spells dates in one way
        only. Rows with one time are a *period*, and may come in any order.
    origin : label, optional
        The latest time whose outcomes were known when the row's candidates were made. By default the period before.
    horizon : int or label, optional
        In place of ``origin``: how many steps of the data's calendar ahead each forecast was made. 1 means that the
        period before was the last one known.
    series : label or list of labels, optional
        Which series each row belongs to. There is still one fit. It needs ``time``.
    groups : label, optional
        Rows that belong together, such as one patient's. Folds keep them whole, and standard errors cluster by them.
    limits : (low, high), optional
        Predictions and intervals are clipped to these. Either may be None.
    loss : {"squared", "absolute", "log"}, default "squared"
        What an error costs. Log loss is for an outcome of 0 and 1, and candidates that are probabilities.
    quantile : float or label, optional
        The level that the candidates forecast, for the pinball loss. A label gives each row's own, and needs ``time``:
        rows that share their series, time and origin are then one forecast, whose quantiles never cross.

    Returns
    -------
    Aggregation
        The model, not yet fitted.

    Examples
    --------
    >>> import aggreg
    >>> data = aggreg.datasets.load_co2()
    >>> aggreg.aggregate("co2 ~ . - drift", data)
    <Aggregation 'co2 ~ . - drift': 7 candidates, 1664 rows>
    """
    return Aggregation._from(
        formula,
        data,
        Arguments(weights, offset, subset, missing, time, origin, series, groups, limits, loss, quantile, horizon),
    )


def load(path: str | os.PathLike[str]) -> AggregationResults | GroupedResults:
    """Read a file that ``save`` wrote. Nothing in the file is run.

    The result predicts, with intervals, and gives its summary, tables and default scores, oracles and bounds. Members
    that need the training rows, such as ``resid`` and ``held_out``, raise an error that says so.

    Parameters
    ----------
    path : str or Path
        The file to read.

    Returns
    -------
    AggregationResults or GroupedResults
        Whichever was saved.
    """
    saved = storage.read(path)
    return Aggregation._results(saved) if isinstance(saved, Findings) else GroupedResults(saved, Aggregation._results)
