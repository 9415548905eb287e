"""Data that can be fitted but is probably not what the user meant."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from aggreg._errors import listing, warn
from aggreg._types import Floats
from aggreg.formula import Formula, spell
from aggreg.samples import Factor

_SAVED_INDEX = re.compile(r"Unnamed: \d+$|$")
_CONSTANT_NAME = re.compile(r"const$|\(?Intercept\)?$")
_INDEX_NAME = re.compile(r"_?(row|index|level_0|id|obs|t|time|date|year|month|week|day|period|horizon)$", re.IGNORECASE)


def column_traits(candidates: Floats) -> Floats:
    """For a spread of rows, three flags per column: all whole numbers, always rising or falling, all like years."""
    sample = candidates[:: max(len(candidates) // 16, 1)]
    steps = sample[1:] - sample[:-1]
    monotone = ((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)) & (len(sample) > 7)
    return np.array([(sample == np.rint(sample)).all(axis=0), monotone, (np.abs(sample - 2000) < 200).all(axis=0)])


def warn_of_suspects(formula: Formula, names: Sequence[Any], factor: Factor, traits: Floats) -> None:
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
    strays = [
        names[j]
        for j in np.flatnonzero(countlike).tolist()
        if _SAVED_INDEX.match(str(names[j]))
        or (poor[j] and _INDEX_NAME.match(str(names[j])))
        or (poor[j] and varies[j] and (monotone[j] or far[j]))
        or (years[j] and far[j])
    ]
    if strays := [name for name in strays if name in formula.swept]:
        warn(
            f"`.` took in {listing(strays)}, which looks like a row number, a year or a code, and nothing like a "
            f"prediction of the outcome. To leave it out, write: {_without(formula, strays)}"
        )


def warn_of_totals(outcome: Floats, last_label: Any) -> None:
    stands_out = len(outcome) > 5 and abs(outcome[-1]) > 3 * np.abs(outcome[:-1][:1000]).max()
    if stands_out and abs(outcome[:-1].sum() - outcome[-1]) < 1e-4 * abs(outcome[-1]):
        warn(f"The outcome in the last row, {last_label}, is the sum of the others. If it is a total, drop that row.")


def _without(formula: Formula, names: Sequence[Any]) -> str:
    text = formula.text.strip() if len(formula.text) < 200 else f"{formula.outcome.text} ~ ..."
    return " - ".join([text, *map(spell, names[:20])])
