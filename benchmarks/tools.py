"""Timing, reporting, and the yardsticks that live outside the project."""

import functools
import importlib
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[1]
MISSED = []


@functools.cache
def panel():
    folder = ROOT.parent / "shared"
    if not (folder / "panel.py").exists():
        sys.exit(f"This benchmark needs panel.py and its data in {folder}. They are not distributed with aggreg.")
    sys.path.append(str(folder))
    return importlib.import_module("panel")


def zoo(n, m, seed=0):
    return panel().zoo(n, m, seed)[:2]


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


def fresh_python(code):
    return subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout


def peak_megabytes():
    """Of this process alone: getrusage would also count the parent that started it."""
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def report(text, met=None):
    print(f"  {text}" + {None: "", True: "  [met]", False: "  [MISSED]"}[met if met is None else bool(met)], flush=True)
    if met is not None and not met:
        MISSED.append(text)
