"""The methods under log loss, against statsmodels, scikit-learn and general optimisers."""

import math

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import refuses, warns
from scipy.optimize import linprog, minimize, minimize_scalar
from scipy.special import expit, logit, xlogy

import aggreg
from aggreg._losses import EDGE, LOSSES
from aggreg.design import Setting
from aggreg.methods import METHODS, Problem, best_in_hindsight, combiner_kind, restore_combiner, reversed_outcome
from aggreg.samples import Labels, Rows, Table

NAMES = list("abcd")
BATCH = ["mean", "median", "best", "inverse_mse", "convex", "ols", "nnls", "l1", "auto"]


def classifiers(rows=300, seed=0, level=0.0):
    """Four noisy views of the true log odds: one sound, one overconfident, one biased and one useless."""
    rng = np.random.default_rng(seed)
    truth = level + 1.5 * rng.normal(size=rows)
    views = truth[:, None] * [1, 2, 0.6, 0] + [0, 0, 0.7, 0] + rng.normal(size=(rows, 4)) * [0.8, 1.2, 0.5, 1]
    data = pd.DataFrame(expit(views.clip(-9, 9)), columns=NAMES)
    return data.assign(y=(rng.random(rows) < expit(truth)).astype(int))


def fit(data, method, formula="y ~ a + b + c + d", model=(), **options):
    return aggreg.aggregate(formula, data, loss="log", **dict(model)).fit(method, **options)


def log_loss(y, p, weights=None):
    return -np.average(xlogy(y, p) + xlogy(1 - y, 1 - p), weights=weights)


def problem_of(x, y, intercept=False):
    table = Table(np.column_stack([x, y]), Labels.plain(len(y)))
    return Problem(Rows(table), intercept, setting=Setting(LOSSES["log"]))


@pytest.mark.parametrize("intercept", [False, True])
def test_ols_is_the_logistic_regression_of_statsmodels(intercept):
    data = classifiers()
    odds = sm.add_constant(logit(data[NAMES])) if intercept else logit(data[NAMES])
    theirs = sm.Logit(data["y"], odds).fit(disp=False)
    ours = fit(data, "ols", "y ~ 1 + ." if intercept else "y ~ .")
    assert ours.optimal and ours.gap == 0
    np.testing.assert_allclose(ours.params, theirs.params, rtol=1e-8)
    np.testing.assert_allclose(ours.predict(data), theirs.predict(odds), rtol=1e-8)


def test_weights_and_an_offset_are_those_of_a_binomial_glm():
    rng = np.random.default_rng(1)
    data = classifiers().assign(w=rng.uniform(0.2, 5, 300), o=2 * rng.normal(size=300))
    odds = sm.add_constant(logit(data[NAMES]))
    theirs = sm.GLM(data["y"], odds, sm.families.Binomial(), offset=data["o"], var_weights=data["w"]).fit(tol=1e-13)
    ours = fit(data, "ols", "y ~ 1 + .", {"weights": "w", "offset": "o"})
    np.testing.assert_allclose(ours.params, theirs.params, rtol=1e-7)
    np.testing.assert_allclose(ours.predict(data), theirs.fittedvalues, rtol=1e-7)


@pytest.mark.parametrize("method", BATCH)
@pytest.mark.parametrize("formula", ["y ~ .", "y ~ 1 + ."])
@pytest.mark.parametrize("missing", ["mean", "skip"])
def test_held_out_predictions_with_an_offset_and_gaps_are_those_of_predict(method, formula, missing):
    rng = np.random.default_rng(2)
    data = classifiers(150).assign(o=rng.normal(size=150))
    data.loc[rng.random(150) < 0.3, "b"] = np.nan
    model = {"offset": "o", "missing": missing}
    backtest = aggreg.aggregate(formula, data, loss="log", **model).backtest(method, start=149)
    expected = fit(data[:149], method, formula, model).predict(data[149:])
    np.testing.assert_allclose(backtest.predictions, expected, rtol=1e-7)


