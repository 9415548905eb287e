"""Hard little subset problems, their answers by brute force, and other ways to run the search's kernel."""

import functools
import importlib.util
import itertools
import sys

import numpy as np
import pytest
from helpers import ROOT, collinear

from aggreg.solvers import _pool, _search

KERNELS = ["plain", "tiny tasks", "too wide for a Gram matrix", "interpreted"]


def families(n, m, seed):
    """Candidates as from a tuning grid: a smooth path of near duplicates, an exact average and a duplicate."""
    rng = np.random.default_rng([seed, 2])
    x, y, _ = collinear(n, m, seed, rng.choice([0, 10]))
    order, members = rng.permutation(m), m // 3 + 1
    steps = np.linspace(0, rng.choice([1, 0.1, 0.01]), members)
    bends = rng.normal(size=(n, 3)) + np.outer(y - y.mean(), rng.normal(size=3) / 4)
    x[:, order[:members]] = x[:, order[:1]] + bends @ steps ** np.arange(1, 4)[:, None]
    x[:, order[:members]] += rng.choice([0, 1e-6, 1e-3]) * rng.normal(size=(n, members))
    x[:, order[-1]] = x[:, order[members - 1 : members + rng.integers(1, 5)]].mean(axis=1)
    x[:, order[-2]] = x[:, rng.choice(order[:-2])] * rng.choice([1, -1, 2])
    return x, y


def least_by_size(x, y, positive=False, kept=0):
    """The least mean squared error at each size, beside the first `kept` columns, by fitting every subset.

    Dependent subsets, and those with a barred sign, count as infinite: a smaller one does as well as they can.
    """
    n, m = x.shape
    norms = np.maximum(np.linalg.norm(x, axis=0), 1e-300)
    upper = np.zeros((m + 1, m + 1))
    upper[: min(n, m + 1)] = np.linalg.qr(np.column_stack([x / norms, y]), mode="r")
    least = np.full(m - kept + 1, np.inf)
    for size in range(m - kept + 1):
        subsets = [(*range(kept), *subset, m) for subset in itertools.combinations(range(kept, m), size)]
        roots = np.linalg.qr(upper[:, subsets].transpose(1, 0, 2), mode="r")
        roots = roots[(np.abs(np.einsum("sii->si", roots)[:, :-1]) > 1e-10).all(axis=1)]
        if positive and size:
            roots = roots[(np.linalg.solve(roots[:, :-1, :-1], roots[:, :-1, -1:])[:, kept:] > 0).all(axis=(1, 2))]
        least[size] = (roots[:, -1, -1] ** 2).min(initial=np.inf) / n
    return least


@functools.cache
def interpreted():
    """A second copy of the kernel's modules, by name, which runs their source."""
    modules = {}
    with pytest.MonkeyPatch.context() as patch:
        for name in "_vectors _support _span _task _node _scan _certificate _relax _cone _branch".split():  # noqa: SIM905
            spec = importlib.util.spec_from_file_location(f"plain{name}", ROOT / "aggreg" / "solvers" / f"{name}.py")
            modules[name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(modules[name])
            patch.setitem(sys.modules, f"aggreg.solvers.{name}", modules[name])
    assert not modules["_branch"].COMPILED
    return modules


def run_kernel(mode, monkeypatch):
    """Take away the first guess, so that the kernel must find the answer itself, in one of `KERNELS`."""
    monkeypatch.setattr(_search.SwapSearch, "_walk", lambda *_, **__: (np.empty(0, np.intc), 0.0))
    if mode == "tiny tasks":
        monkeypatch.setattr(_search, "_TASK_WORK", 2e3)
        monkeypatch.setattr(_search, "_TASK_BYTES", 1)
        monkeypatch.setattr(_pool, "_POOL_BYTES", 3000)
    elif mode == "interpreted":
        monkeypatch.setattr(_search, "explore", interpreted()["_branch"].explore)
    elif mode != "plain":
        monkeypatch.setattr(_search, "_WIDEST_GRAM", 11)
