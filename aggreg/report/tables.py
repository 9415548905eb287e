"""A fit's findings as data frames."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, warn
from aggreg.design import INTERCEPT, label_index
from aggreg.diagnostics import Findings, GroupedFindings, Oracle
from aggreg.evaluation import key_index
from aggreg.sequential import Regret
from aggreg.solvers import Budget


def penalty_table(findings: Findings) -> pd.DataFrame:
    solution, terms = findings.fit.solution, findings.fit.request.method.charge_names
    if terms:
        table = pd.DataFrame({"value": solution.charges}, pd.Index(terms, name="term"))
    elif len(solution.charges):
        table = pd.DataFrame({"weight": solution.weights, "value": solution.charges}, findings.fit.design.names)
    else:
        table = pd.DataFrame({"value": np.empty(0)})
    formulas = findings.fit.request.method.charge_formulas
    formula = list(formulas) if terms else "".join(formulas)
    return table.assign(share=table["value"] / (solution.penalty or np.inf), formula=formula)


def path_table(findings: Findings, seconds: float) -> pd.DataFrame:
    problem, method, names = findings.fit.problem, findings.fit.request.method, findings.fit.design.recipe.names
    rows = {}
    for step in method.path(problem, findings.fit.solution, Budget.timed(seconds)):
        fit, support = (
            (findings.objective - step.penalty if step.chosen else problem.reduced.mse(step.weights)),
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


def regret_bound_table(regret: Regret | None, names: pd.Index, method: str) -> pd.DataFrame:
    if regret is None:
        raise AggregError(
            f'regret_bound() is for methods that learn period by period, which {method!r} does not here. Use "online", '
            'or "auto" on a model with time=.'
        )
    if regret.reason:
        warn(f"No bound on the regret applies, because {regret.reason}.")
    table = pd.DataFrame({"regret": regret.regret, "bound": regret.bound}, names) / (regret.rows or np.nan)
    table.attrs = {"rows": regret.rows}
    return table


def group_params(groups: GroupedFindings) -> pd.DataFrame:
    slots = {name: slot for slot, name in enumerate(groups.names, 1)}
    table = np.zeros((len(groups.fits), len(slots) + 1))
    for row, findings in zip(table, groups.fits.values(), strict=True):
        fit = findings.fit
        row[0] = fit.solution.intercept
        row[[slots[name] for name in fit.design.recipe.names]] = fit.solution.weights
    first = 0 if groups.first.fit.problem.intercept else 1
    names = label_index([INTERCEPT, *groups.names][first:])
    return pd.DataFrame(table[:, first:], key_index(groups.fits, groups.by), names)
