"""How a backtest's intervals did."""

from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, suggestion
from aggreg.design import Design
from aggreg.evaluation._run import Run
from aggreg.frames import Columns
from aggreg.uncertainty import disagreement

_THIRDS = ["low", "middle", "high"]


def judged_intervals(run: Run, alpha: float) -> pd.DataFrame:
    """Each row's labels, whether it was covered, and at what price. NaN where it has no outcome or no interval."""
    table, limits = run.labelled(), run.intervals(alpha).to_numpy()
    outcome, low, high = table["outcome"].to_numpy(), limits[:, 1], limits[:, 2]
    miss = np.maximum(np.maximum(low - outcome, outcome - high), 0)
    judged = {"coverage": np.where(np.isnan(miss), np.nan, miss == 0), "width": high - low + 0 * miss}
    table.attrs["rows"] = run.rows.labels.total
    return table.assign(
        position=run.rows.labels.position,
        spread=disagreement(run.rows.given),
        **judged,
        interval_score=high - low + 2 / alpha * miss,
    )


def coverage_table(judged: pd.DataFrame, by: Any, design: Design, aliases: dict[Any, str]) -> pd.DataFrame:
    """`aliases` gives the role of any column's name that the design does not know."""
    names = {names[0]: role for role, names in design.setting.names.items() if len(names) == 1} | aliases
    figures = judged[["coverage", "width", "interval_score"]].reset_index(drop=True)
    groups = figures.groupby(_keys(judged, by, names, design.indexed), observed=True)
    table = groups.mean()
    table.insert(0, "rows", groups["coverage"].count())
    return table


def _keys(judged: pd.DataFrame, by: Any, names: dict[Any, str], indexed: bool) -> pd.Series:
    if by is None:
        return pd.Series(["all"] * len(judged))
    if not isinstance(by, str):
        if not isinstance(by, pd.Series) or not indexed:
            by = pd.Series(np.asarray(by))  # by position, among the frame's rows if there are that many
            whole = len(by) == judged.attrs["rows"]
            by = by.iloc[judged["position"].to_numpy()].to_numpy() if whole else by.to_numpy()
        return Columns(judged[[]]).label(by, "by").reset_index(drop=True)
    if by == "spread":
        thirds = ((judged["spread"].rank(method="first", na_option="top").to_numpy() - 1) * 3 // len(judged)).astype(
            int
        )
        return pd.Series(pd.Categorical.from_codes(thirds, _THIRDS), name=by)
    roles = [role for role in ("time", "origin", "horizon", "series", "group") if role in judged]
    if names.get(by, by) in roles:
        return judged[names.get(by, by)].reset_index(drop=True).rename(by)
    if by in judged.index.names:
        return pd.Series(judged.index.get_level_values(by))
    raise AggregError(
        f"A backtest keeps no label {by!r}, so pass that column itself. {suggestion(by, [*roles, 'spread'])}"
    )
