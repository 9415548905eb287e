"""The subset search."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from functools import partial, wraps
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import gmean

import aggreg
from aggreg.solvers import _vectors
from benchmarks.tools import ROOT, as_frame, fresh_python, panel, penalty, race, report, timed, zoo


def bic(x, y, **options):
    return aggreg.Aggregation(y, x).fit(sigma=1, **options)


def mse(x, y, columns):
    return np.mean((y - x[:, columns] @ np.linalg.lstsq(x[:, columns], y, rcond=None)[0]) ** 2)


def leaps():
    """1000 x 40 against R's leaps, told the largest size that could win."""
    if not shutil.which("Rscript"):
        return report("skipped: it needs R with the leaps package")
    times = []
    for seed in range(5):
        x, y = zoo(1000, 40, seed)
        (ours,), (result,) = race(partial(bic, x, y))
        largest = np.flatnonzero(mse(x, y, slice(None)) + penalty(1000, 40) <= result.objective)[-1]
        with tempfile.TemporaryDirectory() as folder:
            as_frame(x, y).to_csv(path := Path(folder) / "data.csv", index=False)
            output = subprocess.check_output(
                ["Rscript", ROOT / "benchmarks" / "leaps.R", path, str(largest)], text=True
            )
        theirs, *rss = map(float, output.split())
        assert result.optimal
        np.testing.assert_allclose(result.objective, min(np.array(rss) / 1000 + penalty(1000, 40)[1 : largest + 1]))
        times.append((ours, theirs))
    ours, theirs = gmean(times)
    return report(
        f"{ours * 1e3:.1f} ms against {theirs:.1f} s: {theirs / ours:,.0f} times as fast", theirs > 1000 * ours
    )


def proofs():
    """n = 1000: how many of ten seeds are proved in 60 s."""
    for m, needed in [(80, 9), (100, 7), (150, None), (200, None)]:
        runs = [timed(partial(bic, *zoo(1000, m, seed))) for seed in range(10)]
        proved, seconds = sum(result.optimal for _, result in runs), [seconds for seconds, _ in runs]
        text = f"M = {m}: {proved} proved, median {np.median(seconds):.3f} s, longest {max(seconds):.3f} s"
        report(text, needed and proved >= needed)


def dependent():
    """1000 x 40 with 4 duplicates and 4 exact averages, against our own time at full rank."""
    for members in (2, 3, 4, 5, 8):
        ratios = []
        for seed in range(5):
            x, y = zoo(1000, 40, seed)
            tied, rng = x.copy(), np.random.default_rng(seed)
            tied[:, 32:36] = x[:, rng.choice(32, 4, replace=False)]
            for j in range(36, 40):
                tied[:, j] = x[:, rng.choice(32, members, replace=False)].mean(axis=1)
            (full, deficient), results = race(partial(bic, x, y), partial(bic, tied, y), rounds=5)
            assert all(result.optimal for result in results)
            ratios.append(deficient / full)
        report(f"averages of {members}: {gmean(ratios):.1f} times, {max(ratios):.1f} at worst", gmean(ratios) < 10)


def threads():
    """One thread against all, on the first 100 models of the concrete grid."""
    x, y = grid("concrete", 100)
    (one, every), (first, second) = race(partial(whole_fit, x, y, n_jobs=1), partial(whole_fit, x, y), rounds=3)
    assert first.optimal and first.params.equals(second.params)
    report(f"{one:.2f} s against {every:.2f} s, with the same weights to the last bit")


def stepwise(x, y):
    x, residual, values = x.copy(), y.copy(), []
    for size in range(1, 31):
        lengths = np.maximum((x**2).sum(axis=0), 1e-9)
        column = x[:, ((residual @ x) ** 2 / lengths).argmax()]
        column = column / np.linalg.norm(column)
        residual -= column * (column @ residual)
        x -= np.outer(column, column @ x)
        values.append(np.mean(residual**2) + penalty(*x.shape)[size])
    return min(values)


def abess(x, y):
    from abess.linear import LinearRegression

    fits = (LinearRegression(support_size=[size], fit_intercept=False).fit(x, y) for size in range(1, 25))
    return min(mse(x, y, fit.coef_ != 0) + penalty(*x.shape)[np.count_nonzero(fit.coef_)] for fit in fits)


