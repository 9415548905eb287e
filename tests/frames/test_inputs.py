import io
from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.api as sm
from helpers import METHODS, fit, frame, quietly, refuses, warns, words
from numpy.testing import assert_allclose

import aggreg


@pytest.mark.parametrize("n", [120, 6000])
@pytest.mark.parametrize(
    "dtype",
    [
        "int8", "uint16", "int64", "float16", "float32", "longdouble", "Int32", "UInt8", "Float64", "object", "string",
        "int16[pyarrow]", "double[pyarrow]", "string[pyarrow]", "Sparse[float]",
    ],
)  # fmt: skip
def test_every_numeric_type_gives_the_same_fit(n, dtype):
    whole = (frame(n, level=50).round()).astype("int64")
    typed = whole.astype(dtype)
    formula = "y ~ . + I(a * a)"  # which would overflow a narrow integer
    assert_allclose(fit(typed, "ols", formula).predict(typed), fit(whole.astype(float), "ols", formula).fittedvalues)


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.assign(a=[None if np.isnan(v) else Decimal(v) for v in d["a"]]),
        lambda d: d.assign(a=[" " if np.isnan(v) else f" {v!r}" for v in d["a"].tolist()]),
        lambda d: pl.from_pandas(d),
        lambda d: pl.from_pandas(d).lazy(),
        lambda d: pa.Table.from_pandas(d),
        lambda d: d.to_dict("list"),
        lambda d: d.to_dict("records"),
    ],
)
def test_other_tables_with_gaps_and_labels(data, convert):
    data = data.assign(label="x")
    data.loc[4, "a"] = np.nan
    assert_allclose(fit(convert(data), "ols").predict(convert(data)), fit(data, "ols").predict(data))


@pytest.mark.parametrize(
    ("text", "remedy"),
    [("1,5", "decimal="), ("1,234.5", "thousands="), ("1 234", "thousands="), ("n/a", "na_values"), ("-", "na_values"),
     ("#DIV/0!", "na_values"), ("12%", "symbols"), ("$3.50", "symbols"), ("−1.2", "symbols"), ("oops", "Correct"),
     ("(1.427)", "leading -"), ("1.427-", "leading -")],
)  # fmt: skip
@pytest.mark.parametrize("column", ["a", "y"])
@pytest.mark.parametrize("dtype", [object, "string"])
def test_numbers_read_as_text_are_never_skipped(data, column, text, remedy, dtype):
    data[column] = pd.Series([text if row == 7 else str(value) for row, value in data[column].items()], dtype=dtype)
    with refuses(f"'{column}'", "row 7", remedy):
        aggreg.aggregate("y ~ .", data)


@pytest.mark.parametrize(
    ("write", "fragments"),
    [
        (lambda d: d.to_csv(index=False, sep=";"), ["sep=';'"]),
        (lambda d: d.to_csv(index=False, sep="\t"), ["sep="]),
        (lambda d: d.to_csv(index=False, decimal=","), ["decimal"]),
        (lambda d: "My forecasts,,,,,\n" + d.to_csv(index=False), ["skiprows"]),
        (lambda d: "My forecasts\n" + d.to_csv(index=False), ["skiprows"]),
        (lambda d: d.to_csv(index=False) * 2, ["header again"]),
    ],
)
def test_a_misread_csv_file_is_explained(data, write, fragments):
    with refuses(*fragments):
        aggreg.aggregate("y ~ .", pd.read_csv(io.StringIO(write(data))))


@pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv, lambda file: dd.from_pandas(pd.read_csv(file), 2)])
@pytest.mark.parametrize("ending", [",\n", ",,\n"])
def test_a_separator_at_the_end_of_each_line_adds_no_candidate(data, read, ending):
    table = read(io.StringIO(data.to_csv(index=False).replace("\n", ending)))
    pd.testing.assert_series_equal(aggreg.aggregate("y ~ .", table).fit("ols").params, fit(data, "ols").params)


def test_empty_rows_are_dropped_and_a_total_row_warns(data):
    padded = pd.read_csv(io.StringIO(data.to_csv(index=False) + ",,,,,\n\n,,,,,\n"))
    for missing in ("drop", "mean"):
        result = aggreg.aggregate("y ~ .", padded, missing=missing).fit()
        assert_allclose(result.params, fit(data).params)
        assert "Rows dropped: 2" in words(result.summary())
    with warns("sum of the others"):
        aggreg.aggregate("y ~ .", pd.concat([data, data.sum().to_frame().T]))


