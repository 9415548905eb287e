"""The rule behind `auto` through time: its replay and its state."""

from dataclasses import dataclass, replace

import numpy as np

from aggreg._losses import Loss
from aggreg._types import Floats
from aggreg.sequential import _words
from aggreg.sequential._chain import forecast
from aggreg.sequential._past import Replayed, Saved
from aggreg.sequential._records import Forecasts, History, Replay, State, retention
from aggreg.sequential._regret import regret_record


@dataclass(frozen=True, eq=False)
class AdaptiveState(State):
    tables: dict[str, Floats]
    loss: Loss

    @property
    def uses_series(self) -> bool:
        return True

    def predict(self, rows: Forecasts) -> Floats:
        predictions, _ = forecast(_plain(rows), self.loss, Saved(self.tables, rows), shares=False)
        return predictions[rows.uncrossed(predictions)]

    def shares(self, rows: Forecasts) -> Floats:
        _, shares = forecast(_plain(rows), self.loss, Saved(self.tables, rows), shares=True)
        assert shares is not None
        return shares

    def arrays(self) -> dict[str, Floats]:
        return dict(self.tables)

    def leanings(self) -> list[tuple[str, float]]:
        return _words.leanings(self.tables)

    def remarks(self) -> list[str]:
        return _words.remarks(self.tables)


def replay_adaptive(
    history: History,
    loss: Loss,
    *,
    half_life: float | None = None,
    intercept: bool = True,
    shares: bool = False,
    regret: bool = False,
) -> Replay:
    """Predict each row by the adaptive rule, from the periods known at its origin.

    A row's shares sum to 1, and may be negative. They are those before any correction or sorting.
    """
    past = Replayed(history, retention(half_life), intercept)
    predictions, found = forecast(_plain(history.rows), loss, past, shares)
    predictions, record = predictions[history.rows.uncrossed(predictions)], None
    if regret:
        unproved = np.full(history.rows.x.shape[1], np.nan)
        record = regret_record(history, loss, predictions, unproved, unproved, half_life)
        record = replace(record, reason="no bound is proved for this rule")
    return Replay(predictions, found, AdaptiveState(past.tables, loss), record)


def _plain(rows: Forecasts) -> Forecasts:
    """The layout that the kernels need, and horizons that cannot overflow when squared."""
    return replace(rows, x=np.ascontiguousarray(rows.x, float), horizon=rows.horizon.astype(float))
