"""What an error costs. Fits, comparisons, backtests, oracles and tests all score through one of these."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from aggreg._types import Floats


@dataclass(frozen=True)
class Loss(ABC):
    """A cost times a power of the error's size. An error is the outcome less the prediction.

    `levels` holds each row's quantile level, or is None if the model has none.
    """

    name: ClassVar[str]
    title: ClassVar[str]  # of its mean, as a summary or an axis writes it
    power: ClassVar[int] = 1
    domain: ClassVar[tuple[float, float]] = (-math.inf, math.inf)  # no prediction may leave it

    def __reduce__(self) -> tuple[object, ...]:
        return _named, (self.name,)  # there is one of each, even in another process

    @abstractmethod
    def costs(self, levels: Floats | None) -> tuple[Floats | float, Floats | float]:
        """Of predicting too low, and too high."""

    def check(self, values: Floats, names: Sequence[Any]) -> None:  # noqa: B027
        """Refuse values that this loss cannot score. They are the candidates and then the outcome, with gaps."""

    def score(self, errors: Floats, levels: Floats | None = None) -> Floats:
        """The loss of each error. `levels` must broadcast against `errors`."""
        low, high = self.costs(levels)
        return np.where(errors > 0, low, high) * np.abs(errors) ** self.power

    def slope(self, errors: Floats, levels: Floats | None = None) -> Floats:
        """The derivative of the loss in the prediction, taken as 0 at an error of 0."""
        low, high = self.costs(levels)
        return -self.power * np.where(errors > 0, low, high) * np.sign(errors) * np.abs(errors) ** (self.power - 1)

    def best_shift(self, errors: Floats, levels: Floats | None, weights: Floats | None) -> float:
        """The constant that, taken off the errors, leaves the least weighted loss."""
        order = np.argsort(errors)
        weights = np.ones(len(errors)) if weights is None else weights
        low, high = (cost * weights for cost in self.costs(levels))
        # The total's slope starts at minus the costs of being low, and each error that is passed raises it.
        slopes, slack = np.cumsum((low + high)[order]) - low.sum(), 1e-12 * low.sum()
        ends = np.searchsorted(slopes, [-slack, slack]).clip(max=len(errors) - 1)
        return float(errors[order[ends]].mean())


class Squared(Loss):
    name, title, power = "squared", "mean squared error", 2

    def costs(self, levels: Floats | None) -> tuple[float, float]:
        return 1.0, 1.0

    def best_shift(self, errors: Floats, levels: Floats | None, weights: Floats | None) -> float:
        return float(np.average(errors, weights=weights))


class Absolute(Loss):
    name, title = "absolute", "mean absolute error"

    def costs(self, levels: Floats | None) -> tuple[float, float]:
        return 1.0, 1.0


class Pinball(Loss):
    name, title = "pinball", "mean pinball loss"

    def costs(self, levels: Floats | None) -> tuple[Floats, Floats]:
        assert levels is not None
        return levels, 1 - levels


def _named(name: str) -> Loss:
    return LOSSES[name]


LOSSES: dict[str, Loss] = {loss.name: loss for loss in (Squared(), Absolute(), Pinball())}
SQUARED = LOSSES["squared"]
