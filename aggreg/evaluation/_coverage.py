"""A backtest's rows by a label, and how their intervals did."""

from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, suggestion
from aggreg.evaluation._run import Run
from aggreg.frames import Columns

_THIRDS = ["low", "middle", "high"]


def judged_intervals(run: Run, alpha: float) -> pd.DataFrame:
    """Each row's labels, whether it was covered, and at what price. NaN where it has no outcome or no interval."""
    table, limits = run.labelled(), run.intervals(alpha).to_numpy()
    outcome, low, high = table["outcome"].to_numpy(), limits[:, 1], limits[:, 2]
    miss = np.maximum(np.maximum(low - outcome, outcome - high), 0)
    judged = {"coverage": np.where(np.isnan(miss), np.nan, miss == 0), "width": high - low + 0 * miss}
    return table.assign(**judged, interval_score=high - low + 2 / alpha * miss)


def coverage_table(judged: pd.DataFrame, keys: pd.Series) -> pd.DataFrame:
    groups = judged[["coverage", "width", "interval_score"]].reset_index(drop=True).groupby(keys, observed=True)
    table = groups.mean()
    table.insert(0, "rows", groups["coverage"].count())
    return table


def keys_of(labelled: pd.DataFrame, by: Any, run: Run) -> pd.Series:
    """Each row's value of `by`: a role, the name of its column or of an index level, a Series or an array."""
    if by is None:
        return pd.Series(["all"] * len(labelled))
    if not isinstance(by, str):
        if not isinstance(by, pd.Series) or not run.design.indexed:
            by = np.asarray(by)  # by position, among the frame's rows if there are that many
            by = by[labelled["position"].to_numpy()] if by.shape[:1] == (run.rows.labels.total,) else by
        return Columns(labelled[[]]).label(by, "by").reset_index(drop=True)
    if by == "spread":
        ranks = labelled["spread"].rank(method="first", na_option="top").to_numpy(int) - 1
        return pd.Series(pd.Categorical.from_codes(ranks * 3 // len(ranks), _THIRDS), name=by)
    roles = [role for role in ("time", "origin", "horizon", "series", "quantile", "group") if role in labelled]
    role = next((role for role, names in run.setting.names.items() if names == (by,)), by)
    if role in roles:
        return labelled[role].reset_index(drop=True).rename(by)
    if by in labelled.index.names:
        return pd.Series(labelled.index.get_level_values(by))
    raise AggregError(
        f"A backtest keeps no label {by!r}, so pass that column itself. {suggestion(by, [*roles, 'spread'])}"
    )
