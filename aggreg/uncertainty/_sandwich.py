"""Robust standard errors of least-squares weights, and the robust radius of the confidence ball."""

import math
from dataclasses import dataclass

import numpy as np

from aggreg._types import Floats
from aggreg.solvers import column_norms
from aggreg.uncertainty._covariances import Covariance
from aggreg.uncertainty._dependence import Dependence, sums_by


@dataclass(frozen=True)
class Sandwich:
    errors: Floats
    df: float
    carriers: float


@dataclass(frozen=True)
class Radius:
    size: float
    directions: float
    df: float
    carriers: float

    def at(self, alpha: float) -> float:
        from scipy.special import fdtri

        return self.size * math.sqrt(fdtri(self.directions, self.df, 1 - alpha))

    @property
    def fragile(self) -> bool:
        return self.carriers < 5


def _sums(covariance: Covariance, basis: Floats, residuals: Floats, dependence: Dependence) -> Floats:
    unit = covariance.units(dependence)
    if covariance.name != "cluster":
        residuals = residuals / np.maximum(1 - (basis**2).sum(axis=1), 1e-6)
    scores = basis * residuals[:, None]
    return scores if unit is None else sums_by(unit, scores)


def _carriers(sums: Floats) -> float:
    squares = (sums**2).sum(axis=1)
    return float(squares.sum() ** 2 / (squares @ squares)) if squares.any() else float(len(sums))


def sandwich(covariance: Covariance, design: Floats, residuals: Floats, dependence: Dependence) -> Sandwich:
    (rows, count), (basis, upper) = design.shape, np.linalg.qr(design)
    sums = _sums(covariance, basis, residuals, dependence)
    terms, df = covariance.terms(sums, dependence)
    if df < 1 or rows <= count:
        return Sandwich(np.full(count, np.nan), math.nan, math.nan)
    errors = column_norms(terms @ np.linalg.inv(upper).T)
    if covariance.name == "cluster":
        errors *= math.sqrt((df + 1) / df * (rows - 1) / (rows - count))
    return Sandwich(errors, float(min(df, rows - count)), _carriers(sums))


def robust_radius(covariance: Covariance, basis: Floats, residuals: Floats, dependence: Dependence) -> Radius:
    sums = _sums(covariance, basis, residuals, dependence)
    terms, df = covariance.terms(sums, dependence)
    if df < 1:
        return Radius(math.nan, math.nan, math.nan, math.nan)
    gram = terms.T @ terms
    directions = float(gram.trace() ** 2 / (gram**2).sum()) if gram.any() else 1.0
    return Radius(math.sqrt(gram.trace()), directions, min(df * directions, _carriers(sums)), _carriers(sums))
