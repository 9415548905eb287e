"""The page of one fit: what it is, how it does on unseen rows, its weights, its penalty and its oracles."""

import math

from aggreg._errors import counted
from aggreg.diagnostics import Findings
from aggreg.evaluation import OUTCOME_MEAN_ROW, SavedEvaluation, Scores
from aggreg.methods import Fit
from aggreg.report._accuracy import AccuracyVerdict, accuracy_tables
from aggreg.report._guarantees import bound_tables, oracle_table
from aggreg.report._render import Page, PageTable, figure
from aggreg.report._sections import crossing_note, fact_table, regret_tables, setting_facts, skipped_note
from aggreg.report._text import names, shorten
from aggreg.report._weights import has_fixed_weights, weight_table

_SIGMA_SOURCES = {"given": "given", "training": "from the training sample", "convex": "estimated from the convex fit"}


def summarise(findings: Findings, scores: Scores | None, alpha: float) -> Page:
    fit, own_rows = findings.fit, findings.own_rows
    tables = [
        _facts(findings),
        *(accuracy_tables(scores, fit.design.setting.loss, advice(fit, scores)) if scores else []),
        weight_table(findings, alpha),
        *_penalty_tables(findings),
        oracle_table(findings),
        *bound_tables(findings, alpha),
        *regret_tables(own_rows.regret, fit.design.recipe.names),
    ]
    return Page(tables, [*own_rows.concerns, _data_note(findings), _left_out(findings)])


def advice(fit: Fit, scores: Scores) -> str:
    """What to try when one of the paper's methods clearly trails a simple rival."""
    if not fit.request.method.theorems:
        return ""
    if OUTCOME_MEAN_ROW in AccuracyVerdict(scores).ahead and not fit.problem.intercept:
        return "Try an intercept, with '1 +' in the formula, or method \"auto\"."
    if fit.problem.anchor is None and fit.problem.squared:
        return 'Try method "auto", or toward="mean", which starts from equal weights. compare() ranks the methods.'
    return 'Try method "auto". compare() ranks the methods.'


def _optimum(findings: Findings) -> str:
    solution = findings.fit.solution
    if not findings.fit.request.method.minimises or (solution.combiner and not solution.is_logistic):
        return ""
    if solution.optimal:
        return "proved"
    proved = f"; proved up to size {solution.proved_size}" if solution.proved_size else ""
    return f"not proved, gap {figure(solution.gap, 3)}{proved}"


def _facts(findings: Findings) -> PageTable:
    fit, own_rows = findings.fit, findings.own_rows
    about, count = fit.design.description, len(fit.solution.weights)
    sigma = ""
    if fit.problem.squared and own_rows.is_linear:
        sigma = f"{figure(own_rows.noise.sigma)}, {_SIGMA_SOURCES.get(own_rows.noise.source, 'estimated')}"
    long, short = setting_facts(fit.design.setting, fit.request, own_rows.outline)
    left = {
        "Formula": about.formula.strip(),
        "Method": f"{fit.request.name}, {fit.request.method.title}",
        "Optimum": _optimum(findings),
        "Constraints": own_rows.constraints,
        "Noise SD (sigma)": sigma,
        **long,
    }
    right = {
        "Rows used": about.nobs,
        "Rows dropped": about.dropped or "",
        **short,
        "Candidates": count,
        "Selected": len(fit.support) if len(fit.support) < count and has_fixed_weights(findings) else "",
        "R-squared": figure(own_rows.statistics.rsquared, 4) if fit.problem.squared else "",
    }
    return fact_table("Aggregation Results", left, right)


def _penalty_tables(findings: Findings) -> list[PageTable]:
    solution, request, objective = findings.fit.solution, findings.fit.request, findings.objective
    if not len(solution.charges):
        return []
    penalty = f"penalty on {request.method.penalised}"
    if request.toward_name:
        penalty += f", counted from {request.toward_name}"
    if solution.strength is not None and (solution.strength != 1 or request.tuned):
        penalty += f", at strength {solution.strength:.3g}"
    if request.tuned:
        penalty += " (cross-validated)"
    loss = f"{findings.fit.design.setting.loss.title} on the fitted rows"
    parts = {loss: objective - solution.penalty, penalty: solution.penalty}
    rows = [(name, figure(value), f"{value / (objective or math.inf):.1%}") for name, value in parts.items()]
    total = ("objective, which the fit minimises", figure(objective), "")
    return [PageTable("", ["Penalty and objective", "value", "share"], [*rows, total])]


def _data_note(findings: Findings) -> str:
    fit = findings.fit
    about, recipe, gaps = fit.design.description, fit.design.recipe, counted(fit.design.description.filled, "gap")
    found = [*about.notes, skipped_note(about.skipped)]
    if about.left_out:
        found.append(f"Left out as empty: {names(about.left_out)}.")
    if about.filled and fit.design.setting.skips and not has_fixed_weights(findings):
        found.append(f"Absent candidates sat their rows out, in {gaps}; the oracles fill those with the row's mean.")
    elif about.filled:
        found.append(f"Filled {gaps} with the mean of the row's other candidates.")
    if recipe.weights:
        found.append(
            "Errors are weighted, and sigma is that of a row with weight 1."
            if fit.problem.squared
            else "Losses are weighted."
        )
    if fit.request.half_life and not findings.own_rows.is_replayed:
        found.append("Errors on the fitted rows are discounted by age.")
    if recipe.offset:
        is_on_odds = fit.design.setting.loss.of_probabilities
        found.append(
            "The offset is added to the log odds." if is_on_odds else "The offset is taken off the outcome throughout."
        )
    return shorten(" ".join(filter(None, [*found, crossing_note(findings.own_rows.outline)])), 900)


def _left_out(findings: Findings) -> str:
    own_rows = findings.own_rows
    if isinstance(findings.evaluation, SavedEvaluation) and findings.evaluation.scores is None:
        return (
            "This fit was saved by aggreg 0.1, which kept no scores on unseen rows and no robust errors. Fit it "
            "again for those."
        )
    if not own_rows.has_rows:
        return (
            "Left out for want of rows in memory: the tests on the residuals. The robust errors and bound read the "
            'rows again: ask for them with cov_type="HC3" and excess_bound().'
        )
    if findings.is_large and not own_rows.outside_span and not findings.inference.classical_ball.obstacle:
        return (
            'To save time, the robust bound and errors were left out. excess_bound() and cov_type="HC3" compute them.'
        )
    return ""
