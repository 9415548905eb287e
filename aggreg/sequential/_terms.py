"""What the adaptive rule's regressions may use beside the candidates: a series' own past, and the row's level."""

from dataclasses import dataclass

import numpy as np

from aggreg._types import Floats
from aggreg.sequential._guard import Guarded
from aggreg.sequential._past import Cells, Outcomes, Past
from aggreg.sequential._records import Forecasts
from aggreg.sequential._regression import FEATURE, Caution

# The first is all but the last period alone, yet looks past one whose outcome was wild.
LATEST, USUAL = 0.05, 0.97
# A series' past pulls no harder from beyond this many typical errors: the candidates may have foreseen a jump.
FURTHEST = 3.0


@dataclass(frozen=True)
class Term:
    values: Floats
    fleeting: bool = False  # whether it is expected to matter less the further ahead a row is
    caution: Caution = FEATURE


def columns(terms: list[Term], rows: Forecasts) -> tuple[list[Floats], list[Caution]]:
    """Two features a term, so that its coefficient is smooth in the horizon, and sensible at one never seen."""
    near = 1 / rows.horizon
    found = [term.values * factor for term in terms for factor in (near if term.fleeting else 1.0, 1 - near)]
    return found, [term.caution for term in terms for _ in range(2)]


def calibration(rows: Forecasts, guarded: Guarded) -> list[Term]:
    """Under pinball loss, a stretch and a shift of the quantiles. Both are defined at any level."""
    if rows.levels is None:
        return []
    return [Term(guarded.scale * np.log(rows.levels / (1 - rows.levels)) / 2), Term(guarded.scale)]


class SeriesOutcomes:
    """Each series' latest outcome and its usual one."""

    def __init__(self, guarded: Guarded, past: Past) -> None:
        def levels(seen: Outcomes, cells: Cells) -> Floats:
            return np.hstack([cells.average(seen.y + guarded.centre, seen.weights, keep) for keep in (LATEST, USUAL)])

        def freshness(seen: Outcomes, cells: Cells) -> Floats:
            return cells.average(np.ones(len(seen.y)), seen.weights, LATEST)

        self._departures = past.recall("series outcomes", "series", 2, levels) - guarded.centre[:, None]
        self._reach = FURTHEST * guarded.scale[:, None]
        self._freshness = past.recall("series freshness", "series", 1, freshness, USUAL)

    def gaps(self, predictions: Floats) -> tuple[Term, Term]:
        """How far each lies from the predictions, or 0 for a series with no past."""
        gaps = np.clip(self._departures - predictions[:, None], -self._reach, self._reach)
        latest, usual = (gaps * self._freshness).T
        return Term(latest, fleeting=True), Term(usual)


def series_errors(predictions: Floats, rows: Forecasts, past: Past) -> tuple[Term, Term]:
    """Each series' latest error and its usual one."""

    def learn(seen: Outcomes, cells: Cells) -> Floats:
        # The nearest horizons tell most about where the series stands now.
        errors, weights = seen.y - predictions, seen.weights / rows.horizon
        latest, usual = (cells.average(errors, weights, keep) for keep in (LATEST, USUAL))
        depth = cells.depth(USUAL)
        return np.hstack([latest, usual * depth / (depth + 2)])

    latest, usual = past.recall("series errors", "series", 2, learn, USUAL).T
    return Term(latest, fleeting=True), Term(usual)
