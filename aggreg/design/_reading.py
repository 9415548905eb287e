"""Every row of a frame as numbers, and the rules for which rows and candidates a fit then uses."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, counted, listing
from aggreg._types import Flags, Floats, Integers
from aggreg.formula import Expression, Recipe, as_matrix, fill_gaps, spell
from aggreg.frames import Columns, refuse_infinite
from aggreg.samples import Factor, Table

MISSING_MODES = ("drop", "raise", "mean")
_WIDEST_RANGE = 1e150


@dataclass(frozen=True)
class Tally:
    """What was found in some rows. Tallies of separate rows add up."""

    rows: int
    present: Integers  # values per column, the outcome last
    filled: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.rows + other.rows, self.present + other.present, self.filled + other.filled)

    @property
    def empty_candidates(self) -> Flags:
        return self.present[:-1] == 0


@dataclass(frozen=True)
class Reading:
    """`values` holds [candidates, outcome] for every row, gaps and all."""

    values: Floats
    weights: Floats | None
    offset: Floats | None
    index: pd.Index
    names: Sequence[Any]  # of the columns of `values`

    @classmethod
    def of(
        cls, recipe: Recipe, outcome: Expression, columns: Columns, weights: Floats | None, offset: Floats | None
    ) -> "Reading":
        count = len(recipe.names)
        values = np.empty((len(columns), count + 1), order="F")
        if outcome.is_column:
            name = outcome.inputs[0]
            Recipe([*recipe.names, name], recipe.derived).read_into(values, columns, range(count + 1))
        else:
            name, computed = outcome.text, as_matrix(outcome.evaluate(columns), outcome.text, columns)
            if computed.shape[1] != 1:
                raise AggregError(f"The outcome {name} gives {computed.shape[1]} columns. Aggregate one at a time.")
            recipe.read_into(values, columns, range(count))
            values[:, -1:] = computed
        return cls(values, weights, offset, columns.frame.index, [*recipe.names, name])

    def take(self, rows: Integers) -> "Reading":
        weights, offset = (None if vector is None else vector[rows] for vector in (self.weights, self.offset))
        return Reading(self.values[rows], weights, offset, self.index[rows], self.names)

    def keeping(self, candidates: Sequence[int]) -> "Reading":
        kept = [*candidates, len(self.names) - 1]
        return Reading(self.values[:, kept], self.weights, self.offset, self.index, [self.names[j] for j in kept])

    def usable(self, missing: str) -> tuple[Table, Integers | None, Tally]:
        """The rows to fit, their positions unless they are all, and the tally. It takes over `values`."""
        values, weights = self.values, self.weights
        flat = values.ravel(order="K")
        with np.errstate(all="ignore"):
            complete = np.isfinite(flat @ flat)
        keep, tally = np.ones(len(values), bool), Tally(len(values), np.full(values.shape[1], len(values)))
        if not complete:
            keep, tally = self._handle_gaps(missing)
        for name, vector in (("weights", weights), ("offset", self.offset)):
            if vector is not None:
                if missing == "raise":
                    self._refuse_gaps(np.isnan(vector)[:, None], [name])
                keep &= ~np.isnan(vector)
        if weights is not None:
            keep &= weights > 0
        if self.offset is not None:
            values[:, -1] -= self.offset
        if keep.all():
            return Table(values, weights), None, tally
        return Table(values[keep], None if weights is None else weights[keep]), np.flatnonzero(keep), tally

    def _handle_gaps(self, missing: str) -> tuple[Flags, Tally]:
        values, names = self.values, [f"Column {name!r}" for name in self.names]
        refuse_infinite(values, names, self.index)
        huge = (np.abs(values) > _WIDEST_RANGE).any(axis=0)
        if huge.any():
            raise _out_of_range(self.names[int(huge.argmax())])
        gaps = np.isnan(values)
        present = len(values) - gaps.sum(axis=0)
        if missing == "raise":
            self._refuse_gaps(gaps, names)
        if missing != "mean":
            return ~gaps.any(axis=1), Tally(len(values), present)
        keep = ~gaps[:, -1] & ~gaps[:, :-1].all(axis=1)
        fill_gaps(values[:, :-1])
        return keep, Tally(len(values), present, int(gaps[keep].sum()))

    def _refuse_gaps(self, gaps: Flags, names: Sequence[str]) -> None:
        if gaps.any():
            row, column = divmod(int(gaps.argmax()), len(names))
            raise AggregError(
                f'{names[column]} is missing in row {self.index[row]}, and missing="raise". Fill the gaps, or pass '
                'missing="drop" or missing="mean".'
            )


def _out_of_range(name: Any) -> AggregError:
    return AggregError(
        f"The values of {name!r} are too large or too small to square in floating point. Change their units, "
        f"so that they lie between {1 / _WIDEST_RANGE:g} and {_WIDEST_RANGE:g}."
    )


def refuse_out_of_range(factor: Factor, names: Sequence[Any]) -> None:
    sizes = np.maximum(factor.spread, np.abs(factor.means) * np.sqrt(factor.weight))
    if not sizes.all():  # their squares may have vanished
        sizes = np.maximum(sizes, np.abs(factor.centred).max(axis=0))
    outside = ~(sizes < 1e3 * _WIDEST_RANGE) | ((sizes > 0) & (sizes < 0.1 / _WIDEST_RANGE))
    if outside.any():
        raise _out_of_range(names[int(outside.argmax())])


def no_rows_error(tally: Tally, names: Sequence[Any], missing: str) -> AggregError:
    """Why nothing is left to fit."""
    if not tally.rows:
        return AggregError("There are no rows to fit. Check the data, and subset= if you gave one.")
    if not tally.present[-1]:
        return AggregError(f"No rows are left: the outcome {names[-1]!r} is missing in every row. Check its column.")
    gaps = tally.rows - tally.present[:-1]
    if not gaps.any():
        return AggregError(
            "No rows are left: each lacks its outcome, offset or weight, or has zero weight. Check those."
        )
    worst = [j for j in np.argsort(-gaps, kind="stable")[:5] if gaps[j]]
    emptiest = ", ".join(f"{names[j]!r} ({gaps[j]:,} missing)" for j in worst)
    empty = [names[j] for j in np.flatnonzero(tally.empty_candidates).tolist()]
    remedy = f"Leave them out, as in '. - {spell(names[worst[0]])}'"
    if missing != "mean":
        remedy += ', or pass missing="mean" to fill each gap from the other candidates in its row'
    return AggregError(
        f"No rows are left of {counted(tally.rows, 'row')} after dropping those with gaps. The emptiest candidates are "
        f"{emptiest}{f'; {listing(empty)} is empty throughout' if empty else ''}. {remedy}."
    )
