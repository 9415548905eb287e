"""HC3 from sums that add up over partitions of the rows."""

import math

import numpy as np

from aggreg._types import Floats
from aggreg.uncertainty._sandwich import Radius, Sandwich


def hc3_moments(basis_rows: Floats, residuals: Floats) -> Floats:
    scores = basis_rows * (residuals / np.maximum(1 - (basis_rows**2).sum(axis=1), 1e-6))[:, None]
    return np.append([len(scores), ((scores**2).sum(axis=1) ** 2).sum()], scores.T @ scores)


def hc3_sandwich(moments: Floats, upper: Floats) -> Sandwich:
    """The design is basis @ upper."""
    inverse = np.linalg.inv(upper)
    errors = np.sqrt((inverse @ moments[2:].reshape(upper.shape) @ inverse.T).diagonal())
    return Sandwich(errors, float(moments[0] - len(upper)), hc3_radius(moments).carriers)


def hc3_radius(moments: Floats) -> Radius:
    gram = moments[2:].reshape(math.isqrt(len(moments) - 2), -1)
    if not gram.any():
        return Radius(0.0, 1.0, float(moments[0]), float(moments[0]))
    carriers = float(gram.trace() ** 2 / moments[1])
    return Radius(math.sqrt(gram.trace()), float(gram.trace() ** 2 / (gram**2).sum()), carriers, carriers)
