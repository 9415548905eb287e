"""The paper's whole procedure: build the candidates on some rows, and aggregate them on others."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, calling_names, check_jobs, counted, listing, warn
from aggreg._types import Floats, Folds, Integers, Label, Limits, Seed, Table
from aggreg.design import Arguments, Features, Regression, forward_gap, refuse_ordered, uses_outcome, warn_of_terms
from aggreg.formula import Recipe
from aggreg.frames import is_dask
from aggreg.model import Aggregation
from aggreg.theory import training_sigma
from aggreg.workflows._learners import is_estimator, name_learners, weight_keyword
from aggreg.workflows._stack_folds import cross_splits, margin, one_split
from aggreg.workflows._training import train_all


class Estimator(Protocol):
    """Such as any of scikit-learn's regressors, classifiers and pipelines."""

    def fit(self, X: Any, y: Any, /) -> object: ...


Learner: TypeAlias = str | Estimator | Callable[[pd.DataFrame], object]


def stack(
    formula: str,
    data: Table,
    learners: Mapping[str, Learner] | Sequence[Learner | tuple[str, Learner]],
    *,
    split: float | None = None,
    cv: Folds | None = None,
    time: Label | None = None,
    groups: Label | None = None,
    weights: Label | None = None,
    limits: Limits | None = None,
    raw: bool = False,
    seed: Seed = 0,
    n_jobs: int | None = None,
) -> Aggregation:
    """Train learners on raw features, and return an aggregation of their predictions on rows that they have not seen.

    Its results predict from raw features. A learner that fails is left out, with a warning that names it.

    Parameters
    ----------
    formula : str
        The outcome and the features that scikit-learn learners get. Here ``.`` takes numeric and true-or-false columns,
        and a label column that is named becomes indicators. ``1 +`` gives the aggregate an intercept. Rows with a gap
        in these columns are dropped, with a warning.
    data : frame
    learners : dict by name, or list
        Each is a scikit-learn estimator; a formula for statsmodels' least squares, which has an intercept unless it
        says ``0 +``; or a function that takes the training frame and returns a predictor: a function of a frame, or an
        object with ``predict``. For an outcome of 0 and 1, a classifier gives its probability of 1, and for any other
        two values their average by its probabilities.
    split : float, default 0.5
        The share of rows, drawn at random, that train the learners. The rest are aggregated on, as the theorems
        require, and ``fit(sigma="training")`` uses the safe σ of the paper's Remark 2.
    cv : int, splitter or (train, test) positions, optional
        Instead of a split, predict each of this many random folds from the others, then train on all the rows. That
        wastes no rows, but is outside the theorems. Positions count the frame's rows, dropped ones included.
    time : column name, Series or array, optional
        As in :func:`aggregate`. Learners then train on the past alone: ``split`` is the earliest share of the periods,
        and ``cv=k`` cuts them into k + 1 runs and predicts each but the first from those before it. Any other ``cv``
        loses the training rows that are not before its test rows.
    groups : column name, Series or array, optional
        Rows that belong together. A split or a fold keeps them whole, and a splitter receives them. With ``time``, the
        cuts go by period, and a group that is tested then loses its training rows, unless that would be most of them.
    weights : column name, Series or array, optional
        Inverse variances of the rows, for the aggregate, for formulas, and for estimators that take ``sample_weight``.
    limits : (low, high), optional
        For the aggregate's predictions, such as ``(0, 1)`` for probabilities.
    raw : bool
        Give estimators the named columns untouched, with their labels, gaps, dtypes and index. Then ``.`` takes columns
        of every type, and only rows with no outcome or no weight are dropped.
    seed : int or numpy Generator
        For the split or the folds. Learners keep their own ``random_state``.
    n_jobs : int, optional
        How many learners train at once, by default one per core. They run in joblib's threads, unless
        ``joblib.parallel_config`` says otherwise, and they see the caller's configuration of joblib and scikit-learn.
    """
    if split is not None and cv is not None:
        raise AggregError("Give split or cv, not both: split keeps to the theorems, and cv uses every row twice.")
    if is_dask(data):
        raise AggregError("stack trains its learners in memory. Pass data.compute(), or a sample of the rows.")
    if not isinstance(raw, bool | np.bool_):
        raise AggregError(f"raw must be True or False, but it is {raw!r}. Name the columns in the formula.")
    names, named, n_jobs = calling_names(), name_learners(learners), check_jobs(n_jobs)
    features = Features.of(formula, data, names, Arguments(weights, time=time, groups=groups, limits=limits), bool(raw))
    named = {name: _prepared(learner, features, names) for name, learner in named.items()}
    usable, pending, rng = features.usable, features.pending, _generator(seed)
    labels = features.source.labels.take(usable)
    if cv is None:
        places = one_split(labels, 0.5 if split is None else split, rng)
    else:
        places = cross_splits(cv, labels, features.source.columns.frame.take(usable), features.outcome, rng)
    tested = np.sort(np.concatenate([test for _, test in places]))
    rows = np.union1d(usable[tested], pending)
    regressions = [learner for learner in named.values() if isinstance(learner, Regression)]
    exposure = features.exposure(regressions, np.arange(len(features.source.columns)))
    warn_of_terms(exposure, forward_gap(places))
    _warn_of_losses(features, named)

    # The learners of the last split are the ones kept, and they predict the rows whose outcome is still to come.
    splits = [(usable[train], usable[test]) for train, test in places]
    splits = [(splits[0][0], rows)] if cv is None else [*splits, (usable, pending)]
    trained, predictions = train_all(named, features, splits, n_jobs)
    recipe = Recipe(list(trained), {j: (learner, 0) for j, learner in enumerate(trained.values())})
    values = np.column_stack(list(predictions.values()))
    if cv is not None and time is None:
        _warn_of_mirrors(recipe.names, values[usable[tested]], features.outcome[tested], len(places))

    design = features.design(recipe, values[rows], rows)
    description = replace(
        design.description,
        dropped=len(features.source.columns) - len(usable),
        notes=_notes(features, named, recipe.names, len(places) if cv is not None else 0, len(places[0][0])),
        cross_fitted=cv is not None,
        training_sigma=_training_sigma(features, places[0][0]) if cv is None else None,
    )
    exposure = replace(exposure, rows=rows, margin=margin(places, labels))
    uses = uses_outcome(*exposure.formulas)
    return Aggregation._of(replace(design, description=description, uses_outcome=uses, exposure=exposure))


