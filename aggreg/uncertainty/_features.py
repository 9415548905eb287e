"""What is known of a row before its outcome, and may tell how large its error will be."""

from dataclasses import dataclass

import numpy as np

from aggreg._types import Floats, Integers

_WILD = 3.0


@dataclass(frozen=True)
class ScaleFeatures:
    prediction: Floats
    spread: Floats  # from `disagreement`; NaN if unknown
    series: Integers | None = None  # codes, with -1 for a series never seen
    horizon: Integers | None = None
    weights: Floats | None = None  # inverse variances

    def take(self, rows: Integers | slice) -> "ScaleFeatures":
        series, horizon, weights = (None if v is None else v[rows] for v in (self.series, self.horizon, self.weights))
        return ScaleFeatures(self.prediction[rows], self.spread[rows], series, horizon, weights)

    def ordered(self, sizes: Floats) -> Integers:
        """The rows whose errors have known `sizes`, in an order that does not depend on the one they came in."""
        rows = np.flatnonzero(np.isfinite(sizes))
        return rows[np.lexsort((self.spread[rows], self.prediction[rows], sizes[rows]))]

    @property
    def root_weights(self) -> Floats:
        return np.ones(len(self.prediction)) if self.weights is None else np.sqrt(self.weights)


def disagreement(x: Floats) -> Floats:
    """Each row's root mean square distance from its median, or NaN where fewer than two candidates are present.

    The farthest tenth of the candidates, and at least one, count as no more than three times as far as the next.
    """
    if x.shape[1] < 2:
        return np.full(len(x), np.nan)
    present = np.isfinite(x)
    ordered = np.sort(np.where(present, x, np.nan), axis=1)
    rows, count = np.arange(len(x)), present.sum(axis=1)
    median = ordered[rows, (count - 1) // 2] / 2 + ordered[rows, count // 2] / 2
    distances = np.sort(np.abs(ordered - median[:, None]), axis=1)
    usual = distances[rows, np.maximum(count - 1 - np.maximum(count // 10, 1), 0)]
    shares = np.minimum(distances, _WILD * usual[:, None]) / np.where(usual > 0, usual, 1.0)[:, None]
    return np.where(count > 1, usual * np.sqrt(np.nansum(shares**2, axis=1) / np.maximum(count - 1, 1)), np.nan)
