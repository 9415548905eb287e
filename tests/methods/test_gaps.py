"""Rules among the candidates present, and fits that are about to mislead."""

import numpy as np
import pandas as pd
import pytest
from helpers import ALL_METHODS, METHODS, fit, frame, quietly, refuses, warns, words
from numpy.testing import assert_allclose
from scipy.stats import trim_mean
from statsmodels.stats.diagnostic import acorr_ljungbox

import aggreg


@pytest.fixture
def holed():
    data = frame(200, 12).round()  # with ties
    data.iloc[:, 1:-1] = data.iloc[:, 1:-1].mask(np.random.default_rng(0).random((200, 11)) < 0.4)
    return data


def skipping(data, method, formula="y ~ .", **options):
    return aggreg.aggregate(formula, data, missing="skip").fit(method, **options)


@pytest.mark.parametrize(
    ("method", "options", "rule"),
    [
        ("mean", {}, np.mean),
        ("median", {}, np.median),
        ("trimmed", {}, lambda row: trim_mean(row, 0.1)),
        ("trimmed", {"trim": 0.3}, lambda row: trim_mean(row, 0.3)),
    ],
)
def test_a_rule_takes_the_candidates_present(holed, method, options, rule):
    x = holed.drop(columns="y")
    result, expected = skipping(holed, method, **options), x.apply(lambda row: rule(row.dropna()), axis=1)
    assert_allclose(result.predict(holed), expected)
    assert result.params.sum() == pytest.approx(1) and "average shares" in words(result.summary())
    assert_allclose(skipping(holed.iloc[:, ::-1], method, **options).params[list(x)], result.params)
    backtest = result.model.backtest(method, start=190, **options)
    assert_allclose((backtest.params * x[190:]).sum(axis=1), expected[190:])
    shifted = skipping(holed, method, "y ~ 1 + .", **options)
    assert_allclose(shifted.predict(holed), expected + (holed["y"] - expected).mean())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("formula", ["y ~ .", "y ~ 1 + ."])
def test_with_no_gaps_skipping_changes_nothing(data, method, formula):
    with quietly():
        result, expected = skipping(data, method, formula), fit(data, method, formula)
        assert_allclose(result.params, expected.params, atol=1e-12)
        assert result.excess_bound() == pytest.approx(expected.excess_bound())


@pytest.mark.parametrize("method", ["best", "inverse_mse", "ew", "online", "auto"])
def test_a_candidate_is_judged_beside_the_others_on_its_own_rows(method):
    rng = np.random.default_rng(0)
    size = np.where(np.arange(400) % 2, 1, 10)
    data = pd.DataFrame(rng.normal(size=(400, 4)) * [1, 1, 0.2, 2] * size[:, None], columns=["a", "b", "good", "poor"])
    data = data.assign(good=data["good"].where(size > 1), poor=data["poor"].where(size == 1), y=0.0)
    data = data.add(30 * rng.normal(size=400), axis=0)
    assert (data["poor"] - data["y"]).std() < 1.2 * (data["good"] - data["y"]).std()  # it only had the easy rows
    with quietly():
        assert skipping(data, method).predict({"a": 0, "b": 0, "good": 1, "poor": 0}).item() > 0.5


def test_least_squares_fills_and_says_so(holed):
    with quietly():
        result, expected = skipping(holed, "ols"), aggreg.aggregate("y ~ .", holed, missing="mean").fit("ols")
    assert_allclose(result.predict(holed.drop(columns="c")), expected.predict(holed.assign(c=np.nan)))
    assert "Filled" in words(result.summary()) and "own rows" in words(result.summary())


@pytest.mark.parametrize("missing", ["mean", "skip"])
def test_a_candidates_record_is_of_its_own_rows(holed, missing):
    table = aggreg.aggregate("y ~ .", holed, missing=missing).fit("mean").tidy()
    x = holed.drop(columns="y")
    squares, of_mean = x.sub(holed["y"], axis=0) ** 2, (x.mean(axis=1) - holed["y"]) ** 2
    assert_allclose(
        table[["rows", "mse", "relative"]].T,
        [x.count(), squares.mean(), squares.sum() / (of_mean @ x.notna().astype(float))],
    )


