import numpy as np
import pandas as pd
import pytest
from helpers import collinear, fit, fit_arrays, frame, refuses
from numpy.testing import assert_allclose
from sklearn.model_selection import KFold

import aggreg


@pytest.fixture
def sparse(data):
    data["y"] = 0.5 * data["a"] + 0.5 * data["c"] + 0.01 * np.sin(np.arange(120))
    data.index = data.index[::-1] * 3
    return data


def test_rows_come_in_many_forms_and_columns_match_by_name(sparse):
    result = fit(sparse)
    assert result.selected == ["a", "c"]
    expected = sparse[list("abcde")] @ result.params
    for new in (sparse, sparse[["c", "a"]], sparse.iloc[:, ::-1].assign(extra="text", b="text", d=np.nan)):
        pd.testing.assert_series_equal(result.predict(new), expected)
    pd.testing.assert_series_equal(result.predict(), expected)
    for row in (sparse.iloc[3], sparse.iloc[3].to_dict(), sparse.iloc[[3]], sparse.assign(label="x").iloc[3]):
        assert_allclose(result.predict(row), expected.iloc[[3]])
    assert result.predict(sparse[:0]).empty


def test_a_gap_spoils_its_own_row_only(sparse):
    new = sparse[:3].copy()
    new.iloc[1, 0] = np.nan
    assert list(fit(sparse).predict(new).isna()) == [False, True, False]
    filling = aggreg.aggregate("y ~ .", sparse, missing="mean").fit()
    assert_allclose(filling.predict(new), filling.predict(new.fillna(new[list("bcde")].iloc[1].mean())))
    assert len(filling.predict(sparse[["a", "c"]])) == 120
    with refuses("lacks 'b', 'd', 'e'", "fill a gap"):
        filling.predict(new[["a", "c"]])


def test_bad_new_rows_are_named(sparse):
    result = fit(sparse)
    for new, fragments in [
        (sparse.rename(columns={"c": "C "}), ["lacks 'c'", "Did you mean 'C '"]),
        (sparse.assign(a="1,5"), ["'a'", "decimal"]),
        (sparse.assign(c=np.inf), ["'c' is infinite"]),
        (pd.concat([sparse, sparse["a"]], axis=1), ["More than one column"]),
        (np.ones((3, 2)), ["5 candidates"]),
        ("a", ["data frame"]),
    ]:
        with refuses(*fragments):
            result.predict(new)


def test_offsets_are_needed_again(data):
    named = aggreg.aggregate("y ~ 0 + .", data, offset="e").fit("ols")
    assert "e" not in named.params
    assert_allclose(named.predict(data), named.fittedvalues)
    assert_allclose(named.predict(data.drop(columns="e"), offset=data["e"][::-1]), named.fittedvalues)
    with refuses("offset="):
        aggreg.aggregate("y ~ 0 + a", data, offset=data["e"]).fit("ols").predict(data)


def test_the_interval_is_the_conformal_quantile_of_held_out_errors():
    data = frame(99)
    folds = [(data.iloc[train], data.iloc[test]) for train, test in KFold(10).split(data)]
    errors = np.sort(np.concatenate([(fit(train).predict(test) - test["y"]).abs() for train, test in folds]))
    table = fit(data).get_prediction(data[:4]).summary_frame(0.1)
    assert list(table) == ["mean", "obs_ci_lower", "obs_ci_upper"]
    assert_allclose(table["obs_ci_upper"] - table["mean"], errors[89])


@pytest.mark.parametrize("method", ["bic", "auto", "ols"])
def test_intervals_cover_after_selection(method):
    covered = []
    for seed in range(12):
        x, y, _ = collinear(1100, 12, seed)
        table = fit_arrays(x[:100], y[:100], method).get_prediction(x[100:]).summary_frame(0.1)
        covered.append(((table["obs_ci_lower"] < y[100:]) & (y[100:] < table["obs_ci_upper"])).mean())
    assert 0.87 < np.mean(covered) < 0.94


def test_intervals_widen_for_rows_with_less_weight():
    data = frame(500).assign(w=[1.0, 4.0] * 250)
    result = aggreg.aggregate("y ~ .", data, weights="w").fit()
    for prediction in (
        result.get_prediction(data[:2]),
        result.get_prediction(data[:2].drop(columns="w"), weights=[1, 4]),
    ):
        widths = prediction.summary_frame().diff(axis=1)["obs_ci_upper"]
        assert widths[0] == pytest.approx(2 * widths[1])
    with refuses("weights="):
        result.get_prediction(data.drop(columns="w"))
