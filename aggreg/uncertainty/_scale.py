"""How large a row's error is likely to be: a non-negative sum of its features, times a power of its horizon."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aggreg._types import Flags, Floats
from aggreg.solvers import EPS, column_norms, non_negative, triangle
from aggreg.uncertainty._features import ScaleFeatures

RECENT = ("lately", "in the long run")
TERMS = ("constant", "spread", "size", "above", "below", "unweighted", *RECENT)
STEEPEST = 2.0  # the highest power of the horizon

_CLEAR, _PLAUSIBLE = 3.0, 1.0  # standard errors of a rank correlation
_MOST_ROWS = 5000  # more would only cost time
_STEPS = 6  # of Fisher scoring
_WILD = 20.0  # times the typical ratio of an error to its scale; a larger one is cut down to this


@dataclass(frozen=True)
class Scale:
    """In units of the error times its root weight. `recent` holds each row's two means of past errors, or NaN."""

    weights: Floats  # of the TERMS
    typical: Floats  # what stands in for a term that is unknown
    centre: float = 0.0  # the prediction that others are above or below
    least: float = 1.0  # the sum is taken as no less, since nothing was learned of calmer rows
    power: float = 0.0

    @classmethod
    def flat(cls) -> "Scale":
        return cls(np.eye(len(TERMS))[0], np.ones(len(TERMS)))

    @classmethod
    def learn(cls, features: ScaleFeatures, recent: Floats, sizes: Floats) -> "Scale":
        """Flat, unless some feature clearly goes with the errors' `sizes`. Then all that plausibly do are fitted."""
        if len(sizes) > _MOST_ROWS:
            rows = np.random.default_rng(0).choice(len(sizes), _MOST_ROWS, replace=False)
            features, recent, sizes = features.take(rows), recent[rows], sizes[rows]
        if len(sizes) <= _CLEAR**2:
            return cls.flat()
        centre = float(np.median(features.prediction))
        terms, horizons = _terms(features, recent, centre), _horizons(features)
        typical = _typical(terms)
        terms, sizes = np.where(np.isfinite(terms), terms / typical, 1.0), sizes / _typical(sizes[:, None])
        evidence = own = _rank_statistics(np.column_stack([terms, horizons]), sizes)
        if (
            features.weights is not None
        ):  # they are the user's to state, so a feature must show a pattern without them too
            bare = _terms(replace(features, weights=None), recent, centre)
            own = _rank_statistics(np.column_stack([np.where(np.isfinite(bare), bare, typical), horizons]), sizes)
        if np.minimum(evidence, own).max() <= _CLEAR:
            return cls.flat()
        shares, power = _fit(terms, np.append(True, evidence[1:-1] > _PLAUSIBLE), np.log(horizons), sizes)
        return cls(shares / typical, typical, centre, float(np.quantile(terms @ shares, 0.01)), power)

    def at(self, features: ScaleFeatures, recent: Floats) -> Floats:
        if self.is_flat:
            return np.full(len(recent), max(self.weights[0], self.least))
        terms = _terms(features, recent, self.centre)
        sums = (np.where(np.isfinite(terms), terms, self.typical) * self.weights).sum(axis=1)
        return np.maximum(sums, self.least) * _horizons(features) ** self.power

    @cached_property
    def is_flat(self) -> bool:
        return not self.power and not self.weights[1:].any()

    def uses(self, *terms: str) -> bool:
        return any(self.weights[TERMS.index(term)] for term in terms)


def _terms(features: ScaleFeatures, recent: Floats, centre: float) -> Floats:
    root, level = features.root_weights, features.prediction
    # The last is for weights that claim a pattern which the errors do not have.
    raw = features.spread, np.abs(level), np.maximum(level - centre, 0), np.maximum(centre - level, 0), 1.0
    return np.column_stack([np.ones(len(root)), *(term * root for term in raw), recent])


def _horizons(features: ScaleFeatures) -> Floats:
    return np.ones(len(features.prediction)) if features.horizon is None else np.maximum(features.horizon, 1.0)


def _typical(values: Floats) -> Floats:
    """The median of each column's positive, finite values, or 1 if it has none."""
    ordered = np.sort(np.where(values > 0, values, np.inf), axis=0)
    counts, columns = (ordered < np.inf).sum(axis=0), np.arange(values.shape[1])
    return np.where(counts > 0, (ordered[(counts - 1) // 2, columns] + ordered[counts // 2, columns]) / 2, 1.0)


def _rank_statistics(columns: Floats, values: Floats) -> Floats:
    """Spearman's rank correlations in standard errors, and 0 for a column that is constant."""
    table, count = np.vstack([columns.T, values]), len(values)
    order = (np.argsort(table, axis=1) + count * np.arange(len(table))[:, None]).ravel()
    ordered = table.ravel()[order]
    # Values that differ only by rounding must tie, or the units of the outcome would decide their order.
    is_new = np.ones(len(order) + 1, bool)
    is_new[1:-1], is_new[::count] = ordered[1:] - ordered[:-1] > 1e-9 * ordered[1:], True
    edges = np.flatnonzero(is_new)
    ties, ranks = edges[1:] - edges[:-1], np.empty(table.shape)
    ranks.ravel()[order] = np.repeat(edges[:-1] % count + (ties - count) / 2, ties)
    ranks /= np.maximum(column_norms(ranks.T), 1e-9)[:, None]
    return ranks[:-1] @ ranks[-1] * math.sqrt(count - 1)


def _fit(terms: Floats, used: Flags, log_horizons: Floats, sizes: Floats) -> tuple[Floats, float]:
    """Fisher scoring on Laplace's likelihood, with wild errors cut down. The shares of the terms sum to 1."""
    shares, power = used / used.sum(), 0.0
    centred = log_horizons - log_horizons.mean() if np.ptp(log_horizons) else np.zeros(len(sizes))
    for _ in range(_STEPS):
        sums = terms @ shares
        ratios = sizes / sums / np.exp(power * centred)
        ratios = np.minimum(ratios, _WILD * _typical(ratios[:, None]))
        target = ratios / ratios.mean() + power * centred
        root = triangle(np.column_stack([terms[:, used] / sums[:, None], centred, target]))
        found = non_negative(root[:, :-1], root[:, -1], math.sqrt(EPS) * (column_norms(root[:, :-1]) + EPS)).weights
        # The constant falls by steps and never to zero, so that every row keeps a scale.
        found[0] = max(found[0], shares[0] / 10)
        shares[used], power = found[:-1] / found[:-1].sum(), min(float(found[-1]), STEEPEST)
    return shares, power
