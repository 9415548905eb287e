"""No option of fit is ignored in silence, shared with the caller, or the cause of an internal error."""

import numpy as np
import pandas as pd
import pytest
from helpers import refuses, warns

import aggreg


def table(rows=60):
    rng = np.random.default_rng(0)
    level = rng.normal(size=rows)
    data = pd.DataFrame(level[:, None] + 0.3 * rng.normal(size=(rows, 4)), columns=list("yabc"))
    return data.assign(t=range(rows))


@pytest.mark.parametrize(
    ("model", "method", "option"),
    [
        ({}, "bic", {"cv": 3}),
        ({}, "l1", {"cv": 3, "strength": 0.5}),
        ({"loss": "absolute"}, "convex", {"sigma": 1}),
        ({"time": "t"}, "median", {"half_life": 5}),
        ({}, "median", {"cov_type": "HC3"}),
        ({"loss": "absolute"}, "ols", {"cov_type": "HC3"}),
    ],
)
def test_an_option_that_does_nothing_gets_a_warning(model, method, option):
    model, idle = aggreg.aggregate("y ~ a + b + c", table(), **model), next(iter(option))
    with warns(f"^{idle} (has no effect|cannot change)"):
        result = model.fit(method, **option)
    without = model.fit(method, **{name: value for name, value in option.items() if name != idle})
    np.testing.assert_array_equal(result.fittedvalues, without.fittedvalues)


def test_half_life_moves_the_intercept_of_a_mean_with_no_warning():
    model = aggreg.aggregate("y ~ 1 + a + b + c", table(), time="t")
    assert model.fit("mean", half_life=3).params["Intercept"] != model.fit("mean").params["Intercept"]


@pytest.mark.parametrize("weight", [[1, 2], "x", None, 1j, 10**400, 1e300, np.nan, {}])
def test_toward_names_the_candidate_whose_weight_is_no_number(weight):
    model = aggreg.aggregate("y ~ a + b + c", table())
    for toward in ({"b": weight}, [0.5, weight, 0.5]):
        with refuses("toward", "'b'"):
            model.fit("l1", toward=toward)


@pytest.mark.parametrize("option", [{"strength": 1e308}, {"a": 1e-320}, {"a": 1e308}])
def test_a_penalty_that_would_overflow_is_refused(option):
    with refuses(*option, "extreme"):
        aggreg.aggregate("y ~ a + b + c", table()).fit("bic", **option)


@pytest.mark.parametrize("kind", [dict, pd.Series, lambda d: list(d.values()), lambda d: np.array([*d.values()])])
def test_a_fit_keeps_its_own_copy_of_toward(kind):
    model, weights = aggreg.aggregate("y ~ a + b + c", table()), {"a": 0.5, "b": 0.3, "c": 0.2}
    result = model.fit("l1", toward=(mine := kind(weights)))
    mine["a" if isinstance(mine, dict | pd.Series) else 0] = 50.0
    pd.testing.assert_frame_equal(result.scores(), model.fit("l1", toward=weights).scores())


def test_the_others_share_the_weight_of_a_candidate_that_has_no_values():
    data = table().assign(a=np.nan)
    with warns("'a'"):
        model = aggreg.aggregate("y ~ a + b + c", data, missing="mean")
    np.testing.assert_allclose(model.fit("l1", toward={"a": 0.7, "b": 0.3}, strength=9).params, [0.65, 0.35])


def test_keep_takes_a_whole_term():
    result = aggreg.aggregate("y ~ 1 + a + poly(t, 3)", table()).fit(keep="poly(t,3)")
    assert len(result.selected) == 4
