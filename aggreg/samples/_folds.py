"""The one reader of `cv`: a count, a splitter, or (train, test) positions in a list or from a generator."""

import numbers
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from aggreg._errors import AggregError, check_count, counted, warn
from aggreg._types import Flags, Floats, Integers
from aggreg.samples._labels import Labels, Positions, as_array

DEFAULT_FOLDS = 5
_FEW_REVERSALS = 0.1  # of those that rows in random order would have
_FRESH_START = 0.25  # of the outcome's range: a steadily growing series falls back by far less
Split = tuple[Integers, Integers]


def contiguous(count: int, folds: int) -> list[range]:
    """Cut `count` positions into runs as even as possible, the longer ones first, as scikit-learn's KFold does."""
    size, extra = divmod(count, folds)
    edges = [k * size + min(k, extra) for k in range(folds + 1)]
    return [range(edges[k], edges[k + 1]) for k in range(folds)]


def check_folds(cv: Any) -> Any:
    """`cv` in a form that can be read again and again: a generator is used up by its first reader."""
    if not isinstance(cv, str) and hasattr(cv, "split"):
        return cv
    if np.iterable(cv) and not isinstance(cv, str):
        return cv if isinstance(cv, list) else list(cv)
    return check_count("cv, unless it is a scikit-learn splitter or a list of (train, test) positions,", cv, 2)


def units(labels: Labels) -> tuple[Integers | None, str]:
    """A code for the rows that no fold may part, in order, and what those are called. None if each row stands alone."""
    period, groups = labels.period, labels.groups
    if groups is None:
        return period, "row" if period is None else "period"
    groups = np.unique(groups, return_inverse=True)[1]
    if period is None:
        return groups, "group"
    from scipy.sparse import coo_matrix, csgraph

    size = period.max() + groups.max() + 2
    links = coo_matrix((np.ones(len(period)), (period, groups + period.max() + 1)), shape=(size, size))
    count, linked = csgraph.connected_components(links, directed=False)
    # Groups that run through all the periods cannot be kept whole as well, and then time comes first.
    return (linked[period], "group") if count >= DEFAULT_FOLDS else (period, "period")


def most_folds(labels: Labels) -> int:
    codes = units(labels)[0]
    return len(labels) if codes is None else int(codes.max()) + 1


def is_monotone(columns: Floats) -> Flags:
    """Which columns only rise or only fall, and are not constant. A gap is passed over."""
    slack = 1e-12 * np.fmax.reduce(np.abs(columns), axis=0)  # an offset that is added back leaves rounding error
    falls = (columns < np.fmax.accumulate(columns, axis=0) - slack).any(axis=0)
    rises = (columns > np.fmin.accumulate(columns, axis=0) + slack).any(axis=0)
    return falls != rises


def is_sorted_in_parts(outcome: Floats) -> bool:
    """Whether it is sorted but for a few fresh starts, as within each site, or with some rows added at the end."""
    steps = np.diff(outcome)
    reversals = min(steps[steps < 0], steps[steps > 0], key=len)
    if not 0 < len(reversals) <= _FEW_REVERSALS * len(outcome) / 2:
        return False
    shares = np.unique(outcome, return_counts=True)[1] / len(outcome)
    by_chance = len(outcome) * (1 - shares @ shares) / 2
    return bool(
        len(reversals) <= _FEW_REVERSALS * by_chance and np.abs(reversals).max() > _FRESH_START * np.ptp(outcome)
    )


def partition(
    labels: Labels, folds: int, rng: np.random.Generator | None = None, *, in_turn: bool = False
) -> list[Positions]:
    """The rows of each fold: contiguous runs of whole units, or units dealt out `in_turn`, or at random by `rng`."""
    codes, unit = units(labels)
    count = len(labels) if codes is None else int(codes.max()) + 1
    if count < folds:
        raise AggregError(
            f"cv={folds} needs at least {folds} {unit}s, but there are only {count}. Use fewer folds or more {unit}s."
        )
    runs = contiguous(count, folds)
    if rng is not None:
        fold = rng.permutation(count) % folds
    elif in_turn:
        fold = np.arange(count) % folds
    elif codes is None:
        return list(runs)
    else:
        fold = np.repeat(np.arange(folds), list(map(len, runs)))
    return [np.flatnonzero((fold if codes is None else fold[codes]) == k) for k in range(folds)]


