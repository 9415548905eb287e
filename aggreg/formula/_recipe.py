"""How to get the candidates from a frame, for fitting and predicting alike."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, counted, listing, suggestion
from aggreg._types import Flags, Floats, Integers
from aggreg.formula._expression import Expression, ListedExpression
from aggreg.formula._syntax import factor_texts
from aggreg.frames import Columns, align, refuse_infinite, to_numbers


class CandidateMaker(Protocol):
    """Something that computes one or more candidates from the columns of a frame."""

    @property
    def text(self) -> str: ...

    @property
    def inputs(self) -> tuple[Any, ...]: ...

    def evaluate(self, columns: Columns) -> Floats: ...


def as_matrix(value: Any, text: str, columns: Columns) -> Floats:
    """What a term evaluated to, as floats with a row for each of the frame's."""
    if isinstance(value, pd.Series | pd.DataFrame) and len(value) >= len(columns):
        value = align(value, columns.frame.index, f"The term {text}")
    if isinstance(value, pd.Series):
        value = to_numbers(value, f"The term {text}")
    try:
        matrix = np.asarray(value).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        matrix = np.empty(())
    if matrix.ndim not in (1, 2) or len(matrix) != len(columns) or 0 in matrix.shape[1:]:
        raise AggregError(
            f"The term {text} must give a number for each of the {counted(len(columns), 'row')}. "
            "Build it from columns of the data."
        )
    return matrix[:, None] if matrix.ndim == 1 else matrix


@dataclass(frozen=True)
class Part:
    """One factor of a product. A categorical one has `levels`, and a `contrast` with a row for each."""

    expression: Expression | ListedExpression
    levels: tuple[Any, ...] | None = None
    contrast: Floats | None = None

    def evaluate(self, columns: Columns) -> Floats:
        if self.levels is None or self.contrast is None:
            return as_matrix(self.expression.evaluate(columns), self.expression.text, columns)
        codes = self.codes(columns)
        return np.where(codes[:, None] < 0, np.nan, self.contrast[codes])

    def codes(self, columns: Columns) -> Integers:
        """Each row's place among the levels, or -1 for a gap."""
        value, text = self.expression.evaluate(columns), self.expression.text
        cells = np.asarray(value.data if hasattr(value, "contrast") else value, dtype=object)
        codes = pd.Index(self.levels, dtype=object).get_indexer(cells)
        unseen = cells[(codes < 0) & pd.notna(cells)]
        if len(unseen):
            raise AggregError(
                f"The term {text} meets {listing(dict.fromkeys(unseen))}, which the fitted rows did not have. "
                "Drop those rows, or list every level with C(..., levels=[...])."
            )
        return codes


@dataclass(frozen=True)
class Product:
    """A term of a formula: blocks of columns, each the product of its parts, with the first part varying fastest."""

    text: str
    blocks: tuple[tuple[Part, ...], ...]

    @property
    def inputs(self) -> tuple[Any, ...]:
        return tuple(label for block in self.blocks for part in block for label in part.expression.inputs)

    @property
    def listed(self) -> bool:
        return all(part.levels is None and part.expression.tree for block in self.blocks for part in block)

    @property
    def is_ordered(self) -> bool:
        return any(getattr(part.expression, "carried", None) for block in self.blocks for part in block)

    def evaluate(self, columns: Columns) -> Floats:
        products = []
        for block in self.blocks:
            product = np.ones((len(columns), 1))
            for part in block:
                values = part.evaluate(columns)
                with np.errstate(all="ignore"):
                    product = np.hstack([product * column[:, None] for column in values.T])
            products.append(product)
        return np.hstack(products)


def fill_gaps(candidates: Floats) -> int:
    """Fill each gap, in place, with the mean of its row's other candidates. Return how many were filled."""
    gaps = np.isnan(candidates)
    rows = np.flatnonzero(gaps.any(axis=1) & ~gaps.all(axis=1))
    if len(rows):
        candidates[rows] = np.where(gaps[rows], np.nanmean(candidates[rows], axis=1, keepdims=True), candidates[rows])
    return int(gaps[rows].sum())


