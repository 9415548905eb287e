"""Robust standard errors of least-squares weights, and the robust radius of the confidence ball."""

import math
from dataclasses import dataclass

import numpy as np

from aggreg._types import Floats
from aggreg.solvers import column_norms, triangle
from aggreg.uncertainty._covariances import Covariance
from aggreg.uncertainty._dependence import Dependence, renumbered, sums_by
from aggreg.uncertainty._freedom import Freedom
from aggreg.uncertainty._scores import UnitScores, row_squares

_FEW_CARRIERS = 5
_ORDINARY_SHARE = 1 / 8  # normal noise is carried by about a third of its units, and rarely by under an eighth
_MUCH_HIDDEN = 0.1


@dataclass(frozen=True)
class Sandwich:
    """An estimate of the weights' covariance. A contrast is a row of multipliers, one for each weight."""

    root: Floats  # the covariance is rootᵀ root, a form in which a contrast of collinear weights keeps its digits
    df: float  # for Student's t, unless `freedom` gives each contrast its own
    carriers: float = math.nan  # the effective number of rows, periods or groups that carry the estimate
    freedom: Freedom | None = None
    wishart: bool = False  # it varies as a Wishart matrix does, so that a joint test is Hotelling's

    @classmethod
    def unknown(cls, count: int) -> "Sandwich":
        return cls(np.full((count, count), np.nan), math.nan)

    @property
    def errors(self) -> Floats:
        return column_norms(self.root)

    def errors_of(self, contrasts: Floats) -> Floats:
        return column_norms(self.root @ contrasts.T)

    def df_of(self, contrasts: Floats) -> Floats:
        return np.full(len(contrasts), self.df) if self.freedom is None else self.freedom.of_each(contrasts)


@dataclass(frozen=True)
class Radius:
    """The norm of basisᵀ noise, taken as size × √F(directions, df), after Satterthwaite. It holds in large samples."""

    size: float
    directions: float
    df: float
    carriers: float  # the effective number of rows, periods or groups that carry the estimate
    units: float  # their actual number
    hidden: float  # rows whose noise the fit hides
    rank: float

    @classmethod
    def unknown(cls) -> "Radius":
        return cls(*[math.nan] * 7)

    @classmethod
    def of_rows(cls, covariance: Floats, carriers: float, rows: float, hidden: float) -> "Radius":
        """`covariance` is that of basisᵀ noise."""
        rank = len(covariance)
        # A normal variable's fourth power overstates its squared variance threefold, which makes directions seem fewer.
        directions = min(1 / (_concentration(covariance) - 2 / 3 / carriers), max(rank, 1)) if covariance.any() else 1
        size = math.sqrt(covariance.trace())
        return cls(size, *map(float, (directions, carried_df(rows - rank, carriers), carriers, rows, hidden, rank)))

    @classmethod
    def of_units(cls, covariance: Floats, df: float, carriers: float, units: float, hidden: float) -> "Radius":
        """For groups or periods, which are fewer. Each entry of `covariance` has `df` degrees of freedom."""
        directions = 1 / _concentration(covariance) if covariance.any() else 1
        df = carried_df(df * directions, carriers)
        return cls(
            math.sqrt(covariance.trace()), *map(float, (directions, df, carriers, units, hidden, len(covariance)))
        )

    def at(self, alpha: float) -> float:
        """With probability 1 − alpha, the norm is at most this."""
        from scipy.special import fdtri

        return self.size * math.sqrt(fdtri(self.directions, self.df, 1 - alpha))

    @property
    def fragile(self) -> bool:
        """Whether a few units carry the estimate, or a few rows fix much of the fit by themselves."""
        return (
            self.units <= max(_FEW_CARRIERS, self.rank)
            or self.carriers < min(_FEW_CARRIERS, _ORDINARY_SHARE * self.units)
            or self.hidden > _MUCH_HIDDEN * self.rank
        )


def sandwich(
    covariance: Covariance, design: Floats, residuals: Floats, dependence: Dependence, unit_root: Floats | None = None
) -> Sandwich:
    """`design` has full rank. It and its least-squares `residuals` are already scaled by root weights.

    Giving `unit_root`, the design's `classical_root`, saves a decomposition of the rows.
    """
    rows, count = design.shape
    if rows <= count or not count:
        return Sandwich.unknown(count)
    basis, to_weights = _orthonormal(design, unit_root)
    scores = UnitScores.of(basis, residuals, covariance.units(dependence), covariance.most_leverage)
    if len(scores.sums) < 2:
        return Sandwich.unknown(count)
    sums, leverages = covariance.error_sums(basis, residuals, scores)
    terms, df = covariance.terms(sums, dependence)
    if df < 1:
        return Sandwich.unknown(count)
    carriers = _carriers(scores.sums)
    degrees = float(df) if covariance.needs else carried_df(rows - count, carriers)
    freedom = None if leverages is None else Freedom(to_weights, leverages.expectation(), leverages)
    return Sandwich(_root(terms) @ to_weights.T, degrees, carriers, freedom, covariance.wishart)


