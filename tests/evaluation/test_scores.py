"""`held_out`, `scores` and `coverage`, on all four kinds of result, against plain pandas."""

import numpy as np
import pandas as pd
import pytest
from helpers import LABELS, frame, hub, panel, pinball, quietly, refuses, timed, warns, words
from numpy.testing import assert_allclose
from scipy import stats
from sklearn import metrics
from sklearn.model_selection import KFold

import aggreg
from aggreg.methods import METHODS

STANDARD = ["mean of the candidates", "median of the candidates"]
KINDS = ["fit", "backtest", "grouped fit", "grouped backtest"]


def result_of(kind, data, method="convex", **keywords):
    labels = LABELS | {"missing": "skip"} | keywords
    if kind.startswith("grouped"):
        model = aggreg.aggregate_by("y ~ a + b + c + d", data, "region", **labels)
    else:
        model = aggreg.aggregate("y ~ a + b + c + d", data, **labels)
    with quietly():
        return model.backtest(method) if kind.endswith("backtest") else model.fit(method)


@pytest.fixture(scope="module")
def sales():
    data = panel(30, 4)
    published = data["y"] + np.random.default_rng(1).normal(size=len(data))
    return data.assign(region=data["series"] < "r", published=published.where(data["time"] > 20))


@pytest.fixture(scope="module", params=KINDS)
def result(request, sales):
    return result_of(request.param, sales)


def test_held_out_rows_give_the_scores_and_carry_their_labels(result, sales):
    rows, table = result.held_out(), result.scores()
    assert list(rows.columns[:2]) == ["outcome", "prediction"] and list(table.columns) == ["loss", "ratio", "pvalue"]
    assert rows.index.equals(sales.index[sales.index.isin(rows.index)]) and len(table) == 4
    given = sales.loc[rows.index]
    for name in ("time", "origin", "series"):
        assert rows[name].tolist() == given[name].tolist()
    assert_allclose(rows[["outcome", "horizon"]], np.c_[given["y"], given["time"] - given["origin"]])
    candidates = given[list("abcd")]
    rivals = [rows["prediction"], candidates.mean(axis=1), candidates.median(axis=1)]
    assert_allclose(table["loss"].iloc[:3], [((each - given["y"]) ** 2).mean() for each in rivals])


def test_a_rival_is_scored_on_the_rows_that_both_have(result, sales):
    rows = result.held_out()
    table = result.scores(rivals=[sales["published"].sample(frac=1, random_state=0), "d"])
    assert list(table.index[4:]) == ["d", "published"]
    for name in ("d", "published"):
        both = rows.assign(rival=sales[name]).dropna(subset="rival")
        own, its = (((both[side] - both["outcome"]) ** 2).mean() for side in ("prediction", "rival"))
        assert len(both) < len(rows)
        assert_allclose(table.loc[name, ["loss", "rows", "gain"]], [its, len(both), 1 - own / its])
    assert "On the rows that both have" in words(result.summary(rivals=sales["published"]))


def test_rivals_may_be_an_array_a_frame_or_all(result, sales):
    expected = result.scores(rivals=sales["published"]).iloc[-1]
    assert_allclose(result.scores(rivals=sales["published"].to_numpy()).loc["rival"], expected)
    assert_allclose(result.scores(rivals=sales[["a", "published"]]).iloc[-1], expected)
    assert_allclose(result.scores(rivals=sales["published"].dropna()).iloc[-1], expected)
    assert list(result.scores(rivals="all").index[4:]) == ["mean of the outcome", *"abcd"]
    assert result.scores(rivals=sales["a"].rename("convex")).index[-1] == "convex (rival)"


def test_a_rival_lines_up_with_an_index_that_repeats(sales):
    repeated = sales.set_axis(np.arange(len(sales)) % 7)
    found, expected = (result_of("backtest", each).scores(rivals=each["published"]) for each in (repeated, sales))
    assert_allclose(found, expected)


def test_measures_by_several_labels(result):
    rows = result.held_out().eval("error = prediction - outcome")
    table = result.scores(["series", "horizon"], measures=["rmse", "mae", "bias", "wape", metrics.r2_score])
    assert table.index.names == ["series", "horizon", None]
    for (series, horizon), part in rows.groupby(["series", "horizon"]):
        error, r2 = part["error"], metrics.r2_score(part["outcome"], part["prediction"])
        expected = [
            (error**2).mean() ** 0.5,
            error.abs().mean(),
            error.mean(),
            error.abs().sum() / part["outcome"].abs().sum(),
            r2,
        ]
        assert_allclose(table.loc[series, horizon, "convex"].iloc[3:], expected)


def test_scaled_errors_divide_by_each_series_changes_before_the_first_scored_period(result, sales):
    rows = result.held_out()
    past = sales[sales["time"] < rows["time"].min()].groupby(["series", "time"])["y"].first()
    changes, errors = past.groupby("series").diff(), (rows["outcome"] - rows["prediction"]).set_axis(rows["series"])
    mase = errors.abs().groupby("series").mean() / changes.abs().groupby("series").mean()
    rmsse = ((errors**2).groupby("series").mean() / (changes**2).groupby("series").mean()) ** 0.5
    assert_allclose(result.scores(measures=["mase", "rmsse"]).iloc[0, 3:], [mase.mean(), rmsse.mean()])


