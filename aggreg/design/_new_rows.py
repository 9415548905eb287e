"""The labels and columns of rows to predict, checked against what the fit has seen."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from aggreg._errors import AggregError, counted, listing, warn
from aggreg.design._forecast_tables import interval_columns
from aggreg.design._setting import Setting
from aggreg.formula import Recipe
from aggreg.frames import Clock, Columns, several
from aggreg.samples import Calendar, Labels


def label_new_rows(
    columns: Columns,
    given: Mapping[str, Any],
    setting: Setting,
    calendar: Calendar | None,
    needs_series: bool,
    uses_latest: bool,
) -> Labels:
    """`uses_latest` says that the fit leans on each series' latest outcomes."""
    labels = setting.label_new(columns, given, needs_series)
    numbers = {"time": labels.time, "origin": labels.origin, "horizon": labels.horizon, "quantile": labels.level}
    for role, values in numbers.items():
        if values is not None and np.isnan(values).any():
            raise AggregError(f"{role} is missing in row {columns.frame.index[np.isnan(values).argmax()]}. Fill it in.")
    if labels.series is not None and (labels.series < 0).any():
        raise AggregError(f"series is missing in row {columns.frame.index[labels.series.argmin()]}. Fill it in.")
    if calendar and setting.clock and len(labels):
        _warn_of_hindsight(labels, calendar, setting.clock, uses_latest)
        guessed = labels.origin is not None or setting.horizon is not None or {"origin", "horizon"} & set(setting.names)
        if guessed and not calendar.steps.regular and labels.time is not None and labels.horizon is None:
            warn(
                "The fitted times follow no one calendar, so it cannot be told how many steps ahead the new rows are. "
                "Pass horizon=."
            )
    _warn_of_newcomers(columns, given, setting)
    return labels


def _warn_of_hindsight(labels: Labels, calendar: Calendar, clock: Clock, uses_latest: bool) -> None:
    last = np.broadcast_to(calendar.last_known(labels.series), len(labels))
    early = np.zeros(len(labels), bool)
    if labels.origin is not None:
        early = labels.origin < last
    elif labels.time is not None and labels.horizon is not None:
        early = labels.time <= last
        if calendar.steps.regular:
            early |= calendar.steps.between(last, labels.time, nearest=True) < labels.horizon
    elif labels.time is not None and uses_latest:
        early = labels.time <= last
    if early.any():
        warn(
            f"The origin of {counted(np.count_nonzero(early), 'row')} is before {clock.spell(last[early].max())}, the "
            "last time that the fit has seen, so these predictions use outcomes that were not known then. To judge "
            "the method on past rows, use backtest."
        )


def _letters(name: Any) -> str:
    return "".join(filter(str.isalnum, str(name).casefold()))


def _warn_of_newcomers(columns: Columns, given: Mapping[str, Any], setting: Setting) -> None:
    """Where candidates come and go, a column of numbers that the fitted frame lacked is likely a new one."""
    if setting.columns is None:
        return
    known = set(setting.columns)
    new = [label for j, label in enumerate(columns.labels) if str(label) not in known and columns.holds_numbers(j)]
    if not new:
        return
    parts = [part for value in given.values() for part in several(columns, value)]
    used = [part if columns.has_label(part) else getattr(part, "name", None) for part in parts]
    used += [name for names in setting.names.values() for name in names]
    sure, lone = interval_columns(new, columns)
    misspelt = {_letters(name) for name in known - set(map(str, columns.labels))}  # these have a warning of their own
    new = [label for label in new if label not in used + sure + lone and _letters(label) not in misspelt]
    if new := [label for label in new if columns.series(label).notna().any()]:
        warn(
            f"The prediction ignores {listing(new)}, which the model never had. For a new candidate to count, fit on a "
            "frame with its empty column, as in past.reindex(columns=new.columns). Otherwise drop the column."
        )


def warn_of_ignored_columns(recipe: Recipe, columns: Columns) -> None:
    """A candidate left out is absent, and an unknown column is ignored. One of each may be the same."""
    names = set(recipe.names)
    unknown = {_letters(label): label for label in columns.labels if label not in names}
    for name in recipe.names if unknown else ():
        if columns.find(name) is None and _letters(name) in unknown:
            warn(
                f"The candidate {name!r} is taken as absent, and {unknown[_letters(name)]!r} is ignored. "
                "If they are one, rename it."
            )
