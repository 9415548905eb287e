"""HC3 from sums that add up over partitions of the rows."""

import math
from dataclasses import dataclass

import numpy as np

from aggreg._types import Floats
from aggreg.uncertainty._covariances import HC3
from aggreg.uncertainty._sandwich import Radius, Sandwich, carried_df
from aggreg.uncertainty._scores import UnitScores, left_out_residuals, row_squares


def hc3_moments(basis_rows: Floats, residuals: Floats) -> Floats:
    """For some rows of an orthonormal basis: a flat array, to be added to those of the other rows."""
    scores = UnitScores.of(basis_rows, residuals, None, HC3.most_leverage)
    left_out, alone = left_out_residuals(basis_rows, residuals)
    squares = row_squares(scores.sums)
    counts = np.array([len(residuals), alone.sum(), scores.hidden, left_out @ left_out, squares @ squares], float)
    products = [rows.T @ rows for rows in (scores.sums, basis_rows * left_out[:, None], basis_rows[alone])]
    return np.append(counts, products)


@dataclass(frozen=True)
class _Moments:
    rows: float
    alone: float
    hidden: float
    left_out_squares: float
    fourth_powers: float
    of_scores: Floats
    of_left_out: Floats
    of_alone: Floats

    @classmethod
    def of(cls, flat: Floats) -> "_Moments":
        rank = math.isqrt((len(flat) - 5) // 3)
        return cls(*flat[:5].tolist(), *flat[5:].reshape(3, rank, rank))

    @property
    def carriers(self) -> float:
        return float(self.of_scores.trace() ** 2 / self.fourth_powers) if self.fourth_powers else self.rows


def hc3_sandwich(moments: Floats, upper: Floats) -> Sandwich:
    """What `sandwich` gives, from the summed moments. The design is basis @ upper."""
    summed, count = _Moments.of(moments), len(upper)
    if summed.rows <= count or not count:
        return Sandwich.unknown(count)
    covariance = summed.of_left_out + summed.of_alone * summed.left_out_squares / (summed.rows - summed.alone)
    values, vectors = np.linalg.eigh(covariance)
    root = (np.linalg.inv(upper) @ (vectors * np.sqrt(np.maximum(values, 0)))).T
    return Sandwich(root, carried_df(summed.rows - count, summed.carriers), summed.carriers)


def hc3_radius(moments: Floats) -> Radius:
    """What `robust_radius` gives, from the summed moments."""
    summed = _Moments.of(moments)
    if summed.rows <= len(summed.of_scores):
        return Radius.unknown()
    return Radius.of_rows(summed.of_scores, summed.carriers, summed.rows, summed.hidden)
