"""Ways to combine a row's candidates that are not one set of linear weights."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from aggreg._losses import Loss
from aggreg._types import Floats, Integers
from aggreg.design import Setting
from aggreg.samples import Calendar, Labels
from aggreg.sequential import AdaptiveState, Forecasts, OnlineState, State, restore

Combiner = State


def forecasts_of(x: Floats, labels: Labels, setting: Setting, calendar: Calendar | None = None) -> Forecasts:
    """Rows as a combiner takes them. `calendar` is that of the fit."""
    horizon = np.ones(len(x), np.int64)
    if calendar is not None and labels.time is not None:
        horizon = calendar.horizons(labels.time, labels.origin)
    series = np.zeros(len(x), np.int64) if labels.series is None else labels.series
    return Forecasts(x, series, horizon, labels.level, setting.forecasts(labels))


@dataclass(frozen=True)
class _Averaging(Combiner):
    """A weighted mean of those present, and a constant."""

    shift: float

    def predict(self, rows: Forecasts) -> Floats:
        return np.einsum("ij,ij->i", self.shares(rows), np.nan_to_num(rows.x)) + self.shift

    def arrays(self) -> dict[str, Floats]:
        return {field.name: np.atleast_1d(getattr(self, field.name)) for field in fields(self)}


@dataclass(frozen=True)
class Shared(_Averaging):
    """Weights in proportion to exp(score), among the candidates present."""

    scores: Floats

    def shares(self, rows: Forecasts) -> Floats:
        scores = np.where(np.isnan(rows.x), -np.inf, self.scores)
        shares = np.exp(scores - scores.max(axis=1, keepdims=True))
        return shares / shares.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Trimming(_Averaging):
    """The mean without ⌊trim × count⌋ at each end. One or two always stay, so a trim of a half is the median."""

    trim: float

    def _ordered(self, x: Floats) -> tuple[Floats, Integers, Integers]:
        """Each row sorted, how many it has, and how many go from each end."""
        count = x.shape[1] - np.isnan(x).sum(axis=1, keepdims=True)
        return np.sort(x, axis=1), count, np.minimum((self.trim * count + 1e-9).astype(int), (count - 1) // 2)

    def predict(self, rows: Forecasts) -> Floats:
        ordered, count, cut = self._ordered(rows.x)
        places = np.arange(ordered.shape[1])
        return (
            ordered.sum(axis=1, where=(places >= cut) & (places < count - cut)) / (count - 2 * cut)[:, 0] + self.shift
        )

    def shares(self, rows: Forecasts) -> Floats:
        x = rows.x
        ordered, count, cut = self._ordered(x)
        kept = count - 2 * cut
        low, high = (np.take_along_axis(ordered, place, axis=1) for place in (cut, count - cut - 1))
        places = ((x > low) & (x < high)).astype(float)
        # Candidates that tie at an end split its places, so that their order does not matter.
        at_low, at_high = x == low, (x == high) & (high > low)
        for_low = np.minimum((x <= low).sum(axis=1, keepdims=True) - cut, kept)
        for_high = kept - for_low - places.sum(axis=1, keepdims=True)
        for tied, room in ((at_low, for_low), (at_high, for_high)):
            places += tied * (room / np.maximum(tied.sum(axis=1, keepdims=True), 1))
        return places / kept


@dataclass(frozen=True)
class Mixture(_Averaging):
    """Linear weights on the filled candidates, and a share each for the median and for one `Shared` rule."""

    weights: Floats
    median: float
    shared: float
    scores: Floats

    def shares(self, rows: Forecasts) -> Floats:
        rules = self.median * Trimming(0, 0.5).shares(rows) + self.shared * Shared(0, self.scores).shares(rows)
        return rules + spread_over_present(self.weights, rows.x)


def spread_over_present(weights: Floats, x: Floats) -> Floats:
    """What linear weights come to in each row, once an absent candidate is filled with the mean of the rest."""
    absent = np.isnan(x)
    return ~absent * (weights + (absent @ weights / (~absent).sum(axis=1))[:, None])


_KINDS: dict[str, type] = {
    "shared": Shared,
    "trimming": Trimming,
    "mixture": Mixture,
    "online": OnlineState,
    "adaptive": AdaptiveState,
}


def combiner_kind(combiner: Combiner) -> str:
    return next(name for name, kind in _KINDS.items() if isinstance(combiner, kind))


def restore_combiner(kind: str, arrays: dict[str, Floats], count: int, loss: Loss) -> Combiner:
    """From its `arrays`. Raises ValueError, LookupError or TypeError if they are not a combiner's."""
    if not issubclass(_KINDS[kind], _Averaging):
        return restore(kind, arrays, count, loss)
    values: dict[str, Any] = {}
    for field in fields(_KINDS[kind]):
        array, single = arrays[field.name], field.type is float
        if array.shape != (1 if single else count,) or not np.isfinite(array).all():
            raise ValueError("its rule does not match its candidates")
        values[field.name] = float(array[0]) if single else array
    if not 0 <= values.get("trim", 0) <= 0.5:
        raise ValueError("its trim is out of range")
    return _KINDS[kind](**values)
