"""Signs that a fit's 95% intervals cover less than 90% of the time. Each function gives a caution, or nothing.

The thresholds were set by simulation, on designs like those in benchmarks/coverage.py, so that a caution is
rare where the intervals cover 90% and usual where they do not.
"""

import numpy as np

from aggreg._errors import listing
from aggreg._types import Flags, Floats
from aggreg.diagnostics._refit import SelectedRegression
from aggreg.diagnostics._standard_errors import StandardErrors, t_quantiles
from aggreg.uncertainty import effective_groups, independent_periods

_TOO_SMALL = 1.645 / 1.96  # an error that is this share of the true one turns 95% into 90%
_FEW_GROUPS, _FEWER_GROUPS = 4, 0.4  # a count, and a share of the count that CR2's degrees of freedom assume
_FEW_PERIODS = 25
_FEW_WAVES = 2.5
_CHANCE = 0.005
_NARROW = 1.5


def _named(refit: SelectedRegression, flagged: Flags) -> str:
    return listing(refit.fit.param_names[refit.slots[flagged]], 3)


def of_groups(refit: SelectedRegression, errors: StandardErrors, cov_type: str) -> list[str]:
    """CR2 and its degrees of freedom are the yardstick for the plain clustered errors."""
    from scipy.special import stdtr

    fair = errors.parts[0] if cov_type == "CR2" else refit.covariance("CR2")
    if fair.freedom is None:
        return []
    each = np.eye(len(refit.slots))
    if (unseen := fair.freedom.seen_shares(each) < _TOO_SMALL**2).any():
        return [
            f"The standard error of {_named(refit, unseen)} may be far too small. A single group decides much of that "
            "weight, and the fit absorbs the noise that the group shares. Do not rely on its interval, or leave out "
            "the candidates that belong to one group."
        ]
    if not fair.errors.all():
        return []
    if cov_type == "CR2":
        return _of_large_groups(refit)
    reach = (t_quantiles(errors.df, 0.05) * errors.values)[refit.slots]
    coverage = 2 * stdtr(fair.df_of(each), reach / fair.errors) - 1
    if (coverage >= 0.9).all():
        return []
    return [
        f"A few groups carry the estimate of {_named(refit, coverage < 0.9)}, so a 95% interval may cover as little "
        f'as {coverage.min():.0%} of the time. Pass cov_type="CR2", which allows for few and unequal groups.'
    ]


def _of_large_groups(refit: SelectedRegression) -> list[str]:
    """CR2 is fair for independent rows. Noise that rows share gives a large group more sway than it allows for."""
    design, residuals = refit.weighted_rows()
    influences, roots = design @ refit.unit_root.T @ refit.unit_root, refit.problem.rows.whiten(np.ones(len(design)))
    real, assumed = effective_groups(influences, residuals, roots, refit.dependence)
    swayed = (real < _FEW_GROUPS) & (real < _FEWER_GROUPS * assumed)
    if not swayed.any():
        return []
    return [
        f"The estimate of {_named(refit, swayed)} rests on the few largest groups, whose rows share much of their "
        "noise. A 95% interval may then cover less than 90% of the time, even under CR2. Treat it as too narrow, or "
        "pass weights= of one over each group's size."
    ]


def of_periods(refit: SelectedRegression) -> list[str]:
    worth = independent_periods(*refit.weighted_rows(), refit.dependence)
    if worth >= _FEW_PERIODS:
        return []
    return [
        f"The errors are so persistent that the rows are worth only about {max(worth, 1):.0f} independent periods. "
        "The standard errors are then too small, and a 95% interval may cover less than 90% of the time. Treat the "
        "intervals as too narrow, or fit on a longer span."
    ]


