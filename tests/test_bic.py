import functools
import importlib.util
import io
import itertools
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import (
    ROOT,
    awkward,
    best_by_size,
    centre,
    collinear,
    fit_arrays,
    needs_compiler,
    paper_penalty,
    subset_mse,
    warns,
    words,
)
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import aggreg
from aggreg import _progress
from aggreg.methods import _penalised
from aggreg.solvers import _pool, _search, best_subset


def brute_force(x, y, sigma, intercept=False, a=1.0):
    return best_by_size(*centre(x, y, intercept)) + paper_penalty(np.arange(x.shape[1] + 1), *x.shape, sigma, a)


@pytest.mark.parametrize("seed", range(300))
def test_equals_brute_force(seed):
    x, y, sigma, intercept = awkward(seed)
    result = fit_arrays(x, y, intercept=intercept, sigma=sigma)
    assert result.optimal and result.gap == 0
    assert result.objective == pytest.approx(brute_force(x, y, sigma, intercept).min(), rel=1e-7)


@functools.cache
def interpreted_kernel():
    """`explore`, from a second copy of the kernel's modules that runs their source."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("_vectors", "_span", "_task", "_node", "_scan", "_verdict", "_relax", "_cone", "_branch"):
            spec = importlib.util.spec_from_file_location(f"plain{name}", ROOT / "aggreg" / "solvers" / f"{name}.py")
            module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            patch.setitem(sys.modules, f"aggreg.solvers.{name}", module)
    assert not module.COMPILED
    return module.explore


def exhaustive(x, y, penalty):
    """Every subset, by a depth-first walk that projects out one column at a time."""
    upper = np.linalg.qr(np.column_stack([x, y]), mode="r")
    tolerance = 1e-9 * np.linalg.norm(upper[:, :-1], axis=0)

    def walk(columns, residual, first, size):
        best = residual @ residual / len(y) + penalty[size]
        for j in range(first, x.shape[1]):
            if (length := np.linalg.norm(columns[:, j])) > tolerance[j]:
                q = columns[:, j] / length
                best = min(
                    best, walk(columns - np.outer(q, q @ columns), residual - q * (q @ residual), j + 1, size + 1)
                )
        return best

    return walk(upper[:, :-1], upper[:, -1], 0, 0)


@functools.cache
def solved_problem(seed):
    x, y, _ = collinear([20, 60, 400][seed % 3], 15, seed, level=[0, 20, 1e4, 1e7][seed % 4])
    if seed >= 6:
        x[:, 3], x[:, 9] = x[:, 7], x[:, :3].mean(axis=1)
    return x, y, exhaustive(x, y, paper_penalty(np.arange(16), *x.shape, 0.5))


@pytest.mark.parametrize("mode", ["plain", "tiny tasks", "too wide for a Gram matrix", "interpreted"])
@pytest.mark.parametrize("seed", range(12))
def test_the_bounds_cut_off_no_optimum(seed, mode, monkeypatch):
    """Fifteen candidates bring in the relaxation. With no first guess, the search must find the answer."""
    x, y, least = solved_problem(seed)
    monkeypatch.setattr(_search.SwapSearch, "_walk", lambda *_, **__: np.empty(0, np.intc))
    if mode == "tiny tasks":
        monkeypatch.setattr(_search, "_TASK_WORK", 2e3)
        monkeypatch.setattr(_search, "_TASK_BYTES", 1)
        monkeypatch.setattr(_pool, "_POOL_BYTES", 3000)
    elif mode == "interpreted":
        monkeypatch.setattr(_search, "explore", interpreted_kernel())
    elif mode != "plain":
        monkeypatch.setattr(_search, "_WIDEST_GRAM", 11)
    result = fit_arrays(x, y, sigma=0.5)
    assert result.optimal
    assert result.objective == pytest.approx(least, rel=1e-7)


def orthonormal(n, m, seed):
    rng = np.random.default_rng(seed)
    x = np.linalg.qr(rng.normal(size=(n, m)))[0] * np.sqrt(n)
    return x, x @ (rng.normal(size=m) * (rng.random(m) < 0.3)) + rng.normal(size=n)


@pytest.mark.parametrize(("n", "m"), [(100, 10), (200, 60), pytest.param(600, 400, marks=needs_compiler)])
def test_orthonormal_candidates_give_hard_thresholding(n, m):
    x, y = orthonormal(n, m, m)
    z = y @ x / n
    order = np.argsort(-np.abs(z))
    size = np.argmin(paper_penalty(np.arange(m + 1), n, m, 1.0) - np.append(0, np.cumsum(z[order] ** 2)))
    result = fit_arrays(x, y, sigma=1)
    assert result.optimal and size > 0
    assert_allclose(result.params, np.where(np.isin(np.arange(m), order[:size]), z, 0), atol=1e-10)


def test_orthonormal_candidates_give_soft_thresholding():
    x, y = orthonormal(200, 30, 0)
    z, threshold = y @ x / 200, np.sqrt(2 * np.log(200 * 30) / 200)
    assert_allclose(
        fit_arrays(x, y, "l1", sigma=1).params, np.sign(z) * np.maximum(np.abs(z) - threshold, 0), atol=1e-10
    )


@pytest.mark.parametrize("seed", range(8))
def test_options_change_the_objective_as_stated(seed):
    x, y, _ = collinear(80, 8, seed)
    assert fit_arrays(x, y, sigma=0.5, a=0.3).objective == pytest.approx(brute_force(x, y, 0.5, a=0.3).min())
    assert fit_arrays(x, y, sigma=1, strength=0.04).objective == pytest.approx(brute_force(x, y, 0.2).min())
    assert fit_arrays(x, y, sigma=0.1, max_size=2).objective == pytest.approx(brute_force(x, y, 0.1)[:3].min())
    toward = fit_arrays(x, y, sigma=0.5, toward="mean")
    assert toward.objective == pytest.approx(brute_force(x, y - x.mean(axis=1), 0.5).min())
    assert toward.selected == list(toward.params.index[toward.params != 1 / 8])


def test_many_more_candidates_than_rows():
    x, y, _ = collinear(15, 40, 1)
    result = fit_arrays(x, y, sigma=1)
    assert paper_penalty(4, 15, 40, 1) > result.objective  # so that three sizes are all there are to try
    values = [
        subset_mse(x, y, s) + paper_penalty(k, 15, 40, 1)
        for k in range(4)
        for s in itertools.combinations(range(40), k)
    ]
    assert result.optimal and result.objective == pytest.approx(min(values))


@pytest.mark.parametrize("m", [6, 30])
def test_noiseless_data_selects_cleanly_and_ties_go_to_the_first(m):
    x, _, _ = collinear(100, m, 2)
    x[:, 5] = x[:, 1]
    result = fit_arrays(x, 0.3 * x[:, 1] + 0.7 * x[:, 3])
    assert result.optimal and result.selected == ["x2", "x4"]


@pytest.mark.parametrize("method", ["bic", "l1", "convex", "ols", "auto"])
@pytest.mark.parametrize("n", [50, 5000])
def test_a_huge_level_moves_no_weight(method, n):
    x, y, _ = collinear(n, 12, 3)
    low, high = (fit_arrays(x + level, y + level, method, intercept=True) for level in (0, 1e8))
    assert_allclose(high.params.iloc[1:], low.params.iloc[1:], atol=1e-6)


@needs_compiler
def test_the_answer_does_not_depend_on_the_threads(monkeypatch):
    monkeypatch.setattr(_search, "_TASK_WORK", 2e5)
    x, y, _ = collinear(300, 45, 4)
    x[:, 30:] = (x[:, :15] + x[:, 15:30]) / 2  # exact averages make ties
    first, *others = (fit_arrays(x, y, sigma=1, n_jobs=jobs) for jobs in (1, 2, 5))
    assert first.optimal
    for other in others:
        assert_array_equal(other.params, first.params)


def test_a_search_cut_short_says_so_and_its_bound_is_true(monkeypatch):
    x, y, _ = collinear(60, 14, 5)
    monkeypatch.setattr(_search, "_TASK_WORK", 1e3)
    with warns("time_limit|interpreted"):
        result = aggreg.Aggregation(y, x).fit(sigma=0.3, time_limit=0)
    least = exhaustive(x, y, paper_penalty(np.arange(15), 60, 14, 0.3))
    assert not result.optimal and result.objective - result.gap < least <= result.objective * (1 + 1e-12)
    assert "not proved" in words(result.summary())
    assert "the optimum is not proved" in result.oracle_bound().reasons


def hard_model():
    x, y, _ = collinear(150, 140, 0)
    return aggreg.Aggregation(y, x)


def search_threads():
    return [thread for thread in threading.enumerate() if thread.name.startswith("aggreg")]


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_an_interrupt_stops_the_search_and_its_threads(monkeypatch):
    def interrupt(*_, **__):
        if search_threads():
            raise KeyboardInterrupt

    monkeypatch.setattr(_progress.Progress, "show", interrupt)
    with pytest.raises(KeyboardInterrupt):
        hard_model().fit(sigma=0.1, time_limit=60)
    assert not search_threads()


def test_a_search_holds_blas_to_one_thread_and_overlapping_ones_release_it():
    x, y, _ = collinear(40, 13, 0)
    second_started, first_ended, during, later = threading.Event(), threading.Event(), [], []

    def search(watch):
        return best_subset(x, y, np.arange(14.0), resolution=np.full(13, 1e-10), watch=watch)

    def outlast_the_first(*_):
        second_started.set()
        assert first_ended.wait(60)

    def start_a_second(*_):
        during.append(blas_threads())
        if not later:
            later.append(executor.submit(search, outlast_the_first))
            assert second_started.wait(60)

    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as executor:
        if blas_threads() != {2}:
            pytest.skip("this BLAS has no threads to limit")
        first = search(start_a_second)
        first_ended.set()
        assert_array_equal(later[0].result().weights, first.weights)
        assert set().union(*during) == {1} and blas_threads() == {2}


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_only(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0)
    with warns("time_limit|interpreted"):
        hard_model().fit(sigma=0.1, time_limit=0)  # the first guess reports too, since it can itself be long
    assert ("best objective" in stream.getvalue() and "gap" in stream.getvalue()) if terminal else not stream.getvalue()


def test_a_long_interpreted_search_says_so(monkeypatch):
    monkeypatch.setattr(_penalised, "COMPILED", False)
    with warns("time_limit"), warns("runs interpreted"):
        hard_model().fit(sigma=0.1, time_limit=0.3)
