"""Which rows may share their noise, and sums over those that do."""

from dataclasses import dataclass

import numpy as np

from aggreg._types import Floats, Integers


@dataclass(frozen=True)
class Dependence:
    """How rows hang together. The rows may come in any order."""

    period: Integers | None = None  # codes in time order, possibly with holes
    group: Integers | None = None
    overlap: int = 0  # the longest horizon, less one


def renumbered(codes: Integers | None) -> Integers | None:
    """The same order, counted from zero with no holes."""
    return None if codes is None else np.unique(codes, return_inverse=True)[1]


def sums_by(unit: Integers | None, rows: Floats, factors: Floats | None = None) -> Floats:
    """For each unit, the sum of its rows times their factors. With no units, each row is its own."""
    from scipy.sparse import csc_array

    count = len(rows)
    factors = np.ones(count) if factors is None else factors
    if unit is None:
        return rows * factors[:, None]
    return csc_array((factors, unit, np.arange(count + 1)), shape=(unit.max(initial=-1) + 1, count)) @ rows
