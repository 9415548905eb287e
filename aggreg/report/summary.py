"""The one-page summary of a fit: what it is, how it does on unseen rows, its weights, its penalty and its oracles."""

import math

import numpy as np

from aggreg._errors import counted
from aggreg.diagnostics import Findings
from aggreg.methods import CLASSICAL
from aggreg.report._guarantees import bound_table, oracle_table
from aggreg.report._render import Page, Table, figure
from aggreg.report._sections import allowance, crossing_note, fact_table, loss_header, score_tables, setting_facts
from aggreg.report._text import names, shorten

_MOST_ROWS = 16
_SIGMA_SOURCES = {"given": "given", "training": "from the training sample", "convex": "estimated, convex fit"}
# The parts of the least-squares blend, by how their names start.
_PLAIN_PARTS = {
    "l1 toward mean": "weights that start from the plain mean",
    "l1 toward": "weights that start from fitted shares",
    "mean": "the plain mean",
    "median": "the median",
    "inverse": "weights inverse to each candidate's error",
    "least-squares": "a blend of least-squares fits with the gaps filled",
    "": "fitted weights that sum to 1",
}


def summarise(findings: Findings, alpha: float) -> Page:
    tables = [_fit(findings), *_unseen(findings), _weights(findings), _penalty(findings), oracle_table(findings)]
    notes = [*findings.own_rows.concerns, _data_note(findings), _left_out(findings)]
    return Page([table for table in (*tables, bound_table(findings, alpha)) if table is not None], notes)


def _fit(findings: Findings) -> Table:
    about, solution, request = findings.fit.design.description, findings.fit.solution, findings.fit.request
    method, setting, count = request.method, findings.fit.design.setting, len(solution.weights)
    proof = "proved" if solution.optimal else f"not proved, gap {figure(solution.gap, 3)}"
    if solution.proved_size and not solution.optimal:
        proof += f"; proved up to size {solution.proved_size}"
    source = _SIGMA_SOURCES.get(findings.own_rows.noise.source, "estimated") if findings.fit.problem.squared else ""
    long, short = setting_facts(setting, request, findings.own_rows.outline)
    left = {
        "Formula": about.formula.strip(),
        "Method": f"{request.name}, {method.title}",
        "Optimum": proof if method.minimises and not solution.combiner else "",
        "Constraints": findings.own_rows.constraints,
        "Noise SD (sigma)": f"{figure(findings.own_rows.noise.sigma)}, {source}"
        if source and findings.own_rows.is_linear
        else "",
        **long,
    }
    right = {
        "Rows used": about.nobs,
        "Rows dropped": about.dropped or "",
        **short,
        "Candidates": count,
        "Selected": len(findings.fit.support) if len(findings.fit.support) < count and not solution.combiner else "",
        "R-squared": figure(findings.own_rows.statistics.rsquared, 4) if findings.fit.problem.squared else "",
    }
    return fact_table("Aggregation Results", left, right)


def _unseen(findings: Findings) -> list[Table]:
    scores = findings.evaluation.scores
    if scores is None:
        return []
    labels = [*scores.names[:3], "best candidate, chosen on the training rows"]
    return score_tables(scores, findings.fit.design.setting.loss, labels)


def _weights(findings: Findings) -> Table:
    solution, support, anchor = findings.fit.solution, findings.fit.support, findings.fit.problem.anchor
    departures, first = findings.fit.problem.departures(solution.weights), int(findings.fit.problem.intercept)
    shown = np.sort(support[np.argsort(-np.abs(departures[support]), kind="stable")[:_MOST_ROWS]])
    hidden = np.setdiff1d(support, shown)
    labels = [f"({len(hidden):,} smaller, summed)"] if len(hidden) else []
    groups = [hidden] if len(hidden) else []
    if anchor is not None and len(rest := np.setdiff1d(np.flatnonzero(anchor), support)):
        labels.append(f"({len(rest):,} that do not depart, summed)")
        groups.append(rest)

    def column(values: np.ndarray, intercept: float = math.nan, summed: bool = False, digits: int = 4) -> list[str]:
        sums = [values[group].sum() if summed else math.nan for group in groups]
        return [figure(value, digits) for value in [*[intercept] * first, *values[shown], *sums]]

    columns = {
        "weight" if findings.own_rows.is_linear else "share": column(solution.weights, solution.intercept, True, 5)
    }
    if anchor is not None:
        columns["departure"] = column(departures, summed=True)
    for header, errors in _standard_errors(findings).items():
        columns[header] = column(errors[first:], errors[0])
    records = findings.own_rows.records
    if (records.rows < findings.fit.nobs).any():
        columns["own rows"] = column(records.rows, digits=9)
    columns[f"own {loss_header(findings.fit.design.setting.loss)}"] = column(records.mean_loss, digits=5)
    if not np.isnan(records.relative).all():
        columns["over mean's"] = column(records.relative, digits=3)
    labels = [*["Intercept"] * first, *(str(findings.fit.design.recipe.names[j]) for j in shown), *labels]
    rows = list(zip(labels, *columns.values(), strict=True)) or [("(none selected)", *[""] * len(columns))]
    return Table("", ["Candidate", *columns], rows, [*_leanings(findings), _errors_remark(findings)])


