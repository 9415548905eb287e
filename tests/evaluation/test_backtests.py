"""One rule covers all of time: a row's prediction uses only outcomes whose time is at or before its origin."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import ALL_METHODS, ANY_LOSS, frame, hub, panel, quietly, refuses, timed, warns, words
from numpy.testing import assert_allclose
from scipy.optimize import nnls

import aggreg


@pytest.fixture(autouse=True)
def _small_fits_may_warn(request):
    if "warn" in request.node.name:
        yield
    else:
        with quietly():
            yield


def refitted(data, method, start, window=None, options=(), **keywords):
    """A separate fit for each origin."""
    parts = []
    for origin, rows in data[data["time"] >= start].groupby("origin"):
        past = data[(data["time"] <= origin) & data["y"].notna()]
        past = past[past["time"].isin(np.unique(past["time"])[-(window or 999) :])]
        parts.append(timed(past, **keywords).fit(method, **dict(options)).predict(rows))
    return pd.concat(parts).reindex(data.index[data["time"] >= start])


@pytest.mark.parametrize("method", ALL_METHODS)
@pytest.mark.parametrize(
    ("keywords", "timing"),
    [
        ({}, {}),
        ({}, {"window": 6}),
        ({"missing": "mean", "limits": (6, 13)}, {}),
        ({"weights": "w", "offset": "base", "formula": "y ~ a + b + c + d"}, {"half_life": 4}),
        ({"formula": "y ~ a + I(b - b.mean() + 10)"}, {}),
    ],
    ids=["plain", "window", "filled", "weighted", "learned"],
)
def test_a_backtest_equals_a_fit_at_each_origin(method, keywords, timing):
    data = panel(16)
    data.loc[data["time"] == 17, "y"] = data.loc[data.index[:3], "y"] = np.nan
    data = data.assign(w=1 + data.index % 3, base=np.sin(data.index)) if "weights" in keywords else data
    found = timed(data, **keywords).backtest(method, start=8, **timing).predictions
    options = {name: value for name, value in timing.items() if name != "window"}
    pd.testing.assert_series_equal(
        found, refitted(data, method, 8, timing.get("window"), options, **keywords), rtol=1e-7
    )


@pytest.mark.parametrize("method", ANY_LOSS)
@pytest.mark.parametrize("keywords", [{"quantile": "level"}, {"loss": "absolute"}, {"quantile": 0.8}], ids=str)
def test_so_does_one_under_another_loss(method, keywords):
    data = hub(14) if keywords.get("quantile") == "level" else panel(14)
    found = timed(data, **keywords).backtest(method, start=10).predictions
    assert_allclose(found, refitted(data, method, 10, **keywords), rtol=1e-6)


@pytest.mark.parametrize("method", ["ols", "online", "auto"])
def test_a_gap_moves_the_origins_and_a_step_holds_the_fit(method):
    data = panel(24, horizons=(1,))
    times = np.unique(data["time"])
    known = np.searchsorted(times, data["origin"], "right")
    moved = data.assign(origin=np.append(-1, times)[np.maximum(known - 2, 0)])
    assert_allclose(timed(data).backtest(method, start=9, gap=2).predictions, refitted(moved, method, 9), rtol=1e-7)
    held = timed(data).backtest(method, start=times[8], step=5).predictions
    for first in range(8, 24, 5):
        rows = data[data["time"].isin(times[first : first + 5])]
        assert_allclose(held[rows.index], timed(data[data["time"] < times[first]]).fit(method).predict(rows), rtol=1e-7)


@pytest.mark.parametrize("method", ["online", "auto"])
def test_the_origin_is_the_period_before_by_default(method):
    data = panel(20, horizons=(1,)).drop(columns="origin")
    found = timed(data, origin=None).backtest(method, start=5).predictions
    for time, rows in data[data["time"] >= 5].groupby("time"):
        assert_allclose(found[rows.index], timed(data[data["time"] < time], origin=None).fit(method).predict(rows))


@pytest.mark.parametrize("method", ALL_METHODS)
def test_later_outcomes_and_the_order_of_rows_move_nothing(method):
    data = panel()
    before = timed(data).backtest(method, start=8)
    after = timed(data.assign(y=data["y"].mask(data["time"] > 14, 1e3))).backtest(method, start=8)
    blind = data.loc[before.predictions.index, "origin"] <= 14
    pd.testing.assert_frame_equal(after.intervals(0.2)[blind], before.intervals(0.2)[blind])
    assert method in ("mean", "median", "trimmed") or (after.predictions != before.predictions)[~blind].any()
    shuffled = timed(data.sort_values("a")).backtest(method, start=8)
    assert_allclose(shuffled.intervals(0.2).loc[before.predictions.index], before.intervals(0.2), rtol=1e-6)
    assert_allclose(shuffled.scores(), before.scores(), rtol=1e-6)


def test_scores_and_oracles_match_plain_arithmetic():
    data = panel(40, gaps=0)
    data.loc[data["time"] == data["time"].max(), "y"] = np.nan
    backtest = timed(data).backtest("online")
    assert backtest.predictions.notna().all() and backtest.errors.isna().sum() == 6
    rows = data.loc[backtest.errors.dropna().index]
    assert rows["time"].min() == np.unique(data["time"])[39 // 5]
    x, y = rows[list("abcd")], rows["y"]
    own = (x.sub(y, axis=0) ** 2).mean()
    losses = [((p - y) ** 2).mean() for p in (backtest.predictions[rows.index], x.mean(axis=1), x.median(axis=1))]
    table = backtest.scores()
    assert list(table.index) == ["online", "mean of the candidates", "median of the candidates", "best in hindsight"]
    assert_allclose(table[["loss", "ratio"]], np.c_[[*losses, own.min()], np.array([*losses, own.min()]) / losses[1]])
    assert table.attrs["best"] == own.idxmin() and "picked afterwards" in words(backtest.summary())
    by_series = backtest.scores(by="series")["loss"].xs("online", level=1)
    assert_allclose(by_series, (backtest.errors**2).groupby(data["series"]).mean())
    oracles = backtest.oracles(size=4)
    linear = np.linalg.lstsq(x, y, rcond=None)[1][0] / len(y)
    assert_allclose(oracles.loc[["selection", "subset", "linear"], "loss"], [own.min(), linear, linear])
    assert own.min() >= oracles.loc["convex", "loss"] >= nnls(x, y)[1] ** 2 / len(y) - 1e-9
    assert_allclose(oracles["regret"], losses[0] - oracles["loss"])
    assert_allclose((backtest.params * data.loc[backtest.params.index, list("abcd")]).sum(axis=1), backtest.predictions)
    assert pickle.loads(pickle.dumps(backtest)).scores().equals(table)


def test_compare_backtests_each_method():
    model = timed(panel(30))
    table = model.compare(start=10, against="median")
    assert list(table.index) == ALL_METHODS and table.loc["median", "difference"] == 0
    for method in ("ols", "auto"):
        scores = model.backtest(method, start=10).scores()
        assert_allclose(table.loc[method, ["loss", "ratio"]].astype(float), scores.iloc[0, :2])
        assert table.loc[method, "pvalue"] == pytest.approx(scores.loc["median of the candidates", "pvalue"])
    assert "online" not in timed(panel(), "y ~ 1 + .").compare().index
    with refuses("against='medain'", "Did you mean 'median'"):
        model.compare(["median"], against="medain")


def test_without_time_online_takes_each_row_as_a_period():
    data = frame(60)
    found = aggreg.aggregate("y ~ .", data).backtest("online").predictions
    expected = aggreg.aggregate("y ~ .", data.assign(t=data.index), time="t").backtest("online").predictions
    assert found.index[0] == 12
    assert_allclose(found, expected)
    assert found[40] == pytest.approx(aggreg.aggregate("y ~ .", data[:40]).fit("online").predict(data[40:41])[40])


def test_intervals_cover_and_coverage_sums_them_up():
    data = panel(150, series=5)
    backtest = timed(data).backtest("auto")
    limits, y = backtest.intervals(0.1), data.loc[backtest.predictions.index, "y"]
    covered = y.between(limits["obs_ci_lower"], limits["obs_ci_upper"])
    assert 0.86 < covered.mean() < 0.94 and backtest.coverage(0.1)["coverage"].item() == pytest.approx(covered.mean())
    expected = covered.groupby(data["series"]).mean()
    for by in ("series", data["series"]):
        assert_allclose(backtest.coverage(0.1, by=by)["coverage"], expected)
    assert list(backtest.coverage(0.1, by="spread").index) == ["low", "middle", "high"]
    with refuses("no label 'region'"):
        backtest.coverage(by="region")


def test_rows_with_nothing_known_warn():
    with warns("No outcome was known for 3 rows"):
        timed(panel()).backtest("best", start=1)


@pytest.mark.parametrize("start", [0, -5, 500, "2020-01-01"])
def test_a_start_outside_the_data_is_refused(start):
    with refuses("start"):
        timed(panel()).backtest("mean", start=start)


@pytest.mark.parametrize("option", [{"cov_type": "HC3"}, {"sigma": 3}])
def test_an_option_that_only_a_fit_could_use_warns(option):
    with warns("no effect on a backtest"):
        aggreg.aggregate("y ~ .", frame()).backtest("ols", **option)
