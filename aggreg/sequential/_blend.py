"""Shares among rival predictions, by the evidence from their past losses."""

import numpy as np

from aggreg._losses import Loss
from aggreg._types import Floats
from aggreg.sequential._guard import Guarded
from aggreg.sequential._past import Cells, Outcomes, Past, ratio
from aggreg.sequential._records import Forecasts

KEEP = 0.99
# Differences below this fraction of the loss are no evidence, however steady. Rounding would otherwise count as some.
NEGLIGIBLE = 1e-3
INCUMBENCY = 2.0


def shares_from(doubts: Floats, caution: Floats | None) -> Floats:
    """Each row's shares, in proportion to exp(−t²/2), where t is a rival's doubt.

    Given each row's `caution`, from 1 up, the first rival is an incumbent, with a start in proportion to that.
    """
    exponents = doubts**2 / 2
    shares = np.exp(exponents.min(axis=1, keepdims=True) - exponents)
    if caution is not None:
        shares[:, 0] *= INCUMBENCY * caution
    return shares / shares.sum(axis=1, keepdims=True)


def doubts(name: str, rivals: Floats, rows: Forecasts, guarded: Guarded, loss: Loss, past: Past) -> Floats:
    """For each row and rival, the most standard errors by which another has beaten it.

    A period is one observation, so a lead that rests on one burst of large errors counts for little.
    """
    count = rivals.shape[1]

    def learn(seen: Outcomes, cells: Cells) -> Floats:
        levels = None if rows.levels is None else rows.levels[:, None]
        losses = cells.sums(loss.score(seen.y[:, None] - rivals, levels) * seen.weights[:, None])
        usual = losses.mean(axis=1, keepdims=True) + cells.sums(guarded.spread**loss.power * seen.weights)
        # Errors h periods ahead overlap, so h periods tell about as much as one.
        overlap = cells.means(rows.horizon)
        found = np.zeros_like(losses)
        for rival in range(count):
            excess = losses - losses[:, [rival]]
            variance = cells.running(overlap * excess**2 + (NEGLIGIBLE * usual) ** 2, KEEP, power=2)
            np.maximum(found, ratio(cells.running(excess, KEEP), np.sqrt(variance)), out=found)
        return found

    return past.recall(name, "all", count, learn)