def test_missing_modes(data):
    data.loc[2, "a"] = data.loc[5, "y"] = np.nan
    assert_allclose(fit(data).params, fit(data.dropna()).params)
    with refuses("'a'", "row 2", 'missing="drop"'):
        aggreg.aggregate("y ~ .", data, missing="raise")
    with refuses("missing mode 'maen'", "'mean'"):
        aggreg.aggregate("y ~ .", data, missing="maen")
    filled = data.fillna({"a": data.loc[2, list("bcde")].mean()})
    result = aggreg.aggregate("y ~ .", data, missing="mean").fit("ols")
    assert_allclose(result.predict(data), fit(filled, "ols").predict(filled))
    assert result.nobs == 119 and "Filled 1 gap " in words(result.summary())


def test_no_rows_left_names_the_cause(data):
    with refuses(r"'b' \(80 missing\), 'a' \(40 missing\)", 'missing="mean"'):
        aggreg.aggregate("y ~ .", data.assign(a=data["a"][:80], b=data["b"][80:]))
    with refuses("outcome 'y' is missing in every row"):
        aggreg.aggregate("y ~ .", data.assign(y=np.nan))
    with refuses("no rows"):
        aggreg.aggregate("y ~ .", data[:0])


def test_an_empty_candidate_is_left_out_when_filling(data):
    with warns("no value in any row: 'b'"):
        result = aggreg.aggregate("y ~ .", data.assign(b=np.nan), missing="mean").fit("ols")
    assert_allclose(result.params, fit(data, "ols", "y ~ . - b").params)


@pytest.mark.parametrize("column", ["a", "y"])
def test_infinities_and_repeated_names_are_refused(data, column):
    with refuses(f"name '{column}'", "Rename"):
        aggreg.aggregate("y ~ .", pd.concat([data, data[column]], axis=1))
    data.loc[9, column] = -np.inf
    with refuses(f"'{column}' is infinite in row 9"):
        aggreg.aggregate("y ~ .", data)


@pytest.mark.parametrize("n", [120, 6000])
@pytest.mark.parametrize("intercept", ["", "1 +"])
def test_weights_offset_and_subset_match_statsmodels(n, intercept):
    rng, data = np.random.default_rng(1), frame(n)
    data = data.assign(w=rng.uniform(0.2, 4, n), base=0.1 * rng.normal(size=n), use=rng.random(n) < 0.8)
    used = data[data["use"]]
    exog = sm.add_constant(used[list("abcde")]) if intercept else used[list("abcde")]
    expected = sm.WLS(used["y"] - used["base"], exog, weights=used["w"]).fit()
    shuffled, plain = data.sample(frac=1, random_state=0), data[list("abcdey")]
    for table, given in [
        (data, ("w", "base", "use")),
        (plain, (data["w"].to_numpy(), data["base"].tolist(), data["use"].to_numpy())),
        (plain, (shuffled["w"], shuffled["base"], shuffled["use"])),
        (plain, (used["w"].to_numpy(), used["base"], used.index)),
    ]:
        arguments = dict(zip(["weights", "offset", "subset"], given, strict=True))
        result = aggreg.aggregate(f"y ~ {intercept} .", table, **arguments).fit("ols")
        for member in (
            "params",
            "bse",
            "tvalues",
            "pvalues",
            "resid",
            "ssr",
            "scale",
            "llf",
            "aic",
            "bic",
            "df_resid",
            "df_model",
        ):
            assert_allclose(getattr(result, member), getattr(expected, member), rtol=1e-6, atol=1e-9, err_msg=member)
        assert_allclose(result.fittedvalues, expected.fittedvalues + used["base"])
        assert_allclose(result.conf_int(0.1), expected.conf_int(0.1))
        assert_allclose(result.refit().params, expected.params)


@pytest.mark.parametrize("method", ["bic", "l1", "convex"])
def test_weights_scale_rows_and_zero_drops_one(data, method):
    weights = np.random.default_rng(0).uniform(0.2, 4, 120)
    weights[0] = 0
    result = aggreg.aggregate("y ~ .", data, weights=weights).fit(method)
    assert_allclose(result.params, fit(data.mul(np.sqrt(weights), axis=0)[1:], method).params)


