"""Ways to combine probabilities that go through their log odds.

Like every combiner, these take and give predictions less the offset. The offset itself acts on the log odds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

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


def _filled_log_odds(rows: Forecasts) -> Floats:
    x = rows.x
    if np.isnan(x).any():
        fill_gaps(x := x.copy())
    return log_odds(x, rows.offset)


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
        return _LOGIT.inverse(_filled_log_odds(rows) @ self.weights + self.shift + rows.offset) - rows.offset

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
class OddsRegression(Combiner):
    """Log odds that are linear in three things: the candidates' log odds, their probabilities, and their average's."""

    intercept: float
    on_odds: Floats  # the weights of the log odds, once they are held from `low` to `high`
    on_probabilities: Floats  # of the probabilities less a half
    slope: float  # of the log odds of the probabilities' mean with the weights `pool`
    pool: Floats
    low: float
    high: float

    @classmethod
    def mean_of(cls, parts: Sequence["OddsRegression"], shares: Floats) -> "OddsRegression":
        """Their weighted mean on the log odds. All have the same features."""
        names = ("intercept", "on_odds", "on_probabilities", "slope")
        return replace(parts[0], **{name: shares @ [getattr(part, name) for part in parts] for name in names})

    def features(self, odds: Floats) -> tuple[Floats, Floats, Floats]:
        """From the candidates' log odds, what `on_odds`, `on_probabilities` and `slope` multiply."""
        probabilities = _LOGIT.inverse(odds)
        return odds.clip(self.low, self.high), probabilities - 0.5, _LOGIT.forward(probabilities @ self.pool)[:, None]

    def predict(self, rows: Forecasts) -> Floats:
        odds, probabilities, pooled = self.features(_filled_log_odds(rows))
        fitted = odds @ self.on_odds + probabilities @ self.on_probabilities + self.slope * pooled[:, 0]
        return _LOGIT.inverse(fitted + self.intercept + rows.offset) - rows.offset

    def shares(self, rows: Forecasts) -> Floats:
        """Roughly how far the log odds move with each candidate's."""
        probabilities = _LOGIT.inverse(_filled_log_odds(rows))
        shares = self.on_odds + self.slope * self.pool + self.on_probabilities * probabilities * (1 - probabilities)
        return spread_over_present(shares, rows.x)

    def arrays(self) -> dict[str, Floats]:
        return {field.name: np.atleast_1d(getattr(self, field.name)) for field in fields(self)}


@dataclass(frozen=True)
class AverageAndRegression(Combiner):
    """A weighted mean of two probabilities: an average of the candidates, and a regression, which has `share`."""

    share: float
    regression: OddsRegression
    average: Averaging

    def predict(self, rows: Forecasts) -> Floats:
        return self.share * self.regression.predict(rows) + (1 - self.share) * self.average.predict(rows)

    def shares(self, rows: Forecasts) -> Floats:
        return self.share * self.regression.shares(rows) + (1 - self.share) * self.average.shares(rows)

    def arrays(self) -> dict[str, Floats]:
        return self.average.arrays() | self.regression.arrays() | {"share": np.array([self.share])}
