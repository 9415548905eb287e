"""The rules that learn period by period, on arrays."""

import importlib.util
import json
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

from aggreg import sequential
from aggreg._losses import LOSSES
from aggreg.sequential import Forecasts, History, Tuning, replay_adaptive, replay_online, restore

SQUARED, ABSOLUTE, PINBALL = (LOSSES[name] for name in ("squared", "absolute", "pinball"))
RULES = {"online": replay_online, "adaptive": replay_adaptive}
each_rule = pytest.mark.parametrize("kind", RULES)
each_loss = pytest.mark.parametrize("loss", [SQUARED, ABSOLUTE, PINBALL], ids=lambda loss: loss.name)
point_losses = pytest.mark.parametrize("loss", [SQUARED, ABSOLUTE], ids=["squared", "absolute"])


def history_of(x, y, period=None, series=0, horizon=1, levels=None, forecast=None, weights=None):
    period = np.arange(len(y)) if period is None else period
    series, horizon = (np.broadcast_to(label, len(y)) for label in (series, horizon))
    rows = Forecasts(np.asarray(x, float), series, horizon, levels, forecast)
    return History(rows, np.asarray(y, float), weights, period, np.maximum(period + 1 - horizon, 0), period.max() + 1)


def grid(*sizes):
    return np.indices(sizes).reshape(len(sizes), -1)


def taken(record, chosen):
    """The chosen rows of a History or of Forecasts."""
    values = {field.name: getattr(record, field.name) for field in fields(record)}
    rows = {name: value[chosen] for name, value in values.items() if isinstance(value, np.ndarray)}
    return replace(record, **rows, **({"rows": taken(record.rows, chosen)} if "rows" in values else {}))


def with_rows(history, **changes):
    return replace(history, rows=replace(history.rows, **changes))


def messy(loss, periods=24, whole=False):
    """A panel with gaps, wild values, unknown outcomes, weights, and series, horizons and levels that start late."""
    rng = np.random.default_rng(1)
    period, series, horizon, level = grid(periods, 4, 3, 3 if loss is PINBALL else 1)
    levels = np.array([0.2, 0.5, 0.9])[level]
    size = 3.0**series
    y = (10 + rng.normal(size=(periods, 4)).cumsum(axis=0))[period, series] * size
    x = y[:, None] + size[:, None] * (rng.normal(size=(len(y), 6)) * np.arange(1, 7) / 2 + levels[:, None])
    x[rng.random(x.shape) < 0.01] *= 1000
    x[:, 1:][rng.random((len(y), 5)) < 0.3] = np.nan
    x[period < 9, 5] = np.nan
    y[rng.random(len(y)) < 0.05] = np.nan
    y[(period == 15) & (series == 1)] *= 1000
    if whole:
        x, y = x.round(), y.round()
    quantiles = (levels, (period * 4 + series) * 3 + horizon) if loss is PINBALL else (None, None)
    history = history_of(x, y, period, series, horizon + 1, *quantiles, weights=rng.uniform(0.5, 2, len(y)))
    late = ((series == 3) & (period < 7)) | ((horizon == 2) & (period < 11)) | ((level == 2) & (period < 5))
    away = (series == 0) & (period > 12) & (period < 18)
    return taken(history, rng.permutation(np.flatnonzero(~late & ~away)))


def assert_close(found, expected):
    assert_allclose(found, expected, rtol=1e-9, atol=1e-9, equal_nan=False)


def mean_loss(history, predictions, loss=SQUARED, chosen=slice(None)):
    return loss.score(history.y - predictions, history.rows.levels)[chosen].mean()


