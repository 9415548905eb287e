"""Three kinds of learner behind one interface: train on a frame, and predict from another."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError
from aggreg._types import Floats
from aggreg.design import Regression
from aggreg.formula import Recipe, as_matrix
from aggreg.frames import Columns


@dataclass(frozen=True)
class Trained:
    """A fitted learner, as a term that computes one candidate."""

    text: str
    inputs: tuple[Any, ...]
    predictor: Callable[[pd.DataFrame], Any]
    features: Recipe | None = None  # how to build an estimator's inputs, if it does not take the raw frame

    def evaluate(self, columns: Columns) -> Floats:
        if self.features is None:
            frame, known = columns.frame.reset_index(drop=True), np.ones(len(columns), bool)
        else:
            frame = feature_frame(self.features, columns)
            known = frame.notna().all(axis=1).to_numpy()
        values = np.full((len(columns), 1), np.nan)
        if known.any():
            frame = frame[known]
            predicted = as_matrix(self.predictor(frame), self.text, Columns(frame))
            if predicted.shape[1] != 1:
                raise AggregError(f"The learner {self.text} must predict one number for each row.")
            values[known] = predicted
        return values


def feature_frame(features: Recipe, columns: Columns) -> pd.DataFrame:
    values = features.read(columns, range(len(features.names)), "which the learners use. Add the column.")
    return pd.DataFrame(values, columns=[str(name) for name in features.names])


@dataclass(frozen=True)
class Task:
    """What the learners train on."""

    frame: pd.DataFrame
    outcome: Floats
    features: Recipe

    def train(self, name: str, learner: Any) -> Trained:
        inputs = tuple(self.features.inputs(range(len(self.features.names))))
        if isinstance(learner, Regression):
            return Trained(name, learner.inputs, learner.fitted(self.frame))
        if hasattr(learner, "fit"):
            from sklearn.base import clone

            estimator = clone(learner, safe=False)
            estimator.fit(feature_frame(self.features, Columns(self.frame)), self.outcome)
            return Trained(name, inputs, estimator.predict, self.features)
        predictor = learner(self.frame.copy())
        return Trained(name, (), getattr(predictor, "predict", predictor))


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
        if isinstance(learner, type) or not (isinstance(learner, str) or hasattr(learner, "fit") or callable(learner)):
            raise AggregError(
                f"The learner {name!r} must be a scikit-learn estimator such as Ridge(), a formula, or a function from "
                "a training frame to a predictor."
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
    final = learner.steps[-1][1] if hasattr(learner, "steps") else learner
    return getattr(final, "__name__", type(final).__name__).strip("<>")
