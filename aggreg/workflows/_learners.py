"""Three kinds of learner behind one interface: train on a frame, and predict from another."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError
from aggreg._types import Flags, Floats, Integers
from aggreg.design import Features
from aggreg.formula import Recipe, as_matrix
from aggreg.frames import Columns
from aggreg.samples import Split
from aggreg.workflows._formula_learners import FormulaLearner, is_from_statsmodels
from aggreg.workflows._sample_weights import Weighted, train_estimator

_NEEDED = "which the learners use. Add the column."


@dataclass(frozen=True)
class Trained:
    """A fitted learner, as a term that computes one candidate."""

    text: str
    inputs: tuple[Any, ...]
    learner: Any  # as the model shows it to its user
    predictor: Callable[[Columns], Any]
    features: Recipe | None = None  # how it builds its inputs, if it does not take the frame as it is
    weighted: Weighted = "fully"
    domain: tuple[float, float] = (-np.inf, np.inf)  # that of the loss, within which its predictions are held

    def evaluate(self, columns: Columns) -> Floats:
        predicted = as_matrix(self.predictor(columns), self.text, columns) if len(columns) else np.empty((0, 1))
        if predicted.shape[1] != 1:
            raise AggregError(f"The learner {self.text} must predict one number for each row.")
        return np.clip(predicted, *self.domain)


def _feature_frame(recipe: Recipe, columns: Columns, raw: bool) -> pd.DataFrame:
    everyone, index = range(len(recipe.names)), columns.frame.index
    if not raw:
        return pd.DataFrame(recipe.read(columns, everyone, _NEEDED), index, [str(name) for name in recipe.names])
    recipe.require(columns, everyone, _NEEDED)
    computed = dict(zip(recipe.derived, recipe.read(columns, list(recipe.derived), _NEEDED).T, strict=True))
    plain = [columns.position(name) for j, name in enumerate(recipe.names) if j not in computed]
    frame = columns.frame.iloc[:, plain].copy()
    for j in sorted(computed):
        frame.insert(j, recipe.names[j], computed[j])
    return frame


def _is_classifier(fitted: Any) -> bool:
    return hasattr(fitted, "predict_proba") and hasattr(fitted, "classes_")


def _average_class(classifier: Any, frame: pd.DataFrame, labels: tuple[Any, ...] = ()) -> Floats:
    """For the classes 0 and 1, or the two `labels`, the probability of the second. Others keep the outcome's scale."""
    classes = [labels.index(each) if each in labels else each for each in classifier.classes_]
    return np.asarray(classifier.predict_proba(frame)) @ np.asarray(classes, dtype=float)


def _by_estimator(estimator: Any, recipe: Recipe, raw: bool, two_classes: bool, columns: Columns) -> Floats:
    frame = _feature_frame(recipe, columns, raw)
    known = np.ones(len(frame), bool) if raw else frame.notna().all(axis=1).to_numpy()
    if not known.any():
        return np.full(len(frame), np.nan)
    frame = frame[known]
    if two_classes and _is_classifier(estimator):
        predicted = _average_class(estimator, frame)
    else:
        predicted = _by_position_if_unlabelled(estimator.predict(frame), len(frame))
    matrix = as_matrix(predicted, type(estimator).__name__, Columns(frame))
    values = np.full((len(known), matrix.shape[1]), np.nan)
    values[known] = matrix
    return values


def _by_function(predict: Callable[[pd.DataFrame], Any], columns: Columns) -> Any:
    frame = columns.frame
    predicted = _by_position_if_unlabelled(predict(frame.copy()), len(frame))
    labelled = isinstance(predicted, pd.Series | pd.DataFrame)
    if labelled and not frame.index.is_unique and not predicted.index.equals(frame.index):
        # It moved the rows, and repeated labels cannot say where to.
        frame = frame.reset_index(drop=True)
        return as_matrix(predict(frame), "of the learner", Columns(frame))
    return predicted


def _by_position_if_unlabelled(predicted: Any, count: int) -> Any:
    """A Series that was made without an index only counts its rows."""
    index = getattr(predicted, "index", None)
    counts = isinstance(index, pd.RangeIndex) and index.equals(pd.RangeIndex(count))
    return predicted.to_numpy(dtype=float, na_value=np.nan) if counts else predicted


def is_estimator(learner: Any) -> bool:
    return hasattr(learner, "fit")


