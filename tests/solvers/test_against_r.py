"""Against R's stored output. reference/make_reference.R wrote it."""

import pandas as pd
import pytest
from helpers import ROOT, fit, paper_penalty
from numpy.testing import assert_allclose

DATA, LEAPS, GLMNET = (
    pd.read_csv(ROOT / "tests" / "reference" / f"{name}.csv") for name in ("data", "leaps", "glmnet")
)
FORMULAS = {False: "y ~ .", True: "y ~ 1 + ."}


@pytest.mark.parametrize("intercept", [False, True])
def test_the_best_fit_at_each_size_is_that_of_leaps(intercept):
    expected = LEAPS[LEAPS["intercept"] == intercept]
    for size, rss, chosen in expected[["size", "rss", "chosen"]].itertuples(index=False):
        result = fit(DATA, "bic", FORMULAS[intercept], strength=0, max_size=size)
        assert result.selected == chosen.split() and result.ssr == pytest.approx(rss, rel=1e-9)
    result = fit(DATA, "bic", FORMULAS[intercept], sigma=0.5)
    objectives = expected.set_index("size")["rss"] / 90 + paper_penalty(expected["size"].to_numpy(), 90, 18, 0.5)
    assert result.objective == pytest.approx(objectives.min())
    assert_allclose(
        result.path()["objective"].drop(0, errors="ignore"), objectives[result.path().index.drop(0, "ignore")]
    )


@pytest.mark.parametrize("row", range(len(GLMNET)))
def test_l1_weights_are_those_of_glmnet(row):
    expected = GLMNET.iloc[row]
    params = fit(DATA, "l1", FORMULAS[expected["intercept"]], sigma=expected["sigma"]).params
    assert_allclose(params, expected[params.index].astype(float), atol=1e-7)
