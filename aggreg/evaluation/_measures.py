"""Measures of accuracy beside the model's own loss. Each takes a scoresheet with one rival on it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, listing
from aggreg._losses import LOSSES
from aggreg._types import Floats
from aggreg.evaluation._scoresheet import Scoresheet
from aggreg.samples import Rows, Schedule


def _predictions(sheet: Scoresheet) -> Floats:
    return sheet.predictions[0] + sheet.columns.get("offset", 0.0)


def _mse(sheet: Scoresheet) -> float:
    return float(np.average(sheet.errors[0] ** 2, weights=sheet.weights))


def _rmse(sheet: Scoresheet) -> float:
    return np.sqrt(_mse(sheet))


def _mae(sheet: Scoresheet) -> float:
    return float(np.average(np.abs(sheet.errors[0]), weights=sheet.weights))


def _bias(sheet: Scoresheet) -> float:
    return -float(np.average(sheet.errors[0], weights=sheet.weights))


def _wape(sheet: Scoresheet) -> float:
    return sheet.weights @ np.abs(sheet.errors[0]) / (sheet.weights @ np.abs(sheet.outcome) or np.nan)


def _scaled_error(power: int, sheet: Scoresheet) -> float:
    """Each series' mean of |error| ** power over that of its earlier changes, to the 1 / power, then averaged."""
    scales, series = sheet.columns[f"change {power}"], sheet.codes("series")
    usable = scales > 0
    if not usable.any():
        return np.nan
    series = np.zeros(len(sheet), int) if series is None else series
    by_series = pd.Series(np.abs(sheet.errors[0, usable]) ** power / scales[usable]).groupby(series[usable]).mean()
    return float((by_series ** (1 / power)).mean())


def _log_loss(sheet: Scoresheet) -> float:
    predictions, loss = _predictions(sheet), LOSSES["log"]
    if not _are_probabilities(predictions):
        return np.nan
    return float(
        np.average(loss.score(sheet.outcome.round() - np.clip(predictions, *loss.domain)), weights=sheet.weights)
    )


def _are_probabilities(values: Floats) -> bool:
    return bool((np.abs(values - 0.5) <= 0.5 + 1e-12).all())


def _auc(sheet: Scoresheet) -> float:
    """The chance that a row with outcome 1 is ranked above one with 0. A tie counts half."""
    is_one, ranks = sheet.outcome > 0.5, pd.Series(_predictions(sheet)).rank().to_numpy()
    ones, zeros = float(is_one.sum()), float((~is_one).sum())
    return (ranks[is_one].sum() - ones * (ones + 1) / 2) / (ones * zeros or np.nan)


def _of_function(function: Callable[[Floats, Floats], Any], name: str, sheet: Scoresheet) -> float:
    try:
        return float(function(sheet.outcome, np.array(_predictions(sheet))))
    except Exception as error:  # a user's function may raise anything
        raise AggregError(
            f"The measure {name!r} failed on the predictions of {sheet.names[0]!r} ({type(error).__name__}: {error}). "
            "It must take the outcomes and the predictions, as two arrays, and return one number."
        ) from error


def weighted_interval_score(sheet: Scoresheet) -> float:
    """Twice the mean pinball loss of each forecast, averaged over the forecasts."""
    forecasts = sheet.codes("forecast")
    assert forecasts is not None
    return 2 * float(np.mean(np.bincount(forecasts, sheet.losses[0]) / np.bincount(forecasts)))


@dataclass(frozen=True)
class Measure:
    of: Callable[[Scoresheet], float]
    needs_rows: bool = True
    needs_binary_outcome: bool = False
    needs_probabilities: bool = False
    needs_past: bool = False
    is_for_points: bool = True  # it cannot pool the levels of a quantile forecast


MEASURES = {
    "mse": Measure(_mse, needs_rows=False),
    "rmse": Measure(_rmse, needs_rows=False),
    "mae": Measure(_mae),
    "bias": Measure(_bias),
    "wape": Measure(_wape),
    "mase": Measure(partial(_scaled_error, 1), needs_past=True),
    "rmsse": Measure(partial(_scaled_error, 2), needs_past=True),
    "log_loss": Measure(_log_loss, needs_binary_outcome=True, needs_probabilities=True),
    "brier": Measure(_mse, needs_binary_outcome=True),
    "auc": Measure(_auc, needs_binary_outcome=True),
}
_TAKEN = ("loss", "ratio", "pvalue", "wis", "rows", "gain")


