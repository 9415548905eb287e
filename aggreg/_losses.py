"""What an error costs. Fits, comparisons, backtests, oracles and tests all score through one of these."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from aggreg._errors import AggregError
from aggreg._types import Floats

# A probability is held this far from 0 and 1, so that being certain and wrong costs 13.8 and not infinity.
EDGE = 1e-6
_ROUNDING = 5e-7  # by which a probability summed in single precision may pass 0 or 1


class Link:
    """The scale on which an offset, an intercept and free weights act. This one is the outcome's own."""

    scale = "outcome"

    def forward(self, predictions: Floats) -> Floats:
        return predictions

    def inverse(self, values: Floats) -> Floats:
        return values

    def shifted(self, predictions: Floats, shift: Floats | float) -> Floats:
        """The predictions with a shift added on this scale."""
        return self.inverse(self.forward(predictions) + shift)

    def apply_offset(self, candidates: Floats, offset: Floats | float) -> None:
        """Turn each candidate, in place, into its prediction with the offset, less the offset.

        Every fit works on the outcome less the offset, so this makes the candidates predictions of that.
        """


class Logit(Link):
    scale = "log odds"

    def forward(self, predictions: Floats) -> Floats:
        odds = np.asarray(np.clip(predictions, EDGE, 1 - EDGE))
        odds /= 1 - odds
        return np.log(odds, out=odds)

    def inverse(self, values: Floats) -> Floats:
        found = np.asarray(np.maximum(values, -700.0))  # worked on in place, which halves the time for a large table
        np.exp(np.negative(found, out=found), out=found)
        found += 1
        return np.reciprocal(found, out=found)

    def apply_offset(self, candidates: Floats, offset: Floats | float) -> None:
        if np.any(offset):
            column = np.reshape(offset, (-1, 1))
            candidates[:] = self.shifted(candidates, column) - column


@dataclass(frozen=True)
class Loss(ABC):
    """By default, a cost times a power of the error's size. An error is the outcome less the prediction.

    `levels` holds each row's quantile level, or is None if the model has none.
    """

    name: ClassVar[str]
    title: ClassVar[str]  # of its mean, as a summary or an axis writes it
    power: ClassVar[int] = 1
    is_squared: ClassVar[bool] = False  # then a factor of the rows is enough, and the paper's theory applies
    of_quantiles: ClassVar[bool] = False
    of_probabilities: ClassVar[bool] = False
    link: ClassVar[Link] = Link()
    domain: ClassVar[tuple[float, float]] = (-math.inf, math.inf)  # no prediction may leave it

    def __reduce__(self) -> tuple[object, ...]:
        return _named, (self.name,)  # there is one of each, even in another process

    @property
    def header(self) -> str:
        """Its mean, as the heading of a column."""
        return f"{self.name} loss"

    @abstractmethod
    def costs(self, levels: Floats | None) -> tuple[Floats | float, Floats | float]:
        """Of predicting too low, and too high."""

    def check(self, values: Floats, names: Sequence[Any]) -> None:  # noqa: B027
        """Refuse values that this loss cannot score. They are the candidates and then the outcome, with gaps."""

    def check_candidates(self, values: Floats, names: Sequence[Any]) -> None:  # noqa: B027
        """Refuse predictions that this loss cannot score. They may have gaps."""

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
    header = "MSE"
    is_squared = True

    def costs(self, levels: Floats | None) -> tuple[float, float]:
        return 1.0, 1.0

    def best_shift(self, errors: Floats, levels: Floats | None, weights: Floats | None) -> float:
        return float(np.average(errors, weights=weights))


class Absolute(Loss):
    name, title = "absolute", "mean absolute error"
    header = "MAE"

    def score(self, errors: Floats, levels: Floats | None = None) -> Floats:
        return np.abs(errors)

    def costs(self, levels: Floats | None) -> tuple[float, float]:
        return 1.0, 1.0


class Pinball(Loss):
    name, title = "pinball", "mean pinball loss"
    of_quantiles = True

    def costs(self, levels: Floats | None) -> tuple[Floats, Floats]:
        assert levels is not None
        return levels, 1 - levels


class Log(Loss):
    """Minus the log of the probability given to what happened. For an outcome of 0 or 1 that is −log(1 − |error|)."""

    name, title = "log", "mean log loss"
    of_probabilities = True
    link = Logit()
    domain = (EDGE, 1 - EDGE)

    def costs(self, levels: Floats | None) -> tuple[float, float]:
        return 1.0, 1.0  # near an error of 0

    def check(self, values: Floats, names: Sequence[Any]) -> None:
        outcome = values[:, -1]
        known = outcome[~np.isnan(outcome)]
        if ((known != 0) & (known != 1)).any():
            raise AggregError(_not_binary(np.unique(known), names[-1]))
        if len(known) and known.min() == known.max():
            raise AggregError(
                f"The outcome {names[-1]!r} is {known[0]:g} in every row, and log loss needs both 0 and 1 to learn "
                "from. Add rows with the other value."
            )
        self.check_candidates(values[:, :-1], names[:-1])

    def check_candidates(self, values: Floats, names: Sequence[Any]) -> None:
        outside = (values < -_ROUNDING) | (values > 1 + _ROUNDING)
        if outside.any():
            j = int(outside.any(axis=0).argmax())
            low, high = np.nanmin(values[:, j]), np.nanmax(values[:, j])
            remedy = "If it holds log odds, pass it through scipy.special.expit. Otherwise correct it or leave it out."
            if low >= 0 and 1.5 < high <= 100:
                remedy = "If it is a percentage, divide it by 100. Otherwise correct it or leave it out."
            raise AggregError(
                f"With log loss each candidate is a probability, from 0 to 1, but {names[j]!r} runs from {low:.7g} to "
                f"{high:.7g}. {remedy}"
            )

    def score(self, errors: Floats, levels: Floats | None = None) -> Floats:
        return -np.log1p(-np.minimum(np.abs(errors), 1 - EDGE))

    def slope(self, errors: Floats, levels: Floats | None = None) -> Floats:
        return -np.sign(errors) / np.maximum(1 - np.abs(errors), EDGE)

    def best_shift(self, errors: Floats, levels: Floats | None, weights: Floats | None) -> float:
        """The mean error, which is best for a constant prediction. An intercept acts through the link instead."""
        return float(np.average(errors, weights=weights))


def _not_binary(distinct: Floats, name: Any) -> str:
    other = distinct[(distinct != 0) & (distinct != 1)][-1]
    if len(distinct) <= 2:
        remedy = f"Recode it, so that 1 marks the event, as in I({name} == {distinct[-1]:g})."
    elif len(distinct) <= 50 and (distinct == distinct.round()).all():
        remedy = (
            f"More than two classes are not supported: fit one class against the rest, as in I({name} == {other:g})."
        )
    else:
        remedy = "For a proportion, use squared loss with limits=(0, 1)."
    return f"With log loss the outcome must be 0 or 1, or false or true, but {name!r} holds {other:g}. {remedy}"


def _named(name: str) -> Loss:
    return LOSSES[name]


LOSSES: dict[str, Loss] = {loss.name: loss for loss in (Squared(), Absolute(), Pinball(), Log())}
SQUARED = LOSSES["squared"]
