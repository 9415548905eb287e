"""Many groups, many labels, and more rows than memory."""

import json
import os
import tempfile
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import aggreg
from benchmarks.tools import Skipped, as_frame, fresh_python, peak_megabytes, race, report, timed, zoo


def groups():
    """2,000 groups of 30 x 6, against a loop of smf.ols."""
    data = as_frame(*zoo(60_000, 6)).assign(g=np.arange(60_000) // 30)
    formula = "y ~ 0 + x0 + x1 + x2 + x3 + x4 + x5"
    (bic, ols, loop), (_, ours, theirs) = race(
        lambda: aggreg.aggregate_by(formula, data, "g").fit("bic").params,
        lambda: aggreg.aggregate_by(formula, data, "g").fit("ols").params,
        lambda: [smf.ols(formula, rows).fit().params for _, rows in data.groupby("g")],
        rounds=3,
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-8)
    for name, seconds in [("bic", bic), ("ols", ols)]:
        report(f"{name}: {seconds:.2f} s against {loop:.1f} s, {loop / seconds:.1f} times as fast", loop > 10 * seconds)


def parquet():
    """Parquet files with 20 candidates, on two workers capped at 1 GB each, against reading and summing (on Linux)."""
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "memory_limit": "1GB",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with tempfile.TemporaryDirectory() as folder:
        paths, grams = [f"{folder}/{k}.parquet" for k in range(100)], []
        x, y = zoo(200_000, 20)
        for k, path in enumerate(paths):
            part = as_frame(x, y) + np.random.default_rng(k).normal(0, 0.1, (200_000, 21))
            part.to_parquet(path)
            grams.append(part.to_numpy().T @ part.to_numpy())
        for count in (10, 100):
            with LocalCluster(**settings) as cluster, Client(cluster) as client:
                table = dd.read_parquet(paths[:count])
                result = aggreg.aggregate("y ~ .", table).fit(sigma=1)
                peak = max(client.run(peak_megabytes).values())
                jobs = lambda t=table: aggreg.aggregate("y ~ .", t).fit(sigma=1), lambda t=table: t.sum().compute()
                (ours, theirs), _ = race(*jobs, rounds=3)
            gram, used = sum(grams[:count]), np.flatnonzero(result.params)
            np.testing.assert_allclose(
                result.params.iloc[used], np.linalg.solve(gram[used][:, used], gram[used, -1]), atol=1e-6
            )
            text = f"{result.nobs:,} rows: {ours:.1f} s against {theirs:.1f} s, ratio {ours / theirs:.2f}"
            report(f"{text}; a worker peaks at {peak:.0f} MB", ours < 2 * theirs)


def labelled_rows():
    """A million rows in a statsforecast frame's order, with the times written in several ways."""
    series, cutoff, ahead = np.indices((1000, 250, 4)).reshape(3, -1)
    rows = as_frame(*zoo(len(series), 2)).assign(id=pd.Index(np.arange(1000).astype(str))[series])
    months = pd.date_range("2000", periods=254, freq="MS")
    calendars = {
        "text": months.astype(str),
        "numbers": pd.Index(range(254)),
        "days": pd.date_range("2024", periods=254),
        "business days": pd.bdate_range("2024", periods=254),
        "hours in a zone": pd.date_range("2024-03-25", periods=254, freq="h", tz="Europe/Berlin"),
        "months as 202412": months.year * 100 + months.month,
        "periods": months.to_period("M"),
        "months": months,
    }
    for name, times in calendars.items():
        dated = rows.assign(time=times[cutoff + ahead + 1], origin=times[cutoff])
        yield name, dated
    yield f"{name}, with the rows shuffled", dated.sample(frac=1, random_state=0)


def label_seconds():
    """For each kind of time, the least seconds to build a model, and to put its rows in their periods as well."""

    def build(rows):
        return aggreg.aggregate("y ~ .", rows, time="time", origin="origin", series="id")

    def least(rows):
        runs = []
        for _ in range(7):
            seconds, model = timed(partial(build, rows))
            runs.append([seconds, seconds + timed(partial(getattr, model._design.sample.labels, "period"))[0]])
        return np.min(runs, axis=0).tolist()

    return {name: least(rows) for name, rows in labelled_rows()}


def labels():
    """The labels of a million rows, against the release that is installed in the folder $AGGREG_RELEASE."""
    if not (release := os.environ.get("AGGREG_RELEASE")):
        raise Skipped("it needs an earlier release: pip install --no-deps --target FOLDER, and AGGREG_RELEASE=FOLDER")
    code = "import json; from benchmarks.scale import label_seconds; print(json.dumps(label_seconds()))"
    first = f"import sys; sys.path.insert(0, {release!r}); import aggreg; sys.path.pop(0); "
    theirs, ours = json.loads(fresh_python(first + code)), json.loads(fresh_python(code))
    for name, (_, seconds) in ours.items():
        built, whole = np.divide(ours[name], theirs[name])
        report(f"{name}: {seconds:.3f} s, ratio {whole:.2f} ({built:.2f} to build the model alone)", whole <= 1)


JOBS = [groups, parquet, labels]