def _generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise AggregError(
            f"seed must be a whole number from 0 up, or a numpy Generator, but it is {seed!r}."
        ) from error


def _prepared(learner: Any, features: Features, names: Mapping[str, Any]) -> Any:
    """A formula is read on the whole frame. One that cannot be read becomes the error that it will fail with."""
    if not isinstance(learner, str):
        return learner
    try:
        regression = features.regression(learner, names)
    except AggregError as error:
        return error
    if features.source.setting.clock:
        refuse_ordered(regression.source.formula)
    return regression


def _warn_of_losses(features: Features, learners: Mapping[str, Any]) -> None:
    """Of what the learners will not get, or will not give."""
    estimators = {name: learner for name, learner in learners.items() if is_estimator(learner)}
    if features.gappy:
        warn(
            f"Dropped {counted(features.gappy, 'row')} with a gap in a feature. Fill the gaps, or pass raw=True for "
            "learners that take them."
        )
    if estimators and (skipped := features.source.formula.skipped):  # functions and formulas see the whole frame
        warn(
            f"`.` skipped {listing(skipped)} as labels or dates, so no estimator sees them. Name them in the formula "
            "for indicators, pass raw=True to hand them over as they are, or remove them in the formula."
        )
    hard = [
        n for n, each in estimators.items() if hasattr(each, "decision_function") and not hasattr(each, "predict_proba")
    ]
    if hard and len(np.unique(features.outcome)) == 2:
        warn(
            f"The classifier {listing(hard)} has no predict_proba, so it gives classes and not probabilities. Wrap it "
            "in scikit-learn's CalibratedClassifierCV."
        )


def _warn_of_mirrors(names: list[Any], predictions: Floats, outcome: Floats, folds: int) -> None:
    """The mean of the other folds falls as a fold's own outcomes rise, and a negative weight reads them off it."""
    centred, target = predictions - predictions.mean(axis=0), outcome - outcome.mean()
    products, squares = target @ centred, (centred**2).sum(axis=0)
    mirrors = (products < -1.5 * squares) & (products**2 > 0.1 * squares * (target @ target))
    if mirrors.any():
        warn(
            f"The predictions of {listing(names[j] for j in np.flatnonzero(mirrors))} fall as the outcome rises, since "
            f"they are little more than the mean of the other {counted(folds - 1, 'fold')}. A negative weight would "
            "read the held-out outcomes off them. Remove that learner, use fewer folds, or fit by 'convex' or 'nnls'."
        )


def _training_sigma(features: Features, train: Integers) -> float:
    """That of a row with weight 1."""
    outcome, weights = features.outcome[train], features.source.weights
    if weights is None:
        return training_sigma(outcome)
    weights = weights[features.usable[train]]
    squares = weights @ (outcome - np.average(outcome, weights=weights)) ** 2
    return float(np.sqrt(2 * squares / max(len(outcome) - 1, 1)))


def _notes(
    features: Features, learners: Mapping[str, Any], kept: Sequence[str], folds: int, training: int
) -> tuple[str, ...]:
    timed = features.source.setting.clock is not None
    if not folds:
        notes = [f"The learners were trained on {counted(training, 'earlier row' if timed else 'other row')}."]
    else:
        how = f"cross-fitted on {folds} folds" + ", each from the periods before it" * timed
        notes = [f"The learners were {how}, then refitted on all rows: that is outside the theorems."]
    if failed := [name for name in learners if name not in kept]:
        notes.append(f"Left out as failed: {', '.join(failed)}.")
    weighted = [name for name in kept if features.source.weights is not None and is_estimator(learners[name])]
    if unweighted := [name for name in weighted if not weight_keyword(learners[name])]:
        notes.append(f"Trained without the weights, as they take none: {', '.join(unweighted)}.")
    return tuple(notes)
