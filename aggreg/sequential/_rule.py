"""The adaptive rule from end to end: two experts and the candidates, hedged twice.

The first round of AdaHedge learns a convex mixture of them. The second, which gives the guarantee, learns from the
true loss, and has that mixture as one more expert.
"""

from dataclasses import dataclass

import numpy as np

from aggreg._losses import Loss
from aggreg._types import Floats
from aggreg.sequential._chain import Chain
from aggreg.sequential._description import record_adjustments, record_presence, record_wild_values
from aggreg.sequential._experts import Expert, balancing_share, even_shares, plain_regression, zero_row_limit
from aggreg.sequential._guard import guard
from aggreg.sequential._hedge import Hedge, flattened
from aggreg.sequential._past import Past, Targets, row_dot
from aggreg.sequential._probabilities import logistic_regression
from aggreg.sequential._records import Forecasts
from aggreg.sequential._recurrence import admit


@dataclass(frozen=True)
class Combined:
    predictions: Floats  # before any sorting
    shares: Floats | None  # the candidates', if they were asked for
    hedge: Hedge | None  # the final round, whose last experts are the candidates


def forecast(rows: Forecasts, loss: Loss, past: Past, shares: bool) -> Combined:
    """Predict each row from what `past` knows at its origin."""
    if loss.of_probabilities:
        return _of_probabilities(rows, loss, past, shares)
    return _of_quantities(rows, loss, past, shares)


def _of_probabilities(rows: Forecasts, loss: Loss, past: Past, shares: bool) -> Combined:
    """A probability is bounded, so nothing needs a guard."""
    mean = Expert(np.nanmean(rows.x, axis=1), even_shares(rows.x) if shares else None)
    logistic = logistic_regression(rows, mean.predictions, loss, past, shares)
    experts = np.column_stack([logistic.predictions, mean.predictions, rows.x])
    predictions, weights, hedge = _hedge_twice(experts, np.zeros(rows.x.shape), past.outcomes, rows, loss, past)
    if logistic.shares is None or mean.shares is None:
        return Combined(predictions, None, hedge)
    return Combined(
        predictions, weights[:, :1] * logistic.shares + weights[:, 1:2] * mean.shares + weights[:, 2:], hedge
    )


def _of_quantities(rows: Forecasts, loss: Loss, past: Past, shares: bool) -> Combined:
    """Every value here is a departure from the row's centre."""
    tuning, guarded = past.tuning, guard(rows.x, past)
    chained = Chain(rows, guarded, loss, past).run(shares)
    if not tuning.with_hedging:
        record_wild_values(guarded, guarded.count - np.count_nonzero(guarded.robustness, axis=1), guarded.targets, past)
        record_adjustments(rows, guarded, chained.adjustment, chained.from_series, past)
        return Combined(guarded.centre + chained.predictions, chained.shares, None)

    admitted = admit(rows.x, chained.record_shares, guarded, past)
    mean = np.nanmean(admitted.departures, axis=1)
    gaps, to_mean = mean - chained.predictions, np.zeros(len(mean))
    if loss.is_squared and tuning.with_balance:
        to_mean = balancing_share(chained.predictions, gaps, admitted, past)
    regression = plain_regression(rows, guarded, admitted, mean, loss, past, shares)
    limit = zero_row_limit(rows.x, admitted, past) if tuning.with_zero_rows else np.inf
    own = np.clip([chained.predictions + to_mean * gaps, regression.predictions], -limit, limit)
    experts = np.column_stack([*own, admitted.departures])
    predictions, weights, hedge = _hedge_twice(experts, admitted.trusted, admitted.targets, rows, loss, past)

    of_chain = weights[:, 0] * (1 - to_mean)
    record_wild_values(guarded, admitted.wild, admitted.targets, past)
    record_adjustments(rows, guarded, of_chain * chained.adjustment, of_chain * chained.from_series, past)
    if chained.shares is None or regression.shares is None:
        return Combined(guarded.centre + predictions, None, hedge)
    found = weights[:, 2:] + weights[:, 1:2] * regression.shares
    found += (weights[:, 0] * to_mean)[:, None] * even_shares(rows.x)
    # A wild candidate counts for the part of its departure that was admitted, and the centre has the rest.
    whole = rows.x - guarded.centre[:, None]
    found *= np.divide(admitted.departures, whole, out=np.ones_like(whole), where=np.abs(whole) > 0)
    found += of_chain[:, None] * chained.shares
    found += (1 - found.sum(axis=1, keepdims=True)) * guarded.centre_shares(rows.x)
    return Combined(guarded.centre + predictions, found, hedge)


def _hedge_twice(
    experts: Floats, trusted: Floats, targets: Targets, rows: Forecasts, loss: Loss, past: Past
) -> tuple[Floats, Floats, Hedge]:
    """The predictions, each row's weights on the experts, and the final round.

    The experts are the main one, its rival and the candidates. In the final round, the main one and the mixture give
    up the shares in `trusted` to the candidates. The rival does not, so that misplaced trust has a way out.
    """
    tuning, values = past.tuning, np.where(np.isnan(experts), 0.0, experts)
    first = Hedge(
        "mixture",
        [tuning.mixture_rival_prior],
        tuning.mixture_candidates_prior,
        tuning.mixture_boldness,
        linearised=True,
        discount=tuning.mixture_discount,
    )
    mixture = first.weights(experts, targets, loss, rows.levels, past)
    followed, rest = row_dot(trusted, values[:, 2:]), 1 - trusted.sum(axis=1)
    built = followed + rest * np.array([values[:, 0], row_dot(mixture, values)])
    rival_priors = [tuning.final_mixture_prior, tuning.final_rival_prior]
    final = Hedge("final weights", rival_priors, tuning.final_candidates_prior, tuning.final_boldness)
    weights = final.weights(np.column_stack([*built, experts[:, 1:]]), targets, loss, rows.levels, past)
    weights[:, 3:] += weights[:, :2].sum(axis=1, keepdims=True) * trusted
    weights[:, :2] *= rest[:, None]
    weights = flattened(weights, mixture)
    record_presence(rows, past)
    return row_dot(weights, values), weights, final
