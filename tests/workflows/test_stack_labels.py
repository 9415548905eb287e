"""A stack with the labels and losses of `aggregate`."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import refuses, warns, words
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import TimeSeriesSplit
from sklearn.pipeline import make_pipeline

import aggreg


@pytest.fixture
def forecasts():
    """Each of 30 periods of two series, forecast one, two and three periods ahead."""
    rng = np.random.default_rng(0)
    table = pd.MultiIndex.from_product([["p", "q"], range(10, 40), [1, 2, 3]], names=["id", "t", "h"]).to_frame(False)
    truth = rng.normal(size=60).repeat(3)
    return table.assign(y=truth, a=truth + rng.normal(size=180), origin=table["t"] - table["h"])


def spied(data, **options):
    """The model, and the training and test rows of each split."""
    seen = []

    def spy(train):
        return lambda new: seen.append((train, new)) or new["a"]

    return aggreg.stack("y ~ 0 + a", data, [spy], n_jobs=1, **options), seen


@pytest.mark.parametrize("folds", [{}, {"cv": 4}])
@pytest.mark.parametrize("label", [{"origin": "origin"}, {"horizon": "h"}])
def test_no_learner_sees_past_the_origin_of_a_row_that_it_predicts(forecasts, folds, label):
    forecasts.loc[forecasts["t"] >= 38, "y"] = np.nan
    model, seen = spied(forecasts, time="t", series="id", **label, **folds)
    assert all(train["t"].max() <= test["origin"].min() for train, test in seen)
    assert seen[0][0]["t"].max() == seen[0][1]["origin"].min()  # and it loses no more than it must
    assert set(forecasts.index[forecasts["t"] >= 38]) <= set(model.backtest("mean").predictions.index)


def test_with_time_a_splitter_splits_the_periods_even_with_groups(forecasts):
    options = {"time": "t", "series": "id", "cv": TimeSeriesSplit(3, test_size=4)}
    rows = forecasts[forecasts["h"] == 1]
    assert spied(rows, **options)[0].nobs == spied(rows, groups="id", **options)[0].nobs == 24


def test_an_origin_before_every_outcome_is_explained(forecasts):
    with refuses("known at the origin"):
        spied(forecasts.assign(origin=0), time="t", origin="origin")


def test_every_kind_of_learner_predicts_the_outcome_less_the_offset(data):
    data["base"] = 100 * data["b"]
    data["y"] += data["base"]
    learners = ["y ~ a", LinearRegression(), smf.ols("y ~ a", data).fit(), lambda rows: smf.ols("y ~ a", rows).fit()]
    result = aggreg.stack("y ~ 0 + a", data, learners, offset="base", cv=3).fit("mean")
    assert_allclose(result.predict(data), smf.ols("I(y - base) ~ a", data).fit().predict(data) + data["base"])
    assert_allclose(result.fittedvalues + result.resid, data["y"])
    with refuses("link"):
        counts = smf.glm("y ~ a", data, family=sm.families.Poisson()).fit()
        aggreg.stack("y ~ a", data, [counts], offset="base")


def test_a_formula_is_fitted_at_the_quantile_that_is_asked_for(data):
    result = aggreg.stack("y ~ 0 + a", data, ["y ~ a"], quantile=0.8, cv=3).fit("mean")
    assert_allclose(result.predict(data), smf.quantreg("y ~ a", data).fit(q=0.8).predict(data), rtol=1e-4)
    absolute = aggreg.stack("y ~ 0 + a", data, ["y ~ a"], loss="absolute").fit("mean")
    assert absolute.loss == pytest.approx(absolute.resid.abs().mean())


def test_with_a_level_for_each_row_a_formula_is_fitted_at_each(data):
    long = pd.concat([data.assign(t=np.arange(120), level=level) for level in (0.1, 0.9)], ignore_index=True)
    options = {"time": "t", "quantile": "level", "cv": 2}
    result = aggreg.stack("y ~ 0 + a", long, ["y ~ a"], **options).fit("mean")
    expected = [smf.quantreg("y ~ a", data).fit(q=level).predict(data[:1])[0] for level in (0.1, 0.9)]
    assert_allclose(result.predict(long.iloc[[0, 120]].assign(t=120)), expected, rtol=1e-4)
    with warns("does not see each row's quantile level"):
        aggreg.stack("y ~ a", long, [LinearRegression()], **options)


@pytest.fixture
def patients():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"a": rng.normal(size=300), "ward": np.arange(300) // 3})
    rank = (table["a"] + 2 * rng.logistic(size=300)).rank()
    return table.assign(y=np.where(rank > 280, "yes", "no"))


def test_classifiers_formulas_and_binomial_models_all_give_the_probability_of_the_later_label(patients):
    # statsmodels takes the first label as the event, and the refit must not.
    binomial = smf.glm("y ~ a", patients, family=sm.families.Binomial()).fit()
    coded = smf.logit("y ~ a", patients.assign(y=(patients["y"] == "yes") * 1)).fit(disp=0)

    def by_function(train):
        chosen = make_column_transformer(("passthrough", ["a"]))
        return make_pipeline(chosen, LogisticRegression(C=1e9, tol=1e-9)).fit(train.drop(columns="y"), train["y"])

    learners = [LogisticRegression(C=1e9, tol=1e-9), "y ~ a", binomial, coded, by_function]
    model = aggreg.stack("y ~ a", patients, learners, loss="log", cv=4)
    assert_allclose(model.exog, np.tile(model.exog[:, :1], 5), atol=1e-5)
    result = model.fit("mean")
    assert_allclose(result.predict(patients), coded.predict(patients), atol=1e-5)
    assert "probability of 'yes'" in words(result.summary()) and set(patients["y"]) == {"yes", "no"}
    reversed_ = patients.assign(y=pd.Categorical(patients["y"], ["yes", "no", "unused"]))
    assert aggreg.stack("y ~ a", reversed_, ["y ~ a"], loss="log", cv=4).endog.mean() == pytest.approx(280 / 300)


@pytest.mark.parametrize("seed", range(3))
def test_rare_events_are_shared_out_evenly(patients, seed):
    def events(**options):
        seen = spied(patients.assign(a=patients["a"].rank() / 301), loss="log", seed=seed, **options)[1]
        assert "groups" not in options or all(not set(train["ward"]) & set(test["ward"]) for train, test in seen)
        return [20 - (train["y"] == "yes").sum() for train, _ in seen]

    assert events(cv=10) == [2] * 10 and events(split=0.75) == [5]
    assert np.ptp(events(cv=5, groups="ward")) <= 2


def test_a_regressor_is_held_to_probabilities_with_a_warning(patients):
    with warns("outside 0 to 1"):
        model = aggreg.stack("y ~ a", patients, [LinearRegression()], loss="log")
    assert 0 < model.fit("mean").predict({"a": [-100.0]}).iloc[0] < 1e-5


@pytest.mark.parametrize(
    ("outcome", "cause"), [(list("pqr"), "one class against the rest"), (["p"], "other class"), ([1, 2], "0 or 1")]
)
def test_an_outcome_that_is_not_binary_is_refused_before_training(patients, outcome, cause):
    with refuses("'y'", cause):
        aggreg.stack("y ~ a", patients.assign(y=np.resize(outcome, 300)), [lambda train: 1 / 0], loss="log")


def test_a_function_sees_the_outcome_s_own_labels():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=200), "y": rng.choice(["no", "yes"], 200, p=[0.7, 0.3])})

    def rate(train):
        share = (train["y"] == "yes").mean()
        return lambda new: np.full(len(new), share)

    found = aggreg.stack("y ~ x", data, {"rate": rate, "line": "y ~ x"}, loss="log", n_jobs=1)
    assert found.exog[0, 0] == pytest.approx((data["y"] == "yes").mean(), abs=0.01)


def test_with_time_a_learner_gets_its_rows_in_order():
    data = pd.DataFrame({"t": range(60), "x": np.cos(range(60)), "y": np.arange(60.0)}).sample(frac=1, random_state=0)

    def latest(train):
        return lambda new: np.full(len(new), train["y"].iloc[-1])

    assert (aggreg.stack("y ~ x", data, {"latest": latest, "line": "y ~ x"}, time="t", n_jobs=1).exog[:, 0] == 29).all()