def read_measures(measures: Any) -> dict[str, Measure]:
    """By the name of its column: a name or a function, a list of those, or a dict of them by name."""
    if measures is None:
        return {}
    if isinstance(measures, Mapping):
        pairs = [(str(name), each) for name, each in measures.items()]
    else:
        given = measures if np.iterable(measures) and not isinstance(measures, str) else [measures]
        pairs = [(_name_of(each), each) for each in given]
    found: dict[str, Measure] = {}
    for name, each in pairs:
        if not callable(each) and not (isinstance(each, str) and each in MEASURES):
            raise AggregError(
                f"Unknown measure {each!r}. Choose from {listing(MEASURES, 20)}, or pass a function of the outcome and "
                "the prediction."
            )
        unique, copy = name, 1
        while unique in _TAKEN or (callable(each) and unique in found):
            copy += 1
            unique = f"{name}_{copy}"
        found[unique] = (
            Measure(partial(_of_function, each, name), is_for_points=False) if callable(each) else MEASURES[each]
        )
    return found


def _name_of(measure: Any) -> str:
    function = measure.func if isinstance(measure, partial) else measure
    return getattr(function, "__name__", type(function).__name__) if callable(function) else str(measure)


def check_measures(measures: Mapping[str, Measure], sheet: Scoresheet, by_level: bool) -> None:
    """Refuse a measure that does not suit these rows. `by_level` says that each quantile level is scored apart."""
    for name, measure in measures.items():
        if objection := _objection(measure, sheet, by_level) if len(sheet) else "":
            raise AggregError(f"The measure {name!r} {objection}")


def _objection(measure: Measure, sheet: Scoresheet, by_level: bool) -> str:
    if measure.needs_rows and not sheet.has_rows:
        return 'needs the rows in memory, and a Dask frame is only summed up. Use "mse" or "rmse", or data.compute().'
    if measure.needs_binary_outcome:
        others = sheet.outcome[np.abs(np.abs(sheet.outcome - 0.5) - 0.5) > 1e-9]
        if len(others) or not sheet.has_rows:
            return f'is for an outcome of 0 and 1, and this one holds {np.append(others, 0)[0]:g}. Use "rmse" or "mae".'
    if measure.needs_probabilities and not _are_probabilities(_predictions(sheet)):
        return 'is for probabilities, and some predictions lie outside 0 to 1. Pass loss="log" to the model.'
    if measure.is_for_points and not by_level and np.ptp(sheet.columns.get("level", 0)) > 0:
        return 'is for one prediction of each outcome, and these are quantiles at several levels. Pass by="quantile".'
    if measure.needs_past and "change 1" not in sheet.columns:
        return "divides by how much each series changed before it was scored. Pass time= to the model, and no cv."
    if measure.needs_past and not (sheet.columns["change 1"] > 0).any():
        return "divides by how much each series changed before it was scored, and none did. Use a later start."
    return ""


def past_changes(schedule: Schedule) -> dict[str, Floats]:
    """For each predicted row, its series' mean absolute and mean squared change before the first predicted period."""
    labels = schedule.table.labels
    series = np.zeros(len(labels), int) if labels.series is None else labels.series
    past = Rows(schedule.table, range(schedule.edges[schedule.period[schedule.predicted].min()]))
    cells = pd.Series(past.outcome + past.offset).groupby([series[: past.nobs], schedule.period[: past.nobs]])
    outcomes = cells.mean()
    if ((cells.max() - cells.min()) > 1e-6 * outcomes.abs()).mean() > 0.5:
        raise AggregError(
            '"mase" and "rmsse" scale each series by its own changes, but most periods here have several outcomes. '
            "Pass series= to the model, to say which rows belong together."
        )
    changes = outcomes.groupby(level=0).diff().abs()
    return {
        f"change {power}": (changes**power).groupby(level=0).mean().reindex(series[schedule.predicted]).to_numpy()
        for power in (1, 2)
    }
