"""positive= and keep=, and the solvers beneath them."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, awkward, centre, collinear, fit, fit_arrays, l1_prices, paper_penalty, refuses
from numpy.testing import assert_allclose, assert_array_equal
from subsets import KERNELS, families, interpreted, least_by_size, run_kernel

import aggreg
from aggreg.solvers import _active_set, lasso, lasso_path, ridge_simplex, simplex, triangle

DATA, GLMNET = (pd.read_csv(ROOT / "tests" / "reference" / f"{name}.csv") for name in ("data", "glmnet_constrained"))


def first(count):
    return [f"x{j + 1}" for j in range(count)]


def objectives(x, y, sigma, positive, kept):
    n, m = x.shape
    return least_by_size(x, y, positive, kept) + paper_penalty(np.arange(m - kept + 1), n, max(m - kept, 1), sigma)


def check_against_brute_force(x, y, sigma, positive, kept, max_size=None, intercept=False):
    result = fit_arrays(x, y, "bic", intercept, sigma=sigma, positive=positive, keep=first(kept), max_size=max_size)
    least = objectives(*centre(x, y, intercept), sigma, positive, kept)[: None if max_size is None else max_size + 1]
    assert result.optimal and result.proved_size == len(least) - 1
    assert result.objective == pytest.approx(least.min(), rel=1e-6)
    assert not positive or (result.params.iloc[intercept + kept :] >= 0).all()


@pytest.mark.parametrize("seed", range(200))
def test_bic_equals_brute_force_on_awkward_problems(seed):
    x, y, sigma, intercept = awkward(seed)
    kept = min(seed % 3, x.shape[1])
    if np.linalg.matrix_rank(np.column_stack([np.ones(len(y)), x[:, :kept]])) <= kept:
        kept = 0  # dependent kept candidates have a test of their own
    check_against_brute_force(x, y, sigma, not kept or seed % 2 == 0, kept, 2 if seed % 5 == 0 else None, intercept)


@pytest.mark.parametrize("seed", range(160))
def test_bic_equals_brute_force_on_families(seed, monkeypatch):
    kept = int(seed % 5 == 0)
    x, y = families([25, 80, 400][seed % 3], 13 + kept, seed)
    if seed < 120:
        run_kernel(KERNELS[seed // 2 % 4], monkeypatch)
    check_against_brute_force(x, y, [0.1, 0.3, 0.03][seed // 8 % 3], seed % 2 == 0, kept, 5 if seed % 7 == 0 else None)


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_bic_equals_brute_force_when_the_bound_settles_many_candidates_at_once(seed, positive, monkeypatch):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(200, 14)) + 0.3 * rng.normal(size=(200, 1))
    y = x @ (rng.normal(0.3, 0.5, 14) * (rng.random(14) < 0.7)) + rng.normal(size=200)
    run_kernel(KERNELS[seed % 4], monkeypatch)
    check_against_brute_force(x, y, 0.6, positive, 0)


@pytest.mark.parametrize("row", range(len(GLMNET)))
def test_l1_weights_are_those_of_glmnet(row):
    expected = GLMNET.iloc[row]
    options = {"sigma": expected["sigma"], "positive": expected["positive"], "keep": first(expected["kept"])}
    params = fit(DATA, "l1", "y ~ 1 + ." if expected["intercept"] else "y ~ .", **options).params
    assert_allclose(params, expected[params.index].astype(float), atol=1e-7)


@pytest.mark.parametrize("seed", range(150))
def test_l1_meets_the_conditions_for_a_minimum(seed, monkeypatch):
    if seed % 5 == 0:
        monkeypatch.setattr(_active_set, "Support", interpreted()["_support"].Support)
    x, y = families([12, 60, 300][seed % 3], 150 if seed % 7 == 0 else 14, seed)
    positive, kept, sigma = seed % 2 == 0, int(seed % 4 < 2), [1, 0.1, 0.001][seed // 3 % 3]
    result = fit_arrays(x, y, "l1", sigma=sigma, positive=positive, keep=first(kept))
    weights, others = result.params.to_numpy(), x[:, kept:]
    others = others - x[:, :kept] @ np.linalg.lstsq(x[:, :kept], others, rcond=None)[0]
    prices = np.append(np.zeros(kept), l1_prices(others, sigma))
    pulls, bounded = 2 * (y - x @ weights) @ x / len(y), positive & (np.arange(x.shape[1]) >= kept)
    assert result.optimal and (weights[bounded] >= 0).all()
    assert (np.where(bounded, pulls, np.abs(pulls)) <= prices + 1e-8).all()
    assert_allclose(pulls[weights != 0], (prices * np.sign(weights))[weights != 0], atol=1e-8)
    assert result.objective == pytest.approx(np.mean((y - x @ weights) ** 2) + prices @ np.abs(weights))


@pytest.mark.parametrize("method", ["bic", "l1"])
def test_a_kept_candidate_is_free_in_sign_and_of_charge(method, data):
    data = data.assign(a=-data["a"])
    result = fit(data, method, positive=True, keep="a", strength=1e6)
    assert result.penalty == 0 and (result.params.drop("a") == 0).all()
    assert (
        result.params["a"] == pytest.approx(data["a"] @ data["y"] / (data["a"] @ data["a"])) and result.params["a"] < 0
    )


@pytest.mark.parametrize("method", ["bic", "l1"])
def test_keeping_all_or_duplicates_is_least_squares_on_them(method, data):
    assert_allclose(fit(data, method, keep=iter("abcde")).params, fit(data, "ols").params)
    twice = fit(data.assign(twin=data["a"]), method, keep=["a", "twin", "a"], sigma=0.3)
    assert twice.objective == pytest.approx(fit(data, method, keep="a", sigma=0.3).objective)


@pytest.mark.parametrize("method", ["bic", "l1"])
def test_keep_goes_with_toward(method):
    x, y, _ = collinear(80, 6, 0)
    moved = fit_arrays(x, y, method, sigma=0.3, keep="x2", toward="mean").params
    assert_allclose(moved, fit_arrays(x, y - x.mean(axis=1), method, sigma=0.3, keep="x2").params + 1 / 6)


def test_the_path_of_bic_obeys_both():
    x, y = families(80, 9, 3)
    path = fit_arrays(x, y, sigma=0.3, positive=True, keep="x1").path()
    assert len(path) > 2
    assert_allclose(path["objective"], objectives(x, y, 0.3, True, 1)[path.index])


def test_the_path_of_l1_obeys_both():
    x, y = families(80, 9, 3)
    path = fit_arrays(x, y, "l1", sigma=0.03, positive=True, keep="x1").path()
    for strength in path.index[[0, -1]]:
        refit = fit_arrays(x, y, "l1", sigma=0.03, positive=True, keep="x1", strength=strength)
        assert path["fit"][strength] == pytest.approx(refit.ssr / 80)


@pytest.mark.parametrize("method", ["bic", "l1"])
def test_tuning_comparing_and_backtests_obey_both(method):
    """Every candidate falls as the outcome rises, so all that is allowed is least squares on the kept one."""
    x, y, _ = collinear(60, 4, 0)
    options = {"positive": True, "keep": "x1"}
    others = x[:, :1] - 0.5 * y[:, None] + 0.01 * x[:, 1:]
    model, alone = aggreg.Aggregation(y, np.column_stack([x[:, 0], others])), aggreg.Aggregation(y, x[:, :1])
    assert_allclose(
        fit_arrays(model.exog, y, method, strength="cv", **options).params, [*alone.fit("ols").params, 0, 0, 0]
    )
    assert_allclose(model.compare({method: options})["mse"], alone.compare(["ols"])["mse"])
    assert_allclose(
        model.backtest(method, start=50, **options).predictions, alone.backtest("ols", start=50).predictions
    )


def test_names_of_any_type_can_be_kept():
    x, y, _ = collinear(60, 3, 0)
    for names in ([7, 0, 1], [("a", 1), ("a", 2), ("b", 1)]):
        model = aggreg.Aggregation(y, pd.DataFrame(x, columns=pd.Index(names, tupleize_cols=False)))
        for keep in (names[1], [names[1]]):
            assert_array_equal(model.fit(keep=keep, max_size=0).params != 0, [False, True, False])


@pytest.mark.parametrize("method", ["bic", "l1"])
@pytest.mark.parametrize(
    ("options", "fragments"),
    [
        ({"keep": ["a", "bb"]}, ["keep has 'bb'", "Did you mean 'b'"]),
        ({"keep": "abc"}, ["keep has 'abc'"]),
        ({"keep": [["a"]]}, ["not a candidate"]),
        ({"positive": "yes"}, ["positive must be True or False"]),
        ({"positive": True, "toward": "mean"}, ["positive=True cannot go with toward"]),
        ({"_kept": (0,)}, ["has no option '_kept'"]),
    ],
)
def test_bad_constraints_are_refused(method, options, fragments, data):
    with refuses(*fragments):
        fit(data, method, **options)


def test_only_positive_bic_leaves_the_theorems(data):
    assert any("positive=True" in reason for reason in fit(data, sigma=1, positive=True).oracle_bound().reasons)
    assert fit(data, sigma=1, max_size=1).oracle_bound().applies
    assert fit(data, "l1", sigma=1, positive=True).oracle_bound().applies


@pytest.mark.parametrize(("n", "m"), [(200, 40), (20, 120), (2000, 60)])
@pytest.mark.parametrize("seed", range(4))
def test_the_shortcuts_of_auto_give_the_plain_answers(n, m, seed, monkeypatch):
    x, y = families(n, m, seed)
    errors, resolution = x - y[:, None], np.full(m, 1e-9)
    norms, levels = np.linalg.norm(errors, axis=0), np.array([10, 3, 1, 0.1])
    for level, weights in zip(levels, lasso_path(errors, y, levels, resolution), strict=True):
        assert_allclose(errors @ weights, errors @ lasso(errors, y, level * norms, resolution).weights, atol=1e-7)
    ridge = norms * np.sqrt(m / n)
    expected = simplex(np.vstack([errors, np.diag(ridge)])).weights
    monkeypatch.delattr(_active_set, "simplex")  # so that Newton's method must get there itself
    assert_allclose(ridge_simplex(errors, ridge), expected, atol=1e-10)


@pytest.mark.parametrize("blur", [1, 1e-3, 1e-9])
def test_a_tall_triangle_keeps_its_smallest_direction(blur):
    x = np.random.default_rng(0).normal(size=(400, 130))
    x[:, -1] = x[:, 0] + blur * x[:, -1]
    assert_allclose(np.abs(triangle(x).diagonal()), np.abs(np.linalg.qr(x, mode="r").diagonal()), rtol=1e-6)
