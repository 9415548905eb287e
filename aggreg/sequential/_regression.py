"""Discounted ridge regression under any of the losses, refitted as the periods pass."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from aggreg._losses import Loss
from aggreg._types import Floats, Integers
from aggreg.sequential import _kernels
from aggreg.sequential._past import VANISHING, Cells, ratio
from aggreg.sequential._tuning import Tuning

# The systems of several refits are solved in one call, up to this many numbers. It changes no result.
_BATCH = 2**15

# From some rows and their fitted values, the curvature and the linear term of a parabola that stands in for the loss.
Parabola = Callable[[Integers, Floats], tuple[Floats, Floats]]


class RidgePenalty(NamedTuple):
    """The penalty on one coefficient is the sum of these three parts, times the regression's strength."""

    own: float = 0.0  # times the feature's own sum of squares
    errors: float = 0.0  # times that of the errors, which keeps a slight feature from being blown up to fit
    fixed: float = 0.0


@dataclass(frozen=True)
class RefitBlocks:
    """The rows in time order, cut into the blocks that each refit adds."""

    rows: Integers
    weights: Floats  # of those rows, discounted to the end of their block
    edges: Integers  # where each block starts among them, and where the last one ends
    decays: Floats  # for each block, the discount on all that came before it

    def cross_products(self, columns: Floats, edges: Integers) -> Floats:
        """The weighted cross-products of the columns, in each of the blocks between `edges`."""
        if (edges[-1] - edges[0]) * columns.shape[1] ** 2 <= _BATCH:  # so few that a loop would take most of the time
            span = slice(edges[0], edges[-1])
            values = columns[self.rows[span]]
            products = np.einsum("i,ij,ik->ijk", self.weights[span], values, values)
            return np.ascontiguousarray(np.add.reduceat(products, edges[:-1] - edges[0]))
        sums = np.empty((len(edges) - 1, columns.shape[1], columns.shape[1]))
        for place, span in enumerate(map(slice, edges[:-1], edges[1:])):
            values = columns.take(self.rows[span], axis=0)
            sums[place] = (values.T * self.weights[span]) @ values
        return sums


