"""Tests and intervals for the weights and the mean, against statsmodels, clubSandwich and simulation."""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import quietly, refuses, warns, words
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.special import expit, logit
from statsmodels.iolib.summary2 import summary_col
from statsmodels.stats.contrast import ContrastResults

import aggreg
from aggreg.storage._inference import decode_inference, encode_inference

TESTS = Path(__file__).parents[1]
GROUP = np.arange(240) // 6


@pytest.fixture
def rows():
    """The outcome depends on a and b, and not on c."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(240, 3)), columns=list("abc"))
    return table.assign(y=1 + 2 * table["a"] + table["b"] + rng.normal(size=240), w=rng.uniform(1, 3, 240))


def reloaded(result, tmp_path):
    result.save(tmp_path / "fit.json")
    return aggreg.load(tmp_path / "fit.json")


def assert_same_inference(ours, theirs, hypothesis="a = b, Intercept = 1"):
    known = ours.bse.notna()
    assert_allclose(ours.bse[known], theirs.bse, rtol=1e-6)
    assert_allclose(ours.pvalues[known], theirs.pvalues, rtol=1e-4, atol=1e-30)
    assert_allclose(ours.conf_int(0.1)[known], theirs.conf_int(0.1), rtol=1e-6)
    assert_allclose(ours.cov_params().loc[known, known], theirs.cov_params(), rtol=1e-6)
    assert_allclose(ours.t_test(hypothesis).summary_frame(), theirs.t_test(hypothesis).summary_frame(), rtol=1e-4)
    assert ours.f_test(hypothesis).pvalue == pytest.approx(theirs.f_test(hypothesis).pvalue, rel=1e-4)


def exog(table, columns="ab"):
    return table[list(columns)].assign(Intercept=1.0)[["Intercept", *columns]]


@pytest.mark.parametrize("method", ["bic", "l1"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "cluster"])
def test_inference_is_that_of_statsmodels_on_the_selected_candidates(rows, method, cov_type, tmp_path):
    result = aggreg.aggregate("y ~ 1 + a + b + c", rows, weights="w", groups=GROUP).fit(method, cov_type=cov_type)
    options = {"cov_kwds": {"groups": GROUP}} if cov_type == "cluster" else {}
    roots = np.sqrt(rows["w"])
    theirs = sm.OLS(rows["y"] * roots, exog(rows).mul(roots, axis=0)).fit(cov_type=cov_type, use_t=True, **options)
    mean = theirs.t_test(exog(rows[:5]).to_numpy()).conf_int(0.2)
    for each in (result, reloaded(result, tmp_path), pickle.loads(pickle.dumps(result))):
        assert_same_inference(each, theirs)
        assert_allclose(each.get_prediction(rows[:5]).conf_int(alpha=0.2), mean)
        assert each.cov_params()["c"].isna().all() and isinstance(each.t_test("a = 0"), ContrastResults)
    assert_same_inference(result, result.refit())
    assert_allclose(result.get_prediction().conf_int(alpha=0.2)[:5], mean)
    assert ("refit" in result.tidy()) == (method == "l1")
    assert_allclose(result.tidy().iloc[:3, 2 if method == "l1" else 1], theirs.params)


def test_the_intervals_of_l1_cover_although_its_weights_are_shrunk():
    rng, hits = np.random.default_rng(1), []
    for _ in range(100):
        x = rng.normal(size=(150, 2))
        result = aggreg.Aggregation(x @ [2, -1] + rng.normal(size=150), x).fit("l1")
        limits = result.conf_int()
        hits += list((limits[0] <= [2, -1]) & (limits[1] >= [2, -1]))
    assert 0.91 < np.mean(hits) < 0.99 and result.params.iloc[0] < limits[0].iloc[0]


@pytest.mark.parametrize("formula", ["y ~ 1 + a + b + c", "y ~ 1 + a + b + c + own"])
def test_with_groups_the_default_is_club_sandwichs(formula, tmp_path):
    data, theirs = (pd.read_csv(TESTS / "reference" / name) for name in ("clustered.csv", "club_sandwich.csv"))
    value, df = theirs[theirs["formula"] == formula][["value", "df"]].to_numpy().T
    with quietly():
        result = aggreg.aggregate(formula, data, groups="g").fit("ols")
        for each in (result, reloaded(result, tmp_path)):
            single, joint = each.t_test("Intercept, a, b, c, a + b + c"), each.f_test("a, b, c, a + b")
            assert_allclose([*single.sd, joint.fvalue], value, rtol=1e-9)
            assert_allclose([*single.df_denom, joint.df_denom], df, rtol=1e-9)
            assert_allclose(single.conf_int()[:4], each.conf_int()[:4])
            assert_allclose(single.summary_frame().iloc[:4, 3], each.pvalues[:4])
            row = {"a": [1.0], "b": [2.0], "c": [3.0], "own": [0.0]}
            assert_allclose(each.get_prediction(row).conf_int(), each.t_test("Intercept + a + 2*b + 3*c").conf_int())


def unequal_groups(rng):
    sizes = np.array([150, 96, *[2] * 12])
    group = np.repeat(np.arange(14), sizes)
    x = rng.normal(size=(14, 2))[group] + 0.2 * rng.normal(size=(270, 2))
    return lambda: aggreg.Aggregation(rng.normal(size=14)[group] + rng.normal(size=270), x, groups=group)


def test_with_few_unequal_groups_cr2_covers_and_plain_clustering_warns():
    draw, hits = unequal_groups(np.random.default_rng(0)), {"CR2": [], "cluster": []}
    with quietly():
        for model in (draw() for _ in range(150)):
            for kind, found in hits.items():
                found += list(model.fit("ols", cov_type=kind).pvalues > 0.05)
        plain = model.fit("ols", cov_type="cluster")
    assert np.mean(hits["CR2"]) > 0.9 > np.mean(hits["cluster"])
    with warns('A few groups carry.*cov_type="CR2"'):
        plain.conf_int()


def test_cr2_warns_where_one_large_group_shares_its_noise_unless_it_is_weighted_down():
    rng, group = np.random.default_rng(0), np.repeat(np.arange(20), [300] + [5] * 19)

    def share_cautioned(shared, **keywords):
        said = []
        for _ in range(20):
            x, noise = (size * rng.normal(size=20)[group] + 0.5 * rng.normal(size=395) for size in (1, shared))
            model = aggreg.aggregate("y ~ 1 + x", pd.DataFrame({"x": x, "y": x + noise}), groups=group, **keywords)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                model.fit("ols").conf_int()
            said.append(" ".join(str(each.message) for each in caught))
        return np.mean(["few largest groups" in text for text in said])

    assert share_cautioned(1) >= 0.7
    assert share_cautioned(0) <= 0.1
    assert share_cautioned(1, weights=1 / np.bincount(group)[group]) <= 0.1


def test_a_weight_that_one_group_decides_warns(rows):
    result = aggreg.aggregate("y ~ 1 + a + own", rows.assign(own=(GROUP == 0) * 1.0), groups=GROUP).fit("ols")
    with warns("'own' may be far too small"):
        result.tidy()


def test_persistent_errors_warn_and_independent_ones_do_not(rows):
    aggreg.aggregate("y ~ 1 + a + b", rows, time=rows.index).fit("ols").conf_int()
    rows["y"] += lfilter([1], [1, -0.97], rows["c"])
    with warns("worth only about"):
        aggreg.aggregate("y ~ 1 + a + b", rows, time=rows.index).fit("ols").t_test("a")


def test_a_short_half_life_warns_and_a_long_one_does_not(rows):
    model = aggreg.aggregate("y ~ 1 + a + b", rows, time=rows.index)
    model.fit("ols", half_life=60).conf_int()
    with warns("half_life=8 .*latest few periods"):
        model.fit("ols", half_life=8).conf_int()


@pytest.mark.parametrize("method", ["bic", "l1"])
def test_a_selection_that_noise_could_have_made_warns(method, tmp_path):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 10))
    with quietly():
        fits = (aggreg.Aggregation(0.25 * x[:, 0] + rng.normal(size=200), x).fit(method) for _ in range(200))
        result = next(each for each in fits if each.selected)
    for each in (result, reloaded(result, tmp_path)):
        with warns("only narrowly.*simultaneous"):
            each.conf_int()


def test_classical_errors_are_doubted_only_where_the_noise_is_unequal(rows):
    def sentences(table):
        return words(aggreg.aggregate("y ~ 1 + a + b", table).fit("ols").summary())

    assert "less than 90%" not in sentences(rows)
    assert 'cov_type="HC3"' in sentences(rows.assign(y=rows["y"] + 3 * rows["c"] * rows["a"] ** 2))


def test_a_joint_test_through_time_keeps_its_size():
    rng = np.random.default_rng(0)
    x, time = rng.normal(size=(100, 4)), np.arange(100)
    with quietly():
        fits = (aggreg.Aggregation(rng.normal(size=100), x, time=time).fit("ols") for _ in range(200))
        assert 0.01 < np.mean([each.f_test(np.eye(4)).pvalue < 0.05 for each in fits]) < 0.09


@pytest.mark.parametrize("method", ["ols", "convex"])
@pytest.mark.parametrize("labels", [{"groups": GROUP}, {"time": GROUP}, {"time": GROUP, "groups": np.arange(240) % 20}])
def test_the_refit_keeps_the_covariance(rows, labels, method):
    with quietly():
        model = aggreg.aggregate("y ~ 1 + a + b", rows.assign(y=rows["y"] - 1.5 * rows["a"] - rows["b"] / 2), **labels)
        result, chosen = model.fit("ols"), model.fit(method)
    if result.cov_type == "CR2":
        with warns("statsmodels holds only one"):
            refit = chosen.refit()
    else:
        refit = chosen.refit()
        assert_allclose(refit.conf_int(), result.conf_int())
    assert_allclose(refit.bse, result.bse)
    assert_allclose(refit.cov_params(), result.cov_params())
    assert result.cov_type in str(refit.summary())


@pytest.fixture
def chances(rows):
    table = expit(rows[list("abc")])
    return table.assign(y=(np.random.default_rng(1).random(240) < expit(rows["a"] + 1.5 * rows["b"])) * 1, w=rows["w"])


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3", "cluster"])
@pytest.mark.parametrize("offset", [None, "w"])
def test_a_logistic_fit_agrees_with_logit(chances, cov_type, offset, tmp_path):
    model = aggreg.aggregate("y ~ 1 + a + b", chances, loss="log", groups=GROUP, offset=offset)
    result, design = model.fit("ols", cov_type=cov_type), exog(logit(chances[["a", "b"]]))
    options = {"cov_kwds": {"groups": GROUP}, "use_t": True} if cov_type == "cluster" else {}
    shift = chances["w"] if offset else np.zeros(240)
    theirs = sm.Logit(chances["y"], design, offset=shift).fit(disp=False, cov_type=cov_type, **options)
    expected = expit(theirs.t_test(design.to_numpy()).conf_int() + np.asarray(shift)[:, None])
    for each in (result, reloaded(result, tmp_path)):
        assert_same_inference(each, theirs)
        frame = each.get_prediction(chances).summary_frame()
        assert_allclose(frame[["mean_ci_lower", "mean_ci_upper"]], expected, rtol=1e-6)
    assert_allclose(result.get_prediction().conf_int(), expected, rtol=1e-6)
    assert_same_inference(result, result.refit())


def test_logistic_l1_describes_its_refit_and_weights_are_those_of_a_glm(chances):
    with quietly():
        result = aggreg.aggregate("y ~ 1 + a + b + c", chances, loss="log", weights="w").fit("l1", strength=0.5)
    design = exog(logit(chances[["a", "b"]]))
    theirs = sm.GLM(chances["y"], design, sm.families.Binomial(), var_weights=chances["w"]).fit(tol=1e-12)
    assert result.selected == ["a", "b"] and result.params["b"] < 0.9 * theirs.params["b"]
    assert_same_inference(result, theirs)
    assert_same_inference(result, result.refit())


def test_under_log_loss_what_has_no_interval_says_why(chances):
    model = aggreg.aggregate("y ~ 1 + a + b", chances, loss="log")
    with refuses("0 or 1 means nothing"):
        model.fit("ols").get_prediction(chances).conf_int(obs=True)
    with refuses("no interval for the probability", "'convex' is not a regression"):
        model.fit("convex").get_prediction(chances).summary_frame()
    with quietly():
        separated = aggreg.aggregate("y ~ 1 + a", chances.assign(y=chances["a"] > 0.5), loss="log").fit("ols")
    with warns("separate the 0s"):
        assert separated.bse.isna().all()
    with refuses("separate the 0s"):
        separated.refit()


def test_the_interval_for_the_mean_follows_offsets_anchors_gaps_and_limits(rows):
    rows.loc[:9, "a"] = np.nan
    model = aggreg.aggregate("y ~ 1 + a + b + c", rows, missing="skip", offset="w")
    result = model.fit("bic", toward={"c": 0.1})
    prediction = result.get_prediction(rows)
    assert result.selected == ["a", "b"]
    assert_allclose(prediction.conf_int().mean(axis=1), prediction.predicted_mean)
    assert_allclose(prediction.conf_int(), result.get_prediction().conf_int())
    assert_allclose(prediction.conf_int(obs=True), prediction.summary_frame().iloc[:, 1:])
    with quietly():
        limited = aggreg.aggregate("y ~ 1 + a + b", rows, limits=(-3, None)).fit("ols").get_prediction(rows).conf_int()
    assert np.isnan(limited[:10]).all() and np.nanmin(limited) == -3
    with refuses("'mean' is not a regression", "obs=True"), quietly():
        model.fit("mean").get_prediction(rows).conf_int()


def test_a_group_that_is_too_short_does_not_block_the_others(rows):
    data = rows[:101].assign(g=np.arange(101) // 50, t=np.arange(101) % 50)
    with quietly():
        prediction = aggreg.aggregate_by("y ~ a + b", data, "g", time="t").fit("mean").get_prediction(data.assign(t=50))
    with warns("NaN for 1 group: 2"):
        frame = prediction.to_frame("all", level=[95, 80])
    assert list(frame) == ["all", "all-lo-95", "all-lo-80", "all-hi-80", "all-hi-95"]
    assert (frame.iloc[:100, 1:].diff(axis=1).iloc[:, 1:] > 0).all(axis=None) and frame.iloc[100, 1:].isna().all()


@pytest.mark.parametrize(
    ("test", "hypothesis", "cause"),
    [
        ("t_test", "c = 0", "'c', which was not selected"),
        ("f_test", "a = c", "'c', which was not selected"),
        ("t_test", "z = 0", "cannot be read.*'Intercept', 'a'"),
        ("t_test", [1, 0], "a column for each of the 4"),
        ("t_test", [0, np.nan, 0, 0], "gap"),
        ("f_test", None, "cannot be read"),
        ("f_test", "a = 1, a = 2", "contradict"),
    ],
)
def test_a_hypothesis_that_cannot_be_tested_is_explained(rows, test, hypothesis, cause):
    with refuses(cause):
        getattr(aggreg.aggregate("y ~ 1 + a + b + c", rows).fit(), test)(hypothesis)


def test_hypotheses_come_in_every_form_and_too_many_are_refused(rows):
    result = aggreg.aggregate("y ~ 1 + a + b + c", rows).fit()
    forms = ["a = 2", ([0, 1, 0, 0], 2), {"a": 2}]
    assert len({float(result.t_test(form).pvalue) for form in forms}) == 1
    assert result.t_test(pd.Series({"b": -1, "a": 1})).pvalue == result.t_test("a = b").pvalue
    with warns("not selected"):
        assert_allclose(result.t_test(np.eye(4)).tvalue, result.tvalues)
    with refuses("groups carry too little"), quietly():
        aggreg.aggregate("y ~ 1 + a + b + c", rows, groups=GROUP % 3).fit("ols").f_test(np.eye(4))


def test_a_missing_member_of_statsmodels_points_to_the_refit(rows):
    result = aggreg.aggregate("y ~ 1 + a + b", rows).fit()
    with pytest.raises(AttributeError, match=r"refit\(\)\.get_influence"):
        result.get_influence()
    with pytest.raises(AttributeError, match="has no attribute 'parms'"):
        _ = result.parms


def test_summary_col_leaves_unselected_candidates_blank(rows):
    model = aggreg.aggregate("y ~ 1 + a + b + c", rows)
    sparse, full = model.fit("bic"), model.fit("ols")
    table = summary_col([sparse, full], stars=True).tables[0]
    assert list(table.loc["c"]) == ["", f"{full.params['c']:.4f}"] and "nan" not in table.to_string()
    assert table.loc["a"].iloc[0] == f"{sparse.params['a']:.4f}***" and len(sparse.params) == 4


def test_a_file_with_many_weights_keeps_each_ones_freedom_and_says_what_it_lacks(tmp_path):
    x = np.random.default_rng(0).normal(size=(240, 21))
    result = aggreg.Aggregation(x.sum(axis=1) + np.cos(np.arange(240)), x, groups=GROUP).fit("ols")
    loaded = reloaded(reloaded(result, tmp_path), tmp_path)
    assert_allclose(loaded.conf_int(), result.conf_int())
    assert loaded.t_test("x3").pvalue == pytest.approx(result.t_test("x3").pvalue)
    with warns("approximation"):
        assert loaded.t_test("x1 = x2").sd == pytest.approx(result.t_test("x1 = x2").sd)


def test_an_older_file_has_errors_but_no_covariances():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        old = aggreg.load(TESTS / "saved" / "version_1.json")
    first = old.bse.notna().to_numpy()
    assert old.t_test(np.eye(len(first))[first]).sd == pytest.approx(old.bse.dropna().to_numpy())
    with refuses("only their variances"):
        old.cov_params()


@pytest.mark.parametrize("entry", ["estimates", "root", "to_basis", "expectation", "table"])
def test_a_saved_covariance_of_the_wrong_size_is_refused(rows, entry):
    findings = aggreg.aggregate("y ~ 1 + a + b", rows, groups=GROUP).fit("ols")._findings
    document = json.loads(json.dumps(encode_inference(findings)))
    part = document["errors"]["parts"][0]
    (document["errors"] | part | part["freedom"])[entry].pop()
    with pytest.raises(ValueError, match=r"match|reshape"):
        decode_inference(document, 3)
