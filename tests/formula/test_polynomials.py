"""poly(), against R and against its definition, and the terms that keep= can name."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import aggreg
from aggreg import AggregError, aggregate
from aggreg.formula._listed import measure

REFERENCE = Path(__file__).parents[1] / "reference"


@pytest.fixture
def data():
    return pd.read_csv(REFERENCE / "clustered.csv")


def test_new_rows_get_the_polynomials_that_r_gives_them(data, tmp_path):
    theirs, result = pd.read_csv(REFERENCE / "poly.csv"), aggregate("y ~ 1 + poly(b, 4)", data).fit("ols")
    expected = result.params.iloc[0] + theirs.iloc[:, 1:].to_numpy() @ result.params.to_numpy()[1:]
    result.save(tmp_path / "fit.json")
    for each in (result, aggreg.load(tmp_path / "fit.json")):
        assert each.predict({"b": theirs["x"]}).to_numpy() == pytest.approx(expected, rel=1e-10)
        assert each.predict({"b": [np.nan, 1.0]}).isna().tolist() == [True, False]


@pytest.mark.parametrize(("shift", "scale"), [(0, 1), (1e9, 1), (0, 1e-100), (0, 1e100)])
def test_the_columns_are_the_orthonormalised_powers_in_any_units(data, shift, scale):
    basis, upper = np.linalg.qr(np.vander(data["a"], 7, increasing=True))
    model = aggregate("y ~ poly(a, degree=6)", data.assign(a=shift + scale * data["a"]))
    assert model.exog == pytest.approx((basis * np.sign(upper.diagonal()))[:, 1:], abs=1e-5 if shift else 1e-10)


def test_raw_gives_plain_powers_and_a_callers_own_poly_comes_first(data):
    assert aggregate("y ~ poly(a, 3, raw=True)", data).exog == pytest.approx(data[["a"]].to_numpy() ** [1, 2, 3])

    def poly(x, degree):
        return x**degree

    assert aggregate("y ~ poly(a, 3)", data).exog[:, 0] == pytest.approx(poly(data["a"], 3))


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("poly(own, 2)", "2 distinct values"),
        ("poly(a, 0)", "whole number"),
        ("poly(a, 2.5)", "whole number"),
        ("poly(a, b)", "one variable"),
        ("poly(a, b, degree=2)", "one variable"),
        ("poly(a, 10**9, raw=True)", "at most"),
        ("ns(a, 3)", r"patsy's cr\b"),
    ],
)
def test_what_cannot_be_built_is_refused_with_a_remedy(data, term, message):
    with pytest.raises(AggregError, match=message):
        aggregate(f"y ~ {term}", data)


@pytest.mark.parametrize("steps", [[], [[0.0, 0.0]], [[0.0, 0.0, 0.0]], [[0.0, "a", 1.0]], [[0.0, 0.0, 1.0]] * 101, 3])
def test_a_damaged_polynomial_is_not_run(steps):
    tree = {"polynomial": {"constant": 1.0, "steps": [[0.0, 0.0, 1.0]]}, "of": {"input": 0}}
    assert measure(json.loads(json.dumps(tree)), 1) == (0, 1)
    tree["polynomial"]["steps"] = steps
    with pytest.raises(ValueError, match="not on the list"):
        measure(tree, 1)


def test_a_term_is_found_however_it_is_spaced(data):
    recipe = aggregate("y ~ a + poly(b, 3) + C(own):c + np.log(b)", data)._design.recipe
    assert recipe.positions_of("poly(b,3)") == recipe.positions_of("poly(b, 3)") == [1, 2, 3]
    assert recipe.positions_of("c : C(own)") == [4, 5]
    assert (recipe.positions_of("a"), recipe.positions_of("poly(b, 3)[1]")) == ([0], [2])
    assert recipe.positions_of("b") == recipe.positions_of(["a"]) == recipe.positions_of(7) == []
