"""What the learners of a stack are given: which rows, in what form, and with what configuration."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
import statsmodels.formula.api as smf
from helpers import frame, quietly, refuses, warns, words
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeClassifier
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, LeaveOneOut, TimeSeriesSplit, cross_val_predict
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import aggreg


@pytest.fixture
def panel():
    dates = pd.date_range("2020", periods=20).repeat(3)
    return frame(60, 2).assign(t=dates, id=np.arange(60) % 15).sample(frac=1, random_state=0)


def splits_of(data, formula="y ~ a + b", **options):
    """The training and test rows that a function is given, for each split."""
    seen = []

    def spy(train):
        return lambda new: seen.append((train, new)) or new["a"]

    return aggreg.stack(formula, data, [spy], n_jobs=1, **options), seen


def test_a_seed_deals_rows_to_folds_as_it_always_has(panel):
    fold = np.random.default_rng(7).permutation(60) % 4
    tests = [list(test.index) for _, test in splits_of(panel, cv=4, seed=7)[1]]
    assert tests == [list(panel.index[fold == k]) for k in range(4)]
    ((train, _),) = splits_of(panel, seed=7)[1]
    assert list(train.index) == list(panel.index[np.sort(np.random.default_rng(7).permutation(60)[:30])])


def test_lists_and_generators_count_the_frames_rows(panel):
    panel.iloc[:5, panel.columns.get_loc("y")] = np.nan
    for cv in (KFold(3).split(panel), list(KFold(3).split(panel))):
        tests = [list(test.index) for _, test in splits_of(panel, cv=cv)[1]]
        assert tests == [list(panel.index[start:stop]) for start, stop in ((5, 20), (20, 40), (40, 60))]


@pytest.mark.parametrize("options", [{}, {"cv": 4}, {"cv": GroupKFold(3)}])
def test_groups_stay_whole_for_the_learners_and_for_the_aggregate(panel, options):
    model, seen = splits_of(panel, groups="id", **options)
    assert seen and all(not set(train["id"]) & set(test["id"]) for train, test in seen)
    for fold in model._design.sample.folds(3):
        assert not set(fold.train.labels.groups) & set(fold.test.labels.groups)


@pytest.mark.parametrize(
    ("options", "rows"), [({}, 30), ({"cv": 4}, 48), ({"cv": TimeSeriesSplit(3)}, 45), ({"cv": KFold(4)}, 45)]
)
def test_with_time_learners_train_on_the_past_alone(panel, options, rows):
    model, seen = splits_of(panel, time="t", **options)
    assert all(train["t"].max() < test["t"].min() for train, test in seen) and model.nobs == rows
    assert len(model._design.sample.labels.calendar.times) == rows // 3


def test_with_time_rows_still_to_come_are_predicted_and_lags_are_refused(panel):
    panel.loc[panel["t"] == panel["t"].max(), "y"] = np.nan
    pending = aggreg.stack("y ~ a", panel, ["y ~ a"], time="t", cv=3)._design.pending
    assert_allclose(pending.table.values[:, 0], smf.ols("y ~ a", panel).fit().predict(panel[panel["y"].isna()]))
    for formula, learner in [("y ~ a.shift(1)", "y ~ a"), ("y ~ a", "y ~ a.diff()")]:
        with refuses("Make it a column"):
            aggreg.stack(formula, panel, [learner], time="t")
    with refuses("cv=19 needs 20 periods"):
        aggreg.stack("y ~ a", panel, ["y ~ a"], time="t", cv=19)


def test_a_backtest_warns_unless_the_learners_kept_to_the_past(data):
    forward = aggreg.stack("y ~ a", data, ["y ~ a"], cv=TimeSeriesSplit(3, gap=1))
    assert forward.backtest("mean", start=80, gap=1).mse
    assert aggreg.stack("y ~ a", data, ["y ~ a"], time=np.arange(120)).backtest("mean", gap=3).mse
    with warns("gap=2.*future"):
        forward.backtest("mean", start=80, gap=2)
    with warns("future.*time="):
        aggreg.stack("y ~ a", data, ["y ~ a"]).backtest("mean", start=50)


def test_weights_reach_the_learners_and_the_aggregate(data):
    data["w"] = np.geomspace(0.1, 10, 120)
    learners = {
        "formula": "y ~ .",
        "plain": LinearRegression(),
        "piped": make_pipeline(StandardScaler(), LinearRegression()),
        "searched": GridSearchCV(LinearRegression(), {"fit_intercept": [True]}, cv=2),
        "nearest": KNeighborsRegressor(),
    }
    model = aggreg.stack("y ~ .", data, learners, weights="w", n_jobs=1)
    result = model.fit("mean")
    train, rest = data.drop(result.resid.index), data.loc[result.resid.index]
    expected = smf.wls("y ~ a + b + c + d + e", train, weights=train["w"]).fit().predict(rest)
    assert_allclose(model.exog[:, :4], np.tile(expected, (4, 1)).T)
    assert result.ssr == pytest.approx(rest["w"] @ result.resid**2)
    assert "as they take none: nearest" in words(result.summary())


class Recorder(BaseEstimator):
    def fit(self, X, y):
        self.seen_ = X, sklearn.get_config()["assume_finite"], joblib.effective_n_jobs(None)
        RECORDS.append(self.seen_)
        return self

    def predict(self, X):
        return X["a"]


RECORDS = []


def test_raw_features_are_untouched(panel):
    panel = panel.assign(k=pd.Categorical(list("pq") * 30), n=pd.array([1, None, 3] * 20, "Int8")).set_index("id")
    result = aggreg.stack("y ~ . + I(2 * b)", panel, [Recorder()], cv=3, raw=True, n_jobs=1).fit("mean")
    pd.testing.assert_frame_equal(RECORDS[-1][0], panel.drop(columns="y").assign(**{"I(2 * b)": 2 * panel["b"]}))
    assert_allclose(pickle.loads(pickle.dumps(result)).predict(panel), panel["a"])
    with quietly(), warns("skipped 't', 'k'.*raw=True"):
        aggreg.stack("y ~ . - n", panel, [Recorder()])


def test_learners_see_the_callers_configuration(data):
    RECORDS.clear()
    with sklearn.config_context(assume_finite=True), joblib.parallel_config("threading", n_jobs=3):
        aggreg.stack("y ~ .", data, [Recorder()], cv=3, n_jobs=2)
    assert [record[1:] for record in RECORDS] == [(True, 3)] * 4


@pytest.mark.parametrize("classes", [(0, 1), (False, True), (-1, 1)])
def test_a_classifier_gives_its_probability(data, classes):
    data["y"] = np.where(data["y"] > 10, classes[1], classes[0])
    chance = cross_val_predict(LogisticRegression(), data[["a"]], data["y"], cv=KFold(3), method="predict_proba")
    assert_allclose(aggreg.stack("y ~ a", data, [LogisticRegression()], cv=KFold(3)).exog[:, 0], chance @ classes)
    with warns("no predict_proba"):
        aggreg.stack("y ~ a", data, [RidgeClassifier()])


@pytest.mark.parametrize("predict", [lambda new: pd.Series(new["a"].to_numpy()), lambda new: new["a"].sort_values()])
@pytest.mark.parametrize("index", [np.arange(120)[::-1], np.arange(120) // 2])
def test_a_function_may_drop_the_index_or_move_the_rows(data, predict, index):
    model = aggreg.stack("y ~ a", data.set_axis(index), [lambda train: predict], cv=3)
    assert_allclose(model.fit("mean").predict(data.set_axis(index)), data["a"])
    assert_allclose(model.exog[:, 0], data["a"])


def test_a_mean_that_mirrors_the_held_out_outcome_is_named():
    with warns("'flat' fall as the outcome rises"):
        aggreg.stack("y ~ a", frame(15), {"flat": "y ~ 1", "line": "y ~ a"}, cv=LeaveOneOut(), n_jobs=1)


def test_an_outcome_of_two_labels_is_told_how_to_code_them(data):
    answers = data.assign(y=np.where(data["y"] > data["y"].median(), "yes", "no"))
    with refuses("'y' must be numeric", r"\.map\({'no': 0, 'yes': 1}\)"):
        aggreg.stack("y ~ a + b", answers, {"line": "y ~ a"})
