import itertools

import numpy as np
import pytest
from helpers import (
    best_by_size,
    centre,
    collinear,
    fit_arrays,
    l1_prices,
    paper_penalty,
    refuses,
    subset_mse,
    warns,
    words,
)
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize, nnls
from sklearn.linear_model import Lasso

import aggreg
from aggreg import theory


def nearly_orthogonal(n=400, m=8, seed=0):
    rng = np.random.default_rng(seed)
    x = np.linalg.qr(rng.normal(size=(n, m)))[0] * np.sqrt(n)
    x[:, -1] += 0.3 * x[:, -2]  # so that Theorem 4.3 must leave these two out
    x[:, 0] += 0.012 * x[:, 1]  # and may use these only in a support of two
    return x, x @ np.append([3, -2, 1.5, 0.05], np.full(m - 4, 0.1))


def by_hand(theorem, x, truth, sigma, eps=1.0, a=1.0):
    """Each theorem's right-hand side, straight from its statement."""
    n, m = x.shape
    t, sizes, errors = (np.log(m) + np.log(n)) / n, np.arange(m + 1), best_by_size(x, truth)
    size = np.mean(truth**2) if theorem == "slow" else max(np.abs(x).max(), np.abs(truth).max()) ** 2
    remainder = (4 * size + 12 * sigma**2) / (n * np.sqrt(np.pi * n * t)) + 6 * sigma**2 * np.sqrt(
        (n + 2) / n
    ) * np.exp(-n / 16)
    unit = x / np.linalg.norm(x, axis=0)
    if theorem == "3.1":
        logs = 2 * np.log(np.e * m / np.maximum(sizes, 1))
        inner = errors + sigma**2 / n * (5 + (2 + 3 * a) / a * logs) * sizes
        return (1 + a) * inner.min() + sigma**2 / n * 6 * (1 + a) ** 2 / (a * (np.e - 1))
    if theorem == "4.1":
        kappa = np.linalg.eigvalsh(unit.T @ unit)[0]
        return ((1 + eps) * errors + 8 * (4 + eps + 4 / eps) * sigma**2 / kappa * t * sizes).min() + remainder
    if theorem == "4.3":
        rho = np.abs(unit.T @ unit - np.eye(m)).max(axis=1)
        allowed = [
            s for k in sizes for s in itertools.combinations(range(m), k) if 32 * rho[list(s)].max(initial=0) * k <= 1
        ]
        return (
            min((1 + eps) * subset_mse(x, truth, s) + 32 * (4 + eps + 4 / eps) * sigma**2 * t * len(s) for s in allowed)
            + remainder
        )
    prices = l1_prices(x, sigma)
    weights = Lasso(1.0, fit_intercept=False, tol=1e-12, max_iter=10**6).fit(x / prices, truth).coef_
    return np.mean((truth - x / prices @ weights) ** 2) + 2 * np.abs(weights).sum() + remainder


CASES = {"3.1": ("bic", 1), "4.1": ("l1", 1), "4.3": ("l1", 2), "slow": ("l1", 1)}


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("theorem", CASES)
def test_bounds_match_their_statements(theorem, intercept):
    (x, truth), (method, strength) = nearly_orthogonal(), CASES[theorem]
    options = {"a": 0.5} if method == "bic" else {}
    result = fit_arrays(
        x,
        truth + 0.3 * np.random.default_rng(5).normal(size=400),
        method,
        intercept,
        sigma=0.3,
        strength=strength,
        **options,
    )
    bound = result.oracle_bound(truth, eps=0.7, theorem=theorem)
    expected = by_hand(theorem, *centre(x, truth, intercept), 0.3, eps=0.7, a=0.5)
    assert bound.value == pytest.approx(expected + intercept * 0.09 / 400, rel=1e-7)
    assert bound.value == pytest.approx(bound.approximation + bound.complexity + bound.remainder)
    assert bound.applies and not bound.estimated and bound.informative and bound.complexity > 0
    assert theory.risk_bound(theorem, *centre(x, truth, intercept), 0.3, a=0.5, eps=0.7).value == pytest.approx(
        expected
    )


