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


def renumbered(codes: Integers) -> Integers:
    """The same order, counted from zero with no holes."""
    return np.unique(codes, return_inverse=True)[1]


def sums_by(unit: Integers, rows: Floats) -> Floats:
    """One row of sums for each unit."""
    from scipy.sparse import csc_array

    count = len(unit)
    members = csc_array((np.ones(count), unit, np.arange(count + 1)), shape=(unit.max(initial=-1) + 1, count))
    return members @ rows