def of_discounting(refit: SelectedRegression, errors: StandardErrors) -> list[str]:
    """HAC's waves span all the periods, and only a few of them fit into the recent ones that carry the weight."""
    half_life, periods = refit.fit.request.half_life, refit.dependence.period
    if half_life is None or periods is None:
        return []
    recent = half_life / np.log(2) / len(np.unique(periods))
    if recent > 0.5 or recent * errors.parts[0].df >= _FEW_WAVES:
        return []
    return [
        f"With half_life={half_life:g} the estimate rests on the latest few periods, and the HAC errors are too small "
        'for that: a 95% interval may cover less than 90% of the time. Raise half_life, or pass cov_type="HC3" if '
        "the rows are independent."
    ]


def of_selection(refit: SelectedRegression, errors: StandardErrors, shrinks: bool) -> list[str]:
    """Candidates that only just repay their penalty may have been selected because noise inflated their weights."""
    from scipy.special import chdtri, comb

    fit, kept = refit.fit, getattr(refit.fit.request.method, "kept", ())
    if not fit.solution.penalty or not refit.scale > 0:
        return []
    first, charged = int(fit.problem.intercept), ~np.isin(fit.support, kept)
    chosen, offered = fit.support[charged], len(fit.solution.weights) - len(kept)
    root = refit.unit_root[:, first:][:, charged]
    # The classical errors' correlations, at the size of this fit's own errors if those are larger.
    scale = max(refit.scale, np.mean((errors.values[chosen + first] / np.linalg.norm(root, axis=0)) ** 2))
    root, departures = root * np.sqrt(scale), errors.estimates[chosen + first] - refit.anchor[chosen]
    evidence = _wald(root, departures)
    doubt = evidence < chdtri(len(chosen), max(_CHANCE / comb(offered, len(chosen)), 1e-300))
    # The margin is how many standard errors the weights could fall by before none would be selected.
    if shrinks:
        margin = np.sqrt(_wald(root, fit.problem.departures(fit.solution.weights)[chosen]))
    else:
        charge = fit.nobs * fit.solution.penalty / scale
        margin = np.sqrt(evidence) - np.sqrt(charge)
        # A light penalty still keeps out the weakest of the useless candidates, and lets in their luckiest.
        weakest = ((departures / np.linalg.norm(root, axis=0)) ** 2).min()
        doubt |= charge > len(chosen) and weakest < chdtri(1, 0.05 / offered)
    if margin >= _NARROW and not doubt:
        return []
    remedy = 'The intervals of "ols" involve no selection.'
    if fit.problem.squared:
        remedy = "Use conf_int(simultaneous=True), which allows for the selection."
    return [
        "Some or all of the candidates were only narrowly selected, so noise may have picked them. Their weights are "
        f"then overstated, and a 95% interval may cover far less often. {remedy}"
    ]


def _wald(root: Floats, values: Floats) -> float:
    norms = np.linalg.norm(root, axis=0)
    return float((np.linalg.lstsq((root / norms).T, values / norms, rcond=None)[0] ** 2).sum())


def of_classical(classical: StandardErrors, robust: StandardErrors) -> list[str]:
    """The robust errors are noisy themselves, so they must be larger by more than their own chance variation."""
    from scipy.special import chdtri

    if not classical.parts or not robust.parts:
        return []
    df, known = robust.df[robust.known], classical.known
    if robust.cov_type == "HC3":
        # One weight's estimate varies about four times as much as a plain mean square does. A logistic fit's has no
        # degrees of freedom of its own, and gets those that suit a few dozen events.
        df = np.where(np.isinf(df), 30, df / 4)
    by_chance = np.sqrt(chdtri(df, _CHANCE / known.sum()) / df)
    ours, theirs = classical.values[known], robust.values[known]
    if not (theirs > ours * np.maximum(by_chance, 1 / _TOO_SMALL)).any():
        return []
    return [
        f"The robust standard errors are up to {np.max(theirs / ours):.1f} times the classical ones, so the classical "
        f'95% intervals may cover less than 90% of the time. Pass cov_type="{robust.cov_type}" to use the robust ones.'
    ]
