"""Products of factors as columns. patsy chooses the coding of categorical factors, and the names."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, listing
from aggreg.formula._expansion import check_width
from aggreg.formula._expression import Expression, Factors
from aggreg.formula._recipe import Part, Product, as_matrix
from aggreg.formula._syntax import spell
from aggreg.frames import Columns


def build_products(
    labels: list[Any], products: Mapping[int, Factors], intercept: bool, levels: Mapping[str, Any], columns: Columns
) -> dict[int, tuple[Product, list[str]]]:
    """Each product as learned on these rows, with the names of its columns, by its position among the `labels`."""
    import patsy

    expressions = {f.text: f for factors in products.values() for f in factors}
    expressions = {text: expression.learned(columns) for text, expression in expressions.items()}
    values = {text: for_patsy(expression, columns, levels.get(text)) for text, expression in expressions.items()}
    _check_columns(products.values(), values)
    terms = {
        position: patsy.Term([patsy.LookupFactor(factor.text) for factor in factors])
        for position, factors in products.items()
    }
    # Main effects and the intercept decide which levels would be redundant.
    plain = (spell(label) for position, label in enumerate(labels) if position not in terms)
    context = [patsy.Term([patsy.LookupFactor(text)]) for text in plain if text in values]
    context += [patsy.INTERCEPT] if intercept else []
    try:
        info = patsy.design_matrix_builders(
            [[*context, *terms.values()]], lambda: iter([values]), patsy.EvalEnvironment([])
        )[0]
    except Exception as error:
        reason = getattr(error, "message", error)
        raise AggregError(
            f"The terms {listing(expressions)} cannot be coded: {reason}. Use numeric columns."
        ) from error
    check_width(len(labels) - len(terms) + len(info.column_names) - len(context))

    built = {}
    for position, term in terms.items():
        blocks = tuple(
            tuple(
                Part(expressions[f.name()], info.factor_infos[f].categories, subterm.contrast_matrices[f].matrix)
                if f in subterm.contrast_matrices
                else Part(expressions[f.name()])
                for f in subterm.factors
            )
            for subterm in info.term_codings[term]
        )
        built[position] = Product(term.name(), blocks), info.column_names[info.term_slices[term]]
    return built


def _check_columns(products: Collection[Factors], values: Mapping[str, Any]) -> None:
    """Refuse what is sure to be too wide, before patsy spells out a name for each column."""
    full, least = {}, {}
    for text, value in values.items():
        numeric = isinstance(value, np.ndarray)
        full[text] = value.shape[1] if numeric else len(levels_of(value))
        least[text] = full[text] - (not numeric)
    # The cells of one product are all spanned, by it or by its margins, of which one may be the intercept.
    cells = max(math.prod(full[factor.text] for factor in factors) for factors in products) - 1
    check_width(max(cells, sum(math.prod(least[f.text] for f in factors) for factors in products)), "at least ")


def levels_of(value: Any) -> Any:
    """Of a categorical value from `for_patsy`."""
    return getattr(value, "data", value).categories


def for_patsy(expression: Expression, columns: Columns, levels: Any) -> Any:
    value = expression.evaluate(columns)
    if hasattr(value, "contrast"):
        value.data = _categorical(value.data, levels)
        return value
    if isinstance(value, pd.Series) and value.dtype.kind not in "iufbc":
        return _categorical(value, levels)
    return as_matrix(value, expression.text, columns)


def _categorical(value: Any, levels: Any) -> pd.Categorical:
    categorical = pd.Categorical(value, categories=levels)
    check_width(len(categorical.categories))
    return categorical
