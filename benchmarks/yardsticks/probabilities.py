"""Six tasks under log loss, and eight peers rebuilt on SciPy and scikit-learn."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit, logit, softmax
from sklearn.linear_model import LogisticRegression, LogisticRegressionCV

from benchmarks.yardsticks.files import read, without_gaps
from benchmarks.yardsticks.scoring import score_splits
from benchmarks.yardsticks.tables import random_splits

# Every probability is kept this far from 0 and 1, so that a peer's one confident miss does not cost infinitely much.
MARGIN = 1e-6


def tasks():
    """Each task's name, and its pairs of training and test rows."""
    for name in ("churn", "credit", "spam"):
        rows = without_gaps(read(f"{name}_odds"))
        yield from ((f"{name}, n = {size}", random_splits(rows, size)) for size in (100, 1000))


def inside(probabilities):
    return np.clip(probabilities, MARGIN, 1 - MARGIN)


def log_loss(y, probabilities):
    return -np.log(inside(np.where(y == 1, probabilities, 1 - probabilities)))


def pool_weights(x, y):
    """The convex weights on the probabilities that have the least log loss."""
    found = minimize(lambda scores: np.mean(log_loss(y, x @ softmax(scores))), np.zeros(x.shape[1]))
    return softmax(found.x)


def non_negative_logistic(odds, y):
    """Logistic regression on the log odds, with no intercept and no negative weight."""
    signed, count = odds * (2 * y - 1)[:, None], odds.shape[1]

    def loss_and_gradient(weights):
        margins = signed @ weights
        return -log_expit(margins).mean(), -expit(-margins) @ signed / len(y)

    return minimize(loss_and_gradient, np.ones(count) / count, jac=True, bounds=count * [(0, np.inf)]).x


def peers(x, y, new):
    """Each peer's probabilities for `new`. docs/accuracy.md says which package each one stands for."""
    odds, new_odds = logit(inside(x)), logit(inside(new))
    weights = non_negative_logistic(odds, y)

    def classify(model, features, new_features):
        return model.fit(features, y).predict_proba(new_features)[:, 1]

    mean_odds = (each.mean(axis=1)[:, None] for each in (odds, new_odds))
    return {
        "mean": np.mean(new, axis=1),
        "median": np.median(new, axis=1),
        "best one": new[:, np.argmin([log_loss(y, column).sum() for column in x.T])],
        "linear pool": new @ pool_weights(x, y),
        "non-negative log odds": expit(new_odds @ weights / (weights.sum() or 1.0)),
        "logistic": classify(LogisticRegression(), x, new),
        "ridge on log odds": classify(LogisticRegressionCV(Cs=8, cv=3, scoring="neg_log_loss"), odds, new_odds),
        "extremised": classify(LogisticRegression(C=100), *mean_odds),
    }


def scores(ours):
    """The table of figures, for a mapping from names to functions such as `scoring.fitter` gives."""
    return score_splits(tasks(), ours, peers, log_loss)
