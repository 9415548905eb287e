"""Training a scikit-learn estimator with the rows' weights, however deep inside it the part that takes them lies.

scikit-learn has two ways to hand weights on. Plain keywords reach the last step of a pipeline, and an ensemble whose
members all take them. Metadata routing reaches any part that asks, but some estimators, such as AdaBoost, refuse it.
Which of them serves an estimator also changes from version to version, so each is tried in turn.
"""

import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal, TypeAlias

import pandas as pd

from aggreg._types import Floats

Weighted: TypeAlias = Literal["fully", "partly", "not at all"]
_KEYWORD = "sample_weight"


def train_estimator(template: Any, x: pd.DataFrame, y: Floats, weights: Floats | None) -> tuple[Any, Weighted]:
    """A trained copy, and how much of it the weights reached."""
    from sklearn.base import clone

    for way in () if weights is None else _ways(template):
        # If the weights are not to blame for a failure, it comes again below.
        with suppress(TypeError, ValueError, NotImplementedError):
            estimator = clone(template, safe=False)
            return estimator, way(estimator, x.copy(), y.copy(), weights)
    estimator = clone(template, safe=False)
    estimator.fit(x, y.copy())
    return estimator, "fully" if weights is None else "not at all"


def _ways(estimator: Any) -> list[Callable[..., Weighted]]:
    from sklearn import get_config

    takers = [part for part in _predicting_parts(estimator) if _takes_weights(part)]
    if not takers:
        return []
    if not get_config()["enable_metadata_routing"] or all(_request(part, "fit") is None for part in _parts(estimator)):
        return [_by_keyword, _by_routing]
    # The user has said which parts are to get weights, and keywords would pass over that.
    return [] if all(_request(part, "fit") is False for part in takers) else [_by_routing]


def _by_keyword(estimator: Any, x: pd.DataFrame, y: Floats, weights: Floats) -> Weighted:
    from sklearn import config_context

    with config_context(enable_metadata_routing=False):
        estimator.fit(x, y, **{_keyword(estimator): weights.copy()})
    return "fully"


def _by_routing(estimator: Any, x: pd.DataFrame, y: Floats, weights: Floats) -> Weighted:
    """A request that the user made stands. Otherwise what predicts asks for the weights, and a transformer does not."""
    from sklearn import config_context

    predicting = _predicting_parts(estimator)
    with config_context(enable_metadata_routing=True):
        for part in _parts(estimator):
            for method in ("fit", "score"):
                if _takes_weights(part, method) and hasattr(part, f"set_{method}_request"):
                    asked = _request(part, method)
                    wanted = any(part is each for each in predicting) if asked is None else bool(asked)
                    getattr(part, f"set_{method}_request")(sample_weight=wanted)
        estimator.fit(x, y, sample_weight=weights.copy())
    missed = [part for part in predicting if len(_parts(part)) == 1 and not _request(part, "fit")]
    return "partly" if any(part is not estimator for part in missed) else "fully"


def _keyword(estimator: Any) -> str:
    """That of its `fit` which takes the weights, with the names of any steps on the way."""
    if _takes_weights(estimator):
        return _KEYWORD
    if hasattr(estimator, "steps"):
        step, last = estimator.steps[-1]
        return f"{step}__{_keyword(last)}"
    wrapped = getattr(estimator, "estimator", getattr(estimator, "regressor", None))
    return _keyword(wrapped) if hasattr(wrapped, "fit") else _KEYWORD


def _parts(estimator: Any) -> list[Any]:
    """The estimator and all those inside it."""
    inside = estimator.get_params(deep=True).values() if hasattr(estimator, "get_params") else ()
    return [estimator, *(part for part in inside if hasattr(part, "fit") and not isinstance(part, type))]


def _predicting_parts(estimator: Any) -> list[Any]:
    """All but the transformers of a pipeline, and what they hold."""
    parts = _parts(estimator)
    earlier = [step for part in parts for _, step in getattr(part, "steps", [])[:-1]]
    transforming = {id(inner) for step in earlier for inner in _parts(step)}
    return [part for part in parts if id(part) not in transforming and (part is estimator or _is_model(part))]


def _is_model(part: Any) -> bool:
    # An ensemble's `predict` may be hidden until it is fitted, so ask its class.
    return hasattr(type(part), "predict")


def _takes_weights(part: Any, method: str = "fit") -> bool:
    return hasattr(part, method) and _KEYWORD in inspect.signature(getattr(part, method)).parameters


def _request(part: Any, method: str) -> bool | str | None:
    """What the part has been told about asking for weights: yes, no, an alias, or nothing."""
    from sklearn.utils.metadata_routing import get_routing_for_object

    try:
        routing = get_routing_for_object(part)
    except NotImplementedError:
        return None
    own = getattr(routing, "_self_request", routing)  # one that also routes keeps its own requests apart
    return getattr(getattr(own, method, None), "requests", {}).get(_KEYWORD)
