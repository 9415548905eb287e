"""The adaptive rule from end to end: guard, average, regress, correct.

Each step blends rivals by their record on rows that they had not seen. Values are departures from the row's centre.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from aggreg._losses import Loss
from aggreg._types import Floats
from aggreg.sequential._averages import AVERAGES, Averager
from aggreg.sequential._blend import doubts, shares_from
from aggreg.sequential._guard import Guarded, guard
from aggreg.sequential._past import Past
from aggreg.sequential._records import Forecasts
from aggreg.sequential._regression import CANDIDATE, CONSTANT, Caution, Regression
from aggreg.sequential._terms import SeriesOutcomes, Term, calibration, columns, series_errors
from aggreg.sequential._words import note_habits


def forecast(rows: Forecasts, loss: Loss, past: Past, shares: bool) -> tuple[Floats, Floats | None]:
    """Each row's prediction before any sorting, and the candidates' shares in it if they are wanted."""
    guarded = guard(rows.x, past)
    chain, outcomes = _Chain(rows, guarded, loss, past), SeriesOutcomes(guarded, past)
    averaged, weights = chain.average(shares)
    regressed, weights = chain.regress(averaged, weights, outcomes)
    corrected, by_series = chain.correct(regressed, outcomes)
    note_habits(rows, guarded, past, corrected - averaged, by_series)
    return guarded.centre + corrected, weights


def _dot(left: Floats, right: Floats) -> Floats:
    return np.einsum("ij,ij->i", left, right)


@dataclass(frozen=True)
class _Chain:
    rows: Forecasts
    guarded: Guarded
    loss: Loss
    past: Past

    def average(self, shares: bool) -> tuple[Floats, Floats | None]:
        """Blend the mean, the median and the averages by record."""
        guarded, averager = self.guarded, Averager(self.rows, self.guarded, self.loss, self.past)
        rivals = [_dot(guarded.even_shares(), guarded.departures), np.zeros(len(self.rows.x))]
        weights = [guarded.even_shares(), guarded.centre_shares(self.rows.x)] if shares else []
        for average in AVERAGES:
            found = averager.shares(average)
            rivals.append(_dot(found, guarded.departures))
            if shares:
                weights.append(found)
        blend, predictions = self._blend("averages", rivals, challenge=False)
        if not shares:
            return predictions, None
        return predictions, reduce(
            np.add, (share[:, None] * part for share, part in zip(blend.T, weights, strict=True))
        )

    def regress(
        self, averaged: Floats, weights: Floats | None, outcomes: SeriesOutcomes
    ) -> tuple[Floats, Floats | None]:
        """Challenge the averages with free weights, a constant, and a pull toward the series' latest outcome."""
        guarded = self.guarded
        mean = _dot(guarded.even_shares(), guarded.departures)
        constant = Term(np.full(len(mean), float(self.past.intercept)), caution=CONSTANT)
        terms = [constant, outcomes.gaps(averaged)[0], *calibration(self.rows, guarded)]
        others, cautions = columns(terms, self.rows)
        features = np.column_stack([*others, (guarded.departures - mean[:, None]) * guarded.say])
        fit = self._fit("regression", mean, features, cautions + [CANDIDATE] * self.rows.x.shape[1])
        blend, predictions = self._blend("regression", [averaged, mean + _dot(features, fit)], challenge=True)
        if weights is not None:
            slopes = fit[:, len(others) :] * guarded.say
            free = slopes + (1 - slopes.sum(axis=1, keepdims=True)) * guarded.even_shares()
            weights = blend[:, :1] * weights + blend[:, 1:] * free
        return predictions, weights

    def correct(self, start: Floats, outcomes: SeriesOutcomes) -> tuple[Floats, Floats]:
        """Challenge `start` with corrections. Returns the blend, and how much of it comes from the series' past."""
        latest_error, usual_error = series_errors(start, self.rows, self.past)
        latest_gap, usual_gap = outcomes.gaps(start)
        recalibration = calibration(self.rows, self.guarded)
        corrections = {
            "latest error": [latest_error],
            "latest period": [latest_error, latest_gap],
            "usual periods": [usual_error, usual_gap],
            "all periods": [latest_error, latest_gap, usual_error, usual_gap],
        }
        if recalibration:
            corrections["level alone"] = []
        rivals, by_series = [start], [np.zeros(len(start))]
        for name, terms in corrections.items():
            found, cautions = columns(terms + recalibration, self.rows)
            features, own = np.column_stack(found), slice(2 * len(terms))
            fit = self._fit(f"correction by {name}", start, features, cautions)
            rivals.append(start + _dot(features, fit))
            by_series.append(_dot(features[:, own], fit[:, own]))
        blend, predictions = self._blend("corrections", rivals, challenge=True)
        return predictions, _dot(blend, np.column_stack(by_series))

    def _fit(self, name: str, start: Floats, features: Floats, cautions: list[Caution]) -> Floats:
        regression = Regression(start, features, cautions, self.rows, self.guarded, self.loss)
        return self.past.recall(name, "all", len(cautions), regression.learn)

    def _blend(self, name: str, rivals: list[Floats], challenge: bool) -> tuple[Floats, Floats]:
        """Each row's shares among the rivals, and its blend of them. In a challenge, the first is the incumbent."""
        values = np.column_stack(rivals)
        found = doubts(f"doubts of {name}", values, self.rows, self.guarded, self.loss, self.past)
        if challenge:
            # The record says less of a row far ahead, or of one in a surge, where a mistake also costs the most.
            surge = self.guarded.surge
            blend = shares_from(found / surge[:, None], surge * self.rows.horizon**2)
        else:
            blend = shares_from(found, None)
        return blend, _dot(blend, values)
