"""Real learners in a stack: ensembles with weights, joblib's backends, and fitted statsmodels results."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import sklearn
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import refuses, warns, words
from numpy.testing import assert_allclose
from sklearn.compose import TransformedTargetRegressor
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import AdaBoostRegressor, BaggingRegressor, StackingRegressor, VotingRegressor
from sklearn.linear_model import LinearRegression, Ridge, RidgeCV
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import aggreg

FIRST, REST = np.arange(90), np.arange(90, 150)


@pytest.fixture
def rows():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"a": rng.normal(size=150), "w": rng.uniform(0.2, 5, 150), "g": np.arange(150) % 10})
    table["kids"] = rng.choice(["0", "1", "3+"], 150)
    table["y"] = table["a"] + table["w"] + rng.normal(size=10)[table["g"]] + rng.normal(size=150)
    table["visits"] = rng.poisson(table["w"] * rng.gamma(2, 1, 150))
    return table.assign(ill=(table["y"] > 2).astype(int)).set_axis(np.arange(150)[::-1])


def stacked(rows, learner, outcome="y", **options):
    """The learner is trained on the first rows and predicts the rest."""
    return aggreg.stack(f"{outcome} ~ 0 + a", rows, {"it": learner}, cv=[(FIRST, REST)], n_jobs=1, **options)


def scaled():
    return make_pipeline(StandardScaler(), LinearRegression())


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    "learner",
    [
        LinearRegression(),
        RidgeCV([1e-9], cv=2),
        scaled(),
        VotingRegressor([("plain", LinearRegression())]),
        VotingRegressor([("scaled", scaled())]),
        make_pipeline(StandardScaler(), VotingRegressor([("scaled", scaled())])),
        TransformedTargetRegressor(scaled(), transformer=StandardScaler()),
        GridSearchCV(scaled(), {"linearregression__fit_intercept": [True]}, cv=2),
    ],
)
def test_weights_reach_a_line_however_it_is_wrapped(rows, learner, routing):
    with sklearn.config_context(enable_metadata_routing=routing):
        model = stacked(rows, learner, weights="w")
    expected = smf.wls("y ~ a", rows[:90], weights=rows["w"][:90]).fit().predict(rows[90:])
    assert_allclose(model.exog[:, 0], expected, rtol=1e-5)
    assert not any("weights" in note for note in model._design.description.notes)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    "learner",
    [
        StackingRegressor([("line", Ridge()), ("flat", DummyRegressor())], Ridge(), cv=2),
        StackingRegressor([("line", Ridge())], cv=2),
        AdaBoostRegressor(KNeighborsRegressor(), n_estimators=2, random_state=0),
    ],
)
def test_an_ensemble_is_trained_as_it_would_be_by_hand(rows, learner, routing):
    expected = sklearn.clone(learner).fit(rows[["a"]][:90], rows["y"][:90], sample_weight=rows["w"][:90].to_numpy())
    with sklearn.config_context(enable_metadata_routing=routing):
        assert_allclose(stacked(rows, learner, weights="w").exog[:, 0], expected.predict(rows[["a"]][90:]))


@pytest.mark.parametrize("routing", [False, True])
def test_what_takes_no_weights_is_kept_and_named(rows, routing):
    near = KNeighborsRegressor()
    learners = {
        "near": near,
        "piped": make_pipeline(StandardScaler(), near),
        "vote": VotingRegressor([("near", near)]),
        "mixed": VotingRegressor([("near", near), ("line", LinearRegression())]),
        "line": LinearRegression(),
        "bagged": BaggingRegressor(near, 2),
    }
    with sklearn.config_context(enable_metadata_routing=routing):
        model = aggreg.stack("y ~ a", rows, learners, weights="w", n_jobs=1)
    assert model.candidates == list(learners)
    assert_allclose(model.exog[:, 3], model.exog[:, [0, 4]].mean(axis=1))
    page = words(model.fit("mean").summary())
    assert "take none: near, piped, vote" in page and "with the weights: mixed." in page


def test_a_request_for_no_weights_stands_and_the_users_estimator_is_untouched(rows):
    with sklearn.config_context(enable_metadata_routing=True):
        declining, silent = make_pipeline(Ridge().set_fit_request(sample_weight=False)), make_pipeline(Ridge())
        assert_allclose(stacked(rows, declining, weights="w").exog, stacked(rows, Ridge()).exog)
        stacked(rows, silent, weights="w")
        assert silent[0].get_metadata_routing().fit.requests == {"sample_weight": None}


BACKENDS = """
import joblib, numpy as np, pandas as pd, aggreg
from sklearn.ensemble import RandomForestRegressor
data = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2)), columns=["y", "a"])
forest = RandomForestRegressor(3, random_state=0)
learners = [forest, forest, "y ~ center(a)", lambda train: lambda new: new["a"]]
expected = aggreg.stack("y ~ a", data, learners, n_jobs=1).fit("mean").predict(data)
for backend in ("threading", "multiprocessing", "sequential"):
    with joblib.parallel_config(backend, n_jobs=2):
        model = aggreg.stack("y ~ a", data, learners)
    assert np.allclose(model.fit("mean").predict(data), expected), backend
