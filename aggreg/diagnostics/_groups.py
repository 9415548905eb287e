"""The fits of many groups, with what can be said about them together."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from aggreg._errors import AggregError, counted
from aggreg._progress import tracked
from aggreg.diagnostics._findings import Findings
from aggreg.evaluation import Evaluation, FitEvaluation, Scorer, Scores
from aggreg.samples import check_folds

# Of counted work: behind a summary, and in scoring one group besides its fits.
_SECONDS_FOR_ALL, _SECONDS_PER_GROUP = 2.0, 0.005


@dataclass(frozen=True, eq=False)
class GroupedFindings:
    by: list[Any]
    names: list[Any]  # of all the candidates, though a group may lack some
    fits: dict[Any, Findings]
    failures: dict[Any, str]
    pooled: Findings | None  # the fit that the groups were drawn toward
    notes: list[str]
    saved_scores: Scores | None = None

    @property
    def first(self) -> Findings:
        return next(iter(self.fits.values()))

    def scorer(self, cv: Any = None) -> Scorer:
        """Every group's held-out predictions. A group that cannot be split by `cv` has none."""
        cv, evaluations, failures = None if cv is None else check_folds(cv), {}, {}
        for key, findings in tracked(self.fits.items(), "Scoring groups", len(self.fits)):
            try:
                evaluations[key] = findings.evaluation.on(cv)
            except AggregError as error:
                if not isinstance(findings.evaluation, FitEvaluation):
                    raise
                evaluations[key], failures[key] = findings.evaluation.on_nothing(), str(error)
        if len(failures) == len(self.fits):
            key, reason = next(iter(failures.items()))
            raise AggregError(f"No group could be scored. For group {key!r}: {reason}")
        return self._scorer_of(evaluations)

    def _scorer_of(self, evaluations: dict[Any, Evaluation]) -> Scorer:
        return Scorer(partial(_gather, evaluations), self.first.fit.design.setting, self.names, self.by)

    def brief_scores(self) -> Scores:
        """For a summary: those of as many groups as a second or two of work allows, evenly spaced."""
        if self.saved_scores:
            return self.saved_scores
        evaluations = {
            key: each.evaluation for key, each in self.fits.items() if isinstance(each.evaluation, FitEvaluation)
        }
        largest = max(evaluations, key=lambda key: self.fits[key].fit.nobs)
        affordable = int(_SECONDS_FOR_ALL / (evaluations[largest].cost + _SECONDS_PER_GROUP))
        keys = list(evaluations)
        keys = [keys[k] for k in np.linspace(0, len(keys) - 1, min(max(affordable, 1), len(keys))).astype(int)]
        scores = self._scorer_of({key: evaluations[key].on() for key in keys}).page_scores()
        if len(keys) == len(evaluations):
            return scores
        cut = (
            f"To save time, only {len(keys):,} of {counted(len(evaluations), 'group')} were scored: scores() does all."
        )
        return replace(scores, shortfall=f"{cut} {scores.shortfall}".strip())


def _gather(evaluations: dict[Any, Evaluation], function: Callable[[Evaluation], Any]) -> dict[Any, Any]:
    return {key: function(each) for key, each in tracked(evaluations.items(), "Scoring groups", len(evaluations))}
