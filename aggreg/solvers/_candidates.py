"""The subset problem in the search's own units, and what can be asked of it without searching."""

import math
from dataclasses import dataclass

import numpy as np

from aggreg._types import Floats, Integers
from aggreg.solvers._linear import EPS, solve_independent

TIE = 64 * EPS  # residual norms closer than this, with the outcome at length 1, are equal


@dataclass(frozen=True)
class Candidates:
    vectors: Floats  # rows of length 1, the outcome last, padded with zeros to a multiple of eight
    resolution: Floats  # squared
    penalty: Floats
    positive: bool

    @classmethod
    def of(
        cls, rows: Floats, norms: Floats, y: Floats, resolution: Floats, penalty: Floats, positive: bool
    ) -> "Candidates":
        unit = float(y @ y)
        vectors = np.zeros((len(rows) + 1, -(-len(y) // 8) * 8))
        np.divide(rows, norms[:, None], out=vectors[:-1, : len(y)])
        vectors[-1, : len(y)] = y / math.sqrt(unit)
        return cls(vectors, (resolution / norms) ** 2, penalty[: min(rows.shape) + 1] / unit, positive)

    @property
    def count(self) -> int:
        return len(self.resolution)

    def fit(self, subset: Integers) -> tuple[Floats, float]:
        """Its weights and objective. That is infinite if a member is spanned by the others, or has a barred sign."""
        weights, ssr, lengths = solve_independent(self.vectors[subset].T, self.vectors[-1])
        allowed = (lengths > self.resolution[subset]).all() and not (self.positive and (weights <= 0).any())
        return weights, ssr + self.penalty[len(subset)] if allowed else math.inf

    def distinct(self) -> Integers:
        """All but those that are a multiple of an earlier one, by a factor that a weight could make up for."""
        vectors = self.vectors[:-1]
        # Multiples are neighbours once sorted by their shadow on any one direction.
        shadows = vectors @ np.cos(np.arange(vectors.shape[1]) ** 2.0) / math.sqrt(vectors.shape[1])
        keys = shadows if self.positive else np.abs(shadows)
        order = np.argsort(keys, kind="stable")
        near = np.flatnonzero(np.diff(keys[order]) < 1e-13)
        if not len(near):
            return np.arange(self.count, dtype=np.intc)
        first, second = order[near], order[near + 1]
        signs = 1.0 if self.positive else np.where(shadows[first] * shadows[second] < 0, -1.0, 1.0)[:, None]
        distances = ((vectors[first] - signs * vectors[second]) ** 2).sum(axis=1)
        same = near[distances <= np.minimum(self.resolution[first], self.resolution[second])]
        starts = np.setdiff1d(np.arange(self.count), same + 1, assume_unique=True)
        return np.sort(np.minimum.reduceat(order, starts)).astype(np.intc)

    def earliest_equivalent(self, subset: Integers, value: float) -> Integers:
        """The subset in order, with each member replaced by the first candidate that is a multiple of it."""
        parallel = np.abs(self.vectors[subset] @ self.vectors[:-1].T) > 1 - 1e-12
        for position in np.flatnonzero(parallel.argmax(axis=1) < subset):
            for earlier in np.flatnonzero(parallel[position, : subset[position]]):
                trial = subset.copy()
                trial[position] = earlier
                if self.fit(trial)[1] <= value + TIE * math.sqrt(value):
                    subset = trial
                    break
        return np.sort(subset)
