"""A fit's findings as data frames."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, warn
from aggreg._types import Floats
from aggreg.analysis import Analysis, Calibration, Oracle, Scores


def penalty_table(analysis: Analysis) -> pd.DataFrame:
    solution, terms = analysis.solution, analysis.request.method.charge_names
    if terms:
        table = pd.DataFrame({"value": solution.charges}, pd.Index(terms, name="term"))
    elif len(solution.charges):
        table = pd.DataFrame({"weight": solution.weights, "value": solution.charges}, analysis.design.names)
    else:
        table = pd.DataFrame({"value": np.empty(0)})
    formulas = analysis.request.method.charge_formulas
    formula = list(formulas) if terms else "".join(formulas)
    return table.assign(share=table["value"] / (solution.penalty or np.inf), formula=formula)


def path_table(analysis: Analysis, seconds: float) -> pd.DataFrame:
    problem, method, names = analysis.problem, analysis.request.method, analysis.design.recipe.names
    rows = {}
    for step in method.path(problem, analysis.solution, seconds):
        fit, support = (
            (analysis.objective - step.penalty if step.chosen else problem.reduced.mse(step.weights)),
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


def oracle_table(oracles: Sequence[Oracle], bounds: Sequence[float], estimated: bool, with_loss: bool) -> pd.DataFrame:
    columns = {name: [getattr(oracle, name) for oracle in oracles] for name in ("mse", "size", "risk", "rate")}
    table = pd.DataFrame(
        columns | {"bound": list(bounds)},
        pd.Index([oracle.name for oracle in oracles], name="oracle"),
    )
    if with_loss:
        table["loss"] = [oracle.loss for oracle in oracles]
    table.attrs = {"estimated": estimated, "unproved": [oracle.name for oracle in oracles if not oracle.proved]}
    return table


def regret_table(oracles: Sequence[Oracle], loss: float) -> pd.DataFrame:
    table = oracle_table(oracles, [0.0] * len(oracles), False, True)[["loss", "mse", "size"]]
    return table.assign(regret=loss - table["loss"])


def warn_of_unproved(oracles: Sequence[Oracle], seconds: float) -> None:
    for oracle in oracles:
        if not oracle.proved:
            warn(
                f"The {oracle.name} oracle is the best found in {seconds:g} s, not proved. Raise time_limit "
                "or lower size."
            )


def score_table(scores: Scores) -> pd.DataFrame:
    columns = {"loss": scores.losses, "ratio": scores.losses / (scores.losses[1] or np.nan), "pvalue": scores.pvalues}
    if scores.calibration and scores.calibration.symmetric:
        columns["wis"] = 2 * scores.losses
    table = pd.DataFrame(columns, list(scores.names), copy=True)
    table.attrs = {"rows": scores.rows, "basis": scores.basis, "cut_short": scores.shortfall}
    return table


def calibration_table(found: Calibration | None) -> pd.DataFrame:
    if found is None:
        raise AggregError(
            "calibration() is for quantiles on unseen rows. Pass quantile= to the model, or see coverage()."
        )
    return pd.DataFrame(
        {"rows": found.rows.astype(int), "below": found.below}, pd.Index(found.levels, name="level"), copy=True
    )


def t_values(analysis: Analysis) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return analysis.params / analysis.errors.values


def p_values(analysis: Analysis) -> Floats:
    from scipy.special import stdtr

    return 2 * stdtr(analysis.errors.df, -np.abs(t_values(analysis)))


def intervals(analysis: Analysis, alpha: float, simultaneous: bool) -> pd.DataFrame:
    from scipy.special import stdtrit

    if simultaneous:
        centres, reach = analysis.inference.centres, analysis.ball.radius(alpha) * analysis.inference.unit_errors
    else:
        quantile = stdtrit(analysis.errors.df, 1 - alpha / 2)
        centres, reach = analysis.params, quantile * analysis.errors.values
    return pd.DataFrame({0: centres - reach, 1: centres + reach}, analysis.param_names)


def tidy(analysis: Analysis, alpha: float) -> pd.DataFrame:
    limits = intervals(analysis, alpha, simultaneous=False).to_numpy()
    selected = analysis.problem.departures(analysis.solution.weights) != 0
    return pd.DataFrame(
        {
            "term": analysis.param_names,
            "estimate": analysis.params,
            "std_error": analysis.errors.values,
            "statistic": t_values(analysis),
            "p_value": p_values(analysis),
            "conf_low": limits[:, 0],
            "conf_high": limits[:, 1],
            "selected": analysis.with_intercept(selected, False),
            "mse": analysis.with_intercept(analysis.records.mse, np.nan),
            "rows": analysis.with_intercept(analysis.records.rows, np.nan),
            "relative": analysis.with_intercept(analysis.records.relative, np.nan),
        }
    )
