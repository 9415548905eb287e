"""A linear programme that starts from the last period's weights ends where it would have from nothing."""

import numpy as np
import pytest

import aggreg
from aggreg.solvers import _pinball, least_pinball

KINDS = [("free", None), ("positive", None), ("positive", "one")]


def forecasts(rows, seed, kind="plain"):
    rng = np.random.default_rng(seed)
    level = 50 + 10 * rng.standard_t(3, rows)
    x, y = level[:, None] + rng.normal(size=(rows, 6)) * [1, 1, 2, 3, 5, 9], level + rng.standard_t(2, rows)
    if kind == "whole numbers":
        return (x / 8).round(), (y / 8).round()
    if kind == "with an ensemble":
        x[:, 2] = x[:, [0, 1, 3]].mean(axis=1)
    if kind == "copies that part":
        x[: rows - 8, 1] = x[: rows - 8, 0]
    if kind == "wild":
        x[rng.integers(rows), :2] = 1e15
    return x, y


@pytest.fixture
def warm_answers(monkeypatch):
    """For each warm start, whether it gave an answer."""
    from_start, answers = _pinball.from_start, []

    def spy(*arguments, **options):
        found = from_start(*arguments, **options)
        answers.append(found is not None)
        return found

    monkeypatch.setattr(_pinball, "from_start", spy)
    return answers


@pytest.mark.parametrize(("signs", "total"), KINDS)
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("kind", ["plain", "whole numbers", "wild"])
def test_any_start_gives_the_same_weights(signs, total, intercept, kind, warm_answers):
    options = {"signs": signs, "total": total, "intercept": intercept}
    for seed in range(4):
        x, y = forecasts(900, seed, kind)
        low = np.random.default_rng(seed).uniform(0.1, 2, 900) if seed % 2 else np.ones(900)
        cold, before = (least_pinball(x[:n], y[:n], low[:n], 1.0, **options) for n in (900, 870))
        for start in [(before.weights, before.intercept), (np.full(6, 1 / 6), 0.0), (np.zeros(6), 3.0)]:
            warm = least_pinball(x, y, low, 1.0, **options, start=start)
            np.testing.assert_allclose([*warm.weights, warm.intercept], [*cold.weights, cold.intercept], atol=1e-8)
    assert kind != "plain" or all(warm_answers[::3])


@pytest.mark.parametrize("method", ["ols", "nnls", "convex"])
@pytest.mark.parametrize("kind", ["plain", "whole numbers", "with an ensemble", "copies that part"])
@pytest.mark.parametrize("window", [None, 60])
def test_a_backtest_equals_a_fit_at_each_origin(method, kind, window, warm_answers):
    x, y = forecasts(140, 0, kind)
    backtest = aggreg.Aggregation(y, x, loss="absolute").backtest(method, start=128, window=window)
    for row, prediction in backtest.predictions.items():
        known = slice(row - window if window else 0, row)
        weights = aggreg.methods.Fit.of(
            aggreg.Aggregation(y[known], x[known], loss="absolute")._design, aggreg.methods.Request.of(method)
        ).solution.weights
        assert prediction == pytest.approx(x[row] @ weights, rel=1e-9)
    assert kind == "whole numbers" or np.mean(warm_answers) > 0.8


@pytest.mark.parametrize(("method", "options"), [("ols", KINDS[0]), ("nnls", KINDS[1]), ("convex", KINDS[2])])
@pytest.mark.parametrize("kind", ["with an ensemble", "wild", "a difference", "a multiple"])
@pytest.mark.filterwarnings("ignore::aggreg.AggregWarning")
def test_leaving_out_redundant_candidates_costs_nothing(method, options, kind):
    x, y = forecasts(200, 1, kind)
    if kind in ("a difference", "a multiple"):  # which weights of the other kinds cannot stand in for
        x[:, 5] = 2 * x[:, 0] - x[:, 3] if kind == "a difference" else 0.9 * x[:, 4]
        y = y / 2 + x[:, 5] / 2
    whole = least_pinball(x, y, 1.0, 1.0, signs=options[0], total=options[1], intercept=False)
    ours = aggreg.Aggregation(y, x, loss="absolute").fit(method)
    assert ours.loss == pytest.approx(np.abs(y - x @ whole.weights).mean(), rel=1e-3 if kind == "wild" else 1e-9)