def heuristics():
    """n = 1000 with a 2 s limit: the mean objective over five seeds, beside abess and forward stepwise."""
    for m in (200, 1000):
        rows = []
        for seed in range(5):
            x, y = zoo(1000, m, seed)
            result = bic(x, y, time_limit=2)
            rows.append((result.objective, result.gap, abess(x, y), stepwise(x, y)))
        ours, gap, spliced, forward = np.array(rows).T
        text = f"M = {m}: {ours.mean():.3f} (gap {gap.mean():.3f})"
        text += f", abess {spliced.mean():.3f}, stepwise {forward.mean():.3f}"
        report(
            f"{text}; ours lowest on {sum(ours <= np.minimum(spliced, forward) + 1e-9)} of 5",
            (ours <= np.minimum(spliced, forward) + 1e-9).all(),
        )


SEARCH = """
import warnings, aggreg
from benchmarks.tools import peak_megabytes, zoo
warnings.simplefilter("ignore")
x, y = zoo({n}, {m})
model = aggreg.Aggregation(y, x)
print("searching", flush=True)
try:
    model.fit(sigma=1, time_limit={seconds})
except KeyboardInterrupt:
    print("stopped", flush=True)
print(peak_megabytes())
"""


def control():
    """The time limit, Ctrl-C and the peak memory of the whole process (on Linux)."""
    for n, m in [(1000, 300), (1000, 1000), (3000, 2000), (200, 5000), (3000, 5000)]:
        x, y = zoo(n, m)
        over = timed(partial(aggreg.Aggregation(y, x).fit, sigma=1, time_limit=1))[0] - 1
        report(f"{n} x {m}: a 1 s limit is overrun by {over:.2f} s", over < 1)
    code = SEARCH.format(n=1000, m=1000, seconds=60)
    with subprocess.Popen([sys.executable, "-c", code], cwd=ROOT, stdout=subprocess.PIPE, text=True) as child:
        child.stdout.readline()
        time.sleep(3)
        child.send_signal(signal.SIGINT)
        seconds, line = timed(child.stdout.readline)
        child.stdout.read()
    report(f"Ctrl-C stops it in {seconds:.2f} s", line == "stopped\n" and seconds < 0.5)
    for m in (300, 2000):
        peak = float(fresh_python(SEARCH.format(n=1000, m=m, seconds=60)).split()[-1])
        report(f"1000 x {m}, after a minute: {peak:.0f} MB", peak < 1000)


GRIDS = ("concrete", "wages")


def grid(name, m):
    """The first m models of a tuning grid, and the outcome."""
    frame = pd.read_csv(panel().DATA / "hard" / f"{name}_grid.csv.gz")
    return frame.drop(columns="y").to_numpy()[:, :m], frame["y"].to_numpy()


def whole_fit(x, y, **options):
    return aggreg.Aggregation(y, x).fit(**options)


FITS = """
import json, sys, time, warnings
import numpy as np
import aggreg
warnings.simplefilter("ignore")
x, y = np.load(sys.argv[1]).values()
aggreg.Aggregation(y, x[:, :60]).fit(time_limit=0.3)
for options in sys.stdin:
    started = time.perf_counter()
    result = aggreg.Aggregation(y, x).fit(**json.loads(options))
    found = [time.perf_counter() - started, result.objective, result.optimal, result.params.tolist()]
    print(json.dumps(found), flush=True)
"""


class Fit(NamedTuple):
    seconds: float
    objective: float
    optimal: bool
    weights: list


def beside_release(x, y, rounds, **options):
    """Our median time, objective, proof and weights, and those of the checkout that AGGREG_RELEASE names.

    Each version has a process of its own, and they take turns.
    """
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        np.savez(path := Path(folder) / "data.npz", x, y)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        children = [
            stack.enter_context(subprocess.Popen([sys.executable, "-c", FITS, path], cwd=root, **pipes))
            for root in (ROOT, os.environ["AGGREG_RELEASE"])
        ]

        def ask(child, options):
            time.sleep(0.2)  # for the other's BLAS threads to stop spinning
            print(json.dumps(options), file=child.stdin, flush=True)
            return json.loads(child.stdout.readline())

        for child in children:
            ask(child, {"method": "mean"})
        runs = [[ask(child, options) for child in children] for _ in range(rounds)]
    return [Fit(np.median([run[k][0] for run in runs]), *runs[0][k][1:]) for k in range(2)]


