"""The regret bounds of both rules, on sequences that are chosen against them."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from aggreg._losses import LOSSES
from aggreg.sequential import Forecasts, History, _kernels, replay_adaptive, replay_online

each_rule = pytest.mark.parametrize("rule", [replay_online, replay_adaptive], ids=["online", "auto"])
each_loss = pytest.mark.parametrize("loss", LOSSES.values(), ids=list(LOSSES))


def unit_history(loss, rng, periods, horizon=1, absent=0.0):
    """Three candidates from 0 to 1, two rows a period, and outcomes of 0 or 1. With quantiles they are two levels."""
    period, count = np.arange(periods).repeat(2), 2 * periods
    x = np.column_stack([rng.uniform(0.05, 0.2, count), rng.uniform(0.8, 0.95, count), rng.uniform(0.05, 0.95, count)])
    x[:, 1:][rng.random((count, 2)) < absent] = np.nan
    levels, forecast = (np.tile([0.3, 0.8], periods), period) if loss.of_quantiles else (None, None)
    rows = Forecasts(x, np.zeros(count, int), np.full(count, horizon), levels, forecast)
    y = (rng.random(periods) < 0.8).astype(float)[period]
    return History(rows, y, None, period, np.maximum(period + 1 - horizon, 0), periods)


def regret_by_hand(history, loss, predictions):
    totals = np.zeros(history.rows.x.shape[1])
    for (row, j), value in np.ndenumerate(history.rows.x):
        if not np.isnan(value + history.y[row]):
            level = None if history.rows.levels is None else history.rows.levels[row]
            own, other = loss.score(history.y[row] - np.array([predictions[row], value]), level)
            totals[j] += (own - other) * (1 if history.weights is None else history.weights[row])
    return totals


@each_rule
@each_loss
@pytest.mark.parametrize("hardship", ["none", "late outcomes", "absences", "limits", "weights"])
def test_the_bound_holds_when_each_outcome_is_the_worst_for_the_forecast(rule, loss, hardship):
    rng = np.random.default_rng(0)
    history = unit_history(loss, rng, 16, 4 if hardship == "late outcomes" else 1, 0.4 if hardship == "absences" else 0)
    if hardship == "limits":
        history = replace(history, limits=(0.6, 0.7))
    if hardship == "weights":
        history = replace(history, weights=rng.lognormal(size=32))
    for now in range(16):
        due = history.period == now
        history.y[due] = np.clip(rule(history, loss).predictions[due], *history.limits).mean() < 0.5
    replay = rule(history, loss, regret=True)
    record = replay.regret
    assert_allclose(record.regret, regret_by_hand(history, loss, np.clip(replay.predictions, *history.limits)))
    assert (record.regret <= record.bound).all()
    assert (record.rows, record.reason) == (32, "")


@each_rule
@each_loss
def test_the_bound_grows_as_the_root_of_time(rule, loss):
    """So it is no restatement of the regret, and no multiple of the loss either."""
    short, long = (unit_history(loss, np.random.default_rng(1), periods) for periods in (100, 1600))
    few, many = (rule(history, loss, regret=True).regret.bound.max() for history in (short, long))
    assert many < 8 * few
    if not loss.of_probabilities:  # nothing here is wild, so all of the bound is the proved part
        assert rule(long, loss, regret=True).regret.guard_cost.max() < 0.02 * many
    best = loss.score(long.y - long.rows.x[:, 1], long.rows.levels).sum()
    assert many < 0.5 * best


@each_rule
def test_the_bound_covers_wild_values_and_forecasts_that_were_held(rule):
    loss, rng = LOSSES["squared"], np.random.default_rng(2)
    history = unit_history(loss, rng, 60)
    history.y[40], history.rows.x[70, 2], history.y[5] = 1.7e7, -1.7e7, np.nan
    history.y[90] = history.rows.x[90, 0] = 1e4  # the guard cannot know that this one is right
    held = replace(history, issued=np.arange(120) // 10 * 10)
    for each in (history, held):
        replay = rule(each, loss, regret=True)
        issued = replay.predictions if each.issued is None else replay.predictions[each.issued]
        assert_allclose(replay.regret.regret, regret_by_hand(each, loss, issued))
        assert (replay.regret.regret <= replay.regret.bound).all()
        assert replay.regret.rows == 119
    if rule is replay_adaptive:
        assert replay.regret.guard_cost[0] > 5e7  # the peak that it did not believe


@each_rule
def test_there_is_no_bound_with_a_half_life(rule):
    loss = LOSSES["squared"]
    record = rule(unit_history(loss, np.random.default_rng(3), 20), loss, half_life=5, regret=True).regret
    assert np.isfinite(record.regret).all()
    assert np.isnan(record.bound).all()
    assert "half_life" in record.reason


@each_loss
@pytest.mark.parametrize("linearised", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_adahedge_is_as_the_proof_states_it(loss, linearised, seed):
    """Beside a plain version that asks the loss itself, with a candidate that comes late and one that never does."""
    rng = np.random.default_rng(seed)
    history = unit_history(loss, rng, 40, horizon=1 + seed, absent=0.3)
    x, y, levels = np.pad(history.rows.x, [(0, 0), (0, 1)], constant_values=np.nan), history.y, history.rows.levels
    x[:20, 2], floors = np.nan, rng.uniform(0.01, 0.1, 40)
    low, high = (np.full(80, 1.0) * cost for cost in loss.costs(levels))
    power, timing = 0 if loss.of_probabilities else loss.power, (history.period, history.known, np.ones(40), floors)
    table, regret, bound = _kernels.adahedge(x, y, low, high, power, linearised, *timing, np.array([0.7]), 0.3, 2.0)

    weights, totals, gap, prior = [np.eye(4)[0]], np.zeros(4), floors[0], np.eye(4)[0]
    for now in range(40):
        before = logsumexp(2 * totals / gap, b=prior) * gap / 2
        for row in (2 * now, 2 * now + 1):
            level, shares = None if levels is None else levels[row], weights[history.known[row]] * ~np.isnan(x[row])
            own = np.nansum(shares * x[row]) / shares.sum()
            true = loss.score(y[row] - own, level) - loss.score(y[row] - x[row], level)
            totals += np.nan_to_num(loss.slope(y[row] - own, level) * (own - x[row]) if linearised else true)
        seen = ~np.isnan(x[: 2 * now + 2, 1:]).all(axis=0)
        each = 0.3 / max(seen.sum(), 1)
        prior = np.append(0.7, each * seen)
        gap = max(gap + max(logsumexp(2 * totals / gap, b=prior) * gap / 2 - before, 0), floors[now])
        weights.append(np.array([0.7, each, each, each]) * np.exp(2 * totals / gap))
    assert_allclose(table / table.sum(axis=1, keepdims=True), [w / w.sum() for w in weights[1:]], atol=1e-9)
    assert_allclose(regret, totals, atol=1e-9)
    assert_allclose(bound, gap * (1 - np.log([0.7, each, each, each]) / 2))
    assert (regret <= bound).all()


@pytest.mark.parametrize("seed", range(10))
def test_the_mixability_gap_is_as_small_as_the_manual_says(seed):
    """With no late outcome and no absence, even if the losses grow and the better expert keeps changing."""
    rng, period, ones = np.random.default_rng(seed), np.arange(300), np.ones(300)
    x, floors = rng.normal(size=(300, 4)) * np.exp(seed * period / 500)[:, None], rng.uniform(0, 0.5, 300)
    y = x[period, period // (1 + 7 * seed) % 4]
    *_, bound = _kernels.adahedge(x, y, ones, ones, 2, False, period, period, ones, floors, np.array([0.6]), 0.4, 2.0)
    ranges = np.ptp((x - y[:, None]) ** 2, axis=1)
    assert bound[0] / (1 - np.log(0.6) / 2) <= np.sqrt((floors.max() + ranges[0]) ** 2 + 1.5 * ranges[1:] @ ranges[1:])
