"""The examples are what their docstrings say."""

import pandas as pd
from numpy.testing import assert_allclose

import aggreg
from aggreg import datasets


def test_aggregating_pays_on_the_co2_forecasts():
    result = aggreg.aggregate("co2 ~ .", datasets.load_co2()).fit()
    scores = result.scores()
    assert len(result.selected) >= 3
    assert (scores["loss"].iloc[1:] > 1.15 * scores["loss"].iloc[0]).all() and (scores["pvalue"].iloc[1:] < 0.01).all()


def test_the_co2_forecasts_are_two_weeks_ahead():
    data = datasets.load_co2()
    earlier = data["co2"].shift(14, freq="D").reindex(data.index).dropna()
    assert_allclose(data["naive"][earlier.index], earlier)


def test_the_votes_are_probabilities_of_a_yes_or_no():
    data = datasets.load_votes()
    assert set(data["dole"]) == {0, 1} and data.ge(0).all(axis=None) and data.le(1).all(axis=None)


def test_the_demand_forecasts_know_only_their_cutoff():
    history, future = datasets.make_demand(3)
    known = history.groupby(["unique_id", "ds"])["y"].first()
    rows = history[history["cutoff"] >= history["ds"].min()]
    assert_allclose(rows["Naive"], known[pd.MultiIndex.from_frame(rows[["unique_id", "cutoff"]])])
    assert future["ds"].min() == history["ds"].max() + pd.DateOffset(months=1)
    assert list(future) == [name for name in history if name not in ("cutoff", "y")]


def test_the_hub_counts_from_zero_and_has_a_new_team():
    forecasts, truth = datasets.make_hub(3)
    latest = forecasts["reference_date"].max()
    assert ((forecasts["target_end_date"] - forecasts["reference_date"]).dt.days == 7 * forecasts["horizon"]).all()
    assert (latest - truth["target_end_date"].max()).days == 7
    assert forecasts.groupby("model_id")["reference_date"].min()["team-g"] == latest


def test_the_prices_span_changes_of_the_clocks():
    prices = datasets.make_prices(3)
    assert set(prices.groupby(prices["hour"].dt.date).size()) == {23, 24, 25}
    assert prices["price"].isna().sum() == 25
