"""Run with --hypothesis-profile=fuzz for a long, random search. Keep what it finds as an @example."""

import numpy as np
import pandas as pd
import patsy
import polars as pl
import pyarrow as pa
import pytest
from helpers import METHODS, fit, frame, quietly
from hypothesis import example, given, reject, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold

import aggreg


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(6))
def test_order_names_and_units_change_no_fit(method, seed):
    rng = np.random.default_rng(seed)
    data, formula = frame([12, 60, 700][seed % 3], 8, seed), ["y ~ .", "y ~ 1 + ."][seed % 2]
    expected = fit(data, method, formula).params
    unit = 10.0 ** rng.integers(-12, 13)
    changed = (data[rng.permutation(data.columns)] * unit).rename(columns=lambda c: c if c == "y" else f"new {c}")
    changed = changed if method == "auto" else changed.sample(frac=1, random_state=seed)
    found = fit(changed, method, formula).params.rename(lambda name: name.removeprefix("new "))[expected.index]
    assert_allclose(found / np.where(found.index == "Intercept", unit, 1), expected, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_tied_candidates_give_the_same_fitted_values_in_any_order(data, method):
    data = data.assign(f=data["a"], g=data["c"])
    assert_allclose(fit(data.iloc[:, ::-1], method).fittedvalues, fit(data, method).fittedvalues)


NUMBERS = st.sampled_from([0.0, 1.0, 2.0, -1.0, np.nan]) | st.floats(-100, 100)
CELLS = [
    NUMBERS,
    NUMBERS,
    NUMBERS,
    st.floats(),
    st.integers(),
    st.booleans(),
    st.dates(),
    st.none() | st.text(max_size=4) | NUMBERS,
]


@st.composite
def frames(draw):
    rows, names = draw(st.integers(0, 14)), draw(st.lists(st.text(max_size=3) | st.integers(0, 3), max_size=4))
    kinds = [draw(st.sampled_from(CELLS[:4])), *(draw(st.sampled_from(CELLS)) for _ in names)]
    columns = [draw(st.lists(kind, min_size=rows, max_size=rows)) for kind in kinds]
    table = pd.DataFrame(
        dict(
            enumerate(
                pd.Series(cells, dtype=None if kind in CELLS[:4] else object)
                for cells, kind in zip(columns, kinds, strict=True)
            )
        )
    )
    return table.set_axis(pd.Index(["y", *names], dtype=object), axis=1)


@given(frames(), st.sampled_from(METHODS), st.sampled_from(["drop", "mean"]), st.sampled_from(["y ~ .", "y ~ 1 + ."]))
def test_any_frame_gives_a_result_or_our_error(table, method, missing, formula):
    try:
        with quietly():
            result = aggreg.aggregate(formula, table, missing=missing).fit(method)
    except aggreg.AggregError:
        return
    with quietly():
        assert np.isfinite(result.params).all() and len(result.predict(table)) == len(table) and str(result.summary())


TOKENS = [
    *"abcy01.+-*:/()[]`~,'\"\\^=#\n\0 ",
    "**",
    "2",
    "np.log(",
    "I(",
    "Q(",
    "C(",
    "bs(",
    "center(",
    "df=",
    "`p q`",
    "label",
    "if",
    "lambda",
    "é",
]


@given(
    st.lists(st.sampled_from(TOKENS), max_size=9).map("".join), st.sampled_from(["y ~ {}", "{} ~ a", "y ~ a + I({})"])
)
@example("(" * 500 + "a" + ")" * 500, "y ~ {}")
@example("*".join("abc" * 400), "y ~ I({})")
def test_any_formula_gives_a_result_or_our_error(text, template):
    data = frame(20, 3).assign(**{"p q": np.cos(np.arange(20)), "label": list("uv") * 10})
    try:
        with quietly():
            result = aggreg.aggregate(template.format(text), data).fit("ols")
    except aggreg.AggregError:
        return
    assert_allclose(result.predict(data)[result.fittedvalues.index], result.fittedvalues, atol=1e-6)


def combined(leaves, *templates):
    """Texts made by putting the leaves into the templates, again and again."""
    return st.recursive(
        st.sampled_from(leaves),
        lambda inner: st.builds(str.format, st.sampled_from(templates), inner, inner),
        max_leaves=4,
    )


ARITHMETIC = combined(["a", "b", "c", "Q('p q')"], "({} + {})", "({} * {})", "np.tanh({})", "({} / 3 - 1)", "abs({})")
FACTORS = st.builds(str.format, st.sampled_from(["I({})", "center({})", "np.cos({})", "bs({}, df=3)"]), ARITHMETIC)
CROSSED = combined(["{0}", "{1}", "a", "C(label)"], "({} + {})", "{}:{}", "({} * {})", "({} / {})", "({} + {})**2")


@given(CROSSED, FACTORS, FACTORS, st.sampled_from(["0", "1"]))
def test_any_valid_formula_is_taken_and_gives_the_columns_that_patsy_does(crossed, first, second, intercept):
    data = frame(40, 3, level=0).assign(**{"p q": np.cos(np.arange(40)), "label": list("uvwu") * 10})
    terms = f"{intercept} + {crossed.format(first, second)}"
    expected = np.asarray(patsy.dmatrix(terms, data))
    with quietly():
        found = aggreg.aggregate(f"y ~ {terms}", data).exog
    assert found.shape == expected.shape
    for one, other in ((found, expected), (expected, found)):  # they come in another order
        assert np.abs(one[:, :, None] - other[:, None, :]).max(axis=0).min(axis=1).max() < 1e-8 * np.abs(one).max()


def panel(seed):
    """Shuffled labels, gaps, groups and a subset, so that every way of losing the order is open."""
    rng = np.random.default_rng(seed)
    data = frame(90, 3, seed).assign(g=rng.choice(["p", "q"], 90), use=rng.random(90) < 0.85)
    data.loc[rng.choice(90, 5), "b"] = np.nan
    return data.set_axis(rng.permutation(90))


def smooth(x):
    return np.convolve(x, [0.5, 0.3, 0.2])[: len(x)]


ORDERED = ["y.shift(3)", "a.diff()", "a.rolling(4).mean()", "smooth(a)", "a.ewm(span=5).mean()", "I(c * a.cumsum())"]


@pytest.mark.parametrize("seed", range(len(ORDERED)))
def test_a_term_equals_the_same_term_held_as_a_column(seed):
    data, term, folds = panel(seed), ORDERED[seed], KFold(3, shuffle=True, random_state=seed)

    def with_column(rows):
        return rows.assign(x=eval(term, {"smooth": smooth, "I": lambda x: x}, dict(rows.items())))

    def outputs(x, whole, by_group):
        model = aggreg.aggregate(f"y ~ 1 + b + {x}", whole, subset="use")
        yield model.fit("auto").params
        yield model.fit("ols").get_prediction(whole).summary_frame()
        yield model.compare(["ols", "convex"], folds)["mse"]
        yield model.backtest("ols", start=55, window=20, step=3, gap=1).predictions
        stacked = aggreg.stack(f"y ~ b + {x}", whole, [LinearRegression(), f"y ~ {x}"], cv=3, seed=seed, n_jobs=1)
        yield stacked.exog
        yield stacked.fit("mean").predict(whole)
        grouped = aggreg.aggregate_by(f"y ~ 1 + b + {x}", by_group, "g", subset="use")
        yield grouped.fit("ols").params
        yield grouped.fit("ols").predict(by_group)
        yield grouped._design.pooled().sample.values

    by_group = pd.concat(with_column(rows) for _, rows in data.groupby("g")).loc[data.index]
    with quietly():
        for found, expected in zip(outputs(term, data, data), outputs("x", with_column(data), by_group), strict=True):
            assert_allclose(found, expected, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_an_outcome_moves_no_prediction_that_should_not_see_it(seed):
    data, row = panel(seed).dropna(), np.random.default_rng(seed).integers(68, 78)
    changed = data.assign(y=data["y"] + 50 * (np.arange(len(data)) == row))
    terms = "center(a) + I(b - y.mean()) + a.groupby(g).transform('mean')"

    def predictions(table):
        lagged = aggreg.aggregate(f"y ~ {terms} + standardize(y.shift(2))", table).backtest("ols", start=65, gap=1)
        learners = [LinearRegression(), f"y ~ {terms}"]
        folded = aggreg.stack(f"y ~ {terms}", table, learners, cv=3, seed=seed, n_jobs=1)
        timed = aggreg.stack(f"y ~ {terms}", table, learners, cv=3, time=np.arange(len(table)) // 2, n_jobs=1)
        return lagged.predictions[: row - 65 + 2].tolist(), folded.exog[row].tolist(), timed.exog.tolist()

    assert predictions(data) == predictions(changed)


@pytest.mark.parametrize("seed", range(3))
def test_pandas_polars_and_pyarrow_agree(seed):
    data = panel(seed).assign(t=pd.date_range("2024-03-30", periods=90, freq="5h", tz="Europe/Paris"))
    data = data.assign(
        n=pd.array([1, 2, None] * 30, "Int16"), k=pd.Categorical(data["g"]), c=data["c"].astype("float32")
    )
    formula, weights = "y ~ 1 + . + t.dt.hour + C(k):a + center(a.shift(1))", data["a"] ** 2
    found = []
    with quietly():
        for table in (data, pl.from_pandas(data), pa.Table.from_pandas(data, preserve_index=False), pa.table(data)):
            result = aggreg.aggregate(formula, table, weights=weights, subset="use").fit("ols")
            found.append((list(result.params.index), result.predict(table)))
    for names, predictions in found[1:]:
        assert names == found[0][0]
        assert_allclose(predictions, found[0][1])


SAVABLE = combined(
    ["a", "b", "flag", "(a > 10)", "(b <= c)", "center(c)", "(a - a.mean())"],
    *("({} + {})", "({} * {})", "({} - 2 * {})", "(-{})", "np.maximum({}, {})", "np.where({} > 0, {}, True)"),
    *("np.sqrt({})", "np.clip({}, {}, 11)", "({} == {})", "({} ** 2)"),
)


@settings(max_examples=25)
@given(SAVABLE)
def test_a_loaded_result_predicts_as_the_live_one_did(tmp_path, code):
    data, new = (panel(seed).rename(columns={"use": "flag"}) for seed in range(2))
    try:
        result = fit(data, "mean", f"y ~ I({code})")
    except aggreg.AggregError:  # such as minus on NumPy's flags, or a root of negative numbers alone
        reject()
    result.save(tmp_path / "fit.json")
    with quietly():
        assert_array_equal(aggreg.load(tmp_path / "fit.json").predict(new), result.predict(new))


@pytest.mark.parametrize("terms", ["a + b", "center(a) + y.shift(1)", "C(use) + bs(a, knots=knots)"])
def test_editing_the_frame_after_building_a_model_changes_nothing(terms):
    def outputs(edit):
        array, knots = np.array(frame(90, 3)), [10.0]
        data = pd.DataFrame(array, columns=list("abcy"), copy=False).assign(g=[0, 1] * 45, use=[True, False, True] * 30)
        model, grouped = aggreg.aggregate(f"y ~ {terms}", data), aggreg.aggregate_by(f"y ~ {terms}", data, "g")
        stacked = aggreg.stack(f"y ~ {terms}", data, [LinearRegression()], n_jobs=1)
        if edit:
            array *= -2
            knots[0] = 0.0
            data.iloc[::2, 0] = 0.0
            data["g"] = 0
        yield from (model.compare(["ols"])["mse"], model.backtest("ols", start=85).predictions)
        yield from (grouped.fit("ols").params, stacked.fit("ols").params)

    with quietly():
        for found, expected in zip(outputs(True), outputs(False), strict=True):
            assert_array_equal(found, expected)
