import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import ALL_METHODS, ANY_LOSS, frame, hub, panel, pinball, quietly, refuses, timed, warns, words
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import aggreg


def programme(x, y, levels, total):
    """The least mean pinball loss over non-negative weights, from the primal programme."""
    n, m = x.shape
    sums = {"A_ub": [np.r_[np.ones(m), np.zeros(2 * n)]], "b_ub": [1]} if total else {}
    equal, right = np.c_[x, np.eye(n), -np.eye(n)], y
    if total == "one":
        equal, right = np.vstack([equal, sums["A_ub"]]), np.append(y, 1)
    return linprog(np.r_[np.zeros(m), levels, 1 - levels], A_eq=equal, b_eq=right, **sums).fun / n


@pytest.mark.parametrize("level", [0.1, 0.5, 0.8])
def test_the_exact_methods_reach_the_least_loss(data, level):
    x, y, levels = data.drop(columns="y").to_numpy(), data["y"].to_numpy(), np.full(120, level)
    theirs = sm.QuantReg(y, sm.add_constant(x)).fit(level, max_iter=5000)
    ours = aggreg.aggregate("y ~ 1 + .", data, quantile=level).fit("ols")
    assert ours.optimal and ours.loss <= pinball(theirs.resid, level).mean() < ours.loss * (1 + 1e-4)
    assert ours.mse == pytest.approx((ours.resid**2).mean()) and ours.objective == ours.loss
    model = aggreg.aggregate("y ~ .", data, quantile=level)
    for method, total in [("convex", "one"), ("nnls", None)]:
        assert model.fit(method).loss == pytest.approx(programme(x, y, levels, total))
    own = pinball(y[:, None] - x, level).mean(axis=0)
    oracles = model.fit("mean").oracles()
    assert list(oracles.index) == ["selection", "convex", "linear"]
    assert_allclose(oracles["loss"], [own.min(), programme(x, y, levels, "at most"), model.fit("ols").loss])
    assert_allclose(model.fit("inverse_mse").params, 1 / own / (1 / own).sum())
    assert model.fit("best").loss == pytest.approx(own.min())


def test_absolute_loss_is_twice_the_pinball_loss_of_the_median(data):
    weights = np.linspace(1, 3, 120)
    absolute, middle = (
        aggreg.aggregate("y ~ 1 + .", data, weights=weights, **k) for k in ({"loss": "absolute"}, {"quantile": 0.5})
    )
    assert_allclose(absolute.compare()["loss"], 2 * middle.compare()["loss"])
    result = absolute.fit("mean")
    assert result.loss == pytest.approx((weights * result.resid.abs()).mean())
    assert all(result.loss <= (weights * (result.resid + step).abs()).mean() for step in (-0.01, 0.01))


def test_auto_under_absolute_loss_resists_outlying_outcomes():
    data = frame(600)
    data.loc[:199:10, "y"] += 300
    fits = [aggreg.aggregate("y ~ .", data[:200], loss=loss).fit("auto") for loss in ("absolute", "squared")]
    absolute, squared = ((fit.predict(data[200:]) - data["y"][200:]).abs().mean() for fit in fits)
    assert absolute < 1.1 < squared


@pytest.mark.parametrize("method", ANY_LOSS)
def test_combined_quantiles_never_cross(method):
    data = hub()
    data["a"] -= 4 * data["level"]
    data.loc[data["level"].isin([0.25, 0.75]), "b"] = np.nan
    with quietly():
        result, backtest = timed(data, quantile="level").fit(method), timed(data, quantile="level").backtest(method)
        for predictions in (result.fittedvalues, result.predict(data), backtest.predictions):
            table = (
                data.assign(p=predictions)
                .dropna(subset="p")
                .pivot(index=["time", "series"], columns="level", values="p")
            )
            assert (np.diff(table) >= 0).all()
    for summary in (result.summary(), backtest.summary()):
        assert "The quantiles of 1 candidate cross" in words(summary)
    assert "The paper's bounds do not apply" in words(result.summary()) and not result.oracle_bound().applies


