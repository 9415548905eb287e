"""The labels and columns of rows to predict, checked against what the fit has seen."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from aggreg._errors import AggregError, counted, warn
from aggreg.design._setting import Setting
from aggreg.formula import Recipe
from aggreg.frames import Columns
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
    for role, values in (("time", labels.time), ("origin", labels.origin), ("quantile", labels.level)):
        if values is not None and np.isnan(values).any():
            raise AggregError(f"{role} is missing in row {columns.frame.index[np.isnan(values).argmax()]}. Fill it in.")
    if labels.series is not None and (labels.series < 0).any():
        raise AggregError(f"series is missing in row {columns.frame.index[labels.series.argmin()]}. Fill it in.")
    if calendar and setting.clock:
        last, early = calendar.times[-1], 0
        if labels.origin is not None:
            early = int(np.count_nonzero(labels.origin < last))
        elif labels.time is not None and uses_latest:
            early = int(np.count_nonzero(labels.time <= last))
        if early:
            warn(
                f"The origin of {counted(early, 'row')} is before {setting.clock.spell(last)}, the last time that "
                "the fit has seen, so these predictions use outcomes that were not known then. To judge the "
                "method on past rows, use backtest."
            )
    return labels


def warn_of_ignored_columns(recipe: Recipe, columns: Columns) -> None:
    """A candidate left out is absent, and an unknown column is ignored. One of each may be the same."""

    def letters(name: Any) -> str:
        return "".join(filter(str.isalnum, str(name).casefold()))

    names = set(recipe.names)
    unknown = {letters(label): label for label in columns.labels if label not in names}
    for name in recipe.names if unknown else ():
        if columns.find(name) is None and letters(name) in unknown:
            warn(
                f"The candidate {name!r} is taken as absent, and {unknown[letters(name)]!r} is ignored. "
                "If they are one, rename it."
            )