def test_an_offset_moves_each_candidate_s_log_odds_before_they_are_averaged():
    data = classifiers().assign(o=np.linspace(-3, 3, 300))
    expected = expit(logit(data[NAMES]).add(data["o"], axis=0)).clip(EDGE, 1 - EDGE).mean(axis=1)
    np.testing.assert_allclose(fit(data, "mean", model={"offset": "o"}).predict(data), expected, atol=EDGE)


@pytest.mark.parametrize("seed", range(4))
def test_nnls_has_the_least_loss_of_non_negative_weights(seed):
    data = classifiers(seed=seed)
    odds, y = logit(data[NAMES].to_numpy()), data["y"].to_numpy()
    bounds = [(None, None), *[(0, None)] * 4]
    theirs = minimize(lambda b: log_loss(y, expit(b[0] + odds @ b[1:])), np.zeros(5), bounds=bounds, tol=1e-14)
    ours = fit(data, "nnls", "y ~ 1 + .")
    np.testing.assert_allclose(ours.params, theirs.x, atol=1e-5)
    assert ours.optimal and log_loss(y, ours.predict(data)) <= theirs.fun + 1e-12


@pytest.mark.parametrize(("strength", "positive"), [(1, False), (0.1, False), (0.01, True)])
def test_l1_minimises_twice_the_log_loss_plus_the_paper_s_penalty(strength, positive):
    data = classifiers(600)
    odds, y = logit(data[NAMES].to_numpy()), data["y"].to_numpy()
    prices = strength * math.sqrt(2 * math.log(4 * 600) / 600) * odds.std(axis=0)

    def objective(b):  # the intercept, the positive parts of the weights, and their negative parts
        return 2 * log_loss(y, expit(b[0] + odds @ (b[1:5] - b[5:]))) + prices @ (b[1:5] + b[5:])

    bounds = [(None, None), *[(0, None)] * 4, *[(0, 0 if positive else None)] * 4]
    theirs = minimize(objective, np.zeros(9), bounds=bounds, tol=1e-15).x
    ours = fit(data, "l1", "y ~ 1 + .", strength=strength, positive=positive)
    np.testing.assert_allclose(ours.params, [theirs[0], *(theirs[1:5] - theirs[5:])], atol=2e-5)
    assert ours.optimal and ours.penalty == pytest.approx(prices @ ours.params[NAMES].abs() / 2)


def test_l1_keeps_a_candidate_leans_toward_given_weights_and_tunes_its_strength():
    data = classifiers()
    alone = fit(data, "ols", "y ~ 1 + d").params
    np.testing.assert_allclose(fit(data, "l1", "y ~ 1 + .", strength=50, keep="d").params[alone.index], alone)
    np.testing.assert_allclose(fit(data, "l1", strength=50, toward="mean").params, 0.25)
    new, tuned = classifiers(5000, 1), fit(data, "l1", strength="cv")
    assert log_loss(new["y"], tuned.predict(new)) < log_loss(new["y"], fit(data, "l1").predict(new))


@pytest.mark.parametrize("seed", range(6))
def test_convex_weights_are_the_limit_of_em_even_with_certain_candidates(seed):
    data = classifiers(80, seed).assign(b=lambda d: d["b"].round(), d=lambda d: d["a"])
    chances = (1 - data[NAMES].sub(data["y"], axis=0).abs()).clip(lower=EDGE).to_numpy()
    weights = np.full(4, 0.25)
    for _ in range(3000):
        weights *= (chances / (chances @ weights)[:, None]).mean(axis=0)
    ours = problem_of(data[NAMES], data["y"])
    ours = METHODS["convex"]().solve(ours)
    assert ours.optimal and ours.weights.min() >= 0 and ours.weights.sum() == pytest.approx(1)
    assert np.log(chances @ ours.weights).mean() >= np.log(chances @ weights).mean() - 1e-12


