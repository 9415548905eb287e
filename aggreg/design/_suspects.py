"""Data that can be fitted but is probably not what the user meant."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from aggreg._errors import counted, listing, warn
from aggreg._types import Flags, Floats
from aggreg.formula import Formula, spell
from aggreg.samples import Factor, Table

_SAVED_INDEX = re.compile(r"Unnamed: \d+$|$")
_CONSTANT_NAME = re.compile(r"const$|\(?Intercept\)?$")
_INDEX_NAME = re.compile(r"_?(row|index|level_0|id|obs|t|time|date|year|month|week|day|period|horizon)$", re.IGNORECASE)


def column_traits(candidates: Floats) -> Floats:
    """For a spread of rows, three flags per column: all whole numbers, always rising or falling, all like years."""
    sample = candidates[:: max(len(candidates) // 16, 1)]
    monotone = _monotone(sample) & (len(sample) > 7)
    if monotone.any():  # a few rows of counts that are mostly zero pass by chance
        monotone[monotone] = _monotone(candidates[:: max(len(candidates) // 4096, 1), monotone])
    return np.array(
        [
            (sample == np.rint(sample)).all(axis=0) & sample.any(axis=0),
            monotone,
            (np.abs(sample - 2000) < 200).all(axis=0),
        ]
    )


def _monotone(rows: Floats) -> Flags:
    steps = rows[1:] - rows[:-1]
    return (steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)


def warn_of_suspects(
    formula: Formula, names: Sequence[Any], factor: Factor, traits: Floats, horizons: Sequence[Any] = ()
) -> None:
    """`traits` come from `column_traits`, and `horizons` are the candidates that count how far ahead a row is."""
    if horizons := [name for name in horizons if name in formula.swept]:
        warn(
            f"`.` took in {listing(horizons)}, which looks like a horizon or a code, and nothing like a prediction of "
            f"the outcome. Name it in horizon=, or to leave it out, write: {_without(formula, horizons)}"
        )
    whole, monotone, years = traits
    countlike, spread = whole | (monotone & years), factor.spread**2
    if not countlike.any() and (np.abs(spread[:-1] - spread[-1]) > 1e-6 * spread[-1]).all():
        return  # nothing is like a row number or a copy of the outcome
    errors = factor.own_ssr
    copies = np.flatnonzero(errors <= 1e-28 * (spread[-1] + factor.weight * factor.means[-1] ** 2)).tolist()
    if copies:
        warn(
            f"The candidate {listing(names[j] for j in copies)} equals the outcome in every row. If it is a copy of "
            f"the outcome and not a prediction, remove it: {_without(formula, [names[j] for j in copies])}"
        )
    if ones := [names[j] for j in np.flatnonzero(spread[:-1] == 0).tolist() if _CONSTANT_NAME.match(str(names[j]))]:
        warn(
            f"{listing(ones)} is taken as a candidate, to be penalised and averaged like the rest. For an intercept, "
            "drop that column and write '1 +' (or intercept=True, for arrays)."
        )
    poor, far = errors > spread[-1], errors > 9 * max(spread[-1], errors.min())
    varies = spread[:-1] > 0
    # A naive forecast of counts can be very poor too, but its mean is near the outcome's.
    elsewhere = np.abs(factor.means[:-1] - factor.means[-1]) > abs(factor.means[-1]) / 2
    strays = [
        names[j]
        for j in np.flatnonzero(countlike).tolist()
        if _SAVED_INDEX.match(str(names[j]))
        or (poor[j] and _INDEX_NAME.match(str(names[j])))
        or (poor[j] and varies[j] and (monotone[j] or (far[j] and elsewhere[j])))
        or (years[j] and far[j])
    ]
    if strays := [name for name in strays if name in formula.swept and name not in horizons]:
        warn(
            f"`.` took in {listing(strays)}, which looks like a row number, a year or a code, and nothing like a "
            f"prediction of the outcome. To leave it out, write: {_without(formula, strays)}"
        )


def warn_of_totals(outcome: Floats, last_label: Any) -> None:
    stands_out = len(outcome) > 5 and abs(outcome[-1]) > 3 * np.abs(outcome[:-1][:1000]).max()
    if stands_out and abs(outcome[:-1].sum() - outcome[-1]) < 1e-4 * abs(outcome[-1]):
        warn(f"The outcome in the last row, {last_label}, is the sum of the others. If it is a total, drop that row.")


def warn_of_limits(table: Table, low: float, high: float) -> None:
    """Of limits that by themselves cost over half the outcome's variance, which a limit at its median would."""
    outcome = table.values[:, -1] if table.offset is None else table.values[:, -1] + table.offset
    beyond = outcome - np.clip(outcome, low, high)
    if np.mean(beyond**2) > 0.5 * outcome.var() + 1e-12 * np.mean(outcome**2):
        warn(
            f"The outcome runs from {outcome.min():.4g} to {outcome.max():.4g}, and lies outside limits=({low:g}, "
            f"{high:g}) in {np.count_nonzero(beyond):,} of {counted(len(outcome), 'row')}, where no prediction "
            "can follow it. Check that the limits are in the outcome's units."
        )


def _without(formula: Formula, names: Sequence[Any]) -> str:
    text = formula.text.strip() if len(formula.text) < 200 else f"{formula.outcome.text} ~ ..."
    return " - ".join([text, *map(spell, names[:20])])
