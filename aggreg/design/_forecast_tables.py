"""What goes wrong in forecasters' tables: repeated rows, unnamed horizons, and columns that are no point forecasts."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import counted, listing, warn
from aggreg._types import Flags, Floats, Integers
from aggreg.design._setting import Setting
from aggreg.frames import Columns, code_rows
from aggreg.samples import Labels, Table

# As statsforecast, mlforecast and neuralforecast name them: ETS-lo-80, ETS-q-90, NHITS_ql0.1, DeepAR-scale.
_BAND = re.compile(r"(.+?)(?:[-_.](?:lo|hi)[-_.]\d+(?:\.\d+)?|-q-\d+(?:\.\d+)?|[-_]ql[\d.]+|(-loc|-scale|-df))$")
_HORIZON_NAME = re.compile(r"_?(h|fh|horizon|steps?|leads?|lead_?time|(steps?_)?ahead)$", re.IGNORECASE)
_SAMPLED_ROWS = 5000
_CACHED_ROWS = 16_384


def interval_columns(names: Sequence[Any], columns: Columns) -> tuple[list[str], list[str]]:
    """Those named as a model's quantiles or interval ends: first with another column of that model, then without."""
    bands = {name: match for name in names if isinstance(name, str) and (match := _BAND.match(name))}
    models = [match[1] for match in bands.values()]
    sure, lone = [], []
    for name, match in bands.items():
        if models.count(match[1]) > 1 or any(columns.find(match[1] + end) is not None for end in ("", "-median")):
            sure.append(name)
        elif not match[2]:
            lone.append(name)
    return sure, lone


def warn_of_labels(table: Table, index: pd.Index, setting: Setting) -> None:
    """Of all that the labels of one fit's rows leave in doubt."""
    labels = table.labels
    if labels.time is None:
        return
    if not labels.steps.regular and labels.origin is not None and labels.horizon is None:
        warn(
            "The times follow no one calendar, so the horizons are guessed from their usual distance. Which outcomes "
            "each row may use is not affected. To set the horizons, pass horizon= in place of origin=."
        )
    keys = [key for key in (labels.series, labels.time, labels.origin, labels.horizon) if key is not None]
    if setting.has_levels:
        _warn_of_outcomes(table, code_rows(keys), index)
    elif not _strictly_sorted(keys) and _any_repeat(keys):
        _warn_of_repeats(table, code_rows(keys), index)


def _strictly_sorted(keys: list[Floats]) -> bool:
    """Whether the rows are sorted by these keys, in some order of the keys, with no two alike. Most tables are.

    The first key need only come in blocks, as the series do whose names are not in alphabetical order.
    """
    tied = keys[0][1:] == keys[0][:-1]
    if 4 * np.count_nonzero(tied) > 3 * len(tied) and pd.Index(np.append(keys[0][:-1][~tied], keys[0][-1])).is_unique:
        keys = keys[1:]
    else:
        tied[:] = True
    remaining = [(key[1:] < key[:-1], key) for key in keys]
    while remaining and tied.any():
        place = next((k for k, (falls, _) in enumerate(remaining) if not (falls & tied).any()), None)
        if place is None:
            return False
        key = remaining.pop(place)[1]
        tied &= key[1:] == key[:-1]
    return not tied.any()


def _any_repeat(keys: list[Floats]) -> bool:
    """Whether two rows share all these keys. A short hash of each row rules most out faster than coding them all."""
    hashes = np.empty(len(keys[0]), np.uint32)
    for start in range(0, len(hashes), _CACHED_ROWS):
        rows = slice(start, start + _CACHED_ROWS)
        mixed = np.zeros(len(hashes[rows]), np.uint64)
        for key in keys:
            mixed ^= key[rows].view(np.uint64) if key.itemsize == 8 else key[rows].astype(np.uint64)
            mixed ^= mixed >> np.uint64(32)
            mixed *= np.uint64(0x9E3779B97F4A7C15)
        hashes[rows] = mixed >> np.uint64(32)
    ordered = np.sort(hashes)
    shared = np.zeros(2**16, bool)
    shared[ordered[1:][ordered[1:] == ordered[:-1]].astype(np.uint16)] = True
    suspects = np.flatnonzero(shared[hashes.astype(np.uint16)])
    return bool(len(suspects) and code_rows([key[suspects] for key in keys]).max() + 1 < len(suspects))


def _first_rows(codes: Integers) -> Integers:
    """For each row, the first one that has its code."""
    first = np.empty(codes.max() + 1, np.int64)
    first[codes[::-1]] = np.arange(len(codes))[::-1]
    return first[codes]


def _warn_of_outcomes(table: Table, forecasts: Integers, index: pd.Index) -> None:
    first, outcome = _first_rows(forecasts), table.values[:, -1]
    if (differs := ~np.isclose(outcome, outcome[first], rtol=1e-6, atol=0)).any():
        row = int(differs.argmax())
        warn(
            f"Rows {index[first[row]]} and {index[row]} are levels of one forecast, but have different outcomes. "
            "Check how the outcomes were joined to the forecasts, or name what tells the rows apart in series=."
        )