@each_rule
@each_loss
class TestContract:
    @pytest.mark.parametrize("half_life", [None, 3])
    def test_a_replay_is_a_fit_at_each_origin(self, kind, loss, half_life):
        history = messy(loss, periods=44)
        whole = RULES[kind](history, loss, half_life=half_life, shares=True)
        for known in (0, 1, 2, 6, 10, 16, 19, 38, 39):
            past = replace(taken(history, (history.period < known) & ~np.isnan(history.y)), periods=known)
            state, due = RULES[kind](past, loss, half_life=half_life).state, history.known == known
            assert_close(state.predict(taken(history.rows, due)), whole.predictions[due])
            assert_close(state.shares(taken(history.rows, due)), whole.shares[due])

    @pytest.mark.parametrize("whole", [False, True], ids=["reals", "ties"])
    def test_order_codes_and_empty_columns_change_nothing(self, kind, loss, whole):
        history, rng = messy(loss, whole=whole), np.random.default_rng(2)
        rows, columns = rng.permutation(len(history.y)), rng.permutation(7)
        x = np.column_stack([history.rows.x, np.full(len(rows), np.nan)])[:, columns]
        changed = with_rows(history, x=x, series=np.array([7, 0, 4, 2])[history.rows.series])
        changed = replace(changed, period=np.where(np.isnan(history.y), 10**9, history.period))
        expected, found = (RULES[kind](each, loss, shares=True) for each in (history, taken(changed, rows)))
        assert_close(found.predictions, expected.predictions[rows])
        assert_close(found.shares, np.pad(expected.shares, [(0, 0), (0, 1)])[rows][:, columns])

    @pytest.mark.parametrize("unit", [1e-12, 1e12])
    def test_units_change_nothing(self, kind, loss, unit):
        history = messy(loss)
        scaled = replace(with_rows(history, x=history.rows.x * unit), y=history.y * unit, weights=history.weights * 7)
        assert_close(RULES[kind](scaled, loss).predictions / unit, RULES[kind](history, loss).predictions)

    def test_a_far_level_changes_nothing(self, kind, loss):
        history = messy(loss, whole=True)
        raised = replace(with_rows(history, x=history.rows.x + 1e8), y=history.y + 1e8)
        assert_allclose(RULES[kind](raised, loss).predictions - 1e8, RULES[kind](history, loss).predictions, atol=1e-3)

    def test_rows_are_predicted_apart(self, kind, loss):
        history = messy(loss)
        state = RULES[kind](history, loss).state
        rows = replace(
            taken(history.rows, np.arange(8)), forecast=None, series=np.arange(-1, 7), horizon=3 ** np.arange(8)
        )
        assert_close(state.predict(rows), [state.predict(taken(rows, [row]))[0] for row in range(8)])
        assert state.predict(taken(rows, slice(0))).shape == (0,)

    def test_shares_sum_to_one_among_those_present(self, kind, loss):
        history = messy(loss)
        shares = RULES[kind](history, loss, shares=True).shares
        assert_close(shares.sum(axis=1), 1)
        assert not shares[np.isnan(history.rows.x)].any()
        assert RULES[kind](history, loss).shares is None

    @pytest.mark.parametrize("half_life", [None, 0.01])
    def test_degenerate_histories(self, kind, loss, half_life):
        noise = np.random.default_rng(3).normal(size=(30, 3))
        stops = np.vstack([noise, np.zeros((400, 3))])
        cases = {
            "constant outcome": (noise + 5, np.full(30, 5.0)),
            "one candidate": (noise[:, :1], noise[:, 1]),
            "identical candidates": (noise[:, [0, 0, 0]], noise[:, 1]),
            "a perfect candidate": (noise[:, :2], noise[:, 0]),
            "zeros": (0 * noise, np.zeros(30)),
            "zeros for a long time": (np.vstack([stops, noise])[:, :2], np.vstack([stops, noise])[:, 2]),
            "one period": (noise[:1], noise[0, :1]),
        }
        for name, (x, y) in cases.items():
            history = history_of(x, y, levels=np.full(len(y), 0.3) if loss is PINBALL else None)
            replay = RULES[kind](history, loss, half_life=half_life)
            state = restore(kind, replay.state.arrays(), x.shape[1], loss)
            for predictions in (replay.predictions, state.predict(history.rows)):
                assert np.abs(predictions).max() <= 3 * np.abs(x).max(), name

    def test_a_state_survives_json(self, kind, loss):
        history = messy(loss)
        state = RULES[kind](history, loss).state
        text = json.dumps({name: table.tolist() for name, table in state.arrays().items()}, allow_nan=False)
        restored = restore(kind, {name: np.array(table) for name, table in json.loads(text).items()}, 6, loss)
        assert_array_equal(restored.predict(history.rows), state.predict(history.rows))
        assert (restored.leanings(), restored.remarks()) == (state.leanings(), state.remarks())
        assert sum(table.size for table in state.arrays().values()) < 450

    def test_a_forged_state_is_refused_or_harmless(self, kind, loss):
        history, rng = messy(loss, periods=12), np.random.default_rng(4)
        arrays = RULES[kind](history, loss).state.arrays()
        forgeries = [arrays | {"extra": np.zeros(1)}]
        for name, table in arrays.items():
            forgeries.append({other: arrays[other] for other in arrays if other != name})
            wrong = (table * np.nan, table + 1e300, table[..., 1:], table[None], table[:0], table.astype(str))
            forgeries += [arrays | {name: values} for values in wrong]
        for forged in forgeries:
            with pytest.raises(ValueError, match="state"):
                restore(kind, forged, 6, loss)
        with pytest.raises(ValueError, match="state"):
            restore(kind, arrays, 7, loss)
        with pytest.raises(ValueError, match="no rule"):
            restore("other", arrays, 6, loss)
        for _ in range(20):
            extremes = [0, 1e-300, 1, 1e30] + [-1, -1e30] * (kind == "adaptive")
            tables = {name: rng.choice(extremes, table.shape) for name, table in arrays.items() if "tuning" not in name}
            state = restore(kind, arrays | tables, 6, loss)
            assert np.isfinite(state.predict(history.rows)).all()
            assert all(0 <= share <= 1 for _, share in state.leanings())
            assert all(remark.endswith(".") for remark in state.remarks())


