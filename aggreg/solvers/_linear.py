"""Least squares on small dense matrices. LAPACK is called directly, since the wrappers cost more than the work."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from aggreg._types import Flags, Floats
from aggreg.solvers._scipy import lapack
from aggreg.solvers._threads import one_blas_thread

EPS = float(np.finfo(float).eps)
_THREADED_NUMBERS = 8000  # from about this size, LAPACK wakes its threads
_GRAM_COLUMNS = 128  # from here on, QR is slow enough to try a Gram matrix first
_WIDE = 500  # past this many columns, cubic work would be felt


@dataclass(frozen=True)
class LinearSolution:
    """The least-squares weights, the shortest in units of `resolution` where there are several."""

    weights: Floats
    ssr: float
    rank: int


def column_norms(x: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->j", x, x))


@lru_cache(maxsize=8)
def _below_diagonal(rows: int, columns: int) -> Flags:
    return np.tri(rows, columns, -1, dtype=bool)


def triangle(x: Floats) -> Floats:
    """The R of x's QR decomposition."""
    if len(x) >= 2 * x.shape[1] >= 2 * _GRAM_COLUMNS and (root := _root_of_gram(x)) is not None:
        return root
    if x.size > _THREADED_NUMBERS:
        return np.asarray(np.linalg.qr(x, mode="r"))
    upper = np.array(lapack.dgeqrf(x, lwork=32 * x.shape[1])[0][: x.shape[1]])
    upper[_below_diagonal(*upper.shape)] = 0
    return upper


def _root_of_gram(x: Floats) -> Floats | None:
    """Several times quicker than QR. None unless the columns are so far from dependent that it keeps eleven digits."""
    with np.errstate(over="ignore", invalid="ignore"):
        gram = x.T @ x
    norms = np.sqrt(gram.diagonal())
    if not (np.isfinite(norms).all() and norms.min() > 1e-140):
        return None
    gram *= 1 / norms
    gram *= 1 / norms[:, None]
    upper = sound_cholesky(gram.T, 1e-5)  # the same matrix, in the order that LAPACK wants
    return None if upper is None else np.multiply(upper, norms, out=upper)


def sound_cholesky(gram: Floats, least_eigenvalue: float) -> Floats | None:
    """The upper root of a Gram matrix, or None if its smallest eigenvalue seems to be under the least allowed."""
    if _GRAM_COLUMNS <= len(gram) <= _WIDE:
        with one_blas_thread():  # at these sizes, a third of the time that NumPy takes on any number
            upper, failed = lapack.dpotrf(gram)
        if failed:
            return None
    else:
        try:
            upper = np.linalg.cholesky(gram).T
        except np.linalg.LinAlgError:
            return None
    # Told that the norm is 1, dpocon estimates the smallest eigenvalue.
    return upper if lapack.dpocon(upper, 1.0)[0] >= least_eigenvalue else None


def _joint_triangle(x: Floats, y: Floats) -> Floats:
    """The square R of [x, y], with whatever LAPACK leaves under the diagonal."""
    rows, count = x.shape
    joint = np.zeros((max(rows, count + 1), count + 1), order="F")
    joint[:rows, :count], joint[:rows, count] = x, y
    if count > _WIDE and rows in (count + 1, count + 2) and not np.tril(joint[-count - 1 :], -1).any():
        # A triangle under at most one more row, as a factor is, takes M² steps and not M³.
        return joint if len(joint) == count + 1 else lapack.dtpqrt(0, 32, joint[1:], joint[:1])[0]
    if joint.size > _THREADED_NUMBERS:
        return triangle(joint)
    return lapack.dgeqrf(joint, lwork=32 * (count + 1), overwrite_a=True)[0][: count + 1]


def solve_independent(x: Floats, y: Floats) -> tuple[Floats, float, Floats]:
    """Weights, sum of squares, and each column's squared distance from those before it."""
    upper = _joint_triangle(x, y)
    lengths = upper.diagonal() ** 2
    weights = lapack.dtrtrs(upper[:-1, :-1], upper[:-1, -1])[0] if x.shape[1] else np.empty(0)
    return weights, float(lengths[-1]), lengths[:-1]


def residualise(vectors: Floats, against: Floats) -> Floats:
    """Remove from each row of `vectors`, in place, its projection on the independent rows of `against`."""
    if len(against):
        basis = lapack.dorgqr(*lapack.dgeqrf(against.T)[:2])[0]
        for _ in range(2):  # the second pass removes the rounding of the first
            vectors -= (vectors @ basis) @ basis.T
    return vectors


def project_out(x: Floats, against: Floats, resolution: Floats) -> tuple[Floats, Floats]:
    """What the columns of `against` leave of those of `x`, and the least-squares weights that take the rest away.

    Directions are ignored, and weights chosen among equals, as in `least_squares`.
    """
    left, values, right = np.linalg.svd(against / resolution, full_matrices=False)
    rank = int((values > max(1.0, 8 * EPS * values[0])).sum())
    basis = left[:, :rank]
    coordinates = basis.T @ x
    rest = x - basis @ coordinates
    rest -= basis @ (basis.T @ rest)  # the second pass removes the rounding of the first
    return rest, (right[:rank].T / values[:rank]) @ coordinates / resolution[:, None]


def clearly_independent(upper: Floats, resolution: Floats) -> bool:
    """Whether every column of a square triangle is far, in units of `resolution`, from the span of the others."""
    scaled = upper / resolution
    if len(upper) > _WIDE:
        # LAPACK estimates the norm of the inverse in M² steps, and is rarely low by more than a factor of three.
        return bool(_inverse_norm(scaled) * 10 * np.sqrt(len(upper)) < 1)
    inverse, singular = lapack.dtrtri(scaled)
    inverse[_below_diagonal(*inverse.shape)] = 0
    return not singular and bool(np.abs(inverse).max() * len(upper) < 1)


def _inverse_norm(upper: Floats) -> float:
    """An estimate of the 1-norm of a triangle's inverse. A triangle is its own LU factor, with L the identity."""
    reciprocal = lapack.dgecon(upper, 1.0)[0]
    return 1 / reciprocal if reciprocal > 0 else np.inf


def least_squares(x: Floats, y: Floats, resolution: Floats) -> LinearSolution:
    """Minimise ‖y − x b‖², ignoring directions in which the columns differ by less than their `resolution`."""
    rows, count = x.shape
    if not count:
        return LinearSolution(np.empty(0), float(y @ y), 0)
    if rows >= count:
        upper = _joint_triangle(x, y)
        if clearly_independent(upper[:-1, :-1], resolution):
            return LinearSolution(lapack.dtrtrs(upper[:-1, :-1], upper[:-1, -1])[0], float(upper[-1, -1] ** 2), count)
    left, values, right = np.linalg.svd(x / resolution, full_matrices=False)
    rank = int((values > max(1.0, 8 * EPS * values[0])).sum())
    coordinates = y @ left[:, :rank]
    residual = y - left[:, :rank] @ coordinates
    return LinearSolution((coordinates / values[:rank]) @ right[:rank] / resolution, float(residual @ residual), rank)


def unit_errors(x: Floats) -> Floats:
    """The square roots of the diagonal of (xᵀx)⁻¹, for independent columns."""
    norms = column_norms(x)
    return column_norms(lapack.dtrtri(triangle(x / norms))[0].T) / norms
