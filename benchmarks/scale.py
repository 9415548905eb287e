"""Many groups, and more rows than memory."""

import tempfile

import numpy as np
import statsmodels.formula.api as smf

import aggreg
from benchmarks.tools import as_frame, peak_megabytes, race, report, zoo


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


JOBS = [groups, parquet]
