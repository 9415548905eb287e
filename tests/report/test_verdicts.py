"""What a page says about accuracy is true, and the same on any machine."""

import time

import numpy as np
import pandas as pd
import pytest
from helpers import fit, frame, needs_compiler, panel, quietly, refuses, timed, warns, words
from numpy.testing import assert_allclose

import aggreg


def noisy(n=300, seed=0, count=4, level=50.0):
    rng = np.random.default_rng(seed)
    truth = level + 5 * rng.normal(size=n)
    return pd.DataFrame(truth[:, None] + rng.normal(size=(n, count + 1)), columns=["y", *"abcdefgh"[:count]])


def test_a_basis_is_judged_against_the_outcome_s_mean():
    rng = np.random.default_rng(4)
    result = fit(pd.DataFrame({"x": rng.random(250), "y": 7 + rng.normal(size=250)}), "ols", "y ~ 1 + bs(x, df=5)")
    verdict = words(result.summary()).partition("On unseen rows")[2].partition(". ")[0]
    assert "that of the mean of the outcome" in verdict and "below" not in verdict
    assert "mean of the outcome" not in result.scores().index
    assert "mean of the outcome" not in words(fit(noisy(), "ols").summary())


@pytest.mark.parametrize(
    ("formula", "key"), [("y ~ 1 + np.sin(x) + np.cos(x)", "x"), ("y ~ 1 + x + z", "y"), ("y ~ 1 + bs(x, df=6)", "x")]
)
@pytest.mark.parametrize("method", ["ols", "auto"])
def test_sorted_rows_are_dealt_out_in_turn(formula, key, method):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(0, 9, 400), "z": rng.normal(size=400)})
    data["y"] = np.sin(data["x"]) + 0.5 * rng.normal(size=400)
    shuffled, ordered = (fit(rows, method, formula) for rows in (data, data.sort_values(key, ascending=False)))
    assert ordered.scores()["loss"].iloc[0] == pytest.approx(shuffled.scores()["loss"].iloc[0], rel=0.04)
    assert "dealt out in turn" in words(ordered.summary()) and "dealt" not in words(shuffled.summary())
    assert "dealt" not in words(ordered.summary(cv=10))


def test_a_difference_under_two_per_cent_is_never_clear():
    data = noisy(3000)
    result = fit(data, "mean")
    rival = data["y"] + 0.995 * (result.held_out()["prediction"] - data["y"])
    assert result.scores(rivals=rival)["pvalue"].iloc[-1] < 1e-9
    assert "within 2% of that of rival, which is too close to matter" in words(result.summary(rivals=rival))


def test_trailing_the_median_leads_and_a_gain_over_a_ruined_mean_does_not():
    data = noisy()
    data.loc[::10, "a"] += 200
    data.loc[3::10, "b"] -= 200
    data.loc[5::10, "c"] += 200
    data.loc[7::10, "d"] -= 200
    with quietly():
        result = aggreg.aggregate("y ~ .", data).fit("l1")
    own, mean, median = result.scores()["loss"].iloc[:3]
    assert 3 * median < own < mean
    page = words(result.summary())
    assert f"On unseen rows its loss is {own / median:.3g} times that of the median" in page
    assert "below that of the mean of the candidates" not in page and 'method "auto"' in page


def test_a_rival_with_fewer_rows_shows_the_method_s_loss_on_those():
    data = noisy()
    result = fit(data, "convex")
    rows, page = result.held_out()[:5], words(result.summary(rivals=data["a"][:5].rename("a" * 40)))
    assert f"On these 5 rows, the loss of convex is {((rows['outcome'] - rows['prediction']) ** 2).mean():.5g}" in page
    assert "too few rows" in page and "..." not in page


def test_one_large_series_is_named_with_the_ratio_on_the_median_series():
    data = panel(40, 7, gaps=0)
    data.loc[data["series"] == "p", ["y", *"abcd"]] *= 30
    backtest = timed(data).backtest("convex")
    ratio = backtest.scores("series").xs("convex", level=-1)["ratio"].median()
    page = words(backtest.summary())
    assert "Just 1 of the 7 series makes" in page and f"On the median series, its loss is {ratio:.3g} times" in page
    assert "Just " not in words(timed(panel(40, 7, gaps=0)).backtest("convex").summary())


def test_a_few_rows_that_make_most_of_the_loss_are_counted():
    data = noisy()
    data.loc[[40, 200], "y"] += 25
    assert "Just 2 of the 300 rows make" in words(fit(data, "median").summary())


def test_a_large_bias_is_shown():
    data = noisy()
    assert "bias" not in words(fit(data, "median").summary())
    assert "their total is 20% too low" in words(fit(data.assign(y=1.25 * data["y"]), "median").summary())


