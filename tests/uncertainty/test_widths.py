"""The widths of prediction intervals, on arrays."""

import dataclasses
import json
import math

import numpy as np
import pytest
from scipy import stats

from aggreg.uncertainty import ScaleFeatures, disagreement, learn_widths, replay_widths, restore_widths
from aggreg.uncertainty._scale import _rank_statistics


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_rank_statistics_are_spearmans_with_ties(rng):
    columns, sizes = rng.poisson([1, 5, 500], (40, 3)).astype(float), rng.poisson(3, 40).astype(float)
    expected = [stats.spearmanr(column, sizes)[0] * math.sqrt(39) for column in columns.T]
    assert _rank_statistics(np.column_stack([columns, np.ones(40)]), sizes) == pytest.approx([*expected, 0])


def test_disagreement_is_a_standard_deviation_that_one_wild_value_cannot_move_far():
    nan = np.nan
    x = np.array(
        [[1, 2, 3, 4, 5], [1, 2, 3, 4, 1e12], [7, nan, nan, 9, nan], [nan, 3, nan, nan, nan], [nan] * 5, [2] * 5]
    )
    expected = [math.sqrt(2.5), math.sqrt((4 + 1 + 1 + 6**2) / 4), math.sqrt(2), nan, nan, 0]
    assert disagreement(x) == pytest.approx(expected, nan_ok=True)


def plain_features(rng, rows, **more):
    return ScaleFeatures(rng.normal(size=rows), rng.lognormal(size=rows), **more)


@pytest.mark.parametrize("rows", [2, 15, 150])
def test_with_no_pattern_or_the_right_weights_there_is_one_conformal_width(rng, rows):
    features, errors = plain_features(rng, rows), rng.normal(size=rows)
    expected = np.sort(np.abs(errors))[min(math.ceil(0.9 * (rows + 1)), rows) - 1]
    if rows < 9:
        expected = stats.t.ppf(0.95, rows) * math.sqrt(np.mean(errors**2))
    assert learn_widths(features, errors).half_widths(features, 0.1) == pytest.approx(np.full(rows, expected))
    weighted = dataclasses.replace(features, weights=features.spread**-2)
    widths = learn_widths(weighted, errors * features.spread)
    assert widths.half_widths(weighted, 0.1) == pytest.approx(expected * features.spread)
    assert widths.description == "one width" and not widths.uses_spread


@pytest.mark.parametrize("feature", ["disagreement", "level", "horizon"])
def test_widths_find_the_true_scale(rng, feature):
    features = plain_features(rng, 8000, horizon=rng.integers(1, 9, 8000))
    scale = {"disagreement": 0.3 + features.spread, "level": 1 + 2 * np.maximum(-features.prediction, 0)}.get(
        feature, 1.0
    )
    scale = np.sqrt(features.horizon) if feature == "horizon" else scale
    widths = learn_widths(features, scale * rng.normal(size=8000))
    ratios = widths.half_widths(features, 0.1) / (scale * stats.norm.ppf(0.95))
    assert np.quantile(ratios, [0.05, 0.95]) == pytest.approx([1, 1], abs=0.15) and feature in widths.description
    assert np.isfinite(widths.half_widths(ScaleFeatures(np.zeros(1), np.array([np.nan])), 0.1)).all()


def test_one_horizon_teaches_nothing_about_others(rng):
    for rows in range(300, 310):
        features = plain_features(rng, rows, horizon=np.full(rows, 3))
        widths = learn_widths(features, features.spread * rng.normal(size=rows))
        assert widths.uses_spread and "horizon" not in widths.description


def panel(rng, periods=120, series=12, late=0):
    """Series whose errors differ a hundredfold in size, which nothing but their past errors shows."""
    period, code = np.divmod(np.arange(periods * series), series)
    errors = np.geomspace(1, 100, series)[code] * rng.normal(size=len(code))
    return plain_features(rng, len(code), series=code), errors, period, np.maximum(period - late, 0), periods


def test_through_time_each_series_gets_its_own_width(rng):
    features, errors, period, known, periods = panel(rng, 300)
    replay = replay_widths(features, errors, period, known, periods)
    half = replay.half_widths(0.1)
    assert np.isnan(half[:12]).all() and np.isfinite(half[12:]).all() and replay.latest.uses_series
    covered = (np.abs(errors) <= half).reshape(300, 12)[20:].mean(axis=0)
    assert covered == pytest.approx(np.full(12, 0.9), abs=0.07)
    small, unseen, large = replay.latest.half_widths(ScaleFeatures(np.zeros(3), np.ones(3), np.array([0, -1, 11])), 0.1)
    assert 20 * small < unseen < large


