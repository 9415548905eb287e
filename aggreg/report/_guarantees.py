"""The last part of a fit's summary: the oracles, and what is guaranteed."""

import math

from aggreg.diagnostics import Findings, default_size, skips_theorems
from aggreg.report._render import Table, figure
from aggreg.report._sections import loss_header
from aggreg.report._text import oracle_title
from aggreg.theory import Bound

_KINDS = {
    "selection": "one candidate, as it is",
    "subset": "any weights on {size} of them",
    "convex": "weights >= 0, with a sum of at most 1",
    "linear": "any weights",
}


def oracle_table(findings: Findings) -> Table:
    headline, squared, size = findings.hindsight.headline, findings.fit.problem.squared, default_size(findings.fit)
    own = "this aggregate" + ", from the past alone" * findings.own_rows.is_replayed
    rows = [
        [
            own,
            figure(findings.own_rows.statistics.loss),
            str((findings.fit.solution.weights != 0).sum()),
            figure(headline.own_risk, 4),
        ]
    ]
    for oracle in headline.oracles:
        if oracle.name != "subset" or size < len(oracle.weights):
            kind = _KINDS[oracle.name].format(size=size) + ("" if oracle.proved else ", not proved")
            name = f"{oracle_title(oracle.name)}: {kind}"
            rows.append([name, figure(oracle.loss), str(oracle.size), figure(oracle.risk, 4)])
    intercept = ", each with an intercept" * findings.fit.problem.intercept
    headers = [
        f"Best in hindsight on the fitted rows{intercept}",
        loss_header(findings.fit.design.setting.loss),
        "size",
        "est. risk",
    ]
    if not squared:
        cut = "To save time, the freer oracles were left out: see oracles(). " * (len(headline.oracles) < 3)
        return Table(
            "",
            headers[:-1],
            [row[:-1] for row in rows],
            [f"{cut}The paper's bounds do not apply: they are for squared loss."],
        )
    floor = ", counted from the linear oracle's" if findings.own_rows.noise.source == "linear" else ""
    remarks = [f"Risk is the squared error that is not noise{floor}. No estimate goes below 0."]
    if findings.own_rows.outside_span:
        remarks.append(f"No bound is given, as {findings.own_rows.outside_span}.")
    return Table("", headers, rows, remarks)


def bound_table(findings: Findings, alpha: float) -> Table | None:
    bound, rows, remarks = findings.hindsight.headline.bound, [], []
    ball = (
        findings.inference.classical_ball
        if findings.is_large and findings.inference.classical_ball.exact
        else findings.inference.ball
    )
    if bound is not None:
        theorem = "the slow-rate theorem" if bound.theorem == "slow" else f"Theorem {bound.theorem}"
        rows.append([f"{theorem} bounds its expected risk by an estimated", figure(bound.value, 4)])
        remarks.append(_standing(findings, bound))
        remarks += ["To save time, no other theorem was tried: see oracle_bound()."] * skips_theorems(findings.fit)
    if not ball.obstacle:
        rows.append(
            [
                f"with {100 * (1 - alpha):g}% confidence, its risk on these rows exceeds every oracle's by at most",
                figure(ball.excess(alpha), 4),
            ]
        )
        doubt = "" if ball.robust else findings.own_rows.refutation
        remarks.append(f"The {100 * (1 - alpha):g}% bound {ball.basis(alpha)}{f', but {doubt}' * bool(doubt)}.")
        remarks += ["It takes the candidates as built on other rows."] * findings.fit.design.description.cross_fitted
        remarks += [ball.caution]
    elif not findings.own_rows.outside_span:
        remarks.append(f"There is no confidence bound: {ball.obstacle}.")
    if not rows and not remarks:
        return None
    return Table("", ["Bounds on this aggregate", "value"], rows or [["(none)", ""]], remarks)


def _standing(findings: Findings, bound: Bound) -> str:
    if math.isnan(bound.value):
        return f"No theorem applies, because {bound.reasons[0]}."
    if not bound.informative:
        constant = figure(findings.hindsight.headline.constant_risk, 4)
        if findings.own_rows.statistics.centred_tss < findings.hindsight.headline.oracles[-1].mse * findings.fit.nobs:
            return "That says nothing on this data, where a constant predicts better than any weights."
        return f"That says nothing on this data, where even a constant has a risk of only {constant}."
    if bound.reasons:
        return f"The theorem is no guarantee here, because {'; '.join(bound.reasons)}."
    return "The theorem's conditions hold, as far as they can be checked."
