"""Ways to combine probabilities that go through their log odds.

Like every combiner, these take and give predictions less the offset. The offset itself acts on the log odds.
"""

from dataclasses import dataclass, replace

import numpy as np

from aggreg._losses import Logit
from aggreg._types import Floats
from aggreg.formula import fill_gaps
from aggreg.methods._combiners import Averaging, Combiner, spread_over_present
from aggreg.sequential import Forecasts

_LOGIT = Logit()


def log_odds(candidates: Floats, offset: Floats | float = 0.0) -> Floats:
    """Each candidate's own log odds, from its prediction less the offset."""
    if np.any(offset):
        column = np.reshape(offset, (-1, 1))
        probabilities = np.clip(candidates + column, 1e-300, 1 - 1e-16)
        candidates = _LOGIT.inverse(np.log(probabilities / (1 - probabilities)) - column)
    return _LOGIT.forward(candidates)


def with_intercept(candidates: Floats, offset: Floats | float, intercept: float) -> Floats:
    """Each candidate's prediction less the offset, once an intercept is added to its log odds."""
    column = np.reshape(offset, (-1, 1))
    return _LOGIT.inverse(log_odds(candidates, offset) + column + intercept) - column


@dataclass(frozen=True)
class Logistic(Combiner):
    """Linear weights and an intercept on the log odds. An absent candidate is filled with the mean of the rest."""

    shift: float
    weights: Floats

    def predict(self, rows: Forecasts) -> Floats:
        x, offset = rows.x, rows.offset
        if np.isnan(x).any():
            fill_gaps(x := x.copy())
        return _LOGIT.inverse(log_odds(x, offset) @ self.weights + self.shift + offset) - offset

    def shares(self, rows: Forecasts) -> Floats:
        return np.tile(self.weights, (len(rows.x), 1))

    def arrays(self) -> dict[str, Floats]:
        return {"shift": np.array([self.shift]), "weights": self.weights}


@dataclass(frozen=True)
class Recalibrated(Combiner):
    """An average of the probabilities, after an intercept has been added to each one's log odds."""

    intercept: float
    average: Averaging

    def predict(self, rows: Forecasts) -> Floats:
        return self.average.predict(replace(rows, x=with_intercept(rows.x, rows.offset, self.intercept)))

    def shares(self, rows: Forecasts) -> Floats:
        return self.average.shares(rows)

    def arrays(self) -> dict[str, Floats]:
        return self.average.arrays() | {"intercept": np.array([self.intercept])}


@dataclass(frozen=True)
class AverageAndLogistic(Combiner):
    """A weighted mean of two probabilities: an average of the candidates, and a logistic regression with `share`."""

    share: float
    logistic: Logistic
    average: Averaging

    def predict(self, rows: Forecasts) -> Floats:
        return self.share * self.logistic.predict(rows) + (1 - self.share) * self.average.predict(rows)

    def shares(self, rows: Forecasts) -> Floats:
        on_log_odds = spread_over_present(self.logistic.weights, rows.x)
        return self.share * on_log_odds + (1 - self.share) * self.average.shares(rows)

    def arrays(self) -> dict[str, Floats]:
        own = {"share": np.array([self.share]), "intercept": np.array([self.logistic.shift])}
        return self.average.arrays() | own | {"odds_weights": self.logistic.weights}
