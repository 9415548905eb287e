"""The theory for users' own arrays: candidates of shape (n, M), taken as they are, with no intercept."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from aggreg._errors import AggregError, check_choice, check_count, check_positive, check_share, warn
from aggreg._types import ArrayLike, Floats
from aggreg.samples import Factor, Reduced
from aggreg.solvers import Budget
from aggreg.theory._bounds import THEOREMS, Bound, Geometry, Inequality
from aggreg.theory._excess import ConfidenceBall
from aggreg.theory._oracles import convex_weights, largest_correlations, round_to_grid, smallest_eigenvalue
from aggreg.theory._penalties import bic_terms, check_size, l1_level

_SEARCH_BUDGET = Budget.counted(10.0)


def _finite(values: Any, name: str, *shape: int | None) -> Floats:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise AggregError(f"{name} must hold numbers only ({error}).") from error
    if (
        array.ndim != len(shape)
        or not array.size
        or any(k not in (None, j) for k, j in zip(shape, array.shape, strict=True))
    ):
        raise AggregError(f"{name} must have shape {str(shape).replace('None', 'any')}, but it has {array.shape}.")
    if not np.isfinite(array).all():
        raise AggregError(f"{name} holds a gap or an infinite value. Drop those rows first.")
    return array


def _reduced(candidates: Any, target: Any = None, name: str = "truth") -> Reduced:
    x = _finite(candidates, "candidates", None, None)
    y = np.zeros(len(x)) if target is None else _finite(target, name, len(x))
    return Reduced.of(Factor.of(np.column_stack([x, y])), intercept=False)


def bic_penalty(size: int, n: int, m: int, sigma: float, a: float = 1.0) -> float:
    """Penalty (2.3) on ``size`` non-zero weights among ``m`` candidates, with ``n`` rows.

    It is (2σ²/n) · size · {1 + (2+a)/(1+a) · √L + (1+a)/a · L}, where L = 2 log(eM / max(size, 1)).

    Parameters
    ----------
    size : int
        The number of non-zero weights.
    n, m : int
        The numbers of rows and of candidates.
    sigma : float
        The standard deviation of the noise.
    a : float, default 1
        The paper's constant, which trades the size of the penalty against the factor 1 + a in Theorem 3.1.

    Returns
    -------
    float
        The penalty, on the scale of a mean squared error.

    References
    ----------
    Bunea, Tsybakov and Wegkamp (2007), Annals of Statistics 35(4), formula (2.3).

    Examples
    --------
    >>> from aggreg import theory
    >>> round(theory.bic_penalty(1, n=100, m=10, sigma=1), 3)
    0.361
    """
    n, m = check_count("n", n, 1), check_count("m", m, 1)
    return float(bic_terms(check_size(size, m, 0), n, m, check_positive("sigma", sigma), check_positive("a", a)).sum())


def l1_penalty(weights: ArrayLike, candidates: ArrayLike, sigma: float) -> float:
    """Penalty (2.4): 2√2 σ √((log M + log n)/n) · Σ abs(w_j) ‖f_j‖, where ‖f_j‖ is the uncentred root mean square.

    Parameters
    ----------
    weights : array-like of shape (M,)
        The weights to charge for.
    candidates : array-like of shape (n, M)
        A column for each candidate.
    sigma : float
        The standard deviation of the noise.

    Returns
    -------
    float
        The penalty, on the scale of a mean squared error.

    References
    ----------
    Bunea, Tsybakov and Wegkamp (2007), Annals of Statistics 35(4), formula (2.4).

    Examples
    --------
    >>> from aggreg import theory
    >>> round(theory.l1_penalty([1, 0], [[1, 0], [1, 2]], sigma=1), 3)
    2.355
    """
    x = _finite(candidates, "candidates", None, None)
    sizes = np.abs(_finite(weights, "weights", x.shape[1]))
    return l1_level(len(x), x.shape[1], check_positive("sigma", sigma)) * float(sizes @ np.sqrt((x * x).mean(axis=0)))


def kappa(candidates: ArrayLike) -> float:
    """κ of Theorem 4.1: the smallest eigenvalue of the uncentred Gram matrix, scaled to a unit diagonal.

    All-zero candidates are left out. It is 0 when the rest are linearly dependent.

    Parameters
    ----------
    candidates : array-like of shape (n, M)
        A column for each candidate.

    Returns
    -------
    float
        From 0, for dependent candidates, to 1, for orthogonal ones.

    References
    ----------
    Bunea, Tsybakov and Wegkamp (2007), Annals of Statistics 35(4), Assumption A3.

    Examples
    --------
    >>> from aggreg import theory
    >>> round(theory.kappa([[1, 1], [0, 1]]), 3)
    0.293
    """
    return smallest_eigenvalue(_reduced(candidates))


def coherence(candidates: ArrayLike, weights: ArrayLike | None = None) -> float:
    """ρ of Theorem 4.3: the largest absolute uncentred correlation between a candidate in use and any other.

    A candidate is in use if its entry of ``weights`` is not zero. By default all are.

    Parameters
    ----------
    candidates : array-like of shape (n, M)
        A column for each candidate.
    weights : array-like of shape (M,), optional
        They say which candidates are in use.

    Returns
    -------
    float
        From 0 to 1. Theorem 4.3 needs it to be at most 1/32.

    References
    ----------
    Bunea, Tsybakov and Wegkamp (2007), Annals of Statistics 35(4), Theorem 4.3.

    Examples
    --------
    >>> from aggreg import theory
    >>> round(theory.coherence([[1, 1], [0, 1]]), 3)
    0.707
    """
    largest = largest_correlations(_reduced(candidates))
    return float(
        (largest if weights is None else largest[_finite(weights, "weights", len(largest)) != 0]).max(initial=0)
    )


def risk_bound(
    theorem: str,
    candidates: ArrayLike,
    truth: ArrayLike,
    sigma: float,
    *,
    weights: ArrayLike | None = None,
    a: float = 1.0,
    eps: float = 1.0,
) -> Bound:
    """An oracle inequality, for a known truth and the penalty that the theorem states.

    With t = (log M + log n)/n, k the number of non-zero weights and d their mean squared distance from the truth,
    the risk is at most the infimum over weights of:

    ========== =========================================================================================
    ``"3.1"``  (1+a) d + (1+a)(σ²/n){5 + (2+3a)/a · L} k + (σ²/n) · 6(1+a)²/(a(e−1))
    ``"4.1"``  (1+ε) d + 8(4 + ε + 4/ε)(σ²/κ) t k + R(B²)
    ``"4.3"``  (1+ε) d + 32(4 + ε + 4/ε) σ² t k + R(B²), where 32ρk ≤ 1, for twice penalty (2.4)
    ``"slow"`` d + 2 pen + R(‖f‖²), with pen the penalty (2.4)
    ========== =========================================================================================

    Here R(s) = (4s + 12σ²)/(n√(πnt)) + 6σ²√((n+2)/n) exp(−n/16), and B is the largest absolute value among the truth
    and the candidates. Given ``weights``, the bound is taken there instead: at an oracle's weights this gives
    Corollaries 3.2 and 4.2 with explicit constants.

    Parameters
    ----------
    theorem : {"3.1", "4.1", "4.3", "slow"}
        The first is about ``bic``, and the others are about ``l1``.
    candidates : array-like of shape (n, M)
        A column for each candidate.
    truth : array-like of shape (n,)
        The outcome without its noise.
    sigma : float
        The standard deviation of the noise.
    weights : array-like of shape (M,), optional
        Where to take the bound. By default it is taken where it is least.
    a : float, default 1
        The constant of penalty (2.3).
    eps : float, default 1
        The ε of Theorems 4.1 and 4.3.

    Returns
    -------
    Bound
        Its value, its three terms, and whether the candidates meet the theorem's conditions.

    References
    ----------
    Bunea, Tsybakov and Wegkamp (2007), Annals of Statistics 35(4), Theorems 3.1, 4.1 and 4.3.

    Examples
    --------
    >>> from aggreg import theory
    >>> problem = theory.least_favourable("convex", n=1000, m=10, scale=20)
    >>> bound = theory.risk_bound("3.1", problem.candidates, problem.truth, sigma=1)
    >>> bound.applies, bound.informative
    (True, True)
    """
    check_choice("theorem", theorem, THEOREMS)
    target, sigma = _reduced(candidates, truth), check_positive("sigma", sigma)
    sup_norm = float(max(np.abs(np.asarray(candidates)).max(), np.abs(np.asarray(truth)).max()))
    inequality = Inequality(
        theorem, Geometry(target), sigma, sup_norm, check_positive("a", a), check_positive("eps", eps)
    )
    if weights is None:
        terms = inequality.best_terms(_SEARCH_BUDGET)
    else:
        terms = inequality.terms(_finite(weights, "weights", target.count))
    return inequality.bound(terms, [], float(np.var(truth)) + sigma**2 / target.nobs)


def excess_bound(
    candidates: ArrayLike, y: ArrayLike, weights: ArrayLike, alpha: float = 0.05, sigma: float | None = None
) -> float:
    """How far the loss of any weights, however chosen, can exceed every oracle's, with probability 1 − alpha.

    It is (‖g − Py‖ + s √(rF/n))², where g is the aggregate, P projects on the candidates' span, r is its rank, s² is
    the residual variance of Py and F is a quantile of F(r, n − r). Given ``sigma``, s²rF becomes σ² times a quantile of
    χ²(r). It is exact for independent normal noise of equal variance.

    Parameters
    ----------
    candidates : array-like of shape (n, M)
        A column for each candidate.
    y : array-like of shape (n,)
        The outcome.
    weights : array-like of shape (M,)
        The aggregate's weights.
    alpha : float, default 0.05
        The chance that the bound fails.
    sigma : float, optional
        The standard deviation of the noise. By default it is estimated.

    Returns
    -------
    float
        The bound, on the scale of a mean squared error. It is NaN, with a warning, if σ cannot be estimated.

    References
    ----------
    Scheffé (1953), A method for judging all contrasts in the analysis of variance, Biometrika 40.
    """
    reduced = _reduced(candidates, y, "y")
    sigma = None if sigma is None else check_positive("sigma", sigma)
    return explained_excess(ConfidenceBall.around(reduced, _finite(weights, "weights", reduced.count), sigma), alpha)


def explained_excess(ball: ConfidenceBall, alpha: float) -> float:
    alpha = check_share("alpha", alpha)
    if ball.obstacle:
        warn(f"The excess bound cannot be computed: {ball.obstacle}.")
    if ball.caution:
        warn(ball.caution)
    return ball.excess(alpha)


def training_sigma(y: ArrayLike) -> float:
    """The safe σ of Remark 2: the root of twice the sample variance of the training sample's outcome.

    Parameters
    ----------
    y : array-like of shape (n,)
        The outcome in the rows on which the candidates were built.

    Returns
    -------
    float
        A value to pass as ``sigma``.

    References
    ----------
    Bunea, Tsybakov and Wegkamp (2007), Annals of Statistics 35(4), Remark 2.

    Examples
    --------
    >>> from aggreg import theory
    >>> theory.training_sigma([0, 2])
    2.0
    """
    values = _finite(y, "y", None)
    check_count("The length of y", len(values), 2)
    return math.sqrt(2 * values.var(ddof=1))


def maurey_weights(candidates: ArrayLike, truth: ArrayLike, denominator: int) -> Floats:
    """Weights in multiples of 1/denominator, summing to at most 1, within B²/denominator of the convex oracle's error.

    Lemma B.1 shows by a random choice that they exist. This finds them with no randomness.

    Parameters
    ----------
    candidates : array-like of shape (n, M)
        A column for each candidate.
    truth : array-like of shape (n,)
        The outcome without its noise.
    denominator : int
        At most this many weights are not zero.

    Returns
    -------
    ndarray of shape (M,)
        The weights.

    References
    ----------
    Bunea, Tsybakov and Wegkamp (2007), Annals of Statistics 35(4), Lemma B.1.

    Examples
    --------
    >>> from aggreg import theory
    >>> theory.maurey_weights([[1, 0], [0, 1]], [0.3, 0.7], 4).tolist()
    [0.25, 0.75]
    """
    target = _reduced(candidates, truth)
    return round_to_grid(target, convex_weights(target), check_count("denominator", denominator, 1))


def chi2_tail_bound(df: int, x: float) -> float:
    """Lemma B.2: P{χ²(df) ≥ df + x√(2 df)} is at most exp(−x² / (2(1 + x√(2/df)))).

    Parameters
    ----------
    df : int
        The degrees of freedom.
    x : float
        How many standard deviations above the mean the tail starts.

    Returns
    -------
    float
        The bound on the probability.

    References
    ----------
    Bunea, Tsybakov and Wegkamp (2007), Annals of Statistics 35(4), Lemma B.2.

    Examples
    --------
    >>> from aggreg import theory
    >>> round(theory.chi2_tail_bound(8, 2), 3)
    0.368
    """
    df, x = check_count("df", df, 1), check_positive("x", x)
    return math.exp(-x * x / (2 * (1 + x * math.sqrt(2 / df))))