@dataclass(frozen=True)
class Recipe:
    """A candidate is the column of its name, unless `derived` maps its position to a column of some term."""

    names: list[Any]
    derived: dict[int, tuple[CandidateMaker, int]] = field(default_factory=dict)
    fills_gaps: bool = False
    # Each is empty if the model has none, holds a column's label, or holds None if it was given as values.
    offset: tuple[Any, ...] = ()
    weights: tuple[Any, ...] = ()

    def keeping(self, kept: Sequence[int]) -> "Recipe":
        derived = {new: self.derived[old] for new, old in enumerate(kept) if old in self.derived}
        return replace(self, names=[self.names[j] for j in kept], derived=derived)

    @property
    def products(self) -> list[Product]:
        return list({id(term): term for term, _ in self.derived.values() if isinstance(term, Product)}.values())

    @property
    def learners(self) -> dict[Any, Any]:
        """The trained learners of a stack, by the name of their candidate."""
        return {self.names[j]: term.learner for j, (term, _) in self.derived.items() if hasattr(term, "learner")}

    @cached_property
    def _positions(self) -> dict[Any, int]:
        return {name: position for position, name in enumerate(self.names)}

    @property
    def coded_terms(self) -> list[str]:
        """The terms that make indicators or a basis, and not one prediction."""
        products = [(term, column) for term, column in self.derived.values() if isinstance(term, Product)]
        return sorted({t.text for t, column in products if column or any(part.levels for part in t.blocks[0])})

    def positions_of(self, name: Any) -> list[int]:
        """The candidate with this name, or else all those of the term that it spells, if there is one."""
        with suppress(KeyError, TypeError):  # it may not even be hashable
            return [self._positions[name]]
        if not isinstance(name, str):
            return []
        terms = {term.text for term in self.products if factor_texts(term.text) == factor_texts(name)}
        return sorted(j for j, (term, _) in self.derived.items() if term.text in terms)

    def inputs(self, wanted: Sequence[int]) -> list[Any]:
        groups = (self.derived[j][0].inputs if j in self.derived else (self.names[j],) for j in wanted)
        return list(dict.fromkeys(label for group in groups for label in group))

    def read_into(self, out: Floats, columns: Columns, wanted: Sequence[int]) -> None:
        plain = [slot for slot, j in enumerate(wanted) if j not in self.derived]
        columns.read_into(out, plain, [self.names[wanted[slot]] for slot in plain])
        computed: dict[int, Floats] = {}
        for slot, j in enumerate(wanted if self.derived else ()):
            if j in self.derived:
                term, column = self.derived[j]
                if id(term) not in computed:
                    computed[id(term)] = term.evaluate(columns)
                out[:, slot] = computed[id(term)][:, column]

    def columns_of(self, new: Any) -> Columns:
        """New rows as a frame. A bare array must hold every candidate, in order."""
        if isinstance(new, np.ndarray | list | tuple) and np.asarray(new).dtype.kind in "iufb" and not self.derived:
            array = np.asarray(new)
            array = array[:, None] if array.ndim == 1 and len(self.names) == 1 else np.atleast_2d(array)
            if array.shape[1:] != (len(self.names),):
                raise AggregError(
                    f"An array of new rows needs a column for each of the {counted(len(self.names), 'candidate')}, "
                    f"but its shape is {array.shape}. Pass a frame to match columns by name."
                )
            names = pd.Index(self.names, dtype=object, tupleize_cols=False)
            return Columns(pd.DataFrame(array, columns=names), indexed=False)
        return Columns.of(new)

    def require(self, columns: Columns, wanted: Sequence[int], reason: str) -> None:
        needed = self.inputs(wanted)
        columns.refuse_repeats(needed)
        if absent := [label for label in needed if columns.find(label) is None]:
            hint = suggestion(absent[0], [label for label in columns.labels if label not in self.names])
            hint = f" {hint}" if hint.startswith("Did") else ""
            raise AggregError(f"The new data lacks {listing(absent)}, {reason}{hint}")

    def read(self, columns: Columns, wanted: Sequence[int], reason: str) -> Floats:
        self.require(columns, wanted, reason)
        values = np.empty((len(columns), len(wanted)), order="F")
        self.read_into(values, columns, wanted)
        if values.size:
            refuse_infinite(values, [f"Candidate {self.names[j]!r}" for j in wanted], columns.frame.index)
        return values

    def combine(self, columns: Columns, weights: Floats) -> Floats:
        """The weighted sum of the candidates in each row, reading only those that it needs."""
        used = np.flatnonzero(weights).tolist()
        values = self.read(columns, used, "which the aggregate uses. Add the column.")
        gaps: Flags = np.isnan(values).any(axis=1)
        if self.fills_gaps and gaps.any():
            reason = (
                'and missing="mean" needs every candidate to fill a gap. Add the column, as NaN if it has no values.'
            )
            everyone = self.read(columns, range(len(self.names)), reason)[gaps]
            fill_gaps(everyone)
            values[gaps] = everyone[:, used]
        return values @ weights[used]

    def refuse_lazy(self) -> None:
        """Refuse the terms whose value in one row may depend on others, which a partition would not hold."""
        refused = [term.text for term in self.products if not term.listed]
        # A learner builds its own features.
        inner = [recipe for term, _ in self.derived.values() if (recipe := getattr(term, "features", None))]
        refused += [term.text for recipe in inner for term in recipe.products if term.is_ordered]
        if refused := list(dict.fromkeys(refused)):
            raise AggregError(
                f"The term {listing(refused)} may need all the rows at once. Predict from a pandas frame."
            )

    def offset_for(self, columns: Columns, offset: Any) -> Floats | float:
        if offset is None and self.offset:
            if self.offset[0] is None or columns.find(self.offset[0]) is None:
                column = "" if self.offset[0] is None else f", or include the column {self.offset[0]!r}"
                raise AggregError(f"The model has an offset, so predictions need one: pass offset={column}.")
            offset = self.offset[0]
        return 0.0 if offset is None else columns.vector(offset, "offset")

    def weights_for(self, columns: Columns, weights: Any) -> Floats | float:
        if weights is None and self.weights:
            if self.weights[0] is None or columns.find(self.weights[0]) is None:
                raise AggregError(
                    "The model is weighted, so the width of an interval depends on the new row's weight: "
                    "pass weights=, which may be a single number."
                )
            weights = self.weights[0]
        return 1.0 if weights is None else columns.weights(weights)
