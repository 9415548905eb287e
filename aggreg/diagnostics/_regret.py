"""How far a method that learns period by period fell behind each candidate, and what is proved of that."""

import numpy as np

from aggreg.evaluation import OUTCOME_MEAN_ROW, OWN_ROW, Backtest
from aggreg.methods import Fit, whole_history
from aggreg.sequential import Regret


def fit_regret(fit: Fit) -> Regret | None:
    """None for a method that does not learn period by period."""
    learner = fit.request.method.learner(fit.problem)
    return learner(whole_history(fit.problem), regret=True).regret if learner else None


def backtest_regret(backtest: Backtest) -> Regret | None:
    if replayed := backtest.held_out.replayed:
        return replayed.learner(replayed.history, regret=True).regret
    if not backtest.request.method.learner(backtest.problem):
        return None
    sheet = backtest.sheet(backtest.design.recipe.names).scored()
    regret = np.nansum(sheet.losses[OWN_ROW] - sheet.losses[OUTCOME_MEAN_ROW + 1 :], axis=1)
    reason = "the rule starts afresh at each origin, because of window= or a term that learns from the rows"
    return Regret(regret, np.full(len(regret), np.nan), sheet.rows, reason)
