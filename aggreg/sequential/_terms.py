"""What the adaptive rule's regressions may use beside the candidates: a series' own past, and the row's level."""

from dataclasses import dataclass

import numpy as np

from aggreg._types import Floats
from aggreg.sequential._guard import Guarded
from aggreg.sequential._past import Cells, Past
from aggreg.sequential._records import Forecasts


@dataclass(frozen=True)
class Regressor:
    values: Floats
    short_lived: bool = False  # whether it is expected to matter less the further ahead a row is


def columns(regressors: list[Regressor], rows: Forecasts) -> list[Floats]:
    """Two features for each, so that its coefficient is smooth in the horizon, and sensible at one never seen."""
    near, found = 1 / rows.horizon, []
    for regressor in regressors:
        found.append(regressor.values * near if regressor.short_lived else regressor.values)
        found.append(regressor.values * (1 - near))
    return found


def recalibration(rows: Forecasts, guarded: Guarded, past: Past) -> list[Regressor]:
    """For quantiles, a stretch and a shift. Both are defined at any level."""
    if rows.levels is None or not past.tuning.with_recalibration:
        return []
    return [Regressor(guarded.scale * np.log(rows.levels / (1 - rows.levels)) / 2), Regressor(guarded.scale)]


class SeriesOutcomes:
    """Each series' latest outcome and its usual one."""

    def __init__(self, guarded: Guarded, past: Past) -> None:
        tuning, targets = past.tuning, guarded.targets

        def levels(cells: Cells) -> Floats:
            discounts = tuning.latest_discount, tuning.history_discount
            return np.hstack([cells.average(targets.y + guarded.centre, targets.weights, each) for each in discounts])

        def recency(cells: Cells) -> Floats:
            """1 for a series with a usable outcome. `recall` shrinks it for each period that the series misses."""
            return cells.average(np.ones(len(targets.y)), targets.weights, tuning.latest_discount)

        self._departures = past.recall("series outcomes", "series", 2, levels) - guarded.centre[:, None]
        self._limit = tuning.largest_gap * guarded.scale[:, None]
        self._recency = past.recall("series recency", "series", 1, recency, tuning.history_discount)

    def gaps(self, predictions: Floats) -> tuple[Regressor, Regressor]:
        """How far each lies from the predictions, or 0 for a series with no past."""
        gaps = np.clip(self._departures - predictions[:, None], -self._limit, self._limit)
        latest, usual = (gaps * self._recency).T
        return Regressor(latest, short_lived=True), Regressor(usual)


def series_errors(predictions: Floats, rows: Forecasts, guarded: Guarded, past: Past) -> tuple[Regressor, Regressor]:
    """Each series' latest error and its usual one."""
    tuning = past.tuning

    def learn(cells: Cells) -> Floats:
        # The nearest horizons tell most about where the series stands now.
        errors, weights = guarded.targets.y - predictions, guarded.targets.weights / rows.horizon
        latest = cells.average(errors, weights, tuning.latest_discount)
        usual = cells.average(errors, weights, tuning.history_discount)
        periods = cells.effective_periods(tuning.history_discount)
        return np.hstack([latest, usual * periods / (periods + tuning.history_prior_periods)])

    latest, usual = past.recall("series errors", "series", 2, learn, tuning.history_discount).T
    return Regressor(latest, short_lived=True), Regressor(usual)
