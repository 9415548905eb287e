"""Whole fits, from a frame or arrays."""

import tempfile
import tracemalloc
from functools import partial

import numpy as np
import statsmodels.formula.api as smf
from sklearn.linear_model import LassoLars, QuantileRegressor

import aggreg
from benchmarks.tools import as_frame, fresh_python, race, report, timed, zoo


def from_formula(data, method="bic", formula="y ~ .", **options):
    return aggreg.aggregate(formula, data).fit(method, **options)


def our_lasso(x, y):
    return aggreg.Aggregation(y, x).fit("l1", sigma=1).params.to_numpy()


def lars(x, y):
    norms = np.sqrt(np.einsum("ij,ij->j", x, x) / len(x))
    return LassoLars(np.sqrt(2 * np.log(x.size) / len(x)), fit_intercept=False).fit(x / norms, y).coef_ / norms


def l1():
    """Against scikit-learn's LassoLars, scaling included."""
    for shape in [(1000, 50), (10_000, 200), (200, 2000)]:
        x, y = zoo(*shape)
        (ours, theirs), weights = race(partial(our_lasso, x, y), partial(lars, x, y), rounds=41)
        np.testing.assert_allclose(*weights, atol=1e-6)
        report(f"{shape}: {ours * 1e3:.2f} ms against {theirs * 1e3:.2f} ms, ratio {ours / theirs:.2f}", ours <= theirs)


def small():
    """Formula to fit at 100 x 5, against smf.ols."""
    data = as_frame(*zoo(100, 5))
    formula = "y ~ 0 + x0 + x1 + x2 + x3 + x4"
    jobs = partial(from_formula, data, formula=formula, sigma=1), lambda: smf.ols(formula, data).fit()
    (ours, theirs), (_, ols) = race(*jobs, rounds=201)
    np.testing.assert_allclose(from_formula(data, "ols").params, ols.params)
    report(f"{ours * 1e3:.2f} ms against {theirs * 1e3:.2f} ms, ratio {ours / theirs:.2f}", ours < theirs / 2)


def long():
    """Formula to fit with 50 candidates, against one Gram product of the same array."""
    for n in (10**5, 10**6):
        x, y = zoo(n, 50)
        data = as_frame(x, y)
        (ours, theirs), (result, gram) = race(
            partial(from_formula, data, sigma=1), partial(np.matmul, x.T, x), rounds=7
        )
        used = result.params.to_numpy() != 0
        np.testing.assert_allclose(result.params[used], np.linalg.solve(gram[used][:, used], (y @ x)[used]), atol=1e-7)
        tracemalloc.start()
        from_formula(data, sigma=1)
        copies = tracemalloc.get_traced_memory()[1] / (x.nbytes + y.nbytes)
        tracemalloc.stop()
        text = f"n = {n:,}: {ours:.3f} s against {theirs:.3f} s, ratio {ours / theirs:.1f}"
        text += f"; {copies:.2f} copies of the data"
        report(text, ours < 4 * theirs and copies < 1.05 if n == 10**6 else None)


def level():
    """With an intercept, the most that any other weight moves when 1e8 is added to everything."""
    x, y = zoo(1000, 40)
    for method in ("bic", "l1"):
        low, high = (from_formula(as_frame(x + c, y + c), method, "y ~ 1 + .", sigma=1).params[1:] for c in (0, 1e8))
        report(f"{method}: {(high - low).abs().max():.1e}", (high - low).abs().max() < 1e-5)


def blend():
    """fit("auto") at 1000 x 25."""
    (seconds,), _ = race(partial(from_formula, as_frame(*zoo(1000, 25)), "auto"))
    report(f"{seconds:.3f} s", seconds < 0.2)


def imports():
    """Importing aggreg after pandas, and then first using it, which loads most of it."""
    steps = ["import pandas", "import aggreg", "aggreg.aggregate"]
    code = "from time import time" + "".join(f"; a = time(); {step}; print(time() - a)" for step in steps)
    with tempfile.TemporaryDirectory() as cache:  # pip compiles what it installs, so both are timed from bytecode
        runs = [fresh_python(code, PYTHONPYCACHEPREFIX=cache, PYTHONDONTWRITEBYTECODE="") for _ in range(10)]
    pandas, ours, use = np.median([list(map(float, run.split())) for run in runs[1:]], axis=0)
    report(
        f"pandas takes {pandas:.3f} s; the import adds {ours / pandas:.2f} of that, and first use {use / pandas:.2f}",
        ours + use < pandas / 2,
    )


def absolute():
    """convex under absolute loss at 10,000 x 20, against scikit-learn's QuantileRegressor."""
    x, y = zoo(10_000, 20)
    peer = QuantileRegressor(alpha=0, fit_intercept=False)
    (ours, theirs), (convex, free) = race(
        lambda: aggreg.Aggregation(y, x, loss="absolute").fit("convex"), partial(peer.fit, x, y), rounds=1
    )
    np.testing.assert_allclose(convex.model.fit("ols").loss, np.abs(y - free.predict(x)).mean())
    report(f"{ours:.3f} s against {theirs:.1f} s, ratio {ours / theirs:.3f}", ours < theirs)


def summaries():
    """Seconds for a summary, once statsmodels is imported."""
    from_formula(as_frame(*zoo(100, 5))).summary()
    for n, m, method in [
        (1000, 40, "bic"),
        (10**5, 20, "auto"),
        (10**6, 50, "bic"),
        (1000, 300, "bic"),
        (200, 2000, "auto"),
    ]:
        result = from_formula(as_frame(*zoo(n, m)), method, **({"time_limit": 1} if method == "bic" else {}))
        report(f"{method} at {n:,} x {m}: {timed(result.summary)[0]:.2f} s")


JOBS = [l1, small, long, level, blend, absolute, summaries, imports]
