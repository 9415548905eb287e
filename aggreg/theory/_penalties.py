"""The two penalties and the four optimal rates, as formulas."""

import math
from typing import Any

import numpy as np

from aggreg._errors import AggregError, check_choice, check_count
from aggreg._types import Floats

ORACLES = ("selection", "subset", "convex", "linear")


def log_term(size: Any, m: int) -> Any:
    """The paper's L: 2 log(eM / max(size, 1))."""
    return 2 * (1 + np.log(m / np.maximum(size, 1)))


def bic_terms(size: Any, n: int, m: int, sigma: float, a: float) -> Floats:
    """The three terms of (2.3), along the first axis."""
    logs = log_term(size, m)
    factors = np.array([np.ones_like(logs), (2 + a) / (1 + a) * np.sqrt(logs), (1 + a) / a * logs])
    return 2 * sigma * sigma / n * size * factors


def l1_level(n: int, m: int, sigma: float) -> float:
    """What (2.4) charges for each unit of |weight| times the candidate's root mean square."""
    return 2 * math.sqrt(2) * sigma * math.sqrt(math.log(m * n) / n)


def rate(oracle: str, n: int, m: int, size: int | None = None) -> float:
    """The optimal rate of aggregation (1.3): how close to an oracle any method can come, up to a constant.

    ============= ====================================================
    ``selection`` log(M)/n
    ``subset``    D log(1 + M/D)/n, where D is ``size``
    ``convex``    M/n if M ≤ √n, and otherwise √(log(1 + M/√n)/n)
    ``linear``    M/n
    ============= ====================================================

    Parameters
    ----------
    oracle : str
        One of the four above.
    n, m : int
        The numbers of rows and of candidates.
    size : int
        The most candidates that the subset oracle may use. Only it needs this.

    Returns
    -------
    float
        The rate, in units of σ².

    References
    ----------
    Bunea, Tsybakov and Wegkamp (2007), Annals of Statistics 35(4), formula (1.3).

    Examples
    --------
    >>> from aggreg import theory
    >>> theory.rate("linear", n=200, m=10)
    0.05
    """
    check_choice("oracle", oracle, ORACLES)
    n, m = check_count("n", n, 1), check_count("m", m, 1)
    if oracle == "selection":
        return math.log(m) / n
    if oracle == "subset":
        size = check_size(size, m)
        return size * math.log1p(m / size) / n
    if oracle == "convex" and m * m > n:
        return math.sqrt(math.log1p(m / math.sqrt(n)) / n)
    return m / n


def check_size(size: Any, m: int, least: int = 1) -> int:
    if check_count("size", size, least) > m:
        raise AggregError(f"size is {size}, but there are only {m} candidates. Choose at most that many.")
    return int(size)
