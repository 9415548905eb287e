"""The experts that the adaptive rule hedges among, for an outcome that is a quantity."""

from dataclasses import dataclass

import numpy as np

from aggreg._losses import Loss
from aggreg._types import Floats
from aggreg.sequential._guard import Guarded, robustness_weights
from aggreg.sequential._past import Cells, Past, ratio, row_dot
from aggreg.sequential._records import Forecasts
from aggreg.sequential._recurrence import Admitted
from aggreg.sequential._regression import Ridge, RidgePenalty, smoothed_kink


@dataclass(frozen=True)
class Expert:
    predictions: Floats
    shares: Floats | None  # the candidates', if they were asked for


def even_shares(x: Floats) -> Floats:
    present = ~np.isnan(x)
    return present / present.sum(axis=1, keepdims=True)


def free_shares(slopes: Floats, x: Floats) -> Floats:
    """The candidates' shares in their mean plus `slopes` times their departures from it."""
    slopes = np.where(np.isnan(x), 0.0, slopes)
    return slopes + (1 - slopes.sum(axis=1, keepdims=True)) * even_shares(x)


def plain_regression(
    rows: Forecasts, guarded: Guarded, admitted: Admitted, mean: Floats, loss: Loss, past: Past, shares: bool
) -> Expert:
    """A ridge regression in which each row counts as it does in the loss.

    It does what the cautious chain will not: it follows one candidate to a peak, and corrects a bias at any horizon.
    Beside the candidates it has a constant and the row's level, for a bias that is fixed and one that is in proportion.
    """
    tuning, targets, count = past.tuning, admitted.targets, rows.x.shape[1]

    def usual_centre(cells: Cells) -> Floats:
        values = guarded.centre, np.ones(len(mean))  # the second mean is 0 while there is no record
        return np.hstack([cells.average(each, guarded.targets.weights, tuning.history_discount) for each in values])

    usual, has_record = past.recall("usual centre", "all", 2, usual_centre).T
    features = np.zeros((len(mean), count + 2))
    np.subtract(admitted.departures, mean[:, None], out=features[:, :count], where=guarded.present)
    if past.intercept:
        features[:, -2], features[:, -1] = 1.0, np.where(has_record > 0, guarded.centre - usual, 0.0)
    penalties = [RidgePenalty(errors=tuning.candidate_penalty)] * count
    penalties += [RidgePenalty(tuning.constant_penalty), RidgePenalty(tuning.level_penalty, tuning.level_error_penalty)]
    left = targets.y - mean
    parabola = smoothed_kink(loss, rows.levels, left, tuning.smoothing_share * guarded.scale)
    ridge = Ridge(features, penalties, left, targets.weights, left**2 + guarded.spread**2, parabola, tuning)
    fit = past.recall("plain regression", "all", count + 2, ridge.learn)

    # The large series set the bias, which must not swamp a small one.
    bias = row_dot(features[:, count:], fit[:, count:])
    bias *= np.where(guarded.has_errors, robustness_weights(np.abs(bias), guarded.scale), 1.0)
    predictions = mean + row_dot(features[:, :count], fit[:, :count]) + bias
    limit = np.where(guarded.has_errors, admitted.limit, np.inf)
    return Expert(np.clip(predictions, -limit, limit), free_shares(fit[:, :count], rows.x) if shares else None)


def balancing_share(predictions: Floats, gaps: Floats, admitted: Admitted, past: Past) -> Floats:
    """How much of each prediction's gap to the candidates' mean to close, so that the total is not biased.

    Medians, trimming and clipped errors all pull a forecast of skewed outcomes too low, at so little cost in squared
    error that no record of losses notices. So the total may differ from the mean's only as far as the outcomes' does.
    """
    tuning, targets = past.tuning, admitted.targets

    def learn(cells: Cells) -> Floats:
        parts = np.column_stack([targets.y - predictions, np.maximum(gaps, 0), np.maximum(-gaps, 0)])
        sums = cells.sums(parts * targets.weights[:, None])
        standard_error = np.sqrt(cells.running(sums[:, :1] ** 2, tuning.lasting_discount, power=2))
        totals = cells.running(sums, tuning.lasting_discount)
        # Each has a column for moving up, and one for moving down.
        shortfall, room = totals[:, :1] * [1, -1], totals[:, 1:]
        needed = np.minimum(shortfall + tuning.balance_errors * standard_error, room - room[:, ::-1])
        return ratio(np.maximum(needed, 0), room + tuning.negligible_share * standard_error)

    shares = np.clip(past.recall("balance", "all", 2, learn), 0, 1)
    return np.where(gaps > 0, shares[:, 0], shares[:, 1])


def zero_row_limit(x: Floats, admitted: Admitted, past: Past) -> Floats:
    """The largest size of a prediction where every candidate is 0, as on a closed day. Other rows have no limit.

    It is the series' mean outcome on such rows, and 0 until two of those outcomes have been anything else.
    """
    targets, discount = admitted.targets, past.tuning.lasting_discount
    all_zero = np.fmax.reduce(np.abs(x), axis=1) == 0

    def learn(cells: Cells) -> Floats:
        sizes, weights = np.where(all_zero, np.abs(targets.y), 0.0), np.where(all_zero, targets.weights, 0.0)
        recurring = cells.second_largest(cells.maxima(sizes), discount)
        return np.minimum(cells.average(sizes, weights, discount), recurring[:, None])

    usual = past.recall("series outcome at zero", "series", 1, learn)[:, 0]
    return np.where(all_zero, np.abs(usual), np.inf)