@dataclass(frozen=True)
class TrainingSplit:
    """One split of the frame's rows, with the features as learned on its training ones."""

    features: Features
    training: Integers
    test: Integers
    recipe: Recipe
    target: Floats
    two_classes: bool

    @classmethod
    def each(cls, features: Features, splits: list[Split]) -> "list[TrainingSplit]":
        two_classes = len(np.unique(features.outcome)) == 2 and not features.subtracts_offset
        if (time := features.source.labels.time) is not None:  # a learner may take its rows to be in time order
            splits = [(train[np.argsort(time[train], kind="stable")], test) for train, test in splits]
        return [cls(features, train, test, *features.learned(train), two_classes) for train, test in splits]

    @property
    def scored(self) -> Flags:
        """Which test rows have an outcome."""
        return ~np.isin(self.test, self.features.pending)

    @property
    def _inputs(self) -> tuple[Any, ...]:
        return tuple(self.recipe.inputs(range(len(self.recipe.names))))

    def train(self, name: str, learner: Any) -> Trained:
        if isinstance(learner, FormulaLearner):
            fitted, recipe = learner.train(self.training)
            return Trained(name, learner.inputs, fitted, fitted.evaluate, recipe, learner.weighted)
        source, raw = self.features.source.take(self.training), self.features.raw
        if not is_estimator(learner):
            fitted = learner(self._frame_for_function(source.columns))
            predict = getattr(fitted, "predict", fitted)
            if source.setting.loss.of_probabilities and _is_classifier(fitted):
                predict = partial(_average_class, fitted, labels=self.features.classes)
            return Trained(name, (), fitted, partial(_by_function, predict))
        frame = _feature_frame(self.recipe, source.columns, raw)
        estimator, weighted = train_estimator(learner, frame, self.target, source.weights)
        predict = partial(_by_estimator, estimator, self.recipe, raw, self.two_classes)
        return Trained(name, self._inputs, estimator, predict, self.recipe, weighted)

    def _frame_for_function(self, columns: Columns) -> pd.DataFrame:
        frame, outcome = columns.frame.copy(), self.features.source.formula.outcome
        if self.features.classes:  # the function gets the user's own labels, and not our codes for them
            position = columns.position(*outcome.inputs)
            frame.isetitem(position, np.array(self.features.classes, object)[frame.iloc[:, position].to_numpy(int)])
        if self.features.subtracts_offset:
            if not outcome.is_column:
                raise AggregError("with offset=, a function needs an outcome that is a column, to take it from")
            frame.isetitem(columns.position(*outcome.inputs), self.target)
        return frame

    def held_out(self, learner: Any) -> Columns:
        """The test rows. A function does not get their outcome, unless the formula's features read it."""
        if isinstance(learner, FormulaLearner):
            return learner.formula.source.columns.take(self.test)
        source = self.features.source
        columns = source.columns.take(self.test)
        if is_estimator(learner):
            return columns
        hidden = [label for label in source.formula.outcome.inputs if label not in self._inputs]
        return Columns(columns.frame.drop(columns=hidden))


def name_learners(learners: Any) -> dict[str, Any]:
    """Learners by name. Those in a plain list are named after their formula, class or function."""
    if isinstance(learners, Mapping):
        pairs = list(learners.items())
    elif isinstance(learners, list | tuple):
        pairs = [
            item if isinstance(item, tuple) and len(item) == 2 else (_default_name(item), item) for item in learners
        ]
    else:
        pairs = []
    if not pairs:
        raise AggregError("learners must be a dict by name, or a list, with at least one learner in it.")
    named: dict[str, Any] = {}
    for name, learner in pairs:
        known = isinstance(learner, str) or is_from_statsmodels(learner) or is_estimator(learner) or callable(learner)
        if isinstance(learner, type) or not known:
            raise AggregError(
                f"The learner {name!r} must be a scikit-learn estimator such as Ridge(), a formula, a fitted "
                "statsmodels model, or a function from a training frame to a predictor."
            )
        unique, copy = str(name), 1
        while unique in named:
            copy += 1
            unique = f"{name}_{copy}"
        named[unique] = learner
    return named


def _default_name(learner: Any) -> str:
    if isinstance(learner, str):
        return learner
    if is_from_statsmodels(learner):
        return type(getattr(learner, "model", learner)).__name__
    final = learner.steps[-1][1] if hasattr(learner, "steps") else learner
    return getattr(final, "__name__", type(final).__name__).strip("<>")
