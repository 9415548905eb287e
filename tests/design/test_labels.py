"""Times, series, groups and limits: what is read, what is refused, and what folds make of them."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from helpers import fit, frame, panel, quietly, refuses, timed, warns, words
from numpy.testing import assert_allclose
from sklearn.model_selection import GroupKFold, KFold, PredefinedSplit, TimeSeriesSplit

import aggreg


def days(numbers):
    return pd.Timestamp("2021-01-05") + pd.to_timedelta(numbers, "D")


FORMS = {
    "dates": days,
    "zoned": lambda t: days(t).dt.tz_localize("America/Lima"),
    "periods": lambda t: days(t).dt.to_period("D"),
    "date objects": lambda t: days(t).dt.date,
    "arrow": lambda t: days(t).astype("timestamp[s][pyarrow]"),
    "categories": lambda t: days(t).astype(str).astype("category"),
    "fractions": lambda t: 2000 + t / 12,
    "months": lambda t: t.map(lambda k: str(pd.Period("2020-01", "M") + k)),
    "quarters": lambda t: t.map(lambda k: str(pd.Period("2020Q1") + k)),
    "weeks": lambda t: days(7 * t).dt.strftime("%G-W%V"),
    **{
        form: lambda t, form=form: days(t).dt.strftime(form)
        for form in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_any_form_of_time_gives_the_same_backtest(form, tmp_path):
    data, convert = panel(), FORMS[form]
    other = data.assign(time=convert(data["time"]), origin=convert(data["origin"]))
    found = timed(other).backtest("auto", start=convert(pd.Series([9]))[0])
    assert_allclose(found.predictions, timed(data).backtest("auto", start=9).predictions)
    timed(other[data["time"] <= 18]).fit("auto").save(tmp_path / "fit.json")
    new = data["origin"] == 18
    assert_allclose(aggreg.load(tmp_path / "fit.json").predict(other[new]), found.predictions[data.index[new]])


def test_a_label_may_be_a_level_a_series_an_array_or_a_list():
    data = panel()
    expected, bare = timed(data).backtest("auto").predictions.to_numpy(), data[list("abcdy")]
    models = [
        timed(data.set_index(["series", "time"])),
        timed(bare, time=data["time"].sort_index(), origin=data["origin"].to_numpy(), series=data["series"].tolist()),
        timed(data.assign(kind=1), series=["kind", "series"]),
        timed(pl.from_pandas(data)),
        aggreg.Aggregation(
            data["y"], data.drop(columns="y"), time="time", origin="origin", series="series", missing="skip"
        ),
    ]
    for model in models:
        assert model.candidates == list("abcd")
        assert_allclose(model.backtest("auto").predictions, expected)


@pytest.mark.parametrize(
    ("change", "fragments"),
    [
        (lambda d: d.assign(time=d["time"].mask(d.index == 7)), ["time is missing in row 7"]),
        (lambda d: d.assign(series=d["series"].mask(d.index == 7)), ["series is missing in row 7"]),
        (lambda d: d.assign(time=days(d["time"]).astype(str).mask(d.index == 7, "soon")), ["'soon' in row 7"]),
        (lambda d: d.assign(time=days(d["time"] + 20).dt.strftime("%a %d/%m/%Y, %H:%M")), ["cannot be read"]),
        (lambda d: d.assign(time=["2014-W53", "2015-W01"] * 60), ["'2014-W53'", "cannot be read"]),
        (lambda d: d.assign(time=["2020.1", "2020.10"] * 60), ["one number"]),
        (lambda d: d.assign(time="2021-13-01"), ["'2021-13-01'", "cannot be read"]),
        (
            lambda d: d.assign(time=[f"0{1 + t % 5}/02/2021" for t in d["time"]]),
            ["day first or month first", "format="],
        ),
        (lambda d: d.assign(origin=d["origin"].mask(d.index == 7, d["time"])), ["row 7", "not before"]),
        (lambda d: d.assign(time=FORMS["zoned"](d["time"]), origin=days(d["origin"])), ["time zone", "naive"]),
        (lambda d: d.assign(time=["2021-01-01 00:00+01:00", "2021-01-02 00:00"] * 60), ["time zone", "naive"]),
        (lambda d: d.assign(time=[pd.Timestamp(0, tz="UTC"), datetime.datetime(2021, 1, 2)] * 60), ["time zone"]),
        (lambda d: d.assign(time=days(d["time"])), ["origin", "numbers", "dates"]),
        (lambda d: d.rename(columns={"time": "tiem"}), ["no column 'time'", "Did you mean 'tiem'"]),
    ],
)
def test_bad_labels_are_named(change, fragments):
    with refuses(*fragments):
        timed(change(panel()))


def test_keywords_that_need_each_other_say_so(data):
    for keywords, fragments in [
        ({"series": "a"}, ["series= needs time=", "groups="]),
        ({"origin": "a"}, ["origin= needs time="]),
        ({"limits": (3, 1)}, ["limits", "low below high"]),
        ({"loss": "absolut"}, ["Did you mean 'absolute'"]),
    ]:
        with refuses(*fragments):
            aggreg.aggregate("y ~ .", data, **keywords)
    with refuses("half_life", "time="):
        fit(data, half_life=3)
    with refuses("'online'", "no intercept"):
        fit(data, "online", "y ~ 1 + .")


def test_a_long_table_is_shown_the_pivot_that_mends_it():
    data = panel(gaps=0)
    long = data.melt(["time", "origin", "series", "y"], var_name="model", value_name="value")
    with refuses("long table") as caught:
        timed(long)
    wide = eval(str(caught.value).split("Reshape it with ")[1].rstrip("."), {"data": long})
    assert_allclose(timed(wide).fit("ols").params, timed(data).fit("ols").params)


def test_a_blank_row_needs_no_labels_and_interval_columns_are_skipped():
    data = panel().assign(**{"a-lo-80": 1.0, "a-hi-80": 2.0})
    result = timed(data.reindex([*data.index, 999])).fit("mean")
    assert list(result.params.index) == list("abcd") and "a-lo-80" in words(result.summary())


def test_new_rows_may_bring_a_new_series_and_lack_or_add_candidates():
    data = panel()
    result = timed(data.assign(e=np.nan)).fit("auto")
    new = pd.DataFrame({"series": ["p", "new"], "a": [9.0, 9.0], "e": [10.0, 10.0]})
    with warns("ignores 'unheard'.*reindex"):
        found = result.predict(new.assign(unheard=1e9))
    assert found.between(7, 12).all() and found.equals(
        result.predict(new.assign(b=np.nan, time=data["time"].max() + 1))
    )
    assert found[0] == result.predict(new.drop(columns="series"), series="p")[0]
    with refuses("series="):
        result.predict(new.drop(columns="series"))
    assert timed(data).fit("mean").predict(new[["a"]]).tolist() == [9, 9]
    with warns("origin of 2 rows is before"):
        result.predict(new.assign(time=30, origin=3))
    with refuses("none of the candidates"):
        result.predict(new[["series"]])


@pytest.mark.parametrize("slip", ["P", " p", "p.", "ｐ", "<b>p</b>", "\x1b[1mp\x1b[0m"])
def test_a_key_spelled_another_way_warns(slip):
    data = panel()
    slipped = data.assign(series=data["series"].mask(data.index == 0, slip))
    with warns("beside 'p'"):
        timed(slipped)
    with warns("beside 'p'"):
        aggreg.aggregate_by("y ~ a", slipped, "series")
    with warns("taken as new"):
        timed(data).fit("auto").predict({"a": 9.0, "series": slip})


def test_several_horizons_without_their_origins_warn():
    data = panel().drop(columns="origin")
    with warns("Pass origin="):
        timed(data, origin=None)
    with warns("Pass origin="):
        aggreg.aggregate_by("y ~ a", data, "series", time="time")
    counts = panel(series=11, horizons=(1,)).drop(columns="origin")
    assert "the period before" in words(timed(counts.round(), origin=None, series=None).fit("mean").summary())


def test_slips_in_new_rows_are_named():
    result, new = timed(panel()).fit("auto"), pd.DataFrame({"a": [9.0], "B": [9.0], "series": ["p"]})
    with warns("'b' is taken as absent, and 'B' is ignored"):
        result.predict(new)
    with warns("names no column.*'series'"):
        result.predict(new.drop(columns="B"), series="seris")
    with warns("use backtest"):
        result.predict(new.drop(columns="B"), time=3)
    with refuses("series is missing in row 0"):
        result.predict(new.assign(series=None))


@pytest.mark.parametrize("method", ["bic", "l1", "ols", "nnls", "convex"])
def test_a_candidate_with_no_record_gets_no_fitted_weight(method):
    data = panel(gaps=0)
    data["y"] += data[list("abcd")].mean(axis=1) - data["y"] + 0.3 * np.sin(data.index)
    result = timed(data.assign(e=np.nan)).fit(method)
    assert result.params["e"] == 0
    if method not in ("bic", "l1"):  # whose penalties count it
        assert_allclose(result.params[:4], timed(data).fit(method).params)


def test_a_splitter_gets_dated_rows_in_order_beside_their_groups(data):
    data = data.assign(t=data.index, g=data.index // 10)
    found = [
        aggreg.aggregate("y ~ a", d, time="t", groups="g").compare(["ols"], TimeSeriesSplit(3))
        for d in (data, data[::-1])
    ]
    assert_allclose(found[0]["mse"], found[1]["mse"])


def test_half_life_is_weighted_least_squares():
    data = panel(gaps=0)
    age = data["time"].rank(method="dense", ascending=False) - 1
    expected = sm.WLS(data["y"], data[list("abcd")], weights=0.5 ** (age / 3)).fit()
    result = timed(data).fit("ols", half_life=3, sigma=1)
    assert_allclose(result.params, expected.params)


def test_limits_clip_predictions_and_intervals(data):
    free, result = fit(data, "ols"), aggreg.aggregate("y ~ .", data, limits=(8, None)).fit("ols")
    assert_allclose(result.predict(data), free.predict(data).clip(lower=8))
    assert_allclose(result.fittedvalues, result.predict(data))
    assert result.get_prediction(data).summary_frame()["obs_ci_lower"].min() == 8
    assert result.mse == pytest.approx((result.resid**2).mean()) and result.objective == pytest.approx(free.objective)
    with warns("clipped"):
        assert np.isnan(result.excess_bound())


def held_out_mse(data, tests, method="ols"):
    errors = [fit(data[~test], method, "y ~ a + b").predict(data[test]) - data["y"][test] for test in tests]
    return (pd.concat(errors) ** 2).mean()


def test_folds_keep_periods_and_groups_whole():
    data = frame(120).assign(k=np.random.default_rng(0).integers(20, size=120))
    expected = held_out_mse(data, [data["k"] // 4 == fold for fold in range(5)])
    for keywords, cv in [({"time": "k"}, 5), ({"time": "k"}, KFold(5)), ({"groups": "k"}, None)]:
        assert aggreg.aggregate("y ~ a + b", data, **keywords).compare(["ols"], cv)["mse"].item() == pytest.approx(
            expected
        )
    model = aggreg.aggregate("y ~ a + b", data, groups="k")
    tests = [data.index.isin(test) for _, test in GroupKFold(3).split(data, groups=data["k"])]
    assert model.compare(["ols"], GroupKFold(3))["mse"].item() == pytest.approx(held_out_mse(data, tests))
    with warns("one group on both sides"):
        model.compare(["ols"], KFold(3))
    with refuses("groups="):
        aggreg.aggregate("y ~ a + b", data).compare(["ols"], GroupKFold(3))
    with refuses("cv=30", "only 20"):
        model.compare(["ols"], 30)
    assert aggreg.aggregate("y ~ a + b", data, time="k").compare(["ols"], TimeSeriesSplit(3))["mse"].item() > 0


def test_given_positions_count_the_frames_rows(data):
    data.loc[:9, "b"] = np.nan
    fold = np.arange(120) % 3
    model, expected = aggreg.aggregate("y ~ a + b", data), held_out_mse(data, [fold == k for k in range(3)])
    splitter = PredefinedSplit(fold)
    for cv in (splitter, list(splitter.split()), splitter.split(), [(fold != k, fold == k) for k in range(3)]):
        assert model.compare(["ols", "mean"], cv).loc["ols", "mse"] == pytest.approx(expected)
    assert model.fit("auto", cv=splitter.split()).params.equals(model.fit("auto", cv=splitter).params)
    with warns("count the frame's 120 rows"):
        found = model.compare(["mean"], [(np.arange(60), np.arange(60, 90))])
    assert found["mse"].item() == pytest.approx((data.eval("y - (a + b) / 2")[60:90] ** 2).mean())
    with quietly():
        subset = aggreg.aggregate("y ~ a + b", data, subset=data.index >= 10)
        assert subset.compare(["ols"], splitter)["mse"].item() == pytest.approx(expected)
