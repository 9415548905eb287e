"""Every learner trained on every split, side by side."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from aggreg._errors import AggregError, warn
from aggreg._progress import tracked
from aggreg._types import Floats
from aggreg.design import Features, Regression
from aggreg.samples import Split
from aggreg.workflows._learners import Task, Trained


@dataclass(frozen=True)
class _Configuration:
    """What the caller has set in joblib and scikit-learn. Both keep it by thread, so a worker would not see it."""

    joblib: dict[str, Any]
    sklearn: dict[str, Any] | None

    @classmethod
    def current(cls) -> "_Configuration":
        from joblib import parallel

        with parallel.parallel_config() as settings:
            chosen = {
                key: value for key, value in settings.items() if value is not parallel.default_parallel_config[key]
            }
        sklearn = sys.modules.get("sklearn")
        return cls(chosen, sklearn.get_config() if sklearn else None)

    def __getstate__(self) -> dict[str, Any]:
        # In another process the backend is already at work, and joblib chooses the one to nest in it.
        return vars(self) | {"joblib": {key: value for key, value in self.joblib.items() if key != "backend"}}

    @contextmanager
    def applied(self) -> Iterator[None]:
        from joblib import parallel_config

        with ExitStack() as contexts:
            if self.joblib:
                contexts.enter_context(parallel_config(**self.joblib))
            if self.sklearn is not None:
                from sklearn import config_context

                contexts.enter_context(config_context(**self.sklearn))
            yield


def _run(name: str, learner: Any, task: Task, keep: bool, setup: _Configuration) -> tuple[Trained | None, Floats] | str:
    """Train one learner and predict the test rows, or say why it failed."""
    try:
        if isinstance(learner, Exception):
            raise learner
        with setup.applied():
            trained = task.train(name, learner)
            predictions = trained.evaluate(task.held_out(learner))[:, 0] if len(task.test) else np.empty(0)
    except Exception as error:  # a user's learner may raise anything
        return f"{type(error).__name__}: {error}"
    if np.isfinite(predictions[task.scored]).all():
        return trained if keep else None, predictions
    hint = "; name its terms in the stack's formula too, to drop the rows that lack them"
    return "it predicted a gap or an infinite value" + hint * (
        isinstance(learner, Regression) and not task.features.raw
    )


def train_all(
    learners: dict[str, Any], features: Features, splits: list[Split], n_jobs: int | None
) -> tuple[dict[str, Trained], dict[str, Floats]]:
    """Each learner as trained on the last split, and its predictions for every split's test rows."""
    from joblib import Parallel, delayed

    setup, tasks = _Configuration.current(), Task.each(features, splits)
    n_jobs = n_jobs or setup.joblib.get("n_jobs") or -1
    jobs = {
        (name, k): (name, learner, task, k == len(tasks) - 1, setup)
        for name, learner in learners.items()
        for k, task in enumerate(tasks)
    }
    parallel = Parallel(n_jobs=n_jobs, prefer=setup.joblib.get("prefer", "threads"), return_as="generator")
    outcomes = list(tracked(parallel(delayed(_run)(*job) for job in jobs.values()), "Training learners", len(jobs)))
    trained: dict[str, Any] = {}
    failures: dict[str, str] = {}
    predictions = {name: np.full(len(features.source.columns), np.nan) for name in learners}
    for outcome, (name, k) in zip(outcomes, jobs, strict=True):
        # Threads can trip each other, as when one meets a module that another is still importing. So try again alone.
        if isinstance(outcome, str) and name not in failures and n_jobs != 1:
            outcome = _run(*jobs[name, k])
        if isinstance(outcome, str):
            failures.setdefault(name, outcome)
        else:
            trained[name], predictions[name][splits[k][1]] = outcome
    if len(failures) == len(learners):
        raise AggregError("Every learner failed. " + " ".join(f"{name!r}: {why}." for name, why in failures.items()))
    for name, why in failures.items():
        warn(f"The learner {name!r} failed and is left out ({why}). Mend it, or remove it from learners.")
    kept = [name for name in learners if name not in failures]
    return {name: trained[name] for name in kept}, {name: predictions[name] for name in kept}
