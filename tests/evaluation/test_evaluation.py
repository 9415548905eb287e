import numpy as np
import pandas as pd
import pytest
from helpers import METHODS, fit, frame, quietly, refuses, warns, words
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import KFold, TimeSeriesSplit

import aggreg
from aggreg.samples import Factor

STATEFUL = "y ~ center(a) + I(b - b.mean()) + bs(c, df=4)"
SETTINGS = [
    *((method, {}) for method in METHODS),
    ("l1", {"strength": "cv", "toward": "mean"}),
    ("bic", {"strength": "cv"}),
]


@pytest.mark.parametrize("cv", [4, KFold(3, shuffle=True, random_state=0), TimeSeriesSplit(3)])
@pytest.mark.parametrize("formula", ["y ~ .", "y ~ 1 + center(a) + bs(c, df=4)"])
def test_compare_equals_separate_fits_on_each_fold(data, formula, cv):
    methods = {"bic": {}, "auto": {}, "tuned": {"method": "l1", "strength": "cv"}}
    table = aggreg.aggregate(formula, data).compare(methods, cv)
    splits = [(data.iloc[a], data.iloc[b]) for a, b in (KFold(cv) if cv == 4 else cv).split(data)]
    for label, options in methods.items():
        options = {"method": label} | options
        losses = [((fit(a, formula=formula, **options).predict(b) - b["y"]) ** 2).mean() for a, b in splits]
        assert_allclose(
            table.loc[label, ["mse", "se"]].astype(float),
            [np.mean(losses), np.std(losses, ddof=1) / np.sqrt(len(losses))],
        )


def test_compare_covers_every_method_by_default(data):
    table = aggreg.aggregate("y ~ .", data).compare()
    assert list(table.index) == METHODS and list(table)[:4] == ["mse", "se", "ratio", "size"]
    assert_allclose(table["ratio"], table["mse"] / table.loc["mean", "mse"])
    assert table.loc["best", "size"] == 1


@pytest.mark.parametrize("gap", [0, 3])
@pytest.mark.parametrize(("method", "options"), SETTINGS)
def test_no_prediction_moves_when_the_future_does(method, options, gap):
    data = frame(40)
    changed = data.assign(y=data["y"].where(data.index < 33, 99.0))
    before, after = (
        aggreg.aggregate("y ~ .", each).backtest(method, start=30, gap=gap, **options).predictions
        for each in (data, changed)
    )
    assert_array_equal(before.loc[: 33 + gap], after.loc[: 33 + gap])
    assert method in ("mean", "best", "ew") or before[34 + gap] != after[34 + gap]


def test_no_transform_sees_the_future():
    data = frame(40)
    changed = data.copy()
    changed.loc[35:] *= 3
    before, after = (aggreg.aggregate(STATEFUL, each).backtest("ols", start=30).predictions for each in (data, changed))
    assert_array_equal(before.loc[:34], after.loc[:34])


@pytest.mark.parametrize(("window", "step", "gap"), [(None, 97, 0), (700, 211, 5), (20, 401, 1)])
@pytest.mark.parametrize("method", ["bic", "auto"])
def test_a_backtest_equals_separate_fits(method, window, step, gap):
    data = frame(1800).assign(w=np.linspace(1, 2, 1800), base=np.sin(np.arange(1800)))
    data.index = pd.date_range("2000", periods=1800)
    backtest = aggreg.aggregate("y ~ .", data, weights="w", offset="base").backtest(
        method, start=800, window=window, step=step, gap=gap
    )
    for origin in range(800, 1800, step):
        past, coming = data.iloc[: origin - gap].tail(window or 1800), data.iloc[origin : origin + step]
        with quietly():
            expected = aggreg.aggregate("y ~ .", past, weights="w", offset="base").fit(method)
        assert_allclose(backtest.predictions[coming.index], expected.predict(coming))
        assert_allclose(backtest.params.loc[coming.index[-1]], expected.params, atol=1e-8)
    assert_allclose(backtest.errors, data["y"][800:] - backtest.predictions)
    assert f"{backtest.mse:.5g}" in words(backtest.summary())


def test_a_backtest_updates_its_factor(monkeypatch):
    model, read, reduce = aggreg.aggregate("y ~ .", frame(20_000)), [], Factor.of
    monkeypatch.setattr(Factor, "of", lambda values, weights=None: read.append(len(values)) or reduce(values, weights))
    model.backtest("ols", start=19_900)
    assert sum(read) < 3 * 20_000  # refitting would read each row a hundred times


@pytest.mark.parametrize(
    ("options", "fragments"),
    [
        ({"start": 120}, ["past the end", "120 rows"]),
        ({"start": 0}, ["start"]),
        ({"start": 10, "window": 20}, ["window=20", "Raise start to 20"]),
        ({"start": 3, "gap": 3}, ["gap=3", "no rows"]),
        ({"start": 10, "step": 0}, ["step"]),
        ({"start": 3, "cv": 5}, ["cv=5", "only 3"]),
    ],
)
def test_bad_schedules_are_named(data, options, fragments):
    with refuses(*fragments):
        aggreg.aggregate("y ~ .", data).backtest("auto", **options)


def test_dates_out_of_order_warn(data):
    with warns("out of order"):
        aggreg.aggregate("y ~ .", data.set_axis(pd.date_range("2000", periods=120)[::-1])).backtest("mean", start=110)


def test_a_backtest_counts_dropped_rows_in_start_and_gap(data):
    holed = data.reset_index(drop=True)
    holed.loc[[*range(5), *range(40, 50)], "a"] = np.nan
    replay = aggreg.aggregate("y ~ 0 + .", holed).backtest("ols", start=30, window=20, gap=2)
    assert replay.predictions.index[0] == 30 and "Dropped 15 rows" in str(replay.summary())
    for row in (30, 50, 55):
        known = holed[: row - 2].dropna()[-20:]
        np.testing.assert_allclose(replay.params.loc[row], aggreg.aggregate("y ~ 0 + .", known).fit("ols").params)
