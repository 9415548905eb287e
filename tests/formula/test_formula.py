import datetime
import time

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from helpers import fit, frame, quietly, refuses, warns, words
from numpy.testing import assert_allclose

import aggreg

ODD_NAMES = [
    "two words", "a-b", "a.1", "x:y", "größe", "预测", "µ", "class", "lambda", "1st", "a + b", "it's", 'say "hi"', "~",
    ".", "(", "np", "Q", "C", "I", "0", "1", " padded ", "back\\slash", "new\nline",
]  # fmt: skip
ODD_LABELS = [7, 2.5, ("model", 1), None, np.nan, "", "tick`", pd.Timestamp("2020-01-01"), datetime.date(2020, 1, 1)]


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("y ~ .", "a b c d e"),
        ("y~.-b-d", "a c e"),
        ("y ~ . - (b + d)", "a c e"),
        ("y ~ c + a + c", "c a"),
        ("y ~ d + .", "d a b c e"),
        ("y ~ 1 + a", "Intercept a"),
        ("y ~ a + 1", "Intercept a"),
        ("y ~ 1 + a - 1", "a"),
        ("y ~ -1 + a", "a"),
        ("y ~ a +\n b", "a b"),
        ("y ~ a*b", "a b a:b"),
        ("y ~ a*b - a:b + c", "a b c"),
        ("y ~ . + I(a**2) - b", "a c d e I(a**2)"),
        ("I(y - a) ~ .", "b c d e"),
    ],
)
def test_formulas_give_their_candidates_in_order(data, formula, names):
    assert [name.replace(" ", "") for name in fit(data, "ols", formula).params.index] == names.split()


@pytest.mark.parametrize("name", ODD_NAMES)
def test_odd_names_come_back_as_spelled(data, name):
    odd, expected = data.rename(columns={"a": name}), fit(data, "ols", "y ~ a + b")
    for formula in (f"y ~ `{name}` + b", f"y ~ Q({name!r}) + b", "y ~ . - c - d - e"):
        result = fit(odd, "ols", formula)
        assert list(result.params.index) == [name, "b"]
        assert_allclose(result.predict(odd), expected.fittedvalues)
    inside = fit(odd, "ols", f"y ~ I(2 * `{name}`) + np.abs(b)")
    assert inside.params.index[0] == f"I(2 * `{name}`)"
    assert fit(data.rename(columns={"y": name}), "ols", f"`{name}` ~ a + b").ssr == pytest.approx(expected.ssr)


@pytest.mark.parametrize("label", ODD_LABELS, ids=repr)
def test_any_label_is_a_candidate(data, label, tmp_path):
    odd = data.set_axis(pd.Index([label, *"bcdey"], dtype=object, tupleize_cols=False), axis=1)
    result = fit(odd, "ols")
    result.save(tmp_path / "fit.json")
    for each in (result, aggreg.load(tmp_path / "fit.json")):
        assert repr(each.params.index[0]) == repr(label) and each.summary().as_text()
        assert_allclose(each.predict(odd), fit(data, "ols").fittedvalues)


def test_multiindex_columns(data):
    nested = data.set_axis(pd.MultiIndex.from_product([["m"], list(data)]), axis=1)
    assert_allclose(fit(nested, "ols", "`('m', 'y')` ~ .").predict(nested), fit(data, "ols").fittedvalues)


@pytest.mark.parametrize(
    "terms",
    [
        "np.log(a + 20) + I(b * factor) + double(c)",
        "bs(a, df=5) + center(b) + standardize(c, ddof=1)",
        "cr(a, df=4, constraints='center') + b",
        "a + C(g) + a:C(g)",
        "a:g + C(k, Treatment(reference=1))",
        "(a + b + c)**2",
        "bs(center(a), knots=knots, degree=2):b",
    ],
)
def test_transforms_match_patsy_and_see_the_callers_names(data, terms):
    factor, knots = 3, [0.0]  # noqa: F841

    def double(x):
        return 2 * x

    data = data.assign(g=list("uvw") * 40, k=[0, 1] * 60)
    design = patsy.dmatrix(terms, data, return_type="dataframe")
    expected = sm.OLS(data["y"], design).fit()
    result = aggreg.aggregate(f"y ~ 1 + {terms}", data).fit("ols")
    assert_allclose(result.params[design.columns], expected.params, rtol=1e-6)
    assert_allclose(result.predict(data[5:9]), expected.fittedvalues[5:9])


