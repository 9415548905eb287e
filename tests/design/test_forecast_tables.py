"""Forecasters' tables: what is named as suspect, and what passes in silence."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers import frame, hub, panel, quietly, refuses, timed, warns
from numpy.testing import assert_allclose, assert_array_equal

import aggreg
from aggreg.design._forecast_tables import _any_repeat, _strictly_sorted
from aggreg.frames import code_keys


def weekly(horizons=(1, 2, 3)):
    data = panel(30, horizons=horizons, gaps=0)
    data["ahead"] = data["time"] - data["origin"]
    return data.assign(
        **{k: pd.Timestamp("2023-01-07") + pd.to_timedelta(7 * data[k], "D") for k in ("time", "origin")}
    )


@pytest.mark.parametrize("formula", ["y ~ a", "y ~ a + b", "y ~ a + b + c"])
def test_a_wide_table_is_not_taken_for_a_long_one(formula):
    data = weekly()
    for extra in ({"made": data["origin"]}, {"target": data["ahead"].astype(str) + " wk ahead"}):
        table = data.drop(columns=["origin", "ahead"]).assign(**extra)
        assert timed(table, formula, origin=data["origin"]).nobs == len(data)
        assert timed(table, formula, origin=None, horizon=data["ahead"]).nobs == len(data)


def test_a_long_table_with_intervals_is_named():
    long = panel(gaps=0).melt(["time", "origin", "series", "y"], var_name="model")
    with pytest.warns(aggreg.AggregWarning) as caught:
        timed(long.assign(lower=long["value"] - 1, upper=long["value"] + 1))
    assert any("long table" in str(each.message) for each in caught)


@pytest.mark.parametrize("name", ["a-q-80", "a-lo-99.5", "a_hi_80", "a_ql0.9", "a-scale", "net-lo-80.0"])
def test_quantile_and_interval_columns_are_no_candidates(name):
    data = panel(gaps=0).assign(**{name: lambda d: d["a"] + 1, "net-median": lambda d: d["b"] + 0.1})
    assert timed(data).candidates == [*"abcd", "net-median"]
    with warns(f"'{name}'.*quantiles"):
        aggreg.aggregate("y ~ . - time - origin", data)
    with warns(f"'{name}'.*Drop them"):
        aggreg.Aggregation(data["y"], data[["a", "net-median", name]])


def test_quantile_columns_alone_are_candidates_for_that_quantile():
    data = panel(gaps=0).rename(columns={name: f"{name}-q-90" for name in "abcd"})
    assert len(timed(data, quantile=0.9).candidates) == 4
    with warns("look like quantiles"):
        timed(data)


@pytest.mark.parametrize("name", ["h", "k", "Vorlauf"])
@pytest.mark.parametrize("form", [lambda h: h, lambda h: h - 1, lambda h: 168 * h])
def test_a_horizon_column_is_named_whatever_it_is_called(name, form):
    data = weekly()
    data[name], data["y"] = form(data.pop("ahead")), data["y"] - 8
    data[list("abcd")] -= 8  # so that its values are like the outcome's
    with warns(f"'{name}', which looks like a horizon"):
        timed(data)
    with warns(f"'{name}', which looks like a horizon"):
        aggreg.aggregate_by("y ~ .", data, "series", time="time", origin="origin")


def test_a_horizon_column_is_named_with_no_origin_to_compare_it_with():
    data = frame(120, level=2).assign(t=range(120), k=np.arange(120) % 4 + 1)
    with warns("'k', which looks like a horizon"):
        aggreg.aggregate("y ~ .", data, time="t")
    assert "k" not in aggreg.aggregate("y ~ .", data, time="t", horizon=data["k"] + 1).candidates


@pytest.mark.parametrize("seed", range(10))
def test_a_naive_forecast_of_counts_is_an_ordinary_candidate(seed):
    rng = np.random.default_rng(seed)
    sales = pd.DataFrame((rng.random((50, 40)) < rng.uniform(0.03, 0.5)) * rng.poisson(rng.uniform(1, 20), (50, 40)))
    wide = {"y": sales, "Naive": sales.shift(1), "Seasonal": sales.shift(7), "Mean": sales.shift(1).rolling(8).mean()}
    data = pd.DataFrame({name: table[10:].melt()["value"] for name, table in wide.items()})
    data = data.assign(t=np.tile(range(40), 40), s=np.arange(40).repeat(40))
    for labels in ({"series": "s"}, {"series": "s", "horizon": 1}):
        assert aggreg.aggregate("y ~ .", data, time="t", **labels).candidates == ["Naive", "Seasonal", "Mean"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda rows: rows, "repeat one forecast"),
        (lambda rows: rows.assign(a=rows["a"] + 1), "repeat one forecast"),
        (lambda rows: rows.assign(y=rows["y"] + 1), "one forecast two outcomes"),
    ],
)
@pytest.mark.parametrize("count", [1, 120])
def test_a_repeated_forecast_is_named(change, words, count):
    data = panel()
    twice = pd.concat([data, change(data[:count])], ignore_index=True)
    with warns(f"Rows 0 and 120 .*{words}"):
        timed(twice)
    with warns(words):
        aggreg.aggregate_by("y ~ a", twice[:121], "series", time="time", origin="origin").fit("ols")


def test_rows_may_share_their_labels():
    data = frame(120).assign(t=np.arange(120) // 6, s=np.arange(120) % 2)
    assert aggreg.aggregate("y ~ . - s", data, time="t").nobs == 120
    assert aggreg.aggregate("y ~ .", data, time="t", series="s", horizon=1).nobs == 120


def test_levels_of_one_forecast_with_two_outcomes_are_named():
    data = hub()
    with warns("levels of one forecast, but have different outcomes"):
        timed(data.assign(y=data["y"] + (data.index == 7)), quantile="level")


@pytest.mark.parametrize("seed", range(30))
def test_the_quick_checks_for_repeats_agree_with_pandas(seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.integers(-2, 4, (60, 3))).drop_duplicates()
    table = pd.concat([table, table[: seed % 2]]).sort_values(list(rng.permutation(3))[: 1 + seed % 3])
    keys = [table[0].to_numpy(), table[1].to_numpy(float), table[2].to_numpy(float)]
    assert _any_repeat(keys) == table.duplicated().any()
    assert not (_strictly_sorted(keys) and table.duplicated().any())


@pytest.mark.parametrize("dtype", [np.int32, "string"])
def test_long_runs_of_keys_get_the_same_codes(dtype):
    keys = pd.Series(np.array([7, 3, 9, 3]).repeat(20_000)).astype(dtype)
    if dtype == "string":
        keys[[5, 6, 40_000]] = None
    assert_array_equal(code_keys([keys])[0], pd.factorize(keys, sort=True)[0])


def test_a_new_candidate_is_named_but_no_other_new_column(tmp_path):
    data = panel().assign(rival=lambda d: d["a"] + 1)
    timed(data, "y ~ . - rival").fit("auto").save(tmp_path / "fit.json")
    fit, new = aggreg.load(tmp_path / "fit.json"), data[:3].drop(columns=["time", "origin"])
    expected = fit.predict(new.assign(note="x", empty=np.nan, h=1, **{"a-lo-95": 0.0}), horizon="h")
    with warns("ignores 'newcomer'"):
        assert_allclose(fit.predict(new.assign(newcomer=9.0)), expected)


def test_dask_reads_text_dates_in_one_way_for_all_groups():
    days = pd.date_range("2024-01-01", periods=40).strftime("%d/%m/%Y")
    data = frame(64).assign(g=[*"p" * 12, *"q" * 40, *"r" * 12], t=[*days[:12], *days, *days[:12]])
    found = [
        aggreg.aggregate_by("y ~ a + b", table, "g", time="t", horizon=2).backtest("online").loss
        for table in (data, dd.from_pandas(data, 7))
    ]
    assert found[0] == pytest.approx(found[1])


def test_a_dictionary_of_keys_may_have_unused_values():
    data = frame(60).assign(g=pd.Categorical(list("pqr") * 20))
    arrow = pa.table(data).to_pandas(types_mapper=pd.ArrowDtype)
    found, expected = (aggreg.aggregate_by("y ~ a", d[d["g"] != "q"], "g").fit("ols").params for d in (arrow, data))
    assert list(found.index) == ["p", "r"]
    assert_allclose(found, expected)


def test_outcomes_far_outside_the_limits_are_named(data):
    with warns(r"outside limits=\(0, 1\) in \d+ of 120 rows"):
        aggreg.aggregate("y ~ .", data, limits=(0, 1))
    with warns("outside limits"):
        aggreg.aggregate_by("y ~ a", data.assign(g=data.index % 2), "g", limits=(0, 1))
    assert aggreg.aggregate("y ~ .", data, limits=(data["y"].quantile(0.1), None)).nobs == 120


def test_rows_sorted_by_a_terms_input_are_marked(data):
    data = data.assign(x=np.arange(120.0), y=data["y"].mask(data.index == 3))
    with quietly():
        marks = [
            aggreg.aggregate("y ~ np.sin(x)", table, subset=table["a"] > 5)._design.sample.table.sorted_by_input
            for table in (data, data[::-1], data.sample(frac=1, random_state=0))
        ]
    assert marks == [True, True, False]


def test_a_start_that_is_no_time_is_refused():
    with refuses("start must be one time"):
        timed(panel()).backtest("mean", start={})


def test_a_naive_forecast_that_is_zero_after_each_closed_day_is_no_code():
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=210)
    calls = pd.Series(rng.poisson(np.where(days.day_of_week < 6, 400, 0)), days)
    data = pd.DataFrame({"y": calls, "naive": calls.shift(1), "weekly": calls.shift(7)})[7:].query("y > 0")
    assert aggreg.aggregate("y ~ .", data).candidates == ["naive", "weekly"]
