"""Fourteen tasks without time, under squared loss, and nine peers rebuilt on SciPy and scikit-learn."""

import numpy as np
import pandas as pd
from scipy.optimize import nnls
from sklearn.linear_model import LassoCV, RidgeCV

from benchmarks.yardsticks.files import read, without_gaps
from benchmarks.yardsticks.scoring import score_splits


def moving_windows(rows, fitted, tested, most=25):
    """Fit on `fitted` consecutive rows and test on the next `tested`, at no more than `most` evenly spread places."""
    cuts = range(fitted, len(rows), tested)
    chosen = np.linspace(0, len(cuts) - 1, min(most, len(cuts)), dtype=int)
    return [(rows[cuts[k] - fitted : cuts[k]], rows[cuts[k] : cuts[k] + tested]) for k in chosen]


def random_splits(rows, fitted):
    """Six seeded shuffles, each fitted on its first rows and tested on the rest."""
    splits = []
    for seed in range(6):
        order = rows.sample(frac=1, random_state=seed)
        splits.append((order[:fitted], order[fitted:]))
    return splits


def m3_splits(rows):
    """Fit on a quarter of the series and test on the others, four times. Each series is in units of its own scale."""
    table, quarter = without_gaps(rows).div(rows["_scale"], axis=0), pd.factorize(rows["_series"])[0] % 4
    return [(table[quarter == k], table[quarter != k]) for k in range(4)]


def influenza():
    """The states' rows, without the hub's own ensemble."""
    return read("flusight_hosp").query("_location != 'US'").drop(columns="Flusight-ensemble")


def tasks():
    """Each task's name, and its pairs of training and test rows."""
    day, week = 24, 53  # rows: the hours of a day, and the places that report in a week
    yield "UK electricity", moving_windows(without_gaps(read("electricity_uk")), 48, 12)
    yield "ECB growth", moving_windows(without_gaps(read("ecb_spf_gdp")), 20, 1, most=50)
    yield "German prices", moving_windows(without_gaps(read("epf_de")), 56 * day, 28 * day)
    yield "influenza", moving_windows(without_gaps(influenza()), 12 * week, 4 * week)
    m3 = read("m3")
    for frequency in ("monthly", "quarterly", "yearly"):
        yield f"M3 {frequency}", m3_splits(m3[m3["_period"] == frequency.upper()])
    yield "Innsbruck", moving_windows(without_gaps(read("innsbruck_temp")), 180, 180)
    elections = without_gaps(read("presidential"))
    yield "elections", [(elections[elections.index != k], elections[elections.index == k]) for k in elections.index]
    yield "tree frogs", random_splits(without_gaps(read("tree_frogs_oof")), 200)
    for name, size in [("concrete", 50), ("concrete", 400), ("wages", 50), ("wages", 400)]:
        yield f"{name}, n = {size}", random_splits(read(f"{name}_stack"), size)


def simplex_weights(errors):
    """The convex combination of the columns of `errors` that has the least norm.

    A last row asks the weights to sum to 1. Missing that only rescales the solution, which the division undoes.
    """
    count = errors.shape[1]
    system = np.ones((len(errors) + 1, count))
    system[:-1] = errors * np.sqrt(count) / np.linalg.norm(errors)
    target = np.zeros(len(system))
    target[-1] = 1
    found, _ = nnls(system, target, maxiter=100 * count)
    return found / found.sum()


def peers(x, y, new):
    """Each peer's predictions of `new`. docs/accuracy.md says which package each one stands for."""
    errors = x - y[:, None]
    bias, size = errors.mean(axis=0), x.std(axis=0) + 1e-12
    *slopes, constant = np.linalg.lstsq(np.column_stack([x, np.ones(len(y))]), y, rcond=1e-8)[0]
    non_negative, _ = nnls(x, y, maxiter=100 * x.shape[1])
    lasso = LassoCV(alphas=30, cv=5, max_iter=300, positive=True, precompute=True)
    return {
        "mean": np.mean(new, axis=1),
        "median": np.median(new, axis=1),
        "best one": new[:, np.argmin(np.linalg.norm(errors, axis=0))],
        "least squares": constant + new @ slopes,
        "non-negative": np.average(new, axis=1, weights=non_negative),
        "simplex": new @ simplex_weights(errors),
        "debiased simplex": (new - bias) @ simplex_weights(errors - bias),
        "ridge": RidgeCV().fit(x, y).predict(new),
        "lasso": lasso.fit(x / size, y).predict(new / size),
    }


def scores(ours):
    """The table of figures, for a mapping from names to functions such as `scoring.fitter` gives."""
    return score_splits(tasks(), ours, peers)
