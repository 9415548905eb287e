import functools
import io
import itertools
import os
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import (
    awkward,
    best_by_size,
    centre,
    collinear,
    fit_arrays,
    needs_compiler,
    paper_penalty,
    refuses,
    subset_mse,
    warns,
    words,
)
from numpy.testing import assert_allclose, assert_array_equal
from subsets import KERNELS, families, least_by_size, run_kernel
from threadpoolctl import threadpool_info, threadpool_limits

import aggreg
from aggreg import _progress
from aggreg.methods import Noise, Problem, _penalised
from aggreg.samples import Labels, Rows, Table
from aggreg.solvers import Budget, _compiled, _search, _vectors, best_subset


def brute_force(x, y, sigma, intercept=False, a=1.0):
    return best_by_size(*centre(x, y, intercept)) + paper_penalty(np.arange(x.shape[1] + 1), *x.shape, sigma, a)


@pytest.mark.parametrize("seed", range(300))
def test_equals_brute_force(seed):
    x, y, sigma, intercept = awkward(seed)
    result = fit_arrays(x, y, intercept=intercept, sigma=sigma)
    assert result.optimal and result.gap == 0
    assert result.objective == pytest.approx(brute_force(x, y, sigma, intercept).min(), rel=1e-7)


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


@pytest.mark.parametrize("mode", KERNELS)
@pytest.mark.parametrize("seed", range(12))
def test_the_bounds_cut_off_no_optimum(seed, mode, monkeypatch):
    """Fifteen candidates bring in the relaxation. With no first guess, the search must find the answer."""
    x, y, least = solved_problem(seed)
    run_kernel(mode, monkeypatch)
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


@needs_compiler
def test_every_instruction_set_gives_the_same_bits(monkeypatch):
    """Even the bounds on the nodes that each task leaves open are equal."""
    monkeypatch.setattr(_search, "_TASK_WORK", 1e6)
    x, y = families(200, 45, 0)
    explore, runs = _search.explore, []

    def record(*arguments):
        findings = explore(*arguments)
        runs[-1] += [node.bound for node in findings[1]]
        return findings

    monkeypatch.setattr(_search, "explore", record)
    for name in _vectors.instruction_sets():  # the last is the default
        _vectors.use_instructions(name)
        runs.append([])
        runs[-1] += list(fit_arrays(x, y, sigma=0.3, n_jobs=1).params)
    assert len(runs[0]) > 60 and all(run == runs[0] for run in runs)


def stop_after(tasks, monkeypatch):
    """Use up the budget once that many tasks have been absorbed, whatever the speed of the machine."""
    absorb, count = _search.Search.absorb, itertools.count(1)

    def counting(search, *arguments):
        absorb(search, *arguments)
        if next(count) >= tasks:
            search.meter.budget = Budget.timed(0)

    monkeypatch.setattr(_search.Search, "absorb", counting)


@pytest.mark.parametrize("positive", [False, True])
def test_a_proved_size_and_a_gap_are_never_more_than_brute_force_confirms(positive):
    """With no first guess the best so far is often beaten by a larger subset, so a size too many would show."""
    sizes, tight = set(), 0
    for seed in range(14):
        x, y = families(80, 14, seed)
        least = least_by_size(x, y, positive) + paper_penalty(np.arange(15), 80, 14, 0.1)
        for tasks in (1, 3, 8, 20):
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(_search.SwapSearch, "_walk", lambda *_, **__: (np.empty(0, np.intc), 0.0))
                patch.setattr(_search, "_TASK_WORK", 2e3)
                patch.setattr(_search, "_TASK_BYTES", 1)
                stop_after(tasks, patch)
                result = fit_arrays(x, y, sigma=0.1, positive=positive)
            beaten = least < result.objective * (1 - 1e-7)
            assert not beaten[: result.proved_size + 1].any()
            assert result.objective - result.gap <= least.min() * (1 + 1e-7)
            assert result.optimal == (result.proved_size == 14)
            sizes.add(result.proved_size)
            tight += not result.optimal and beaten[result.proved_size + 1]
    assert len(sizes) > 2 and tight > 3


def test_a_proof_covers_every_size_that_was_allowed():
    x, y, _ = collinear(80, 8, 0)
    assert fit_arrays(x, y).proved_size == 8 and fit_arrays(x, y, max_size=3).proved_size == 3
    assert fit_arrays(x, y, "l1").proved_size is None


