"""How often intervals, bounds and tests hold, on real noise."""

import numpy as np
import pandas as pd
from scipy.linalg import qr
from scipy.signal import lfilter
from scipy.stats import gmean

import aggreg
from benchmarks.tools import report, zoo
from benchmarks.yardsticks import panels
from benchmarks.yardsticks.files import read, without_gaps


def complete(name):
    """The outcome and the filled candidates, with each row's date if it has one."""
    rows = read(name)
    table = without_gaps(rows.filter(regex="^(?!.*-(lo|hi)-|(?i:flusight-ens))").select_dtypes("number"))
    dates = [rows[column].str[:10] for column in ("_date", "_time") if column in rows]
    return (
        table.drop(columns="y").to_numpy(),
        table["y"].to_numpy(),
        dates[0][table.index].to_numpy() if dates else None,
    )


def residuals(x, y):
    return aggreg.Aggregation(y, x, intercept=True).fit("ols").resid.to_numpy()


def trial(x, noise, **keywords):
    """With a truth of zero, which is in the span: the share of intervals that cover, and the loss over the bound."""
    rank = aggreg.Aggregation(noise, x, intercept=True).fit("ols").df_model
    if rank < x.shape[1]:  # dependent candidates have no intervals
        x = x[:, np.sort(qr(x - x.mean(axis=0), mode="r", pivoting=True)[1][:rank])]
    result = aggreg.Aggregation(noise, x, intercept=True, **keywords).fit("ols", cov_type=None if keywords else "HC3")
    limits = result.conf_int()
    return ((limits[0] <= 0) & (limits[1] >= 0)).mean(), (result.fittedvalues**2).mean() / result.excess_bound()


def judge(name, trials, least, tight=0.0):
    covered, ratios = np.array(trials).T
    text = f"{name}: conf_int {covered.mean():.0%}, excess_bound {(ratios <= 1).mean():.0%}"
    met = min(covered.mean(), (ratios <= 1).mean()) >= least and np.median(ratios) >= tight
    report(f"{text}, median loss {np.median(ratios):.2f} of the bound", met)


def drawn_rows(x, y, rng, count=600):
    noise = residuals(x, y)
    draws = (rng.choice(len(y), 300, replace=False) for _ in range(count))
    return [trial(x[rows], noise[rows] * rng.choice([-1, 1], 300)) for rows in draws]


def signs():
    """ols at 95%, on 300 drawn rows whose real residuals get random signs."""
    rng, visits = np.random.default_rng(0), aggreg.datasets.load_visits()
    judge(
        "bundled visits",
        drawn_rows(visits.drop(columns="visits").to_numpy(), visits["visits"].to_numpy(), rng),
        0.92,
        0.15,
    )
    names = "wages_stack concrete_stack tree_frogs_oof innsbruck_temp epf_de m3 frankfurt_rain statsforecast_cv"
    for name in (*names.split(), "flusight_hosp", "flusight_2023_26"):
        judge(name, drawn_rows(*complete(name)[:2], rng), 0.9 if "flu" in name else 0.92, 0.15)


