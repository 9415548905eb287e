"""Errors on rows that the whole procedure, selection and tuning included, did not see."""

import math
from dataclasses import dataclass, replace

import numpy as np

from aggreg._errors import AggregError
from aggreg._progress import tracked
from aggreg._types import Floats
from aggreg.methods import Method, Problem
from aggreg.samples import Rows

_FOLDS = 10
_SECONDS_PER_FOLD = 1.0
_MOST_QUANTILES = 200


@dataclass(frozen=True)
class HeldOutErrors:
    """`sizes` are absolute errors in increasing order, and `ranks` their places among all `count` of them."""

    count: int
    root_mean_square: float
    ranks: Floats
    sizes: Floats

    @classmethod
    def of(cls, problem: Problem, method: Method) -> "HeldOutErrors":
        count = problem.sample.factor.nobs
        if problem.sample.most_folds < 2:
            return cls(0, math.nan, np.empty(0), np.empty(0))
        folds = problem.sample.folds(min(_FOLDS, problem.sample.most_folds))
        method, ssr, errors = method.hurried(_SECONDS_PER_FOLD), 0.0, [np.empty(0)]
        for fold in tracked(folds, "Held-out errors", len(folds)):
            found = method.solve(replace(problem, sample=fold.train, nested=True))
            ssr += fold.test.factor.ssr(found.weights, found.intercept)
            if isinstance(fold.test, Rows):
                errors.append(fold.test.whiten(fold.test.residuals(found.weights, found.intercept)))
        sizes = np.sort(np.abs(np.concatenate(errors)))
        ranks = np.arange(1.0, len(sizes) + 1)
        if len(sizes) > _MOST_QUANTILES:  # keep the tail in the finest detail, since intervals are read from it
            ranks = np.unique(count + 1 - np.geomspace(1, count, _MOST_QUANTILES).round())
        return cls(count, math.sqrt(ssr / count), ranks, sizes[ranks.astype(int) - 1])

    def half_width(self, alpha: float) -> float:
        """The conformal quantile of the errors, or Student's t where they are too few for it or were never gathered."""
        from scipy.special import stdtrit

        if not self.count:
            raise AggregError("A prediction interval needs held-out errors, so the fit needs at least two rows.")
        rank = math.ceil((1 - alpha) * (self.count + 1) - 1e-9)
        if len(self.ranks) and rank <= self.count:
            return float(np.interp(rank, self.ranks, self.sizes))
        return max(float(stdtrit(self.count, 1 - alpha / 2)) * self.root_mean_square, self.sizes.max(initial=0))
