"""The subset search."""

import shutil
import signal
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy.stats import gmean
from sklearn.linear_model import LassoCV

import aggreg
from aggreg.samples import Factor, Reduced
from aggreg.solvers import Budget, _vectors
from aggreg.theory.internals import search_subsets
from benchmarks.tools import ROOT, as_frame, fresh_python, penalty, race, report, timed, zoo
from benchmarks.yardsticks.files import read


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
    frame = read(f"{name}_grid")
    return frame.drop(columns="y").to_numpy()[:, :m], frame["y"].to_numpy()


def whole_fit(x, y, **options):
    return aggreg.Aggregation(y, x).fit(**options)


def grids():
    """Proofs for the first 70 and 100 models of each tuning grid."""
    for name in GRIDS:
        for m in (70, 100):
            (seconds,), (result,) = race(partial(whole_fit, *grid(name, m)), rounds=3)
            report(f"{name}, M = {m}: {seconds:.3f} s", result.optimal)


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


def wide_blend():
    """fit("auto") on many candidates, against scikit-learn's LassoCV."""
    for shape in [(1000, 300), (200, 2000)]:
        x, y = zoo(*shape)
        (ours, theirs), _ = race(partial(whole_fit, x, y, method="auto"), partial(LassoCV().fit, x, y), rounds=1)
        report(f"{shape}: {ours:.2f} s against {theirs:.2f} s, ratio {ours / theirs:.2f}", ours < theirs)


def nominal_seconds():
    """The real seconds that a counted budget of one second takes. Any ratio gives the same answers."""
    for shape in [(150, 160), (500, 300), (100, 1000)]:
        x, y = zoo(*shape)
        target = Reduced.of(Factor.of(np.column_stack([x, y])), intercept=False)
        seconds, found = timed(partial(search_subsets, target, penalty(*shape) / 100, Budget.counted(1)))
        report(f"{shape}: {seconds / found.work:.1f}")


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
JOBS += [grids, unproved, nominal_seconds, wide_blend, instructions]
