"""How often each method's and each covariance's 95% intervals hold, where the truth is known.

The target of a weight's interval is its weight in the truth's projection on the selected candidates. A case meets its
goal if 90% of its intervals cover, or else if 90% of them either cover or come with a caution.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.signal import lfilter
from scipy.special import expit

import aggreg
from benchmarks.tools import race, report, zoo
from benchmarks.yardsticks.files import read, without_gaps

METHODS = {
    "ols": {"method": "ols"},
    "nnls": {"method": "nnls"},
    "bic": {"method": "bic"},
    "bic, positive": {"method": "bic", "positive": True},
    "bic, toward": {"method": "bic", "toward": "mean"},
    "bic, cv": {"method": "bic", "strength": "cv"},
    "l1": {"method": "l1"},
    "l1, positive": {"method": "l1", "positive": True},
    "l1, toward": {"method": "l1", "toward": "mean"},
    "l1, cv": {"method": "l1", "strength": "cv"},
}


def tried(result, target_of, on_page=False):
    """For each interval: whether it covers, and whether it came with a caution. None if there is no interval."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", aggreg.AggregWarning)
        limits = result.conf_int().to_numpy()
    known = ~np.isnan(limits[:, 0])
    if not known.any():
        return None
    cautioned = bool(caught) or (on_page and "cover less than 90%" in " ".join(str(result.summary()).split()))
    target = target_of(known)
    return pd.DataFrame({"covers": (limits[known, 0] <= target) & (target <= limits[known, 1]), "caution": cautioned})


def judge(name, trials):
    found = [trial for trial in trials if trial is not None]
    if len(found) < 10:
        report(f"{name}: only {len(found)} of {len(trials)} fits select anything")
        return
    table = pd.concat(found)
    honest = (table["covers"] | table["caution"]).mean()
    text = f"{name}: covers {table['covers'].mean():.0%}, with a caution {table['caution'].mean():.0%}"
    report(f"{text}, either {honest:.0%} ({len(table)} intervals)", honest >= 0.895)


def projection(x, truth, anchor, known):
    return anchor[known] + np.linalg.lstsq(x[:, known], truth - x @ anchor, rcond=None)[0]


def designs(rng, rows=200):
    x = rng.normal(size=(rows, 10))
    yield "three strong of ten", x, x[:, :3].sum(axis=1)
    yield "falling weights", x, x @ (1 / np.arange(1, 11))
    yield "one weak of ten", x, 0.2 * x[:, 0]
    x, y = zoo(rows, 10, 1)
    yield "correlated forecasts", x, x @ np.linalg.lstsq(x, y, rcond=None)[0]
    yield "the mean is right", x, x.mean(axis=1)


def methods_cover():
    """Every method that has intervals, with its default errors, on 200 rows of normal noise."""
    rng = np.random.default_rng(0)
    for design, x, truth in designs(rng):
        for name, options in METHODS.items():
            target = partial(projection, x, truth, np.full(10, 0.1 if "toward" in options else 0.0))
            draws = rng.normal(size=(100 if "strength" in options else 300, len(x)))
            judge(f"{design}; {name}", [tried(aggreg.Aggregation(truth + e, x).fit(**options), target) for e in draws])


def persistent(rng, periods, memory, columns=1):
    shocks = rng.normal(size=(periods + 100, columns)) * np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], shocks, axis=0)[100:]


def noises(rng):
    """Each kind's name, candidates, a function that draws its noise, its labels, and the covariances to try."""
    x = rng.normal(size=(200, 2))
    yield "unequal variances", x, lambda: x[:, 0] ** 2 * rng.normal(size=200), {}, ["nonrobust", "HC3"]
    yield "30 rows, heavy tails", x[:30], lambda: rng.standard_t(3, 30), {}, ["nonrobust", "HC3"]
    sizes = {"40 equal": [8] * 40, "6 equal": [30] * 6, "20 unequal": np.geomspace(2, 300, 20).astype(int)}
    sizes["one large and 19 small"] = [300] + [5] * 19
    for name, each in sizes.items():
        group = np.repeat(np.arange(len(each)), each)

        def shared(columns=1, group=group):
            return rng.normal(size=(group.max() + 1, columns))[group] + 0.5 * rng.normal(size=(len(group), columns))

        yield f"{name} groups", shared(2), lambda draw=shared: draw()[:, 0], {"groups": group}, ["cluster", "CR2"]
    for periods, memory in ((20, 0.5), (20, 0.9), (100, 0.0), (100, 0.5), (100, 0.9), (400, 0.7), (400, 0.97)):

        def lasting(periods=periods, memory=memory):
            return persistent(rng, periods, memory)[:, 0]

        name = f"{periods} periods, autocorrelation {memory}"
        yield name, persistent(rng, periods, 0.8, 2), lasting, {"time": np.arange(periods)}, ["HAC"]
    time, series = np.divmod(np.arange(900), 15)

    def crossed(columns=1):
        effects = rng.normal(size=(60, columns))[time] + rng.normal(size=(15, columns))[series]
        return effects + rng.normal(size=(900, columns))

    yield (
        "shared by periods and by groups",
        crossed(2),
        lambda: crossed()[:, 0],
        {"time": time, "groups": series},
        [None],
    )


