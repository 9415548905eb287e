"""Run with --hypothesis-profile=fuzz for a long, random search. Keep what it finds as an @example."""

import numpy as np
import pandas as pd
import pytest
from helpers import METHODS, fit, frame, quietly
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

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
