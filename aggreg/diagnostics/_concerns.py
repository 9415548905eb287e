"""Signs that a fit is about to mislead. Each function gives its warnings, which name the remedy."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from aggreg._errors import listing
from aggreg._types import Flags, Floats, Integers
from aggreg.design import Design
from aggreg.diagnostics._wild_values import ruined_by_wild_value
from aggreg.evaluation import Backtest
from aggreg.methods import Fit, Problem, Solution, cancelling_weights, reversed_outcome
from aggreg.samples import Factor, Reduced, Rows

_REAL_WEIGHT = 0.25
_ENOUGH_ROWS = 30


def urgent_concerns(fit: Fit) -> tuple[str, ...]:
    """Those that are cheap enough to look for in each of thousands of groups."""
    design, problem, solution = fit.design, fit.problem, fit.solution
    found = [*solution.concerns, *_why_empty(design, problem, solution), *cancelling_weights(design, problem, solution)]
    if isinstance(design.sample, Rows):
        weights = None if solution.combiner else solution.weights
        found += ruined_by_wild_value(design, fit.request.name, lambda: (design.rows(""), fit.fitted("")), weights)
        found += reversed_outcome(problem)
    return tuple(found)


def backtest_concerns(backtest: Backtest) -> tuple[str, ...]:
    """What deserves a warning at the backtest, and a note in its summary."""
    design, found = backtest.design, backtest.refit_concerns
    found += ruined_by_wild_value(design, backtest.request.name, lambda: (backtest.scored, backtest.scored_predictions))

    def ssr() -> float:
        """As if the model's rows had all done as the scored ones did."""
        rows = backtest.scored
        errors = rows.whiten(rows.outcome - backtest.scored_predictions)
        return float(errors @ errors) * design.sample.nobs / (rows.nobs or 1)

    if not backtest.request.method.has_standard_errors:  # those methods rescale each candidate freely
        found += off_scale(design, design.sample.factor, np.ones(design.sample.count, bool), ssr)
    return tuple(found)


def _why_empty(design: Design, problem: Problem, solution: Solution) -> list[str]:
    if problem.anchor is not None or (solution.combiner and not solution.is_logistic) or solution.weights.any():
        return []
    if problem.intercept:
        prediction = "the outcome's mean" if problem.squared else "a constant"
    else:
        prediction = "one half" if solution.is_logistic else "zero"
    if design.recipe.offset:
        prediction += ", besides the offset"
    if solution.strength is None:
        return [f"No candidate was selected, as none lowers the error. The aggregate predicts {prediction}."]
    sigma, check = "", "Lower"
    if problem.squared:
        sigma, check = f" at sigma = {problem.noise.sigma:.4g}", "Check sigma, lower"
    return [
        f"No candidate was selected: none lowers the error by as much as the penalty charges{sigma}. The aggregate "
        f'predicts {prediction}. {check} strength, or try method "auto".'
    ]


def leaning_on_filler(design: Design, solution: Solution, own_rows: Floats) -> list[str]:
    rows, weights = design.description.nobs, np.abs(solution.weights)
    # In a panel that teams join and leave, most are absent half the time and still have a long record.
    sparse = (own_rows <= rows / 5) | (own_rows < min(_ENOUGH_ROWS, rows / 2))
    thin = np.flatnonzero(sparse & (weights > max(_REAL_WEIGHT, 1.5 / len(weights))))
    if not len(thin):
        return []
    j, *rest = thin[np.argsort(-weights[thin], kind="stable")]
    others = f" The like holds for {listing(design.recipe.names[k] for k in rest)}." if rest else ""
    return [
        f"{design.recipe.names[j]!r} is mostly filler, with values of its own in {own_rows[j]:,.0f} of {rows:,} rows, "
        f"and yet has a weight of {solution.weights[j]:.2f}.{others} Leave it out, or use method 'auto' with "
        'missing="skip", which judges it on its own rows.'
    ]


def off_scale(design: Design, factor: Factor, used: Flags, ssr: Callable[[], float]) -> list[str]:
    """Candidates whose size and spread both differ from the outcome's, in a fit that one rescaled candidate beats."""
    spread = factor.spread
    if factor.nobs < 10 or not spread.all():
        return []
    size = np.hypot(spread, np.sqrt(factor.weight) * factor.means)
    apart = np.minimum(np.abs(np.log(spread[:-1] / spread[-1])), np.abs(np.log(size[:-1] / size[-1])))
    off = apart > np.log(1.6 if apart.min() > np.log(1.6) else 4)
    if not (off := np.flatnonzero(off & used if not off.all() else off)).size:
        return []
    correlations = factor.centred[:, -1] / spread[-1] @ factor.centred[:, :-1] / spread[:-1]
    rescaled = spread[-1] ** 2 * (1 - (correlations**2).max())
    if (
        ssr() < 2 * rescaled + factor.nobs * Reduced.of(factor, True).rounding ** 2
        or (correlations[off] ** 2).max() < 0.3
    ):
        return []
    verb, whose = ("is", "its") if len(off) == 1 else ("are", "their")
    return [
        f"{listing(design.recipe.names[j] for j in off)} {verb} not on the outcome's scale: {whose} values are about "
        f"{np.median(size[off]) / size[-1]:.3g} times as large. Give the candidates the outcome's units and transform, "
        'or use a method that rescales them: "auto" without time=, or "ols" with an intercept. If only a few are off, '
        '"median" passes over them.'
    ]


def missing_intercept(design: Design, problem: Problem, solution: Solution, support: Integers, free: bool) -> list[str]:
    """`free` says that the weights respond to the outcome as least squares does."""
    if problem.intercept or design.intercept is False:
        return []
    factor, weights = problem.sample.factor, solution.weights
    ssr = without = factor.ssr(weights)
    saved = factor.weight * factor.intercept(weights) ** 2
    left = factor.nobs - len(support) - 1
    if free and left > 0:
        # Free weights can hide a bias in their sum, so compare least-squares fits with and without a constant.
        without = problem.reduced.less(problem.anchor).refit(support).ssr
        centred = replace(problem, intercept=True).reduced.less(problem.anchor)
        saved = without - centred.refit(support).ssr
    # Unbiased candidates that vary too little also gain somewhat from a constant, so they must gain more to warn.
    biases = factor.means[:-1] - factor.means[-1]
    biased = factor.weight * np.mean(biases[support] if len(support) else biases) ** 2 > 0.1 * ssr
    if not len(support) and not biased:
        return []  # the penalty is to blame, as the warning of an empty selection says
    clear = left > 0 and saved > (0.1 if biased else 0.5) * ssr and saved * left > 15 * (without - saved)
    if not clear or saved < factor.nobs * (4 * problem.reduced.rounding) ** 2:
        return []
    outcome, _, right = design.description.formula.partition("~")
    formula = f"{outcome.strip()} ~ 1 + {right.strip() if len(right) < 60 else '...'}"
    return [
        "The candidates look biased or miscalibrated: an intercept would lower the squared error by "
        f"{saved / ssr:.0%}. To fit one, write '{formula}' (or intercept=True, for arrays). '0 +' silences this."
    ]
