"""Standard errors, bounds, intervals and tests on noise that is not normal, equal or independent."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import collinear, fit, frame, panel, quietly, refuses, timed, warns, words
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

import aggreg


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("intercept", ["0 +", "1 +"])
def test_robust_errors_equal_statsmodels(data, intercept, weighted):
    groups, weights = np.arange(120) % 17, np.linspace(1, 3, 120) if weighted else np.ones(120)
    exog = data.drop(columns="y") if intercept == "0 +" else sm.add_constant(data.drop(columns="y"))
    theirs = sm.OLS(data["y"] * np.sqrt(weights), exog.mul(np.sqrt(weights), axis=0))
    model = aggreg.aggregate(f"y ~ {intercept} .", data, weights=weights, groups=groups)
    clustered = theirs.fit(cov_type="cluster", cov_kwds={"groups": groups}, use_t=True)
    assert model.fit("ols").cov_type == "CR2"
    assert_allclose(model.fit("ols", cov_type="cluster").conf_int(), clustered.conf_int())
    assert_allclose(model.fit("ols", cov_type="HC3").bse, theirs.fit(cov_type="HC3").bse)
    assert_allclose(model.fit("ols", cov_type="nonrobust").bse, theirs.fit().bse)


def test_the_default_follows_the_labels_and_the_summary_shows_both(data):
    result = fit(data, "ols")
    assert result.cov_type == "nonrobust" and timed(panel()).fit("ols").cov_type == "HAC"
    assert f"{result.bse['a']:.4g} {fit(data, 'ols', cov_type='HC3').bse['a']:.4g}" in words(result.summary())
    with refuses("groups="):
        fit(data, cov_type="cluster")
    with refuses("cov_type 'hc3'", "Did you mean 'HC3'"):
        fit(data, cov_type="hc3")


def noise_of(kind, x, rng):
    if kind == "unequal":
        return rng.normal(size=len(x)) * (x[:, 0] - x[:, 1]) ** 2
    shared = lfilter([1], [1, -0.6 * (kind == "time")], rng.normal(size=len(x) // 4))
    return 2 * shared.repeat(4) + rng.normal(size=len(x))


@pytest.mark.parametrize("kind", ["unequal", "groups", "time"])
def test_the_bound_holds_where_the_classical_one_fails(kind):
    rng, x = np.random.default_rng(0), collinear(600, 3)[0]
    truth, held = x.mean(axis=1), []
    keywords = {} if kind == "unequal" else {kind: np.arange(600) // 4}
    for _ in range(150):
        y = truth + noise_of(kind, x, rng)
        with quietly():
            result = aggreg.Aggregation(y, x, **keywords).fit("ols")
            bounds = result.excess_bound(), aggreg.theory.excess_bound(x, y, result.params)
        held.append(np.mean((result.fittedvalues - truth) ** 2) <= np.array(bounds))
    robust, classical = np.mean(held, axis=0)
    assert robust > 0.89 and classical < 0.85
    with quietly():
        assert "large samples" in result.conf_int(simultaneous=True).attrs["basis"]
        reasons = aggreg.Aggregation(y, x, **keywords).fit(sigma=5).oracle_bound().reasons
    assert ("normal" if kind == "unequal" else "independent") in reasons[-1]


def test_with_both_time_and_groups_the_larger_figure_counts():
    rng, group = np.random.default_rng(0), np.arange(600) % 20
    x = rng.normal(size=(20, 2))[group] + 0.3 * rng.normal(size=(600, 2))
    y = x.sum(axis=1) + rng.normal(size=20)[group] + 0.3 * rng.normal(size=600)
    model = aggreg.Aggregation(y, x, time=np.arange(600) // 20, groups=group)
    default, clustered, dated = (model.fit("ols", cov_type=kind) for kind in (None, "cluster", "HAC"))
    assert (
        default.bse.equals(clustered.bse) and default.excess_bound() == clustered.excess_bound() > dated.excess_bound()
    )


def test_no_bound_is_called_exact_for_discounted_rows_or_applies_past_the_limits(data):
    given, estimated = (
        aggreg.aggregate("y ~ .", data, time=data.index).fit("ols", half_life=30, sigma=s) for s in (1, None)
    )
    assert given.excess_bound() == estimated.excess_bound() and "exact" not in words(given.summary())
    bounds = [aggreg.aggregate("y ~ .", data, limits=(low, None)).fit(sigma=1).oracle_bound() for low in (-99, 9)]
    assert bounds[0].applies and "limits" in bounds[1].reasons[0]


def test_a_few_rows_that_carry_the_estimate_warn(data):
    data.loc[data["a"].idxmax(), "y"] += 500
    with warns("A few rows carry"):
        fit(data, "ols").excess_bound()
    assert np.isfinite(fit(data, "ols", sigma=50).excess_bound())


def test_widths_follow_the_candidates_disagreement():
    rng = np.random.default_rng(0)
    size = np.exp(rng.normal(size=3000))
    data = pd.DataFrame(size[:, None] * rng.normal(size=(3000, 9)), columns=list("abcdefghy")).add(
        rng.normal(size=3000) * 50, axis=0
    )
    limits = fit(data[:1000], "mean").get_prediction(data[1000:]).summary_frame(0.1)
    covered = data["y"][1000:].between(limits["obs_ci_lower"], limits["obs_ci_upper"])
    assert covered.groupby(pd.qcut(size[1000:], 3), observed=True).mean().between(0.83, 0.96).all()


def test_scores_and_compare_are_paired_t_tests_on_independent_rows(data):
    folds = [data.index // 12 == k for k in range(10)]
    own = pd.concat([(fit(data[~test], "ols").predict(data[test]) - data["y"][test]) ** 2 for test in folds])
    x = data.drop(columns="y")
    plain, squares = (x.mean(axis=1) - data["y"]) ** 2, x.sub(data["y"], axis=0) ** 2
    best = pd.concat([squares.loc[test, squares[~test].mean().idxmin()] for test in folds])
    table, expected = fit(data, "ols").scores(), stats.ttest_rel(own, plain)
    assert_allclose(table["loss"].iloc[[0, 1, 3]], [own.mean(), plain.mean(), best.mean()])
    assert table.index[-1] == "best candidate" and table["pvalue"].iloc[1] == pytest.approx(expected.pvalue, rel=0.05)
    row = aggreg.aggregate("y ~ .", data).compare(["ols"], 10).loc["ols"]
    assert row["difference"] / row["difference_se"] == pytest.approx(expected.statistic, rel=0.01)
    assert ("could be luck" in words(fit(data, "ols").summary())) == (expected.pvalue > 0.05)


def test_the_best_set_drops_a_poor_method_and_keeps_equal_ones():
    data = frame(400)
    table = aggreg.aggregate("y ~ 0 + .", data.assign(e=data["e"] + 20)).compare(["mean", "convex", "nnls"])
    assert table["in_best_set"].tolist() == [False, True, True]


def test_scores_that_run_out_of_time_say_so(data):
    table = fit(data, "ols").scores(time_limit=0)
    assert table.attrs["rows"] == 12 and "only 12 of 120 rows" in table.attrs["cut_short"]