@pytest.mark.parametrize("theorem", CASES)
def test_simulated_risk_is_under_each_bound(theorem):
    (method, strength), sigma = CASES[theorem], 0.5
    x, truth = collinear(200, 8, level=0)[::2] if theorem in ("3.1", "slow") else nearly_orthogonal()
    table = aggreg.simulate(x, truth, sigma, {method: {"strength": strength}}, reps=100)
    bound = fit_arrays(x, truth, method, sigma=sigma, strength=strength).oracle_bound(truth, theorem=theorem)
    assert bound.applies and bound.informative and bound.value == pytest.approx(by_hand(theorem, x, truth, sigma))
    assert (
        table.loc[method, "risk"] + 3 * table.loc[method, "se"] < table.loc[method, "bound"] <= bound.value * (1 + 1e-9)
    )


def test_a_larger_penalty_is_a_larger_sigma_and_an_anchor_leaves_the_truth():
    x, y, truth = collinear(200, 6)
    assert fit_arrays(x, y, sigma=1, strength=4).oracle_bound(truth).value == pytest.approx(by_hand("3.1", x, truth, 2))
    assert fit_arrays(x, y, "l1", sigma=1, strength=4).oracle_bound(truth).value == pytest.approx(
        by_hand("4.1", x, truth, 4)
    )
    weights, offset = np.linspace(0.5, 2, 200), np.cos(np.arange(200))
    model = aggreg.Aggregation(y + offset, x, weights=weights, offset=offset)
    root = np.sqrt(weights)
    expected = by_hand("4.1", x * root[:, None], (truth - x.mean(axis=1)) * root, 1)
    assert model.fit("l1", sigma=1, toward="mean").oracle_bound(truth + offset).value == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"sigma": None}, "estimated from the same rows"),
        ({"strength": 0.5}, "weaker"),
        ({"strength": "cv"}, "tuned"),
        ({"positive": True}, "positive=True"),
        ({"method": "convex"}, "no theorem"),
    ],
)
def test_a_fit_outside_the_theorem_says_why(options, reason):
    x, y, _ = collinear(200, 6)
    assert fit_arrays(x, y, sigma=1, max_size=5).oracle_bound().applies
    bound = fit_arrays(x, y, **{"sigma": 1} | options).oracle_bound()
    assert not bound.applies and reason in " ".join(bound.reasons) and bound.estimated and np.isfinite(bound.value)


