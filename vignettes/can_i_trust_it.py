# %% [markdown]
# # Can I trust it?
#
# An interval, a bound or a test is only as good as its assumptions about the noise. Here the truth is known, so each
# can be tried on noise of five kinds. There are 150 periods of four rows, and three candidates that agree more in some
# rows than in others.

# %%
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import aggreg

warnings.simplefilter("ignore", aggreg.AggregWarning)  # a few samples warn that they are fragile; we count them all
rng, period = np.random.default_rng(0), np.arange(600) // 4
doubt = np.exp(0.7 * rng.normal(size=600))
x = 10 + 3 * rng.normal(size=(150, 1))[period] + doubt[:, None] * rng.normal(size=(600, 3))
truth = x.mean(axis=1)


def shared(persistence):
    return lfilter([1], [1, -persistence], rng.normal(size=150))[period] + 0.5 * rng.normal(size=600)


# Each kind of noise, and what the model is told about the rows.
kinds = {
    "normal": (lambda: rng.normal(size=600), {}),
    "heavy tails": (lambda: rng.standard_t(3, size=600), {}),
    "unequal": (lambda: doubt * rng.normal(size=600), {}),
    "shared in groups": (lambda: shared(0), {"groups": period}),
    "persistent": (lambda: shared(0.7), {"time": period}),
}


def tried(trial, times):
    """The average of what `trial` reports, for each kind of noise."""
    runs = {kind: [trial(truth + noise(), labels) for _ in range(times)] for kind, (noise, labels) in kinds.items()}
    return pd.DataFrame({kind: pd.DataFrame(found).mean() for kind, found in runs.items()}).T.round(2)


# %% [markdown]
# ## Intervals for the weights, and the excess bound
#
# All should hold 95% of the time. The true weights are a third each, with no intercept. The classical ones are exact
# for normal noise, and fail on the last three kinds. The robust ones hold in large samples, once the model knows which
# rows belong together. With 100 samples, each figure is good to about three points.


# %%
def weights_and_bound(y, labels):
    model = aggreg.Aggregation(y, x, intercept=True, **labels)
    classical, robust = model.fit("ols", cov_type="nonrobust"), model.fit("ols", cov_type=None if labels else "HC3")
    loss, true = np.mean((robust.fittedvalues - truth) ** 2), np.array([0, 1, 1, 1]) / 3

    def covers(limits):
        return (limits[0] <= true) & (true <= limits[1])

    return {
        "classical interval": covers(classical.conf_int()).mean(),
        "robust interval": covers(robust.conf_int()).mean(),
        "simultaneous": covers(robust.conf_int(simultaneous=True)).all(),
        "classical bound": loss <= aggreg.theory.excess_bound(np.c_[np.ones(600), x], y, robust.params),
        "excess_bound": loss <= robust.excess_bound(),
    }


coverage = tried(weights_and_bound, 100)
coverage

# %%
ax = coverage.plot(style="o", figsize=(8, 3.5), ylabel="share of samples covered")
line = ax.axhline(0.95, color="black", linewidth=0.8)

# %% [markdown]
# ## The paper's theorem
#
# `oracle_bound()` is proved for normal, independent noise of equal variance only. It may still hold elsewhere, but it
# is then no guarantee, and its `reasons` say so whenever the residuals show it.


# %%
def theorem(y, labels):
    result = aggreg.Aggregation(y, x, **labels).fit("bic", sigma=np.std(y - truth))
    bound = result.oracle_bound()
    return {"holds": np.mean((result.fittedvalues - truth) ** 2) <= bound.value, "says that it applies": bound.applies}


tried(theorem, 10)

# %% [markdown]
# ## Prediction intervals
#
# These should hold 90% of new outcomes, in the calm rows and in the doubtful ones alike. Where the noise is unequal,
# the width follows the candidates' disagreement. With three candidates that is a rough guide, so the ends still differ.
# Persistent noise falls a few points short, as these intervals are fixed for 50 periods. A backtest's adapt as they go.


# %%
def prediction(y, labels):
    known = {role: label[:400] for role, label in labels.items()}
    limits = aggreg.Aggregation(y[:400], x[:400], **known).fit("mean").get_prediction(x[400:]).summary_frame(0.1)
    covered = (limits["obs_ci_lower"] <= y[400:]) & (y[400:] <= limits["obs_ci_upper"])
    calm = x[400:].std(axis=1) < np.median(x.std(axis=1))
    return {
        "all rows": covered.mean(),
        "where they agree": covered[calm].mean(),
        "where they differ": covered[~calm].mean(),
    }


tried(prediction, 10)

# %% [markdown]
# ## Paired tests
#
# Two forecasts that are exactly as good as each other should be told apart 5% of the time. Their errors are two draws
# of the same noise. A test that is not told about the groups or the periods finds differences that are not there.

# %%
false_alarms = {}
for kind, (noise, labels) in kinds.items():
    found = []
    for _ in range(100):
        first, second = noise(), noise()
        errors = np.c_[second, second, 3 * first - 2 * second]  # their mean is the first, and their median the second
        models = {"told": labels, "not told": {}}
        found.append(
            {
                name: aggreg.Aggregation(np.zeros(600), errors, **told).compare(["median"], cv=2)["pvalue"].item()
                < 0.05
                for name, told in models.items()
            }
        )
    false_alarms[kind] = pd.DataFrame(found).mean()
pd.DataFrame(false_alarms).T

# %% [markdown]
# So tell the model what you know about the rows, with `time` or `groups`. The page on uncertainty lists what each
# figure covers and assumes, and how each did on real noise.
