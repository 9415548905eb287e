"""The table of a fit's weights, with their errors and each candidate's own record."""

import math

import numpy as np

from aggreg._types import Floats, Integers
from aggreg.diagnostics import Findings, describe_errors, shrinks
from aggreg.methods import CLASSICAL
from aggreg.report._render import PAGE_WIDTH, PageTable, figure, p_value
from aggreg.report._text import joined, width

_MOST_ROWS = 12
_MOST_UNSELECTED = 3
_ROOM_FOR_NAMES = 24  # the p-values give way if they would leave less
_NOTABLE_SHARE = 0.05
_SCALES = {
    "log odds": "The weights act on the candidates' log odds, as in a logistic regression.",
    "both": "The prediction blends an average of the probabilities with a logistic regression on their log odds.",
}


def has_fixed_weights(findings: Findings) -> bool:
    """Whether `params` are the weights in every row, and not average shares."""
    return findings.own_rows.is_linear or findings.fit.solution.is_logistic


def _best_unselected(findings: Findings) -> Integers:
    fit, records = findings.fit, findings.own_rows.records
    if not has_fixed_weights(findings):
        return np.empty(0, int)
    merit = records.mean_loss if np.isnan(records.relative).all() else records.relative
    rest = np.setdiff1d(np.flatnonzero(~np.isnan(merit)), fit.support)
    return rest[np.argsort(merit[rest], kind="stable")[:_MOST_UNSELECTED]]


def _error_columns(findings: Findings, alpha: float) -> dict[str, Floats]:
    """Laid out as `params`."""
    errors = findings.inference.errors
    if not errors.parts:
        return {}
    columns = {"refit": errors.estimates} if shrinks(findings.fit) else {}
    columns["std err"] = errors.values
    if errors.cov_type == CLASSICAL and not findings.is_large and findings.inference.robust_errors.parts:
        columns["robust err"] = findings.inference.robust_errors.values
    low, high = errors.limits(alpha).T
    return columns | {_p_header(findings): errors.p_values, f"[{alpha / 2:g}": low, f"{1 - alpha / 2:g}]": high}


def _p_header(findings: Findings) -> str:
    return "P>|t|" if findings.inference.errors.use_t else "P>|z|"


def weight_table(findings: Findings, alpha: float) -> PageTable:
    fit, records = findings.fit, findings.own_rows.records
    weights, anchor, first = fit.solution.weights, fit.problem.anchor, int(fit.problem.intercept)
    departures, support, unselected = fit.problem.departures(weights), fit.support, _best_unselected(findings)
    shown = np.sort(support[np.argsort(-np.abs(departures[support]), kind="stable")[:_MOST_ROWS]])
    sums = {}
    if len(hidden := np.setdiff1d(support, shown)):
        sums[f"({len(hidden):,} smaller, summed)"] = hidden
    if anchor is not None:
        unselected = unselected[anchor[unselected] == 0]
        if len(rest := np.setdiff1d(np.flatnonzero(anchor), support)):
            sums[f"({len(rest):,} that do not depart, summed)"] = rest

    def of_params(values: Floats, summed: bool = False) -> list[float]:
        totals = [values[first:][group].sum() if summed else math.nan for group in sums.values()]
        return [*values[:first], *values[first:][shown], *totals, *[math.nan] * len(unselected)]

    def of_candidates(values: Floats) -> list[float]:
        return [*fit.with_intercept(values[shown], math.nan), *[math.nan] * len(sums), *values[unselected]]

    columns = {"weight" if has_fixed_weights(findings) else "share": [figure(v) for v in of_params(fit.params, True)]}
    if anchor is not None:
        columns["departure"] = [figure(v, 4) for v in of_params(fit.with_intercept(departures, math.nan), True)]
    with_errors = _error_columns(findings, alpha)
    for header, values in with_errors.items():
        columns[header] = [p_value(v) if header == _p_header(findings) else figure(v, 4) for v in of_params(values)]
    has_gaps = bool((records.rows < fit.nobs).any())
    if has_gaps:
        columns["own rows"] = [figure(v, 9) for v in of_candidates(records.rows)]
    if not (has_gaps and with_errors):
        columns[f"own {fit.design.setting.loss.header}"] = [figure(v) for v in of_candidates(records.mean_loss)]
    if (has_gaps or not with_errors) and not np.isnan(records.relative).all():
        columns["relative to mean"] = [figure(v, 3) for v in of_candidates(records.relative)]

    candidates = fit.design.recipe.names
    labels = [*map(str, fit.param_names[:first]), *(str(candidates[j]) for j in shown), *sums]
    needed = min(max(map(width, [*labels, *(str(candidates[j]) for j in unselected), ""])), _ROOM_FOR_NAMES)
    if sum(max(map(len, [header, *cells])) + 2 for header, cells in columns.items()) + needed > PAGE_WIDTH:
        columns.pop(_p_header(findings), None)
    rows = [
        list(row) for row in zip([*labels, *(str(candidates[j]) for j in unselected)], *columns.values(), strict=True)
    ]
    under = {}
    if not labels:
        rows.insert(0, ["(none selected)", *[""] * len(columns)])
    if len(unselected):
        left_out = len(weights) - len(support)
        heading = (
            "Not selected:" if left_out == len(unselected) else f"The best of the {left_out:,} that were not selected:"
        )
        under[len(rows) - len(unselected) - 1] = heading
    remarks = [
        *_how_it_combines(findings),
        *describe_errors(fit, findings.inference, with_robust=not findings.is_large),
    ]
    return PageTable("", ["Candidate", *columns], rows, remarks, under)


def _how_it_combines(findings: Findings) -> list[str]:
    solution, setting, found = findings.fit.solution, findings.fit.design.setting, []
    if setting.loss.of_probabilities:
        found.append(_SCALES.get(solution.scale, "The weights act on the probabilities themselves."))
        if findings.fit.problem.intercept and not solution.is_logistic:
            found.append("The intercept is added to the log odds.")
    if not has_fixed_weights(findings):
        where = "the latest period" if setting.clock else "the rows"
        found.append(f"The weights differ from row to row: these are average shares in {where}.")
    shares: dict[str, float] = {}
    for part in solution.blend:
        shares[part.words] = shares.get(part.words, 0.0) + part.share
    if solution.combiner:
        shares |= dict(solution.combiner.leanings())
    by_size = sorted(shares.items(), key=lambda item: -item[1])
    if leading := [f"{words} ({share:.0%})" for words, share in by_size if share >= _NOTABLE_SHARE]:
        found.append(f"It leans on {joined(leading)}.")
    return [*found, *(solution.combiner.remarks() if solution.combiner else [])]
