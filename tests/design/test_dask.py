import os
import time

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from helpers import METHODS, fit, frame, panel, quietly, refuses, warns, words
from numpy.testing import assert_allclose

import aggreg


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def lazy(table, partitions=5):
    """Equal partitions, with an empty one at each end."""
    size = len(table) // partitions
    parts = [table[:0], *(table[start : start + size] for start in range(0, len(table), size)), table[:0]]
    return dd.from_delayed([dask.delayed(part) for part in parts], meta=table[:0])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("partitions", [1, 10])
def test_the_weights_equal_those_from_pandas(method, partitions):
    data = frame(300).assign(label="x")
    result, expected = fit(lazy(data, partitions), method), fit(data, method)
    assert_allclose(result.params, expected.params, atol=1e-8)
    assert_allclose(result.oracles(), expected.oracles(), rtol=0.05 if method == "l1" else 1e-6, atol=1e-9)
    assert result.excess_bound() == pytest.approx(expected.excess_bound())
    assert "Left out for want of rows" in words(result.summary())


def test_many_partitions_merge_in_a_tree():
    data = frame(1200, level=1e8)
    table = dd.from_pandas(data, npartitions=600)
    assert_allclose(fit(table, "auto").params[1:], fit(data, "auto").params[1:], atol=1e-5)


@pytest.mark.parametrize("missing", ["drop", "mean"])
def test_weights_offset_subset_gaps_and_transforms(missing):
    data = frame(300).assign(w=np.linspace(1, 2, 300), base=0.5, empty=np.nan)
    data.loc[::7, "a"] = np.nan
    formula = "y ~ 1 + . + np.log(b + 20):c" + " - empty" * (missing == "drop")
    with quietly():
        result, expected = (
            aggreg.aggregate(formula, each, weights="w", offset="base", subset=each["d"] > 5, missing=missing).fit(
                "ols"
            )
            for each in (lazy(data), data)
        )
    pd.testing.assert_frame_equal(result.glance(), expected.glance())
    assert_allclose(result.predict(lazy(data)).compute(), expected.predict(data))


def test_predict_is_lazy_and_results_save(data, tmp_path):
    def unreadable():
        raise OSError("read")

    result = fit(lazy(data))
    predictions = result.predict(dd.from_delayed([dask.delayed(unreadable)()], meta=data[:0]))
    with pytest.raises(OSError, match="read"):
        predictions.compute()
    result.save(tmp_path / "fit.json")
    intervals = aggreg.load(tmp_path / "fit.json").get_prediction(data).summary_frame(0.1)
    assert 0.85 < data["y"].between(intervals["obs_ci_lower"], intervals["obs_ci_upper"]).mean() < 0.97


def test_what_cannot_be_done_is_refused_by_name(data):
    for term in ("center(a)", "a.shift(1)"):
        with refuses(term.replace("(", r"\(").replace(")", r"\)"), "all the rows"):
            aggreg.aggregate(f"y ~ {term}", lazy(data))
    with refuses("'a'", "numbers as text"):
        aggreg.aggregate("y ~ .", lazy(data.assign(a="1,5")))
    with refuses("'a' is infinite"):
        aggreg.aggregate("y ~ .", lazy(data.assign(a=np.inf)))
    with refuses("cv=7", "partitions"):
        fit(lazy(data), "auto", cv=7)
    with refuses("resid needs the rows"):
        _ = fit(lazy(data)).resid


@pytest.mark.parametrize("options", [{"method": "auto"}, {"method": "l1", "toward": "pooled"}])
def test_groups_equal_those_from_pandas(options):
    data = frame(300).assign(g=["p", "q", "r"] * 100)
    data.loc[data["g"] == "q", "b"] = np.nan
    data.loc[data["g"] == "r", "y"] = np.nan
    with warns("1 group could not"):
        result, expected = (aggreg.aggregate_by("y ~ .", each, "g").fit(**options) for each in (lazy(data), data))
    assert result.failures == expected.failures
    assert_allclose(result.params, expected.params, atol=1e-8)
    new = data[data["g"] != "r"]
    assert_allclose(result.predict(lazy(new)).compute(), expected.predict(new))