def test_transforms_let_gaps_through_and_splines_extend(data):
    data.loc[3, "a"] = np.nan
    result = fit(data, "ols", "y ~ 1 + bs(a, df=3) + center(a):b + cr(a, df=3):c")
    assert result.nobs == 119 and list(np.flatnonzero(result.predict(data).isna())) == [3]
    cubic = fit(data, "ols", "y ~ 1 + a + I(a**2) + I(a**3)")
    assert_allclose(fit(data, "ols", "y ~ 1 + bs(a, df=3)").predict({"a": 99}), cubic.predict({"a": 99}))


def test_an_array_from_the_caller_is_needed_again_to_predict(data):
    outside = data.pop("a").sample(frac=1, random_state=0)
    result = aggreg.aggregate("y ~ outside + b", data).fit("ols")
    assert_allclose(result.params, fit(data.assign(a=outside), "ols", "y ~ a + b").params)
    with refuses("lacks 'outside'"):
        result.predict(data)


def test_a_formula_may_name_two_thousand_candidates():
    wide = frame(30, 2000).rename(columns=lambda j: f"m{j}")
    named = " + ".join(wide.columns[:-1])
    for right in (named, f"({named})", f"{named} + np.abs(m0) - m1"):
        assert len(fit(wide, "mean", f"my ~ {right}").params) == 2000


def test_past_the_limit_on_candidates_it_refuses():
    wide = np.broadcast_to(1.0, (10**6, 5001))  # far too large to copy
    with refuses("5,001 candidates", "limit is 5,000"):
        aggreg.Aggregation(wide[:, 0], wide)
    with refuses("limit is 5,000"):
        aggreg.aggregate("`0` ~ .", pd.DataFrame(np.ones((2, 5002))))


def test_dot_skips_labels_and_dates_and_lists_them(data):
    labels = {
        "when": pd.date_range("2020", periods=120),
        "day": pd.date_range("2020", periods=120).strftime("%d.%m.%Y"),
        "kind": pd.Categorical([1, 2] * 60),
        "flag": [True, False] * 60,
        "code": ["01", "02", "36", "US"] * 30,
        "quarter": ["1999Q1", "2007-01"] * 60,
    }
    result = fit(data.assign(**labels))
    assert list(result.params.index) == list("abcde")
    assert "when, day, kind, flag, code, quarter" in words(result.summary())


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Unnamed: 0", np.arange(120)),
        ("year", 1990 + np.arange(120) // 12),
        ("when", 1990 + np.arange(120) / 12),
        ("n", np.random.default_rng(0).permutation(120)),
    ],
)
def test_a_stray_column_warns_with_the_formula_that_removes_it(data, name, values):
    data[name] = values
    with warns("nothing like a prediction") as caught:
        aggreg.aggregate("y ~ .", data)
    assert aggreg.aggregate(str(caught[0].message).split("write: ")[1], data).candidates == list("abcde")


def test_whole_number_predictions_do_not_warn(data):
    assert aggreg.aggregate("y ~ .", data.sort_values("a").round()).candidates == list("abcde")


def test_a_copy_of_the_outcome_warns_and_a_lag_is_allowed(data):
    with warns("'copy' equals the outcome.*- copy"):
        aggreg.aggregate("y ~ .", data.assign(copy=data["y"]))
    assert aggreg.aggregate("y ~ a + y.shift(1)", data).nobs == 119


