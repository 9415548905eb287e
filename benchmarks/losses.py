"""Fits under log loss and absolute loss."""

from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit
from sklearn.linear_model import LogisticRegressionCV

import aggreg
from benchmarks.tools import as_frame, race, report, timed
from benchmarks.yardsticks.files import read


def logistic():
    """Log loss on 100,000 rows and 20 candidates. The peers are handed the log odds, and we start from the frame."""
    draw, rows, count = np.random.default_rng(0), 100_000, 20
    truth = 2 * draw.standard_normal(rows)
    noise = draw.standard_normal((rows, count)) * draw.uniform(0.5, 1.5, count)
    log_odds = (truth[:, None] * draw.uniform(0.5, 1.2, count) + noise).clip(-13, 13)
    y = (draw.random(rows) < expit(truth)).astype(int)
    data = as_frame(expit(log_odds), y)

    def fit(method):
        return aggreg.aggregate("y ~ .", data, loss="log").fit(method)

    (ours, theirs), results = race(partial(fit, "ols"), lambda: sm.Logit(y, log_odds).fit(disp=False), rounds=5)
    np.testing.assert_allclose(*(result.params for result in results), atol=1e-7)
    report(f"ols: {ours:.2f} s against Logit's {theirs:.2f} s, ratio {ours / theirs:.2f}", ours <= theirs)
    (ours, theirs), _ = race(partial(fit, "auto"), partial(LogisticRegressionCV().fit, log_odds, y), rounds=3)
    text = f"auto: {ours:.2f} s against LogisticRegressionCV's {theirs:.2f} s, ratio {ours / theirs:.2f}"
    report(text, ours <= theirs)


def absolute_compare():
    """compare() on the German prices, refitted every day, under absolute loss and under squared loss."""
    prices = read("epf_de")
    hours = pd.to_datetime(prices.pop("_date"))
    model = partial(aggreg.aggregate, "y ~ .", prices, time=hours.dt.floor("D"), series=hours.dt.hour)
    model(loss="absolute").compare(start=hours.iloc[-48])  # so that neither pays for the imports
    absolute, squared = (timed(model(loss=loss).compare)[0] for loss in ("absolute", "squared"))
    report(f"{absolute:.1f} s against {squared:.1f} s, ratio {absolute / squared:.1f}", absolute <= 3 * squared)


JOBS = [logistic, absolute_compare]