def given_splits(cv: Any, labels: Labels, features: Any, outcome: Any, *, quiet: bool = False) -> list[Split]:
    """The splits of a splitter or a list, as places among the labelled rows. `features` has a row for each of those."""
    try:
        splits = _of_splitter(cv, labels, features, outcome) if hasattr(cv, "split") else None
        if splits is None:
            stated = _run(cv, np.zeros((labels.total, 1))) if hasattr(cv, "split") else cv
            splits = _of_frame([(np.asarray(train), np.asarray(test)) for train, test in stated], labels, quiet)
    except (ValueError, IndexError, TypeError) as error:
        remedy = "Pass groups= to the model" if "groups" in str(error) else "Pass a count of folds"
        raise AggregError(
            f"cv cannot split these {counted(len(labels), 'row')} ({error}). {remedy}, or a list of (train, test) "
            "positions in the frame."
        ) from error
    if not splits or not all(len(a) and len(b) and not np.isin(b, a).any() for a, b in splits):
        raise AggregError("Each split in cv needs training rows and test rows, with no row on both sides.")
    # Groups that run through all the periods cannot be kept whole by any folds of periods.
    groups = labels.groups if units(labels)[1] == "group" else None
    for codes, unit in ((labels.period, "period"), (groups, "group")) if not quiet else ():
        if codes is not None and any(np.isin(codes[test], codes[train]).any() for train, test in splits):
            warn(
                f"cv puts rows of one {unit} on both sides of a split, which flatters the held-out errors. Pass a "
                f"count of folds, which keeps each {unit} whole."
            )
    return splits


def _run(splitter: Any, *arguments: Any, **groups: Any) -> list[Split]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The groups parameter is ignored")  # we say so if it matters
        return [(np.asarray(train), np.asarray(test)) for train, test in splitter.split(*arguments, **groups)]


def _of_splitter(splitter: Any, labels: Labels, features: Any, outcome: Any) -> list[Split] | None:
    """None for a splitter that holds positions of its own, which count the frame's rows."""
    if labels.groups is not None and labels.time is not None and _splits_periods(splitter, labels):
        labels = replace(labels, groups=None)
    if labels.groups is not None and labels.time is not None and not hasattr(splitter, "test_fold"):
        order = np.argsort(labels.time, kind="stable")  # a splitter that goes forward takes the rows to be in order
        splits = _run(splitter, features.take(order, axis=0), outcome[order], groups=labels.groups[order])
        return [(np.sort(order[train]), np.sort(order[test])) for train, test in splits]
    if labels.groups is not None:
        splits = _run(splitter, features, outcome, groups=labels.groups)
    elif labels.period is not None and not hasattr(splitter, "test_fold"):
        period, times = labels.period, labels.calendar.times
        splits = _run(splitter, times[:, None], times, groups=np.arange(len(times)))
        return [(np.flatnonzero(np.isin(period, a)), np.flatnonzero(np.isin(period, b))) for a, b in splits]
    else:
        splits = _run(splitter, features, outcome)
    if len(labels) < labels.total and _ignores_rows(splitter, splits, labels):
        return None
    everyone = np.arange(len(labels))
    return [(everyone[train], everyone[test]) for train, test in splits]


def _splits_periods(splitter: Any, labels: Labels) -> bool:
    """Whether it can do without the groups and the outcome, as TimeSeriesSplit can and GroupKFold cannot."""
    times = labels.calendar.times
    try:
        _run(splitter, times[:, None], times)
    except (ValueError, TypeError, AttributeError, IndexError):
        return False
    return True


def _ignores_rows(splitter: Any, splits: list[Split], labels: Labels) -> bool:
    if hasattr(splitter, "test_fold"):
        return len(splitter.test_fold) == labels.total
    try:
        others = _run(splitter, np.zeros((labels.total, 1)))
    except Exception:  # it needs the outcome or the groups, so it does look at the rows
        return False
    flat = [[side.tolist() for split in each for side in split] for each in (splits, others)]
    return flat[0] == flat[1]


def _of_frame(stated: list[Split], labels: Labels, quiet: bool) -> list[Split]:
    """Rows that were dropped are passed over, and so is a split that this leaves with an empty side."""
    place, used = np.full(labels.total, -1), np.arange(len(labels))
    place[as_array(labels.position)] = used
    if len(labels) < labels.total and all(s.dtype == bool and len(s) == len(used) for split in stated for s in split):
        return [(used[train], used[test]) for train, test in stated]  # flags for the rows used have one reading
    places = [(place[train], place[test]) for train, test in stated]
    splits = [(train[train >= 0], test[test >= 0]) for train, test in places]
    if not quiet and _could_count_rows_used(stated, places, used):
        warn(
            f"Positions in cv count the frame's {labels.total:,} rows, of which {labels.total - len(labels):,} are not "
            "used. Counting only the rows used, as aggreg 0.1 did, gives other folds. If that is what you meant, drop "
            "those rows from the frame first."
        )
    return [
        (a, b) for (a, b), given in zip(splits, stated, strict=True) if (len(a) and len(b)) or not min(map(len, given))
    ]


def _could_count_rows_used(stated: list[Split], places: list[Split], used: Integers) -> bool:
    try:
        other = [used[side] for split in stated for side in split]
    except IndexError:
        return False
    return not all(map(np.array_equal, other, (side for split in places for side in split)))


def is_count(cv: Any) -> bool:
    return isinstance(cv, numbers.Integral)
