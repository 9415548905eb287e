"""A state from its saved arrays, which are not trusted."""

import numpy as np

from aggreg._losses import Loss
from aggreg._types import Floats
from aggreg.sequential._adaptive import AdaptiveState
from aggreg.sequential._online import OnlineState
from aggreg.sequential._records import State


def restore(kind: str, arrays: dict[str, Floats], count: int, loss: Loss) -> State:
    """Rebuild the state of `count` candidates that gave `arrays`, or raise ValueError."""
    if kind not in ("online", "adaptive"):
        raise ValueError(f"There is no rule called {kind!r}.")
    if set(arrays) != {"weights"}:
        raise ValueError("The state must hold the weights and nothing else.")
    weights = np.array(arrays["weights"], float)
    if weights.shape != (count,) or not ((weights >= 0) & (weights <= 100)).all():
        raise ValueError("The state's weights have the wrong shape or are out of range.")
    return OnlineState(weights) if kind == "online" else AdaptiveState(weights)