def test_a_few_periods_are_enough_to_tell_many_series_apart(rng):
    features, errors, period, known, periods = panel(rng, 5, 600)
    errors *= np.geomspace(1, 1e4, 600)[features.series]
    half = replay_widths(features, errors, period, known, periods).half_widths(0.1)
    thirds = (np.abs(errors) <= half)[period >= 3].reshape(2, 3, 200).mean(axis=(0, 2))
    assert thirds.min() > 0.85 and np.median((half / np.abs(errors))[period == 4]) < 15


def test_a_replayed_width_is_what_the_past_alone_would_have_given(rng):
    features, errors, period, known, periods = panel(rng, late=2)
    half = replay_widths(features, errors, period, known, periods).half_widths(0.2)
    for count in (1, 7, 60, 117):
        past, rows = np.flatnonzero(period < count), np.flatnonzero(known == count)
        latest = replay_widths(features.take(past), errors[past], period[past], known[past], count).latest
        saved = json.loads(json.dumps({name: values.tolist() for name, values in latest.arrays().items()}))
        for widths in (latest, restore_widths(saved)):
            assert widths.half_widths(features.take(rows), 0.2) == pytest.approx(half[rows], rel=1e-12)


def test_replayed_widths_are_nested_and_ignore_units_order_and_codes(rng):
    features, errors, period, known, periods = panel(rng)
    errors[rng.random(len(errors)) < 0.1] = np.nan
    replay, order = replay_widths(features, errors, period, known, periods), rng.permutation(len(errors))
    nested = np.array([replay.half_widths(alpha)[12:] for alpha in (0.9, 0.5, 0.11, 0.1, 0.01, 1e-6)])
    assert (np.diff(nested, axis=0) >= 0).all() and (nested[-1] > nested[0]).all()
    moved = ScaleFeatures(features.prediction * 1e-12, features.spread * 1e-12, 10**9 - 7 * features.series).take(order)
    again = replay_widths(moved, errors[order] * 1e-12, period[order], known[order], periods)
    assert again.half_widths(0.1) * 1e12 == pytest.approx(replay.half_widths(0.1)[order], nan_ok=True)


def test_widths_adapt_to_misses_that_no_feature_foretells(rng):
    period = np.arange(4000) // 20
    errors = rng.normal(size=4000) * np.where(period < 120, 1, 3)
    features = plain_features(rng, 4000, series=np.arange(4000))  # no series comes twice, so none has recent errors
    covered = np.abs(errors) <= replay_widths(features, errors, period, period, 200).half_widths(0.1)
    assert covered[period >= 135].mean() == pytest.approx(0.9, abs=0.03)


@pytest.mark.parametrize("when", [0, 60])
def test_one_wild_error_does_not_blow_up_later_widths(rng, when):
    features, errors, period, known, periods = panel(rng)
    calm = replay_widths(features, errors, period, known, periods).half_widths(0.1)
    errors[12 * when + 5] = features.prediction[12 * when + 5] = 1e9
    wild = replay_widths(features, errors, period, known, periods).half_widths(0.1)
    assert (wild / calm)[period > max(when, 2)].max() < 5


@pytest.mark.parametrize("rows", [0, 2, 50])
@pytest.mark.parametrize("spread", [0.0, np.nan])
def test_errors_that_are_all_zero_give_no_width(rows, spread):
    features, period = ScaleFeatures(np.zeros(rows), np.full(rows, spread)), np.arange(rows)
    replay = replay_widths(features, np.zeros(rows), period, period, rows)
    assert not replay.half_widths(0.1)[1:].any()
    for widths in (replay.latest, learn_widths(features, np.zeros(rows))):
        found = restore_widths(widths.arrays()).half_widths(ScaleFeatures(np.ones(1), np.ones(1)), 0.1)
        assert found == pytest.approx([0 if rows else np.nan], nan_ok=True)


def test_damaged_arrays_are_refused(rng):
    arrays = replay_widths(*panel(rng)).latest.arrays()
    damaged = [{**arrays, "more": np.ones(1)}, {**arrays, "sizes": arrays["sizes"][::-1]}, {**arrays, "ranks": {}}]
    for name, values in arrays.items():
        damaged.append({other: arrays[other] for other in arrays if other != name})
        damaged += [{**arrays, name: wrong} for wrong in (values[1:], values[None], values * np.nan, -1 - values)]
    for each in damaged:
        with pytest.raises(ValueError, match="damaged"):
            restore_widths(each)