@each_rule
def test_levels_never_cross(kind):
    history = messy(PINBALL)
    rows = history.rows
    order = np.lexsort((rows.levels, rows.forecast))
    within = np.diff(rows.forecast[order]) == 0
    replay = RULES[kind](history, PINBALL)
    assert (np.diff(replay.state.predict(replace(rows, forecast=None))[order])[within] < 0).any()
    for predictions in (replay.predictions, replay.state.predict(rows)):
        assert (np.diff(predictions[order])[within] >= 0).all()


@each_rule
def test_the_kernels_run_the_same_interpreted(kind, monkeypatch):
    history = messy(PINBALL, periods=10)
    expected = RULES[kind](history, PINBALL).predictions
    spec = importlib.util.spec_from_file_location("interpreted", Path(sequential.__file__).with_name("_kernels.py"))
    interpreted = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(interpreted)
    for name in ("average", "mlpoly", "accumulate", "carry", "second_largest", "adahedge", "trim"):
        monkeypatch.setattr(sequential._kernels, name, getattr(interpreted, name))
    assert_close(RULES[kind](history, PINBALL).predictions, expected)


def plain_mlpoly(history, loss, half_life):
    """Recomputes the sums from every earlier row at each origin."""
    x, predictions = history.rows.x, np.zeros(len(history.y))
    for known in range(history.periods + 1):
        past = (history.period < known) & ~np.isnan(history.y)
        slopes = loss.slope(history.y - predictions, history.rows.levels) * history.weights
        ages = known - history.period[past]
        regrets = np.nan_to_num(slopes[:, None] * (predictions[:, None] - x))[past] * 0.5 ** (ages / half_life)[:, None]
        rates = 1 / ((regrets**2).sum(axis=0) + (regrets**2).max(initial=1e-300))
        for row in np.flatnonzero(history.known == known):
            present = ~np.isnan(x[row])
            weights = (rates * regrets.sum(axis=0).clip(0))[present]
            predictions[row] = np.average(x[row, present], weights=weights if weights.any() else None)
    return predictions


@each_loss
@pytest.mark.parametrize("half_life", [None, 4])
def test_online_is_mlpoly(loss, half_life):
    history = with_rows(messy(loss), forecast=None)
    replay = replay_online(history, loss, half_life=half_life, shares=True)
    assert_close(replay.predictions, plain_mlpoly(history, loss, half_life or np.inf))
    assert_close(np.nansum(replay.shares * history.rows.x, axis=1), replay.predictions)
    assert (replay.state.uses_series, replay.state.leanings(), replay.state.remarks()) == (False, [], [])


@each_loss
def test_online_takes_no_lesson_from_rounding(loss):
    # The first mean is the outcome exactly, but for how tenths round.
    x, y = np.array([[0.1, 0.2, -0.3], [1, 2, 6]]), np.zeros(2)
    history = history_of(x, y, levels=np.full(2, 0.3) if loss is PINBALL else None)
    assert replay_online(history, loss).predictions[1] == pytest.approx(3)


