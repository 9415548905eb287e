"""On other people's forecasts, which are not part of this project. These skip unless ../shared/data holds them."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, fit, needs_compiler, quietly, warns
from numpy.testing import assert_allclose

import aggreg

FOLDER = ROOT.parent / "shared" / "data"
pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="../shared/data is absent")


def read(name):
    table = pd.read_csv(next(FOLDER.glob(f"{name}.csv*")))
    return table[[column for column in table if not column.startswith("_")]]


@needs_compiler
@pytest.mark.parametrize("method", ["bic", "l1"])
@pytest.mark.parametrize("name", sorted(path.name.split(".")[0] for path in FOLDER.glob("*.csv*")) or ["none"])
def test_both_penalties_prove_their_optimum(name, method):
    with quietly():
        result = aggreg.aggregate("y ~ .", read(name), missing="mean").fit(method)
    assert result.optimal and max(map(len, str(result.summary()).splitlines())) <= 100


def test_cold_forecasts_ask_for_an_intercept():
    with warns("intercept"):
        aggreg.aggregate("y ~ .", read("innsbruck_temp")).fit()


def test_the_errors_published_by_weiss_raviv_and_roetzer():
    data = read("electricity_uk")
    train, test = data[:84], data[84:]
    ols = fit(train, "ols", "y ~ 1 + .")
    rolling = aggreg.aggregate("y ~ 1 + .", data).backtest("ols", start=84)
    predictions = [fit(train, "mean").predict(test), ols.predict(test), rolling.predictions]
    assert [round((each - test["y"]).abs().mean(), 2) for each in predictions] == [573.39, 536.03, 533.47]
    assert_allclose(ols.params, [962.3229, 0.02152869, -0.20646266, 0.20992792, -1.04349858, 1.97991049], rtol=1e-6)


@pytest.mark.parametrize("method", ["bic", "auto"])
@pytest.mark.parametrize("name", ["concrete_stack", "wages_stack"])
def test_intervals_from_a_hundred_rows_cover(name, method):
    covered = []
    for seed in range(10):
        data = read(name).sample(frac=1, random_state=seed)
        limits = fit(data[:100], method).get_prediction(data[100:]).summary_frame(0.1)
        covered.append(data["y"][100:].between(limits["obs_ci_lower"], limits["obs_ci_upper"]).mean())
    print(name, method, np.mean(covered))
    assert 0.87 <= np.mean(covered) <= 0.94


def test_a_statsforecast_frame_goes_to_scores_and_a_forecast_with_no_warning():
    cv = pd.read_csv(FOLDER / "hard" / "statsforecast_cv.csv.gz")
    labels, last = {"time": "ds", "origin": "cutoff", "series": "unique_id"}, cv["cutoff"].max()
    backtest = aggreg.aggregate("y ~ .", cv, **labels).backtest("auto")
    assert backtest.scores().loc["auto", "ratio"] < 0.9
    future = cv[cv["cutoff"] == last].drop(columns=["y", "cutoff"])
    forecast = aggreg.aggregate("y ~ .", cv[cv["ds"] <= last], **labels).fit("auto").get_prediction(future)
    assert_allclose(forecast.summary_frame()["mean"], backtest.predictions[future.index])
