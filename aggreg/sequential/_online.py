"""MLpoly (Gaillard, Stoltz and van Erven 2014) on linearised losses, and its bound."""

import math
from dataclasses import dataclass

import numpy as np

from aggreg._losses import Loss
from aggreg._types import Floats
from aggreg.sequential import _kernels
from aggreg.sequential._records import Forecasts, History, Replay, State, retention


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


def replay_online(history: History, loss: Loss, *, half_life: float | None = None, shares: bool = False) -> Replay:
    """Predict each row by MLpoly from the periods known at its origin.

    The rule learns from its predictions before they are sorted, as its bound requires, and the shares are theirs.
    """
    predictions, found = _blank(history.rows.x, shares)
    weights, _ = _run(history, loss, retention(half_life), predictions, found)
    state = OnlineState(weights / (weights.sum() or 1.0))
    return Replay(predictions[history.rows.uncrossed(predictions)], found if shares else None, state)


def regret_bound(history: History, loss: Loss) -> float:
    """A bound on the total loss of `replay_online`, with no half-life, beyond that of any fixed convex weights.

    An absent candidate counts as having given the rule's own prediction, before any sorting.
    """
    rows = history.rows
    predictions, no_shares = _blank(rows.x, shares=False)
    _, square = _run(history, loss, 1.0, predictions, no_shares)
    # Sorting can cost something only where a forecast's levels differ in weight or in outcome.
    errors = history.y - predictions, history.y - predictions[rows.uncrossed(predictions)]
    change = loss.score(errors[1], rows.levels) - loss.score(errors[0], rows.levels)
    sorting = np.nansum(change if history.weights is None else change * history.weights)
    return math.sqrt(max(square, 0.0)) + max(float(sorting), 0.0)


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
