"""Saved transforms: they predict as live ones do, and a file cannot ask for more than a fit could."""

import json

import dask.dataframe as dd
import numpy as np
import pytest
from helpers import fit, refuses
from numpy.testing import assert_array_equal

import aggreg
from aggreg.formula import Recipe
from aggreg.storage._transforms import check_transforms, decode_transforms, encode_transforms

COLUMN = {"input": 0}


def spline(width, of=COLUMN):
    return {"spline": {"knots": np.linspace(0, 1, width + 2).tolist(), "degree": 1, "first": 0}, "of": of}


def call(name, *arguments):
    return {"function": name, "arguments": list(arguments)}


def nested(depth):
    tree = COLUMN
    for _ in range(depth - 1):
        tree = call("negative", tree)
    return tree


def opened(*trees, column=0, version=1):
    factors = [{"text": "f", "inputs": ["a"], "tree": tree} for tree in trees]
    derived = decode_transforms([{"text": "t", "factors": factors, "candidates": [[0, column]]}], 1, version)
    check_transforms(recipe := Recipe(["t"], derived))
    return lambda values: recipe.combine(recipe.columns_of({"a": values}), np.ones(1))


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("I((a > 9) + (b > 9))", lambda d: (d["a"] > 9) | (d["b"] > 9)),
        ("I(-(a > 9))", lambda d: d["a"] <= 9),
        ("I(flag + (a > 9))", lambda d: d["flag"] | (d["a"] > 9)),
        ("I(u == v)", lambda d: d["u"] == d["v"]),
        ("np.clip(a, gappy, 12)", lambda d: np.clip(d["a"], d["gappy"], 12)),
        ("I((a - a.mean()) / a.std())", lambda d: (d["a"] - d["a"].mean()) / d["a"].std()),
    ],
)
def test_a_loaded_term_is_what_python_gives(data, tmp_path, term, column):
    data = data.assign(flag=data["c"] > 10, u=list("pq") * 60, v=list("pqq") * 40, gappy=data["b"].where(data["d"] > 9))
    result = fit(data, "mean", f"y ~ {term}")
    result.save(tmp_path / "fit.json")
    for each in (result, aggreg.load(tmp_path / "fit.json")):
        assert_array_equal(each.predict(data[:50]), column(data)[:50].astype(float))


def test_version_2_keeps_true_and_false_apart_from_numbers(data):
    recipe = fit(data, "mean", "y ~ I(np.where(a > 9, True, False) + (a > 11))")._findings.fit.design.recipe
    (transform,) = json.loads(json.dumps(encode_transforms(recipe)))
    assert list(opened(transform["factors"][0]["tree"], version=2)([8, 10, 12])) == [0, 1, 1]


def test_a_version_1_sum_of_comparisons_is_their_union():
    above = [call("greater", COLUMN, {"number": limit}) for limit in (0.0, 1.0)]
    assert list(opened(call("add", *above))([-1, 0.5, 2])) == [0, 1, 1]


def test_the_widest_and_deepest_transforms_open():
    assert list(opened(nested(500))([2.0])) == [-2]
    assert len(opened(spline(50), spline(100), column=4999)([0.5])) == 1


@pytest.mark.parametrize(
    ("trees", "cause"),
    [
        ([spline(85)] * 4, "5,000 columns"),
        ([nested(501)], "500 deep"),
        ([spline(9, of=spline(9))], "not on the list"),
        ([call("multiply", spline(1), COLUMN)], "not on the list"),
        ([call("add", COLUMN, {"number": True})], "not on the list"),
        ([{"number": 1.0}], "no column"),
        ([call("subtract", *[call("less", COLUMN, COLUMN)] * 2)], "failed"),
    ],
)
def test_transforms_that_no_fit_has_are_refused(trees, cause):
    with pytest.raises(ValueError, match=cause):
        opened(*trees)


def test_a_lag_among_a_learners_features_is_not_computed_by_partition(data):
    result = aggreg.stack("y ~ a.shift(1)", data, ["y ~ a.shift(1)"]).fit("mean")
    with refuses("shift", "all the rows"):
        result.predict(dd.from_pandas(data, 3))
