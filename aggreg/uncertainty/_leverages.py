"""Each group's block of the hat matrix, in low rank, and what the CR2 covariance needs from those blocks.

With U an orthonormal basis of the design, a group's block U_g U_gᵀ has the same non-zero eigenvalues as B_g = U_gᵀ U_g.
Whichever of the two is smaller is decomposed, so time and memory are proportional to the rows for groups of any size.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from aggreg._types import Floats, Integers

_ROUNDING = 1e-10  # an eigenvalue this near to 1 is 1: the group alone fixes that direction
_HEAVY = 0.999  # past this leverage, a group's own term would swamp the sum over all pairs that it is taken out of
_CELLS = 2**21  # in a temporary array


@dataclass(frozen=True)
class _Batch:
    """Groups whose blocks have the same rank."""

    roots: Floats  # groups × rank × weights: the eigenvectors of B_g, each times the root of its eigenvalue
    gains: Floats  # groups × rank: (1 − eigenvalue)^(−1/2), or 0 where the eigenvalue is 1

    def take(self, groups: slice | Integers) -> "_Batch":
        return _Batch(self.roots[groups], self.gains[groups])

    @property
    def seen(self) -> Floats:
        """The roots of the directions in which the group's noise shows in its residuals."""
        return np.where(self.gains[..., None] > 0, self.roots, 0.0)

    def spills(self, contrasts: Floats) -> Floats:
        """B_g (I − B_g)^(−1/2) contrastsᵀ. Through these, the estimates from two different groups are correlated."""
        return self.roots.transpose(0, 2, 1) @ (self.roots @ contrasts.T * self.gains[..., None])

    def own(self, contrasts: Floats) -> Floats:
        """The covariance of the group's corrected score along the contrasts."""
        along = np.where(self.gains[..., None] > 0, self.roots @ contrasts.T, 0.0)
        return along.transpose(0, 2, 1) @ along


@dataclass(frozen=True)
class GroupLeverages:
    """The blocks of all the groups. Their moments are those under independent normal noise of variance 1."""

    light: tuple[_Batch, ...]
    heavy: tuple[_Batch, ...]  # hardly more groups than there are weights, since the leverages sum to that number

    def expectation(self) -> Floats:
        """Of the CR2 matrix. It is the identity, less any direction that a single group fixes."""
        stacked = (batch.seen.reshape(-1, batch.roots.shape[2]) for batch in (*self.light, *self.heavy))
        return np.sum([roots.T @ roots for roots in stacked], axis=0)

    def entry_covariance(self, contrasts: Floats) -> Floats:
        """The covariance of the entries of contrasts @ CR2 @ contrastsᵀ, in the order of `np.triu_indices`."""
        products = self._pair_products(contrasts)
        rows, columns = np.triu_indices(len(contrasts))
        first, second = rows[:, None], columns[:, None]
        return products[first, rows, second, columns] + products[first, columns, second, rows]

    def _pair_products(self, contrasts: Floats) -> Floats:
        """The sum of P ⊗ P over all pairs of groups, where P is the covariance between their corrected scores.

        For two different groups P is minus the product of their spills, so that sum factors and needs only one pass.
        """
        count, width = contrasts.shape
        light, heavy = np.zeros((2, width * count, width * count))
        total = np.zeros((count**2, count**2))
        for batch in self._slices(width * max(width, count)):
            spills = batch.spills(contrasts)
            light += _outer_sum(spills)
            total += _outer_sum(batch.own(contrasts)) - _outer_sum(spills.transpose(0, 2, 1) @ spills)
        if self.heavy:
            spills = np.concatenate([batch.spills(contrasts) for batch in self.heavy])
            heavy = _outer_sum(spills)
            total += sum(_outer_sum(batch.own(contrasts)) for batch in self.heavy)
            for group, spill in enumerate(spills):
                total += _outer_sum(spill.T @ np.delete(spills, group, axis=0))
        light, heavy = (
            each.reshape(width, count, width, count).transpose(0, 2, 1, 3).reshape(width**2, count**2)
            for each in (light, heavy)
        )
        across = light.T @ light
        if self.heavy:
            across += light.T @ heavy + heavy.T @ light
        return total.reshape((count,) * 4) + across.reshape((count,) * 4).transpose(0, 2, 1, 3)

    def _slices(self, cells: int) -> Iterator[_Batch]:
        step = max(_CELLS // cells, 1)
        for batch in self.light:
            for start in range(0, len(batch.roots), step):
                yield batch.take(slice(start, start + step))


def _outer_sum(matrices: Floats) -> Floats:
    flat = matrices.reshape(len(matrices), matrices.shape[1] * matrices.shape[2])
    return flat.T @ flat


def corrected_scores(basis: Floats, residuals: Floats, group: Integers) -> tuple[Floats, GroupLeverages]:
    """For each group, U_gᵀ (I − U_g U_gᵀ)^(−1/2) e_g, with a pseudo-inverse where one is needed; and the blocks."""
    scores, by_rank = [], dict[int, list[_Batch]]()
    for rows in _rows_by_size(group):
        blocks = basis[rows]
        values, roots = _decomposed(blocks)
        alone = values > 1 - _ROUNDING
        unfitted = np.sqrt(np.where(alone, 1.0, 1 - values))
        # This is (gain − 1) / eigenvalue, in a form that stays exact as the eigenvalue goes to 0.
        stretch = np.where(alone, -1.0, 1 / (unfitted * (1 + unfitted)))
        plain = np.einsum("gr,grw->gw", residuals[rows], blocks)
        scores.append(plain + np.einsum("gk,gkw->gw", stretch * np.einsum("gkw,gw->gk", roots, plain), roots))
        by_rank.setdefault(values.shape[1], []).append(_Batch(roots, np.where(alone, 0.0, 1 / unfitted)))
    light, heavy = [], []
    for parts in by_rank.values():
        batch = _Batch(np.concatenate([part.roots for part in parts]), np.concatenate([part.gains for part in parts]))
        is_heavy = batch.gains.max(axis=1) > (1 - _HEAVY) ** -0.5
        if is_heavy.any():
            heavy.append(batch.take(is_heavy))
            batch = batch.take(~is_heavy)
        light.append(batch)
    return np.concatenate(scores), GroupLeverages(tuple(light), tuple(heavy))


def _rows_by_size(group: Integers) -> Iterator[Integers]:
    """For each size of group, the positions of the rows, as groups × size."""
    order, sizes = np.argsort(group, kind="stable"), np.bincount(group)
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes):
        yield order[starts[sizes == size][:, None] + np.arange(size)]


def _decomposed(blocks: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues of each B_g, and its roots."""
    turned = blocks.transpose(0, 2, 1)
    if blocks.shape[1] < blocks.shape[2]:
        values, vectors = np.linalg.eigh(blocks @ turned)
        return values, vectors.transpose(0, 2, 1) @ blocks
    values, vectors = np.linalg.eigh(turned @ blocks)
    return values, vectors.transpose(0, 2, 1) * np.sqrt(np.maximum(values, 0.0))[..., None]