def test_designs_outside_the_theorems_say_why():
    x, y, _ = collinear(200, 6)
    assert "M = 1" in fit_arrays(x[:, :1], y, sigma=1).oracle_bound().reasons[0]
    result = fit_arrays(np.column_stack([x, x[:, 0]]), y, "l1", sigma=1)
    assert "kappa = 0" in result.oracle_bound().reasons[0] and result.oracle_bound(theorem="slow").applies
    assert "strength=2" in result.oracle_bound(theorem="4.3").reasons[0]
    assert "not about" in result.oracle_bound(theorem="3.1").reasons[0]
    assert "slow-rate theorem bounds" in words(result.summary())
    with refuses("theorem '9'"):
        result.oracle_bound(theorem="9")


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("scale", [1, 0.5])
def test_oracles_match_plain_arithmetic(known, scale):
    x, y, truth = collinear(150, 7, level=1)
    y, truth = scale * y, scale * truth
    target, result = truth if known else y, fit_arrays(x, y, sigma=0.4)
    table, weights = result.oracles(3, truth if known else None), result.oracle_weights(3, truth if known else None)
    convex = minimize(
        lambda w: np.mean((target - x @ w) ** 2), np.zeros(7), method="SLSQP", bounds=[(0, 1)] * 7, tol=1e-14,
        constraints={"type": "ineq", "fun": lambda w: 1 - w.sum()},
    )  # fmt: skip
    errors = best_by_size(x, target)
    least = np.array([((x - target[:, None]) ** 2).mean(axis=0).min(), errors[3], convex.fun, errors[7]])
    assert list(table) == ["mse", "size", "risk", "rate", "bound"] and table.attrs["estimated"] != known
    assert_allclose(((x @ weights.to_numpy() - target[:, None]) ** 2).mean(axis=0), least, rtol=1e-6)
    assert_allclose(table["mse"], ((x @ weights.to_numpy() - y[:, None]) ** 2).mean(axis=0))
    assert_allclose(table["rate"], [np.log(7) / 150, 3 * np.log(1 + 7 / 3) / 150, 7 / 150, 7 / 150])
    free = table["size"].to_numpy() - [1, 0, convex.x.sum() > 0.999, 0]
    assert_allclose(table["risk"], least if known else np.maximum(least - 0.16 + 0.16 * free / 150, 0), rtol=1e-5)
    sizes = table["size"].to_numpy()
    own = 2 * (table["risk"] + 0.16 / 150 * (5 + 10 * np.log(np.e * 7 / sizes)) * sizes) + 0.16 / 150 * 24 / (np.e - 1)
    assert_allclose(table["bound"].drop("convex"), own.drop("convex"))
    assert table["bound"]["convex"] <= own["convex"] * (1 + 1e-12)


def test_maurey_rounding_tightens_the_convex_bound_past_the_elbow():
    problem = theory.least_favourable("convex", 64, 60)
    result = fit_arrays(problem.candidates, problem.truth, sigma=1, max_size=1)
    at_own = theory.risk_bound("3.1", problem.candidates, problem.truth, 1, weights=problem.weights).value
    assert result.oracles(1, problem.truth).loc["convex", "bound"] < at_own / 2


@pytest.mark.parametrize("denominator", [1, 2, 5, 20])
@pytest.mark.parametrize("seed", range(5))
def test_maurey_weights_meet_the_lemma(seed, denominator):
    rng = np.random.default_rng(seed)
    x = rng.choice([-1.0, 1.0], (50, 30))
    truth = x @ rng.dirichlet(np.ones(31))[:30]
    weights = theory.maurey_weights(x, truth, denominator)
    assert_allclose(weights * denominator, np.round(weights * denominator))
    assert weights.min() >= 0 and weights.sum() <= 1 + 1e-12
    assert np.mean((x @ weights - truth) ** 2) <= min(1 / denominator, np.mean(truth**2) + (denominator > 5))


def test_formulas():
    x, y, _ = collinear(50, 4)
    unit = x / np.linalg.norm(x, axis=0)
    assert theory.bic_penalty(3, 50, 9, 2.0, a=0.5) == pytest.approx(paper_penalty(3, 50, 9, 2.0, 0.5))
    assert theory.l1_penalty([1, -2, 0, 0], x, 3.0) == pytest.approx(l1_prices(x, 3.0) @ [1, 2, 0, 0])
    assert theory.kappa(np.column_stack([x, 0 * y])) == pytest.approx(np.linalg.eigvalsh(unit.T @ unit)[0])
    assert theory.kappa(np.column_stack([x, x.mean(axis=1)])) == 0
    assert theory.coherence(x, [0, 0, 0, 1]) == pytest.approx((unit[:, 3] @ unit[:, :3]).max())
    assert theory.training_sigma([1, 2, 3]) == pytest.approx(np.sqrt(2))
    assert theory.rate("convex", 100, 10) == 0.1
    assert theory.rate("convex", 100, 30) == pytest.approx(np.sqrt(np.log(4) / 100))
    with refuses("size"):
        theory.rate("subset", 100, 10)
    with refuses("truth", "shape"):
        theory.risk_bound("3.1", x, y[:5], 1)


