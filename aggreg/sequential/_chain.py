"""The robust chain, which is the adaptive rule's main expert: average, regress, correct.

Each step blends rivals by their record on rows that they had not seen. Values are departures from the row's centre.
"""

from dataclasses import dataclass

import numpy as np

from aggreg._losses import Loss
from aggreg._types import Floats
from aggreg.sequential._averages import Averager, averages
from aggreg.sequential._blend import shares_from, t_statistics
from aggreg.sequential._guard import Guarded
from aggreg.sequential._past import Cells, Past, ratio, row_dot
from aggreg.sequential._records import Forecasts
from aggreg.sequential._regression import Ridge, RidgePenalty, smoothed_kink
from aggreg.sequential._terms import Regressor, SeriesOutcomes, columns, recalibration, series_errors


@dataclass(frozen=True)
class Chained:
    predictions: Floats
    shares: Floats | None  # the candidates', before any correction
    adjustment: Floats  # what the regression and the corrections added to the averages
    from_series: Floats  # the part of that which comes from the series' own past
    record_shares: Floats  # weights by the candidates' past losses alone, whatever they say in the row


@dataclass(frozen=True)
class Chain:
    rows: Forecasts
    guarded: Guarded
    loss: Loss
    past: Past

    def run(self, shares: bool) -> Chained:
        outcomes, tuning = SeriesOutcomes(self.guarded, self.past), self.past.tuning
        averaged, weights, record_shares = self._average(shares)
        predictions, from_series = averaged, np.zeros(len(averaged))
        if tuning.with_regression:
            predictions, weights = self._regress(predictions, weights, outcomes)
        if tuning.with_corrections:
            predictions, from_series = self._correct(predictions, outcomes)
        return Chained(predictions, weights, predictions - averaged, from_series, record_shares)

    def _average(self, shares: bool) -> tuple[Floats, Floats | None, Floats]:
        """Blend the mean, the median and the averages by record. Returns the blend and two fields of `Chained`."""
        guarded, averager = self.guarded, Averager(self.rows, self.guarded, self.loss, self.past)
        rivals = [row_dot(guarded.even_shares(), guarded.departures), np.zeros(len(self.rows.x))]
        weights = [guarded.even_shares(), guarded.centre_shares(self.rows.x)] if shares else []
        for average in averages(self.past.tuning):
            found = averager.shares(average)
            rivals.append(row_dot(found, guarded.departures))
            if shares:
                weights.append(found)
        values = np.column_stack(rivals)
        blend = shares_from(t_statistics("averages", values, self.rows, guarded, self.loss, self.past))
        mixed = np.einsum("ik,kij->ij", blend, weights) if shares else None
        by_record = np.where(guarded.present, np.exp(self.past.tuning.record_power * averager.log_skill), 0.0)
        return row_dot(blend, values), mixed, by_record / by_record.sum(axis=1, keepdims=True)

    def _regress(
        self, averaged: Floats, weights: Floats | None, outcomes: SeriesOutcomes
    ) -> tuple[Floats, Floats | None]:
        """Challenge the averages with free weights, a constant, and a pull toward the series' latest outcome."""
        guarded, tuning = self.guarded, self.past.tuning
        mean = row_dot(guarded.even_shares(), guarded.departures)
        constant = columns([Regressor(np.full(len(mean), float(self.past.intercept)))], self.rows)
        terms = columns([outcomes.gaps(averaged)[0], *recalibration(self.rows, guarded, self.past)], self.rows)
        features = np.column_stack([*constant, *terms, (guarded.departures - mean[:, None]) * guarded.robustness])
        penalties = [RidgePenalty(tuning.constant_penalty)] * len(constant) + [self._term_penalty] * len(terms)
        # One price for all the candidates, so that a rare one is not trusted on a few rows.
        penalties += [RidgePenalty(errors=tuning.candidate_penalty)] * self.rows.x.shape[1]
        fit = self._fit("regression", mean, features, penalties)
        blend, predictions = self._challenge("regression", [averaged, mean + row_dot(features, fit)])
        if weights is not None:
            slopes = fit[:, len(constant) + len(terms) :] * guarded.robustness
            free = slopes + (1 - slopes.sum(axis=1, keepdims=True)) * guarded.even_shares()
            weights = blend[:, :1] * weights + blend[:, 1:] * free
        return predictions, weights

    def _correct(self, start: Floats, outcomes: SeriesOutcomes) -> tuple[Floats, Floats]:
        """Challenge `start` with corrections. Returns the blend, and how much of it comes from the series' past."""
        latest_error, usual_error = series_errors(start, self.rows, self.guarded, self.past)
        latest_gap, usual_gap = outcomes.gaps(start)
        by_level = recalibration(self.rows, self.guarded, self.past)
        corrections = {
            "latest error": [latest_error],
            "latest period": [latest_error, latest_gap],
            "usual periods": [usual_error, usual_gap],
            "all periods": [latest_error, latest_gap, usual_error, usual_gap],
        }
        if by_level:
            corrections["level alone"] = []
        rivals, from_series = [start], [np.zeros(len(start))]
        for name, regressors in corrections.items():
            features, own = np.column_stack(columns(regressors + by_level, self.rows)), slice(2 * len(regressors))
            fit = self._fit(f"correction by {name}", start, features, [self._term_penalty] * features.shape[1])
            rivals.append(start + row_dot(features, fit))
            from_series.append(row_dot(features[:, own], fit[:, own]))
        blend, predictions = self._challenge("corrections", rivals)
        return predictions, row_dot(blend, np.column_stack(from_series))

    @property
    def _term_penalty(self) -> RidgePenalty:
        return RidgePenalty(self.past.tuning.term_penalty, self.past.tuning.term_error_penalty)

    def _fit(self, name: str, start: Floats, features: Floats, penalties: list[RidgePenalty]) -> Floats:
        """Each row's coefficients, in a regression of what `start` leaves of the outcome."""
        guarded, tuning, targets = self.guarded, self.past.tuning, self.guarded.targets
        # A large error shows that the row's scale was too small, and so that its weight would be too large.
        scale = np.maximum(guarded.scale, np.abs(targets.y) / tuning.largest_scaled_error)
        # Rows count nearly alike, so that a few large series do not set the coefficients for all.
        weights = ratio(targets.weights, scale ** ((self.loss.power + 1) / 2))
        left = targets.y - start

        def strength(cells: Cells) -> Floats:
            """At long horizons the periods overlap, and a correction that has begun to fail is found out late."""
            horizon = cells.average(self.rows.horizon, np.ones(len(left)), tuning.regression_discount)
            return (horizon**tuning.horizon_exponent / cells.effective_periods(tuning.regression_discount))[:, 0]

        parabola = smoothed_kink(self.loss, self.rows.levels, left, tuning.smoothing_share * scale)
        ridge = Ridge(features, penalties, left, weights, left**2 + guarded.spread**2, parabola, tuning, strength)
        return self.past.recall(name, "all", len(penalties), ridge.learn)

    def _challenge(self, name: str, rivals: list[Floats]) -> tuple[Floats, Floats]:
        """Each row's shares among the rivals, of which the first starts ahead, and its blend of them."""
        values, tuning, scale_ratio = np.column_stack(rivals), self.past.tuning, self.guarded.scale_ratio
        found = t_statistics(name, values, self.rows, self.guarded, self.loss, self.past)
        # The record says less of a row far ahead, or of a turbulent one, where a mistake also costs the most.
        odds = tuning.incumbent_odds * scale_ratio * self.rows.horizon**tuning.horizon_exponent
        blend = shares_from(found / scale_ratio[:, None], odds)
        return blend, row_dot(blend, values)