def _warn_of_repeats(table: Table, forecasts: Integers, index: pd.Index) -> None:
    """Rows may share their labels, as a day's sales do. They are repeats if they nearly always share more."""
    first, labels = _first_rows(forecasts), table.labels
    later = np.flatnonzero(first != np.arange(len(first)))
    sample = later[:: max(len(later) // _SAMPLED_ROWS, 1)]
    if not len(sample):
        return
    same: Flags = table.values[sample] == table.values[first[sample]]
    outcome, candidates = same[:, -1], same[:, :-1].all(axis=1)
    # Many rows that share only an outcome are horizons, and many that share only predictions may be one's customers.
    telling = len(later) < 0.4 * len(first) or (labels.series is not None and labels.origin is not None)
    suspect = outcome & candidates
    if telling:
        suspect = outcome | candidates
    elif labels.series is not None:
        suspect = candidates
    if suspect.mean() < 0.9:
        return
    place = int(suspect.argmax())
    rows = f"Rows {index[first[sample[place]]]} and {index[sample[place]]}"
    if outcome[place]:
        warn(
            f"{rows} repeat one forecast: they have the same time, origin, series and outcome. In all, "
            f"{counted(len(later), 'row')} would count more than once. Drop the repeats, or name what tells them apart "
            "in series=, origin= or horizon=."
        )
    else:
        warn(
            f"{rows} give one forecast two outcomes: they have the same time, origin, series and predictions. Check "
            "how the outcomes were joined to the forecasts, or name what tells the rows apart in series=."
        )


def warn_of_horizons(labels: Labels, outcome: Floats) -> None:
    """One outcome in several rows is one forecast made at several times, and each needs its own origin."""
    if labels.time is None or labels.origin is not None:
        return
    codes, times = pd.factorize(labels.time)
    some_times = np.arange(len(times) + 1) % max(len(times) // 20, 1) == 0  # the last entry is for a gap
    rows = np.flatnonzero(some_times[codes] & ~np.isnan(outcome))
    keys = [key[rows] for key in (labels.time, labels.series, labels.level) if key is not None]
    if len(rows) < 10 or len(np.unique(outcome[rows])) < len(rows) / (200 if labels.level is not None else 20):
        return  # so few values repeat by chance
    if _strictly_sorted(keys):
        return
    if code_rows([*keys, outcome[rows]]).max() + 1 < (0.7 if labels.series is not None else 0.56) * len(rows):
        warn(
            "Many rows share both a time and an outcome, as forecasts made at several horizons do. Each is taken as "
            "made one period ahead, so backtests and scores see the future. Pass origin=, the last time whose outcomes "
            "were known, or horizon=, the number of periods ahead."
        )


def horizon_columns(table: Table, names: Sequence[Any]) -> list[Any]:
    """The candidates that count how far ahead each row is, whatever they are called."""
    if table.labels.time is None:
        return []
    head = table.values[:32, :-1]
    whole = np.flatnonzero((head * 4 % 1 == 0).all(axis=0)).tolist()  # a quarter-hour may be written as 0.25
    if not whole:
        return []
    if len(table) > _SAMPLED_ROWS:
        table = table.take(np.random.default_rng(0).integers(len(table), size=_SAMPLED_ROWS))
    return [names[j] for j in whole if _counts_ahead(table.values[:, j], str(names[j]), table)]


def _counts_ahead(column: Floats, name: str, table: Table) -> bool:
    outcome, labels = table.values[:, -1], table.labels
    values, counts = np.unique(column, return_counts=True)
    if _HORIZON_NAME.match(name) and values[0] >= -1 and np.mean((column - outcome) ** 2) > outcome.var():
        return True
    if len(values) < 2 or len(column) < 3 * len(values) or _correlation(column, outcome) > 0.9:
        return False
    if labels.origin is not None and labels.time is not None:
        horizons = labels.steps.between(labels.origin, labels.time) if labels.horizon is None else labels.horizon
        if np.ptp(horizons):
            return abs(_correlation(column, horizons)) > 0.99
    # With no horizons to compare with: 1, 2, 3 and so on, each about as often, and telling nothing of the outcome.
    step, chance = values[1] - values[0], 2 / np.sqrt(len(column))
    counting = not np.ptp(np.diff(values)) and -step <= values[0] <= step and values[-1] > 1
    sampling_error = np.sqrt(counts.mean()) if len(column) == _SAMPLED_ROWS else 0
    even = counts.min() >= 0.75 * counts.mean() - 4 * sampling_error
    return bool(counting and even and abs(_correlation(column, outcome)) < 0.1 + chance)


def _correlation(first: Floats, second: Floats) -> float:
    spread = first.std() * second.std()
    return float(np.mean((first - first.mean()) * (second - second.mean())) / spread) if spread else 0.0


def warn_of_intervals(names: Sequence[Any], remedy: str) -> None:
    warn(
        f"The candidates include {listing(names)}, which look like quantiles or the limits of intervals, and not "
        f"predictions of the outcome. {remedy}"
    )
