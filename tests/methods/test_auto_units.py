"""Batch auto where the candidates are not predictions of the outcome: other units, raw features and dictionaries."""

import numpy as np
import pytest
from helpers import warns

import aggreg


def raw_features(rng, rows):
    x = rng.normal(size=(rows, 8))
    return (x + 3) * 10.0 ** np.arange(-3, 5), 50 + x @ np.linspace(-3, 3, 8)


def powers(rng, rows):
    t = rng.uniform(0, 10, rows)
    return t[:, None] ** np.arange(1, 8), 20 * np.sin(t)


def indicators(rng, rows):
    level = rng.integers(0, 10, rows)
    return np.eye(10)[level], 100 + 30 * np.cos(level)


def one_in_thousands(rng, rows):
    parts = rng.normal(size=(rows, 3))
    return parts * [1, 1, 1000], parts.sum(axis=1)


def held_out_error(x, y, rows, method, **model):
    result = aggreg.Aggregation(y[:rows], x[:rows], intercept=True, **model).fit(method)
    return np.mean((result.predict(x[rows:]) - y[rows:]) ** 2)


@pytest.mark.filterwarnings("ignore::aggreg.AggregWarning")  # that the candidates are not on the outcome's scale
@pytest.mark.parametrize("loss", ["squared", "absolute"])
@pytest.mark.parametrize("draw", [raw_features, powers, indicators, one_in_thousands])
def test_auto_is_close_to_ols(draw, loss):
    rng = np.random.default_rng(0)
    x, truth = draw(rng, 3300)
    y = truth + rng.normal(size=3300)
    assert held_out_error(x, y, 300, "auto", loss=loss) < 1.05 * held_out_error(x, y, 300, "ols", loss=loss)


@pytest.mark.filterwarnings("ignore::aggreg.AggregWarning")
def test_with_more_candidates_than_rows_auto_finds_a_few_in_any_units():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(2100, 150))
    y = 3 * x[:, :4].sum(axis=1) + rng.normal(size=2100)
    assert held_out_error(x * 10.0 ** rng.integers(-3, 4, 150), y, 100, "auto") < 2  # a constant has 37


@pytest.mark.parametrize(("count", "remedy"), [(2, "at least three"), (3, "trim=0.34"), (9, "trim=0.12")])
def test_trimmed_says_when_it_trims_nothing_and_its_remedy_works(count, remedy):
    values = 100 + np.random.default_rng(0).normal(size=(30, count + 1))
    model = aggreg.Aggregation(values[:, 0], values[:, 1:])
    with warns(f"trims nothing.*{remedy}"):
        model.fit("trimmed")
    if count > 2:
        kept = np.sort(values[:, 1:], axis=1)[:, 1:-1]
        np.testing.assert_allclose(model.fit("trimmed", trim=float(remedy[5:])).fittedvalues, kept.mean(axis=1))
