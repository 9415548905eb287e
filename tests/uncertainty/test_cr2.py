"""CR2 and its degrees of freedom, against full matrices and against R's clubSandwich."""

import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from aggreg.uncertainty import COVARIANCES, Dependence, paired_test, sandwich

REFERENCE = Path(__file__).parents[1] / "reference"


def cr2(design, outcome, group):
    residuals = outcome - design @ np.linalg.lstsq(design, outcome, rcond=None)[0]
    return sandwich(COVARIANCES["CR2"], design, residuals, Dependence(None, group))


def loadings(design, group):
    """For each group, the matrix that takes the noise of all the rows to that group's term of the sandwich."""
    solve = np.linalg.pinv(design)
    residual_maker, found = np.eye(len(design)) - design @ solve, []
    for rows in (group == each for each in np.unique(group)):
        values, vectors = np.linalg.eigh(residual_maker[np.ix_(rows, rows)])
        vectors, values = vectors[:, values > 1e-10], values[values > 1e-10]
        found.append(solve[:, rows] @ (vectors / np.sqrt(values)) @ vectors.T @ residual_maker[rows])
    return np.array(found)


def wishart_df(terms):
    """Each entry of the standardised sandwich is a quadratic form in the noise, with variance twice its squares."""
    root = np.linalg.cholesky(np.einsum("gsi,gti->st", terms, terms))
    standard = np.linalg.solve(root, terms)
    forms = np.einsum("gsi,gtj->stij", standard, standard)
    return len(root) * (len(root) + 1) / (2 * (((forms + forms.transpose(1, 0, 2, 3)) / 2) ** 2).sum())


@pytest.mark.parametrize("seed", range(12))
def test_errors_and_degrees_of_freedom_are_those_of_the_full_matrices(seed):
    rng = np.random.default_rng(seed)
    group = rng.permutation(np.repeat(3 * np.arange(11), rng.geometric(0.2, 11)))
    design = rng.standard_t(2, (len(group), 5))
    if seed % 3 == 1:  # two groups all but fix a weight each
        design[:, 3:] *= np.where(group[:, None] == [0, 3], 3000, 1)
    if seed % 3 == 2:  # one group does fix a weight
        design[:, 4] = group == 6
    outcome, contrasts = rng.normal(size=len(group)), rng.normal(size=(9, 5))
    found, terms = cr2(design, outcome, group), contrasts @ loadings(design, group)
    assert found.errors_of(contrasts) == pytest.approx(np.linalg.norm(terms @ outcome, axis=0), rel=1e-6)
    expected = [wishart_df(terms[:, [row]]) for row in range(9)]
    for freedom in (found.freedom, replace(found.freedom, source=found.freedom.table())):
        assert freedom.of_each(contrasts) == pytest.approx(expected, rel=1e-6)
        assert freedom.of_each(contrasts[:2]) == pytest.approx(expected[:2], rel=1e-6)
        for count in (2, 4):
            assert freedom.of_all(contrasts[:count]) == pytest.approx(wishart_df(terms[:, :count]), rel=1e-6)


@pytest.mark.parametrize("columns", [["a", "b", "c"], ["a", "b", "c", "own"]])
def test_errors_and_degrees_of_freedom_are_those_of_club_sandwich(columns):
    data, theirs = (pd.read_csv(REFERENCE / name) for name in ("clustered.csv", "club_sandwich.csv"))
    theirs = theirs[theirs["formula"] == " + ".join(["y ~ 1", *columns])]
    found = cr2(np.column_stack([np.ones(len(data)), data[columns]]), data["y"].to_numpy(), data["g"].to_numpy())
    each = np.eye(4, len(columns) + 1)
    contrasts = np.vstack([each, each[1:].sum(axis=0)])
    assert found.errors_of(contrasts) == pytest.approx(theirs["value"].to_numpy()[:5], rel=1e-10)
    assert [*found.df_of(contrasts), found.freedom.of_all(each[1:]) - 2] == pytest.approx(list(theirs["df"]), rel=1e-10)


def test_equal_groups_and_a_mean_give_students_test():
    outcome, group = np.random.default_rng(0).normal(size=40), np.arange(40) // 5
    found = cr2(np.ones((40, 1)), outcome, group)
    assert found.errors == pytest.approx(outcome.reshape(8, 5).mean(axis=1).std(ddof=1) / np.sqrt(8))
    assert found.df_of(np.ones((1, 1))) == pytest.approx(7)


def test_a_paired_test_on_unequal_groups_is_cr2_and_keeps_its_size():
    rng, group = np.random.default_rng(0), np.repeat(np.arange(12), [200, 100, *[5] * 10])
    draws = [rng.normal(size=12)[group] + rng.normal(size=350) for _ in range(400)]
    tests = [paired_test(draw, Dependence(None, group)) for draw in draws]
    assert tests[0].se == pytest.approx(cr2(np.ones((350, 1)), draws[0], group).errors[0])
    assert np.mean([test.pvalue < 0.05 for test in tests]) < 0.1


def test_a_weight_that_one_group_fixes_is_known_to_be_partly_unseen():
    data = pd.read_csv(REFERENCE / "clustered.csv")
    design = data[["a", "own"]].to_numpy(float)
    design[:, 0] *= 1 - design[:, 1]
    found = cr2(design, data["y"].to_numpy(), data["g"].to_numpy())
    assert found.freedom.seen_shares(np.eye(2)) == pytest.approx([1, 0], abs=1e-9)
    assert np.isnan(found.freedom.of_all(np.eye(2)))


@pytest.mark.parametrize("size", [1, 3, 10_000])
def test_memory_is_in_proportion_to_the_rows_for_groups_of_any_size(size):
    rng = np.random.default_rng(0)
    design, outcome = rng.normal(size=(30_000, 4)), rng.normal(size=30_000)
    cr2(design[:9], outcome[:9], np.arange(9))  # so that imports are not counted
    tracemalloc.start()
    df = cr2(design, outcome, np.arange(30_000) // size).df_of(np.eye(4))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30 * design.nbytes
    assert (df < 30_000 / size).all() and (df > 30_000 / size / 4).all()
