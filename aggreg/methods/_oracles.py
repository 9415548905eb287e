"""The oracles under a loss that is not squared: the best weights of each kind, in hindsight."""

from dataclasses import replace

import numpy as np

from aggreg.methods._base import Problem, Solution
from aggreg.methods._minimisers import Convex, LeastSquares, least_loss
from aggreg.methods._rules import own_losses


def best_in_hindsight(problem: Problem, oracle: str) -> Solution:
    """The "selection", "convex" or "linear" oracle, with any gaps filled. Score it through its `predict`.

    Convex weights sum to at most 1, as the paper's do. Under log loss they sum to exactly 1, since a candidate that
    predicts zero would favour one class, and the linear oracle's weights act on the log odds.
    """
    filled = replace(problem, setting=replace(problem.setting, skips=False))
    if oracle == "selection":
        return filled.solution(np.eye(1, problem.sample.count, int(own_losses(filled).argmin()))[0])
    if problem.of_probabilities:
        return (Convex() if oracle == "convex" else LeastSquares()).solve(filled)
    return least_loss(filled, "positive", "at most one") if oracle == "convex" else least_loss(filled, "free", None)
