import numpy as np
import pytest
from helpers import fit, refuses, warns
from numpy.testing import assert_allclose
from scipy.special import logit
from sklearn.datasets import load_breast_cancer, load_diabetes, load_iris
from sklearn.ensemble import StackingClassifier, StackingRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.multiclass import OneVsRestClassifier
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import estimator_checks_generator

import aggreg
from aggreg.sklearn import EXPECTED_FAILED_CHECKS, AggregationClassifier, AggregationRegressor

CHECKS = [
    pair
    for estimator in [
        *map(AggregationRegressor, ("bic", "l1", "auto", "convex", "mean")),
        *map(AggregationClassifier, ("auto", "ols", "l1", "convex")),
    ]
    for pair in estimator_checks_generator(estimator, expected_failed_checks=EXPECTED_FAILED_CHECKS, mark="skip")
]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.filterwarnings("ignore:The candidates separate:aggreg.AggregWarning")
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


def test_the_classifier_gives_the_probabilities_of_aggregate_for_any_two_labels():
    votes = aggreg.datasets.load_votes()
    x, labels = votes.drop(columns="dole"), votes["dole"].map({0: "Clinton", 1: "Dole"})
    classifier = AggregationClassifier().fit(x, labels)
    expected = aggreg.aggregate("dole ~ .", votes, loss="log").fit("auto").predict(votes)
    assert_allclose(classifier.predict_proba(x)[:, 1], expected)
    assert list(classifier.predict(x)) == list(np.where(expected > 0.5, "Dole", "Clinton"))


def test_each_column_is_read_as_probabilities_or_as_log_odds():
    votes = aggreg.datasets.load_votes()
    x, y = votes.drop(columns="dole").to_numpy()[:, :3].clip(0.01, 0.99), votes["dole"]
    mixed = np.column_stack([logit(x[:, 0]), x[:, 1:]])
    classifier = AggregationClassifier("ols").fit(mixed, y)
    assert list(classifier.is_log_odds_) == [True, False, False]
    assert_allclose(classifier.predict_proba(mixed), AggregationClassifier("ols").fit(x, y).predict_proba(x))


def classifier_stack():
    learners = [("bayes", GaussianNB()), ("tree", DecisionTreeClassifier(random_state=0)), ("svm", LinearSVC())]
    return make_pipeline(StandardScaler(), StackingClassifier(learners, AggregationClassifier(), cv=3))


def test_as_the_final_estimator_of_a_stack_of_classifiers_scored_by_auc():
    assert cross_val_score(classifier_stack(), *load_breast_cancer(return_X_y=True), scoring="roc_auc").min() > 0.97


def test_three_classes_are_refused_with_a_remedy_that_works():
    x, y = load_iris(return_X_y=True)
    with refuses("3 classes", "OneVsRestClassifier"):
        classifier_stack().fit(x, y)
    assert OneVsRestClassifier(classifier_stack()).fit(x[::2], y[::2]).score(x[1::2], y[1::2]) > 0.9


def test_the_classifier_warns_of_percentages_and_of_reversed_labels_but_forgives_rounding():
    votes = aggreg.datasets.load_votes()
    x, y = votes.drop(columns="dole"), votes["dole"]
    with warns("'forest'.*percentage"):
        AggregationClassifier("convex").fit(x.assign(forest=100 * x["forest"]), y)
    with warns("probabilities of the other outcome"):
        AggregationClassifier("convex").fit(x, y.map({1: "case", 0: "control"}))
    assert not AggregationClassifier("convex").fit(1.0001 * x, y).is_log_odds_.any()
