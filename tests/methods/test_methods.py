import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import METHODS, awkward, centre, collinear, fit, fit_arrays, frame, l1_prices, refuses, warns, words
from numpy.testing import assert_allclose
from scipy.optimize import nnls
from sklearn.model_selection import KFold, TimeSeriesSplit

import aggreg


def assert_l1_optimal(x, y, weights, prices):
    pull = 2 * (y - x @ weights) @ x / len(y)
    assert (np.abs(pull) <= prices * (1 + 1e-6)).all()
    assert_allclose(pull[weights != 0], (prices * np.sign(weights))[weights != 0], rtol=1e-6)


@pytest.mark.parametrize("seed", range(300))
def test_l1_meets_its_optimality_conditions(seed):
    x, y, sigma, intercept = awkward(seed)
    result = fit_arrays(x, y, "l1", intercept, sigma=sigma)
    (x, y), weights = centre(x, y, intercept), result.params.to_numpy()[intercept:]
    assert result.optimal
    assert_l1_optimal(x, y, weights, l1_prices(x, sigma))
    assert result.penalty == pytest.approx(l1_prices(x, sigma) @ np.abs(weights))


@pytest.mark.parametrize("strength", [2, 1, 1e-3])
@pytest.mark.parametrize("toward", [None, "mean"])
def test_l1_with_many_more_candidates_than_rows(strength, toward):
    x, y, _ = collinear(40, 700)
    anchor = 1 / 700 if toward else 0
    weights = fit_arrays(x, y, "l1", sigma=1, strength=strength, toward=toward).params.to_numpy() - anchor
    assert_l1_optimal(x, y - anchor * x.sum(axis=1), weights, l1_prices(x, strength))


