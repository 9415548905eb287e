"""Hypotheses about the weights, such as "a = b, c = 0", in every form that statsmodels takes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, listing
from aggreg._types import Floats


def read_constraints(given: Any, names: Sequence[Any]) -> tuple[Floats, Floats]:
    """The matrix R and the vector q of the hypothesis R @ weights = q. A name that is no string goes by its str()."""
    import patsy

    texts = [str(name) for name in names]
    if isinstance(given, pd.Series):
        given = given.to_frame().T
    if isinstance(given, pd.DataFrame):
        named = given.columns.is_unique and set(given.columns) <= set(names)
        given = (given.reindex(columns=names, fill_value=0) if named else given).to_numpy()
    if isinstance(given, Mapping):
        given = {str(name): value for name, value in given.items()}
    try:
        constraints = patsy.DesignInfo(texts).linear_constraint(given)
        matrix, values = np.array(constraints.coefs, float), np.array(constraints.constants, float)[:, 0]
        if not (np.isfinite(matrix).all() and np.isfinite(values).all()):
            raise ValueError("it holds a gap or an infinite number")
    except Exception as error:  # patsy's parser and NumPy each have their own kinds
        reason = getattr(error, "message", None) or str(error) or type(error).__name__
        raise AggregError(
            f"The hypothesis cannot be read ({reason}). Write it with the names in params, which are "
            f"{listing(texts, 8)}, as in '{texts[-1]} = 0'; or give a matrix with a column for each of the "
            f"{len(texts)}."
        ) from None
    return matrix, values