def needs_release(job):
    @wraps(job)
    def run():
        if "AGGREG_RELEASE" not in os.environ:
            return report("skipped: set AGGREG_RELEASE to a compiled checkout of version 0.1.0")
        return job()

    return run


@needs_release
def grids():
    """The first 70 and 100 models of each tuning grid, against version 0.1.0, which is stopped after 20 s."""
    for name, m, rounds in [("concrete", 70, 5), ("wages", 70, 5), ("wages", 100, 5), ("concrete", 100, 1)]:
        ours, theirs = beside_release(*grid(name, m), rounds, time_limit=20)
        assert ours.optimal and ours.objective <= theirs.objective * (1 + 1e-9)
        ratio, unproved = theirs.seconds / ours.seconds, "" if theirs.optimal else " with no proof"
        text = (
            f"{name}, M = {m}: {ours.seconds:.3f} s against {theirs.seconds:.3f} s{unproved}, {ratio:.1f} times as fast"
        )
        report(text, ratio > 5 if theirs.seconds > 0.2 else None)


@needs_release
def limited():
    """All 300 models of each grid with a 5 s limit: the objective, against that of version 0.1.0."""
    for name in GRIDS:
        ours, theirs = beside_release(*grid(name, 300), 1, time_limit=5)
        report(
            f"{name}: {ours.objective:.6g} against {theirs.objective:.6g}",
            ours.objective <= theirs.objective * (1 + 1e-9),
        )


def unproved():
    """All 300 models of each grid: with a 5 s limit, with none given, and with positive weights."""
    for name in GRIDS:
        x, y = grid(name, 300)
        size = whole_fit(x, y, time_limit=5).proved_size
        report(f"{name}, 5 s: proved up to size {size}", size >= 4)
        seconds, result = timed(partial(whole_fit, x, y))
        report(f"{name}, by default: {seconds:.1f} s, proved up to size {result.proved_size}", seconds < 10)
        seconds, result = timed(partial(whole_fit, x, y, positive=True))
        report(f"{name}, positive: {seconds:.2f} s, {len(result.selected)} selected", result.optimal and seconds < 60)


@needs_release
def synthetic():
    """n = 1000 against version 0.1.0."""
    for m in (20, 40, 100, 150):
        ours, theirs = beside_release(*zoo(1000, m, 1), 5, sigma=1)
        np.testing.assert_allclose(ours.weights, theirs.weights, atol=1e-8)
        report(f"M = {m}: {ours.seconds:.4f} s against {theirs.seconds:.4f} s", ours.seconds <= theirs.seconds)


@needs_release
def wide_blend():
    """fit("auto") against version 0.1.0."""
    for shape, rounds in [((1000, 300), 9), ((200, 2000), 3)]:
        ours, theirs = beside_release(*zoo(*shape), rounds, method="auto")
        np.testing.assert_allclose(ours.weights, theirs.weights, atol=1e-8)
        ratio = theirs.seconds / ours.seconds
        report(f"{shape}: {ours.seconds:.3f} s against {theirs.seconds:.3f} s, {ratio:.1f} times as fast", ratio > 3)


def instructions():
    """The first 85 models of the concrete grid, on each instruction set that this processor has."""
    x, y = grid("concrete", 85)

    def fit_with(name):
        _vectors.use_instructions(name)
        return whole_fit(x, y)

    names = _vectors.instruction_sets()
    times, results = race(*(partial(fit_with, name) for name in names), rounds=3)
    assert all(result.optimal and result.params.equals(results[0].params) for result in results)
    report(
        ", ".join(f"{name} {seconds:.2f} s" for name, seconds in zip(names, times, strict=True)) + ": the same weights"
    )


JOBS = [leaps, proofs, dependent, threads, heuristics, control]
JOBS += [grids, limited, unproved, synthetic, wide_blend, instructions]
