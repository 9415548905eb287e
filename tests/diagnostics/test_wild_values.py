"""A method that a wild value or other units have ruined says so, and no other does."""

import numpy as np
import pandas as pd
import pytest
from helpers import panel, timed, warns

import aggreg


@pytest.mark.parametrize(("column", "method"), [("a", "mean"), ("a", "online"), ("y", "ols"), ("y", "nnls")])
@pytest.mark.parametrize("call", ["fit", "backtest"])
def test_a_wild_value_that_ruins_a_method_is_named(column, method, call):
    data = panel(80, horizons=(1,), gaps=0)
    row = data.index[data["time"] == 40][0]
    data.loc[row, column] = 3e7
    with pytest.warns(aggreg.AggregWarning) as caught:
        getattr(timed(data), call)(method)
    assert any(f"is 3e+07 in row {row}" in str(each.message) and '"median"' in str(each.message) for each in caught)
    getattr(timed(data), call)("median")


@pytest.mark.parametrize("call", ["fit", "backtest"])
def test_other_units_are_named(call):
    with warns('not on the outcome\'s scale.*"auto".*"median"'):
        getattr(timed(panel(gaps=0).eval("y = 100 * y")), call)("online")
    weekly = panel(gaps=0).assign(a=lambda rows: 7 * rows["a"], b=lambda rows: 7 * rows["b"])
    with warns("'a', 'b' are not on the outcome's scale"):
        getattr(timed(weekly), call)("mean")


@pytest.mark.parametrize("method", ["mean", "convex", "online", "auto"])
@pytest.mark.parametrize("seed", range(3))
def test_lumpy_demand_and_heavy_tails_are_not_wild(method, seed):
    rng = np.random.default_rng(seed)
    sales = pd.DataFrame((rng.random((70, 30)) < 0.04) * rng.poisson(25, (70, 30)) * np.exp(rng.normal(size=30)))
    past = sales.shift()
    wide = {"y": sales, "naive": past, "smooth": past.ewm(alpha=0.1).mean(), "average": past.expanding().mean()}
    data = pd.DataFrame({name: each[10:].stack() for name, each in wide.items()}).rename_axis(["t", "item"])
    assert np.isfinite(aggreg.aggregate("y ~ .", data, time="t", series="item").backtest(method).loss)


def test_a_wild_value_that_costs_the_best_candidate_its_weight_is_named():
    data = panel(80, horizons=(1,), gaps=0)
    data.loc[data.index[5], "d"] = 3e7
    timed(data, "y ~ 0 + .").fit("convex")
    data.loc[data.index[5], ["a", "d"]] = 3e7, data["y"].iloc[5]
    with warns("'a' is 3e.07.*best on the other rows"):
        timed(data, "y ~ 0 + .").fit("convex")


def test_candidates_that_miss_a_peak_together_are_not_wild():
    data = panel(60, horizons=(1,), gaps=0)
    data.loc[data["time"] % 20 == 10, ["y", "a"]] += 500
    assert timed(data, "y ~ 0 + .").backtest("mean").loss > 1000


def test_probabilities_of_the_other_outcome_are_named():
    votes = aggreg.datasets.load_votes()
    with warns("probabilities of the other outcome"):
        aggreg.aggregate("dole ~ .", votes.assign(dole=1 - votes["dole"]), loss="log").fit("convex")
