"""AdaHedge with a prior (de Rooij, van Erven, Grünwald and Koolen 2014). docs/guarantee.md proves its bound."""

from dataclasses import dataclass, field

import numpy as np

from aggreg._losses import Loss
from aggreg._types import Flags, Floats
from aggreg.sequential import _kernels
from aggreg.sequential._online import kernel_loss
from aggreg.sequential._past import VANISHING, Cells, Past, Targets


@dataclass
class Hedge:
    """Weights on experts, in proportion to prior × exp(rate × regret).

    The experts are a main one, which is never absent, its rivals, and then the candidates. The main one has the prior
    that the others leave.
    """

    name: str
    rival_priors: list[float]
    candidates_prior: float
    boldness: float  # the rate is this over the total mixability gap
    linearised: bool = False  # regrets by the loss's tangent find the best mixture, and not just the best expert
    discount: float = 1.0
    # After a replay, the regret to each expert on the targets, and its bound, which holds if nothing is discounted.
    regret: Floats = field(init=False)
    bound: Floats = field(init=False)

    def weights(self, experts: Floats, targets: Targets, loss: Loss, levels: Floats | None, past: Past) -> Floats:
        """Each row's weights, from the periods known at its origin. An expert that is NaN is absent, and gets none."""
        self.regret, self.bound = np.zeros((2, experts.shape[1]))

        def learn(cells: Cells) -> Floats:
            losses = cells.totals(loss.score(targets.y - experts[:, 0], levels) * targets.weights, 1.0)
            table, self.regret, self.bound = _kernels.adahedge(
                experts,
                targets.y,
                *kernel_loss(loss, levels, targets.weights),
                self.linearised,
                cells.cell,
                cells.at_origins[0] + 1,
                cells.discounts(self.discount),
                past.tuning.least_gap_share * (losses / cells.effective_periods(1.0))[:, 0],
                np.array([1 - sum(self.rival_priors) - self.candidates_prior, *self.rival_priors]),
                self.candidates_prior,
                self.boldness,
            )
            return table

        return among_present(past.recall(self.name, "all", experts.shape[1], learn), np.isnan(experts))


def among_present(weights: Floats, absent: Flags) -> Floats:
    """Rows of a hedge's table, rescaled to sum to 1 over the experts present. With no record, the main one has all."""
    weights = np.abs(weights)
    weights[absent] = 0
    weights[weights[:, 0] < VANISHING**2, 0] = 1
    weights /= weights.sum(axis=1, keepdims=True)
    return weights


def flattened(final: Floats, mixture: Floats) -> Floats:
    """Both rounds' weights as one set, on the experts of the first. The final round has the mixture second."""
    return np.delete(final, 1, axis=1) + final[:, 1:2] * mixture
