"""Telling a long table, with a row per model and forecast, from the wide one that a formula needs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, warn
from aggreg._types import Flags
from aggreg.formula import Formula
from aggreg.frames import Columns, starts_with_date
from aggreg.samples import Labels

_MOST_VALUE_COLUMNS = 3  # a forecast, and perhaps the ends of its interval
_MOST_ROWS = 100_000


def check_not_long(formula: Formula, columns: Columns, named: Sequence[Any], labels: Labels) -> None:
    """In a long table, rows that differ only by one column of names repeat their outcome.

    `named` are the columns that the model's keywords name. Only a dated table with one column of values is refused.
    """
    dated = labels.time is not None
    if not 0 < len(formula.terms) <= (_MOST_VALUE_COLUMNS if dated else 1) or formula.products:
        return
    if not (values := [term for term in formula.terms if columns.find(term) is not None]):
        return
    if not formula.outcome.is_column or columns.find(outcome := formula.outcome_name) is None:
        return
    texts = [label for j, label in enumerate(columns.labels) if label not in named and not columns.holds_numbers(j)]
    named = [label for label in dict.fromkeys(named) if columns.find(label) is not None]
    if not texts or len(named) + len(texts) + dated < 2:
        return
    rows = np.flatnonzero(columns.series(outcome).iloc[:_MOST_ROWS].notna())
    frame = columns.frame.iloc[rows]
    if len(values) > 1 and not _nested(frame[values]):
        return
    given = [key[rows] for key in (labels.time, labels.origin, labels.series, labels.level) if key is not None]
    for name in texts:
        keys = [*named, *(label for label in texts if label != name)]
        if not starts_with_date(frame[name]) and _only_tells_models_apart(frame, keys, given, name, outcome):
            message = (
                f"This looks like a long table, with a row for each {name!r} of one forecast, but each candidate needs "
                f"a column of its own. Reshape it with data.pivot(index={[*keys, outcome]!r}, columns={name!r}, "
                f"values={values[-1]!r}).reset_index()."
            )
            if dated and len(values) == 1:
                raise AggregError(message)
            warn(message)
            break


def _nested(values: pd.DataFrame) -> bool:
    """Whether the columns are in the same order in every row, as a forecast and the ends of its interval are."""
    numbers = values.apply(pd.to_numeric, errors="coerce").dropna()
    return bool((np.diff(numbers.to_numpy(float)[:, np.argsort(numbers.mean().to_numpy())]) >= 0).all())


def _only_tells_models_apart(frame: pd.DataFrame, keys: list[Any], given: list[Any], name: Any, outcome: Any) -> bool:
    def repeats(*more: Any) -> Flags:
        parts = [*given, *(frame[label].array for label in (*keys, *more))]
        return pd.DataFrame(dict(enumerate(parts))).duplicated().to_numpy()

    try:
        repeated = repeats()
        if repeated.sum() < 0.3 * len(frame) or frame[outcome].nunique() < 3 or repeats(name).any():
            return False
        return np.array_equal(repeated, repeats(outcome))
    except TypeError:  # a column of lists is no key
        return False