def defeating(name, loss, size, horizon):
    """Two candidates, and outcomes chosen against the rule."""
    period = np.arange(120) // size
    x, y = np.tile([0.0, 1.0], (120, 1)), (period % 2).astype(float)
    levels = np.full(120, 0.8) if loss is PINBALL else None
    if name == "switch":
        y = (period > period.max() // 3).astype(float)
    elif name == "growing":
        x, y = x * 1.2 ** period[:, None], y * 1.2**period
    elif name == "near tie first":
        x[0] = 0.5, 0.5 + 1e-9
    elif name == "contrary":
        for now in np.unique(period):
            predictions = replay_online(history_of(x, y, period, 0, horizon, levels), loss).predictions
            y[period == now] = predictions[period == now] < 0.5
    return history_of(x, y, period, 0, horizon, levels)


@each_loss
@pytest.mark.parametrize("name", ["alternating", "switch", "growing", "near tie first", "contrary"])
@pytest.mark.parametrize(("size", "horizon"), [(1, 1), (10, 1), (1, 12)])
def test_the_regret_bound_holds_and_says_something(loss, name, size, horizon):
    history = defeating(name, loss, size, horizon)
    x, predictions = history.rows.x, replay_online(history, loss).predictions
    best = min(mean_loss(history, x @ [share, 1 - share], loss) for share in np.linspace(0, 1, 101))
    # The linearised regret lies between the true one and the bound, so it is the sharper check.
    linear = (loss.slope(history.y - predictions, history.rows.levels) @ (predictions[:, None] - x)).max()
    bound = replay_online(history, loss, regret=True).regret.bound.max()
    assert 120 * (mean_loss(history, predictions, loss) - best) <= linear + 1e-9 * bound
    assert linear <= bound * (1 + 1e-9)
    if size == horizon == 1:
        assert bound < 4 * np.sqrt(np.log(120) * np.sum(x[:, 1] ** (2 * loss.power)))


def test_without_corrections_a_prediction_is_the_sum_of_its_shares():
    history = messy(SQUARED)
    history.rows.x[history.period % 4 == 3, 0] = history.y[history.period % 4 == 3] = 900  # a peak that one foresees
    tuning = Tuning(with_regression=0, with_corrections=0)
    replay = replay_adaptive(history, SQUARED, intercept=False, shares=True, tuning=tuning)
    sums = np.nansum(replay.shares * history.rows.x, axis=1)
    # The regression's prediction is clipped in a few rows.
    assert np.mean(np.isclose(sums, replay.predictions)) > 0.98


def panel(sizes, periods=120, series=5, horizons=1, seed=0):
    """Outcomes that wander, and candidates whose errors have the given sizes, by period and horizon."""
    rng = np.random.default_rng(seed)
    period, codes, horizon = grid(periods, series, horizons)
    y = (100 + 5 * rng.normal(size=(periods, series)).cumsum(axis=0))[period, codes]
    sizes = np.atleast_2d(sizes(period[:, None], horizon[:, None] + 1) if callable(sizes) else sizes)
    return history_of(y[:, None] + sizes * rng.normal(size=(len(y), sizes.shape[1])), y, period, codes, horizon + 1)


def over_the_mean(history, loss, chosen, **options):
    predictions = replay_adaptive(history, loss, **options).predictions
    found, mean = (mean_loss(history, each, loss, chosen) for each in (predictions, np.nanmean(history.rows.x, axis=1)))
    return (found / mean) ** (1 / loss.power)


@point_losses
class TestAdaptive:
    def test_loses_little_where_the_mean_is_best(self, loss):
        history = panel([1.0] * 6)
        assert over_the_mean(history, loss, history.period > 20) < 1.03

    def test_follows_drift(self, loss):
        history = panel(lambda period, _: np.where(period < 80, [0.3, 3, 3, 3], [3, 0.3, 3, 3]))
        assert over_the_mean(history, loss, history.period > 92) < 0.4

    def test_a_half_life_shortens_the_memory(self, loss):
        history = panel(lambda period, _: np.where(period < 80, [0.3, 3, 3, 3], [3, 0.3, 3, 3]))
        just_after = (history.period > 80) & (history.period < 85)
        assert over_the_mean(history, loss, just_after, half_life=1) < 0.8 * over_the_mean(history, loss, just_after)

    def test_judges_newcomers_on_their_own_record(self, loss):
        history = panel(lambda period, _: np.where(period < 100, [2, 2, 2, np.nan, np.nan], [2, 2, 2, 0.2, 8]))
        shares = replay_adaptive(history, loss, shares=True).shares[history.period > 110].mean(axis=0)
        assert shares[3] > 0.6
        assert abs(shares[4]) < 0.05

    def test_finds_the_best_candidate_of_each_horizon(self, loss):
        history = panel(lambda _, horizon: np.where(horizon == 1, [0.3, 3, 3], [3, 0.3, 3]), horizons=2)
        assert over_the_mean(history, loss, history.period > 30) < 0.3

    def test_finds_the_best_candidate_of_each_series(self, loss):
        history = panel(np.where(np.arange(600)[:, None] % 5 == np.arange(5), 0.3, 3))
        assert over_the_mean(history, loss, history.period > 30) < 0.35

    def test_corrects_errors_that_persist_in_a_series(self, loss):
        history = panel([1.0] * 4)
        biased = with_rows(history, x=history.rows.x + np.array([-4, 4, 0, 2, -2])[history.rows.series, None])
        assert over_the_mean(biased, loss, history.period > 30) < 0.3
        state = replay_adaptive(biased, loss).state
        x = np.outer(history.y[-5:-2] + np.array([-4, 4, 0]), np.ones(4))
        rows = Forecasts(x, np.array([0, 1, -1]), np.ones(3, int), None, None)
        assert_allclose(state.predict(rows), history.y[-5:-2], atol=0.7)
        assert "recent errors" in state.remarks()[0]

    def test_corrects_less_the_further_ahead(self, loss):
        history, rng = panel([0.3] * 3, periods=200, horizons=6), np.random.default_rng(5)
        shared = rng.normal(size=(200, 5))
        for period in range(1, 200):
            shared[period] += 0.7 * shared[period - 1]
        history = with_rows(history, x=history.rows.x + shared[history.period, history.rows.series, None])
        assert over_the_mean(history, loss, (history.period > 50) & (history.rows.horizon == 1)) < 0.83
        assert over_the_mean(history, loss, (history.period > 50) & (history.rows.horizon == 6)) < 1.03

    def test_a_constant_is_learned_only_if_allowed(self, loss):
        history = panel([1.0] * 4)
        history = with_rows(history, x=history.rows.x - 9)
        new = Forecasts(np.full((1, 4), 100.0), np.array([-1]), np.ones(1, int), None, None)
        assert_allclose(replay_adaptive(history, loss).state.predict(new), 109, atol=1)
        assert_close(replay_adaptive(history, loss, intercept=False).state.predict(new), 100)

    @pytest.mark.parametrize(
        ("count", "wild", "period"), [(8, 1, 60), (8, 3, 60), (8, 1, 0), (3, 1, 0), (3, 2, 60), (2, 1, 60), (2, 1, 1)]
    )
    def test_is_not_moved_by_wild_candidates(self, loss, count, wild, period):
        history = panel([1.0] * count)
        x = history.rows.x.copy()
        x[5 * period, :wild] *= 1000
        clean, spoiled = (replay_adaptive(each, loss) for each in (history, with_rows(history, x=x)))
        assert np.abs(spoiled.predictions - clean.predictions).max() < 3
        assert mean_loss(history, spoiled.predictions) < 1.05 * mean_loss(history, clean.predictions)
        assert "wild prediction" in spoiled.state.remarks()[-1]

    def test_recovers_when_one_of_two_is_wild_at_the_start(self, loss):
        history = panel([0.3, 3])
        history.rows.x[0, 0] *= 1000
        assert over_the_mean(history, loss, history.period > 10) < 0.3

    @pytest.mark.parametrize("period", [0, 1, 60])
    def test_is_not_moved_by_a_wild_outcome(self, loss, period):
        history = panel([0.5, 1, 2])
        history = with_rows(history, x=history.rows.x + history.rows.series[:, None])
        y = np.where(np.arange(600) == 5 * period, 1e5, history.y)
        clean, spoiled = (replay_adaptive(each, loss).predictions for each in (history, replace(history, y=y)))
        assert np.abs(spoiled - clean).max() < 3
        later = history.period > period + 50
        assert mean_loss(history, spoiled, loss, later) < 1.1 * mean_loss(history, clean, loss, later)

    def test_follows_a_real_shift_however_large(self, loss):
        history = panel([1.0] * 4)
        shifted = replace(history, y=history.y + 500 * (history.period >= 60))
        assert over_the_mean(shifted, loss, history.period > 80) < 0.2

    def test_believes_a_lone_candidate_that_is_right(self, loss):
        history, rng = panel([0.1] * 5), np.random.default_rng(6)
        history.rows.x[:, 1:] += 10 * rng.normal(size=(600, 1))
        assert over_the_mean(history, loss, history.period > 20) < 0.2

    def test_does_no_harm_among_many_zeros(self, loss):
        rng, (period, series) = np.random.default_rng(7), grid(150, 8)
        rates = rng.exponential(2, 1200) * (rng.random(1200) < 0.2)
        x = rates[:, None] * rng.uniform(0.5, 1.5, (1200, 5))
        history = history_of(x, rng.poisson(rates), period, series)
        assert over_the_mean(history, loss, period > 30) < 1.05

    def test_a_large_series_does_not_spoil_a_small_one(self, loss):
        history = panel([1.0] * 4)
        unit = 100.0**-history.rows.series
        x = (history.rows.x + 3 * (unit == 1)[:, None]) * unit[:, None]
        history = replace(with_rows(history, x=x), y=history.y * unit)
        assert over_the_mean(history, loss, (history.period > 30) & (history.rows.series == 4)) < 2

    def test_hedges_in_a_surge(self, loss):
        state = replay_adaptive(panel([0.3, 3, 3, 3]), loss).state
        x = 100 + np.outer([1, 30], [3, -3, -1, 1])
        calm, surging = state.shares(Forecasts(x, np.zeros(2, int), np.ones(2, int), None, None))[:, 0]
        assert surging < calm - 0.05

    def test_says_what_it_leans_on(self, loss):
        history = panel(np.where(np.arange(600)[:, None] % 5 == np.arange(5), 0.3, 3))
        state = replay_adaptive(history, loss).state
        titles, shares = zip(*state.leanings(), strict=True)
        assert "each series" in titles[0]
        assert not any("horizon" in title for title in titles)
        assert sum(shares) == pytest.approx(1)
        assert state.uses_series


def hub(levels, width=1.0, shift=0.0):
    """Five teams' quantiles of a standard normal about a known centre, and the true quantiles."""
    rng, (period, series, level) = np.random.default_rng(8), grid(100, 12, len(levels))
    forecast, levels = period * 12 + series, np.array(levels)[level]
    centre = rng.normal(50, 10, 1200)[forecast]
    x = (centre + shift + width * norm.ppf(levels))[:, None] + rng.normal(0, 0.2, (1200, 5))[forecast]
    y = centre + rng.normal(size=1200)[forecast]
    return history_of(x, y, period, series, 1, levels, forecast), centre + norm.ppf(levels)


@pytest.mark.parametrize(
    ("levels", "width", "shift", "words"),
    [
        ([0.05, 0.25, 0.5, 0.75, 0.95], 0.3, 0, "lowering the lower ones"),
        ([0.05, 0.25, 0.5, 0.75, 0.95], 1, -1, "raising the lower ones"),
        ([0.9], 0, 0, "raising the upper ones"),
    ],
    ids=["too narrow", "too low", "one level"],
)
def test_quantiles_are_recalibrated(levels, width, shift, words):
    history, truth = hub(levels, width, shift)
    replay, late = replay_adaptive(history, PINBALL), history.period > 40
    for level in levels:
        chosen = late & (history.rows.levels == level)
        assert np.mean((history.y < replay.predictions)[chosen]) == pytest.approx(level, abs=0.05)
    assert mean_loss(history, replay.predictions, PINBALL, late) < 1.05 * mean_loss(history, truth, PINBALL, late)
    assert words in " ".join(replay.state.remarks())


def test_a_level_never_seen_is_recalibrated_too():
    state = replay_adaptive(hub([0.05, 0.5, 0.95], width=0.3)[0], PINBALL).state
    history, truth = hub([0.15], width=0.3)
    assert abs(np.mean(state.predict(history.rows) - truth)) < 0.2


def test_a_team_with_only_the_easy_levels_gains_nothing_by_it():
    history, truth = hub([0.02, 0.5, 0.98])
    history.rows.x[:, 0] = np.where(history.rows.levels == 0.5, np.nan, truth + np.sign(history.rows.levels - 0.5))
    shares = replay_adaptive(history, PINBALL, shares=True).shares
    assert shares[(history.period > 40) & (history.rows.levels != 0.5), 0].mean() < 0.15
