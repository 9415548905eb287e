"""Data for tests, and slow but plain answers to compare with."""

import itertools
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import aggreg
from aggreg.solvers import COMPILED

ROOT = Path(__file__).parents[1]
METHODS = ["bic", "l1", "auto", "mean", "best", "inverse_mse", "convex", "nnls", "ols", "q", "ew"]
needs_compiler = pytest.mark.skipif(not COMPILED, reason="too slow with the interpreted search")


def collinear(n=120, m=5, seed=0, level=10.0):
    """Candidates that each see most of four shared signals, the outcome with unit noise, and the truth."""
    rng = np.random.default_rng(seed)
    signals = 2 * rng.normal(size=(n, 4))
    truth = level + signals.sum(axis=1)
    x = level + signals @ rng.uniform(0.4, 1.3, (4, m)) + rng.normal(size=(n, m)) * rng.uniform(0.3, 1, m)
    return x, truth + rng.normal(size=n), truth


def frame(n=120, m=5, seed=0, level=10.0):
    x, y, _ = collinear(n, m, seed, level)
    return pd.DataFrame(x, columns=list("abcdefghijklmnop"[:m]) if m <= 16 else None).assign(y=y)


def awkward(seed):
    """A small problem at a random level, size and rank, perhaps with one column on another scale."""
    rng = np.random.default_rng([seed, 1])
    n, m = int(rng.choice([8, 12, 30, 200, 2000])), int(rng.integers(1, 13))
    x, y, _ = collinear(n, m, seed, rng.choice([0, 1, 100, 1e4]))
    for _ in range(rng.integers(0, 4) if m > 2 else 0):
        target, first, second = rng.permutation(m)[:3]
        x[:, target] = [x[:, first], (x[:, first] + x[:, second]) / 2, 0 * y, -3 * x[:, first]][rng.integers(4)]
    if rng.random() < 0.4:
        x[:, rng.integers(m)] *= 1e5
    return x, y, float(rng.choice([0.1, 0.5, 1, 3])), bool(rng.random() < 0.3)


def centre(x, y, intercept):
    return (x - x.mean(axis=0), y - y.mean()) if intercept else (x, y)


def subset_mse(x, y, subset):
    columns = x[:, list(subset)]
    columns = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    return np.mean((y - columns @ np.linalg.lstsq(columns, y, rcond=1e-11)[0]) ** 2) if len(subset) else np.mean(y**2)


def best_by_size(x, y):
    """The least mean squared error at each size, by trying every subset."""
    n, m = x.shape
    if n > m + 1:  # rotating the rows changes no error, and makes each fit small
        upper = np.linalg.qr(np.column_stack([x, y]), mode="r") * np.sqrt((m + 1) / n)
        x, y = upper[:, :-1], upper[:, -1]
    return np.array([min(subset_mse(x, y, s) for s in itertools.combinations(range(m), k)) for k in range(m + 1)])


def paper_penalty(size, n, m, sigma, a=1.0):
    logs = 2 * np.log(np.e * m / np.maximum(size, 1))
    return 2 * sigma**2 / n * size * (1 + (2 + a) / (1 + a) * np.sqrt(logs) + (1 + a) / a * logs)


def l1_prices(x, sigma):
    n, m = x.shape
    return 2 * np.sqrt(2) * sigma * np.sqrt((np.log(m) + np.log(n)) / n) * np.sqrt((x**2).mean(axis=0))


@contextmanager
def quietly():
    """Ignore our own warnings, and no others."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", aggreg.AggregWarning)
        yield


def fit(data, method="bic", formula="y ~ .", **options):
    with quietly():
        return aggreg.aggregate(formula, data).fit(method, **options)


def fit_arrays(x, y, method="bic", intercept=False, **options):
    with quietly():
        return aggreg.Aggregation(y, x, intercept=intercept).fit(method, **options)


def words(summary):
    """A summary's text with its line breaks undone."""
    return " ".join(str(summary).split())


def refuses(*fragments):
    """Expect our own error, with all of these patterns in its message."""
    return pytest.raises(aggreg.AggregError, match="(?s)" + "".join(f"(?=.*{fragment})" for fragment in fragments))


def warns(pattern):
    return pytest.warns(aggreg.AggregWarning, match=pattern)


ALL_METHODS = [*METHODS, "median", "trimmed", "online"]
ANY_LOSS = ["mean", "median", "trimmed", "best", "inverse_mse", "convex", "nnls", "ols", "online", "auto"]
LABELS = {"time": "time", "origin": "origin", "series": "series"}


def panel(periods=20, series=3, horizons=(1, 2), seed=0, gaps=0.2):
    """Four candidates with gaps, in shuffled rows. `d` joins halfway, and one period in seven is missing."""
    rng = np.random.default_rng(seed)
    times = np.array([t for t in range(2 * periods) if t % 7 != 6][:periods])
    rows = pd.DataFrame(itertools.product(times, "pqrstuvwxyz"[:series], horizons), columns=["time", "series", "ahead"])
    cell = rows.groupby(["time", "series"]).ngroup().to_numpy()
    truth = 10 + 3 * rng.normal(size=cell.max() + 1)[cell]
    rows = rows.assign(origin=rows["time"] - rows.pop("ahead"), y=truth + rng.normal(size=cell.max() + 1)[cell])
    for k, name in enumerate("abcd"):
        absent = (rng.random(len(rows)) < gaps * bool(k)) | (rows["time"] < times[periods // 2]) & (k == 3 and gaps > 0)
        rows[name] = np.where(absent, np.nan, truth + 0.3 * k + (0.5 + k / 2) * rng.normal(size=len(rows)))
    return rows.sample(frac=1, random_state=seed)


def hub(periods=24, series=3, levels=(0.1, 0.25, 0.5, 0.75, 0.9), seed=0, gaps=0.1):
    """A row for each level of each forecast. The candidates' quantiles are too narrow by half."""
    rows = panel(periods, series, (1,), seed, gaps).merge(pd.DataFrame({"level": levels}), how="cross")
    rows[list("abcd")] = rows[list("abcd")].add(0.5 * stats.norm.ppf(rows["level"]), axis=0)
    return rows


def timed(data, formula="y ~ .", **keywords):
    return aggreg.aggregate(formula, data, **(LABELS | {"missing": "skip"} | keywords))


def pinball(errors, levels):
    return np.maximum(levels * errors, (levels - 1) * errors)