# The cluster's own teardown may leave sockets to the garbage collector, and it warns of the lost worker.
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning", "ignore::UserWarning:distributed"
)
def test_a_real_cluster_survives_the_loss_of_a_worker(tmp_path):
    data, marker = frame(1000), str(tmp_path / "ended")

    def read(k):
        if k == 7 and not os.path.exists(marker):
            with open(marker, "w") as file:
                file.write(str(os.getpid()))
            os._exit(1)  # this worker ends, and the results that it held go with it
        time.sleep(0.02)
        return data[100 * k : 100 * (k + 1)]

    table = dd.from_delayed([dask.delayed(read)(k) for k in range(12)], meta=data[:0])  # the last two are empty
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **settings) as cluster,
        Client(cluster) as client,
        dask.config.set(scheduler="distributed"),
    ):
        result = fit(table, "auto")
        predictions = result.predict(table).compute()
        client.wait_for_workers(2, timeout=300)  # let its replacement start before closing
    assert (tmp_path / "ended").read_text() != str(os.getpid())
    assert_allclose(predictions, fit(data, "auto").fittedvalues)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"time": "time", "origin": "origin", "missing": "skip"},
        {"time": "time", "origin": "origin", "loss": "absolute"},
    ],
    ids=str,
)
def test_grouped_backtests_stay_lazy_and_equal_those_from_pandas(keywords):
    data = panel(gaps=0.2 * ("missing" in keywords)).reset_index(drop=True)
    models = [aggreg.aggregate_by("y ~ a + b + c", each, "series", **keywords) for each in (lazy(data), data)]
    with quietly():
        found, expected = (model.backtest("auto", start=10) for model in models)
        assert_allclose(*(model.fit("median").params for model in models))
    assert isinstance(found.predictions, dd.Series) and list(found) == list(expected)
    assert_allclose(found.predictions.compute().sort_index(), expected.predictions)
    assert_allclose(found.intervals().compute().sort_index(), expected.intervals())
    assert_allclose(found.scores(), expected.scores())
    assert_allclose(found.oracles(), expected.oracles())
    assert found["q"].mse == pytest.approx(expected["q"].mse) and str(found.summary()) == str(expected.summary())
    assert_allclose(*(model.compare(["mean", "ols"])["loss"] for model in models))


@pytest.mark.parametrize(
    "keywords",
    [{"time": "a"}, {"groups": "a"}, {"loss": "absolute"}, {"quantile": 0.3}, {"limits": (0, 1)}, {"missing": "skip"}],
    ids=str,
)
def test_keywords_that_need_rows_are_refused_by_name(data, keywords):
    with refuses(f"{next(iter(keywords))}=", "aggregate_by"):
        aggreg.aggregate("y ~ .", lazy(data), **keywords)


def test_a_second_pass_gives_robust_errors_and_own_records(data):
    data.loc[::3, "a"] = np.nan
    found, expected = (
        aggreg.aggregate("y ~ 1 + .", each, missing="mean").fit("ols", cov_type="HC3") for each in (lazy(data), data)
    )
    pd.testing.assert_frame_equal(found.tidy(), expected.tidy())
    assert_allclose(*(fit(each, keep=["e"], positive=True).params for each in (lazy(data), data)))
    assert_allclose(*(aggreg.aggregate("y ~ b + c", each).compare(["ols"]).iloc[:, :6] for each in (lazy(data), data)))
    for options, cause in [({"method": "median"}, "'median' needs the rows"), ({"cov_type": "HAC"}, "HC3")]:
        with refuses(cause):
            fit(lazy(data), **options)


def test_groups_within_groups_pool_alike_on_any_partitions(data):
    data = data.assign(store=data.index % 4, patient=data.index % 24)
    tables = [
        aggreg.aggregate_by("y ~ a + b", each, "store", groups="patient").compare(["ols"])
        for each in (lazy(data), data)
    ]
    pd.testing.assert_frame_equal(*tables)
