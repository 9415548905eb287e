"""Which rows train a stack's learners, and which rows they then predict."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, check_share, counted
from aggreg._types import Floats, Integers
from aggreg.samples import Labels, Split, as_array, check_folds, given_splits, is_count, partition, units


def one_split(labels: Labels, share: float, rng: np.random.Generator, classes: Floats | None) -> list[Split]:
    """Whole units at random, or the earliest if they are dated. Each side gets its share of any `classes`."""
    codes, unit = _units(labels)
    count = int(codes.max()) + 1
    wanted = round(check_share("split", share) * count)
    if labels.time is not None:
        chosen = np.arange(wanted)
    elif classes is None:
        chosen = rng.permutation(count)[:wanted]
    else:
        evenly = (np.arange(wanted) + rng.random()) * (count / max(wanted, 1))
        chosen = _by_events(codes, classes, rng)[evenly.astype(np.int64)]
    trains = np.isin(codes, chosen)
    if min(trains.sum(), (~trains).sum()) < 2:
        raise AggregError(
            f"split={share} of {counted(count, unit)} leaves fewer than two rows on one side. Use more rows, or cv=."
        )
    return _past_alone([(np.flatnonzero(trains), np.flatnonzero(~trains))], labels)


def cross_splits(
    cv: Any, labels: Labels, frame: pd.DataFrame, outcome: Floats, rng: np.random.Generator, stratify: bool
) -> list[Split]:
    cv = check_folds(cv)
    if not is_count(cv):
        splits = given_splits(cv, labels, frame, outcome)
        tested = np.concatenate([test for _, test in splits])
        if len(np.unique(tested)) < len(tested):
            raise AggregError("cv tests some rows more than once. Use a splitter with disjoint folds, such as KFold.")
        return _past_alone(splits, labels)
    codes, unit = _units(labels)
    if labels.time is not None:
        if codes.max() < cv:
            raise AggregError(
                f"With time, cv={cv} needs {cv + 1} {unit}s, as the first only trains, but there are "
                f"{codes.max() + 1}. Use fewer folds."
            )
        tests = [np.flatnonzero(np.isin(codes, run)) for run in np.array_split(np.arange(codes.max() + 1), cv + 1)[1:]]
    elif stratify and codes.max() + 1 >= cv:
        order = _by_events(codes, outcome, rng)
        tests = [np.flatnonzero(np.isin(codes, order[fold::cv])) for fold in range(cv)]
    else:
        tests = [as_array(test) for test in partition(labels, cv, rng)]
    return _past_alone([(np.delete(np.arange(len(labels)), test), test) for test in tests], labels)


def _units(labels: Labels) -> tuple[Integers, str]:
    """A code for the rows that no split may part, and what they are called. Time comes before groups."""
    codes, unit = units(labels if labels.time is None else replace(labels, groups=None))
    return np.arange(len(labels)) if codes is None else codes, unit


def _by_events(codes: Integers, outcome: Floats, rng: np.random.Generator) -> Integers:
    """The units in order of how many events they hold, with ties at random."""
    shuffled = rng.permutation(int(codes.max()) + 1)
    return shuffled[np.argsort(np.bincount(codes, outcome)[shuffled], kind="stable")]


def _other_groups(train: Integers, test: Integers, groups: Integers | None) -> Integers:
    """The training rows of groups that are not tested. If most groups run through all the periods, time comes first."""
    others = train if groups is None else train[~np.isin(groups[train], groups[test])]
    return others if 2 * len(others) >= len(train) else train


def _known_for(test: Integers, train: Integers, labels: Labels) -> Integers:
    """The training rows whose outcomes were known when the first of the test rows was predicted."""
    assert labels.time is not None
    if labels.origin is None:
        return train[labels.time[train] < labels.time[test].min()]
    return train[labels.time[train] <= labels.origin[test].min()]


def _past_alone(splits: list[Split], labels: Labels) -> list[Split]:
    """With time, only outcomes known at the origins of all the test rows train. A split with none is passed over."""
    if labels.time is None:
        return splits
    splits = [(past, test) for train, test in splits if len(past := _known_for(test, train, labels))]
    if not splits and labels.origin is not None:
        raise AggregError(
            "Learners train only on outcomes that were known at the origin of each row that they predict, and no "
            "split has any. Add earlier rows, raise split, or pass a count of folds as cv."
        )
    if not splits:
        raise AggregError(
            "With time, learners train on the past alone, but no split has training rows before its test rows. Pass a "
            "count of folds as cv, or a splitter that goes forward, such as TimeSeriesSplit."
        )
    return [(_other_groups(train, test, labels.groups), test) for train, test in splits]


def final_splits(train: Integers, test: Integers, pending: Integers, labels: Labels) -> list[Split]:
    """The split whose learners are kept comes last. They also predict the rows whose outcome is still to come.

    Any such row whose origin is before the end of their training gets learners of its own, in a split before that.
    """
    if labels.time is None or labels.origin is None:
        return [(train, np.union1d(test, pending))]
    early = labels.origin[pending] < labels.time[train].max()
    # No learner can serve a row that was predicted before the first outcome.
    served = pending[early & (labels.origin[pending] >= labels.time[train].min())]
    extra = [(_known_for(served, train, labels), served)] if len(served) else []
    return [*extra, (train, np.union1d(test, pending[~early]))]


def margin(splits: list[Split], labels: Labels) -> int | None:
    """The widest gap that a backtest can honestly have. It is negative if learners train on later rows."""
    places = np.arange(len(labels)) if labels.period is None else labels.period
    known = places  # how many rows or periods were known when each row was predicted
    if labels.time is not None and labels.origin is not None:
        known = np.searchsorted(np.unique(labels.time), labels.origin, "right")
    in_order = sorted((known[test].min(), places[train].max()) for train, test in splits)
    gaps = [int(first - last) - 1 for first, last in in_order]
    # The earliest rows tested only train the aggregate, which keeps the gap after the first split's training rows.
    return min(gaps) if min(gaps) < 0 else min(gaps[1:], default=None)
