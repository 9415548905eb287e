"""fit("auto") for any model: through time it learns period by period, and with gaps or another loss it needs rows."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from aggreg._errors import counted
from aggreg._types import Floats
from aggreg.design import Setting
from aggreg.methods._auto import Auto, scaled_lasso
from aggreg.methods._auto_odds import folds_worth_fitting, probability_parts
from aggreg.methods._base import Ingredient, Learner, Problem, Solution
from aggreg.methods._combiners import Mixture, Shared, Trimming, forecasts_in
from aggreg.methods._learners import adaptive_learner, learn
from aggreg.methods._minimisers import Convex, LeastSquares
from aggreg.methods._odds import AverageAndRegression, OddsRegression
from aggreg.methods._rules import InverseMse, Mean, Median
from aggreg.samples import DEFAULT_FOLDS, Rows

_MOST_FREE = 40


@dataclass(frozen=True)
class AnyAuto(Auto):
    title = "a blend of simpler rules"
    any_loss = True

    def learner(self, problem: Problem) -> Learner | None:
        return adaptive_learner(problem) if problem.setting.clock else None

    def cost(self, problem: Problem) -> float:
        seconds = super().cost(problem)
        if problem.squared or problem.of_probabilities or problem.setting.clock:
            return seconds
        free = LeastSquares().cost(problem) if problem.sample.count <= _MOST_FREE else 0.0
        return seconds + DEFAULT_FOLDS * (Convex().cost(problem) + free)

    def objection(self, problem: Problem) -> str:
        if problem.setting.clock and self.cv is not None:
            return "learns period by period when the model has time=, so it has no folds. Leave out cv."
        return super().objection(problem)

    def solve(self, problem: Problem) -> Solution:
        if learner := self.learner(problem):
            return learn(learner, problem)
        if problem.squared and not problem.has_absences:
            return super().solve(replace(problem, setting=Setting()) if problem.setting.skips else problem)
        return self._blend(problem)

    def _blend(self, problem: Problem) -> Solution:
        whole, rows = replace(problem, intercept=problem.intercept and not problem.intercept_optional), problem.rows
        if (self.cv is None or problem.nested) and (rows.nobs < DEFAULT_FOLDS or rows.most_folds < 2):
            concern = (
                f"With {counted(rows.nobs, 'row')} there are too few to cross-validate, so auto fell back to the mean."
            )
            return replace(Mean().solve(whole), concerns=(concern,))
        parts, losses = _parts(whole), []
        folds = problem.folds(self.cv)
        if problem.of_probabilities and self.cv is None:
            folds = folds_worth_fitting(problem, folds)
        for fold in folds:
            assert isinstance(fold.test, Rows)
            test = forecasts_in(fold.test, problem.setting)
            fitted = _parts(whole.on(fold.train), parts)
            errors = [fold.test.outcome - part.combine(test) for part in fitted.values()]
            losses.append(problem.setting.loss.score(np.array(errors), test.levels) * fold.test.whiten(1.0) ** 2)
        shares = _shares(losses)
        means = np.hstack(losses).mean(axis=1)
        blend = tuple(Ingredient(*entry) for entry in zip(parts, shares.tolist(), means.tolist(), strict=True))
        return replace(_mixed(list(parts.values()), shares, rows.count), blend=blend)


def _parts(problem: Problem, starts: dict[str, Solution] | None = None) -> dict[str, Solution]:
    """The parts of the blend, fitted. `starts` has the same parts as fitted on all the rows, and only saves time."""
    if problem.of_probabilities:
        return probability_parts(problem, starts or {})
    # The mean of those present is the mean of the filled row, so only the inverse loss needs to know who is absent.
    filled = replace(problem, setting=replace(problem.setting, skips=False), start=None)
    parts = {
        "mean": Mean().solve(filled),
        "median": Median().solve(problem),
        "inverse loss": InverseMse().solve(problem),
    }
    shifted = replace(filled, intercept=True) if problem.intercept_optional else filled
    if problem.squared:
        return parts | {"least-squares blend, gaps filled": Auto().solve(replace(shifted, nested=True))}
    parts["convex"], parts["regression"] = Convex().solve(filled), _regression(shifted)
    if problem.intercept_optional:
        parts["median, with intercept"] = Median().solve(replace(problem, intercept=True))
        parts["convex, with intercept"] = Convex().solve(shifted)
    return parts


def _regression(problem: Problem) -> Solution:
    """Free weights, which do not depend on the candidates' units. Many would overfit, and be slow to fit exactly."""
    if problem.sample.count <= min(_MOST_FREE, problem.sample.nobs / 3):
        return LeastSquares().solve(problem)
    return problem.solution(scaled_lasso(problem.reduced))


def _shares(losses: list[Floats]) -> Floats:
    """As in the least-squares blend, from each fold's losses by part and row."""
    rows = np.hstack(losses)
    total = rows.sum(axis=1)
    best = int(total.argmin())
    if not total[best]:
        return (total == 0) / np.count_nonzero(total == 0)
    variance = rows.shape[1] * ((rows - rows[best]) / total[best]).var(axis=1)
    if len(losses) > 1:
        by_fold = np.array([(fold - fold[best]).sum(axis=1) for fold in losses]) / total[best]
        variance = np.maximum(variance, len(losses) * by_fold.var(axis=0, ddof=1))
    shares = np.exp(-((total / total[best] - 1) ** 2) / (2 * variance + 1e-12)) * total[best] / total
    shares[shares < 1e-9] = 0
    return shares / shares.sum()


def _mixed(parts: list[Solution], shares: Floats, count: int) -> Solution:
    """One solution that stands for the parts. Logistic ones are averaged on the log odds, into one regression."""
    regressions = [part.combiner for part in parts if isinstance(part.combiner, OddsRegression)]
    is_average = np.array([not isinstance(part.combiner, OddsRegression) for part in parts])
    rest = shares[is_average] + 1e-300
    average = _mixed_averages(list(compress(parts, is_average)), rest / rest.sum(), count)
    if not (share := float(shares[~is_average].sum())):
        return Solution(np.empty(0), average.shift, combiner=average)
    regression = OddsRegression.mean_of(regressions, shares[~is_average] / share)
    combiner = AverageAndRegression(share, regression, average)
    return Solution(np.empty(0), float(share * regression.intercept), combiner=combiner)


def _mixed_averages(parts: list[Solution], shares: Floats, count: int) -> Mixture:
    weights, scores, median, shared = np.zeros(count), np.zeros(count), 0.0, 0.0
    for part, share in zip(parts, shares.tolist(), strict=True):
        if isinstance(part.combiner, Trimming):
            median += share
        elif isinstance(part.combiner, Shared):
            shared, scores = share, part.combiner.scores
        else:
            weights += share * part.weights
    return Mixture(float(shares @ [part.intercept for part in parts]), weights, median, shared, scores)