@pytest.mark.parametrize("method", ["mean", "median", "best", "convex"])
def test_the_intercept_of_an_average_is_the_best_constant_offset(method):
    data = classifiers()
    data[NAMES] = expit(logit(data[NAMES]) + 1)

    def loss_at(shift):
        moved = data.assign(**expit(logit(data[NAMES]) + shift))
        problem = problem_of(moved[NAMES], moved["y"])
        return log_loss(data["y"], METHODS[method]().solve(problem).predict(problem.rows, problem.setting))

    theirs, ours = minimize_scalar(loss_at, bounds=(-3, 0)), fit(data, method, "y ~ 1 + .")
    assert ours.params["Intercept"] == pytest.approx(theirs.x, abs=1e-4)
    assert log_loss(data["y"], ours.predict(data)) == pytest.approx(theirs.fun, rel=1e-8)


def is_separable(odds, y, positive):
    """Whether some direction puts every row on its own side or on the line, and some row strictly on its side."""
    margins = odds * (2 * y - 1)[:, None]
    bounds = [(-1, 1)] + [(0 if positive else -1, 1)] * (odds.shape[1] - 1)
    return -linprog(-margins.sum(axis=0), -margins, np.zeros(len(y)), bounds=bounds).fun > 1e-7


@pytest.mark.parametrize("method", ["ols", "nnls"])
def test_separation_is_reported_exactly_when_a_linear_programme_finds_it(method):
    verdicts = []
    for seed in range(60):
        data = classifiers(12 + seed // 2, seed)
        x, y = data[NAMES].to_numpy(copy=True), data["y"].to_numpy()
        if seed % 3 == 0:  # a candidate that speaks in three rows only, and is right in them
            x[:, 3] = np.where(np.arange(len(y)) < 3, 0.2 + 0.6 * y, 0.5)
        found = METHODS[method]().solve(problem_of(x, y, intercept=True))
        verdicts.append(found.separated)
        assert found.separated == is_separable(sm.add_constant(logit(x)), y, method == "nnls")
        assert found.optimal and np.abs(found.weights).max() < 200
    assert 20 < sum(verdicts) < 50


def test_separation_gives_a_warning_and_probabilities_short_of_certainty():
    data = classifiers().assign(a=lambda d: 0.1 + 0.8 * d["y"])
    with warns("separate the outcome"):
        predictions = fit(data, "ols").predict(data)
    assert predictions.between(EDGE, 1 - EDGE).all() and (predictions.round() == data["y"]).all()


@pytest.mark.parametrize("method", BATCH)
@pytest.mark.parametrize("outcome", [0, 1])
def test_a_fold_with_one_class_still_gives_finite_probabilities(method, outcome):
    problem = problem_of(classifiers(20)[NAMES], np.full(20, outcome), intercept=True)
    predictions = METHODS[method]().solve(problem).predict(problem.rows, problem.setting)
    assert (np.abs(predictions - outcome) < 0.5).mean() > 0.8 and ((predictions > 0) & (predictions < 1)).all()


def test_copies_of_a_candidate_share_its_weight():
    data = classifiers()
    alone = METHODS["ols"]().solve(problem_of(data[["a", "c"]], data["y"])).weights
    twice = METHODS["ols"]().solve(problem_of(data[["a", "a", "c"]], data["y"])).weights
    np.testing.assert_allclose(twice, [alone[0] / 2, alone[0] / 2, alone[1]], rtol=1e-6)


@pytest.mark.parametrize("method", ["bic", "q", "ew"])
def test_the_methods_for_squared_loss_name_what_to_use(method):
    with refuses("'l1'", "limits="):
        fit(classifiers(), method)


def test_a_percentage_in_new_rows_is_refused_by_name():
    data = classifiers()
    with refuses("'c'", "percentage"):
        fit(data, "convex").predict(data.assign(c=100 * data["c"]))


@pytest.mark.parametrize("method", BATCH)
def test_a_combiner_is_rebuilt_from_its_arrays(method):
    data = classifiers()
    problem = problem_of(data[NAMES], data["y"], intercept=True)
    found = METHODS[method]().solve(problem)
    rebuilt = restore_combiner(combiner_kind(found.combiner), found.combiner.arrays(), 4, problem.setting.loss)
    again = type(found)(found.weights, found.intercept, combiner=rebuilt)
    assert np.array_equal(again.predict(problem.rows, problem.setting), found.predict(problem.rows, problem.setting))


def test_the_oracles_are_the_fits_of_best_convex_and_ols():
    data = classifiers()
    problem = problem_of(data[NAMES], data["y"])
    for oracle, method in {"selection": "best", "convex": "convex", "linear": "ols"}.items():
        predictions = best_in_hindsight(problem, oracle).predict(problem.rows, problem.setting)
        np.testing.assert_allclose(predictions, fit(data, method).predict(data))


def shifted_by(data, slope=1.0, shift=0.0):
    return data.assign(**expit(slope * logit(data[NAMES]) + shift))


@pytest.mark.parametrize(
    "draw",
    [
        lambda rows, seed: classifiers(rows, seed),
        lambda rows, seed: classifiers(rows, seed, level=-4),
        lambda rows, seed: shifted_by(classifiers(rows, seed, level=-4), shift=4),
        lambda rows, seed: shifted_by(classifiers(rows, seed), slope=8),
        lambda rows, seed: classifiers(rows, seed).assign(a=lambda d: d["a"].round(), b=lambda d: d["b"].round()),
    ],
    ids=["ordinary", "rare", "rare but trained on balanced rows", "overconfident", "certain"],
)
def test_auto_is_near_the_best_of_the_other_methods_and_never_certain(draw):
    data, new = draw(1500, 0), draw(20_000, 1)
    rivals = [fit(data, "mean"), fit(data, "convex"), fit(data, "ols", "y ~ 1 + .")]
    predictions = fit(data, "auto").predict(new)
    assert log_loss(new["y"], predictions) < 1.02 * min(log_loss(new["y"], rival.predict(new)) for rival in rivals)
    assert predictions.between(1e-5, 1 - 1e-5).all()


def test_auto_treats_the_two_classes_alike():
    data = classifiers(level=-2)
    np.testing.assert_allclose(fit(data, "auto").predict(data), 1 - fit(1 - data, "auto").predict(1 - data), atol=1e-7)


@pytest.mark.parametrize("distort", [lambda p: expit(logit(p) / 20), lambda p: p / 1000], ids=["timid", "far too low"])
def test_auto_corrects_candidates_that_only_rank_the_rows_well(distort):
    data, new = (d.assign(**distort(d[NAMES])) for d in (classifiers(300, 0), classifiers(20_000, 1)))
    auto, ols = (log_loss(new["y"], fit(data, method, "y ~ 1 + .").predict(new)) for method in ("auto", "ols"))
    assert auto < 1.03 * ols


def test_only_candidates_for_the_other_outcome_are_called_reversed():
    data = classifiers()
    assert reversed_outcome(problem_of(data[NAMES[:3]], 1 - data["y"]))
    assert not reversed_outcome(problem_of(data[NAMES[:3]], data["y"]))
    assert not any(reversed_outcome(problem_of(d[["d"]], d["y"])) for d in map(classifiers, [40] * 50, range(50)))


def test_the_shortcuts_for_large_data_cost_auto_next_to_nothing():
    data, new = classifiers(50_000), classifiers(20_000, 1)
    quick, full = (log_loss(new["y"], fit(data, "auto", **options).predict(new)) for options in ({}, {"cv": 5}))
    best = log_loss(new["y"], fit(data, "ols", "y ~ 1 + .").predict(new))
    assert max(quick, full) < 1.002 * best
