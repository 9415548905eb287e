"""Shares among rival predictions, by the evidence from their past losses."""

import numpy as np

from aggreg._losses import Loss
from aggreg._types import Floats
from aggreg.sequential._guard import Guarded
from aggreg.sequential._past import Cells, Past, ratio
from aggreg.sequential._records import Forecasts


def shares_from(t_statistics: Floats, first_odds: Floats | float = 1.0) -> Floats:
    """Each row's shares, in proportion to exp(−t²/2). The first rival's is multiplied by `first_odds`."""
    exponents = t_statistics**2 / 2
    shares = np.exp(exponents.min(axis=1, keepdims=True) - exponents)
    shares[:, 0] *= first_odds
    return shares / shares.sum(axis=1, keepdims=True)


def t_statistics(name: str, rivals: Floats, rows: Forecasts, guarded: Guarded, loss: Loss, past: Past) -> Floats:
    """For each row and rival, the most standard errors by which another has beaten it.

    A period is one observation, so a lead that rests on one burst of large errors counts for little.
    """
    count, targets, discount = rivals.shape[1], guarded.targets, past.tuning.blend_discount

    def learn(cells: Cells) -> Floats:
        levels = None if rows.levels is None else rows.levels[:, None]
        losses = cells.sums(loss.score(targets.y[:, None] - rivals, levels) * targets.weights[:, None])
        usual = losses.mean(axis=1, keepdims=True) + cells.sums(guarded.spread**loss.power * targets.weights)
        # Errors h periods ahead overlap, so h periods tell about as much as one.
        overlap, floor = cells.means(rows.horizon), (past.tuning.negligible_share * usual) ** 2
        found = np.zeros_like(losses)
        for rival in range(count):
            excess = losses - losses[:, [rival]]
            variance = cells.running(overlap * excess**2 + floor, discount, power=2)
            np.maximum(found, ratio(cells.running(excess, discount), np.sqrt(variance)), out=found)
        return found

    return past.recall(f"t statistics of {name}", "all", count, learn)