@pytest.mark.parametrize("method", ["convex", "q"])
@pytest.mark.parametrize("seed", range(100))
def test_simplex_methods_meet_their_optimality_conditions(seed, method):
    x, y, _, intercept = awkward(seed)
    result = fit_arrays(x, y, method, intercept)
    (x, y), weights = centre(x, y, intercept), result.params.to_numpy()[intercept:]
    errors = x - y[:, None]
    own = (errors**2).mean(axis=0) * (method == "q")
    slopes, value = 2 * (errors @ weights) @ errors / len(y) + own, np.mean((errors @ weights) ** 2) + own @ weights
    assert result.optimal and weights.min() >= 0 and weights.sum() == pytest.approx(1)
    assert (slopes - slopes @ weights >= -1e-6 * np.sqrt(value * (errors**2).mean(axis=0)) - 1e-9).all()
    assert result.objective == pytest.approx(value / 2 if method == "q" else value, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("seed", range(100))
def test_nnls_and_ols_match_scipy_and_numpy(seed):
    x, y, *_ = awkward(seed)
    unit = x / np.maximum(np.linalg.norm(x, axis=0), 1e-300)
    least = np.sum((y - unit @ np.linalg.lstsq(unit, y, rcond=1e-11)[0]) ** 2)
    assert fit_arrays(x, y, "ols").ssr == pytest.approx(least, rel=1e-6, abs=1e-9)
    positive = fit_arrays(x, y, "nnls")
    weights = positive.params.to_numpy()
    pull = (y - x @ weights) @ unit
    assert weights.min() >= 0 and pull.max() < 1e-7 and np.abs(pull[weights > 0]).max(initial=0) < 1e-7
    if np.linalg.matrix_rank(unit) == x.shape[1]:
        assert positive.ssr == pytest.approx(nnls(unit, y, maxiter=1000)[1] ** 2, rel=1e-6, abs=1e-9)


def test_rules_follow_their_formulas(data):
    own = data.drop(columns="y").sub(data["y"], axis=0).pow(2).mean()
    exponential = np.exp(-len(data) * own / (4 * 9.0))
    assert_allclose(fit(data, "mean").params, 0.2)
    assert fit(data, "best").selected == [own.idxmin()]
    assert_allclose(fit(data, "inverse_mse").params, 1 / own / (1 / own).sum())
    assert_allclose(fit(data, "ew", sigma=3).params, exponential / exponential.sum())


@pytest.mark.parametrize("method", METHODS)
def test_every_method_works_on_wide_collinear_data(method):
    data = frame(9, 14)
    data["b"], data["c"], data["d"] = data["a"], 0.0, (data["e"] + data["f"]) / 2
    result = fit(data, method)
    assert_allclose(result.predict(data), result.fittedvalues)
    assert result.objective == pytest.approx(
        np.mean(result.resid**2) + result.penalty_table()["value"].sum(), abs=1e-12
    )
    assert method in words(result.summary()) and result.path()["chosen"].sum() == 1


def test_sigma_comes_from_the_linear_fit_until_few_degrees_of_freedom_remain():
    enough, few = frame(15, 5), frame(14, 5)
    assert fit(enough).sigma == pytest.approx(sm.OLS(enough["y"], enough.drop(columns="y")).fit().scale ** 0.5)
    assert fit(few).sigma == pytest.approx(np.sqrt(fit(few, "convex").ssr / 14))
    assert "convex fit" in words(fit(few).summary())
    copies = enough.assign(**{f"copy{j}": enough["a"] for j in range(20)})
    assert fit(copies).sigma == pytest.approx(fit(enough).sigma)


@pytest.mark.parametrize(("method", "powers"), [("bic", range(4, -6, -1)), ("l1", range(4, -15, -1))])
def test_tuned_strength_has_the_least_held_out_error(method, powers):
    data = frame(60, 6, seed=3)

    def held_out(strength):
        splits = [(data.iloc[train], data.iloc[test]) for train, test in KFold(5).split(data)]
        return sum(((fit(a, method, strength=strength).predict(b) - b["y"]) ** 2).sum() for a, b in splits)

    result = fit(data, method, strength="cv")
    assert held_out(result.strength) == pytest.approx(min(held_out(2.0**k) for k in powers))
    assert_allclose(result.params, fit(data, method, strength=result.strength).params)


def test_toward_takes_names_in_any_order_and_refits_the_departures(data):
    result = fit(data, toward=pd.Series({"c": 0.5, "a": 0.5}), sigma=1)
    shifted = fit(data.assign(y=data["y"] - (data["a"] + data["c"]) / 2), sigma=1)
    assert_allclose(result.params, shifted.params + np.array([0.5, 0, 0.5, 0, 0]))
    assert result.selected == shifted.selected and result.df_model == len(result.selected) > 0
    assert_allclose(result.refit().params, shifted.params[shifted.selected])


def test_auto_reports_its_blend_and_an_intercept_unless_forbidden(data):
    biased = data.assign(y=data["y"] + 9)
    result = fit(biased, "auto")
    assert result.params.index[0] == "Intercept" and abs(result.resid.mean()) < 0.1
    assert "It leans on" in words(result.summary())
    assert all("Intercept" not in fit(biased, "auto", formula).params for formula in ("y ~ 0 + .", "y ~ . - 1"))


@pytest.mark.parametrize("formula", ["y ~ .", "y ~ 0 + .", "y ~ 1 + ."])
def test_auto_is_near_the_better_of_mean_and_least_squares(formula):
    for n, m in [(25, 12), (1000, 12)]:
        losses = np.zeros(3)
        for seed in range(5):
            data = frame(n + 1000, m, seed)
            fits = [fit(data[:n], method, formula) for method in ("auto", "mean", "ols")]
            losses += [((result.predict(data[n:]) - data["y"][n:]) ** 2).mean() for result in fits]
        assert losses[0] < 1.03 * losses[1:].min()


def test_auto_finds_an_exact_candidate(data):
    assert_allclose(fit(data.assign(y=data["b"]), "auto").params, [0, 0, 1, 0, 0, 0], atol=1e-8)


def test_auto_takes_any_folds(data):
    assert_allclose(fit(data, "auto", cv=KFold(4)).params, fit(data, "auto", cv=4).params, atol=1e-9)
    assert_allclose(fit(data, "auto", cv=list(KFold(5).split(data))).params, fit(data, "auto").params, atol=1e-9)
    assert fit(data, "auto", cv=TimeSeriesSplit(3)).rsquared > 0.8


def test_auto_falls_back_with_very_few_rows(data):
    with warns("3 rows.*fell back to the mean"):
        result = aggreg.aggregate("y ~ .", data[:3]).fit("auto")
    assert_allclose(result.params, [0] + [0.2] * 5)
    assert "fell back" in words(result.summary())


@pytest.mark.parametrize(
    ("options", "fragments"),
    [
        ({"method": "bicc"}, ["method 'bicc'", "Did you mean 'bic'"]),
        ({"strenght": 2}, ["option 'strenght'", "Did you mean 'strength'"]),
        ({"method": "mean", "max_size": 2}, ["'mean' has no option 'max_size'"]),
        ({"sigma": 0}, ["sigma", "positive"]),
        ({"sigma": -1.0}, ["sigma", "positive"]),
        ({"sigma": np.nan}, ["sigma", "positive"]),
        ({"sigma": "training"}, ["stack"]),
        ({"a": 0}, ["a must"]),
        ({"strength": -1}, ["strength"]),
        ({"strength": "auto"}, ["strength", "cv"]),
        ({"max_size": 1.5}, ["max_size", "whole"]),
        ({"time_limit": -1}, ["time_limit"]),
        ({"n_jobs": 0}, ["n_jobs"]),
        ({"toward": {"aa": 1}}, ["toward", "'aa'", "Did you mean 'a'"]),
        ({"toward": [1, 2]}, ["toward", "5 candidates"]),
        ({"toward": {"a": np.nan}}, ["toward", "'a'"]),
        ({"toward": "pooled"}, ["aggregate_by"]),
        ({"method": "ols", "toward": "mean"}, ["toward", "'bic' or 'l1'"]),
        ({"method": "auto", "cv": 1}, ["cv", "at least 2"]),
        ({"method": "auto", "cv": 500}, ["500 rows", "only 120"]),
        ({"method": "auto", "cv": [([0, 1], [1])]}, ["both sides"]),
    ],
)
def test_bad_arguments_are_named(data, options, fragments):
    with refuses(*fragments):
        aggreg.aggregate("y ~ .", data).fit(**options)


def test_an_empty_selection_and_a_needed_intercept_warn(data):
    with warns("No candidate was selected.*predicts the outcome's mean"):
        assert aggreg.aggregate("y ~ 1 + .", data).fit(sigma=100).selected == []
    biased = data.assign(y=data["y"] + 9)
    for method in ("bic", "mean"):
        with warns(r"intercept.*y ~ 1 \+ \.") as caught:
            aggreg.aggregate("y ~ .", biased).fit(method)
        assert caught[0].filename == __file__
    assert "Intercept" not in aggreg.aggregate("y ~ 0 + .", biased).fit().params


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("duplicates", [0, 1])
def test_least_squares_on_hundreds_of_candidates(intercept, duplicates):
    rng = np.random.default_rng(0)
    x, y = 5 + rng.normal(size=(700, 520)), 5 + rng.normal(size=700)
    x[:, :duplicates] = x[:, -1:]
    full = np.column_stack([x, np.ones(700)]) if intercept else x
    weights, _, rank, _ = np.linalg.lstsq(full, y, rcond=None)
    result = aggreg.Aggregation(y, x, intercept=intercept).fit("ols")
    np.testing.assert_allclose(result.fittedvalues, full @ weights, atol=1e-8)
    assert result.sigma == pytest.approx(np.sqrt(((y - full @ weights) ** 2).sum() / (700 - rank)))
