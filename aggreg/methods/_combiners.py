"""Ways to combine a row's candidates that are not one set of linear weights."""

from dataclasses import dataclass, fields

import numpy as np

from aggreg._types import Floats, Integers
from aggreg.design import Setting
from aggreg.samples import Calendar, Labels, Rows
from aggreg.sequential import Forecasts, State

Combiner = State


def forecasts_of(
    x: Floats, labels: Labels, setting: Setting, calendar: Calendar | None = None, offset: Floats | float = 0.0
) -> Forecasts:
    """Rows as a combiner takes them. `calendar` is that of the fit."""
    horizon = np.ones(len(x), np.int64) if calendar is None else calendar.horizons_of(labels)
    series = np.zeros(len(x), np.int64) if labels.series is None else labels.series
    return Forecasts(x, series, horizon, labels.level, setting.forecasts(labels), offset=offset)


def forecasts_in(rows: Rows, setting: Setting, calendar: Calendar | None = None) -> Forecasts:
    """The same, for rows of a sample."""
    return forecasts_of(rows.candidates, rows.labels, setting, calendar, rows.offset)


@dataclass(frozen=True)
class Averaging(Combiner):
    """A weighted mean of those present, and a constant."""

    shift: float

    def predict(self, rows: Forecasts) -> Floats:
        return np.einsum("ij,ij->i", self.shares(rows), np.nan_to_num(rows.x)) + self.shift

    def arrays(self) -> dict[str, Floats]:
        return {field.name: np.atleast_1d(getattr(self, field.name)) for field in fields(self)}


@dataclass(frozen=True)
class Shared(Averaging):
    """Weights in proportion to exp(score), among the candidates present."""

    scores: Floats

    def shares(self, rows: Forecasts) -> Floats:
        scores = np.where(np.isnan(rows.x), -np.inf, self.scores)
        shares = np.exp(scores - scores.max(axis=1, keepdims=True))
        return shares / shares.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Trimming(Averaging):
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
            places += np.where(tied, room / np.maximum(tied.sum(axis=1, keepdims=True), 1), 0.0)
        return places / kept


@dataclass(frozen=True)
class Mixture(Averaging):
    """Linear weights on the filled candidates, and a share each for the median and for one `Shared` rule."""

    weights: Floats
    median: float
    shared: float
    scores: Floats

    @classmethod
    def linear(cls, weights: Floats) -> "Mixture":
        return cls(0.0, weights, 0.0, 0.0, np.zeros(len(weights)))

    def predict(self, rows: Forecasts) -> Floats:
        x = rows.x
        values = np.einsum("ij,ij->i", spread_over_present(self.weights, x), np.nan_to_num(x)) + self.shift
        if self.median:
            values += self.median * Trimming(0, 0.5).predict(rows)
        if self.shared:
            values += self.shared * Shared(0, self.scores).predict(rows)
        return values

    def shares(self, rows: Forecasts) -> Floats:
        shares = spread_over_present(self.weights, rows.x)
        if self.median:
            shares += self.median * Trimming(0, 0.5).shares(rows)
        if self.shared:
            shares += self.shared * Shared(0, self.scores).shares(rows)
        return shares


def spread_over_present(weights: Floats, x: Floats) -> Floats:
    """What linear weights come to in each row, once an absent candidate is filled with the mean of the rest."""
    absent = np.isnan(x)
    if not absent.any():
        return np.array(np.broadcast_to(weights, x.shape))
    spare = np.where(absent, weights, 0.0).sum(axis=1, keepdims=True)
    return np.where(absent, 0.0, weights + spare / (~absent).sum(axis=1, keepdims=True))