def test_bad_per_row_arguments_are_named(data):
    for arguments, fragments in [
        ({"weights": -np.ones(120)}, ["weights", "negative", "row 0"]),
        ({"weights": "wt"}, ["no column 'wt'"]),
        ({"offset": np.ones(3)}, ["offset", "120 rows"]),
        ({"offset": pd.Series(1.0, range(500, 620))}, ["offset", "lined up by index"]),
        ({"subset": np.ones(120, int)}, ["subset", "true or false"]),
        ({"subset": np.zeros(120, bool)}, ["no rows", "subset"]),
    ]:
        with refuses(*fragments):
            aggreg.aggregate("y ~ .", data, **arguments)


def test_arrays_and_frames_without_a_formula(data):
    expected, exog = fit(data, formula="y ~ 1 + .").params, data.drop(columns="y")
    shuffled = aggreg.Aggregation(data["y"].sample(frac=1, random_state=0), exog, intercept=True).fit()
    pd.testing.assert_series_equal(shuffled.params, expected)
    bare = aggreg.Aggregation(data["y"].tolist(), exog.to_numpy(), intercept=True).fit()
    assert list(bare.params.index[:2]) == ["Intercept", "x1"]
    assert_allclose(bare.predict(exog.to_numpy()), shuffled.fittedvalues)
    assert_allclose(bare.model.exog @ bare.params, bare.model.endog - bare.resid)
    with refuses("endog", "120 rows"):
        aggreg.Aggregation(np.ones(3), exog)


def test_the_users_frame_is_never_changed_and_later_changes_do_not_reach_the_model(data):
    data.loc[1, "a"] = np.nan
    before = data.copy(deep=True)
    result = aggreg.aggregate("y ~ .", data, offset=np.ones(120), missing="mean").fit("ols")
    result.predict(data, offset=1)
    pd.testing.assert_frame_equal(data, before)
    fitted = result.fittedvalues
    data.iloc[:] = 0.0
    assert_allclose(result.fittedvalues, fitted)


DEGENERATE = {
    "one candidate": lambda d: d[["a", "y"]],
    "two rows": lambda d: d[:2],
    "one row": lambda d: d[:1],
    "constant candidates": lambda d: d.assign(a=0.1, b=0.0),
    "all zero": lambda d: d * 0,
    "constant outcome": lambda d: d.assign(y=0.3),
    "no noise": lambda d: d.assign(y=(d["a"] + d["b"]) / 2),
    "huge": lambda d: d * 1e140,
    "tiny": lambda d: d * 1e-140,
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("formula", ["y ~ .", "y ~ 1 + ."])
@pytest.mark.parametrize("kind", DEGENERATE)
def test_degenerate_data_gives_a_whole_result(data, kind, formula, method):
    data = DEGENERATE[kind](data)
    result = fit(data, method, formula)
    assert result.optimal and np.isfinite(result.params).all() and result.sigma > 0
    assert_allclose(result.predict(data), result.fittedvalues)
    with quietly():
        for table in (
            result.oracles(),
            result.path(),
            result.tidy(),
            result.glance(),
            result.conf_int(simultaneous=True),
        ):
            assert len(table)
    assert "nan" not in words(result.summary()).split()


@pytest.mark.parametrize("scale", [1e200, 1e-200])
def test_units_beyond_floating_point_are_refused(data, scale):
    with refuses("'a'", "Change their units"):
        aggreg.aggregate("y ~ .", data * scale)


def test_columns_that_are_not_predictions_warn(data):
    with warns("'const' is taken as a candidate"):
        aggreg.Aggregation(data["y"], data[["a", "b"]].assign(const=1.0))
    holed = data.assign(a=data["a"].mask(data["b"] > data["b"].median()), g=np.arange(len(data)) % 2)
    with warns(r"columns of 'C\(g\)' are not predictions"):
        aggreg.aggregate("y ~ 1 + a + b + C(g)", holed, missing="mean")


@pytest.mark.parametrize(
    ("formula", "remedy"), [("y ~ a + offset(b)", "offset="), ("y ~ factor(a)", r"C\("), ("y ~ (a + b)^2", r"\*\*")]
)
def test_habits_from_r_get_their_remedy(data, formula, remedy):
    with refuses(remedy):
        aggreg.aggregate(formula, data)
