"""Backtests: their accuracy, and their speed beside a plain MLpoly."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import gmean

import aggreg
from aggreg._losses import LOSSES, SQUARED
from aggreg.sequential import Forecasts, History, Tuning, replay_adaptive, replay_online
from benchmarks.tools import as_frame, fresh_python, race, report, zoo
from benchmarks.yardsticks import panels as yardstick
from benchmarks.yardsticks.files import read
from benchmarks.yardsticks.generated import KINDS, hard_panel


def macro_quantiles():
    long = aggreg.datasets.load_macro_quantiles()
    wide = long.pivot(index=["series", "quarter", "level", "outcome"], columns="team", values="value").reset_index()
    return aggreg.aggregate("outcome ~ .", wide, time="quarter", series="series", quantile="level", missing="skip")


def macro():
    """Loss over the plain mean's on the bundled panel, for point forecasts and for quantiles."""
    points = aggreg.aggregate("y ~ .", aggreg.datasets.load_macro(), time="ds", origin="cutoff", series="unique_id")
    for name, model in [("points", points), ("quantiles", macro_quantiles())]:
        table = model.compare(["auto", "online", "median", "inverse_mse", "best", "convex", "ols"])
        report(f"{name}: " + ", ".join(f"{method} {ratio:.3f}" for method, ratio in table["ratio"].items()))


def panels():
    """Error over that of each real task's best peer."""
    table = yardstick.scores(yardstick.forecast_tasks(), ["auto", "online"])
    print(table.round(3).to_string())
    mean, worst = table.loc[["geometric mean", "worst"], "auto"]
    report(f"auto: {mean:.3f}, and {worst:.2f} at worst", mean <= 0.93 and worst <= 1.09)
    report("online equals the peer's MLpoly", np.allclose(table["online"], table["MLpoly"]))


def demand():
    """The same on sales and counts."""
    table = yardstick.scores(yardstick.demand_tasks(), ["auto", "online"])
    print(table.round(3).to_string())
    mean, worst = table.loc[["geometric mean", "worst"], "auto"]
    report(f"auto: {mean:.3f}, and {worst:.2f} at worst", mean <= 0.99 and worst <= 1.08)


def quantiles():
    """Pinball loss on the influenza hub's quantiles, over the median's."""
    ratios = yardstick.quantile_scores(yardstick.quantile_task(), ["auto", "online"])
    report(", ".join(f"{name} {ratio:.3f}" for name, ratio in ratios.items()), ratios["auto"] <= 0.85)


def hard_panels():
    """Error over that of the best of mean, median, best and online, on twenty generated panels of each kind."""
    for kind in KINDS:
        ratios = []
        for seed in range(1000, 1020):
            task = hard_panel(kind, seed)
            auto, *others = (yardstick.backtest(m, task).loss for m in ("auto", "mean", "median", "best", "online"))
            ratios.append(auto / min(others))
        report(f"{kind}: {gmean(ratios):.2f}, and {max(ratios):.2f} at worst", gmean(ratios) < 1.2)


def guarantee():
    """The regret to the best candidate and its bound, as shares of the method's loss. Both count every period."""
    figures = {}
    for name, task in [*yardstick.forecast_tasks(), *yardstick.demand_tasks()]:
        history, figures[name] = as_history(task), {}
        for method, rule in {"auto": replay_adaptive, "online": replay_online}.items():
            replay = rule(history, SQUARED, regret=True)
            record, loss = replay.regret, np.sum((history.y - replay.predictions) ** 2)
            best = record.regret.argmax()
            figures[name] |= {
                (method, "regret"): record.regret[best] / loss,
                (method, "bound"): record.bound[best] / loss,
            }
    table = pd.DataFrame.from_dict(figures, orient="index")
    table.loc["median task"] = table.median()
    print(table.round(3).to_string())
    middle = table.loc["median task", ("auto", "bound")]
    report(f"auto's bound is {middle:.2f} of its loss on the median task", middle < 0.5)


def as_history(task):
    """A task as the rules take it, so that they can be run with another tuning."""
    times, levels, forecasts = np.unique(task["time"]), None, None
    if "level" in task:
        levels, forecasts = task["level"].to_numpy(), task.groupby(yardstick.LABELS).ngroup().to_numpy()
    series, horizon = pd.factorize(task["series"])[0], (task["time"] - task["origin"]).to_numpy()
    rows = Forecasts(yardstick.candidates(task), series, horizon, levels, forecasts)
    period, known = np.searchsorted(times, task["time"]), np.searchsorted(times, task["origin"], "right")
    return History(rows, task["y"].to_numpy(float), None, period, known, len(times))


CHANGES = {
    "no outlier weights in the chain": {"outlier_distance": 1e6},
    "no caution in turbulent rows": {"largest_scale_ratio": 1.0},
    "no average by recent record": {"short_power": 0.0},
    "no average by series": {"series_power": 0.0},
    "no average by horizon": {"horizon_power": 0.0},
    "a fourth average, by long record": {"long_power": 4.0},
    "no regression in the chain": {"with_regression": 0.0},
    "no corrections by series": {"with_corrections": 0.0},
    "no recalibration of quantiles": {"with_recalibration": 0.0},
    "no trust in outliers": {"with_trust": 0.0},
    "no balancing of totals": {"with_balance": 0.0},
    "no rule for rows of zeros": {"with_zero_rows": 0.0},
    "no plain regression": {"mixture_rival_prior": 0.0, "final_rival_prior": 0.0},
    "no first round of AdaHedge": {"final_mixture_prior": 0.0},
    "the chain alone": {"with_hedging": 0.0},
}