def test_members_that_mean_nothing_say_why(holed):
    result = skipping(holed, "median")
    for member in (
        result.excess_bound,
        lambda: result.bse,
        lambda: result.conf_int(simultaneous=True),
        lambda: result.aic,
    ):
        with warns("'median' is not one set of linear weights"):
            assert np.isnan(member()).all(axis=None)
    with refuses("trim"):
        skipping(holed, "trimmed", trim=10)


def test_filler_with_real_weight_warns(data):
    with warns("'rare' is mostly filler.* 9 of 120"):
        aggreg.aggregate("y ~ a + b + rare", data.assign(rare=data["y"][:9]), missing="mean").fit("convex")


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float[pyarrow]"])
@pytest.mark.parametrize("formula", ["y ~ .", "y ~ 1 + .", "y ~ a + b + c + I(2 * m)"])
@pytest.mark.parametrize("level", [0, 1000])
def test_an_average_that_is_exact_in_its_own_precision_adds_no_rank(dtype, formula, level):
    data = frame(300, 3, level=level).astype("float32").eval("m = (a + b + c) / 3").astype(dtype)
    result = fit(data, "ols", formula)
    assert result.diagnostics()["rank"] == 3 and result.params[-4:].abs().max() < 2
    assert_allclose(
        result.fittedvalues,
        fit(data.astype(float), "ols", formula + " - m" if "." in formula else "y ~ a + b + c").fittedvalues,
        atol=1e-2,
    )


def test_huge_weights_that_cancel_warn_in_fits_groups_and_backtests(data):
    data = data.assign(twin=data["a"] + 1e-5 * (data["y"] - data["a"]) + 1e-6 * np.cos(np.arange(120)))
    for call in (
        aggreg.aggregate("y ~ .", data).fit,
        aggreg.aggregate_by("y ~ .", data.assign(g=[0, 1] * 60), "g").fit,
        lambda: aggreg.aggregate("y ~ .", data).backtest("ols", start=110),
    ):
        with warns("'twin'.* huge.* cancel"):
            call()


@pytest.mark.parametrize("method", ["mean", "convex", "median"])
@pytest.mark.parametrize(
    "change", [lambda d: d.assign(y=d["y"] / 1000), lambda d: d.assign(y=np.exp(d["y"] / 10) * 1e3)]
)
def test_candidates_on_another_scale_warn_unless_the_fit_rescales_them(method, change):
    data = change(frame(level=100))
    with warns("not on the outcome's scale"):
        aggreg.aggregate("y ~ .", data).fit(method)
    aggreg.aggregate("y ~ 1 + .", data).fit("ols")


@pytest.mark.parametrize("method", ALL_METHODS)
def test_a_wild_value_in_a_new_row_warns_if_it_moves_the_prediction(data, method, tmp_path):
    result = fit(data, method)
    result.save(tmp_path / "fit.json")
    name = result.params.drop("Intercept", errors="ignore").abs().idxmax()
    for each in (result, aggreg.load(tmp_path / "fit.json")):
        each.predict(data[:3] * 1000)  # the whole row has moved, which is no slip
        if method == "median":
            assert each.predict(data[:3].assign(**{name: 1e6})).max() < 30
        else:
            with warns(f"'{name}' is 1e.06 in row 0"):
                each.predict(data[:3].assign(**{name: 1e6}))


def test_residual_tests_match_statsmodels_and_see_the_offset(data):
    result = fit(data, "ols")
    expected = acorr_ljungbox(result.resid, lags=[10])["lb_pvalue"].item()
    assert result.diagnostics()["ljung_box_pvalue"] == pytest.approx(expected)
    base = np.linspace(0, 50, 120)
    data["y"] += base + base / 4 * np.random.default_rng(1).normal(size=120)
    assert aggreg.aggregate("y ~ 0 + .", data, offset=base).fit("ols").diagnostics()["breusch_pagan_pvalue"] < 1e-3
