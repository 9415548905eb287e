"""A fit, together with everything that can be said about it."""

from dataclasses import dataclass, replace
from functools import cached_property

from aggreg.diagnostics._hindsight import Hindsight, SavedHindsight
from aggreg.diagnostics._inference import Inference, SavedInference
from aggreg.diagnostics._own_rows import BRIEF_WORK, OwnRows, SavedOwnRows
from aggreg.evaluation import FitEvaluation, SavedEvaluation
from aggreg.methods import Fit, Predictor


@dataclass(frozen=True, eq=False)
class Findings:
    """Each part either works its members out when they are first read, or is the record of them from a saved file."""

    fit: Fit
    own_rows: OwnRows | SavedOwnRows
    inference: Inference | SavedInference
    hindsight: Hindsight | SavedHindsight
    evaluation: FitEvaluation | SavedEvaluation

    @classmethod
    def of(cls, fit: Fit) -> "Findings":
        own_rows, evaluation = OwnRows(fit), FitEvaluation(fit)
        return cls(fit, own_rows, Inference(fit, own_rows), Hindsight(fit, own_rows, evaluation), evaluation)

    @cached_property
    def predictor(self) -> Predictor:
        design, solution = self.fit.design, replace(self.fit.solution, replayed=None)
        return Predictor(design.recipe, design.setting, solution, self.own_rows.calendar, self.own_rows.ranges)

    @property
    def mse(self) -> float:
        return self.own_rows.statistics.ssr / self.fit.nobs

    @property
    def objective(self) -> float:
        statistics, fit = self.own_rows.statistics, self.fit
        return (statistics.unclipped_ssr / fit.nobs if fit.problem.squared else statistics.loss) + fit.solution.penalty

    @property
    def is_large(self) -> bool:
        """Whether a summary must do without a further pass over the rows."""
        return not self.own_rows.has_rows or self.fit.nobs * len(self.fit.solution.weights) ** 2 > BRIEF_WORK
