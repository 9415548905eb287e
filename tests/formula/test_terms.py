"""The three kinds of term: row by row, learned from the training rows, and computed on the whole frame."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from helpers import fit, frame, refuses, warns
from numpy.testing import assert_allclose
from scipy import stats  # noqa: F401 (formulas use it)
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold, TimeSeriesSplit

import aggreg
from aggreg.design import Arguments, Source, design_of


def lag(x, steps=1):
    return np.append(np.full(steps, np.nan), np.asarray(x)[:-steps])


def softplus(x):
    return np.log1p(np.exp(x))


@pytest.fixture
def data():
    return frame(80).assign(g=list("pqrs") * 20, t=pd.date_range("2020", periods=80))


def design(term, data, **arguments):
    return design_of(Source.of(f"y ~ 0 + b + {term}", data, globals(), Arguments(**arguments)))


ROW_WISE = [
    "a.abs()", "softplus(a)", "a.clip(5, 12)", "a.apply(lambda v: v**2)", "a.where(a > c, c)", "C(g)", "C(t.dt.month)",
    "np.mean([a, c], axis=0)", "g.map({'p': 1, 'q': 2, 'r': 3, 's': 5})", "I([max(v, 9) for v in a])",
    "np.maximum(a, np.zeros(len(a)))", "pd.concat([a, c], axis=1).max(axis=1)", "g.str.contains('p')", "a.round()",
]  # fmt: skip
LEARNED = {
    "I(a - a.mean())": lambda train, new: new["a"] - train["a"].mean(),
    "I((a - a.mean()) / a.std())": lambda train, new: (new["a"] - train["a"].mean()) / train["a"].std(),
    "I(a / np.max(a))": lambda train, new: new["a"] / train["a"].max(),
    "I(a - a.sum() / len(a))": lambda train, new: new["a"] - train["a"].mean(),
    "I(a - np.sort(a)[9])": lambda train, new: new["a"] - np.sort(train["a"])[9],
    "I(a - y.mean())": lambda train, new: new["a"] - train["y"].mean(),
    "I(a - a[c > 10].mean())": lambda train, new: new["a"] - train.query("c > 10")["a"].mean(),
    "a.clip(*a.quantile([.2, .8]))": lambda train, new: new["a"].clip(*train["a"].quantile([0.2, 0.8])),
    "softplus(a - a.median())": lambda train, new: softplus(new["a"] - train["a"].median()),
    "a.groupby(g).transform('mean')": lambda train, new: new["g"].map(train.groupby("g")["a"].mean()),
    "a.groupby([g]).transform(lambda v: v.max())": lambda train, new: new["g"].map(train.groupby("g")["a"].max()),
    "g.map(a.groupby(g).median())": lambda train, new: new["g"].map(train.groupby("g")["a"].median()),
    "I(a * g.map(g.value_counts()))": lambda train, new: new["a"] * new["g"].map(train["g"].value_counts()),
    "I((t - t.min()).dt.days)": lambda train, new: (new["t"] - train["t"].min()).dt.days,
}
ORDERED = [
    "a.shift(2)", "a.diff()", "a.rolling(3).mean()", "a.cumsum()", "np.cumsum(a)", "a.ewm(span=3).mean()", "lag(a, 3)",
    "a.ffill()", "a.groupby(g).shift(1)", "np.arange(len(a))", "I(a / a.iloc[0])", "np.r_[np.nan, a.values[:-1]]",
    "center(a.shift(1))", "center(a).cumsum()", "a.groupby(g).transform('first')", "stats.zscore(a)", "a.rank()",
]  # fmt: skip


@pytest.mark.parametrize("term", ROW_WISE)
def test_a_term_that_goes_row_by_row_is_never_relearned_and_suits_time(data, term):
    assert design(term, data, time="t").source is None


@pytest.mark.parametrize("term", LEARNED)
def test_what_a_term_learned_is_frozen_for_new_and_held_out_rows(data, term):
    train, new, by_hand = data[:60], data[60:], LEARNED[term]
    result = aggreg.aggregate(f"y ~ 0 + b + {term}", train).fit("ols")
    expected = fit(train.assign(x=by_hand(train, train)), "ols", "y ~ 0 + b + x").predict(
        new.assign(x=by_hand(train, new))
    )
    assert_allclose(result.predict(new.drop(columns="y")), expected)
    assert_allclose(pickle.loads(pickle.dumps(result)).predict(new[:1]), expected[:1])
    model = aggreg.aggregate(f"y ~ 0 + b + {term}", data)
    assert_allclose(model.backtest("ols", start=60, step=20).predictions, expected)
    table = model.compare(["ols"], cv=[(np.arange(60), np.arange(60, 80))])
    assert table["mse"].iloc[0] == pytest.approx(((new["y"] - expected) ** 2).mean())
    assert design(term, data, time="t").source is not None


def test_the_mean_of_a_centred_column_is_still_learned(data):
    centred = data.assign(a=data["a"] - data["a"].mean())
    assert design("I(a - a.mean())", centred, time="t").source is not None


def test_an_unseen_group_gets_the_average_and_large_keys_stay_apart(data):
    data["g"] = 2**60 + np.arange(80) % 4
    result = fit(data, "mean", "y ~ a.groupby(g).transform('mean')")
    assert_allclose(result.predict(data[["g"]]), data.groupby("g")["a"].transform("mean"))
    with warns("did not have"):
        assert_allclose(result.predict({"g": [7]}), data["a"].mean())


@pytest.mark.parametrize("term", ORDERED)
def test_time_refuses_a_term_that_needs_the_whole_frame(data, term):
    with refuses("order of the rows", "Make it a column"):
        design(term, data, time="t")


def test_a_lag_inside_a_learned_term_is_computed_once_and_centred_on_each_fold(data):
    term, column = (
        aggreg.aggregate(f"y ~ 0 + b + center({x})", data.assign(x=lag(data["a"]))) for x in ("a.shift(1)", "x")
    )
    folds = KFold(4, shuffle=True, random_state=0)
    assert_allclose(term.compare(["ols"], folds)["mse"], column.compare(["ols"], folds)["mse"])
    assert_allclose(*(model.backtest("ols", start=60, window=9).predictions for model in (term, column)))


def test_a_term_that_pools_its_rows_warns_on_other_rows(data):
    result = aggreg.aggregate("y ~ 0 + b + stats.zscore(a)", data).fit("ols")
    assert_allclose(result.predict(data), result.fittedvalues)
    with warns("zscore.*means something else"):
        result.predict(data[:9])


@pytest.mark.parametrize("template", ["center({})", "I({}).shift(0)", "I(a.shift(0) + {} - a)"])
def test_a_long_sum_inside_a_term(data, template):
    exog = aggreg.aggregate("y ~ " + template.format(" + ".join("a" * 220)), data).exog[:, 0]
    assert_allclose(exog - exog.mean(), 220 * (data["a"] - data["a"].mean()), atol=1e-8)


def test_a_subset_may_leave_out_rows_that_a_term_cannot_take(data):
    marked = data.assign(a=data["a"].astype(object).mask(data.index == 0, "n/a"))
    assert aggreg.aggregate("y ~ a.abs()", marked, subset=data.index > 0).nobs == 79
    with warns("subset alone"):
        assert aggreg.aggregate("y ~ a.shift(1)", marked, subset=data.index > 0).nobs == 78


def evaluations(term, data):
    model = aggreg.aggregate(f"y ~ 0 + b + {term}", data)
    return (
        lambda: model.compare(["ols"], KFold(3, shuffle=True, random_state=0)),
        lambda: model.backtest("ols", start=75),
        lambda: aggreg.stack(f"y ~ 0 + b + {term}", data, [Ridge()], cv=3, n_jobs=1),
    )


@pytest.mark.parametrize(
    ("term", "cause"),
    [
        *((term, "its own outcome") for term in (
            "center(y)", "y.abs()", "softplus(y)", "y.diff()", "y.rolling(5).median()", "y.ewm(span=9).mean()",
            "y.groupby(g).transform('mean')", "g.map(y.groupby(g).mean())", "y.rank()", "C(y > 10)", "a:y.cumsum()",
        )),
        ("y.shift(-2)", "later row"),
        ("y.groupby(g).shift(-1)", "later row"),
    ],
)  # fmt: skip
def test_a_term_that_shows_an_outcome_too_soon_is_named(data, term, cause):
    for evaluate in evaluations(term, data):
        with warns(cause) as caught:
            evaluate()
        assert term.removeprefix("a:") in str(caught[0].message)


@pytest.mark.parametrize(
    "term",
    [
        "y.shift(1)", "lag(y)", "center(y.shift(1))", "y.shift(1).rolling(4).mean()", "y.expanding().mean().shift(1)",
        "y.groupby(g).shift(1)", "I(y.cumsum() - y)", "I(y - y.diff())", "y.shift(1).fillna(y.mean())",
        "I(a - y.mean())",
    ],
)  # fmt: skip
def test_an_honest_lag_does_not_warn(data, term):
    for evaluate in evaluations(term, data):
        assert evaluate() is not None


def test_an_outcome_that_is_itself_computed(data):
    assert aggreg.aggregate("y.shift(-1) ~ y + a", data).backtest("ols", start=75).mse > 0
    with warns("'y' reads an outcome that is not yet known"):
        aggreg.aggregate("y.shift(-1) ~ y + a", data).backtest("ols", start=75, gap=2)
    for table in (data, dd.from_pandas(data, 5)):
        assert len(aggreg.aggregate("I(y - a) ~ a + b", table).compare(["ols"]))
        with warns("its own outcome"):
            aggreg.aggregate("I(y - a) ~ a + I(2 * y)", table).compare(["ols"])
    with refuses(r"'center\(y\)' reads the outcome"):
        aggreg.aggregate("y ~ center(y)", dd.from_pandas(data, 5))


def test_a_lag_must_reach_past_the_gap(data):
    model = aggreg.aggregate("y ~ 0 + b + y.shift(3)", data)
    assert model.backtest("ols", start=70, gap=2).mse and len(model.compare(["ols"], TimeSeriesSplit(3, gap=2)))
    with warns(r"'y.shift\(3\)'.*shift\(4\)"):
        model.backtest("ols", start=70, gap=3)
    with warns(r"'y.shift\(3\)'.*not yet known"):
        model.compare(["ols"], TimeSeriesSplit(3, gap=3))


@pytest.mark.parametrize("term", ["a.shift(-1)", "stats.zscore(c)", "a.bfill()", "center(c).cumsum()", "c.rank()"])
def test_a_backtest_says_when_a_term_reads_later_rows(data, term):
    data.loc[41, "a"] = np.nan
    with warns("reads later rows"):
        aggreg.aggregate(f"y ~ 0 + b + {term}", data).backtest("ols", start=75)


@pytest.mark.parametrize(
    "dated",
    [
        lambda d, t: d.set_index(t),
        lambda d, t: d.set_index([t, d.index]),
        lambda d, t: d.assign(t=t),
        lambda d, t: d.assign(t=t.to_period("D")),
        lambda d, t: d.assign(t=t.date),
        lambda d, t: d.assign(t=t.strftime("%Y-%m-%d")),
        lambda d, t: d.assign(t=pd.Categorical(t.strftime("%d/%m/%Y"))),
    ],
)
def test_dates_that_repeat_or_run_backwards_warn(dated):
    data, days = frame(40), pd.date_range("2020", periods=40)

    def backtest(dates, gap=0):
        return aggreg.aggregate("y ~ a + b", dated(data, dates)).backtest("mean", start=30, gap=gap)

    assert backtest(days).mse and backtest(days[:10].repeat(4), gap=3).mse
    with warns("share a date.*time="):
        backtest(days[:10].repeat(4))
    with warns("out of order.*time="):
        backtest(days[::-1])


def test_other_dates_and_codes_beside_one_in_order_do_not_warn(data):
    others = {
        "born": data["t"].sample(frac=1, random_state=0).array,
        "run": "2024-05-01",
        "code": ["A-2001", "B-1999"] * 40,
    }
    assert aggreg.aggregate("y ~ a", data.assign(**others)).backtest("mean", start=70).mse
    assert aggreg.aggregate("y ~ a", data.assign(**others).drop(columns=["t", "born"])).backtest("mean", start=70).mse


def test_a_group_warns_only_if_it_lacks_the_level_that_others_are_measured_from():
    data = frame(120).assign(g=np.repeat(["n", "s"], 60), k=list("pqr") * 40)
    aggreg.aggregate_by("y ~ 1 + a + C(k)", data.query("g == 'n' or k != 'r'"), "g")
    lacking = data.query("g == 'n' or k != 'p'")
    for formula in ("y ~ a + C(k)", "y ~ 1 + a + C(k, Treatment(reference='q'))"):
        assert len(aggreg.aggregate_by(formula, lacking, "g").fit("ols").params) == 2
    with warns(r"group 's'.*C\(k\).*'p'"):
        aggreg.aggregate_by("y ~ 1 + a + C(k)", lacking, "g")
