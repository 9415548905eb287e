"""Predictions with intervals: for a new outcome, and for its mean."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, check_share, counted, listing, warn
from aggreg._types import Floats, Integers
from aggreg.diagnostics import Findings, t_quantiles, why_no_errors
from aggreg.evaluation import OneWidth, refuse_quantiles, scale_features_of
from aggreg.formula import fill_gaps
from aggreg.frames import Columns, is_dask
from aggreg.results._hypotheses import check_saved, required_errors
from aggreg.uncertainty import ScaleFeatures, Widths

Intervals = Callable[[float], Floats]  # from alpha, a row of two limits for each prediction; or an AggregError
_NO_OUTCOME_INTERVAL = (
    "An interval for one new outcome of 0 or 1 means nothing. For one around its probability, use conf_int()."
)


@dataclass(frozen=True, eq=False, repr=False)
class PredictionResults:
    """Predictions with intervals, from :meth:`AggregationResults.get_prediction`.

    Attributes
    ----------
    predicted_mean : Series
        The predictions, as ``predict`` gives them.
    """

    predicted_mean: pd.Series
    _for_outcome: Intervals | None  # None under log loss
    _for_mean: Intervals
    _basis: str

    def __repr__(self) -> str:
        return f"<PredictionResults: {len(self.predicted_mean)} rows, {self._basis}; see summary_frame()>"

    if not TYPE_CHECKING:  # or the type checker would accept any name

        def __getattr__(self, name: str) -> Any:
            if name in ("se_mean", "se_obs", "var_pred_mean", "var_resid", "se", "var_pred"):
                raise AttributeError(
                    f"These predictions have no {name!r}. Use conf_int(), or statsmodels' own predictions from "
                    "result.refit().get_prediction()."
                )
            return object.__getattribute__(self, name)

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> np.ndarray:
        """Give an interval for each row's mean, or for a new outcome in that row.

        Parameters
        ----------
        obs : bool
            If true, the intervals are for new outcomes, as in :meth:`summary_frame`. Otherwise they are for the mean,
            which under log loss is the probability. Those come from the covariance of the weights, so they exist only
            for the methods that have standard errors. They take the selected candidates as chosen in advance, and
            cover the true mean only if it is a combination of those. For ``l1`` they surround the prediction of the
            unshrunk refit, and need not hold ``predicted_mean``.
        alpha : float
            The share of the time that an interval may miss.

        Returns
        -------
        ndarray
            A row for each prediction, with the lower limit and then the upper, as in statsmodels.
        """
        if not isinstance(obs, bool | np.bool_):
            raise AggregError(f"obs must be True or False, but it is {obs!r}. For the level, pass alpha= by name.")
        intervals = self._for_outcome if obs else self._for_mean
        if intervals is None:
            raise AggregError(_NO_OUTCOME_INTERVAL)
        return intervals(check_share("alpha", alpha))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the predictions beside intervals for new outcomes, or under log loss for the probabilities.

        Parameters
        ----------
        alpha : float
            The share of the time that an interval may miss.

        Returns
        -------
        DataFrame
            The columns ``mean``, ``obs_ci_lower`` and ``obs_ci_upper``. Under log loss the last two are
            ``mean_ci_lower`` and ``mean_ci_upper``.
        """
        obs = self._for_outcome is not None
        (low, high), kind = self.conf_int(obs, alpha).T, "obs" if obs else "mean"
        columns = {"mean": self.predicted_mean.to_numpy(), f"{kind}_ci_lower": low, f"{kind}_ci_upper": high}
        return pd.DataFrame(columns, self.predicted_mean.index)

    def to_frame(self, name: Hashable = "mean", level: float | Iterable[float] = ()) -> pd.DataFrame:
        """Lay the predictions out with the intervals of :meth:`summary_frame` at several levels, as statsforecast does.

        Parameters
        ----------
        name : str
            The heading of the predictions.
        level : number or list of numbers
            In per cent, as in ``[80, 95]``.

        Returns
        -------
        DataFrame
            For those two levels, the columns ``name``, ``name-lo-95``, ``name-lo-80``, ``name-hi-80`` and
            ``name-hi-95``.
        """
        levels: list[Any] = list(level) if isinstance(level, Iterable) and not isinstance(level, str) else [level]
        for each in levels:
            if not isinstance(each, numbers.Real) or isinstance(each, bool) or each < 1 or not each < 100:
                raise AggregError(f"level is in per cent, as in level=[80, 95], but it holds {each!r}.")
        if not isinstance(name, Hashable):
            raise AggregError(f"name is the heading of a column, but it is {name!r}. For the levels, pass level=.")
        limits = {each: self.conf_int(self._for_outcome is not None, 1 - each / 100) for each in sorted(levels)}
        lows = {f"{name}-lo-{each:g}": limits[each][:, 0] for each in reversed(limits)}
        highs = {f"{name}-hi-{each:g}": limits[each][:, 1] for each in limits}
        columns: dict[Any, Floats] = {name: self.predicted_mean.to_numpy()}
        return pd.DataFrame(columns | lows | highs, self.predicted_mean.index)


