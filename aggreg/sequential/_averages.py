"""Averages of the candidates, weighted by their past losses and trimmed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aggreg._losses import Loss
from aggreg._types import Floats
from aggreg.sequential import _kernels
from aggreg.sequential._guard import Guarded
from aggreg.sequential._past import VANISHING, Cells, Grouping, Past, ratio
from aggreg.sequential._records import Forecasts
from aggreg.sequential._tuning import Tuning


@dataclass(frozen=True)
class Average:
    """Weights in proportion to a power of the candidates' mean absolute or pinball loss over the candidate's own."""

    name: str
    title: str
    by: Grouping
    discount: float
    power: float
    trim: float  # the share of the weight that is cut from each end of the row


BY_RECORD = "the best candidates overall"


def averages(tuning: Tuning) -> list[Average]:
    """Those that the tuning gives a power."""
    t = tuning
    by_recent_record = "the best of late"
    by_series, by_horizon = "the best in each series", "the best at each horizon"
    everyone = [
        Average("long record", BY_RECORD, "all", t.long_discount, t.long_power, t.long_trim),
        Average("short record", by_recent_record, "all", t.short_discount, t.short_power, t.short_trim),
        Average("series record", by_series, "series", t.series_discount, t.series_power, t.series_trim),
        Average("horizon record", by_horizon, "horizon", t.horizon_discount, t.horizon_power, t.horizon_trim),
    ]
    return [average for average in everyone if average.power]


class Averager:
    def __init__(self, rows: Forecasts, guarded: Guarded, loss: Loss, past: Past) -> None:
        self._rows, self._guarded, self._loss, self._past = rows, guarded, loss, past
        self.log_skill = np.zeros((len(rows.x), 1))  # each row's, by the latest average that was asked for
        self._order = np.argsort(guarded.departures, axis=1)

    def shares(self, average: Average) -> Floats:
        """Each candidate's share of each row."""
        guarded, width, largest = self._guarded, self._rows.x.shape[1], self._past.tuning.largest_log_skill
        skill = self._past.recall(
            average.name, average.by, width, lambda cells: self._log_skill(average.discount, cells), average.discount
        )
        skill = self.log_skill = np.clip(skill, -largest, largest, out=skill)
        # A record earned on calmer rows must not rest a turbulent row on a few extreme candidates.
        power = average.power / guarded.scale_ratio[:, None]
        weights = np.exp(power * skill) * guarded.robustness
        weights /= weights.sum(axis=1, keepdims=True)
        if average.trim:
            _kernels.trim(guarded.departures, self._order, weights, average.trim)
        return weights

    def _log_skill(self, discount: float, cells: Cells) -> Floats:
        """The log of the candidates' mean loss over each one's own, on the rows where that one was present."""
        own, mean = self._losses
        # Everyone starts with a horizon's worth of average periods, so a newcomer is neither trusted nor shut out.
        per_period = cells.totals(mean, discount) / cells.effective_periods(discount)
        prior = per_period * cells.means(self._rows.horizon) + VANISHING
        skill = cells.totals(np.where(self._guarded.present, mean[:, None], 0.0), discount) + prior
        skill /= cells.totals(own, discount) + prior
        return np.log(skill, out=skill)

    @cached_property
    def _losses(self) -> tuple[Floats, Floats]:
        """Each candidate's loss, and their mean. Errors are not squared, which steadies a record."""
        guarded, levels = self._guarded, self._rows.levels
        low, high = self._loss.costs(None if levels is None else levels[:, None])
        errors = guarded.targets.y[:, None] - guarded.departures
        # Halfway between counting every row alike, which is efficient, and by its size, as the loss does.
        weights = ratio(guarded.targets.weights, np.sqrt(guarded.scale))
        own = np.where(guarded.present, np.maximum(low * errors, -high * errors) * weights[:, None], 0.0)
        return own, own.sum(axis=1) / guarded.present.sum(axis=1)
