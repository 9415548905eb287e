"""Every learner trained on every split, side by side."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from aggreg._errors import AggregError, warn
from aggreg._progress import tracked
from aggreg._types import Floats
from aggreg.design import Features
from aggreg.samples import Split
from aggreg.workflows._formula_learners import FormulaLearner
from aggreg.workflows._learners import Trained, TrainingSplit
from aggreg.workflows._sample_weights import Weighted


@dataclass(frozen=True)
class _Configuration:
    """What the caller has set in joblib and scikit-learn. Both keep it by thread, so a worker would not see it."""

    joblib: dict[str, Any]
    sklearn: dict[str, Any] | None

    @classmethod
    def current(cls) -> "_Configuration":
        from joblib import parallel

        with parallel.parallel_config() as settings:
            defaults = parallel.default_parallel_config
            chosen = {key: value for key, value in settings.items() if value is not defaults[key]}
        # Our own jobs occupy the backend, and a learner that queued behind them would wait for ever. joblib gives
        # each worker another.
        chosen.pop("backend", None)
        sklearn = sys.modules.get("sklearn")
        return cls(chosen, sklearn.get_config() if sklearn else None)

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


@dataclass(frozen=True)
class _Success:
    trained: Trained | None  # only the last split's is kept
    predictions: Floats
    weighted: Weighted


def _run(name: str, learner: Any, split: TrainingSplit, keep: bool, setup: _Configuration) -> _Success | str:
    """Train one learner and predict the test rows, or say why it failed."""
    try:
        if isinstance(learner, Exception):
            raise learner
        with setup.applied():
            trained = split.train(name, learner)
            predictions = trained.evaluate(split.held_out(learner))[:, 0] if len(split.test) else np.empty(0)
    except AggregError as error:
        return str(error).removesuffix(".")
    except Exception as error:  # a user's learner may raise anything
        return f"{type(error).__name__}: {error}"
    if np.isfinite(predictions[split.scored]).all():
        return _Success(trained if keep else None, predictions, trained.weighted)
    cause = "it predicted a gap or an infinite value"
    if isinstance(learner, FormulaLearner) and not split.features.raw:
        return f"{cause}; name its terms in the stack's formula too, to drop the rows that lack them"
    return cause


def _side_by_side(jobs: list[Callable[[], Any]], n_jobs: int, prefer: str | None) -> Iterable[Any]:
    from joblib import Parallel, delayed, wrap_non_picklable_objects
    from joblib.parallel import get_active_backend

    if get_active_backend(prefer)[0].supports_return_generator:
        return Parallel(n_jobs=n_jobs, prefer=prefer, return_as="generator")(delayed(job)() for job in jobs)
    # Such a backend, as multiprocessing is, may also use plain pickle, which refuses lambdas in either direction.
    calls = (delayed(_wrapped_result)(wrap_non_picklable_objects(job)) for job in jobs)
    return [result() for result in Parallel(n_jobs=n_jobs, prefer=prefer)(calls)]


def _wrapped_result(job: Callable[[], Any]) -> Callable[[], Any]:
    from joblib import wrap_non_picklable_objects

    result = job()
    return wrap_non_picklable_objects(lambda: result)


def train_all(
    learners: dict[str, Any], features: Features, splits: list[Split], n_jobs: int | None
) -> tuple[dict[str, Trained], dict[str, Floats]]:
    """Each learner as trained on the last split, and its predictions for every split's test rows."""
    setup, prepared = _Configuration.current(), TrainingSplit.each(features, splits)
    n_jobs = n_jobs or setup.joblib.get("n_jobs") or -1
    jobs = {
        (name, k): partial(_run, name, learner, split, k == len(splits) - 1, setup)
        for name, learner in learners.items()
        for k, split in enumerate(prepared)
    }
    running = _side_by_side(list(jobs.values()), n_jobs, setup.joblib.get("prefer", "threads"))
    outcomes = list(tracked(running, "Training learners", len(jobs)))
    successes: dict[str, list[_Success]] = {name: [] for name in learners}
    failures: dict[str, str] = {}
    for outcome, (name, k) in zip(outcomes, jobs, strict=True):
        # Threads can trip each other, as when one meets a module that another is still importing. So try again alone.
        if isinstance(outcome, str) and name not in failures and n_jobs != 1:
            outcome = jobs[name, k]()
        if isinstance(outcome, str):
            failures.setdefault(name, outcome)
        else:
            successes[name].append(outcome)
    if len(failures) == len(learners):
        raise AggregError("Every learner failed. " + " ".join(f"{name!r}: {why}." for name, why in failures.items()))
    for name, why in failures.items():
        warn(f"The learner {name!r} failed and is left out ({why}). Mend it, or remove it from learners.")
        del successes[name]

    trained, predictions = {}, {}
    for name, runs in successes.items():
        last, reach = runs[-1].trained, {run.weighted for run in runs}
        assert last
        trained[name] = last if len(reach) == 1 else replace(last, weighted="partly")
        predictions[name] = np.full(len(features.source.columns), np.nan)
        for run, (_, test) in zip(runs, splits, strict=True):
            predictions[name][test] = run.predictions
    return trained, predictions