def test_scaled_errors_need_to_know_the_series():
    with refuses("several outcomes", "series="):
        timed(panel(horizons=(1,)), "y ~ a + b", series=None).backtest("mean").scores(measures="mase")


def test_a_slow_method_gets_fewer_folds_and_every_call_scores_the_same_rows(data, monkeypatch):
    monkeypatch.setattr(METHODS["convex"], "cost", lambda self, problem: 0.7)
    result = aggreg.aggregate("y ~ .", data).fit("convex")
    table = result.scores()
    assert table.attrs["basis"] == "4-fold cross-validation" and len(result.held_out()) == len(data)
    assert_allclose([result.scores(measures="mae")["loss"], result.scores(cv=4)["loss"]], [table["loss"]] * 2)


def test_bad_arguments_are_named(result, sales):
    with refuses("'published'", "shares no row"):
        result.scores(rivals=sales["published"].where(sales["time"] < 0))
    with refuses("'published'", "not a candidate", "rivals=data"):
        result.scores(rivals="published")
    with refuses("'mape'", "wape"):
        result.scores(measures="mape")
    with refuses("'auc'", "outcome of 0 and 1"):
        result.scores(measures="auc")
    with refuses("'horizn'", "horizon"):
        result.scores("horizn")
    with refuses("'len'", "one number"):
        result.scores(measures=len)


def test_the_outcome_s_mean_is_that_of_the_training_rows(data):
    table = aggreg.aggregate("y ~ .", data).fit("ols").scores(rivals="all", cv=4)
    errors = [data["y"].iloc[test] - data["y"].iloc[train].mean() for train, test in KFold(4).split(data)]
    assert table.loc["mean of the outcome", "loss"] == pytest.approx((pd.concat(errors) ** 2).mean())
    backtest = aggreg.aggregate("y ~ .", data).backtest("ols", start=40, window=30)
    errors = (data["y"] - data["y"].rolling(30).mean().shift())[40:]
    assert backtest.scores(rivals="all").loc["mean of the outcome", "loss"] == pytest.approx((errors**2).mean())


def test_given_folds_are_obeyed_by_every_call(data):
    folds, model = KFold(3, shuffle=True, random_state=0), aggreg.aggregate("y ~ .", data)
    result = model.fit("ols")
    fits = [(aggreg.aggregate("y ~ .", data.iloc[train]).fit("ols"), test) for train, test in folds.split(data)]
    expected = pd.concat([fit.predict(data.iloc[test]) for fit, test in fits]).sort_index()
    assert_allclose(result.held_out(cv=folds)["prediction"], expected)
    assert result.scores(cv=folds)["loss"].iloc[0] == pytest.approx(model.compare("ols", folds)["loss"].item())
    assert "3-fold" in words(result.summary(cv=folds))
    with refuses("no folds"):
        model.backtest("ols").scores(cv=3)


def test_measures_for_probabilities_match_scikit_learn():
    votes = aggreg.datasets.load_votes()
    result = aggreg.aggregate("dole ~ .", votes, loss="log").fit("ols")
    rows, table = result.held_out(), result.scores(rivals="tree", measures=["log_loss", "brier", "auc"])
    scorers = metrics.log_loss, metrics.brier_score_loss, metrics.roc_auc_score
    assert_allclose(table.loc["ols"].iloc[-3:], [score(rows["outcome"], rows["prediction"]) for score in scorers])
    assert table.loc["tree", "auc"] == pytest.approx(metrics.roc_auc_score(votes["dole"], votes["tree"]))
    bins = rows.groupby(pd.qcut(rows["prediction"], 10), observed=True)[["prediction", "outcome"]].mean()
    assert_allclose(result.calibration()[["predicted", "observed"]], bins)
    page = words(result.summary())
    assert "log loss Brier AUC" in page and "act on the candidates' log odds" in page
    with refuses("means nothing", "calibration"):
        result.coverage()


@pytest.mark.parametrize("kind", KINDS)
def test_quantiles_have_coverage_from_their_own_levels(kind):
    data = hub().assign(region=lambda d: d["series"] == "p")
    result = result_of(kind, data, "median", quantile="level")
    wide = result.held_out().pivot(index=["series", "time", "outcome"], columns="level", values="prediction")
    inside = wide.reset_index().pipe(lambda d: d["outcome"].between(d[0.1], d[0.9]))
    assert_allclose(result.coverage(0.2).iloc[0, :3], [len(wide), inside.mean(), (wide[0.9] - wide[0.1]).mean()])
    with refuses("0.025", "0.2, 0.5"):
        result.coverage()
    with refuses("'mae'", 'by="quantile"'):
        result.scores(measures="mae")
    assert result.scores("quantile", measures="mae")["mae"].notna().all()


def test_a_fit_s_intervals_cover_rows_that_they_were_not_learned_from():
    assert aggreg.aggregate("y ~ .", frame(1500)).fit("ols").coverage(0.2)["coverage"].item() == pytest.approx(
        0.8, abs=0.02
    )


