"""Which rows train a stack's learners, and which rows they then predict."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, check_share, counted
from aggreg._types import Floats, Integers
from aggreg.samples import Labels, Split, as_array, check_folds, given_splits, is_count, partition, units


def one_split(labels: Labels, share: float, rng: np.random.Generator) -> list[Split]:
    """Whole units at random, or the earliest if they are dated."""
    codes, unit = units(_dated_or_grouped(labels))
    codes = np.arange(len(labels)) if codes is None else codes
    count = int(codes.max()) + 1
    order = rng.permutation(count) if labels.time is None else np.arange(count)
    trains = np.isin(codes, order[: round(check_share("split", share) * count)])
    if min(trains.sum(), (~trains).sum()) < 2:
        raise AggregError(
            f"split={share} of {counted(count, unit)} leaves fewer than two rows on one side. Use more rows, or cv=."
        )
    return _past_alone([(np.flatnonzero(trains), np.flatnonzero(~trains))], labels)


def cross_splits(
    cv: Any, labels: Labels, frame: pd.DataFrame, outcome: Floats, rng: np.random.Generator
) -> list[Split]:
    cv = check_folds(cv)
    if not is_count(cv):
        splits = given_splits(cv, labels, frame, outcome)
        tested = np.concatenate([test for _, test in splits])
        if len(np.unique(tested)) < len(tested):
            raise AggregError("cv tests some rows more than once. Use a splitter with disjoint folds, such as KFold.")
        return _past_alone(splits, labels)
    if labels.time is None:
        tests = partition(labels, cv, rng)
    else:
        codes, unit = units(_dated_or_grouped(labels))
        if codes is not None and codes.max() < cv:
            raise AggregError(
                f"With time, cv={cv} needs {cv + 1} {unit}s, as the first only trains, but there are "
                f"{codes.max() + 1}. Use fewer folds."
            )
        tests = partition(_dated_or_grouped(labels), cv + 1)[1:]
    everyone = np.arange(len(labels))
    return _past_alone([(np.delete(everyone, as_array(test)), as_array(test)) for test in tests], labels)


def _dated_or_grouped(labels: Labels) -> Labels:
    return labels if labels.time is None else replace(labels, groups=None)


def _other_groups(train: Integers, test: Integers, groups: Integers | None) -> Integers:
    """The training rows of groups that are not tested. If most groups run through all the periods, time comes first."""
    others = train if groups is None else train[~np.isin(groups[train], groups[test])]
    return others if 2 * len(others) >= len(train) else train


def _past_alone(splits: list[Split], labels: Labels) -> list[Split]:
    """With time, only rows before all of the test rows train. A split that has none is passed over."""
    if (time := labels.time) is None:
        return splits
    splits = [(past, test) for train, test in splits if len(past := train[time[train] < time[test].min()])]
    if not splits:
        raise AggregError(
            "With time, learners train on the past alone, but no split has training rows before its test rows. Pass a "
            "count of folds as cv, or a splitter that goes forward, such as TimeSeriesSplit."
        )
    return [(_other_groups(train, test, labels.groups), test) for train, test in splits]


def margin(splits: list[Split], labels: Labels) -> int | None:
    """The widest gap that a backtest can honestly have. It is negative if learners train on later rows."""
    places = np.arange(len(labels)) if labels.period is None else labels.period
    in_order = sorted((places[test].min(), places[train].max()) for train, test in splits)
    gaps = [int(first - last) - 1 for first, last in in_order]
    # The earliest rows tested only train the aggregate, which keeps the gap after the first split's training rows.
    return min(gaps) if min(gaps) < 0 else min(gaps[1:], default=None)
