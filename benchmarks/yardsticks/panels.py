"""Tasks through time, and seven peers that learn from the outcomes known at each row's origin.

A task is a frame in time order, with the columns of `LABELS`, the outcome `y`, and the candidates with their gaps.
Times are whole numbers. The first fifth of the periods is learned from but not scored.
"""

import numpy as np
import pandas as pd

import aggreg
from benchmarks.yardsticks.files import candidate_names, read
from benchmarks.yardsticks.scoring import relative_losses, with_summary
from benchmarks.yardsticks.tables import simplex_weights

LABELS = ["time", "origin", "series"]


def is_hub_ensemble(name):
    """A hub's combinations of its teams are rivals. Its naive baseline is a candidate like any other."""
    return name.lower().startswith("flusight-") and not name.endswith("-baseline")


def as_task(rows, time, horizon=1, series="all", **more):
    names = [name for name in candidate_names(rows) if not is_hub_ensemble(name)]
    frame = rows[["y", *names]].copy().assign(time=time, origin=time - horizon, series=series, **more)
    frame = frame.dropna(subset="y").dropna(subset=names, how="all").dropna(axis=1, how="all")
    return frame.astype({"series": str}).sort_values("time", kind="stable", ignore_index=True)


def numbered(dates, frequency):
    """Each date's period, as a whole number."""
    return pd.to_datetime(dates).dt.to_period(frequency).astype("int64")


def forecast_tasks():
    """Eleven tasks whose candidates are the published forecasts of teams, surveys and weather models."""
    supply, growth, prices = read("electricity_uk"), read("ecb_spf_gdp"), read("epf_de")
    yield "UK electricity", as_task(supply, numbered(supply["_date"], "M"))
    yield "ECB growth", as_task(growth, np.arange(len(growth)), horizon=4)
    hour = pd.to_datetime(prices["_date"]).dt.hour
    yield "German prices", as_task(prices, numbered(prices["_date"], "D"), series=hour)
    cold, rain = read("innsbruck_temp"), read("frankfurt_rain")
    yield "Innsbruck", as_task(cold, numbered(cold["_date"], "D"))
    yield "Frankfurt rain", as_task(rain, numbered(rain["_time"], "D"), horizon=2)
    early, late = read("flusight_hosp").query("_location != 'US'"), read("flusight_2023_26").query("_series != 'US'")
    yield "influenza 2022", as_task(early, numbered(early["_date"], "W"), series=early["_location"])
    for ahead, part in late.groupby("_horizon"):
        yield f"influenza 2023, h = {ahead}", as_task(part, numbered(part["_time"], "W"), ahead, part["_series"])
    # The survey stops before the pandemic, whose errors would decide the whole task.
    for variable, part in read("us_spf").query("_time < '2020'").groupby("_series"):
        yield f"US survey, {variable}", as_task(part, numbered(part["_time"], "Q"), part["_horizon"], part["_horizon"])


def demand_tasks():
    """Sales and counts, with textbook forecasts as the candidates. Each horizon is a task."""
    for title, name in {"car parts": "carparts", "retail": "retail", "stations": "stations"}.items():
        for ahead, part in read(name).groupby("_horizon"):
            yield f"{title}, h = {ahead}", as_task(part, part["_time"], ahead, part["_series"])


def quantile_task():
    """The influenza hub's quantiles, with one more column, `level`."""
    rows = read("flusight_quantiles")
    return as_task(rows, numbered(rows["_time"], "W"), series=rows["_series"], level=rows["_quantile"])


def candidates(task):
    return task.drop(columns=[*LABELS, "y", "level"], errors="ignore").to_numpy(float)


