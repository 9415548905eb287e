import numpy as np
import pytest
from helpers import fit
from numpy.testing import assert_allclose
from sklearn.datasets import load_diabetes
from sklearn.ensemble import StackingRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import estimator_checks_generator

import aggreg
from aggreg.sklearn import EXPECTED_FAILED_CHECKS, AggregationRegressor

CHECKS = [
    pair
    for method in ("bic", "l1", "auto", "convex", "mean")
    for pair in estimator_checks_generator(
        AggregationRegressor(method), expected_failed_checks=EXPECTED_FAILED_CHECKS, mark="skip"
    )
]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize(("estimator", "check"), CHECKS)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_it_gives_the_same_weights_as_aggregate(data):
    weights = np.linspace(0.5, 2, 120)
    estimator = AggregationRegressor("l1", intercept=True, strength=0.5).fit(data[list("abcde")], data["y"], weights)
    expected = aggreg.aggregate("y ~ 1 + .", data, weights=weights).fit("l1", strength=0.5)
    assert_allclose([estimator.intercept_, *estimator.coef_], expected.params)
    assert estimator.results_.selected == expected.selected


def test_in_a_pipeline_and_a_grid_search(data):
    pipeline = make_pipeline(SimpleImputer(), AggregationRegressor())
    search = GridSearchCV(pipeline, {"aggregationregressor__method": ["best", "ols"]}).fit(
        data[list("abcde")], data["y"]
    )
    assert_allclose(search.predict(data[list("abcde")]), fit(data, "ols").fittedvalues)


def test_as_the_final_estimator_of_a_stack():
    x, y = load_diabetes(return_X_y=True)
    learners = [("linear", LinearRegression()), ("nearest", KNeighborsRegressor(1))]
    stacked = StackingRegressor(learners, AggregationRegressor("auto")).fit(x[:300], y[:300])
    assert stacked.final_estimator_.coef_[0] > 0.7 and stacked.score(x[300:], y[300:]) > 0.45
