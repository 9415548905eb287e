"""MLpoly (Gaillard, Stoltz and van Erven 2014) on linearised losses, and its bound."""

from dataclasses import dataclass

import numpy as np

from aggreg._losses import Loss
from aggreg._types import Floats
from aggreg.sequential import _kernels
from aggreg.sequential._records import Forecasts, History, Replay, State, discount_of
from aggreg.sequential._regret import regret_record

# With this many, probabilities from 0.05 to 0.95 always give the exact slope.
_PRIOR_ROWS = 20


@dataclass(frozen=True, eq=False)
class OnlineState(State):
    """MLpoly's latest weights."""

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
    x, y = np.ascontiguousarray(history.rows.x, float), np.ascontiguousarray(history.y, float)
    weights, learned, squared_bounds = _kernels.mlpoly(
        x,
        y,
        *kernel_loss(loss, history.rows.levels, history.row_weights()),
        _least_probabilities(history),
        history.outcome_periods(),
        np.ascontiguousarray(history.known, np.intp),
        history.periods,
        discount_of(half_life),
        unsorted,
        found,
    )
    predictions, record = unsorted[history.rows.uncrossed(unsorted)], None
    if regret:
        record = regret_record(history, loss, predictions, learned, np.sqrt(np.maximum(squared_bounds, 0)), half_life)
    return Replay(predictions, found if shares else None, OnlineState(weights / (weights.sum() or 1.0)), record)


def _blank(x: Floats, shares: bool) -> tuple[Floats, Floats]:
    return np.zeros(len(x)), np.zeros((len(x) if shares else 0, x.shape[1]))


def kernel_loss(loss: Loss, levels: Floats | None, weights: Floats) -> tuple[Floats, Floats, int]:
    """A loss as the kernels take it: each row's costs of being too low and too high, and a power, 0 for log loss."""
    low, high = loss.costs(levels)
    return low * weights, high * weights, 0 if loss.of_probabilities else loss.power


def _least_probabilities(history: History) -> Floats:
    """For each period, the least probability that the slope of log loss is taken at: about one over the rows seen.

    Otherwise one miss at exactly 0 would have a slope of a million, and fix the weights for good.
    """
    periods = history.outcome_periods()
    return 1 / (_PRIOR_ROWS + np.bincount(periods[periods >= 0], minlength=history.periods).cumsum())
