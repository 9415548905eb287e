"""The regret of the forecasts that were issued, and the step from a rule's own bound to a bound on that."""

import numpy as np

from aggreg._losses import Loss
from aggreg._types import Floats
from aggreg.sequential._records import History, Regret

_FORGETS = "half_life makes the rule forget, and the bound is proved only for a rule that does not"


def regrets(history: History, loss: Loss, predictions: Floats) -> Floats:
    """The total loss of `predictions` less each candidate's, on the rows that have that candidate and an outcome."""
    y, weights, levels = history.y, history.row_weights(), history.rows.levels
    own = loss.score(y - predictions, levels)
    return np.array([np.nansum(weights * (own - loss.score(y - column, levels))) for column in history.rows.x.T])


def regret_record(
    history: History, loss: Loss, predictions: Floats, learned: Floats, proved: Floats, half_life: float | None
) -> Regret:
    """Carry a rule's bound over to the forecasts that were issued.

    `predictions` are sorted, but not yet limited. `learned` is the regret to each candidate that the rule's proof
    covers, and `proved` is its bound. What the true regret has beyond `learned` is known, and is added to the bound.
    """
    issued = np.clip(predictions, *history.limits)
    if history.issued is not None:
        issued = issued[history.issued]
    regret, rows = regrets(history, loss, issued), int(np.count_nonzero(~np.isnan(history.y)))
    if half_life is not None:
        return Regret(regret, np.full(len(regret), np.nan), rows, _FORGETS)
    guard_cost = np.maximum(regret - learned, 0)
    return Regret(regret, proved + guard_cost, rows, "", guard_cost)