def refuse_lazy(new: Any) -> None:
    if is_dask(new):
        raise AggregError(
            "get_prediction needs the new rows in memory. Call it on new.compute(), or on each partition."
        )


def _refuse(message: str, alpha: float) -> NoReturn:
    raise AggregError(message)


def _outcome_intervals(
    findings: Findings, widths: Widths | OneWidth, features: ScaleFeatures, mean: Floats, alpha: float
) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):  # a row with no weight has no limits
        reach = widths.half_widths(features, alpha)
    return np.clip(np.column_stack([mean - reach, mean + reach]), *findings.fit.design.setting.limits)


def _used(findings: Findings) -> Integers:
    """The candidates that the fit or its refit gives a weight."""
    return np.union1d(findings.fit.support, np.flatnonzero(findings.fit.solution.weights))


def _mean_intervals(findings: Findings, x: Floats, offset: Floats | float, alpha: float) -> Floats:
    """`x` holds the candidates that are used, on the scale where the weights act."""
    fit, errors = findings.fit, required_errors(findings, "An interval for the mean")
    slots = _used(findings)
    if fit.problem.intercept:
        slots, x = np.append(0, slots + 1), np.column_stack([np.ones(len(x)), x])
    centres = x @ np.where(errors.known, errors.estimates, fit.params)[slots] + offset
    rows, reach = np.flatnonzero(~np.isnan(centres)), np.full(len(x), np.nan)
    contrasts = x[rows][:, errors.known[slots]]
    check_saved(errors, contrasts.shape[1] > 1, "An interval for the mean")
    reach[rows] = t_quantiles(errors.df_of(contrasts), alpha) * errors.errors_of(contrasts)
    setting = fit.design.setting
    return setting.clip(setting.loss.link.inverse(np.column_stack([centres - reach, centres + reach])))


def _no_mean_intervals(findings: Findings) -> Intervals | None:
    if not (reason := why_no_errors(findings.fit)):
        return None
    if findings.fit.design.setting.loss.of_probabilities:
        remedy = 'Fit by "ols" for one, or judge these probabilities with calibration().'
        return partial(_refuse, f"This fit has no interval for the probability: {reason}. {remedy}")
    remedy = "For an interval around a new outcome, pass obs=True."
    return partial(_refuse, f"This fit has no interval for the mean: {reason}. {remedy}")


def of_fitted_rows(findings: Findings, mean: pd.Series, weights: Any) -> PredictionResults:
    fit, setting = findings.fit, findings.fit.design.setting
    refuse_quantiles(setting, "get_prediction()")
    rows = fit.design.rows("get_prediction()")
    if (for_mean := _no_mean_intervals(findings)) is None:
        x = fit.problem.logistic.x if setting.loss.of_probabilities else rows.values
        for_mean = partial(_mean_intervals, findings, x[:, _used(findings)], rows.offset)
    if setting.loss.of_probabilities:
        return _of_probabilities(mean, for_mean, weights)
    features, widths = scale_features_of(rows, fit.fitted("get_prediction()")), findings.evaluation.widths
    assert widths
    if weights is not None:
        features = replace(features, weights=Columns(mean.to_frame(), fit.design.indexed).weights(weights))
    for_outcome = partial(_outcome_intervals, findings, widths, features, mean.to_numpy())
    return PredictionResults(mean, for_outcome, for_mean, widths.description)


