"""The rule behind `auto` through time: weights by each candidate's recent record beside the median."""

from dataclasses import dataclass

import numpy as np

from aggreg._losses import Loss
from aggreg._types import Floats
from aggreg.sequential import _kernels
from aggreg.sequential._records import Forecasts, History, Replay, State, retention


@dataclass(frozen=True, eq=False)
class AdaptiveState(State):
    weights: Floats

    def predict(self, rows: Forecasts) -> Floats:
        predictions = np.nansum(self.shares(rows) * rows.x, axis=1)
        return predictions[rows.uncrossed(predictions)]

    def shares(self, rows: Forecasts) -> Floats:
        return _among_present(rows.x, self.weights)

    def arrays(self) -> dict[str, Floats]:
        return {"weights": self.weights}

    def leanings(self) -> list[tuple[str, float]]:
        return [("weights by recent record", 1.0)]


def replay_adaptive(
    history: History, loss: Loss, *, half_life: float | None = None, intercept: bool = True, shares: bool = False
) -> Replay:
    """Predict each row from the periods known at its origin."""
    rows = history.rows
    own = loss.score(history.y[:, None] - rows.x, None if rows.levels is None else rows.levels[:, None])
    middle = loss.score(history.y - np.nanmedian(rows.x, axis=1), rows.levels)[:, None] + 0 * own
    values = np.nan_to_num(np.hstack([own, middle])) * (1.0 if history.weights is None else history.weights[:, None])
    sums = np.zeros((history.periods + 1, values.shape[1]))
    _kernels.accumulate(np.ascontiguousarray(values), history.lessons(), sums[1:])
    _kernels.carry(sums, np.full(len(sums), min(0.95, retention(half_life))))
    own, middle = np.hsplit(sums + 1e-300, 2)
    weights = np.maximum(middle / (own + middle / 100), 1e-9)
    found = _among_present(rows.x, weights[history.known])
    predictions = np.nansum(found * rows.x, axis=1)
    return Replay(predictions[rows.uncrossed(predictions)], found if shares else None, AdaptiveState(weights[-1]))


def _among_present(x: Floats, weights: Floats) -> Floats:
    weights = ~np.isnan(x) * weights
    return weights / weights.sum(axis=1, keepdims=True)
