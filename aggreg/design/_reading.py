"""Every row of a frame as numbers, and the rules for which rows and candidates a fit then uses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, counted, listing
from aggreg._losses import SQUARED, Link
from aggreg._types import Flags, Floats, Integers
from aggreg.formula import Expression, Recipe, as_matrix, fill_gaps, spell
from aggreg.frames import Columns, refuse_infinite
from aggreg.samples import Factor, Labels, Table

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
    index: pd.Index
    names: Sequence[Any]  # of the columns of `values`
    labels: Labels
    weights: Floats | None = None
    offset: Floats | None = None
    precision: Floats | None = None
    link: Link = SQUARED.link  # the scale on which the offset acts

    @classmethod
    def of(
        cls,
        recipe: Recipe,
        outcome: Expression,
        columns: Columns,
        labels: Labels,
        weights: Floats | None,
        offset: Floats | None,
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
        precision = _precision(recipe, outcome, columns)
        return cls(values, columns.frame.index, [*recipe.names, name], labels, weights, offset, precision)

    def take(self, rows: Integers) -> "Reading":
        weights, offset = (None if vector is None else vector[rows] for vector in (self.weights, self.offset))
        values, labels = self.values[rows], self.labels.take(rows)
        return Reading(values, self.index[rows], self.names, labels, weights, offset, self.precision, self.link)

    def keeping(self, candidates: Sequence[int]) -> "Reading":
        kept = [*candidates, len(self.names) - 1]
        precision = None if self.precision is None else self.precision[kept]
        return replace(self, values=self.values[:, kept], names=[self.names[j] for j in kept], precision=precision)

    def refuse_unlabelled(self) -> None:
        """Only a blank row may lack a label."""
        for role in ("time", "horizon", "origin", "series", "groups", "level"):
            values = getattr(self.labels, role)
            if values is not None and len(values) and not values.min() >= 0:  # a gap makes the least NaN or -1
                rows = np.flatnonzero(np.isnan(values) if values.dtype.kind == "f" else values < 0)
                if len(rows := rows[~np.isnan(self.values[rows]).all(axis=1)]):
                    raise AggregError(
                        f"{'quantile' if role == 'level' else role} is missing in row {self.index[rows[0]]}"
                        f"{f' and {len(rows) - 1:,} more' if len(rows) > 1 else ''}. Fill it in, or drop those rows."
                    )

    def usable(self, missing: str) -> tuple[Table, Integers | None, Tally]:
        """The rows to fit, their positions unless they are all, and the tally. It takes over `values`."""
        values, weights, present = self.values, self.weights, None
        if self.offset is not None:
            self.link.apply_offset(values[:, :-1], np.nan_to_num(self.offset))
        flat = values.ravel(order="K")
        with np.errstate(all="ignore"):
            complete = np.isfinite(flat @ flat)
        keep, tally = np.ones(len(values), bool), Tally(len(values), np.full(values.shape[1], len(values)))
        if not complete:
            keep, present, tally = self._handle_gaps(missing)
        for name, vector in (("weights", weights), ("offset", self.offset)):
            if vector is not None:
                if missing == "raise":
                    self._refuse_gaps(np.isnan(vector)[:, None], [name])
                keep &= ~np.isnan(vector)
        if weights is not None:
            keep &= weights > 0
        if self.offset is not None:
            values[:, -1] -= self.offset
        table = Table(values, self.labels, weights, self.offset, present, missing == "skip", self.precision)
        if keep.all():
            return table, None, tally
        return table.take(positions := np.flatnonzero(keep)), positions, tally

    def predictable(self, missing: str) -> tuple[Table, Integers]:
        """As `usable`, but a row whose outcome is not known stays, with NaN for it."""
        unknown = np.isnan(self.values[:, -1])
        self.values[unknown, -1] = 0
        weights = None if self.weights is None else np.where(unknown & ~(self.weights > 0), 1, self.weights)
        table, positions, _ = replace(self, weights=weights).usable("drop" if missing == "raise" else missing)
        positions = np.arange(len(table)) if positions is None else positions
        table.values[unknown[positions], -1] = np.nan
        return table, positions

    def _handle_gaps(self, missing: str) -> tuple[Flags, Flags | None, Tally]:
        """Which rows to keep, which candidates were present if some were filled, and the tally."""
        values, names = self.values, [f"Column {name!r}" for name in self.names]
        refuse_infinite(values, names, self.index)
        huge = (np.abs(values) > _WIDEST_RANGE).any(axis=0)
        if huge.any():
            raise _out_of_range(self.names[int(huge.argmax())])
        gaps = np.isnan(values)
        present = len(values) - gaps.sum(axis=0)
        if missing == "raise":
            self._refuse_gaps(gaps, names)
        if missing not in ("mean", "skip"):
            return ~gaps.any(axis=1), None, Tally(len(values), present)
        keep = ~gaps[:, -1] & ~gaps[:, :-1].all(axis=1)
        fill_gaps(values[:, :-1])
        filled = int(gaps[keep].sum())
        return keep, ~gaps[:, :-1] if filled else None, Tally(len(values), present, filled)

    def _refuse_gaps(self, gaps: Flags, names: Sequence[str]) -> None:
        if gaps.any():
            row, column = divmod(int(gaps.argmax()), len(names))
            raise AggregError(
                f'{names[column]} is missing in row {self.index[row]}, and missing="raise". Fill the gaps, or pass '
                'missing="drop" or missing="mean".'
            )


def _precision(recipe: Recipe, outcome: Expression, columns: Columns) -> Floats | None:
    """A term is as coarse as the coarsest column that it reads."""
    if columns.precision([]) is None:
        return None
    inputs = [*(recipe.inputs([j]) for j in range(len(recipe.names))), outcome.inputs]
    errors = dict(zip(columns.labels, columns.precision(columns.labels), strict=True))  # type: ignore[arg-type]
    precision = np.array([max((errors.get(label, 0.0) for label in labels), default=0.0) for labels in inputs])
    return precision if precision.any() else None


def _out_of_range(name: Any) -> AggregError:
    return AggregError(
        f"The values of {name!r} are too large or too small to square in floating point. Change their units, "
        f"so that they lie between {1 / _WIDEST_RANGE:g} and {_WIDEST_RANGE:g}."
    )


def refuse_out_of_range(factor: Factor, names: Sequence[Any]) -> None:
    sizes = np.maximum(factor.spread, np.abs(factor.means) * factor.weight**0.5)
    if not sizes.all():  # their squares may have vanished
        sizes = np.maximum(sizes, np.abs(factor.centred).max(axis=0))
    for j, size in enumerate(sizes.tolist()):  # quicker than NumPy on a small group's few columns
        if size and not 0.1 / _WIDEST_RANGE <= size < 1e3 * _WIDEST_RANGE:
            raise _out_of_range(names[j])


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
    if missing not in ("mean", "skip"):
        remedy += ', or pass missing="skip" to use those present in each row, or missing="mean" to fill from them'
    return AggregError(
        f"No rows are left of {counted(tally.rows, 'row')} after dropping those with gaps. The emptiest candidates are "
        f"{emptiest}{f'; {listing(empty)} is empty throughout' if empty else ''}. {remedy}."
    )
