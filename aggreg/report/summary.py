"""The one-page summary of a fit."""

import math

import numpy as np

from aggreg._errors import counted
from aggreg.analysis import Analysis
from aggreg.report._render import Page, Table, figure
from aggreg.report._text import names, shorten

_MOST_ROWS = 30
_SIGMA_SOURCES = {
    "given": "given",
    "training": "training sample",
    "linear": "estimated, full linear fit",
    "convex": "estimated, convex fit",
}
_FAILED_TESTS = {
    "jarque_bera_pvalue": "normality",
    "ljung_box_pvalue": "independence",
    "breusch_pagan_pvalue": "equal variance",
}


def summarise(analysis: Analysis, alpha: float) -> Page:
    tables = [_fit(analysis), _weights(analysis), _blend(analysis), _penalty(analysis), _oracles(analysis)]
    notes = [
        *analysis.concerns,
        *_data_notes(analysis),
        *_weight_notes(analysis),
        _oracle_note(analysis),
        *_bound_notes(analysis),
        _excess_note(analysis, alpha),
        *_assumption_notes(analysis),
    ]
    return Page([table for table in tables if table is not None], notes)


def _fit(analysis: Analysis) -> Table:
    about, solution, request = analysis.design.description, analysis.solution, analysis.request
    proof = "proved" if solution.optimal else f"not proved, gap {figure(solution.gap, 3)}"
    strength = "none" if solution.strength is None else figure(solution.strength, 3)
    strength += " (cross-validated)" * request.tuned
    strength += f", toward {request.toward_name}" * bool(request.toward_name)
    left = [
        ("Formula:", shorten(about.formula.strip(), 200)),
        ("Method:", f"{request.name}, {request.method.title}"),
        ("Optimum:", proof if request.method.minimises else "none sought"),
        ("Penalty strength:", strength),
        ("Sigma:", f"{figure(analysis.noise.sigma)} ({_SIGMA_SOURCES[analysis.noise.source]})"),
        ("R-squared (centred):", figure(analysis.statistics.rsquared, 4)),
    ]
    right = [
        ("Rows used:", str(about.nobs)),
        ("Rows dropped:", str(about.dropped)),
        ("Candidates (M):", str(len(solution.weights))),
        ("Selected:", str(len(analysis.support))),
        ("Mean squared error:", figure(analysis.mse)),
        ("Objective:", figure(analysis.mse + solution.penalty)),
    ]
    return Table("Aggregation Results", (), [(*a, *b) for a, b in zip(left, right, strict=True)])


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

    def column(values: np.ndarray, intercept: float = math.nan, summed: bool = True) -> list[str]:
        sums = [values[group].sum() if summed else math.nan for group in groups]
        return [figure(value) for value in [*[intercept] * first, *values[shown], *sums]]

    columns = {"weight": column(solution.weights, solution.intercept)}
    if anchor is not None:
        columns["departure"] = column(departures)
    if analysis.request.method.has_standard_errors:
        errors = analysis.standard_errors
        columns["std err"] = column(errors[first:], errors[0], summed=False)
    columns["own MSE"] = column(analysis.statistics.own_mse, summed=False)
    if len(solution.charges) and not analysis.request.method.charge_names:
        columns["penalty"] = column(solution.charges)
    labels = [*["Intercept"] * first, *(str(analysis.design.recipe.names[j]) for j in shown), *labels]
    rows = list(zip(labels, *columns.values(), strict=True)) or [("(none selected)", *[""] * len(columns))]
    return Table("", ["Candidate", *columns], rows)


def _blend(analysis: Analysis) -> Table | None:
    rows = [(part.name, f"{part.share:.1%}", figure(part.held_out_mse)) for part in analysis.solution.blend]
    return Table("", ["Part of the blend", "share", "held-out MSE"], rows) if rows else None


def _penalty(analysis: Analysis) -> Table | None:
    solution, terms = analysis.solution, analysis.request.method.charge_formulas
    if not len(solution.charges):
        return None
    charges = solution.charges if len(terms) > 1 else [solution.penalty]
    rows = [*zip(terms, charges, strict=True), *[("total penalty", solution.penalty)] * (len(terms) > 1)]
    objective = (analysis.mse + solution.penalty) or math.inf
    cells = [(name, figure(value), f"{value / objective:.1%}") for name, value in rows]
    return Table("", ["Penalty", "value", "of objective"], cells)


def _oracles(analysis: Analysis) -> Table:
    headline, has_bound = analysis.headline, analysis.headline.bound is not None
    own_bound = [figure(headline.bound.value, 4)] if headline.bound else []
    rows = [
        ["this aggregate", figure(analysis.mse), str(np.count_nonzero(analysis.solution.weights)), "", "", *own_bound]
    ]
    kinds = ["one candidate", f"any {analysis.default_size}", "weights >= 0, sum <= 1", "any weights"]
    for oracle, kind, bound in zip(headline.oracles, kinds, headline.bounds, strict=True):
        name = f"{oracle.name} ({kind})" + ("" if oracle.proved else ", not proved")
        row = [name, figure(oracle.mse), str(oracle.size), figure(oracle.risk, 4), figure(oracle.rate, 3)]
        rows.append(row + [figure(bound, 4) if bound < math.inf else "none"] * has_bound)
    return Table("", ["Oracle", "MSE", "size", "est. risk", "rate", *["est. bound"] * has_bound], rows)