"""


def test_learners_that_use_joblib_themselves_finish_under_every_backend():
    # In another process, so that a deadlock fails this test and does not hang the rest.
    subprocess.run([sys.executable, "-c", BACKENDS], check=True, timeout=120)


POISSON, CLOGLOG = sm.families.Poisson(), sm.families.Binomial(sm.families.links.CLogLog())
MODELS = {
    "ols": lambda d: smf.ols("y ~ a * kids - 1", d).fit(),
    "wls": lambda d: smf.wls("y ~ a", d, weights=1 / d["w"]).fit(),
    "median": lambda d: smf.quantreg("y ~ a + w", d).fit(q=0.3),
    "robust": lambda d: smf.rlm("y ~ a", d, M=sm.robust.norms.TukeyBiweight()).fit(),
    "mixed": lambda d: smf.mixedlm("y ~ a + w", d, groups="g").fit(reml=False),
    "gee": lambda d: smf.gee("y ~ a", "g", d, cov_struct=sm.cov_struct.Exchangeable()).fit(),
    "cloglog": lambda d: smf.glm("ill ~ a + kids", d, family=CLOGLOG, var_weights=d["w"]).fit(),
    "logit": lambda d: smf.logit("ill ~ a + kids", d).fit(disp=0),
    "probit": lambda d: smf.probit("ill ~ np.exp(a)", d).fit(disp=0),
    "counts": lambda d: smf.negativebinomial("visits ~ a", d, loglike_method="nb1").fit(disp=0),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_statsmodels_result_is_refitted_on_the_training_rows_alone(rows, name):
    whole, part = MODELS[name](rows), MODELS[name](rows[:90])
    model = stacked(rows, whole, whole.model.endog_names)
    assert_allclose(model.exog[:, 0], part.predict(rows[90:]), atol=1e-4)
    kept = pickle.loads(pickle.dumps(model.fit("mean"))).model.learners["it"]
    assert_allclose(kept.predict(rows), whole.predict(rows), atol=1e-4)
    assert_allclose(kept.params, whole.params, atol=1e-4)


@pytest.mark.parametrize("role", ["exposure", "offset"])
def test_a_models_own_exposure_follows_each_row(rows, role):
    def given(table):
        return {role: table["w"] if role == "exposure" else np.log(table["w"])}

    rows.iloc[3, 0] = np.nan
    whole, part = (smf.glm("visits ~ a", d, family=POISSON, **given(d)).fit() for d in (rows, rows[:90]))
    with warns("Dropped 1 row"):
        model = stacked(rows, whole, "visits")
    assert_allclose(model.exog[:, 0], part.predict(rows[90:], **given(rows[90:])))
    with refuses("lacks 'w'"):
        model.fit("mean").predict(rows[["a"]])


def test_named_columns_an_unfitted_model_and_the_stacks_weights_serve_too(rows):
    expected = stacked(rows, "y ~ a", weights="w").exog
    for learner in (
        sm.OLS(rows["y"], sm.add_constant(rows["a"])).fit(),
        smf.ols("y ~ a", rows),
        smf.glm("y ~ a", rows),
    ):
        assert_allclose(stacked(rows, learner, weights="w").exog, expected)


def test_a_level_that_the_training_rows_lack_does_not_fail_the_learner(rows):
    whole = smf.logit("ill ~ a + kids", rows.assign(kids=rows["kids"].replace("3+", "2"))).fit(disp=0)
    rows["kids"] = np.where(np.arange(150) < 90, rows["kids"].replace("3+", "0"), rows["kids"])
    part = smf.logit("ill ~ a + kids", rows[:90]).fit(disp=0)
    assert_allclose(stacked(rows, whole, "ill").exog[:, 0], part.predict(rows[90:].replace("3+", "0")))


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize(
    ("fit", "cause"),
    [
        (lambda d: smf.ols("y ~ a", d).fit_regularized(alpha=0.5), "penalty.*function"),
        (lambda d: smf.glm("y ~ a + w", d).fit_constrained("a = 0"), "does not record"),
        (lambda d: smf.ols("w ~ a", d).fit(), "predicts w"),
        (lambda d: smf.glm("y ~ a", d, offset=d["w"] ** 2).fit(), "offset is no column"),
        (lambda d: sm.OLS(d["y"].to_numpy(), d["a"].to_numpy()).fit(), "no names"),
        (lambda d: sm.tsa.AutoReg(d["y"].to_numpy(), 1).fit(), "AutoReg.*function"),
    ],
)
def test_a_result_that_cannot_be_refitted_faithfully_says_why(rows, fit, cause):
    with refuses(cause):
        stacked(rows, fit(rows))


@pytest.mark.parametrize("formula", ["y ~ a + kids", "y ~ a + a:kids"])
def test_a_label_whose_levels_are_mostly_digits_becomes_indicators(rows, formula):
    result = aggreg.stack(formula, rows, [formula, LinearRegression()], cv=KFold(3)).fit("mean")
    digits = rows[rows["kids"] != "3+"]
    assert_allclose(result.predict(digits), smf.ols(formula, rows).fit().predict(digits))
