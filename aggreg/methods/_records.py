"""Each candidate's record: how it did on the rows where it was present."""

from dataclasses import dataclass

import numpy as np

from aggreg._losses import Loss
from aggreg._types import Floats
from aggreg.methods._intercepts import errors_with_intercept
from aggreg.samples import Factor, Rows

_PRIOR_ROWS = 3


@dataclass(frozen=True)
class Records:
    """Sums over each candidate's own rows. Those of separate rows add up."""

    rows: Floats
    squares: Floats  # of its errors
    losses: Floats
    of_mean: Floats  # the plain mean's losses on the same rows

    @classmethod
    def of_factor(cls, factor: Factor) -> "Records":
        """Under squared loss, with no gaps."""
        count, squares = len(factor.means) - 1, factor.own_ssr
        of_mean = factor.ssr(np.full(count, 1 / count))
        return cls(np.full(count, float(factor.nobs)), squares, squares, np.full(count, of_mean))

    @classmethod
    def of_rows(cls, rows: Rows, loss: Loss, *, filled: bool = False, shifted: bool = False) -> "Records":
        """With `filled`, every row counts as each candidate's own. With `shifted`, each gets its best intercept."""
        values, levels = rows.values, rows.labels.level
        weights = np.ones(len(values)) if rows.weights is None else rows.weights
        errors = values[:, -1:] - values[:, :-1]
        own = np.ones(errors.shape, bool) if filled or rows.present is None else rows.present
        plain = errors.mean(axis=1)
        if shifted:
            plain = errors_with_intercept(plain, rows, loss, weights)
            for j in np.flatnonzero(own.any(axis=0)):
                errors[:, j] = errors_with_intercept(errors[:, j], rows, loss, np.where(own[:, j], weights, 0.0))
        errors[~own] = 0
        losses = loss.score(errors, None if levels is None else levels[:, None])
        of_mean = (weights * loss.score(plain, levels)) @ own
        return cls(own.sum(axis=0).astype(float), weights @ errors**2, weights @ losses, of_mean)

    def __add__(self, other: "Records") -> "Records":
        return Records(*(ours + vars(other)[name] for name, ours in vars(self).items()))

    @property
    def mse(self) -> Floats:
        return _ratio(self.squares, self.rows)

    @property
    def mean_loss(self) -> Floats:
        return _ratio(self.losses, self.rows)

    @property
    def relative(self) -> Floats:
        return _ratio(self.losses, self.of_mean)

    def comparable(self, rows: int, of_mean: float) -> Floats:
        """Each one's total loss, as if it had done on all the rows what it did on its own, beside the plain mean.

        A short record is drawn toward the typical one, so that a newcomer does not lead on luck.
        """
        relative = self.relative
        known = ~np.isnan(relative)
        if not known.any():
            return self.losses
        typical = np.median(relative[known])
        trust = self.rows / (self.rows + _PRIOR_ROWS * (1 - self.rows / rows))
        return of_mean * np.where(known, trust * relative + (1 - trust) * typical, typical)


def _ratio(top: Floats, bottom: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.divide(top, bottom, out=np.full(len(top), np.nan), where=bottom > 0)