def blocks():
    """The same with time, on runs of 100 and 300 periods whose signs are drawn ten periods at a time."""
    rng = np.random.default_rng(0)
    for name in ("electricity_uk", "innsbruck_temp", "frankfurt_rain", "epf_de"):
        x, y, dates = complete(name)
        period, noise = np.unique(dates, return_inverse=True)[1], residuals(x, y)
        for length in (length for length in (100, 300) if length <= period.max()):
            trials = []
            for first in rng.integers(period.max() + 2 - length, size=150):
                rows = (period >= first) & (period < first + length)
                flips = rng.choice([-1, 1], length)[(period[rows] - first) // 10]
                trials.append(trial(x[rows], noise[rows] * flips, time=period[rows]))
            judge(f"{name}, {length} periods", trials, 0.88)


def widening():
    """The median bound and interval over the classical ones, on 300 rows of normal noise."""
    for m in (2, 5, 20):
        ratios = []
        for seed in range(100):
            x, y = zoo(300, m, seed)
            model = aggreg.Aggregation(y, x)
            plain, robust = model.fit("ols"), model.fit("ols", cov_type="HC3")
            classical, dated = (
                aggreg.theory.excess_bound(x, y, plain.params),
                aggreg.Aggregation(y, x, time=np.arange(300)).fit("ols"),
            )
            interval = (robust.conf_int().diff(axis=1)[1] / plain.conf_int().diff(axis=1)[1]).median()
            ratios.append((plain.excess_bound() / classical, interval, dated.excess_bound() / classical))
        bound, interval, dated = np.median(ratios, axis=0)
        report(
            f"M = {m}: bound {bound:.2f}, interval {interval:.2f}, bound with time {dated:.2f}",
            max(bound, interval) <= 1.2 and dated <= 1.75,
        )


def thirds(covered, x):
    return [covered[part].mean() for part in np.array_split(np.argsort(np.nanstd(x, axis=1), kind="stable"), 3)]


def bands():
    """A backtest's 90% intervals around auto, beside one width from the past errors."""
    macro = aggreg.datasets.load_macro()
    found = (
        aggreg.aggregate("y ~ .", macro, time="ds", origin="cutoff", series="unique_id")
        .backtest("auto")
        .coverage(0.1, by="spread")
    )
    report("bundled macro, by thirds of the spread: " + ", ".join(f"{share:.0%}" for share in found["coverage"]))
    scores = []
    for name, frame in panels.forecast_tasks():
        backtest = panels.backtest("auto", frame)
        rows, limits = frame.loc[backtest.predictions.index], backtest.intervals(0.1)
        sizes, reach = backtest.errors.abs().to_numpy(), (limits["obs_ci_upper"] - limits["mean"]).to_numpy()
        model = aggreg.aggregate("y ~ .", frame, time="time", origin="origin", series="series", missing="skip")
        past = model.fit("auto").resid.abs()
        flat = (
            rows["origin"]
            .map({origin: past[frame["time"] <= origin].quantile(0.9) for origin in rows["origin"].unique()})
            .to_numpy()
        )
        ours, theirs = ((width + 10 * (sizes - width).clip(0)).mean() for width in (reach, flat))
        covered, worst = (sizes <= reach).mean(), min(thirds(sizes <= reach, panels.candidates(rows)))
        met = 0.86 <= covered <= 0.94 and worst >= 0.82 if len(rows) > 200 else 0.8 <= covered <= 0.98
        scores.append(ours / theirs)
        report(
            f"{name}: covers {covered:.1%}, worst third {worst:.1%}, score {ours / theirs:.2f}",
            met and ours <= 1.1 * theirs,
        )
    report(f"geometric mean of the scores {gmean(scores):.2f}", gmean(scores) <= 0.85)


def halves():
    """get_prediction at 90% around auto, on three random halves."""
    for name in ("flusight_hosp", "epf_de", "m3", "concrete_stack", "wages_stack"):
        x, y, _ = complete(name)
        found = []
        for seed in range(3):
            train, test = np.array_split(np.random.default_rng(seed).permutation(len(y)), 2)
            limits = (
                aggreg.Aggregation(y[train], x[train]).fit("auto").get_prediction(x[test]).summary_frame(0.1).to_numpy()
            )
            covered = (limits[:, 1] <= y[test]) & (y[test] <= limits[:, 2])
            found.append([covered.mean(), *thirds(covered, x[test])])
        overall, *parts = np.mean(found, axis=0)
        report(
            f"{name}: {overall:.1%}; by thirds " + ", ".join(f"{p:.1%}" for p in parts),
            overall <= 0.94 and min(parts) >= 0.82,
        )


def paired():
    """A paired test at 5%, on 150 periods of 10 series that share half of their errors' variance."""
    rng, time = np.random.default_rng(0), np.arange(1500) // 10

    def errors():
        shared = lfilter([np.sqrt(1 - 0.7**2)], [1, -0.7], rng.normal(size=200))[50:]
        return shared[time] + rng.normal(size=1500)

    rates = []
    for ratio in (1, 0.6):
        rejected = []
        for _ in range(500):
            first = errors()
            second = np.sqrt(ratio) * (0.8 * first + 0.6 * errors())
            # The median of these is the second, and their mean the first.
            frame = pd.DataFrame({"y": 0.0, "a": second, "b": second, "c": 3 * first - 2 * second})
            rejected.append(
                aggreg.aggregate("y ~ .", frame, time=time)
                .backtest("median", start=1, step=150)
                .scores()["pvalue"]
                .iloc[1]
                < 0.05
            )
        rates.append(np.mean(rejected))
    report(
        f"rejects equals {rates[0]:.1%} of the time, and finds a 40% gain {rates[1]:.1%}",
        rates[0] <= 0.1 and rates[1] >= 0.9,
    )


JOBS = [signs, blocks, widening, bands, halves, paired]