def test_an_outcome_equal_to_a_quantile_is_inside_it_and_not_below():
    levels = pd.DataFrame({"level": [0.05, 0.5, 0.95]}).assign(a=lambda d: stats.poisson.ppf(d["level"], 0.3))
    data = pd.DataFrame({"t": range(200), "y": np.random.default_rng(2).poisson(0.3, 200)}).merge(levels, how="cross")
    backtest = aggreg.aggregate("y ~ a + b", data.assign(b=data["a"]), time="t", quantile="level").backtest("mean")
    outcomes = backtest.held_out()["outcome"]
    assert_allclose(backtest.calibration()["below"], [0, 0, (outcomes == 0).mean()])
    assert backtest.coverage(0.1)["coverage"].item() == pytest.approx((outcomes <= 1).mean())
    assert "below or equal" in words(backtest.summary())


def test_the_interval_score_counts_each_forecast_once():
    data = hub(gaps=0)
    data = data[(data["series"] == "p") | data["level"].isin([0.1, 0.5, 0.9])]
    backtest = timed(data, quantile="level").backtest("mean")
    rows = backtest.held_out()
    by_forecast = pinball(rows["outcome"] - rows["prediction"], rows["level"]).groupby([rows["series"], rows["time"]])
    assert backtest.scores()["wis"].iloc[0] == pytest.approx(2 * by_forecast.mean().mean())


def test_with_no_outcome_yet_the_scores_are_gaps():
    data = panel().assign(y=lambda d: d["y"].where(d["time"] < 18))
    backtest = timed(data).backtest("mean", start=18)
    assert backtest.scores("series", rivals="all", measures="mae")["loss"].isna().all() and backtest.held_out().empty


def test_a_group_that_is_too_short_gets_gaps_and_blocks_no_other(data):
    data = data.assign(shop=["big"] * 119 + ["new"])
    with quietly():
        fits = aggreg.aggregate_by("y ~ .", data, "shop").fit("convex")
    for folds in (None, 4):
        with warns("too few rows.*'new'"):
            table = fits.scores("shop", cv=folds)
        assert table.loc["new", "loss"].isna().all()
        assert_allclose(table.loc["big"], fits["big"].scores(cv=folds))


def test_compare_measures_ratio_and_difference_from_one_mean(data):
    table = aggreg.aggregate("y ~ 1 + .", data.assign(y=data["y"] + 4)).compare(["mean", "ols"])
    assert_allclose(table["ratio"] - 1, table["difference"] / table.loc["mean", "loss"], atol=1e-12)
    assert table.loc["mean", "ratio"] == pytest.approx(1) and "against mean" in str(table)


def test_compare_takes_a_window():
    model = timed(panel(30))
    with quietly():
        assert model.compare("convex", window=5)["loss"].item() == pytest.approx(
            model.backtest("convex", window=5).loss
        )
    with refuses("cv or window"):
        model.compare("convex", 3, window=5)


@pytest.mark.parametrize("method", ["convex", "auto"])
def test_grouped_fits_save_and_load(sales, tmp_path, method):
    fits = result_of("grouped fit", sales, method)
    fits.save(tmp_path / "groups.json")
    loaded, new = (
        aggreg.load(tmp_path / "groups.json"),
        sales.query("time == time.max()").eval("time = time + 2").drop(columns="origin"),
    )
    assert list(loaded) == list(fits) and str(loaded.summary()) == str(fits.summary())
    for table in (
        lambda r: r.params,
        lambda r: r.scores(),
        lambda r: r.scores("region"),
        lambda r: r.get_prediction(new).summary_frame(),
    ):
        pd.testing.assert_frame_equal(table(loaded), table(fits))
    with refuses("training rows"):
        loaded.held_out()


def test_measures_are_weighted_averages_as_in_scikit_learn(data):
    weights = np.linspace(50, 150, len(data))
    result = aggreg.aggregate("y ~ .", data, weights=weights).fit("ols")
    rows, scorers = result.held_out(), (metrics.mean_squared_error, metrics.mean_absolute_error)
    expected = [score(rows["outcome"], rows["prediction"], sample_weight=weights) for score in scorers]
    assert_allclose(result.scores(measures=["mse", "mae"]).iloc[0, 3:], expected)


@pytest.mark.parametrize(("first_year", "parts"), [(8, 12), (18, 12), (111, 52), (22, 52), (19, 13)])
def test_codes_with_a_short_year_step_over_the_new_year(first_year, parts):
    codes = np.array([100 * year + part for year in range(first_year, first_year + 3) for part in range(1, parts + 1)])
    data = frame(len(codes) - 2).assign(t=codes[2:])
    by_origin, by_horizon = (
        aggreg.aggregate("y ~ 0 + .", data, time="t", **ahead).backtest("online")
        for ahead in ({"origin": codes[:-2]}, {"horizon": 2})
    )
    assert set(by_origin.held_out()["horizon"]) == {2}
    assert_allclose(by_horizon.predictions, by_origin.predictions)