@dataclass(frozen=True)
class Ridge:
    """A regression of `target` on `features`, in which older periods count for less."""

    features: Floats
    penalties: list[RidgePenalty]
    target: Floats
    weights: Floats
    squared_errors: Floats  # a rough size for each row, on which `RidgePenalty.errors` is charged
    parabola: Parabola | None  # None for least squares
    tuning: Tuning
    # After each period. By default it is one over the number of periods, which puts the penalties in periods' worth.
    strength: Callable[[Cells], Floats] | None = None

    def learn(self, cells: Cells) -> Floats:
        """The coefficients after each period."""
        discount = min(self.tuning.regression_discount, cells.largest_discount)
        periods = cells.effective_periods(discount)[:, 0]
        ends = _refits(periods, self.tuning.refit_share)
        strength = self.strength(cells) if self.strength else 1 / periods
        solve = self._least_squares if self.parabola is None else self._reweighted
        fits = solve(self._blocks(cells, ends, discount), strength[ends - 1])
        return fits.repeat(np.diff(ends, append=cells.count + 1), axis=0)

    def _blocks(self, cells: Cells, ends: Integers, discount: float) -> RefitBlocks:
        order = np.argsort(cells.cell, kind="stable")
        edges = np.searchsorted(cells.cell[order], np.append(0, ends))
        rows, starts = order[edges[0] : edges[-1]], np.append(0, ends[:-1])
        ages = ends.repeat(edges[1:] - edges[:-1]) - 1 - cells.cell[rows]
        return RefitBlocks(rows, self.weights[rows] * discount**ages, edges - edges[0], discount ** (ends - starts))

    def _least_squares(self, blocks: RefitBlocks, strength: Floats) -> Floats:
        # Two more columns put the moments and the errors' sum of squares in the same matrix of cross-products.
        columns = np.column_stack([self.features, self.target, np.sqrt(self.squared_errors)])
        size = max(_BATCH // columns.shape[1] ** 2, 1)
        total, fits = np.zeros((columns.shape[1],) * 2), []
        for start in range(0, len(strength), size):
            batch = slice(start, start + size)
            sums = blocks.cross_products(columns, blocks.edges[start : start + size + 1])
            sums[0] += blocks.decays[start] * total
            _kernels.carry(sums.reshape(len(sums), -1), blocks.decays[batch])
            total = sums[-1]
            fits.append(self._solve(sums[:, :-2, :-2], sums[:, :-2, -2], sums[:, -1, -1], strength[batch]))
        return np.vstack(fits)

    def _reweighted(self, blocks: RefitBlocks, strength: Floats) -> Floats:
        """Iterated weighted least squares on each block. Earlier blocks keep the parabolas that they ended with."""
        assert self.parabola is not None
        width = len(self.penalties)
        fits, fit = np.zeros((len(strength), width)), np.zeros(width)
        gram, moments, errors = np.zeros((1, width, width)), np.zeros((1, width)), np.zeros(1)
        for place, decay in enumerate(blocks.decays):
            span = slice(*blocks.edges[place : place + 2])
            rows, weights = blocks.rows[span], blocks.weights[span]
            features, before = self.features[rows], (decay * gram, decay * moments, decay * errors)
            # Once a block is a small part of the whole, the last fit is so near that one step is enough.
            is_early = place * self.tuning.refit_share < 1
            for _ in range(int(self.tuning.reweightings) if is_early else 1):
                curvature, linear = (weights * part for part in self.parabola(rows, features @ fit))
                gram, moments = before[0] + (features.T * curvature) @ features, before[1] + linear @ features
                errors = before[2] + curvature @ self.squared_errors[rows]
                fit = self._solve(gram, moments, errors, strength[place : place + 1])[0]
            fits[place] = fit
        return fits

    def _solve(self, grams: Floats, moments: Floats, errors: Floats, strength: Floats) -> Floats:
        """A stack of ridge systems. Features not yet seen get 0, and the rest are scaled to one size."""
        coefficients, squares = np.zeros(moments.shape), grams.diagonal(axis1=1, axis2=2)
        on_own, on_errors, fixed = self._rates
        penalised = squares + strength[:, None] * (on_own * squares + on_errors * errors[:, None] + fixed)
        seen = squares > VANISHING
        used = np.flatnonzero(seen.any(axis=0))
        units = np.where(seen, penalised, np.inf).take(used, axis=1) ** -0.5
        scaled = grams.take(used, axis=1).take(used, axis=2)
        scaled *= units[:, None, :]
        scaled *= units[:, :, None]
        scaled.reshape(len(grams), -1)[:, :: len(used) + 1] = 1 + 1e-10
        right = units * moments.take(used, axis=1)
        coefficients[:, used] = units * np.linalg.solve(scaled, right[:, :, None])[:, :, 0]
        return coefficients

    @cached_property
    def _rates(self) -> Floats:
        return np.array(self.penalties).T


def _refits(periods: Floats, share: float) -> Integers:
    """How many periods each refit knows. The first knows one, and none depends on how many periods follow it."""
    ends, steps = [0], np.maximum((share * periods).astype(int), 1).tolist()
    while ends[-1] < len(steps) and ends[-1] + steps[ends[-1]] <= len(steps):
        ends.append(ends[-1] + steps[ends[-1]])
    return np.array(ends[1:])


def smoothed_kink(loss: Loss, levels: Floats | None, target: Floats, width: Floats) -> Parabola | None:
    """For a loss that is linear on each side, with its kink rounded over `width`. Squared loss needs no parabola."""
    if loss.is_squared:
        return None
    low, high = (np.broadcast_to(cost, len(target)) for cost in loss.costs(levels))
    mean_cost, tilt = (low + high) / 2, (low - high) / 2

    def parabola(rows: Integers, fitted: Floats) -> tuple[Floats, Floats]:
        errors = target[rows] - fitted
        inverse = ratio(1.0, np.maximum(np.abs(errors), width[rows]))
        side = errors * inverse
        curvature = (mean_cost[rows] + tilt[rows] * side) * inverse
        return curvature, curvature * fitted + tilt[rows] + mean_cost[rows] * side

    return parabola