def test_scores_hold_the_weighted_interval_score_and_auto_recalibrates():
    data = hub(120, series=5)
    model = timed(data, quantile="level")
    backtest = model.backtest("auto")
    rows = data.assign(p=backtest.predictions).dropna(subset="p")
    table, y = (
        rows.pivot(index=["time", "series"], columns="level", values="p"),
        rows.groupby(["time", "series"])["y"].first(),
    )
    total = (y - table[0.5]).abs() / 2
    for alpha, low, high in [(0.2, table[0.1], table[0.9]), (0.5, table[0.25], table[0.75])]:
        total += alpha / 2 * (high - low + 2 / alpha * ((low - y).clip(0) + (y - high).clip(0)))
    assert backtest.scores().loc["auto", "wis"] == pytest.approx(total.mean() / 2.5)
    below = backtest.calibration()["below"]
    assert_allclose(below, (rows["y"] < rows["p"]).groupby(rows["level"]).mean())
    narrow = model.backtest("median").calibration()["below"]
    assert np.abs(below - below.index).max() < 0.06 < 0.15 < np.abs(narrow - narrow.index).max()
    assert "outcome fell below" in words(backtest.summary())


@pytest.mark.parametrize("method", ["bic", "l1", "q", "ew"])
def test_the_methods_for_squared_loss_name_auto(data, method):
    model = aggreg.aggregate("y ~ .", data, loss="absolute")
    with refuses(f"'{method}' is for squared loss", "'auto'"):
        model.fit(method)
    assert set(model.compare().index) == set(ANY_LOSS)


def test_bad_levels_are_named():
    data = hub()
    for table, keywords, fragments in [
        (data, {"quantile": 90}, ["between 0 and 1", "percentage"]),
        (data, {"quantile": 0}, ["between 0 and 1"]),
        (data.assign(level=100 * data["level"]), {"quantile": "level"}, ["'level'", "percentage"]),
        (pd.concat([data, data[3:4]]), {"quantile": "level"}, ["Row 3", "twice"]),
        (data, {"quantile": 0.5, "loss": "absolute"}, ["quantile or loss"]),
        (data, {"quantile": "level", "time": None, "origin": None, "series": None}, ["needs time="]),
    ]:
        with refuses(*fragments):
            timed(table, **keywords)
    result = timed(data, quantile="level").fit("convex")
    with refuses("quantile="):
        result.predict(data.drop(columns=["level", "origin"]))
    with refuses("quantiles already"):
        result.get_prediction(data)
    with warns("pinball loss"):
        assert result.bse.isna().all()


KINDS = {
    "time": (panel(), {}),
    "limits": (panel(), {"limits": (8, 12), "missing": "mean"}),
    "absolute": (panel(), {"loss": "absolute"}),
    "levels": (hub(), {"quantile": "level"}),
    "skip": (panel()[list("abcdy")], {"time": None, "origin": None, "series": None}),
    "one level": (panel()[list("abcdy")], {"time": None, "origin": None, "series": None, "quantile": 0.9}),
}


@pytest.mark.parametrize(
    ("kind", "method"),
    [(kind, method) for kind in KINDS for method in (ALL_METHODS if kind in ("time", "limits", "skip") else ANY_LOSS)],
)
def test_every_kind_of_result_predicts_prints_pickles_and_saves(kind, method, tmp_path):
    data, keywords = KINDS[kind]
    new = data.drop(columns=["origin"] * ("origin" in data)).drop_duplicates(
        ["time", "series", "level"] if "level" in data else None
    )
    with quietly():
        result = timed(data, **keywords).fit(method)
        result.save(tmp_path / "fit.json")
        for copy in (aggreg.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(result))):
            assert copy.predict(new).equals(result.predict(new)) and copy.predict(new).notna().all()
            assert str(copy.summary()) == str(result.summary()) and "nan" not in words(copy.summary()).split()
            for member in ("tidy", "glance", "scores", "oracles", "conf_int"):
                pd.testing.assert_frame_equal(getattr(copy, member)(), getattr(result, member)())
            if "quantile" not in keywords:
                assert copy.get_prediction(new).summary_frame(0.2).equals(result.get_prediction(new).summary_frame(0.2))
    assert max(map(len, str(result.summary()).splitlines())) <= 100
