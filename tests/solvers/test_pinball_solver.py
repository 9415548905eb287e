"""The pinball solver, against statsmodels and against a primal programme for HiGHS."""

import itertools
import warnings

import numpy as np
import pytest
from scipy.optimize import linprog
from statsmodels.regression.quantile_regression import QuantReg

from aggreg.solvers import _long_steps, _pinball
from aggreg.solvers._pinball import least_pinball

SETTINGS = [
    {"signs": signs, "total": total, "intercept": intercept}
    for signs, total, intercept in itertools.product(["free", "positive"], [None, "one", "at most one"], [False, True])
]
CONVEX = {"signs": "positive", "total": "one", "intercept": False}
FREE = {"signs": "free", "total": None, "intercept": True}
each_setting = pytest.mark.parametrize("setting", SETTINGS, ids=lambda setting: "-".join(map(str, setting.values())))


def forecasts(rows=60, count=5, seed=0):
    rng = np.random.default_rng(seed)
    truth = 2 + 3 * rng.normal(size=rows)
    levels = rng.choice([0.1, 0.5, 0.8], rows)
    return truth[:, None] + rng.normal(size=(rows, count)), truth + rng.standard_t(3, rows), levels, 1 - levels


def loss_of(found, x, y, low, high):
    errors = y - x @ found.weights - found.intercept
    return np.maximum(low * errors, -high * errors).sum()


def primal_loss(x, y, low, high, *, signs, total, intercept):
    """Its variables are the weights, the intercept, what is left of 1, and each error's two parts."""
    rows, count = x.shape
    fits = np.column_stack([x, np.ones(rows), np.zeros(rows), np.eye(rows), -np.eye(rows)])
    sums = np.concatenate([np.ones(count), [0, 1], np.zeros(2 * rows)])
    bounds = [(0 if signs == "positive" else None, None)] * count + [(None, None) if intercept else (0, 0)]
    bounds += [{None: (None, None), "one": (0, 0), "at most one": (0, None)}[total]] + [(0, None)] * (2 * rows)
    costs = np.concatenate([np.zeros(count + 2), low, high])
    return linprog(costs, A_eq=np.vstack([fits, sums]), b_eq=np.append(y, 1), bounds=bounds).fun


def awkward(kind):
    x, y, low, high = forecasts(*{"wide": (6, 15), "one row": (1, 3), "one column": (30, 1)}.get(kind, ()), seed=3)
    if kind == "ties":
        x, y = np.round(x / 3), np.round(y / 3)
    elif kind == "mostly zero":
        x, y = np.maximum(x - 4, 0), np.maximum(y - 4, 0)
    elif kind == "dependent columns":
        x = np.column_stack([x, x[:, 0], x.mean(axis=1), np.zeros((60, 2)), np.ones(60)])
    elif kind == "repeated rows":
        x, y = np.tile(x[:10], (6, 1)), np.tile(y[:10], 6)
    elif kind == "wild":
        x[3, 0], x[7, 2], y[11] = 1e7, -1e6, 1e5
    elif kind == "free rows":
        low[::3], high[::4] = 0, 0
    elif kind == "all zero":
        x, y = 0 * x, 0 * y
    return x, y, low, high


@each_setting
def test_the_loss_is_that_of_the_primal_programme(setting):
    shapes = ["plain", "wide", "one row", "one column", "all zero", "free rows"]
    for kind in [*shapes, "ties", "mostly zero", "dependent columns", "repeated rows", "wild"]:
        problem = awkward(kind)
        found = least_pinball(*problem, **setting)
        assert loss_of(found, *problem) == pytest.approx(primal_loss(*problem, **setting), rel=1e-9, abs=1e-8), kind
        assert found.optimal and 0 <= found.gap < 1e-7, kind
        assert setting["signs"] == "free" or found.weights.min() >= 0, kind
        assert setting["intercept"] or found.intercept == 0, kind
        assert setting["total"] is None or found.weights.sum() <= 1 + 1e-12, kind
        assert setting["total"] != "one" or found.weights.sum() >= 1 - 1e-12, kind