def _data_notes(analysis: Analysis) -> list[str]:
    about, recipe = analysis.design.description, analysis.design.recipe
    facts = {
        f"Skipped as labels or dates: {names(about.skipped)}.": about.skipped,
        f"Left out as empty: {names(about.left_out)}.": about.left_out,
        f"Filled {counted(about.filled, 'gap')} with the mean of the row's other candidates.": about.filled,
        "Errors are weighted, and sigma is that of a row with weight 1.": recipe.weights,
        "The offset is taken off the outcome throughout.": recipe.offset,
    }
    found = [*about.notes, *(fact for fact, true in facts.items() if true)]
    return [" ".join(found)] if found else []


def _weight_notes(analysis: Analysis) -> list[str]:
    if not analysis.request.method.has_standard_errors or not len(analysis.support):
        return []
    if np.isnan(analysis.standard_errors).all():
        return ["There are no standard errors: the selected candidates are linearly dependent, or use up the rows."]
    if analysis.request.name == "ols":
        return []
    return ["Standard errors are conditional on the selection. conf_int(simultaneous=True) allows for it."]


def _oracle_note(analysis: Analysis) -> str:
    note = "Oracles are the best weights in hindsight" + ", each with an intercept" * analysis.problem.intercept
    note += ". Risk is the mean squared distance from the truth. Its estimate charges for each fitted weight"
    note += ", and is relative to the linear oracle." if analysis.noise.source == "linear" else "."
    note += " Rate times sigma^2 is how near to that oracle any method can be sure to come, up to a constant."
    if not all(oracle.proved for oracle in analysis.headline.oracles):
        note += " One marked not proved is the best that a short search found."
    return note


def _bound_notes(analysis: Analysis) -> list[str]:
    bound, constant = analysis.headline.bound, figure(analysis.headline.constant_risk, 4)
    if bound is None:
        return [f"The paper's risk bounds are for methods bic and l1, so none is given for {analysis.request.name}."]
    note = (
        f"{_theorem(bound.theorem).replace('the ', 'The ')} bounds the aggregate's risk by an estimated "
        f"{figure(bound.value, 4)} (approximation {figure(bound.approximation, 3)} + complexity "
        f"{figure(bound.complexity, 3)} + remainder {figure(bound.remainder, 3)}). "
    )
    if bound.informative:
        note += f"Predicting a constant has risk {constant}."
    elif analysis.statistics.centred_tss < analysis.headline.oracles[-1].mse * analysis.design.description.nobs:
        note += "That says nothing on this data, where a constant predicts better than any weights."
    else:
        note += f"That says nothing on this data: predicting a constant has risk {constant}."
    if silent := [
        _theorem(other.theorem) for other in analysis.bounds if other.theorem != bound.theorem and not other.informative
    ]:
        note += f" Here {' and '.join(silent)} {'says' if len(silent) == 1 else 'say'} nothing."
    if reasons := [reason for reason in bound.reasons if not reason.startswith("sigma was estimated")]:
        note += f" It is no guarantee for this fit, because {'; '.join(reasons)}."
    elif bound.reasons:
        note += " As usual, sigma is estimated where the theorem takes it as known, so read the bound as a guide."
    return [note]


def _theorem(name: str) -> str:
    return "the slow-rate theorem" if name == "slow" else f"Theorem {name}"


def _excess_note(analysis: Analysis, alpha: float) -> str:
    ball = analysis.ball
    if ball.obstacle:
        return f"There is no confidence bound on the excess over the oracles: {ball.obstacle}."
    note = (
        f"With {100 * (1 - alpha):g}% confidence, on these rows the aggregate's mean squared distance from the truth "
        f"exceeds the best oracle's by at most {figure(ball.excess(alpha), 4)}. Bounds assume independent normal noise "
        "of equal variance, and candidates built on other data"
    )
    return note + (", which cross-fitted ones were not." if analysis.design.description.cross_fitted else ".")


def _assumption_notes(analysis: Analysis) -> list[str]:
    if not analysis.has_rows:
        return [
            "Left out for want of rows in memory: sup_norm, and the tests of normal, independent, equal-variance "
            "residuals."
        ]
    failed = [words for test, words in _FAILED_TESTS.items() if analysis.diagnostics[test] < 0.01]
    if not failed:
        return []
    return [f"The residuals fail tests of {', '.join(failed)} (p < 0.01), so take bounds and standard errors as rough."]
