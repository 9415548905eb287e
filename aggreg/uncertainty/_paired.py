"""Whether one method's loss is lower than another's by more than luck."""

import math
from dataclasses import dataclass, replace

import numpy as np

from aggreg._types import Flags, Floats, Integers
from aggreg.solvers import column_norms, triangle
from aggreg.uncertainty._covariances import COVARIANCES
from aggreg.uncertainty._dependence import Dependence, sums_by

_DRAWS = 2000


@dataclass(frozen=True)
class Paired:
    mean: float  # over the rows
    se: float
    pvalue: float  # two-sided; NaN if the rows, periods or groups are too few


def paired_test(differences: Floats, dependence: Dependence) -> Paired:
    """Diebold and Mariano's test that the differences in loss have mean zero."""
    from scipy.special import stdtr

    if not len(differences) or not np.isfinite(differences).all():
        return Paired(math.nan, math.nan, math.nan)
    unit = float(np.abs(differences).max())
    if not unit:
        return Paired(0.0, 0.0, 1.0)
    means, terms, df = _means(differences[:, None] / unit, dependence)
    mean, se = float(means[0]), float(column_norms(terms)[0])
    if df < 1:
        return Paired(mean * unit, math.nan, math.nan)
    pvalue = 2 * float(stdtr(df, -abs(mean) / se)) if se else float(mean == 0)
    return Paired(mean * unit, se * unit, pvalue)


def best_set(losses: Floats, dependence: Dependence, alpha: float = 0.1) -> Flags:
    """The columns that cannot be told from the best: Hansen, Lunde and Nason's set, by their range statistic.

    A column with a loss that is not finite is out. With too few units to test, all the others are in.
    """
    inside: Flags = np.isfinite(losses).all(axis=0)
    if inside.sum() < 2 or not len(losses):
        return inside
    finite = losses[:, inside]
    # Only differences matter, and taking them first keeps a loss that all share out of the rounding.
    excess = finite - finite.min(axis=1, keepdims=True)
    distinct, copy_of = _distinct(excess / (excess.max() or 1.0))
    means, terms, df = _means(distinct, dependence)
    if df >= 1:
        inside[inside] = _survivors(means, triangle(terms).T, df, alpha)[copy_of]
    return inside


def _distinct(columns: Floats) -> tuple[Floats, list[int]]:
    """Each column once, by increasing mean so that the order given plays no part, and where each one went."""
    kept: list[int] = []
    means, places = columns.mean(axis=0), [0] * columns.shape[1]
    for j in np.argsort(means, kind="stable"):
        twins = (i for i, k in enumerate(kept) if np.allclose(columns[:, j], columns[:, k], rtol=1e-12, atol=0))
        places[j] = next(twins, len(kept))
        if places[j] == len(kept):
            kept.append(j)
    return columns[:, kept], places


def _means(values: Floats, dependence: Dependence) -> tuple[Floats, Floats, float]:
    """The columns' means, rows whose cross-product is the covariance of those, and its degrees of freedom."""
    if dependence.period is not None and dependence.group is not None:
        both = _means(values, replace(dependence, group=None)), _means(values, replace(dependence, period=None))
        usable = [found for found in both if found[2] >= 1]
        return max(usable, key=lambda found: (found[1] ** 2).sum(), default=both[0])
    means = values.mean(axis=0)
    if dependence.group is not None:
        return means, *_by_groups(values - means, dependence.group)
    covariance = COVARIANCES["HC3" if dependence.period is None else "HAC"]
    terms, df = covariance.terms(sums_by(covariance.units(dependence), values - means), dependence)
    return means, terms * math.sqrt(len(terms) / max(df, 1)) / len(values), df


def _by_groups(centred: Floats, group: Integers) -> tuple[Floats, float]:
    """CR2 and its degrees of freedom. For a mean, a group's leverage is just its share of the rows."""
    _, codes, sizes = np.unique(group, return_inverse=True, return_counts=True)
    sums, shares = sums_by(codes, centred) / len(centred), sizes / len(centred)
    if len(sizes) < 2:
        return sums, 0
    spills = shares**2 / (1 - shares)
    df = 1 / (shares @ shares + 2 * spills[1:] @ np.cumsum(spills)[:-1])
    return sums / np.sqrt(1 - shares)[:, None], max(round(float(df), 9), 1.0)


def _survivors(means: Floats, root: Floats, df: float, alpha: float) -> Flags:
    """Drop the most clearly beaten column until the largest t statistic between two that are left is unremarkable."""
    from scipy.special import stdtrit

    apart = np.linalg.norm(root[:, None] - root, axis=2)
    observed = (means[:, None] - means) / np.maximum(apart, 1e-150)
    chance = _chance_statistics(root, df)
    left = np.arange(len(means))
    while len(left) > 1:
        beaten = observed[np.ix_(left, left)].max(axis=1)
        critical = np.quantile(chance[np.ix_(left, left)].max(axis=(0, 1)), 1 - alpha)
        # One pair's quantile and Bonferroni's enclose the truth, and meet when two columns are left.
        least, most = stdtrit(df, 1 - alpha / np.array([2, len(left) * (len(left) - 1)]))
        if beaten.max() <= min(max(critical, least), most):
            break
        left = np.delete(left, beaten.argmax())
    return np.isin(np.arange(len(means)), left)


def _chance_statistics(root: Floats, df: float) -> Floats:
    """Every pair's t statistic in draws where all are equally good, and the covariance is estimated afresh."""
    rng, rank = np.random.default_rng(0), min(root.shape[1], int(df))
    root = root[:, :rank]
    means = root @ rng.standard_normal((rank, _DRAWS))
    # Bartlett's triangle is the root of a Wishart matrix, whatever the degrees of freedom.
    triangles = np.tril(rng.standard_normal((_DRAWS, rank, rank)), -1)
    triangles[:, range(rank), range(rank)] = np.sqrt(rng.chisquare(df - np.arange(rank), (_DRAWS, rank)))
    roots = root @ triangles / math.sqrt(df)
    apart = np.array([np.linalg.norm(roots - roots[:, [j]], axis=2).T for j in range(len(root))])
    return (means[:, None] - means) / np.maximum(apart, 1e-150)
