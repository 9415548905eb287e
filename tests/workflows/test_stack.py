import pickle
import threading

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import refuses, warns, words
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor

import aggreg

pytestmark = pytest.mark.filterwarnings("ignore:`.` skipped 'kind'")


@pytest.fixture
def raw():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"u": rng.normal(size=400), "v": rng.normal(size=400), "kind": rng.choice(["p", "q"], 400)})
    return table.assign(y=2 * table["u"] + table["v"] ** 2 + (table["kind"] == "p") + rng.normal(size=400))


def overall_mean(train):
    level = train["y"].mean()
    return lambda new: np.full(len(new), level)


@pytest.mark.parametrize("mode", [{"split": 0.5}, {"cv": 5}])
@pytest.mark.parametrize("method", ["bic", "convex", "auto"])
def test_one_nearest_neighbour_gets_a_small_weight(raw, mode, method):
    learners = {"nearest": KNeighborsRegressor(1), "right": "y ~ u + I(v**2) + kind", "flat": overall_mean}
    result = aggreg.stack("y ~ .", raw, learners, **mode).fit(method)
    assert abs(result.params["nearest"]) < 0.2 and result.params["right"] > 0.75


def test_a_split_trains_on_one_part_and_keeps_to_the_theorems(raw):
    model = aggreg.stack(
        "y ~ u + v + kind",
        raw,
        {"formula": "y ~ u + bs(v, df=4, lower_bound=-9, upper_bound=9)", "linear": LinearRegression()},
        split=0.7,
    )
    result = model.fit("ols", sigma="training")
    train = raw.drop(result.fittedvalues.index)
    formulas = ["y ~ u + bs(v, df=4, lower_bound=-9, upper_bound=9)", "y ~ u + v + kind"]
    expected = np.column_stack([smf.ols(formula, train).fit().predict(raw) for formula in formulas]) @ result.params
    assert len(train) == 280 and result.sigma == pytest.approx(np.sqrt(2 * train["y"].var()))
    assert_allclose(result.predict(raw.drop(columns="y")), expected)
    assert_allclose(pickle.loads(pickle.dumps(result)).predict(raw.iloc[0]), expected[0])
    assert model.fit(sigma="training").oracle_bound().applies


def test_cross_fitting_refits_on_all_rows_and_says_it_is_outside_the_theorems(raw):
    seen = []

    def spy(train):
        def predict(new):
            seen.append((set(train["u"]) & set(new["u"]), "y" in new))
            return new["u"]

        return predict

    model = aggreg.stack("y ~ .", raw, ["y ~ u", LinearRegression(), spy, "y ~ 1"], cv=4, seed=1)
    assert seen == [(set(), False)] * 4 and model.candidates == ["y ~ u", "LinearRegression", "spy", "y ~ 1"]
    result = model.fit("best", sigma=1)
    assert_allclose(
        result.predict(raw),
        smf.ols(result.selected[0].replace("LinearRegression", "y ~ u + v"), raw).fit().fittedvalues,
    )
    assert "cross-fitted" in model.fit(sigma=1).oracle_bound().reasons[0] and "outside the theorems" in words(
        result.summary()
    )
    with refuses("split"):
        model.fit(sigma="training")


def test_the_seed_fixes_the_fit_whatever_the_workers(raw):
    def params(**options):
        return aggreg.stack("y ~ .", raw, ["y ~ u", KNeighborsRegressor()], cv=3, **options).fit("ols").params

    assert params(seed=1, n_jobs=1).equals(params(seed=1, n_jobs=2)) and not params(seed=1).equals(params(seed=2))


@pytest.mark.parametrize(
    "broken", ["y ~ absent", KNeighborsRegressor(999), lambda train: 1 / 0, lambda train: lambda new: new["u"] * np.nan]
)
def test_a_failing_learner_is_named_and_left_out(raw, broken):
    with warns("'broken' failed"):
        assert aggreg.stack("y ~ u + v", raw, {"broken": broken, "fine": "y ~ u"}).candidates == ["fine"]
    with refuses("Every learner failed", "'broken'"):
        aggreg.stack("y ~ .", raw, {"broken": broken})


def test_gaps_in_features_and_bad_arguments(raw, tmp_path):
    raw.loc[0, "u"] = np.nan
    with warns("Dropped 1 row .*raw=True"):
        result = aggreg.stack("y ~ u + v", raw, [LinearRegression()], cv=3).fit()
    assert result.nobs == 399 and list(result.predict(raw[:2]).isna()) == [True, False]
    with refuses("lacks 'v'"):
        result.predict(raw[["u"]])
    with refuses("pickle"):
        result.save(tmp_path / "fit.json")
    for options, cause in [({"split": 1}, "split"), ({"split": 0.5, "cv": 3}, "not both"), ({"cv": 999}, "999 rows")]:
        with refuses(cause):
            aggreg.stack("y ~ .", raw, ["y ~ u"], **options)
    with refuses("Ridge"):
        aggreg.stack("y ~ .", raw, [LinearRegression])


def test_a_learner_that_fails_only_beside_other_threads_is_kept(data):
    def shy(rows):
        if threading.current_thread() is not threading.main_thread():
            raise ImportError("partially initialized module")
        return lambda new: np.full(len(new), rows["y"].mean())

    assert aggreg.stack("y ~ .", data, [shy, "y ~ ."], cv=3, n_jobs=2).candidates == ["shy", "y ~ ."]


def test_learners_give_the_same_stack_in_processes(raw):
    trained_here = []

    def spy(train):
        trained_here.append(len(train))
        return lambda new: new["v"] ** 2

    learners = {"formula": "y ~ center(u) + kind", "nearest": KNeighborsRegressor(), "spy": spy}
    with joblib.parallel_config(backend="loky"):
        remote = aggreg.stack("y ~ .", raw, learners, cv=3, n_jobs=2).fit("ols")
    assert not trained_here
    local = aggreg.stack("y ~ .", raw, learners, cv=3, n_jobs=1).fit("ols")
    assert_allclose(remote.predict(raw), local.predict(raw))


def test_recurring_groups_do_not_starve_dated_learners_and_limits_hold(raw):
    data = raw.assign(t=raw.index, patient=raw.index % 80)
    model = aggreg.stack("y ~ u + v", data, ["y ~ u"], time="t", groups="patient", limits=(0, None))
    result = model.fit("ols")
    assert model.nobs == 200 and "200 earlier rows" in words(result.summary()) and result.predict(raw).min() == 0