@pytest.mark.parametrize("level", [0.1, 0.5, 0.95])
def test_free_weights_are_quantile_regression(level):
    x, y, _, _ = forecasts(3001)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = QuantReg(y, np.column_stack([x, np.ones(len(y))])).fit(level, p_tol=1e-9, max_iter=5000).params
    found = least_pinball(x, y, np.full(len(y), level), np.full(len(y), 1 - level), **FREE)
    assert np.append(found.weights, found.intercept) == pytest.approx(theirs, abs=1e-4)


@each_setting
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_change_no_weight(setting, unit):
    x, y, low, high = forecasts()
    plain, scaled = (least_pinball(x * each, y * each, low, high, **setting) for each in (1, unit))
    assert scaled.optimal and scaled.weights == pytest.approx(plain.weights, abs=1e-10)
    assert scaled.intercept / unit == pytest.approx(plain.intercept, abs=1e-10)


def test_each_column_may_have_its_own_unit():
    x, y, low, high = forecasts()
    units = 10.0 ** np.array([-12, 12, 0, -5, 7])
    found = least_pinball(x * units, y, low, high, **FREE)
    assert found.weights * units == pytest.approx(least_pinball(x, y, low, high, **FREE).weights, rel=1e-9)


@each_setting
def test_a_high_level_loses_nothing(setting):
    x, y, low, high = forecasts()
    x = np.column_stack([x, x[:, :3].mean(axis=1)])  # dependent only up to rounding, once the level is added
    found = least_pinball(x + 1e8, y + 1e8, low, high, **setting)
    # With no intercept, the least change in the weights' sum serves as one.
    shift = {"intercept": setting["intercept"] or setting["total"] != "one"}
    same = setting if setting["intercept"] else setting | shift | {"total": "one"}
    best = primal_loss(x, y, low, high, **same)
    if setting["total"] == "at most one" and not setting["intercept"]:  # it can only shift down, and here would not
        assert least_pinball(x, y, low, high, **same).intercept > 0
        best = primal_loss(x, y, low, high, **setting | {"total": "one"})
    assert found.optimal and loss_of(found, x + 1e8, y + 1e8, low, high) == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("setting", [CONVEX, FREE])
def test_only_the_side_of_a_wild_outcome_matters(setting):
    x, y, low, high = forecasts()
    far, wild = (least_pinball(x, np.append(size, y[1:]), low, high, **setting) for size in (1e3, 1e15))
    assert wild.weights == pytest.approx(far.weights, abs=1e-10)


@each_setting
def test_a_perfect_fit_has_no_stray_weights(setting):
    x, _, low, high = forecasts(count=8)
    found = least_pinball(x, x[:, :2] @ [0.25, 0.75], low, high, **setting)
    assert found.weights[:2] == pytest.approx([0.25, 0.75]) and not found.weights[2:].any()


def test_thousands_of_ties_do_not_stall_it():
    rng = np.random.default_rng(0)
    x = rng.integers(2, size=(5000, 12)).astype(float)
    y, ones = np.where(rng.random(5000) < 0.8, x[:, 3], 1 - x[:, 3]), np.ones(5000)
    found = least_pinball(x, y, ones, ones, **FREE)
    assert found.optimal and found.weights == pytest.approx(np.eye(12)[3], abs=1e-12)


def test_a_search_cut_short_says_so_and_its_gap_still_holds(monkeypatch):
    problem = forecasts()
    monkeypatch.setattr(_long_steps, "_STEPS_PER_COLUMN", 0)
    found = least_pinball(*problem, **CONVEX)
    assert not found.optimal and 0 < loss_of(found, *problem) - primal_loss(*problem, **CONVEX) <= found.gap


@pytest.mark.parametrize("intercept", [False, True])
def test_many_free_weights_reach_the_same_loss_by_either_route(intercept):
    rng = np.random.default_rng(0)
    x, y, low = 50 + rng.normal(size=(90, 12)), 50 + rng.normal(size=90), rng.uniform(0.1, 0.9, 90)
    x[:, 3] = x[:, :2].mean(axis=1)
    found = (
        _pinball._by_highs(x, y, low, 1 - low, intercept),
        _pinball.least_pinball(x, y, low, 1 - low, signs="free", total=None, intercept=intercept),
    )
    errors = np.array([y - x @ each.weights - each.intercept for each in found])
    assert np.ptp(np.maximum(low * errors, (low - 1) * errors).sum(axis=1)) < 1e-8
