"""A state from its saved arrays, which are not trusted."""

import numpy as np

from aggreg._losses import Loss
from aggreg._types import Floats
from aggreg.sequential._adaptive import AdaptiveState
from aggreg.sequential._online import OnlineState
from aggreg.sequential._past import SavedPast
from aggreg.sequential._records import Forecasts, State
from aggreg.sequential._rule import forecast
from aggreg.sequential._tuning import VERSION_2, split_tuning

# A prediction multiplies at most four saved numbers together, so below this it cannot overflow.
_LARGEST = 1e60
_VERSION_2_NAMES = {
    "doubts of averages": "t statistics of averages",
    "doubts of regression": "t statistics of regression",
    "doubts of corrections": "t statistics of corrections",
    "series freshness": "series recency",
    "habits": "adjustments",
}


def restore(kind: str, arrays: dict[str, Floats], count: int, loss: Loss) -> State:
    """Rebuild the state of `count` candidates that gave `arrays`, or raise ValueError."""
    if kind not in ("online", "adaptive"):
        raise ValueError(f"There is no rule called {kind!r}.")
    if count < 1:
        raise ValueError("A state needs at least one candidate.")
    tables = {name: _numbers(name, values) for name, values in arrays.items()}
    return _online(tables, count) if kind == "online" else _adaptive(tables, count, loss)


def _numbers(name: str, values: Floats) -> Floats:
    array = np.asarray(values)
    if array.dtype.kind not in "fiu" or not (np.abs(array.astype(float)) <= _LARGEST).all():
        raise ValueError(f"The state's table {name!r} holds something other than finite numbers of a sane size.")
    return np.array(array, float, order="C")


def _online(tables: dict[str, Floats], count: int) -> State:
    if set(tables) != {"weights"} or tables["weights"].shape != (count,) or (tables["weights"] < 0).any():
        raise ValueError("The state must hold a weight for each candidate, none negative, and nothing else.")
    return OnlineState(tables["weights"])


def _adaptive(arrays: dict[str, Floats], count: int, loss: Loss) -> State:
    tuning, tables = split_tuning(arrays)
    if tuning is None:
        tuning, tables = VERSION_2, {_VERSION_2_NAMES.get(name, name): table for name, table in tables.items()}
    # Predicting one row asks for every table by its name and shape, so there is no second list to keep in step.
    levels = np.full(1, 0.5) if loss.of_quantiles else None
    row = Forecasts(np.zeros((1, count)), np.zeros(1, int), np.ones(1, int), levels, None)
    saved = SavedPast(tables, tuning, row)
    forecast(row, loss, saved, shares=False)
    if unknown := set(tables) - saved.asked:
        raise ValueError(f"The state has tables that the rule does not use: {sorted(unknown)}.")
    return AdaptiveState(tables, loss, tuning)
