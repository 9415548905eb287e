"""The triangular factor: all that least squares needs to know about a block of rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aggreg._types import Floats
from aggreg.solvers import column_norms, sound_cholesky, triangle

_BLOCK_NUMBERS = 1 << 17  # a block this size is centred and multiplied without leaving the cache
_SMALL_NUMBERS = 2000  # below this, QR is quicker than checking a Gram matrix
_LEAST_GRAM_EIGENVALUE = 1e-7  # with a unit diagonal, this keeps nine digits


@dataclass(frozen=True)
class Factor:
    """Weighted rows of [candidates, outcome], reduced to their means and a root of their centred cross-products.

    `centred` is triangular, or the centred rows themselves when there are more columns than rows. Keeping the means
    apart is what lets a level of 1e8 cost no accuracy.
    """

    nobs: int
    weight: float  # the sum of the rows' weights
    log_weight: float  # and of their logarithms, for the likelihood
    means: Floats
    centred: Floats
    precision: Floats | None = None  # the relative rounding error of each column, if some is coarser than a double

    @classmethod
    def of(cls, values: Floats, weights: Floats | None = None) -> "Factor":
        rows, columns = values.shape
        if not rows:
            return cls(0, 0.0, 0.0, np.zeros(columns), np.zeros((0, columns)))
        if rows > columns and values.size > _SMALL_NUMBERS:
            return _through_gram(values, weights) or _through_blocks(values, weights)
        return _through_qr(values, weights)

    @classmethod
    def merge(cls, parts: Sequence["Factor"]) -> "Factor":
        """The factor of all the parts' rows together."""
        parts = [part for part in parts if part.nobs] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        if len(parts) > 8:
            return cls.merge([cls.merge(parts[start : start + 8]) for start in range(0, len(parts), 8)])
        weights = np.array([part.weight for part in parts])
        means, between = _centre(np.array([part.means for part in parts]), weights)
        stacked = np.vstack([part.centred for part in parts] + [between])
        nobs, log_weight = sum(part.nobs for part in parts), sum(part.log_weight for part in parts)
        return cls(nobs, float(weights.sum()), log_weight, means, _shorten(stacked), parts[0].precision)

    @cached_property
    def spread(self) -> Floats:
        """The length of each centred column."""
        return column_norms(self.centred)

    @property
    def own_ssr(self) -> Floats:
        """Each candidate's sum of squared errors, as it stands."""
        spread = column_norms(self.centred[:, :-1] - self.centred[:, -1:]) ** 2
        return spread + self.weight * (self.means[:-1] - self.means[-1]) ** 2

    def ssr(self, weights: Floats, intercept: float = 0.0) -> float:
        """The weighted sum of squared errors of an aggregate on these rows."""
        residual = self.centred[:, -1] - self.centred[:, :-1] @ weights
        return float(residual @ residual + self.weight * (self.intercept(weights) - intercept) ** 2)

    def intercept(self, weights: Floats) -> float:
        """The best intercept to go with these weights."""
        return float(self.means[-1] - self.means[:-1] @ weights)


def _shorten(root: Floats) -> Floats:
    return triangle(root) if len(root) >= root.shape[1] else root


def _centre(values: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
    shares = np.full(len(values), 1 / len(values)) if weights is None else weights / weights.sum()
    # Differences from one row are exact for a constant column, and small at any level.
    centred = values - values[0]
    shift = shares @ centred
    centred -= shift
    if weights is not None:
        centred *= np.sqrt(weights)[:, None]
    return values[0] + shift, centred


def _totals(weights: Floats | None, rows: int) -> tuple[int, float, float]:
    return (rows, float(rows), 0.0) if weights is None else (rows, float(weights.sum()), float(np.log(weights).sum()))


def _through_qr(values: Floats, weights: Floats | None) -> Factor:
    means, centred = _centre(values, weights)
    return Factor(*_totals(weights, len(values)), means, _shorten(centred))


def _block_starts(values: Floats) -> range:
    return range(0, len(values), max(_BLOCK_NUMBERS // values.shape[1], 4 * values.shape[1]))


def _through_blocks(values: Floats, weights: Floats | None) -> Factor:
    starts = _block_starts(values)
    blocks = (slice(start, start + starts.step) for start in starts)
    factor = Factor.of(values[:0])
    for block in blocks:
        factor = Factor.merge([factor, _through_qr(values[block], None if weights is None else weights[block])])
    return factor


def _through_gram(values: Floats, weights: Floats | None) -> Factor | None:
    """Several times quicker than QR, but it squares the condition number. None if that loses too much."""
    totals, sample = _totals(weights, len(values)), values[:: max(len(values) // 32, 1)]
    shift = sample.mean(axis=0)
    # A low level costs few digits, and leaving it in saves a pass over the rows.
    low_level = weights is None and (np.abs(shift) < 8 * np.abs(sample - shift).max(axis=0)).all()
    if low_level and (factor := _from_gram(_plain_gram(values), 0.0, totals)):
        return factor
    return _from_gram(_shifted_gram(values, weights, shift), shift, totals)


def _plain_gram(values: Floats) -> Floats:
    """The cross-products of [1, values]."""
    gram = np.empty((values.shape[1] + 1,) * 2)
    gram[0, 0], gram[1:, 1:] = len(values), values.T @ values
    gram[0, 1:] = gram[1:, 0] = np.ones(len(values)) @ values
    return gram


def _shifted_gram(values: Floats, weights: Floats | None, shift: Floats) -> Floats:
    """The weighted cross-products of [1, values − shift]."""
    rows, columns = values.shape
    starts = _block_starts(values)
    order = "F" if values.strides[0] < values.strides[1] else "C"
    buffer = np.empty(min(starts.step, rows) * (columns + 1))
    gram = np.zeros((columns + 1, columns + 1))
    for start in starts:
        part = values[start : start + starts.step]
        block = buffer[: len(part) * (columns + 1)].reshape((len(part), columns + 1), order=order)  # type: ignore
        block[:, 0] = 1
        np.subtract(part, shift, out=block[:, 1:])
        if weights is not None:
            block *= np.sqrt(weights[start : start + starts.step])[:, None]
        gram += block.T @ block
    return gram


def _from_gram(gram: Floats, shift: Floats | float, totals: tuple[int, float, float]) -> Factor | None:
    scales = np.sqrt(gram.diagonal())
    if not (np.isfinite(scales).all() and scales.min() > 1e-140):
        return None
    upper = sound_cholesky(gram / scales / scales[:, None], _LEAST_GRAM_EIGENVALUE)
    if upper is None:
        return None
    upper *= scales
    return Factor(*totals, shift + upper[0, 1:] / upper[0, 0], np.asfortranarray(upper[1:, 1:]))
