"""Timing, reporting and made-up tables, for all the benchmarks."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[1]
MISSED = []


class Skipped(Exception):
    """A benchmark needs something that is not here."""


def zoo(n, m, seed=0):
    """Candidates that each see most of twelve shared signals of falling size, and an outcome with unit noise."""
    draw, count = np.random.default_rng(seed), 12
    signals = draw.normal(scale=3 * np.arange(1, count + 1) ** -0.5, size=(n, count))
    seen = signals @ draw.beta(4, 1.5, (count, m))
    own_noise = draw.standard_normal((n, m)) * draw.uniform(0.25, 1, m)
    return 20 + seen + own_noise, 20 + signals.sum(axis=1) + draw.standard_normal(n)


def as_frame(x, y):
    return pd.DataFrame(x).add_prefix("x").assign(y=y)


def timed(job):
    started = time.perf_counter()
    result = job()
    return time.perf_counter() - started, result


def race(*jobs, rounds=15):
    """Each job's median time and its result. They take turns, so that a busy moment slows all alike."""
    results = [job() for job in jobs]
    times = np.median([[timed(job)[0] for job in jobs] for _ in range(rounds)], axis=0)
    return times, results


def penalty(n, m):
    """Penalty (2.3) at each size, with sigma and a at 1."""
    sizes = np.arange(m + 1)
    logs = 2 + 2 * np.log(m / np.maximum(sizes, 1))
    return 2 * sizes * (1 + 1.5 * np.sqrt(logs) + 2 * logs) / n


def fresh_python(code, **variables):
    command, environment = [sys.executable, "-c", code], os.environ | variables
    return subprocess.run(command, cwd=ROOT, env=environment, check=True, stdout=subprocess.PIPE, text=True).stdout


def peak_megabytes():
    """Of this process alone: getrusage would also count the parent that started it."""
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def report(text, met=None):
    print(f"  {text}" + {None: "", True: "  [met]", False: "  [MISSED]"}[met if met is None else bool(met)], flush=True)
    if met is not None and not met:
        MISSED.append(text)