def covariances_cover():
    """Every covariance, with ols, on noise that is unequal or dependent. The true weights are 0, 3 and 3."""
    for name, x, draw, labels, kinds in noises(np.random.default_rng(0)):
        models = [aggreg.Aggregation(3 * x.sum(axis=1) + draw(), x, intercept=True, **labels) for _ in range(200)]
        for kind in kinds:
            trials = [
                tried(model.fit("ols", cov_type=kind), lambda _: [0, 3, 3], kind == "nonrobust") for model in models
            ]
            judge(f"{name}; {kind or 'the default'}", trials)


def discounting_covers():
    """ols with half_life, on 200 periods of independent noise."""
    rng = np.random.default_rng(0)
    x, time = rng.normal(size=(200, 2)), np.arange(200)
    models = [aggreg.Aggregation(rng.normal(size=200), x, intercept=True, time=time) for _ in range(200)]
    for half_life in (50, 20, 5):
        for kind in ("HAC", "HC3"):
            fits = (model.fit("ols", half_life=half_life, cov_type=kind) for model in models)
            judge(f"half_life {half_life}; {kind}", [tried(fit, lambda _: 0.0) for fit in fits])


def logistic_projection(odds, chances, known):
    return sm.GLM(chances, odds[:, known], sm.families.Binomial()).fit().params


def logistic_covers():
    """The logistic methods' intervals for the weights, and those of ols for a probability."""
    rng = np.random.default_rng(0)
    for name, rows, level in (("300 rows", 300, 0.0), ("60 rows", 60, 0.0), ("1,000 rows, 3% events", 1000, -4.0)):
        odds = level + rng.normal(size=(rows, 1)) + 0.7 * rng.normal(size=(rows, 4))
        chances, labels = expit(odds[:, :2].mean(axis=1)), {"loss": "log", "groups": np.arange(rows) % 20}
        models = [aggreg.Aggregation(rng.random(rows) < chances, expit(odds), **labels) for _ in range(200)]
        target = partial(logistic_projection, odds, chances)
        cases = [("ols", kind) for kind in ("nonrobust", "HC3", "cluster", "CR2")]
        for method, kind in (*cases, ("nnls", "nonrobust"), ("l1", "nonrobust")):
            judge(f"{name}; {method}, {kind}", [tried(model.fit(method, cov_type=kind), target) for model in models])
        fits = (model.fit("ols", cov_type="nonrobust") for model in models)
        limits = np.array([fit.get_prediction().conf_int() for fit in fits if fit.bse.notna().all()])
        covered = np.mean((limits[..., 0] <= chances) & (chances <= limits[..., 1]))
        report(f"{name}; the probability: covers {covered:.0%}", covered >= 0.9)


def real_groups_cover():
    """ols on three candidates and 20 real groups of very unequal scale, whose residuals get random signs by group."""
    rng = np.random.default_rng(0)
    for name, key in (
        ("flusight_hosp", "_location"),
        ("retail", "_series"),
        ("m3", "_series"),
        ("carparts", "_series"),
    ):
        rows = read(name)
        table, trials = without_gaps(rows), {"cluster": [], "CR2": []}
        group = pd.factorize(rows[key][table.index])[0]
        x = table.drop(columns="y").to_numpy()[:, [0, 2, -1]]
        noise = aggreg.Aggregation(table["y"].to_numpy(), x, intercept=True).fit("ols").resid.to_numpy()
        for _ in range(300):
            chosen = np.isin(group, rng.choice(group.max() + 1, 20, replace=False))
            flipped = noise[chosen] * rng.choice([-1, 1], group.max() + 1)[group[chosen]]
            model = aggreg.Aggregation(flipped, x[chosen], intercept=True, groups=group[chosen])
            for kind, found in trials.items():
                found.append(tried(model.fit("ols", cov_type=kind), lambda known: 0.0))
        for kind, found in trials.items():
            judge(f"{name}; {kind}", found)


def cr2_speed():
    """A fit with CR2 intervals for ten weights, over statsmodels' with plain clustered ones."""
    for size in (2, 50, 20_000):
        ratios = []
        for rows in (100_000, 400_000):
            (x, y), group = zoo(rows, 10), np.arange(rows) // size

            def ours(x=x, y=y, group=group):
                return aggreg.Aggregation(y, x, groups=group).fit("ols").conf_int()

            def theirs(x=x, y=y, group=group):
                return sm.OLS(y, x).fit(cov_type="cluster", cov_kwds={"groups": group}).conf_int()

            times = race(ours, theirs, rounds=2)[0]
            ratios.append(times[0] / times[1])
        text = f"groups of {size:,}: {ratios[0]:.1f} times as long on 100,000 rows, and {ratios[1]:.1f} on 400,000"
        report(text, ratios[1] <= 1.5 * ratios[0])


JOBS = [methods_cover, covariances_cover, discounting_covers, logistic_covers, real_groups_cover, cr2_speed]