def of_new_rows(
    findings: Findings, columns: Columns, offset: Any, weights: Any, given: dict[str, Any]
) -> PredictionResults:
    predictor, setting, shortage = findings.predictor, findings.fit.design.setting, ""
    refuse_quantiles(setting, "get_prediction()")
    try:
        widths = findings.evaluation.widths
    except AggregError as error:  # the rows are too few to hold any out, which matters only for new outcomes
        widths, shortage = None, str(error)
    labels = predictor.label(columns, given, needs_series=bool(widths and widths.uses_series))
    mean = predictor.on(columns, offset, labels)
    if (for_mean := _no_mean_intervals(findings)) is None:
        x = setting.loss.link.forward(_read_used(findings, columns))
        for_mean = partial(_mean_intervals, findings, x, predictor.recipe.offset_for(columns, offset))
    if setting.loss.of_probabilities:
        return _of_probabilities(mean, for_mean, weights)
    if widths is None:
        return PredictionResults(mean, partial(_refuse, shortage), for_mean, "")
    precision = predictor.recipe.weights_for(columns, weights)
    features = predictor.scale_features(columns, mean.to_numpy(), labels, precision, widths.uses_spread)
    for_outcome = partial(_outcome_intervals, findings, widths, features, mean.to_numpy())
    return PredictionResults(mean, for_outcome, for_mean, widths.description)


def _of_probabilities(mean: pd.Series, for_mean: Intervals, weights: Any) -> PredictionResults:
    if weights is not None:
        warn("weights= does nothing here, as an interval for a probability does not depend on it. Leave it out.")
    return PredictionResults(mean, None, for_mean, "probabilities")


def _read_used(findings: Findings, columns: Columns) -> Floats:
    """With gaps filled as they were in the fitted rows. A column that is not there is all gaps."""
    recipe, used = findings.fit.design.recipe, _used(findings).tolist()

    def read(wanted: Sequence[int]) -> Floats:
        there = [all(columns.find(label) is not None for label in recipe.inputs([j])) for j in wanted]
        x = np.full((len(columns), len(wanted)), np.nan)
        x[:, np.flatnonzero(there)] = recipe.read(columns, np.compress(there, wanted).tolist(), "")
        return x

    x = read(used)
    if recipe.fills_gaps and np.isnan(x).any():
        fill_gaps(everyone := read(range(len(recipe.names))))
        return everyone[:, used]
    return x


GroupPredictions = Sequence[tuple[Any, Integers, PredictionResults]]  # each group's key, its rows and their predictions


def _intervals_by_group(count: int, parts: GroupPredictions, obs: bool, alpha: float) -> Floats:
    limits, refusals = np.full((count, 2), np.nan), {}
    for key, rows, part in parts:
        try:
            limits[rows] = part.conf_int(obs, alpha)
        except AggregError as error:
            refusals[key] = error
    if refusals:
        first = next(iter(refusals.values()))
        if len(refusals) == len(parts):
            raise first
        warn(f"The intervals are NaN for {counted(len(refusals), 'group')}: {listing(refusals)}. {first}")
    return limits


def of_groups(index: pd.Index, parts: GroupPredictions) -> PredictionResults:
    """A row that is in no part gets NaN."""
    mean = np.full(len(index), np.nan)
    for _, rows, part in parts:
        mean[rows] = part.predicted_mean.to_numpy()
    for_outcome, for_mean = (partial(_intervals_by_group, len(index), parts, obs) for obs in (True, False))
    of_probabilities = any(part._for_outcome is None for _, _, part in parts)
    return PredictionResults(
        pd.Series(mean, index), None if of_probabilities else for_outcome, for_mean, "each with its group's intervals"
    )
