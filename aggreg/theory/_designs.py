"""The problems on which the paper proves that no method beats the optimal rates."""

import math
from dataclasses import dataclass

import numpy as np

from aggreg._errors import AggregError, check_choice, check_count, check_positive
from aggreg._types import Floats
from aggreg.theory._penalties import ORACLES, check_size


@dataclass(frozen=True)
class HardProblem:
    """A least-favourable design, on which the oracle has no error.

    Parameters
    ----------
    candidates : ndarray of shape (n, m)
        A column for each candidate.
    weights : ndarray of shape (m,)
        The oracle's weights.
    truth : ndarray of shape (n,)
        ``candidates @ weights``.
    """

    candidates: Floats
    weights: Floats
    truth: Floats


def least_favourable(
    oracle: str, n: int, m: int, size: int | None = None, *, scale: float = 1.0, seed: int | None = 0
) -> HardProblem:
    """Build one member of the family that gives Theorem 5.1's lower bound for an oracle.

    ============= =====================================================================================================
    ``selection`` indicators of M disjoint blocks of ⌊log(1 + M)⌋ rows; one weight is 1
    ``subset``    the same with blocks of ⌊log(1 + M/D)⌋ rows, and D weights at 1. If M < 6D, indicators of single rows,
                  with half of the first D weights at 1
    ``convex``    the trigonometric basis. If M ≤ √n, half of the weights are 1/√n. Otherwise k of them, or half if that
                  is fewer, are 1/k, where k = ⌈√(n / log(1 + M/√n))⌉
    ``linear``    indicators of single rows; half of the weights are 1
    ============= =====================================================================================================

    Parameters
    ----------
    oracle : str
        One of the four above.
    n, m : int
        The numbers of rows and of candidates, with 2 ≤ m ≤ n.
    size : int
        D, for the subset oracle.
    scale : float
        The paper's γ, which multiplies every candidate. The problem is hardest when it is near σ.
    seed : int
        Picks which weights are not zero.

    Returns
    -------
    HardProblem
        The candidates, the oracle's weights and the truth.

    References
    ----------
    Bunea, Tsybakov and Wegkamp (2007), Annals of Statistics 35(4), Theorem 5.1 and its proof.

    Examples
    --------
    >>> from aggreg import theory
    >>> problem = theory.least_favourable("selection", n=100, m=8)
    >>> problem.candidates.shape, float(problem.weights.sum())
    ((100, 8), 1.0)
    """
    check_choice("oracle", oracle, ORACLES)
    m = check_count("m", m, 2)
    n, scale = check_count("n", n, m), check_positive("scale", scale)
    active, among, weight = math.ceil(m / 2), m, 1.0
    if oracle == "convex":
        order = np.arange(1, m + 1)
        angles = 2 * np.pi * np.outer(np.arange(1, n + 1) / n, order // 2)
        candidates = np.where(order % 2, np.sin(angles), np.cos(angles))
        candidates[:, 0] = 1
        candidates /= np.sqrt((candidates**2).mean(axis=0))  # √2, save for the constant and the highest frequency
        weight = 1 / math.sqrt(n)
        if m * m > n:
            most = math.ceil(math.sqrt(n / math.log1p(m / math.sqrt(n))))
            active, weight = min(active, most), 1 / most
    else:
        block = 1
        if oracle != "linear":
            active = 1 if oracle == "selection" else check_size(size, m)
            if active == 1 or m >= 6 * active:
                block = math.floor(math.log1p(m / active))
            else:
                active, among = math.ceil(active / 2), active
        if m * block > n:
            raise AggregError(f"{m} blocks of {block} rows need n of at least {m * block}, but n is {n}.")
        candidates = (np.arange(n)[:, None] // block == np.arange(m)).astype(float)
    weights = np.zeros(m)
    weights[np.random.default_rng(seed).choice(among, active, replace=False)] = weight
    return HardProblem(scale * candidates, weights, scale * candidates @ weights)