def test_a_best_candidate_with_gaps_says_that_they_are_filled():
    data = panel(30)
    assert "gaps filled" not in words(timed(data).backtest("mean").summary())
    late = data.assign(d=(data["y"] + 0.01).where(data["time"] > 12))
    assert "d (best in hindsight, gaps filled)" in words(timed(late).backtest("mean").summary())


@needs_compiler
@pytest.mark.parametrize("method", ["bic", "auto"])
def test_the_page_and_the_intervals_do_not_depend_on_the_clock(monkeypatch, method):
    data, found = frame(400, 16), []
    for slowness in (1e-3, 1e4):
        result = fit(data, method)
        with monkeypatch.context() as patch:
            for name in ("perf_counter", "thread_time", "process_time", "monotonic"):
                real = getattr(time, name)
                patch.setattr(time, name, lambda now=real, by=slowness: by * now())
            found.append((str(result.summary()), result.get_prediction(data).summary_frame().to_dict()))
    assert found[0] == found[1]


def test_the_weights_come_with_their_limits_and_the_best_that_were_left_out(data):
    result = fit(data, sigma=3)
    page, name = words(result.summary(alpha=0.1)), result.selected[0]
    assert "[0.05 0.95]" in page and "{:.4g} {:.4g}".format(*result.conf_int(0.1).loc[name]) in page
    own = data.drop(columns=["y", *result.selected]).sub(data["y"], axis=0).pow(2).mean()
    assert f"selected: {own.idxmin()} {own.min():.5g}" in page


def test_markdown_is_a_set_of_tables_in_which_names_stay_text():
    names = ["a|b", "*bold*", "<img src=x>", "[x](y)", "$z$"]
    text = fit(frame().set_axis([*names, "y"], axis=1), "ols").summary().as_markdown()
    assert all(each in text for each in [r"a\|b", r"\*bold\*", "&lt;img src=x&gt;", r"\[x\](y)", r"\$z\$"])
    for table in (block for block in text.split("\n\n") if block.startswith("|")):
        assert len({line.replace(r"\|", "").count("|") for line in table.splitlines()}) == 1


@pytest.mark.parametrize("method", ["online", "auto"])
def test_the_regret_to_each_candidate_is_what_the_forecasts_lost_beside_it(method, tmp_path):
    data = panel(40)
    result, backtest = timed(data).fit(method), timed(data).backtest(method)
    own = (result.fittedvalues - data["y"]) ** 2
    expected = (-(data[list("abcd")].sub(data["y"], axis=0) ** 2)).add(own, axis=0).sum() / len(data)
    table = result.regret_bound()
    assert_allclose(table["regret"], expected)
    assert (table["regret"] <= table["bound"]).all() and "proved never to exceed" in words(result.summary())
    result.save(tmp_path / "fit.json")
    for other in (backtest, aggreg.load(tmp_path / "fit.json")):
        assert_allclose(other.regret_bound(), table)


def test_the_page_says_when_much_of_the_bound_is_measured_and_not_proved_small():
    data = panel(40)
    assert "not proved to be small" not in words(timed(data).backtest("auto").summary())
    data.loc[data.index[-1], ["y", "d"]] = 1e4  # foreseen, but like nothing before it
    with quietly():
        assert "not proved to be small" in words(timed(data).backtest("auto").summary())


def test_a_regret_with_no_bound_says_why():
    model = timed(panel(30))
    for result, cause in [
        (model.fit("online", half_life=5), "half_life"),
        (model.backtest("online", window=4), "window"),
    ]:
        with warns(cause):
            table = result.regret_bound()
        assert table["bound"].isna().all() and table["regret"].notna().all() and cause in words(result.summary())
    with refuses("'mean'", '"online"'):
        model.fit("mean").regret_bound()


@pytest.mark.parametrize("is_binary", [True, False])
def test_an_outcome_sorted_within_sites_is_dealt_out_but_a_growing_series_is_not(is_binary):
    data = noisy(400)
    data = data.assign(y=1.0 * (data["y"] > 54)) if is_binary else data
    by_site = data.iloc[np.lexsort((data["y"], np.arange(400) % 3))]
    assert (
        "dealt" in fit(by_site, "ols").scores().attrs["basis"]
        and "dealt" not in fit(data, "ols").scores().attrs["basis"]
    )
    growing = noisy(400).add(14 * np.arange(400), axis=0)
    assert "dealt" not in fit(growing, "ols").scores().attrs["basis"]


def test_a_row_added_after_sorting_by_an_input_does_not_spoil_the_folds():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": np.sort(rng.random(300))})
    data["y"] = np.sin(6 * data["x"]) + rng.normal(0, 0.3, 300)
    moved = pd.concat([data.drop(150), data.loc[[150]]])
    assert fit(moved, "ols", "y ~ 1 + poly(x, 6)").scores()["loss"].iloc[0] < 1.2 * 0.3**2
