"""The rule behind `auto` through time: its replay and its state."""

from dataclasses import dataclass, replace

import numpy as np

from aggreg._losses import Loss
from aggreg._types import Floats
from aggreg.sequential import _description
from aggreg.sequential._past import ReplayedPast, SavedPast
from aggreg.sequential._records import Forecasts, History, Replay, State, discount_of
from aggreg.sequential._regret import regret_record
from aggreg.sequential._rule import Combined, forecast
from aggreg.sequential._tuning import Tuning


@dataclass(frozen=True, eq=False)
class AdaptiveState(State):
    """The last entry of each table that the rule learned, and the tuning that it learned them under."""

    tables: dict[str, Floats]
    loss: Loss
    tuning: Tuning

    @property
    def uses_series(self) -> bool:
        return True

    def predict(self, rows: Forecasts) -> Floats:
        predictions = self._forecast(rows, shares=False).predictions
        return predictions[rows.uncrossed(predictions)]

    def shares(self, rows: Forecasts) -> Floats:
        shares = self._forecast(rows, shares=True).shares
        assert shares is not None
        return shares

    def arrays(self) -> dict[str, Floats]:
        return self.tables | self.tuning.arrays()

    def leanings(self) -> list[tuple[str, float]]:
        return _description.leanings(self.tables, self.tuning, self.loss)

    def remarks(self) -> list[str]:
        return _description.remarks(self.tables)

    def _forecast(self, rows: Forecasts, shares: bool) -> Combined:
        return forecast(_for_kernels(rows), self.loss, SavedPast(self.tables, self.tuning, rows), shares)


def replay_adaptive(
    history: History,
    loss: Loss,
    *,
    half_life: float | None = None,
    intercept: bool = True,
    shares: bool = False,
    regret: bool = False,
    tuning: Tuning | None = None,
) -> Replay:
    """Predict each row by the adaptive rule, from the periods known at its origin.

    A row's shares sum to 1, and may be negative. They are those before any correction or sorting.
    """
    tuning = tuning or Tuning()
    past = ReplayedPast(history, tuning, discount_of(half_life), intercept)
    combined = forecast(_for_kernels(history.rows), loss, past, shares)
    predictions, record = combined.predictions[history.rows.uncrossed(combined.predictions)], None
    if regret and (hedge := combined.hedge):
        candidates = slice(-history.rows.x.shape[1], None)
        record = regret_record(history, loss, predictions, hedge.regret[candidates], hedge.bound[candidates], half_life)
    return Replay(predictions, combined.shares, AdaptiveState(past.tables, loss, tuning), record)


def _for_kernels(rows: Forecasts) -> Forecasts:
    """The layout that the kernels need, and horizons that cannot overflow when squared."""
    return replace(rows, x=np.ascontiguousarray(rows.x, float), horizon=rows.horizon.astype(float))
