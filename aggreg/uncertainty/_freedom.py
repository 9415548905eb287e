"""The degrees of freedom of the CR2 covariance, which differ from one contrast of the weights to another."""

from dataclasses import dataclass

import numpy as np

from aggreg._types import Floats
from aggreg.uncertainty._leverages import GroupLeverages

_WIDEST_TABLE = 50  # weights; while it is built, the table of their entries takes 50⁴ numbers several times over
_STEP = 2000  # contrasts at a time


@dataclass(frozen=True)
class Freedom:
    """How the CR2 matrix would vary if the noise were independent and normal, in the orthonormal basis."""

    to_basis: Floats  # contrasts of the weights @ to_basis are contrasts in the basis
    expectation: Floats
    source: GroupLeverages | Floats  # the groups, or the covariance of the matrix's entries, which holds no rows

    def table(self) -> Floats:
        """The covariance of the matrix's entries, which can stand in for the groups. Its size is about weights⁴ / 4."""
        if isinstance(self.source, GroupLeverages):
            return self.source.entry_covariance(np.eye(len(self.to_basis)))
        return self.source

    def seen_shares(self, contrasts: Floats) -> Floats:
        """The share of each contrast's variance that CR2 can see. It is 1 unless a single group fixes some of it."""
        directions = self._directions(contrasts)
        return ((directions @ self.expectation) * directions).sum(axis=1)

    def of_each(self, contrasts: Floats) -> Floats:
        """Bell and McCaffrey's, for each row of `contrasts`."""
        directions = self._directions(contrasts)
        variances = self._variances(directions, directions)
        df = np.divide(2 * self.seen_shares(contrasts) ** 2, variances, np.ones(len(variances)), where=variances > 0)
        return np.maximum(df, 1.0)

    def of_all(self, contrasts: Floats) -> float:
        """Those of the Wishart matrix with the same total variance (Pustejovsky and Tipton), or NaN if it has none."""
        directions = np.linalg.qr(self._directions(contrasts).T)[0].T
        values, vectors = np.linalg.eigh(directions @ self.expectation @ directions.T)
        if values.min() < 1e-10:
            return np.nan
        standard, count = (vectors / np.sqrt(values)) @ vectors.T @ directions, len(contrasts)
        rows, columns = np.triu_indices(count)
        total = np.where(rows == columns, 1, 2) @ self._variances(standard[rows], standard[columns])
        return float(count * (count + 1) / total)

    def _directions(self, contrasts: Floats) -> Floats:
        """In the basis, with length 1. A contrast of zeros stays so."""
        directions = contrasts @ self.to_basis
        directions = directions / np.maximum(np.abs(directions).max(axis=1, keepdims=True), np.finfo(float).tiny)
        return directions / np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1.0)

    def _variances(self, left: Floats, right: Floats) -> Floats:
        """For each pair of rows, the variance of left @ CR2 @ right."""
        source, width = self.source, len(self.to_basis)
        # The table costs about as much as width² / 4 single contrasts do.
        if isinstance(source, GroupLeverages) and (width > _WIDEST_TABLE or len(left) < width**2 / 4):
            return np.array([_variance(source, *pair) for pair in zip(left, right, strict=True)])
        table, (rows, columns) = self.table(), np.triu_indices(width)
        variances = np.empty(len(left))
        for start in range(0, len(left), _STEP):
            one, other = left[start : start + _STEP], right[start : start + _STEP]
            shares = one[:, rows] * other[:, columns] + one[:, columns] * other[:, rows]
            shares[:, rows == columns] /= 2
            variances[start : start + _STEP] = ((shares @ table) * shares).sum(axis=1)
        return variances


def _variance(leverages: GroupLeverages, left: Floats, right: Floats) -> float:
    if np.array_equal(left, right):
        return float(leverages.entry_covariance(left[None])[0, 0])
    return float(leverages.entry_covariance(np.array([left, right]))[1, 1])
