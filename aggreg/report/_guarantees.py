"""The last part of a fit's page: the oracles, and the bounds on its risk."""

import math

import numpy as np

from aggreg.diagnostics import Findings, Oracle, default_size, skips_theorems
from aggreg.report._render import PageTable, figure
from aggreg.report._text import oracle_title
from aggreg.theory import Bound
from aggreg.theory.internals import ConfidenceBall

_KINDS = {
    "selection": "one candidate, with weight 1",
    "subset": "any weights on {size} of them",
    "convex": "weights >= 0, with a sum of at most 1",
    "linear": "any weights",
}
_KINDS_FOR_PROBABILITIES = {"convex": "weights >= 0 that sum to 1", "linear": "any weights on the log odds"}


def _oracle_name(findings: Findings, oracle: Oracle) -> str:
    loss = findings.fit.design.setting.loss
    kinds = _KINDS | _KINDS_FOR_PROBABILITIES if loss.of_probabilities else _KINDS
    name = f"{oracle_title(oracle.name, loss)}: {kinds[oracle.name].format(size=default_size(findings.fit))}"
    return name if oracle.proved else f"{name}, not proved"


def oracle_table(findings: Findings) -> PageTable:
    fit, own_rows, headline = findings.fit, findings.own_rows, findings.hindsight.headline
    oracles = [each for each in headline.oracles if each.name != "subset" or default_size(fit) < len(each.weights)]
    own = "this aggregate, from the past alone" if own_rows.is_replayed else "this aggregate"
    rows = [[own, figure(own_rows.statistics.loss), str(np.count_nonzero(fit.solution.weights))]]
    rows += [[_oracle_name(findings, oracle), figure(oracle.loss), str(oracle.size)] for oracle in oracles]
    title = "Best in hindsight on the fitted rows"
    headers = [
        f"{title}, each with an intercept" if fit.problem.intercept else title,
        fit.design.setting.loss.header,
        "size",
    ]
    remarks = ["An oracle is the best weights of its kind, and size counts the candidates used."]
    if own_rows.statistics.loss < (1 - 1e-6) * min(oracle.loss for oracle in oracles) and len(oracles) >= 3:
        remarks.append("This aggregate is not of any of those kinds, so it can do better than they do.")
    if not fit.problem.squared:
        if len(oracles) < 3:
            remarks.append("To save time, the freer oracles were left out: see oracles().")
        return PageTable("", headers, rows, [*remarks, "The paper's bounds do not apply: they are for squared loss."])
    risks = [headline.own_risk, *(oracle.risk for oracle in oracles)]
    if fit.request.method.theorems or (own_rows.is_linear and np.nansum(risks[1:]) > 0):
        headers.append("est. risk")
        rows = [[*row, figure(risk, 4)] for row, risk in zip(rows, risks, strict=True)]
        floor = ", counted from the linear oracle's" if own_rows.noise.source == "linear" else ""
        remarks.append(f"Risk is the squared error that is not noise{floor}. No estimate goes below 0.")
    if (obstacle := _ball(findings).obstacle) and own_rows.is_linear:
        remarks.append(f"There is no confidence bound: {obstacle}.")
    return PageTable("", headers, rows, remarks)


def _ball(findings: Findings) -> ConfidenceBall:
    inference = findings.inference
    return inference.classical_ball if findings.is_large and inference.classical_ball.exact else inference.ball


def bound_tables(findings: Findings, alpha: float) -> list[PageTable]:
    headline, ball = findings.hindsight.headline, _ball(findings)
    rows, under, remarks = [], [], []
    if (bound := headline.bound) is not None:
        theorem = "the slow-rate theorem" if bound.theorem == "slow" else f"Theorem {bound.theorem}"
        rows.append([f"{theorem} bounds its expected risk by an estimated", figure(bound.value, 4)])
        untried = (
            " To save time, no other theorem was tried: see oracle_bound()." if skips_theorems(findings.fit) else ""
        )
        under.append(_standing(findings, bound) + untried)
    # Beyond the risk of a constant the bound says nothing, and only the paper's methods show it all the same.
    if not ball.obstacle and (bound is not None or not ball.excess(alpha) > headline.constant_risk):
        level = f"{100 * (1 - alpha):g}%"
        claim = f"with {level} confidence, its risk on these rows exceeds every oracle's by at most"
        rows.append([claim, figure(ball.excess(alpha), 4)])
        doubt = "" if ball.robust else findings.own_rows.refutation
        sentences = [f"This bound {ball.basis(alpha)}{f', but {doubt}' if doubt else ''}.", ball.caution]
        if findings.fit.design.description.cross_fitted:
            sentences.append("It takes the candidates as built on other rows.")
        under.append(" ".join(filter(None, sentences)))
    if not rows:
        return []
    if bound is not None:
        remarks.append("The theorem follows Bunea, Tsybakov and Wegkamp (2007).")
    return [PageTable("", ["Bounds on this aggregate", "value"], rows, remarks, dict(enumerate(under)))]


def _standing(findings: Findings, bound: Bound) -> str:
    if math.isnan(bound.value):
        return f"No theorem applies, because {bound.reasons[0]}."
    if not bound.informative:
        headline = findings.hindsight.headline
        if findings.own_rows.statistics.centred_tss < headline.oracles[-1].mse * findings.fit.nobs:
            return "That says nothing on this data, where a constant predicts better than any weights."
        risk = figure(headline.constant_risk, 4)
        return f"That says nothing on this data, where even a constant has a risk of only {risk}."
    if bound.reasons:
        return f"The theorem is no guarantee here, because {'; '.join(bound.reasons)}. Take it as a rough guide."
    return "The theorem's conditions hold, as far as they can be checked."