@needs_compiler
def test_only_the_default_time_limit_gives_up_on_a_hopeless_search(monkeypatch):
    monkeypatch.setattr(_penalised, "_AUTO_PATIENCE", 0.0)
    with warns("stopped early.*No model with \\d+ candidates or fewer is better"):
        assert not hard_model().fit(sigma=0.1).optimal
    with warns("reached its time_limit of 0.3 s"):
        hard_model().fit(sigma=0.1, time_limit=0.3)
    with refuses("time_limit", "'auto'"):
        hard_model().fit(time_limit="soon")


def test_the_default_time_limit_goes_on_when_a_proof_is_near(monkeypatch):
    hopeless, verdicts = _search.Search.hopeless, []
    monkeypatch.setattr(_penalised, "_AUTO_PATIENCE", 1e-4)
    monkeypatch.setattr(_search, "_TASK_WORK", 2e4)
    monkeypatch.setattr(_search.Search, "hopeless", lambda *given: verdicts.append(hopeless(*given)) or verdicts[-1])
    x, y, _ = collinear(60, 15, 5)
    assert fit_arrays(x, y, sigma=0.3).optimal and verdicts


@pytest.mark.parametrize(("limit", "seconds"), [("auto", 60), (None, np.inf), (200, 200), (2, 2)])
def test_a_budget_only_ever_shortens_a_search(limit, seconds):
    method = _penalised.Bic(time_limit=limit)
    assert method.budget == Budget.timed(seconds)
    assert method.with_budget(Budget.timed(5)).with_budget(Budget.timed(9)).budget == Budget.timed(min(seconds, 5))
    assert method.with_budget(Budget.counted(5)).budget == Budget.counted(min(seconds, 5))


def hard_model():
    x, y, _ = collinear(150, 160, 0)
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
    x, y, _ = collinear(80, 36, 0)
    second_started, first_ended, during, later = threading.Event(), threading.Event(), [], []

    def search(watch):
        return best_subset(x, y, np.arange(37.0), resolution=np.full(36, 1e-10), watch=watch)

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


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork here")
def test_a_fork_during_a_search_gets_its_blas_threads_back():
    x, y, _ = collinear(80, 36, 0)
    statuses = []

    def search(watch):
        best_subset(x, y, np.arange(37.0), resolution=np.full(36, 1e-10), watch=watch)

    def fork():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # of forking with threads, which is the point
            child = os.fork()
        if not child:
            try:
                found, during = blas_threads(), set()
                search(lambda *_: during.update(blas_threads()))
                os._exit(0 if (found, during, blas_threads()) == ({2}, {1}, {2}) else 1)
            finally:
                os._exit(2)
        statuses.append(os.waitpid(child, 0)[1])

    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as executor:
        if blas_threads() != {2}:
            pytest.skip("this BLAS has no threads to limit")
        search(lambda *_: statuses or executor.submit(fork).result())
        assert statuses == [0] and blas_threads() == {2}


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
    monkeypatch.setattr(_compiled, "COMPILED", False)
    monkeypatch.setattr(_compiled, "_told", False)
    with warns("time_limit"), warns("runs interpreted"):
        hard_model().fit(sigma=0.1, time_limit=0.3)


@pytest.mark.parametrize("strength", [1.0, "cv"])
def test_a_counted_budget_stops_at_the_same_point_on_any_clock_and_any_threads(strength, monkeypatch):
    x, y, _ = collinear(150, 160, 0)
    problem = Problem(Rows(Table(np.column_stack([x, y]), Labels.plain(150))), False, Noise(0.1, "given"))
    monkeypatch.setattr(_penalised.Bic, "strengths", (1.0, 0.5))
    now, found = time.perf_counter, set()
    for slowness, threads in [(1, 1), (1000, 2), (0.001, 3)]:
        monkeypatch.setattr(time, "perf_counter", lambda slowness=slowness: slowness * now())
        method = _penalised.Bic(strength, n_jobs=threads).with_budget(Budget.counted(0.1))
        solution = method.solve(problem)
        assert not solution.optimal and "used up the work allowed" in solution.concerns[0]
        found.add((solution.weights.tobytes(), solution.gap, solution.proved_size, solution.work))
    assert len(found) == 1
