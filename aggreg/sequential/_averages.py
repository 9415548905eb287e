"""The first step: averages of the candidates, from the plain mean to sharp weights by recent record."""

from dataclasses import dataclass

import numpy as np

from aggreg._losses import Loss
from aggreg._types import Floats
from aggreg.sequential import _kernels
from aggreg.sequential._guard import Guarded
from aggreg.sequential._past import FADED, Cells, Grouping, Outcomes, Past, ratio
from aggreg.sequential._records import Forecasts

# No candidate is held to be more than e to this power better or worse than the rest.
_WIDEST_SKILL = 5.0


@dataclass(frozen=True)
class Average:
    """Weights in proportion to a power of the candidates' mean absolute or pinball loss over the candidate's own."""

    name: str
    title: str
    by: Grouping
    keep: float
    power: float
    trim: float  # the share of the weight that is cut from each end of the row


AVERAGES = (
    Average("long record", "a trimmed mean, weighted by each candidate's record", "all", 0.95, 4, 0.25),
    Average("short record", "a trimmed mean, weighted by the last few periods", "all", 0.8, 8, 0.15),
    Average("series record", "the candidates that did best in each series", "series", 0.95, 8, 0.15),
    Average("horizon record", "the candidates that did best at each horizon", "horizon", 0.95, 8, 0.15),
)


class Averager:
    def __init__(self, rows: Forecasts, guarded: Guarded, loss: Loss, past: Past) -> None:
        self._rows, self._guarded, self._loss, self._past = rows, guarded, loss, past
        self._order = np.argsort(guarded.departures, axis=1)
        self._losses: tuple[Floats, Floats] | None = None

    def shares(self, average: Average) -> Floats:
        """Each candidate's share of each row."""
        width = self._rows.x.shape[1]
        skill = self._past.recall(
            average.name, average.by, width, lambda seen, cells: self._skill(average.keep, seen, cells), average.keep
        )
        # In a surge, a record earned on calmer rows must not rest the row on a few extreme candidates.
        power = average.power / self._guarded.surge[:, None]
        weights = np.exp(power * np.clip(skill, -_WIDEST_SKILL, _WIDEST_SKILL)) * self._guarded.say
        weights /= weights.sum(axis=1, keepdims=True)
        if average.trim:
            _kernels.trim(self._guarded.departures, self._order, weights, average.trim)
        return weights

    def _skill(self, keep: float, seen: Outcomes, cells: Cells) -> Floats:
        """The log of the field's loss over each candidate's, on the rows where that candidate was present."""
        if self._losses is None:
            self._losses = self._scored(seen)
        own, field = self._losses
        # Everyone starts with a horizon's worth of average periods, so a newcomer is neither trusted nor shut out.
        prior = cells.totals(field, keep) / cells.depth(keep) * cells.means(self._rows.horizon) + FADED
        skill = cells.totals(field[:, None] * self._guarded.present, keep) + prior
        skill /= cells.totals(own, keep) + prior
        return np.log(skill, out=skill)

    def _scored(self, seen: Outcomes) -> tuple[Floats, Floats]:
        """Each candidate's loss, and their mean. Errors are not squared, which steadies a record."""
        guarded, levels = self._guarded, self._rows.levels
        low, high = self._loss.costs(None if levels is None else levels[:, None])
        errors = seen.y[:, None] - guarded.departures
        # Halfway between counting every row alike, which is efficient, and by its size, as the loss does.
        weights = ratio(seen.weights, np.sqrt(guarded.scale))
        own = np.maximum(low * errors, -high * errors) * guarded.present * weights[:, None]
        return own, own.sum(axis=1) / guarded.present.sum(axis=1)
