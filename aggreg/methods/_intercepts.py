"""The best intercept for given predictions. For probabilities it is added to the log odds, as an offset is."""

from collections.abc import Callable

import numpy as np

from aggreg._losses import Loss
from aggreg._types import Floats
from aggreg.samples import Rows

_WIDEST = 15.0  # in log odds: enough to move the most confident probability to the other side


def best_intercept(total_loss: Callable[[float], float]) -> float:
    """By Brent's method, since the loss of a median or of refitted weights has no handy derivative."""
    from scipy.optimize import minimize_scalar

    found = minimize_scalar(total_loss, bounds=(-_WIDEST, _WIDEST), method="bounded", options={"xatol": 1e-9})
    return float(found.x) if found.fun < total_loss(0.0) else 0.0


def errors_with_intercept(errors: Floats, rows: Rows, loss: Loss, weights: Floats | None) -> Floats:
    """The errors of one prediction for each row, once it has its best intercept."""
    if not loss.of_probabilities:
        return errors - loss.best_shift(errors, rows.labels.level, weights)
    outcome = rows.outcome + rows.offset
    log_odds = loss.link.forward(outcome - errors)

    def errors_at(intercept: float) -> Floats:
        return outcome - loss.link.inverse(log_odds + intercept)

    return errors_at(best_intercept(lambda c: float(np.average(loss.score(errors_at(c)), weights=weights))))