def likelihood_sandwich(design: Floats, residuals: Floats) -> Sandwich:
    """White's, for a weighted design and Pearson residuals. As in statsmodels' Logit, leverage plays no part."""
    basis, to_weights = _orthonormal(design)
    return Sandwich(triangle(basis * residuals[:, None]) @ to_weights.T, math.inf)


def classical_root(design: Floats) -> Floats:
    """A root of the inverse of designᵀ design, for independent columns."""
    norms = column_norms(design)
    return np.linalg.inv(triangle(design / norms)).T / norms


def independent_periods(design: Floats, residuals: Floats, dependence: Dependence) -> float:
    """How many independent periods the errors are worth, if they follow an AR(1). Infinite if they show no memory."""
    period, lag = renumbered(dependence.period), dependence.overlap + 1
    totals, scores = sums_by(period, residuals[:, None]), sums_by(period, _orthonormal(design)[0], residuals)
    # The cosines already allow for forecasts that overlap, so only what lasts longer than that counts.
    lasting = max(_autocorrelation(each - each.mean(axis=0), lag) for each in (totals, scores))
    if lasting < 2 * math.sqrt(lag / len(totals)):
        return math.inf
    memory = lasting ** (1 / lag)
    return float(len(totals) * (1 - memory) / (1 + memory))


def effective_groups(
    influences: Floats, residuals: Floats, roots: Floats, dependence: Dependence
) -> tuple[Floats, Floats]:
    """How many equal groups each estimate rests on: with the noise that a group's rows share, and were there none.

    `influences` has a column for each estimate, with what each row's outcome is multiplied by in it. The outcomes and
    the residuals come multiplied by `roots`, the roots of the rows' weights.
    """
    group = renumbered(dependence.group)
    sizes, totals = sums_by(group, np.column_stack([roots, residuals]), roots).T
    means = totals / sizes
    within = ((residuals - roots * means[group]) ** 2).sum() / max(len(residuals) - len(sizes), 1)
    shared = max(np.mean(means**2 - 2 * within / sizes), 0)  # chance is taken off twice, so that it raises no alarm
    own = sums_by(group, influences**2)

    def count(variances: Floats) -> Floats:
        shares = variances / np.maximum(variances.sum(axis=0), np.finfo(float).tiny)
        return 1 / np.maximum((shares**2).sum(axis=0), 1 / len(sizes))

    return count(within * own + shared * sums_by(group, influences, roots) ** 2), count(own)


def _autocorrelation(sums: Floats, lag: int) -> float:
    return float((sums[lag:] * sums[:-lag]).sum() / max((sums**2).sum(), np.finfo(float).tiny))


def robust_radius(covariance: Covariance, basis: Floats, residuals: Floats, dependence: Dependence) -> Radius:
    """`basis` is orthonormal, and `residuals` are those of the least-squares fit on all of it."""
    if len(basis) <= basis.shape[1]:
        return Radius.unknown()
    scores = UnitScores.of(basis, residuals, covariance.units(dependence), covariance.most_leverage)
    terms, df = covariance.terms(scores.sums, dependence)
    if df < 1:
        return Radius.unknown()
    counts = _carriers(scores.sums), len(scores.sums), scores.hidden
    if covariance.needs:
        return Radius.of_units(terms.T @ terms, df, *counts)
    return Radius.of_rows(terms.T @ terms, *counts)


def carried_df(df: float, carriers: float) -> float:
    """No more degrees of freedom than the carriers support. Normal noise has one carrier for every three."""
    return float(min(df, 3 * carriers))


def _orthonormal(design: Floats, unit_root: Floats | None = None) -> tuple[Floats, Floats]:
    """An orthonormal basis of the columns, and the matrix that takes coordinates in it to weights."""
    first = np.linalg.inv(triangle(design)) if unit_root is None else unit_root.T
    rough = design @ first
    # Collinear columns leave that basis a little skew, which would show in leverages near 1.
    second = np.linalg.inv(np.linalg.cholesky(rough.T @ rough).T)
    return rough @ second, first @ second


def _root(terms: Floats) -> Floats:
    """A triangular root of their cross-product. In an orthonormal basis that is nearly always well conditioned."""
    gram = terms.T @ terms
    values = np.linalg.eigvalsh(gram)
    return np.linalg.cholesky(gram).T if values[0] > 1e-6 * values[-1] else triangle(terms)


def _carriers(sums: Floats) -> float:
    squares = row_squares(sums)
    return 1 / float(((squares / squares.sum()) ** 2).sum()) if squares.any() else float(len(sums))


def _concentration(covariance: Floats) -> float:
    """The sum of the squared eigenvalues, once they add up to 1."""
    return float(((covariance / covariance.trace()) ** 2).sum())
