"""A design from an outcome and candidates given apart, as arrays or frames."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError
from aggreg.design._arguments import Arguments
from aggreg.design._design import Design, assemble
from aggreg.design._forecast_tables import interval_columns, warn_of_intervals
from aggreg.design._reading import Reading
from aggreg.design._source import Source, refuse_intercept_clash
from aggreg.formula import Expression, Formula, Recipe, check_width, spell
from aggreg.frames import Columns, align, as_column, is_foreign_column, rounding_error


def design_from_arrays(
    endog: Any, exog: Any, intercept: bool | None, arguments: Arguments, *, quiet: bool = False
) -> Design:
    if isinstance(endog, pd.DataFrame) and endog.shape[1] == 1:
        endog = endog.iloc[:, 0]
    name = endog.name if isinstance(endog, pd.Series) and endog.name is not None else "y"
    if is_foreign_column(endog):
        name = getattr(endog, "name", None) or name
    endog = as_column(endog, indexed=False)
    columns = _candidate_columns(exog, endog)
    columns.refuse_repeats()
    names = columns.labels
    if named := arguments.named(columns):
        names = [label for label in names if label not in named]
    check_width(len(names))
    if not names:
        raise AggregError("exog has no candidates. Give it at least one column.")
    if intercept:
        refuse_intercept_clash(names)
    if not pd.api.types.is_list_like(endog) and np.ndim(endog) == 0:
        raise AggregError(
            "endog must hold the outcome's values. To name a column, use aggreg.aggregate('y ~ .', data)."
        )

    text = f"{spell(name)} ~ {'1 + ' if intercept else ''}."
    formula = Formula(text, Expression.of_column(spell(name), name), names, {}, intercept, [], [])
    source = Source.within(formula, columns, arguments)
    kept = None if arguments.subset is None else source.labels.position
    outcome = columns.vector(endog, "endog")
    copyable = type(exog) is np.ndarray and exog.ndim == 2 and exog.dtype.kind in "iuf" and kept is None and not named
    values = np.empty((len(source.columns), len(names) + 1), order="C" if copyable and exog.flags.c_contiguous else "F")
    values[:, -1] = outcome if kept is None else outcome[kept]
    if copyable:
        values[:, :-1] = exog
    else:
        source.columns.read_into(values, list(range(len(names))), names)
    precision = columns.precision(names)
    if (own := rounding_error(getattr(endog, "dtype", None))) or precision is not None:
        precision = np.append(np.zeros(len(names)) if precision is None else precision, own)
    index, labels = source.columns.frame.index, source.labels
    reading = Reading(values, index, [*names, name], labels, source.weights, source.offset, precision)
    reading = replace(reading, link=source.setting.loss.link)
    if not quiet and arguments.quantile is None and (bands := interval_columns(names, columns)[0]):
        warn_of_intervals(bands, "Drop them from exog.")
    reading.refuse_unlabelled()
    return assemble(source, source.recipe(Recipe(names)), reading, in_group=quiet)


def _candidate_columns(exog: Any, endog: Any) -> Columns:
    """Candidates with no index of their own take the outcome's, row for row."""
    if isinstance(exog, pd.Series) or is_foreign_column(exog):
        series = as_column(exog)
        columns = Columns(series.to_frame("x1" if series.name is None else series.name), series is exog)
    elif isinstance(exog, np.ndarray | list | tuple):
        columns = _array_columns(exog)
    else:
        columns = Columns.of(exog)
    if isinstance(endog, pd.Series) and columns.indexed and len(endog) < len(columns):
        return Columns(align(columns.frame, endog.index, "exog"))
    if isinstance(endog, pd.Series) and not columns.indexed and len(endog) == len(columns):
        frame = columns.frame.copy(deep=False)
        frame.index = endog.index
        return Columns(frame)
    return columns


def _array_columns(exog: Any) -> Columns:
    """An array's columns are named x1, x2 and so on, as in statsmodels."""
    try:
        array = np.ma.filled(exog.astype(float), np.nan) if isinstance(exog, np.ma.MaskedArray) else np.asarray(exog)
    except ValueError:
        array = np.empty(())
    if array.ndim not in (1, 2):
        raise AggregError("exog must be a table with a row per observation and a column per candidate.")
    array = array[:, None] if array.ndim == 1 else array
    check_width(array.shape[1])
    columns = Columns(pd.DataFrame(array, None, _numbered(array.shape[1]), copy=False), indexed=False)
    if array.dtype.kind in "iuf":  # asking pandas would take a quarter of a small model's time
        columns.dtypes = [array.dtype] * array.shape[1]
    return columns


@lru_cache(maxsize=4)
def _numbered(count: int) -> pd.Index:
    return pd.Index([f"x{j}" for j in range(1, count + 1)], dtype=object)