@pytest.mark.parametrize(("df", "x"), [(1, 1), (5, 0.5), (50, 3)])
def test_the_chi_squared_tail_bound_holds(df, x):
    assert theory.chi2_tail_bound(df, x) == pytest.approx(np.exp(-(x**2) / (2 + 2 * x * np.sqrt(2 / df))))
    assert stats.chi2.sf(df + x * np.sqrt(2 * df), df) < theory.chi2_tail_bound(df, x)


@pytest.mark.parametrize(
    ("oracle", "m", "size", "rows", "active"),
    [("selection", 12, None, 2, 1), ("subset", 21, 3, 2, 3), ("subset", 10, 3, 1, 2), ("linear", 10, None, 1, 5),
     ("convex", 6, None, 64, 3), ("convex", 9, None, 64, 5), ("convex", 64, None, 64, 6)],
)  # fmt: skip
def test_least_favourable_designs_are_orthogonal_and_hold_their_truth(oracle, m, size, rows, active):
    problem = theory.least_favourable(oracle, 64, m, size, scale=2)
    assert_allclose(problem.candidates.T @ problem.candidates, 4 * rows * np.eye(m), atol=1e-9)
    assert np.count_nonzero(problem.weights) == active
    table = fit_arrays(problem.candidates, problem.truth, "mean", sigma=1).oracles(size or 1, problem.truth)
    assert table.loc[oracle, "risk"] < 1e-20


@pytest.mark.parametrize("sigma", [None, 1.5])
@pytest.mark.parametrize("method", ["bic", "mean", "auto"])
def test_the_excess_bound_matches_its_formula(method, sigma):
    x, y, _ = collinear(60, 6)
    x[:, 5] = x[:, 0]
    result = fit_arrays(x, y, method, sigma=sigma)
    span = np.column_stack([x[:, :5], np.ones((60, int(method == "auto")))])
    projected, r = span @ np.linalg.lstsq(span, y, rcond=None)[0], span.shape[1]
    spread = (
        sigma**2 * stats.chi2.ppf(0.9, r)
        if sigma
        else np.sum((y - projected) ** 2) / (60 - r) * r * stats.f.ppf(0.9, r, 60 - r)
    )
    expected = (np.sqrt(np.mean((result.fittedvalues - projected) ** 2)) + np.sqrt(spread / 60)) ** 2
    # Unless sigma is given, the robust radius may be the larger.
    assert expected * (1 - 1e-9) < result.excess_bound(0.1) < expected * (1 + 1e-9 if sigma else 1.3)
    assert f"at most {result.excess_bound():.4g} " in words(result.summary())
    if method != "auto":
        assert theory.excess_bound(x, y, result.params, 0.1, sigma) == pytest.approx(expected)
    if method == "bic":
        chosen = result.refit()
        radius = np.sqrt(result.excess_bound(0.1)) - np.sqrt(np.mean((result.fittedvalues - projected) ** 2))
        reach = radius * np.sqrt(60 * np.diag(chosen.normalized_cov_params))
        assert_allclose(
            result.conf_int(0.1, simultaneous=True).dropna(), np.c_[chosen.params - reach, chosen.params + reach]
        )


@pytest.mark.parametrize("method", ["bic", "l1", "convex", "auto"])
def test_the_excess_bound_and_simultaneous_intervals_cover(method):
    x, _, truth = collinear(80, 6)
    rng, reps = np.random.default_rng(1), 200
    constant = np.ones((80, int(method == "auto")))
    least = subset_mse(np.hstack([constant, x]), truth, range(6 + constant.shape[1]))
    ratios, covered = [], []
    for _ in range(reps):
        result = fit_arrays(x, truth + rng.normal(size=80), method)
        ratios.append((np.mean((result.fittedvalues - truth) ** 2) - least) / result.excess_bound(0.1))
        limits = result.conf_int(0.1, simultaneous=True).dropna()
        chosen = np.hstack([constant, x[:, result.params.iloc[constant.shape[1] :] != 0]])
        weights = np.linalg.lstsq(chosen, truth, rcond=None)[0]
        covered.append(((limits[0] < weights) & (weights < limits[1])).all())
    allowed = 0.9 - 2 * np.sqrt(0.09 / reps)
    assert np.mean(np.array(ratios) <= 1) >= allowed and np.mean(covered) >= allowed
    assert np.median(ratios) > 0.1


