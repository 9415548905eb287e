"""`auto` through time, on data that are hard but ordinary."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

import aggreg
from aggreg._losses import LOSSES
from aggreg.sequential import Forecasts, History, Tuning, replay_adaptive, restore
from benchmarks.yardsticks.generated import KINDS, hard_panel

# These tests are of the forecasts, whatever is said about the data.
pytestmark = pytest.mark.filterwarnings("ignore::aggreg.AggregWarning")


def model_of(horizon=1, options=None, **columns):
    """From arrays of periods by series."""
    time, series = np.indices(columns["y"].shape)
    columns |= {"time": time, "origin": time - horizon, "series": series}
    frame = pd.DataFrame({name: np.broadcast_to(values, time.shape).ravel() for name, values in columns.items()})
    return aggreg.aggregate("y ~ .", frame, time="time", origin="origin", series="series", **(options or {}))


def forecasts(method="auto", horizon=1, options=None, **columns):
    """By period and series. The first period is NaN."""
    found = model_of(horizon, options, **columns).backtest(method, start=1).predictions
    return found.reindex(range(columns["y"].size)).to_numpy().reshape(columns["y"].shape)


@pytest.mark.parametrize("kind", KINDS)
def test_auto_is_never_far_behind_the_best_simple_method(kind):
    ratios = []
    for seed in range(100, 112 if kind == "short history" else 104):
        model = aggreg.aggregate("y ~ .", hard_panel(kind, seed), time="time", origin="origin", series="series")
        auto, *others = (model.backtest(method).loss for method in ("auto", "mean", "median", "best", "online"))
        ratios.append(auto / min(others))
    # In these two kinds a handful of rows decide the loss, so the best of four in hindsight owes much to luck.
    assert max(ratios) < (2 if kind in ("short history", "rare, large promotions") else 1.5), ratios
    assert np.exp(np.log(ratios).mean()) < 1.25, ratios


@pytest.mark.parametrize("loss", ["squared", "absolute"])
@pytest.mark.parametrize(("series", "names"), [(1, "abcd"), (20, "abcd"), (3, "a")])
def test_the_one_candidate_that_foresees_a_peak_is_followed(loss, series, names):
    rng, shape = np.random.default_rng(0), (60, series)
    mean = np.where(np.arange(60) % 10 == 9, 900.0, 150.0)[:, None]
    blind = {name: 150 + rng.normal(0, 4, shape) for name in names}
    found = forecasts(options={"loss": loss}, y=rng.poisson(mean, shape), seer=mean + rng.normal(0, 9, shape), **blind)
    assert_allclose(found[[49, 59]], 900, rtol=0.12)
    assert_allclose(found[50:59], 150, rtol=0.25)


def test_trust_carries_over_to_a_series_that_has_had_no_promotion():
    rng, shape = np.random.default_rng(1), (80, 12)
    mean = np.where(rng.random(shape) < 0.06, 200.0, 20.0)
    mean[:, 0], mean[-1, 0] = 20, 200
    blind = {name: 20 + rng.normal(size=shape) for name in "abc"}
    assert forecasts(y=rng.poisson(mean), planner=mean * rng.normal(1, 0.05, shape), **blind)[-1, 0] > 160


def test_a_yearly_peak_is_remembered_in_daily_data():
    rng, shape = np.random.default_rng(11), (4 * 365, 1)
    mean = np.where(np.arange(4 * 365) % 365 == 330, 800.0, 100.0)[:, None]
    blind = {name: 100 + rng.normal(0, 3, shape) for name in "abc"}
    assert forecasts(y=rng.poisson(mean), seer=mean + rng.normal(0, 8, shape), **blind)[3 * 365 + 330, 0] > 680


def test_trust_is_earned_in_a_small_series_although_the_total_loss_does_not_notice():
    rng, shape, usual = np.random.default_rng(12), (120, 10), np.array([10] + [1000] * 9)
    mean = np.tile(usual, (120, 1))
    mean[15::20, 0] = 100
    blind = {name: usual * rng.normal(1, 0.03, shape) for name in "abc"}
    assert forecasts(y=rng.poisson(mean), seer=mean * rng.normal(1, 0.04, shape), **blind)[115, 0] > 65


@pytest.mark.parametrize("code", [99_999, 9_999_999])
def test_a_code_for_missing_outcomes_is_no_peak_but_a_lasting_jump_is_learned(code):
    rng, shape = np.random.default_rng(13), (250, 2)
    y = 300 + rng.normal(size=shape).cumsum(axis=0)
    columns, coded = {name: y + 4 + rng.normal(size=shape) for name in "abc"}, y.copy()
    coded[[30, 31, 70, 120, 160], 0] = code
    assert np.abs(forecasts(y=coded, **columns) - y)[50:].max() < 3
    assert forecasts(y=y + 1e7, **columns)[-1] == pytest.approx(1e7, rel=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_a_trusted_candidate_is_followed_to_a_promotion_far_beyond_the_earlier_ones(seed):
    rng, shape = np.random.default_rng(seed), (400, 1)
    mean = 100 * np.where(rng.random(shape) < 0.06, rng.lognormal(1, 0.7, shape), 1)
    mean[-1] = 8 * mean.max()
    blind = {name: 100 + rng.normal(0, 8, shape) for name in "abc"}
    found = forecasts(y=mean + rng.normal(0, 5, shape), planner=mean + rng.normal(0, 3, shape), **blind)
    misses = np.abs(found / mean - 1)[200:][mean[200:] > 200]
    assert misses[-1] < 0.05 and misses.mean() < 0.05
    assert misses.max() < 0.3  # just after other promotions, one is no outlier, and is followed only in part


@pytest.mark.parametrize("comes_true", [True, False])
def test_the_best_candidate_is_believed_at_its_first_departure_until_it_misses(comes_true):
    rng, shape = np.random.default_rng(14), (90, 4)
    said = np.where(np.arange(90)[:, None] < 50, 100.0, 200.0)
    mean = said if comes_true else np.full(shape, 100.0)
    blind = {name: 100 + rng.normal(0, 4, shape) for name in "abcd"}
    found = forecasts(y=mean + rng.normal(size=shape), best=said + rng.normal(size=shape), **blind)
    assert found[50].min() > 175
    assert_allclose(found[55:], np.broadcast_to(mean, shape)[55:], rtol=0.08)


def test_the_best_candidate_s_first_misplaced_decimal_point_is_wild():
    rng, shape = np.random.default_rng(15), (90, 1)
    y = 100 + rng.normal(size=shape).cumsum(axis=0)
    columns = {name: y + rng.normal(0, 4, shape) for name in "abc"} | {"best": y + rng.normal(size=shape)}
    columns["best"][70] *= 10
    assert np.abs(forecasts(y=y, **columns) - y)[70:].max() < 8


@pytest.mark.parametrize("times", [5, 10, 20])
def test_a_trusted_candidate_s_one_blunder_does_no_lasting_harm(times):
    rng, shape = np.random.default_rng(17), (150, 1)
    mean = np.where(np.arange(150) % 9 == 4, 250.0, 100.0)[:, None]
    y, planner = rng.poisson(mean), mean + rng.normal(0, 3, shape)
    blind = {name: 110 + rng.normal(0, 8, shape) for name in "abc"}
    clean = forecasts(y=y, planner=planner, **blind)
    planner[100] *= times
    later = (np.mean((found - y)[101:] ** 2) for found in (forecasts(y=y, planner=planner, **blind), clean))
    assert next(later) < 1.3 * next(later)


def test_a_launch_is_followed_in_a_series_that_has_only_been_zero():
    rng, shape = np.random.default_rng(16), (80, 12)
    launches = np.arange(15, 75, 5)
    mean = np.where(np.arange(80)[:, None] >= launches, 200.0, 0.0)
    y = rng.poisson(mean)
    blind = {f"lag{lag}": np.vstack([np.zeros((lag, 12)), y[:-lag]]) for lag in (1, 2, 3)}
    found = forecasts(y=y, planner=mean * rng.normal(1, 0.05, shape), **blind)
    assert_allclose(found[launches, range(12)][3:], 200, rtol=0.2)


def test_a_trusted_candidate_in_cents_for_once_is_not_followed():
    rng, shape = np.random.default_rng(18), (120, 1)
    mean = np.where(np.arange(120) % 9 == 4, 400.0, 100.0)[:, None]
    planner, blind = mean + rng.normal(0, 3, shape), {name: 100 + rng.normal(0, 8, shape) for name in "abc"}
    planner[100] *= 100
    assert forecasts(y=rng.poisson(mean), planner=planner, **blind)[100, 0] < 120


def test_a_trusted_candidate_can_still_be_wild():
    rng, shape = np.random.default_rng(2), (120, 3)
    mean = np.where(rng.random(shape) < 0.1, 400.0, 100.0)
    mean[60, 0] = 100
    columns = {name: 100 + rng.normal(0, 3, shape) for name in "abc"}
    columns |= {"y": rng.poisson(mean), "planner": mean + rng.normal(0, 5, shape)}
    clean = forecasts(**columns)
    columns["planner"][60, 0] = 1.7e7
    assert np.nanmax(np.abs(forecasts(**columns) - clean)) < 15


@pytest.mark.parametrize("where", ["y", "a"])
@pytest.mark.parametrize("period", [0, 1, 50])
@pytest.mark.parametrize("names", ["ab", "abcde"])
def test_one_wild_value_does_no_lasting_harm(where, period, names):
    """After it, the best candidate changes, and the bias with it. A rule whose weights had frozen would miss both."""
    rng, shape, late = np.random.default_rng(3), (220, 2), np.arange(220)[:, None] >= 90
    y = 300 + rng.normal(size=shape).cumsum(axis=0)
    columns = {name: y + np.where(late, 6, 0) + rng.normal(0, 4, shape) for name in names}
    columns |= {"a": y + np.where(late, 6, 0) + rng.normal(size=shape) * np.where(late, 1, 8), "y": y.copy()}
    clean = forecasts(**columns)
    columns[where][period, 0] = 1.7e7
    assert np.mean((forecasts(**columns) - y)[150:] ** 2) < 1.25 * np.mean((clean - y)[150:] ** 2)


@pytest.mark.parametrize(("chance", "shape"), [(0.03, (120, 80)), (0.15, (100, 30)), (0.1, (1500, 1))])
def test_unbiased_candidates_give_an_unbiased_total(chance, shape):
    rng = np.random.default_rng(4)
    size = rng.lognormal(3, 0.5, shape[1])
    y = np.where(rng.random(shape) < chance, rng.poisson(size, shape), 0)
    # Each is skewed, so that their median is too low as well.
    found = forecasts(y=y, **{name: chance * size * rng.gamma(8, 1 / 8, shape) for name in "abcd"})
    assert found[20:].sum() == pytest.approx(y[20:].sum(), rel=0.12)


@pytest.mark.parametrize("options", [{}, {"loss": "absolute"}, {"quantile": 0.9}], ids=["mean", "median", "quantile"])
def test_closed_days_and_dead_series_are_forecast_at_zero(options):
    rng, shape = np.random.default_rng(5), (140, 4)
    mean = np.where(np.arange(140) % 7 == 3, 0, 60.0)[:, None] * [1, 2, 0.5, 0]
    y = rng.poisson(mean)
    y[52, 0] = 70  # it opened once
    found = forecasts(options=options, y=y, **{name: mean * rng.normal(0.8, 0.05, shape) for name in "abc"})
    assert_array_equal(found[1:][mean[1:] == 0], 0)
    assert found[70:, 0].sum() > 0.93 * mean[70:, 0].sum()


def test_rows_of_zeros_are_corrected_if_they_do_sell():
    rng, shape = np.random.default_rng(6), (100, 5)
    base = np.where(np.arange(100) % 4 == 0, 0, 30.0)[:, None]
    found = forecasts(y=rng.poisson(base + 10, shape), **{name: base * rng.normal(1, 0.05, shape) for name in "abc"})
    assert_allclose(found[60::4].mean(), 10, atol=2)


@pytest.mark.parametrize("loss", ["squared", "absolute"])
@pytest.mark.parametrize("horizon", [12, 48])
def test_a_steady_bias_is_corrected_far_ahead(loss, horizon):
    rng, shape = np.random.default_rng(7), (500, 1)
    y = 80 + rng.normal(size=shape).cumsum(axis=0)
    found = forecasts("auto", horizon, {"loss": loss}, y=y, **{name: y - 5 + rng.normal(size=shape) for name in "abc"})
    assert abs(np.mean((found - y)[-100:])) < 0.6


def log_loss(y, p):
    return LOSSES["log"].score(y - p)[len(y) // 4 :].mean()


@pytest.mark.parametrize("shape", [(1500, 1), (100, 30), (12, 1500)])
@pytest.mark.parametrize("kind", ["rare and overstated", "votes", "timid"])
def test_probabilities_come_close_to_the_truth(kind, shape):
    rng = np.random.default_rng(8)
    odds = rng.normal(-4, 1, shape) if kind == "rare and overstated" else rng.normal(0, 2, shape)
    y, views = (rng.random(shape) < expit(odds)).astype(float), odds + rng.normal(0, 0.5, (3, *shape))
    candidates = {"rare and overstated": expit(views + 2), "votes": 1.0 * (views > 0), "timid": expit(views / 3)}[kind]
    found = forecasts(options={"loss": "log"}, y=y, **dict(zip("abc", candidates, strict=True)))
    assert ((found[1:] > 0) & (found[1:] < 1)).all()
    assert log_loss(y, found) < (1.2 if kind == "votes" else 1.1) * log_loss(y, expit(odds))


@pytest.mark.parametrize("method", ["auto", "online"])
def test_under_log_loss_a_backtest_is_a_fit_and_a_prediction(method):
    rng = np.random.default_rng(9)
    odds, shift = rng.normal(size=(2, 240))
    frame = pd.DataFrame({"y": 1.0 * (rng.random(240) < expit(odds + shift)), "a": expit(odds), "b": 1.0 * (odds > 0)})
    frame = frame.assign(c=np.where(rng.random(240) < 0.3, np.nan, 0.4), o=shift, t=frame.index // 6, s=frame.index % 6)
    keywords = {"time": "t", "series": "s", "offset": "o", "loss": "log", "missing": "skip"}
    replayed = aggreg.aggregate("y ~ a + b + c", frame, **keywords).backtest(method).predictions
    fit = aggreg.aggregate("y ~ a + b + c", frame[:-6], **keywords).fit(method)
    assert_allclose(fit.predict(frame[-6:]), replayed[-6:])
    assert log_loss(frame["y"][replayed.index], replayed) < 1.1 * log_loss(frame["y"], expit(odds + shift))


def test_a_state_predicts_by_the_tuning_that_it_was_saved_with():
    rng, loss, period = np.random.default_rng(10), LOSSES["squared"], np.arange(60)
    rows = Forecasts(rng.standard_t(2, (60, 4)), np.zeros(60, int), np.full(60, 2), None, None)
    history = History(rows, rows.x[:, 0] + 1, None, period, np.maximum(period - 1, 0), 60)
    tuning = replace(Tuning(), outlier_distance=2.0, incumbent_odds=9.0, long_power=3.0)
    state = replay_adaptive(history, loss, tuning=tuning).state
    restored = restore("adaptive", state.arrays(), 4, loss)
    assert restored.tuning == tuning
    assert_array_equal(restored.predict(rows), state.predict(rows))
    assert not np.allclose(replace(state, tuning=Tuning(long_power=3.0)).predict(rows), state.predict(rows))
    with pytest.raises(ValueError, match="long_trim"):
        restore("adaptive", state.arrays() | {"tuning: long_trim": np.array([0.5])}, 4, loss)
