"""What each row, group or period adds to the error of a least-squares fit, made up for what the fit hid of it."""

from dataclasses import dataclass

import numpy as np

from aggreg._types import Flags, Floats, Integers
from aggreg.uncertainty._dependence import sums_by

_HIDING_LEVERAGE = 0.95
_ROUNDING = 1e-10


@dataclass(frozen=True)
class UnitScores:
    unit: Integers | None
    sums: Floats  # a row for each unit: basisᵀ residuals over its rows, divided by one less its leverage
    hidden: int  # rows that the fit follows so closely that their noise cannot be seen

    @classmethod
    def of(cls, basis: Floats, residuals: Floats, unit: Integers | None, most: float) -> "UnitScores":
        """A leverage counts as `most` at most: past it a residual, scaled back up, is mainly other rows' noise."""
        leverages = row_squares(basis)
        if unit is None:
            return cls(None, sums_by(None, basis, residuals / _unfitted(leverages, most)), _hidden(leverages))
        # A unit's leverage is a matrix. Its value along the unit's own score costs one pass, and is exact for one row.
        direction = sums_by(unit, basis, residuals / _unfitted(leverages, most))
        fitted = np.bincount(unit, np.einsum("ij,ij->i", basis, direction[unit]) ** 2)
        along = fitted / np.maximum(row_squares(direction), np.finfo(float).tiny)
        return cls(unit, sums_by(unit, basis, residuals / _unfitted(along, most)[unit]), _hidden(leverages))


def row_squares(rows: Floats) -> Floats:
    return np.einsum("ij,ij->i", rows, rows)


def left_out_residuals(basis: Floats, residuals: Floats) -> tuple[Floats, Flags]:
    """Each row's error had the fit left it out, and the rows that alone fix a weight, for which it is given as 0."""
    unfitted = 1 - row_squares(basis)
    alone = unfitted < _ROUNDING
    return residuals / np.where(alone, np.inf, unfitted), alone


def _unfitted(leverages: Floats, most: float) -> Floats:
    return 1 - np.minimum(leverages, most)


def _hidden(leverages: Floats) -> int:
    return int((leverages > _HIDING_LEVERAGE).sum())