@pytest.mark.parametrize(
    ("formula", "fragments"),
    [
        ("y ~ a + bb", ["no column 'bb'", "Did you mean 'b'", r"\n {12}\^\^"]),
        ("yy ~ .", ["no column 'yy'", "Did you mean 'y'"]),
        ("y ~ . - yaer", ["Did you mean 'year'"]),
        ("y ~ np.log(bb)", ["no column 'bb'"]),
        ("y ~ a + max", ["no column 'max'"]),
        ("y ~ my-model", ["write `my-model`"]),
        ("y ~ lo(a, 2)", ["no function 'lo'"]),
        ("y ~ a + y", ["outcome's own column 'y'", "Remove"]),
        ("y ~ np.log(y)", ["outcome's own column"]),
        ("y ~ 1", ["no candidates"]),
        ("y ~", ["no candidates"]),
        ("~ a", ["no outcome"]),
        ("y + a ~ b", ["one outcome"]),
        ("a + b", ["exactly one ~"]),
        ("y ~ a +", ["missing"]),
        ("y ~ np.log(a", ["no partner"]),
        ("y ~ `a", ["no partner"]),
        ("y ~ I(a^2)", [r"\*\*"]),
        ("y ~ .:a", ["stand alone"]),
        ("y ~ a.mean()", ["a number for each"]),
        ("y ~ a + place", ["'place'", "text 'north'"]),
        ("y ~ 1 + a + Intercept", ["named 'Intercept'"]),
        (None, ["string"]),
    ],
)
def test_bad_formulas_are_explained(data, formula, fragments):
    data = data.assign(year=1.0, place="north", Intercept=1.0, **{"my-model": 2.0})
    with quietly(), refuses(*fragments):
        aggreg.aggregate(formula, data)


@pytest.mark.parametrize("term", ["a**2", "a*a", "a:a", "np.abs(a) ** 3"])
def test_a_bare_power_warns_and_is_the_term_itself(data, term):
    with warns(r"takes no power.*I\("):
        assert len(aggreg.aggregate(f"y ~ {term}", data).candidates) == 1


LETTERS = "abcdefghijklmnopqrstuvwxz"


@pytest.mark.parametrize(
    "terms",
    [
        f"({' + '.join(LETTERS)})**6",
        f"y.shift(1):({' + '.join(LETTERS)})**6 + a",
        "*".join(LETTERS),
        ":".join([f"({' + '.join(LETTERS)})"] * 5),
        ":".join([f"({'*'.join(LETTERS[:12])})"] * 2),
        ":".join(f"C({name} > 0)" for name in LETTERS),
        "C(a):C(b):C(c)",
        "bs(a, df=90):bs(b, df=90):bs(c, df=90)",
        "bs(a, df=10**9)",
    ],
)
def test_a_formula_that_explodes_is_refused_before_it_is_expanded(terms):
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 26)), columns=[*LETTERS, "y"])
    start = time.process_time()
    with refuses("5,000"):
        aggreg.aggregate(f"y ~ {terms}", wide)
    assert time.process_time() - start < 2


def test_terms_that_repeat_are_counted_once(data):
    assert len(aggreg.aggregate("y ~ " + "*".join(["(a + b + c)"] * 12), data).candidates) == 7


def test_flags_and_categories_of_numbers_differ_from_patsy_as_documented(data):
    data = data.assign(flag=data["b"] > 10, k=pd.Categorical([1, 2, 4] * 40))
    model = aggreg.aggregate("y ~ flag:a + k + k:c", data)
    assert model.candidates == ["flag:a", "k", "k[1]:c", "k[2]:c", "k[4]:c"]
    assert_allclose(model.exog[:, :2], np.column_stack([data["flag"] * data["a"], [1, 2, 4] * 40]))
    assert aggreg.aggregate("y ~ C(flag):a", data).candidates == ["C(flag)[False]:a", "C(flag)[True]:a"]