def steps():
    """What each step of auto is worth: the loss after one change, over the loss as it is, as a geometric mean."""
    groups = {
        "forecasts": [task for _, task in yardstick.forecast_tasks()],
        "demand": [task for _, task in yardstick.demand_tasks()],
        "quantiles": [yardstick.quantile_task()],
        "generated": [hard_panel(kind, seed) for kind in KINDS for seed in range(1000, 1006)],
    }

    def losses(tasks, **change):
        found = []
        for task in tasks:
            history, loss = as_history(task), LOSSES["pinball" if "level" in task else "squared"]
            errors = history.y - replay_adaptive(history, loss, tuning=Tuning(**change)).predictions
            found.append(loss.score(errors, history.rows.levels)[yardstick.scored(task)].sum())
        return np.array(found)

    table = {}
    for group, tasks in groups.items():
        whole = losses(tasks)
        table[group] = {name: gmean(losses(tasks, **change) / whole) for name, change in CHANGES.items()}
    print(pd.DataFrame(table).round(3).to_string())


def made_up(periods, series, count):
    rows = np.arange(periods * series)
    return as_frame(*zoo(len(rows), count)).assign(time=rows // series, origin=rows // series - 1, series=rows % series)


def ours(method, frame, **more):
    model = aggreg.aggregate("y ~ .", frame, time="time", origin="origin", series="series", missing="skip", **more)
    return model.backtest(method).predictions


def plain_mlpoly(frame):
    """A period at a time in NumPy, for complete rows."""
    x, y = frame.filter(like="x").to_numpy(), frame["y"].to_numpy()
    predictions, (totals, squares), largest = np.empty(len(y)), np.zeros((2, x.shape[1])), 0.0
    for rows in frame.groupby("time").indices.values():
        weights = totals.clip(0) / (largest + squares) if totals.max() > 0 else np.ones(x.shape[1])
        predictions[rows] = own = x[rows] @ weights / weights.sum()
        regrets = 2 * (own - y[rows])[:, None] * (own[:, None] - x[rows])
        totals, squares, largest = (
            totals + regrets.sum(axis=0),
            squares + (regrets**2).sum(axis=0),
            max(largest, (regrets**2).max()),
        )
    return pd.Series(predictions)


def replays():
    """Backtests from the frame, on made-up panels, against MLpoly in NumPy."""
    for shape in [(3000, 1, 10), (700, 24, 10), (100, 1000, 10), (100, 10_000, 10)]:
        frame = made_up(*shape)
        jobs = partial(ours, "online", frame), partial(ours, "auto", frame), partial(plain_mlpoly, frame)
        (online, auto, peer), (found, _, expected) = race(*jobs, rounds=1 if len(frame) > 10**5 else 5)
        np.testing.assert_allclose(found, expected[found.index])
        report(f"{shape}: online {online:.3f} s and auto {auto:.2f} s, against {peer:.3f} s")
    code = "from benchmarks import through_time as t, tools\n"
    code += "t.ours('auto', t.made_up(100, 10_000, 10)); print(tools.peak_megabytes())"
    peak = float(fresh_python(code))
    report(f"auto on the last peaks at {peak:.0f} MB for the whole process", peak < 2000)


def real_replays():
    """Our time on real tasks, over that of the yardstick's MLpoly, which works a period at a time in NumPy."""
    wanted = ("German prices", "Innsbruck", "influenza 2023, h = 1")
    tasks = [(name, task, {}) for name, task in yardstick.forecast_tasks() if name in wanted]
    for name, task, keywords in [*tasks, ("quantiles", yardstick.quantile_task(), {"quantile": "level"})]:
        jobs = [partial(ours, method, task, **keywords) for method in ("online", "auto")]
        (online, auto, peer), _ = race(*jobs, partial(yardstick.replay, yardstick.MLpoly, task), rounds=5)
        report(f"{name}: online {online / peer:.2f} and auto {auto / peer:.1f}, of {peer:.3f} s", auto < 20 * peer)


def by_series():
    """A backtest with intervals for each of the 400 car parts, against one for all of them as a panel."""
    rows = read("carparts").drop(columns="_horizon")

    def intervals(build, **keywords):
        return build("y ~ .", rows, time="_time", **keywords).backtest("auto").intervals()

    jobs = partial(intervals, aggreg.aggregate_by, by="_series"), partial(intervals, aggreg.aggregate, series="_series")
    (apart, together), _ = race(*jobs, rounds=3)
    report(f"{apart:.1f} s against {together:.2f} s, {apart / together:.1f} times as long", apart <= 20 * together)


JOBS = [macro, panels, demand, quantiles, hard_panels, guarantee, steps, replays, real_replays, by_series]
