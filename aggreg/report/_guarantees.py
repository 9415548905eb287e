"""The last part of a fit's summary: the oracles, and what is guaranteed."""

import math

from aggreg.analysis import Analysis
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


def oracle_table(analysis: Analysis) -> Table:
    headline, squared, size = analysis.headline, analysis.problem.squared, analysis.default_size
    own = "this aggregate" + ", from the past alone" * analysis.is_replayed
    rows = [
        [
            own,
            figure(analysis.statistics.loss),
            str((analysis.solution.weights != 0).sum()),
            figure(headline.own_risk, 4),
        ]
    ]
    for oracle in headline.oracles:
        if oracle.name != "subset" or size < len(oracle.weights):
            kind = _KINDS[oracle.name].format(size=size) + ("" if oracle.proved else ", not proved")
            name = f"{oracle_title(oracle.name)}: {kind}"
            rows.append([name, figure(oracle.loss), str(oracle.size), figure(oracle.risk, 4)])
    intercept = ", each with an intercept" * analysis.problem.intercept
    headers = [
        f"Best in hindsight on the fitted rows{intercept}",
        loss_header(analysis.design.setting.loss),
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
    floor = ", counted from the linear oracle's" if analysis.noise.source == "linear" else ""
    remarks = [f"Risk is the squared error that is not noise{floor}. No estimate goes below 0."]
    if analysis.outside_span:
        remarks.append(f"No bound is given, as {analysis.outside_span}.")
    return Table("", headers, rows, remarks)


def bound_table(analysis: Analysis, alpha: float) -> Table | None:
    bound, rows, remarks = analysis.headline.bound, [], []
    ball = analysis.classical_ball if analysis.is_large and analysis.classical_ball.exact else analysis.ball
    if bound is not None:
        theorem = "the slow-rate theorem" if bound.theorem == "slow" else f"Theorem {bound.theorem}"
        rows.append([f"{theorem} bounds its expected risk by an estimated", figure(bound.value, 4)])
        remarks.append(_standing(analysis, bound))
        remarks += ["To save time, no other theorem was tried: see oracle_bound()."] * analysis.skips_theorems
    if not ball.obstacle:
        rows.append(
            [
                f"with {100 * (1 - alpha):g}% confidence, its risk on these rows exceeds every oracle's by at most",
                figure(ball.excess(alpha), 4),
            ]
        )
        doubt = "" if ball.robust else analysis.refutation
        remarks.append(f"The {100 * (1 - alpha):g}% bound {ball.basis(alpha)}{f', but {doubt}' * bool(doubt)}.")
        remarks += ["It takes the candidates as built on other rows."] * analysis.design.description.cross_fitted
        remarks += [ball.caution]
    elif not analysis.outside_span:
        remarks.append(f"There is no confidence bound: {ball.obstacle}.")
    if not rows and not remarks:
        return None
    return Table("", ["Bounds on this aggregate", "value"], rows or [["(none)", ""]], remarks)


def _standing(analysis: Analysis, bound: Bound) -> str:
    if math.isnan(bound.value):
        return f"No theorem applies, because {bound.reasons[0]}."
    if not bound.informative:
        constant = figure(analysis.headline.constant_risk, 4)
        if analysis.statistics.centred_tss < analysis.headline.oracles[-1].mse * analysis.design.description.nobs:
            return "That says nothing on this data, where a constant predicts better than any weights."
        return f"That says nothing on this data, where even a constant has a risk of only {constant}."
    if bound.reasons:
        return f"The theorem is no guarantee here, because {'; '.join(bound.reasons)}."
    return "The theorem's conditions hold, as far as they can be checked."
