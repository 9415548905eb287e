"""Tables and columns of other libraries, and what a Series is lined up with."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import ROOT, fit, refuses, warns
from numpy.testing import assert_allclose

import aggreg
from aggreg.design import Arguments, Source

KEYS = [2**60 + k % 3 for k in range(119)] + [None]


@pytest.mark.parametrize("convert", [pl.from_pandas, lambda d: pl.from_pandas(d).lazy(), pa.table, pa.record_batch])
def test_time_zones_and_large_keys_survive(data, convert):
    data = data.assign(t=pd.date_range("2024", periods=120, freq="h", tz="Asia/Kolkata"), id=pd.array(KEYS, "Int64"))
    table = convert(data)
    table = table.replace_schema_metadata() if hasattr(table, "replace_schema_metadata") else table
    assert_allclose(fit(table, "mean", "y ~ t.dt.hour").fittedvalues, np.arange(120) % 24)
    with warns("Dropped 1 row"):
        assert list(aggreg.aggregate_by("y ~ a", table, "id").fit("mean")) == KEYS[:3]


def test_enums_and_dictionaries_keep_their_order(data):
    order = ["low", "mid", "high"]
    sizes = data.assign(k=pd.Categorical(order * 40, order, ordered=True))
    expected = fit(sizes, "ols", "y ~ 1 + a + C(k)").params
    for table in (pl.from_pandas(data).with_columns(k=pl.Series(order * 40, dtype=pl.Enum(order))), pa.table(sizes)):
        pd.testing.assert_series_equal(fit(table, "ols", "y ~ 1 + a + C(k)").params, expected)
    codes = pl.from_pandas(data).with_columns(k=pl.Series(["1", "2"] * 60, dtype=pl.Categorical))
    assert aggreg.aggregate("y ~ .", codes).candidates == list("abcde")


@pytest.mark.parametrize("convert", [pl.Series, pa.array, lambda values: pa.chunked_array([pa.array(values)])])
def test_columns_of_other_libraries_go_by_position_and_keep_their_types(data, convert):
    data, weights = data.sort_values("a"), np.linspace(1, 9, 120)
    given = {"weights": weights, "subset": weights > 2}
    expected = aggreg.aggregate("y ~ .", data, **given).fit("ols").params
    converted = {role: convert(values) for role, values in given.items()}
    assert_allclose(aggreg.aggregate("y ~ .", data, **converted).fit("ols").params, expected)
    assert_allclose(
        aggreg.Aggregation(convert(data.pop("y").to_numpy()), data, **converted).fit("ols").params, expected
    )
    times = convert(pd.Series(pd.date_range("2024", periods=120, tz="America/Lima")))
    source = Source.of("a ~ b", data, {}, Arguments(time=times, groups=convert(KEYS)))
    assert source.setting.clock.zone == "America/Lima" and list(source.labels.groups[-4:]) == [2, 0, 1, -1]


def test_a_gap_in_a_dictionary_column_stays_a_gap(data):
    with refuses("groups is missing in row 2"):
        Source.of("y ~ a", data, {}, Arguments(groups=pa.array(["p", "q", None] * 40).dictionary_encode())).read()


def test_a_plain_fit_imports_no_heavy_package():
    script = """
import sys, aggreg
aggreg.aggregate("turnover ~ .", aggreg.datasets.load_equipment()).fit()
print(*{"statsmodels", "matplotlib", "sklearn", "dask", "polars", "patsy", "scipy.stats"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).split() == []


def test_polars_needs_no_pyarrow_and_pandas_no_narwhals():
    script = """
import sys
sys.modules["pyarrow"] = None
import datetime, aggreg
aggreg.aggregate("y ~ a", {"y": [1, 2, 4], "a": [1.5, 2, 3]})
assert "narwhals" not in sys.modules
import polars as pl
table = pl.DataFrame({"y": [1, 2, 4], "a": [1, None, 3], "t": [datetime.datetime(2020, 1, 1)] * 3, "s": list("uvu")})
table = table.with_columns(pl.col("t").dt.replace_time_zone("Asia/Tokyo"), k=pl.col("s").cast(pl.Enum(["v", "u"])))
table = table.with_columns(c=pl.col("s").cast(pl.Categorical), d=pl.col("t").dt.date(), n=None, l=pl.concat_list("y"))
assert aggreg.aggregate("y ~ a + C(k)", table, weights=table["y"]).candidates == ["a", "C(k)[v]", "C(k)[u]"]
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT)


@pytest.mark.parametrize("convert", [pl.from_pandas, lambda d: d.to_dict("list"), lambda d: d.to_records(index=False)])
def test_a_series_goes_by_position_beside_a_table_with_no_index(data, convert):
    data = data.sort_values("a")
    given = {"weights": data["b"] ** 2, "offset": data["c"], "subset": data["d"] > 8}
    result, expected = (aggreg.aggregate("y ~ 0 + a + e", each, **given).fit("ols") for each in (convert(data), data))
    assert_allclose(result.params, expected.params)
    assert_allclose(result.predict(convert(data), offset=data["c"]), expected.predict(data, offset=data["c"]))
    assert_allclose(result.predict(data[["a", "e"]].to_numpy(), offset=data["c"]), expected.predict(data, offset="c"))
    with refuses("offset", "120 rows"):
        result.predict(convert(data), offset=data["c"][:5])


def test_the_outcome_has_the_precision_of_its_own_type(data):
    def precision(endog, exog):
        return aggreg.Aggregation(endog, exog)._design.sample.table.precision

    single = np.finfo("float32").eps
    assert list(precision(data["y"], data[["a"]].astype("float32"))) == [single, 0]
    assert list(precision(pl.Series(data["y"].to_numpy("float32")), data[["a"]].to_numpy())) == [0, single]
