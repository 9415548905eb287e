"""Telling a long table, with a row per model and forecast, from the wide one that a formula needs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from aggreg._errors import AggregError, warn
from aggreg.formula import Formula
from aggreg.frames import Columns

_MOST_VALUE_COLUMNS = 3  # a forecast, and perhaps the ends of its interval
_MOST_ROWS = 100_000


def check_not_long(formula: Formula, columns: Columns, labels: Sequence[Any], *, refuse: bool) -> None:
    """In a long table, rows that differ only by one column of names repeat their outcome."""
    if not 0 < len(formula.terms) <= (_MOST_VALUE_COLUMNS if refuse else 1) or formula.products:
        return
    if not (values := [term for term in formula.terms if columns.find(term) is not None]):
        return
    if not formula.outcome.is_column or columns.find(outcome := formula.outcome_name) is None:
        return
    texts = [label for j, label in enumerate(columns.labels) if label not in labels and not columns.holds_numbers(j)]
    labels = [label for label in dict.fromkeys(labels) if columns.find(label) is not None]
    if not texts or len(labels) + len(texts) < 2:
        return
    frame = columns.frame.iloc[:_MOST_ROWS].dropna(subset=[outcome])
    for name in texts:
        keys = [*labels, *(label for label in texts if label != name)]
        if _only_tells_models_apart(frame, keys, name, outcome):
            message = (
                f"This looks like a long table, with a row for each {name!r} of one forecast, but each candidate needs "
                f"a column of its own. Reshape it with data.pivot(index={[*keys, outcome]!r}, columns={name!r}, "
                f"values={values[-1]!r}).reset_index()."
            )
            if refuse:
                raise AggregError(message)
            warn(message)
            break


def _only_tells_models_apart(frame: Any, keys: list[Any], name: Any, outcome: Any) -> bool:
    try:
        repeats = frame.duplicated(keys).to_numpy()
        if repeats.sum() < 0.3 * len(frame) or frame[outcome].nunique() < 3 or frame.duplicated([*keys, name]).any():
            return False
        return np.array_equal(repeats, frame.duplicated([*keys, outcome]).to_numpy())
    except TypeError:  # a column of lists is no key
        return False
