"""The paper's whole procedure: build the candidates on some rows, and aggregate them on others."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, calling_names, check_count, check_jobs, check_share, counted, warn
from aggreg._progress import tracked
from aggreg._types import Floats, Integers
from aggreg.design import Regression, Source, feature_source, stacked_design
from aggreg.formula import Recipe
from aggreg.frames import Columns, is_dask
from aggreg.model import Aggregation
from aggreg.theory import training_sigma
from aggreg.workflows._learners import Task, Trained, name_learners

_Split = tuple[Integers, Integers]


def stack(
    formula: str,
    data: Any,
    learners: Any,
    *,
    split: float | None = None,
    cv: Any = None,
    seed: Any = 0,
    n_jobs: int | None = None,
) -> Aggregation:
    """Train learners on raw features, and return an aggregation of their predictions on rows that they have not seen.

    Its results predict from raw features. A learner that fails is left out, with a warning that names it.

    Parameters
    ----------
    formula : str
        The outcome and the features that scikit-learn learners get. Here ``.`` takes numeric and true-or-false columns,
        and a label column that is named becomes indicators. ``1 +`` gives the aggregate an intercept. Rows with a gap
        in these columns are dropped.
    data : frame
    learners : dict by name, or list
        Each is a scikit-learn regressor; a formula for statsmodels' OLS, which has an intercept unless it says ``0 +``;
        or a function that takes the training frame and returns a predictor: a function of a frame, or an object with
        ``predict``.
    split : float, default 0.5
        The share of rows, drawn at random, that train the learners. The rest are aggregated on, as the theorems
        require, and ``fit(sigma="training")`` uses the safe σ of the paper's Remark 2.
    cv : int or splitter, optional
        Instead of a split, predict each of this many random folds from the others, then train on all the rows. That
        wastes no rows, but is outside the theorems.
    seed : int or numpy Generator
        For the split or the folds. Learners keep their own ``random_state``.
    n_jobs : int, optional
        How many learners train at once, by default one per core. They run in joblib's threads, unless
        ``joblib.parallel_config`` says otherwise.
    """
    if split is not None and cv is not None:
        raise AggregError("Give split or cv, not both: split keeps to the theorems, and cv uses every row twice.")
    if is_dask(data):
        raise AggregError("stack trains its learners in memory. Pass data.compute(), or a sample of the rows.")
    names, named = calling_names(), name_learners(learners)
    source, total = feature_source(formula, data, names)
    for name, learner in list(named.items()):
        if isinstance(learner, str):
            try:
                named[name] = Regression.of(learner, source, names)
            except AggregError as error:
                named[name] = error
    count, rng = len(source.columns), np.random.default_rng(seed)
    splits = [_one_split(count, 0.5 if split is None else split, rng)] if cv is None else _folds(source, cv, rng)
    everyone = [] if cv is None else [(np.arange(count), np.arange(0))]
    trained, predictions = _train(named, source, splits + everyone, check_jobs(n_jobs))

    rows = np.sort(np.concatenate([test for _, test in splits]))
    recipe = Recipe(list(trained), {j: (learner, 0) for j, learner in enumerate(trained.values())})
    outcome = source.read()[1].values[:, -1]
    values = np.column_stack([*predictions.values(), outcome])[rows]
    design = stacked_design(source, recipe, values, source.columns.frame.index[rows])
    if cv is None:
        notes = [f"The learners were trained on {counted(count - len(rows), 'other row')}."]
    else:
        notes = [
            f"The learners were cross-fitted on {len(splits)} folds, then refitted on all rows: "
            "that is outside the theorems."
        ]
    if failed := [name for name in named if name not in trained]:
        notes.append(f"Left out as failed: {', '.join(failed)}.")
    description = replace(
        design.description,
        dropped=total - count,
        notes=tuple(notes),
        cross_fitted=cv is not None,
        training_sigma=training_sigma(outcome[splits[0][0]]) if cv is None else None,
    )
    return Aggregation._of(replace(design, description=description))


def _one_split(count: int, share: float, rng: np.random.Generator) -> _Split:
    training = round(check_share("split", share) * count)
    if min(training, count - training) < 2:
        raise AggregError(
            f"split={share} of {counted(count, 'row')} leaves fewer than two on one side. Use more rows, or cv=."
        )
    order = rng.permutation(count)
    return np.sort(order[:training]), np.sort(order[training:])


def _folds(source: Source, cv: Any, rng: np.random.Generator) -> list[_Split]:
    count = len(source.columns)
    if hasattr(cv, "split") and not isinstance(cv, str):
        splits = list(cv.split(source.columns.frame))
        tested = np.concatenate([test for _, test in splits])
        if len(np.unique(tested)) < len(tested):
            raise AggregError("cv tests some rows more than once. Use a splitter with disjoint folds, such as KFold.")
        return splits
    if check_count("cv", cv, 2) > count:
        raise AggregError(
            f"cv={cv} needs at least {cv} rows, but there are only {count}. Use fewer folds or more rows."
        )
    fold = rng.permutation(count) % cv
    return [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(cv)]


def _run(name: str, learner: Any, task: Task, test: pd.DataFrame, keep: bool) -> tuple[Trained | None, Floats] | str:
    """Train one learner and predict the test rows, or say why it failed."""
    try:
        if isinstance(learner, Exception):
            raise learner
        trained = task.train(name, learner)
        predictions = trained.evaluate(Columns(test))[:, 0] if len(test) else np.empty(0)
    except Exception as error:  # a user's learner may raise anything
        return f"{type(error).__name__}: {error}"
    if not np.isfinite(predictions).all():
        return "it predicted a gap or an infinite value"
    return trained if keep else None, predictions


def _train(
    learners: dict[str, Any], source: Source, splits: list[_Split], n_jobs: int | None
) -> tuple[dict[str, Trained], dict[str, Floats]]:
    """Each learner as trained on the last split, and its predictions for every split's test rows."""
    from joblib import Parallel, delayed

    frame, tasks = source.columns.frame, []
    for train, test in splits:
        training = source.take(train)
        features, reading = training.read()
        # The outcome is withheld from the test rows, so that no function can read it there.
        inputs = features.inputs(range(len(features.names)))
        hidden = [label for label in source.formula.outcome.inputs if label not in inputs]
        task = Task(training.columns.frame, reading.values[:, -1], features)
        tasks.append((task, frame.take(test).drop(columns=hidden)))
    jobs = {
        (name, k): (name, learner, *task, k == len(tasks) - 1)
        for name, learner in learners.items()
        for k, task in enumerate(tasks)
    }
    parallel = Parallel(n_jobs=n_jobs or -1, prefer="threads", return_as="generator")
    outcomes = list(tracked(parallel(delayed(_run)(*job) for job in jobs.values()), "Training learners", len(jobs)))
    trained: dict[str, Any] = {}
    failures: dict[str, str] = {}
    predictions = {name: np.full(len(frame), np.nan) for name in learners}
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
