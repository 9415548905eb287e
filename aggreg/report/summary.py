"""The one-page summary of a fit: what it is, how it does on unseen rows, its weights, its penalty and its oracles."""

import math

import numpy as np

from aggreg._errors import counted
from aggreg.analysis import Analysis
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


def summarise(analysis: Analysis, alpha: float) -> Page:
    tables = [_fit(analysis), *_unseen(analysis), _weights(analysis), _penalty(analysis), oracle_table(analysis)]
    notes = [*analysis.concerns, _data_note(analysis), _left_out(analysis)]
    return Page([table for table in (*tables, bound_table(analysis, alpha)) if table is not None], notes)


def _fit(analysis: Analysis) -> Table:
    about, solution, request = analysis.design.description, analysis.solution, analysis.request
    method, setting, count = request.method, analysis.design.setting, len(solution.weights)
    proof = "proved" if solution.optimal else f"not proved, gap {figure(solution.gap, 3)}"
    if solution.proved_size and not solution.optimal:
        proof += f"; proved up to size {solution.proved_size}"
    source = _SIGMA_SOURCES.get(analysis.noise.source, "estimated") if analysis.problem.squared else ""
    long, short = setting_facts(setting, request, analysis.outline)
    left = {
        "Formula": about.formula.strip(),
        "Method": f"{request.name}, {method.title}",
        "Optimum": proof if method.minimises and not solution.combiner else "",
        "Constraints": analysis.constraints,
        "Noise SD (sigma)": f"{figure(analysis.noise.sigma)}, {source}" if source and analysis.is_linear else "",
        **long,
    }
    right = {
        "Rows used": about.nobs,
        "Rows dropped": about.dropped or "",
        **short,
        "Candidates": count,
        "Selected": len(analysis.support) if len(analysis.support) < count and not solution.combiner else "",
        "R-squared": figure(analysis.statistics.rsquared, 4) if analysis.problem.squared else "",
    }
    return fact_table("Aggregation Results", left, right)


def _unseen(analysis: Analysis) -> list[Table]:
    scores = analysis.scores
    if scores is None:
        return []
    labels = [*scores.names[:-1], "best candidate, chosen on the training rows"]
    return score_tables(scores, analysis.design.setting.loss, labels)


def _weights(analysis: Analysis) -> Table:
    solution, support, anchor = analysis.solution, analysis.support, analysis.problem.anchor
    departures, first = analysis.problem.departures(solution.weights), int(analysis.problem.intercept)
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

    columns = {"weight" if analysis.is_linear else "share": column(solution.weights, solution.intercept, True, 5)}
    if anchor is not None:
        columns["departure"] = column(departures, summed=True)
    for header, errors in _standard_errors(analysis).items():
        columns[header] = column(errors[first:], errors[0])
    records = analysis.records
    if (records.rows < analysis.design.description.nobs).any():
        columns["own rows"] = column(records.rows, digits=9)
    columns[f"own {loss_header(analysis.design.setting.loss)}"] = column(records.mean_loss, digits=5)
    if not np.isnan(records.relative).all():
        columns["over mean's"] = column(records.relative, digits=3)
    labels = [*["Intercept"] * first, *(str(analysis.design.recipe.names[j]) for j in shown), *labels]
    rows = list(zip(labels, *columns.values(), strict=True)) or [("(none selected)", *[""] * len(columns))]
    return Table("", ["Candidate", *columns], rows, [*_leanings(analysis), _errors_remark(analysis)])


def _standard_errors(analysis: Analysis) -> dict[str, np.ndarray]:
    if not analysis.request.method.has_standard_errors or np.isnan(analysis.errors.values).all():
        return {}
    beside = analysis.errors.cov_type == CLASSICAL and not analysis.is_large and analysis.robust_errors is not None
    return {"std err": analysis.errors.values} | ({"robust err": analysis.robust_errors.values} if beside else {})


def _errors_remark(analysis: Analysis) -> str:
    if not analysis.request.method.has_standard_errors or not len(analysis.support) or not analysis.problem.squared:
        return ""
    shown = _standard_errors(analysis)
    if not shown:
        return "There are no standard errors: the selected candidates are linearly dependent, or the rows too few."
    remarks = ["Standard errors take the selection as given."] * (analysis.request.name != "ols")
    if len(shown) > 1 or analysis.errors.cov_type != CLASSICAL:
        kind = analysis.robust_errors.cov_type
        remarks.append(
            f"{'The robust ones' if len(shown) > 1 else 'Standard errors'} allow for {allowance(kind)} ({kind})."
        )
    return " ".join(remarks)


def _leanings(analysis: Analysis) -> list[str]:
    solution, shares = analysis.solution, {}  # type: ignore[var-annotated]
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
    where = "the latest period" if analysis.design.setting.clock else "the rows"
    return [
        f"The weights differ from row to row: these are average shares in {where}." * (not analysis.is_linear),
        f"It leans on {', '.join(leading[:-1])}{' and ' * (len(leading) > 1)}{leading[-1]}." if leading else "",
        *remarks,
    ]


def _penalty(analysis: Analysis) -> Table | None:
    solution, request = analysis.solution, analysis.request
    if not len(solution.charges):
        return None
    penalty = "penalty on " + request.method.penalised
    if request.toward_name:
        penalty += f", counted from {request.toward_name}"
    if solution.strength is not None and (solution.strength != 1 or request.tuned):
        penalty += f", at strength {solution.strength:.3g}" + " (cross-validated)" * request.tuned
    objective = analysis.objective
    parts = {"mean squared error on the fitted rows": objective - solution.penalty, penalty: solution.penalty}
    rows = [(name, figure(value), f"{value / (objective or math.inf):.1%}") for name, value in parts.items()]
    return Table(
        "",
        ["Penalty and objective", "value", "share"],
        [*rows, ("objective, which the fit minimises", figure(objective), "")],
    )


def _data_note(analysis: Analysis) -> str:
    about, recipe = analysis.design.description, analysis.design.recipe
    skipping = analysis.design.setting.skips and analysis.solution.combiner
    facts = {
        f"Skipped as labels, dates or interval limits: {names(about.skipped)}.": about.skipped,
        f"Left out as empty: {names(about.left_out)}.": about.left_out,
        f"Absent candidates sat their rows out, in {counted(about.filled, 'gap')}; the oracles fill those "
        "with the row's mean."
        if skipping
        else f"Filled {counted(about.filled, 'gap')} with the mean of the row's other candidates.": about.filled,
        "Errors are weighted, and sigma is that of a row with weight 1.": recipe.weights,
        "Errors on the fitted rows are discounted by age.": analysis.request.half_life and analysis.is_linear,
        "The offset is taken off the outcome throughout.": recipe.offset,
    }
    found = [*about.notes, *(fact for fact, true in facts.items() if true), crossing_note(analysis.outline)]
    return shorten(" ".join(filter(None, found)), 900)


def _left_out(analysis: Analysis) -> str:
    if analysis.scores is None:
        return (
            "This fit was saved by aggreg 0.1, which kept no scores on unseen rows and no robust errors. Fit it "
            "again for those."
        )
    if not analysis.has_rows:
        return (
            "Left out for want of rows in memory: the tests on the residuals. The robust errors and bound "
            "read the rows "
            'again: ask for them with cov_type="HC3" and excess_bound().'
        )
    if analysis.is_large and not analysis.outside_span and not analysis.classical_ball.obstacle:
        return (
            'To save time, the robust bound and errors were left out. excess_bound() and cov_type="HC3" compute them.'
        )
    return ""
