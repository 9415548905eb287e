"""Held-out error on real data."""

from functools import partial

import numpy as np
import pandas as pd
from sklearn.datasets import load_diabetes
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor, StackingRegressor
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import KFold, train_test_split
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from statsmodels.datasets import fair, star98

import aggreg
from benchmarks.tools import report, timed
from benchmarks.yardsticks import probabilities, tables
from benchmarks.yardsticks.files import read, without_gaps
from benchmarks.yardsticks.scoring import fitter


def forecasts():
    """Test error over that of each task's best peer."""
    table = tables.scores({method: fitter(method) for method in ("auto", "bic", "l1")})
    print(table.round(3).to_string())
    mean, worst = table.loc[["geometric mean", "worst"], "auto"]
    report(f"auto: {mean:.3f}, and {worst:.2f} at worst", mean < 1.065 and worst <= 1.5)


def positive():
    """The same for bic and l1 with positive=True."""
    table = tables.scores({method: fitter(method, positive=True) for method in ("bic", "l1")})
    print(table[["bic", "l1"]].round(3).to_string())


def odds():
    """Test log loss over that of each task's best peer."""
    table = probabilities.scores({"auto": fitter("auto", {"loss": "log"})})
    print(table.round(3).to_string())
    mean, worst = table.loc[["geometric mean", "worst"], "auto"]
    report(f"auto: {mean:.3f}, and {worst:.3f} at worst", mean <= 1 and worst <= 1.02)


def bundled():
    """Test error over the plain mean's, on the bundled tables: later months, and twenty draws of training rows."""
    months, visits = aggreg.datasets.load_equipment(), aggreg.datasets.load_visits()
    shuffles = [visits.sample(frac=1, random_state=seed) for seed in range(20)]
    tasks = {"equipment": ("turnover", [(months[k - 60 : k], months[k : k + 12]) for k in range(60, len(months), 12)])}
    tasks |= {f"visits, n = {n}": ("visits", [(rows[:n], rows[n:]) for rows in shuffles]) for n in (50, 400)}
    for name, (outcome, splits) in tasks.items():
        losses = {
            method: sum(
                ((aggreg.aggregate(f"{outcome} ~ .", a).fit(method).predict(b) - b[outcome]) ** 2).sum()
                for a, b in splits
            )
            for method in ("mean", "auto", "bic", "l1", "median", "best", "convex", "ols")
        }
        report(f"{name}: " + ", ".join(f"{method} {loss / losses['mean']:.3f}" for method, loss in losses.items()))


def crowd():
    """auto with missing="skip" over missing="mean", on 459 forecasters of whom 80% are absent."""
    rows = read("crowd_science").filter(regex="^[^_]").sample(frac=1, random_state=0)
    train, test = rows[:250], rows[250:]
    skip, fill = (
        ((aggreg.aggregate("y ~ .", train, missing=mode).fit("auto").predict(test) - test["y"]) ** 2).mean()
        for mode in ("skip", "mean")
    )
    report(f"{skip:.4f} against {fill:.4f}, ratio {skip / fill:.3f}", skip < 1.1 * fill)


def our_stack(train, learners):
    return aggreg.stack("y ~ .", train, learners, cv=5).fit("auto")


def stacking():
    """stack(cv=5).fit("auto") against StackingRegressor with the same learners and cores, over ten splits."""
    schools, affairs = star98.load_pandas(), fair.load_pandas()
    frames = {
        "diabetes": load_diabetes(as_frame=True).frame.rename(columns={"target": "y"}),
        "star98": schools.exog.assign(y=schools.endog.iloc[:, 0] / schools.endog.sum(axis=1)),
        "fair": affairs.exog.assign(y=np.log1p(affairs.endog)),
    }
    learners = [
        ("ridge", make_pipeline(StandardScaler(), RidgeCV())),
        ("neighbours", make_pipeline(StandardScaler(), KNeighborsRegressor(10))),
        ("forest", RandomForestRegressor(50, min_samples_leaf=5, random_state=0)),
        ("boosting", GradientBoostingRegressor(random_state=0)),
    ]
    for name, table in frames.items():
        rows = []
        for seed in range(10):
            train, test = train_test_split(table, test_size=0.3, random_state=seed)
            peer = StackingRegressor(learners, cv=KFold(5, shuffle=True, random_state=0), n_jobs=-1)
            runs = (
                timed(partial(our_stack, train, learners)),
                timed(partial(peer.fit, train.drop(columns="y"), train["y"])),
            )
            rows.append(
                [(np.mean((fit.predict(test.drop(columns="y")) - test["y"]) ** 2), seconds) for seconds, fit in runs]
            )
        (ours, theirs), seconds = np.mean(rows, axis=0)[:, 0], np.median(rows, axis=0)[:, 1]
        report(
            f"{name}: MSE {ours:.4g} against {theirs:.4g}, ratio {ours / theirs:.3f}; {seconds[0]:.2f} s against "
            f"{seconds[1]:.2f} s"
        )


def pooling():
    """Test error of separate fits and of toward="pooled", over that of one pooled fit."""
    flu, m3 = tables.influenza(), read("m3")
    influenza = without_gaps(flu).assign(g=flu["_location"])
    early = flu["_date"][influenza.index].rank(method="dense", pct=True) <= 2 / 3
    scaled = without_gaps(m3).div(m3["_scale"], axis=0).assign(g=m3["_horizon"])
    fold = pd.factorize(m3["_series"])[0] % 4
    tasks = {
        "influenza by location": [(influenza[early], influenza[~early])],
        "m3 by horizon": [(scaled[fold == k], scaled[fold != k]) for k in range(4)],
    }
    for name, splits in tasks.items():
        for method in ("bic", "l1"):
            losses = np.zeros(3)
            for train, test in splits:
                test, grouped = test[test["g"].isin(train["g"])], aggreg.aggregate_by("y ~ .", train, "g")
                shrunk = grouped.fit(method, toward="pooled")
                losses += [
                    ((fit.predict(test) - test["y"]) ** 2).sum() for fit in (shrunk.pooled, grouped.fit(method), shrunk)
                ]
            report(f"{name}, {method}: separate {losses[1] / losses[0]:.2f}, toward pooled {losses[2] / losses[0]:.2f}")


JOBS = [bundled, forecasts, positive, odds, crowd, stacking, pooling]