def _standard_errors(findings: Findings) -> dict[str, np.ndarray]:
    if not findings.fit.request.method.has_standard_errors or np.isnan(findings.inference.errors.values).all():
        return {}
    beside = (
        findings.inference.errors.cov_type == CLASSICAL
        and not findings.is_large
        and bool(findings.inference.robust_errors.parts)
    )
    return {"std err": findings.inference.errors.values} | (
        {"robust err": findings.inference.robust_errors.values} if beside else {}
    )


def _errors_remark(findings: Findings) -> str:
    if (
        not findings.fit.request.method.has_standard_errors
        or not len(findings.fit.support)
        or not findings.fit.problem.squared
    ):
        return ""
    shown = _standard_errors(findings)
    if not shown:
        return "There are no standard errors: the selected candidates are linearly dependent, or the rows too few."
    remarks = ["Standard errors take the selection as given."] * (findings.fit.request.name != "ols")
    if len(shown) > 1 or findings.inference.errors.cov_type != CLASSICAL:
        kind = findings.inference.robust_errors.cov_type
        remarks.append(
            f"{'The robust ones' if len(shown) > 1 else 'Standard errors'} allow for {allowance(kind)} ({kind})."
        )
    return " ".join(remarks)


def _leanings(findings: Findings) -> list[str]:
    solution, shares = findings.fit.solution, {}  # type: ignore[var-annotated]
    for part in solution.blend:
        words = next(words for start, words in _PLAIN_PARTS.items() if part.name.startswith(start))
        shares[words] = shares.get(words, 0.0) + part.share
    remarks = []
    if solution.combiner:
        shares |= dict(solution.combiner.leanings())
        remarks = solution.combiner.remarks()
    leading = [
        f"{words} ({share:.0%})" for words, share in sorted(shares.items(), key=lambda s: -s[1]) if share >= 0.05
    ]
    where = "the latest period" if findings.fit.design.setting.clock else "the rows"
    return [
        f"The weights differ from row to row: these are average shares in {where}." * (not findings.own_rows.is_linear),
        f"It leans on {', '.join(leading[:-1])}{' and ' * (len(leading) > 1)}{leading[-1]}." if leading else "",
        *remarks,
    ]


def _penalty(findings: Findings) -> Table | None:
    solution, request = findings.fit.solution, findings.fit.request
    if not len(solution.charges):
        return None
    penalty = "penalty on " + request.method.penalised
    if request.toward_name:
        penalty += f", counted from {request.toward_name}"
    if solution.strength is not None and (solution.strength != 1 or request.tuned):
        penalty += f", at strength {solution.strength:.3g}" + " (cross-validated)" * request.tuned
    objective = findings.objective
    parts = {"mean squared error on the fitted rows": objective - solution.penalty, penalty: solution.penalty}
    rows = [(name, figure(value), f"{value / (objective or math.inf):.1%}") for name, value in parts.items()]
    return Table(
        "",
        ["Penalty and objective", "value", "share"],
        [*rows, ("objective, which the fit minimises", figure(objective), "")],
    )


def _data_note(findings: Findings) -> str:
    about, recipe = findings.fit.design.description, findings.fit.design.recipe
    skipping = findings.fit.design.setting.skips and findings.fit.solution.combiner
    facts = {
        f"Skipped as labels, dates or interval limits: {names(about.skipped)}.": about.skipped,
        f"Left out as empty: {names(about.left_out)}.": about.left_out,
        f"Absent candidates sat their rows out, in {counted(about.filled, 'gap')}; the oracles fill those "
        "with the row's mean."
        if skipping
        else f"Filled {counted(about.filled, 'gap')} with the mean of the row's other candidates.": about.filled,
        "Errors are weighted, and sigma is that of a row with weight 1.": recipe.weights,
        "Errors on the fitted rows are discounted by age.": findings.fit.request.half_life
        and findings.own_rows.is_linear,
        "The offset is taken off the outcome throughout.": recipe.offset,
    }
    found = [*about.notes, *(fact for fact, true in facts.items() if true), crossing_note(findings.own_rows.outline)]
    return shorten(" ".join(filter(None, found)), 900)


def _left_out(findings: Findings) -> str:
    if findings.evaluation.scores is None:
        return (
            "This fit was saved by aggreg 0.1, which kept no scores on unseen rows and no robust errors. Fit it "
            "again for those."
        )
    if not findings.own_rows.has_rows:
        return (
            "Left out for want of rows in memory: the tests on the residuals. The robust errors and bound "
            "read the rows "
            'again: ask for them with cov_type="HC3" and excess_bound().'
        )
    if findings.is_large and not findings.own_rows.outside_span and not findings.inference.classical_ball.obstacle:
        return (
            'To save time, the robust bound and errors were left out. excess_bound() and cov_type="HC3" compute them.'
        )
    return ""