def scored(task):
    """Which rows count toward the task's figure."""
    periods = np.unique(task["time"])
    return task["time"].to_numpy() >= periods[len(periods) // 5]


def backtest(method, task, **keywords):
    """Of the scored rows. `keywords` go to `aggregate`."""
    model = aggreg.aggregate("y ~ .", task, missing="skip", **{label: label for label in LABELS}, **keywords)
    return model.backtest(method, start=task["time"][scored(task)].min())


def weighted_mean(x, weights):
    """Of the candidates present in each row. If none of them has any weight, they count alike."""
    values = np.ma.masked_invalid(x)
    shares = np.where(values.mask, 0.0, weights)
    total = shares.sum(axis=1)
    weighted = (values.filled(0) * shares).sum(axis=1) / np.where(total > 0, total, 1)
    return weighted if total.all() else np.where(total > 0, weighted, values.mean(axis=1))


class MLpoly:
    """The default rule of R's opera (Gaillard, Stoltz and van Erven 2014)."""

    def __init__(self, count):
        self.totals, self.squares, self.peak = np.zeros(count), np.zeros(count), 1e-300

    def predict(self, x):
        return weighted_mean(x, self.totals.clip(min=0) / (self.peak + self.squares))

    def update(self, x, y, issued):
        regrets = np.nan_to_num((issued[:, None] - x) * (2 * (issued - y))[:, None])
        self.totals += regrets.sum(axis=0)
        self.squares += np.square(regrets).sum(axis=0)
        self.peak = max(self.peak, np.square(regrets).max())


class BatesGranger:
    """Weights inverse to the discounted squared error, taken relative to the median's on the same rows."""

    def __init__(self, count):
        self.errors = np.zeros((2, count))  # the median's, and the candidate's

    def predict(self, x):
        return weighted_mean(x, np.divide(*(self.errors + 1e-300)))

    def update(self, x, y, issued):
        median = np.where(np.isnan(x), np.nan, np.nanmedian(x, axis=1, keepdims=True))
        self.errors = 0.95 * self.errors + np.nansum((np.stack([median, x]) - y[:, None]) ** 2, axis=1)


class Simplex:
    """Convex least squares on all the past. A gap takes the mean of its row."""

    def __init__(self, count):
        self.count = count
        self.factor = np.empty((0, count + 2))  # triangular, of the candidates, a constant and the outcome

    def predict(self, x):
        errors = self.factor[:, : self.count] - self.factor[:, [-1]]
        weights = self.weights(errors) if errors.any() else self.equal_weights()
        return self.design(x) @ weights

    def update(self, x, y, issued):
        rows = np.column_stack([self.design(x), y])
        self.factor = np.linalg.qr(np.concatenate([self.factor, rows]), mode="r")

    def design(self, x):
        return np.column_stack([np.where(np.isfinite(x), x, np.nanmean(x, axis=1)[:, None]), np.ones(len(x))])

    def equal_weights(self):
        return np.append(np.ones(self.count) / self.count, 0)

    def weights(self, errors):
        return np.append(simplex_weights(errors), 0)


class Ridge(Simplex):
    """Least squares with a constant, shrunk toward equal weights by a hundredth of a candidate's squared error."""

    def weights(self, errors):
        design, start = self.factor[:, :-1], self.equal_weights()
        penalties = np.append(np.full(self.count, 0.01 * np.square(errors).sum() / self.count), 1e-9)
        left = self.factor[:, -1] - design @ start
        return start + np.linalg.solve(design.T @ design + np.diag(penalties), left @ design)


def replay(peer_class, task):
    """A peer's prediction of each row, from the periods up to the row's origin."""
    x, y = candidates(task), task["y"].to_numpy(float)
    peer, issued = peer_class(x.shape[1]), np.empty(len(y))
    # At one moment, the outcomes arrive before the forecasts are made.
    events = [(time, False, rows) for time, rows in task.groupby("time").indices.items()]
    events += [(origin, True, rows) for origin, rows in task.groupby("origin").indices.items()]
    for _, is_forecast, rows in sorted(events, key=lambda event: event[:2]):
        if is_forecast:
            issued[rows] = peer.predict(x[rows])
        else:
            peer.update(x[rows], y[rows], issued[rows])
    return issued


def trimmed_mean(x):
    """Without a tenth of those present at each end, rounded down."""
    count, rank = np.isfinite(x).sum(axis=1)[:, None], np.arange(x.shape[1])
    return np.sort(x, axis=1).mean(axis=1, where=(rank >= count // 10) & (rank < count - count // 10))


def peers(task):
    x = candidates(task)
    learners = {"inverse error": BatesGranger, "MLpoly": MLpoly, "simplex": Simplex, "ridge": Ridge}
    found = {"mean": np.nanmean(x, axis=1), "median": np.nanmedian(x, axis=1), "trimmed": trimmed_mean(x)}
    return found | {name: replay(learner, task) for name, learner in learners.items()}


def scores(tasks, methods):
    """A table of tasks by methods and peers, under squared loss."""
    figures = {}
    for name, task in tasks:
        rows = scored(task)
        ours = {method: backtest(method, task).predictions.sort_index().to_numpy() for method in methods}
        theirs = {peer: found[rows] for peer, found in peers(task).items()}
        figures[name] = relative_losses(task["y"].to_numpy()[rows], ours, theirs)
    return with_summary(pd.DataFrame.from_dict(figures, orient="index"))


def quantile_scores(task, methods):
    """Each method's pinball loss and the mean's, over the median's."""
    rows = task[scored(task)]
    x, level = candidates(rows), rows["level"].to_numpy()

    def pinball(y, found):
        return np.maximum(level * (y - found), (1 - level) * (found - y))

    ours = {method: backtest(method, task, quantile="level").predictions.sort_index().to_numpy() for method in methods}
    ours["mean"] = np.nanmean(x, axis=1)
    return relative_losses(rows["y"].to_numpy(), ours, {"median": np.nanmedian(x, axis=1)}, pinball)
