"""The paper's whole procedure: build the candidates on some rows, and aggregate them on others."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, calling_names, check_jobs, counted, listing, warn
from aggreg._types import Floats, Folds, Integers, Label, Limits, Seed, TableLike
from aggreg.design import Arguments, Features, forward_gap, refuse_ordered, uses_outcome, warn_of_terms
from aggreg.formula import Recipe
from aggreg.frames import is_dask
from aggreg.model import Aggregation
from aggreg.theory import training_sigma
from aggreg.workflows._formula_learners import FormulaLearner, from_results, from_text, is_from_statsmodels
from aggreg.workflows._learners import Trained, is_estimator, name_learners
from aggreg.workflows._stack_folds import cross_splits, final_splits, margin, one_split
from aggreg.workflows._training import train_all


class Estimator(Protocol):
    """Such as any of scikit-learn's regressors, classifiers and pipelines."""

    def fit(self, X: Any, y: Any, /) -> object: ...


class StatsmodelsResults(Protocol):
    """Such as those of ``statsmodels.formula.api.glm(...).fit()``."""

    model: Any
    params: Any


AnyLearner: TypeAlias = str | Estimator | StatsmodelsResults | Callable[[pd.DataFrame], object]


def stack(
    formula: str,
    data: TableLike,
    learners: Mapping[str, AnyLearner] | Sequence[AnyLearner | tuple[str, AnyLearner]],
    *,
    split: float | None = None,
    cv: Folds | None = None,
    time: Label | None = None,
    origin: Label | None = None,
    horizon: int | Label | None = None,
    series: Label | None = None,
    groups: Label | None = None,
    weights: Label | None = None,
    offset: Label | None = None,
    limits: Limits | None = None,
    loss: str | None = None,
    quantile: Label | None = None,
    raw: bool = False,
    seed: Seed = 0,
    n_jobs: int | None = None,
) -> Aggregation:
    """Train learners on raw features, and return an aggregation of their predictions on rows that they have not seen.

    A learner that fails is left out, with a warning that names it.

    Parameters
    ----------
    formula : str
        The outcome and the features that scikit-learn learners get. Here ``.`` takes numeric and true-or-false columns,
        and a label column that is named becomes indicators. ``1 +`` gives the aggregate an intercept. Rows with a gap
        in these columns are dropped, with a warning.
    data : frame
        A pandas, polars or pyarrow table, or a dict of columns.
    learners : dict by name, or list
        Each is one of these:

        - A scikit-learn estimator. For an outcome of 0 and 1 a classifier gives its probability of 1, and for any
          other two values their average by its probabilities.
        - A formula, which has an intercept unless it says ``0 +``. It is fitted by least squares, by logistic
          regression under log loss, or by quantile regression with ``quantile``.
        - A fitted statsmodels result, which is refitted on the training rows from its formula, family and options.
        - A function that takes the training frame and returns a predictor: a function of a frame, or an object with
          ``predict``.
    split : float, default 0.5
        The share of rows, drawn at random, that train the learners. The rest are aggregated on, as the theorems
        require, and ``fit(sigma="training")`` uses the safe σ of the paper's Remark 2.
    cv : int, splitter or (train, test) positions, optional
        Instead of a split, predict each of this many random folds from the others, then train on all the rows. That
        wastes no rows, but is outside the theorems. Positions count the frame's rows, dropped ones included.
    time : label, optional
        As in :func:`aggregate`. Learners then train on the past alone: ``split`` is the earliest share of the periods,
        and ``cv=k`` cuts them into k + 1 runs and predicts each but the first from those before it. Any other ``cv``
        loses the training rows that are not before its test rows.
    origin, horizon, series : label, optional
        As in :func:`aggregate`. No learner is trained on an outcome later than the origin of a row that it predicts.
    groups : label, optional
        Rows that belong together. A split or a fold keeps them whole, and a splitter receives them. With ``time``, the
        cuts go by period, and a group that is tested then loses its training rows, unless that would be most of them.
    weights : label, optional
        Inverse variances of the rows. They go to the aggregate, to formulas, and to every estimator or part of one that
        takes ``sample_weight``, apart from transformers. The summary names the learners that were trained without them.
    offset : label, optional
        Added to the aggregate, so the learners are trained on the outcome less the offset. Under log loss it is added
        to the log odds, and only formulas are trained with it.
    limits : (low, high), optional
        For the aggregate's predictions.
    loss : {"squared", "absolute", "log"}, default "squared"
        That of the aggregate. Under ``"log"`` the outcome may have two labels, of which the later in sorted order, or
        the later category, is the event. Without ``time``, random splits and folds then share the events out evenly.
    quantile : float or label, optional
        As in :func:`aggregate`. Set each estimator to predict that quantile yourself.
    raw : bool
        Give estimators the named columns untouched, with their labels, gaps, dtypes and index. Then ``.`` takes columns
        of every type, and only rows with no outcome, offset or weight are dropped.
    seed : int or numpy Generator
        For the split or the folds. Learners keep their own ``random_state``.
    n_jobs : int, optional
        How many learners train at once, by default one per core. They run in joblib's threads, unless
        ``joblib.parallel_config`` says otherwise, and they see the caller's configuration of joblib and scikit-learn.

    Returns
    -------
    Aggregation
        Its candidates are the learners' predictions, and its ``learners`` are the trained learners by name. Its
        results predict from raw features.

    References
    ----------
    Bunea, F., Tsybakov, A. B. and Wegkamp, M. H. (2007). Aggregation for Gaussian regression. *Annals of Statistics*
    35, 1674-1697.

    Wolpert, D. H. (1992). Stacked generalization. *Neural Networks* 5, 241-259.

    Examples
    --------
    >>> import aggreg, numpy as np, pandas as pd
    >>> from sklearn.neighbors import KNeighborsRegressor
    >>> rng = np.random.default_rng(0)
    >>> data = pd.DataFrame({"x": rng.uniform(-2, 2, 400)})
    >>> data["y"] = data["x"] ** 2 + rng.normal(size=400)
    >>> learners = {"line": "y ~ x", "curve": "y ~ poly(x, 2)", "nearest": KNeighborsRegressor(1)}
    >>> result = aggreg.stack("y ~ x", data, learners).fit()
    >>> result.selected
    ['curve']
    >>> result.predict({"x": [0.0, 2.0]}).round().abs().tolist()
    [0.0, 4.0]
    """
    if split is not None and cv is not None:
        raise AggregError("Give split or cv, not both: split keeps to the theorems, and cv uses every row twice.")
    if is_dask(data):
        raise AggregError("stack trains its learners in memory. Pass data.compute(), or a sample of the rows.")
    if not isinstance(raw, bool | np.bool_):
        raise AggregError(f"raw must be True or False, but it is {raw!r}. Name the columns in the formula.")
    names, named, n_jobs = calling_names(), name_learners(learners), check_jobs(n_jobs)
    arguments = Arguments(
        weights, offset, time=time, origin=origin, horizon=horizon, series=series, groups=groups, limits=limits,
        loss=loss, quantile=quantile,
    )  # fmt: skip
    features = Features.of(formula, data, names, arguments, bool(raw))
    named = {name: _prepared(learner, features, names) for name, learner in named.items()}
    source, usable, rng = features.source, features.usable, _generator(seed)
    labels, stratify = source.labels.take(usable), source.setting.loss.of_probabilities
    if cv is None:
        places = one_split(labels, 0.5 if split is None else split, rng, features.outcome if stratify else None)
    else:
        places = cross_splits(cv, labels, source.columns.frame.take(usable), features.outcome, rng, stratify)
    tested = np.sort(np.concatenate([test for _, test in places]))
    rows = np.union1d(usable[tested], features.pending)
    formulas = [learner.formula for learner in named.values() if isinstance(learner, FormulaLearner)]
    exposure = features.exposure(formulas, np.arange(len(source.columns)))
    warn_of_terms(exposure, forward_gap(places))
    _warn_of_shortfalls(features, named)

    splits = [(usable[train], usable[test]) for train, test in places]
    train, test = splits.pop() if cv is None else (usable, usable[:0])
    splits += final_splits(train, test, features.pending, source.labels)
    trained, predictions = train_all(named, features, splits, n_jobs)
    if stratify:
        trained, predictions = _as_probabilities(trained, predictions)
    recipe = Recipe(list(trained), {j: (learner, 0) for j, learner in enumerate(trained.values())})
    values = np.column_stack(list(predictions.values()))
    if cv is not None and time is None:
        _warn_of_mirrors(recipe.names, values[usable[tested]], features.target[tested], len(places))

    design = features.design(recipe, values[rows], rows)
    description = replace(
        design.description,
        dropped=len(source.columns) - len(usable),
        notes=_notes(features, list(named), trained, len(places) if cv is not None else 0, len(places[0][0])),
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
    if not isinstance(learner, str) and not is_from_statsmodels(learner):
        return learner
    try:
        prepared = (from_text if isinstance(learner, str) else from_results)(learner, features, names)
    except (ValueError, AttributeError) as error:  # the second is from a result that is unlike those that we know
        return error
    if features.source.setting.clock:
        refuse_ordered(prepared.formula.source.formula)
    return prepared


def _as_probabilities(
    trained: Mapping[str, Trained], predictions: Mapping[str, Floats]
) -> tuple[dict[str, Trained], dict[str, Floats]]:
    """A regressor can stray past 0 or 1, on these rows or on new ones."""
    if straying := [name for name, values in predictions.items() if (np.abs(values - 0.5) > 0.5 + 1e-6).any()]:
        warn(
            f"The learner {listing(straying)} predicts values outside 0 to 1, which are clipped to that range. Under "
            "log loss, use a classifier or a binomial model."
        )
    clipped = {name: values.clip(0, 1) for name, values in predictions.items()}
    return {name: replace(learner, domain=(0.0, 1.0)) for name, learner in trained.items()}, clipped


def _warn_of_shortfalls(features: Features, learners: Mapping[str, Any]) -> None:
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
    levels = features.source.setting.names.get("quantile")
    formula = features.source.formula
    if (
        estimators
        and levels
        and not {*formula.terms, *(x for each in formula.factors for x in each.inputs)} & {*levels}
    ):
        warn(
            f"The estimator {listing(estimators)} does not see each row's quantile level, so it predicts the same for "
            "all of them. Name the column of levels in the formula, or use formulas as learners."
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
    outcome, weights = features.target[train], features.source.weights
    if weights is None:
        return training_sigma(outcome)
    weights = weights[features.usable[train]]
    squares = weights @ (outcome - np.average(outcome, weights=weights)) ** 2
    return float(np.sqrt(2 * squares / max(len(outcome) - 1, 1)))


def _notes(
    features: Features, names: Sequence[str], trained: Mapping[str, Trained], folds: int, training: int
) -> tuple[str, ...]:
    timed = features.source.setting.clock is not None
    if not folds:
        notes = [f"The learners were trained on {counted(training, 'earlier row' if timed else 'other row')}."]
    else:
        how = f"{folds} folds, each from the periods before it" if timed else f"{folds} folds"
        notes = [f"The learners were cross-fitted on {how}, then refitted on all rows: that is outside the theorems."]
    if features.classes:
        notes.append(f"Predictions are the probability of {features.classes[1]!r}, and not {features.classes[0]!r}.")
    listed = {
        "Left out as failed": [name for name in names if name not in trained],
        "Trained without the weights, as they take none": [
            name for name, learner in trained.items() if learner.weighted == "not at all"
        ],
        "Only some parts of these were trained with the weights": [
            name for name, learner in trained.items() if learner.weighted == "partly"
        ],
    }
    return (*notes, *(f"{heading}: {', '.join(found)}." for heading, found in listed.items() if found))
