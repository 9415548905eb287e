"""MLpoly (Gaillard, Stoltz and van Erven 2014) on linearised losses, and its bound."""

from dataclasses import dataclass

import numpy as np

from aggreg._losses import Loss
from aggreg._types import Floats
from aggreg.sequential import _kernels
from aggreg.sequential._records import Forecasts, History, Replay, State, retention
from aggreg.sequential._regret import regret_record, regrets


@dataclass(frozen=True, eq=False)
class OnlineState(State):
    weights: Floats  # they sum to 1, or are all 0

    def predict(self, rows: Forecasts) -> Floats:
        predictions, _ = self.average(rows.x, shares=False)
        return predictions[rows.uncrossed(predictions)]

    def shares(self, rows: Forecasts) -> Floats:
        return self.average(rows.x, shares=True)[1]

    def arrays(self) -> dict[str, Floats]:
        return {"weights": self.weights}

    def average(self, x: Floats, shares: bool) -> tuple[Floats, Floats]:
        """Each row's weighted mean before any sorting, and its shares, which have no rows unless asked for."""
        if x.shape[1] != len(self.weights):
            raise ValueError(f"Expected {len(self.weights)} candidates, not {x.shape[1]}.")
        predictions, found = _blank(x, shares)
        _kernels.average(np.ascontiguousarray(x, float), self.weights, predictions, found)
        return predictions, found


def replay_online(
    history: History, loss: Loss, *, half_life: float | None = None, shares: bool = False, regret: bool = False
) -> Replay:
    """Predict each row by MLpoly from the periods known at its origin.

    The rule learns from its predictions before they are sorted or limited, and the shares are theirs.
    """
    unsorted, found = _blank(history.rows.x, shares)
    weights, square = _run(history, loss, retention(half_life), unsorted, found)
    predictions, record = unsorted[history.rows.uncrossed(unsorted)], None
    if regret:
        learned, proved = regrets(history, loss, unsorted), np.full(len(weights), np.sqrt(max(square, 0)))
        record = regret_record(history, loss, predictions, learned, proved, half_life)
    return Replay(predictions, found if shares else None, OnlineState(weights / (weights.sum() or 1.0)), record)


def _blank(x: Floats, shares: bool) -> tuple[Floats, Floats]:
    return np.zeros(len(x)), np.zeros((len(x) if shares else 0, x.shape[1]))


def _run(history: History, loss: Loss, keep: float, predictions: Floats, shares: Floats) -> tuple[Floats, float]:
    weights = np.asarray(1.0 if history.weights is None else history.weights, float)
    low, high = (np.broadcast_to(cost * weights, len(predictions)) for cost in loss.costs(history.rows.levels))
    x, y = np.ascontiguousarray(history.rows.x, float), np.ascontiguousarray(history.y, float)
    known = np.ascontiguousarray(history.known, np.intp)
    return _kernels.mlpoly(
        x, y, low, high, loss.power == 2, history.lessons(), known, history.periods, keep, predictions, shares
    )
