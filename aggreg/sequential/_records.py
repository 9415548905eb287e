"""What goes into a replay, and what comes out."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from aggreg._types import Floats, Integers


@dataclass(frozen=True)
class Forecasts:
    """Rows to predict."""

    x: Floats  # rows by candidates; NaN is absent, and every row has at least one candidate
    series: Integers  # codes from 0, or -1 for a series never seen
    horizon: Integers  # from 1
    levels: Floats | None  # under pinball loss only
    forecast: Integers | None  # rows with one code are the levels of one forecast
    offset: Floats | float = 0.0  # already taken from x; a probability is x plus this

    def uncrossed(self, predictions: Floats) -> Integers:
        """For each row, the row whose prediction it takes so that each forecast rises with its level."""
        source = np.arange(len(predictions))
        if self.forecast is not None and self.levels is not None:
            source[np.lexsort((self.levels, self.forecast))] = np.lexsort((self.levels, predictions, self.forecast))
        return source


@dataclass(frozen=True)
class History:
    """Rows with their outcomes, in any order."""

    rows: Forecasts
    y: Floats  # NaN is predicted, but never learned from
    weights: Floats | None  # positive; they multiply each row's loss
    period: Integers  # from 0; meaningless where y is NaN
    known: Integers  # how many periods were known at the row's origin
    periods: int
    limits: tuple[Floats | float, Floats | float] = (-math.inf, math.inf)  # of each row's issued forecast
    # For each row, the row whose prediction was issued for it, if not its own. Only the regret depends on this.
    issued: Integers | None = None

    def row_weights(self) -> Floats:
        """Each row's weight in the total loss: 0 if it has no outcome."""
        return np.where(np.isnan(self.y), 0.0, 1.0 if self.weights is None else self.weights)

    def outcome_periods(self) -> Integers:
        """The period in which each row is learned from, or -1 if it never is."""
        return np.where(np.isnan(self.y), -1, self.period).astype(np.intp, copy=False)


class State(ABC):
    """All that a rule has learned, and needs in order to predict."""

    @abstractmethod
    def predict(self, rows: Forecasts) -> Floats:
        """Each row's aggregate."""

    @abstractmethod
    def shares(self, rows: Forecasts) -> Floats:
        """Each candidate's effective weight in each row, 0 where it is absent."""

    @abstractmethod
    def arrays(self) -> dict[str, Floats]:
        """What `restore` needs to rebuild this state."""

    @property
    def uses_series(self) -> bool:
        """Whether a row's series can change its prediction."""
        return False

    def leanings(self) -> list[tuple[str, float]]:
        """The parts that the rule leans on now, in plain words, with their shares."""
        return []

    def remarks(self) -> list[str]:
        """What else it does to a prediction, in short sentences."""
        return []


@dataclass(frozen=True)
class Regret:
    """How much more the issued forecasts lost than each candidate, in total over the rows where it was present."""

    regret: Floats
    bound: Floats  # what is proved of each regret; NaN if there is a `reason`
    rows: int  # all the rows that have an outcome
    reason: str  # why the bound does not apply, or empty if it does
    # The part of each bound that is measured rather than proved small: what the guard, sorting, limits and held
    # forecasts have cost beside that candidate. None if there is no bound.
    guard_cost: Floats | None = None


@dataclass(frozen=True)
class Replay:
    predictions: Floats  # each row from its first `known` periods alone
    shares: Floats | None  # only if asked for
    state: State  # after learning every period
    regret: Regret | None = None  # only if asked for


def discount_of(half_life: float | None) -> float:
    """What is left of a row's weight after one more period."""
    return 1.0 if half_life is None else 0.5 ** (1 / half_life)