def test_without_spare_rows_the_excess_bound_says_why():
    x, y, _ = collinear(6, 9)
    result = fit_arrays(x, y, "mean")
    with warns("span all 6 rows"):
        assert np.isnan(result.excess_bound())
    assert "span all 6 rows" in words(result.summary())
    assert fit_arrays(x, y, "mean", sigma=1).conf_int(simultaneous=True).isna().all(axis=None)


def test_simulate_is_seeded_and_matches_the_known_risk_of_least_squares():
    x, _, truth = collinear(50, 5)
    table = aggreg.simulate(x, truth, 2.0, ["ols", "mean"], reps=400, seed=3)
    assert abs(table.loc["ols", "risk"] - subset_mse(x, truth, range(5)) - 4 * 5 / 50) < 3 * table.loc["ols", "se"]
    assert table.loc["mean", "risk"] == pytest.approx(np.mean((x.mean(axis=1) - truth) ** 2))
    assert table["bound"].isna().all() and table.equals(
        aggreg.simulate(x, truth, 2.0, ["ols", "mean"], reps=400, seed=3)
    )


@pytest.mark.parametrize("sigma", [1.5, 10])
def test_a_cautious_sigma_does_not_shrink_the_estimated_risks(sigma):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2000, 6))
    truth = x @ np.full(6, 0.1)
    result = fit_arrays(x, truth + rng.normal(size=2000), sigma=sigma)
    assert_allclose(result.oracles()["risk"], result.oracles(truth=truth)["risk"], atol=0.06)
    assert result.oracle_bound().value == pytest.approx(result.oracle_bound(truth).value, rel=0.25)


def test_no_theorem_covers_a_candidate_made_from_the_outcome(data):
    assert aggreg.aggregate("y ~ 0 + a + np.log(b)", data).fit(sigma=1).oracle_bound().applies
    bound = aggreg.aggregate("y ~ 0 + a + y.shift(1)", data).fit(sigma=1).oracle_bound()
    assert not bound.applies and "outcome's own column" in bound.reasons[0]


def test_simulated_noise_is_independent_of_candidates_drawn_with_the_same_seed():
    x = np.random.default_rng(0).normal(size=(5, 200)).T
    table = aggreg.simulate(x, x[:, 0], 1, ["ols"], reps=50, seed=0)
    assert table.loc["ols", "risk"] == pytest.approx(5 / 200, rel=0.3)


def test_bounds_under_constraints_take_only_the_weights_allowed():
    x, y, truth = collinear(200, 6)
    kept = fit_arrays(x, y, sigma=1, keep=["x1", "x2"]).oracle_bound(truth)
    rest = np.c_[x[:, 2:], truth] - x[:, :2] @ np.linalg.lstsq(x[:, :2], np.c_[x[:, 2:], truth], rcond=None)[0]
    assert kept.applies and kept.value == pytest.approx(by_hand("3.1", rest[:, :-1], rest[:, -1], 1) + 2 / 200)
    small = fit_arrays(x, y, sigma=0.1, max_size=1).oracle_bound(truth)
    assert small.applies and small.approximation == pytest.approx(2 * best_by_size(x, truth)[1])
    signed = 2 * x[:, 0] - x[:, 1]
    free, positive = (
        fit_arrays(x, signed + y - truth, "l1", sigma=0.01, positive=p).oracle_bound(signed, theorem="slow")
        for p in (False, True)
    )
    assert free.approximation < 0.01 and positive.approximation >= nnls(x, signed)[1] ** 2 / 200
