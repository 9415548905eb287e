"""A fit's findings as data frames."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from aggreg._types import Floats
from aggreg.analysis import Analysis, Oracle


def penalty_table(analysis: Analysis) -> pd.DataFrame:
    solution, terms = analysis.solution, analysis.request.method.charge_names
    if terms:
        table = pd.DataFrame({"value": solution.charges}, pd.Index(terms, name="term"))
    elif len(solution.charges):
        table = pd.DataFrame({"weight": solution.weights, "value": solution.charges}, analysis.design.names)
    else:
        table = pd.DataFrame({"value": np.empty(0)})
    return table.assign(share=table["value"] / (solution.penalty or np.inf))


def path_table(analysis: Analysis, seconds: float) -> pd.DataFrame:
    problem, method, names = analysis.problem, analysis.request.method, analysis.design.recipe.names
    rows = {}
    for step in method.path(problem, analysis.solution, seconds):
        fit, support = (
            (analysis.mse if step.chosen else problem.reduced.mse(step.weights)),
            problem.departures(step.weights),
        )
        rows[step.position] = {
            "size": np.count_nonzero(support),
            "fit": fit,
            "penalty": step.penalty,
            "objective": fit + step.penalty,
            "chosen": step.chosen,
            "optimal": step.optimal,
            "selected": [names[j] for j in np.flatnonzero(support)],
        }
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name=method.path_position))
    return table.drop(columns=method.path_position, errors="ignore")


def oracle_table(oracles: Sequence[Oracle], bounds: Sequence[float], estimated: bool) -> pd.DataFrame:
    columns = {name: [getattr(oracle, name) for oracle in oracles] for name in ("mse", "size", "risk", "rate")}
    table = pd.DataFrame(
        columns | {"bound": list(bounds)}, pd.Index([oracle.name for oracle in oracles], name="oracle")
    )
    table.attrs = {"estimated": estimated, "unproved": [oracle.name for oracle in oracles if not oracle.proved]}
    return table


def t_values(analysis: Analysis) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return analysis.params / analysis.standard_errors


def p_values(analysis: Analysis) -> Floats:
    from scipy.special import stdtr

    return 2 * stdtr(max(analysis.statistics.df_resid, 1), -np.abs(t_values(analysis)))


def intervals(analysis: Analysis, alpha: float, simultaneous: bool) -> pd.DataFrame:
    from scipy.special import stdtrit

    if simultaneous:
        centres, reach = analysis.inference.centres, analysis.ball.radius(alpha) * analysis.inference.unit_errors
    else:
        quantile = stdtrit(max(analysis.statistics.df_resid, 1), 1 - alpha / 2)
        centres, reach = analysis.params, quantile * analysis.standard_errors
    return pd.DataFrame({0: centres - reach, 1: centres + reach}, analysis.param_names)


def tidy(analysis: Analysis, alpha: float) -> pd.DataFrame:
    limits = intervals(analysis, alpha, simultaneous=False).to_numpy()
    selected = analysis.problem.departures(analysis.solution.weights) != 0
    return pd.DataFrame(
        {
            "term": analysis.param_names,
            "estimate": analysis.params,
            "std_error": analysis.standard_errors,
            "statistic": t_values(analysis),
            "p_value": p_values(analysis),
            "conf_low": limits[:, 0],
            "conf_high": limits[:, 1],
            "selected": analysis.with_intercept(selected, False),
            "mse": analysis.with_intercept(analysis.statistics.own_mse, np.nan),
        }
    )
