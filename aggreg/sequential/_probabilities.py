"""The adaptive rule's main expert for probabilities: a logistic regression on the candidates' log odds."""

import numpy as np

from aggreg._losses import Loss
from aggreg._types import Floats, Integers
from aggreg.sequential._experts import Expert, free_shares
from aggreg.sequential._past import Cells, Past, ratio, row_dot
from aggreg.sequential._records import Forecasts
from aggreg.sequential._regression import Ridge, RidgePenalty


def logistic_regression(rows: Forecasts, mean: Floats, loss: Loss, past: Past, shares: bool) -> Expert:
    """It starts from the log odds of the candidates' `mean`, which one exact 0 or 1 cannot drag far.

    The features are each candidate's departure from that, a constant, the start itself, and the series' own bias.
    """
    tuning, link, weights, count = past.tuning, loss.link, past.outcomes.weights, rows.x.shape[1]
    y, start = past.outcomes.y + rows.offset, link.forward(mean + rows.offset)
    largest = tuning.largest_log_odds_departure
    departures = np.clip(link.forward(rows.x + np.reshape(rows.offset, (-1, 1))) - start[:, None], -largest, largest)

    def mean_weight(cells: Cells) -> Floats:
        """The priors are multiplied by it, so that the units of the rows' weights do not matter."""
        return cells.average(weights, np.ones(len(y)), 1.0)[:, 0]

    def fit(name: str, start: Floats, features: Floats, precisions: list[float]) -> Floats:
        def parabola(chosen: Integers, fitted: Floats) -> tuple[Floats, Floats]:
            p = link.inverse(start[chosen] + fitted)
            # A confident miss has almost no curvature, so a plain Newton step would overshoot.
            curvature = np.maximum(p * (1 - p), np.abs(y[chosen] - p) * tuning.least_curvature)
            return curvature, curvature * fitted + y[chosen] - p

        penalties, zeros = [RidgePenalty(fixed=precision) for precision in precisions], np.zeros(len(y))
        ridge = Ridge(features, penalties, zeros, weights, zeros, parabola, tuning, mean_weight)
        return past.recall(name, "all", len(penalties), ridge.learn)

    def series_bias(cells: Cells) -> Floats:
        """One Newton step toward each series' own constant, over a long memory and over a short one."""
        p, found = link.inverse(pooled), []
        for discount in (tuning.regression_discount, tuning.recent_discount):
            score = cells.totals(weights * (y - p), discount)
            information = cells.totals(weights * (p * (1 - p) + (y - p) ** 2) / 2, discount)
            found.append(ratio(score, information + tuning.series_prior_information * mean_weight(cells)[:, None]))
        return np.hstack(found)

    features = np.column_stack([np.nan_to_num(departures), np.full(len(y), float(past.intercept)), start])
    precisions = [tuning.candidate_precision] * count + [tuning.constant_precision, tuning.slope_precision]
    coefficients = fit("logistic regression", start, features, precisions)
    pooled = start + row_dot(features, coefficients)

    biases = past.recall("series bias", "series", 2, series_bias)
    corrected = pooled + row_dot(
        biases, fit("correction by series bias", pooled, biases, [tuning.series_precision] * 2)
    )
    predictions = np.clip(link.inverse(corrected), *loss.domain) - rows.offset
    return Expert(predictions, free_shares(coefficients[:, :count], rows.x) if shares else None)
