import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import METHODS, fit, frame, panel, quietly, refuses, warns, words
from numpy.testing import assert_allclose

import aggreg


@pytest.fixture
def stores():
    table = pd.concat([frame(40, seed=seed).assign(store=seed) for seed in range(4)])
    return table.sample(frac=1, random_state=0)


@pytest.mark.parametrize(
    ("method", "formula"), [*((m, "y ~ .") for m in METHODS), ("ols", "y ~ 1 + bs(a, df=4) + center(b)")]
)
def test_each_group_equals_a_separate_fit(stores, method, formula):
    results = aggreg.aggregate_by(formula, stores, "store").fit(method)
    predictions = pickle.loads(pickle.dumps(results)).predict(stores.drop(columns="y"))
    assert list(results) == [0, 1, 2, 3] and predictions.index.equals(stores.index)
    for key, rows in stores.groupby("store"):
        expected = fit(rows.drop(columns="store"), method, formula)
        assert_allclose(results.params.loc[key], expected.params, atol=1e-9)
        assert_allclose(predictions[stores["store"] == key], expected.fittedvalues)
        assert str(results[key].summary()) == str(expected.summary())


def test_failures_and_absent_candidates_stay_in_their_group(stores):
    stores.loc[stores["store"] == 0, "y"] = np.nan
    stores.loc[stores["store"] == 1, "b"] = np.nan
    stores.loc[stores["store"] == 2, "c"] = np.inf
    with warns("2 groups could not be fitted"):
        results = aggreg.aggregate_by("y ~ .", stores, "store").fit("ols")
    assert "missing in every row" in results.failures[0] and "'c' is infinite" in results.failures[2]
    assert results.params.loc[1, "b"] == 0 != results.params.loc[3, "b"]
    assert_allclose(results[1].params, fit(stores[stores["store"] == 1], "ols", "y ~ . - b - store").params)
    assert "Groups failed: 2" in words(results.summary())
    with pytest.raises(KeyError, match="missing in every row"):
        results[0]


def test_unseen_groups_and_several_keys(stores):
    stores = stores.assign(region=pd.Categorical(np.where(stores["store"] < 2, "north", "south"))).set_index("store")
    results = aggreg.aggregate_by("y ~ .", stores, ["region", "store"]).fit()
    assert results.params.index.names == ["region", "store"] and ("south", 3) in results
    new = stores[:3].reset_index().astype({"region": object})
    new.loc[1, "region"] = "east"
    with warns("east"):
        assert list(results.predict(new).isna()) == [False, True, False]
    with warns("Dropped 1 row"):
        aggreg.aggregate_by("y ~ .", new.assign(store=[1, 1, np.nan]), "store")
    with refuses("no column 'shop'"):
        aggreg.aggregate_by("y ~ .", stores, "shop")


@pytest.mark.parametrize("formula", ["y ~ . - store", "y ~ 1 + . - store"])
def test_toward_pooled_shrinks_to_the_fit_on_all_groups(stores, formula):
    results = aggreg.aggregate_by(formula, stores, "store").fit("l1", toward="pooled", sigma=0.2)
    pooled = fit(stores, "l1", formula, sigma=0.2).params
    assert_allclose(results.pooled.params, pooled)
    assert_allclose(
        results[2].params, fit(stores[stores["store"] == 2], "l1", formula, toward=pooled, sigma=0.2).params
    )
    assert "pooled" in results[2].oracle_bound().reasons[0]


@pytest.mark.parametrize("method", ["convex", "auto"])
def test_grouped_backtests_equal_separate_ones_and_pool(method):
    data = panel(30).rename(columns={"series": "store"})
    labels = {"time": "time", "origin": "origin", "missing": "skip"}
    model = aggreg.aggregate_by("y ~ .", data, "store", **labels)
    with quietly():
        found, results = model.backtest(method, start=10), model.fit(method)
    new = data[data["time"] == 20].drop(columns=["time", "origin"])
    for key, rows in data.groupby("store"):
        with quietly():
            alone = aggreg.aggregate("y ~ .", rows, **labels)
            expected, result = alone.backtest(method, start=10), alone.fit(method)
        assert_allclose(found.intervals().loc[expected.predictions.index], expected.intervals())
        assert_allclose(found.scores(by_group=True).loc[key], expected.scores())
        assert found[key].mse == expected.mse and results.glance().loc[key, "mse"] == pytest.approx(result.mse)
        own = new[new["store"] == key]
        assert_allclose(
            results.get_prediction(new).summary_frame().loc[own.index], result.get_prediction(own).summary_frame()
        )
    assert found.predictions.index.equals(data.index[data["time"] >= 10])
    assert found.mse == pytest.approx(((found.predictions - data["y"]) ** 2).mean()) == found.scores()["loss"].iloc[0]
    assert_allclose(
        model.compare([method], start=10)[["loss", "pvalue"]].iloc[0], [found.mse, found.scores()["pvalue"].iloc[1]]
    )
    assert model.compare([method], start=10, by_group=True).loc[("q", method), "mse"] == pytest.approx(found["q"].mse)
    assert list(found.coverage(by="store").index) == list("pqr") and "Groups: 3" in words(found.summary())
    assert results.glance(by_group=False)["nobs"].item() == len(data)


def test_grouped_oracles_are_each_groups_own_best_weights(stores):
    stores = stores.iloc[25:].reset_index(drop=True)
    stores.loc[stores["store"] == 1, "c"] = np.nan
    with quietly():
        backtest = aggreg.aggregate_by("y ~ a + b + c", stores, "store").backtest("mean", start=10)
    squares, apart = 0, backtest.oracles(3, by_group=True)
    for key, rows in stores.loc[backtest.predictions.index].groupby("store"):
        own = np.linalg.lstsq(rows[["a", "b", "c"]].dropna(axis=1), rows["y"], rcond=None)[1].item()
        assert_allclose(apart.loc[[(key, "linear"), (key, "subset")], "loss"], own / len(rows))
        squares += own
    best = squares / len(backtest.predictions)
    assert_allclose(backtest.oracles().loc["linear", ["loss", "regret"]], [best, backtest.mse - best])
    with refuses("size", "at least 1"):
        backtest.oracles(0)


def test_a_group_with_no_outcome_to_score_has_no_oracles():
    data = panel(30)
    data.loc[(data["series"] == "q") & (data["time"] >= 20), "y"] = np.nan
    backtest = aggreg.aggregate_by("y ~ a + b", data, "series", time="time", origin="origin").backtest("mean", start=20)
    assert list(backtest.oracles(by_group=True).index.unique("series")) == ["p", "r"]
    assert np.isfinite(backtest.oracles()).all(axis=None)
