"""From a formula and a frame to a recipe."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from aggreg._errors import AggregError, listing
from aggreg.formula._coding import build_products, for_patsy, levels_of
from aggreg.formula._expansion import MOST_CANDIDATES, check_width
from aggreg.formula._expression import Expression, Factors
from aggreg.formula._kinds import sort_out
from aggreg.formula._pieces import Reader
from aggreg.formula._recipe import CandidateMaker, Recipe
from aggreg.formula._syntax import Piece, spell, split
from aggreg.frames import Columns


@dataclass(frozen=True)
class Formula:
    """A formula bound to a frame's columns. An entry of `terms` is a column's label or the factors of a product."""

    text: str
    outcome: Expression
    terms: list[Any]
    products: dict[int, Factors]  # by position in `terms`
    intercept: bool | None  # None when the formula does not say
    swept: list[Any]  # the columns that `.` brought in
    skipped: list[Any]  # and those that it passed over
    levels: dict[str, Any] = field(default_factory=dict)  # of categorical factors, if fixed in advance

    @cached_property
    def outcome_name(self) -> Any:
        return self.outcome.inputs[0] if self.outcome.is_column else self.outcome.text

    @property
    def factors(self) -> list[Expression]:
        """The distinct expressions on the right-hand side, plain columns apart."""
        return list({factor.text: factor for factors in self.products.values() for factor in factors}.values())

    @property
    def is_plain(self) -> bool:
        return not self.products and self.outcome.is_column

    @property
    def learning(self) -> list[str]:
        """The terms that learn from the training rows. Like `ordered`, it is complete only after `sorted_out`."""
        return [factor.text for factor in (self.outcome, *self.factors) if factor.stateful]

    @property
    def ordered(self) -> list[str]:
        """The terms with a part that must be computed on the whole frame."""
        return [factor.text for factor in (self.outcome, *self.factors) if factor.carried]

    @property
    def reading_outcome(self) -> list[Expression]:
        """The candidates' expressions, plain columns included, that read a column which the outcome reads."""
        inputs = self.outcome.inputs
        found = [factor for factor in self.factors if any(label in inputs for label in factor.inputs)]
        if self.outcome.is_column:  # which `bind` keeps from being a candidate
            return found
        plain = (term for at, term in enumerate(self.terms) if at not in self.products and term in inputs)
        return [*(Expression.of_column(spell(label), label) for label in plain), *found]

    def _mapped(self, change: Callable[[Expression], Expression]) -> "Formula":
        changed = {factor.text: change(factor) for factor in self.factors}
        products = {at: tuple(changed[factor.text] for factor in factors) for at, factors in self.products.items()}
        return replace(self, outcome=change(self.outcome), products=products)

    def sorted_out(self, columns: Columns) -> "Formula":
        """With each term taken apart into what goes row by row, what is learned, and what needs the whole frame."""
        return self._mapped(lambda expression: sort_out(expression, columns))

    def carried_by(self, columns: Columns) -> "tuple[Formula, Columns]":
        """Compute what needs the whole frame on these rows, which carry it from then on."""
        settled = self._mapped(lambda expression: expression.settled(columns))
        parts = {part.key: part for factor in (settled.outcome, *settled.factors) for part in factor.carried.values()}
        return settled, columns.carrying({key: part.values(columns) for key, part in parts.items()})

    def needing_all_rows(self, columns: Columns) -> list[str]:
        """The terms that are not known to work one row at a time, when there are no rows to try them on."""
        return [
            factor.text
            for factor in (self.outcome, *self.factors)
            if not factor.tree or any(columns.series(label).dtype.kind not in "iuf" for label in factor.inputs)
            if not (factor is self.outcome and factor.is_column)
        ]

    def with_levels_of(self, columns: Columns) -> "Formula":
        """Fix the levels of categorical factors on all these rows, so that a part of them cannot lack one."""
        levels = {}
        for factor in self.factors:
            value = for_patsy(factor.learned(columns), columns, None)
            if not isinstance(value, np.ndarray):
                levels[factor.text] = levels_of(value)
        return replace(self, levels=levels)

    def learn(self, columns: Columns) -> tuple[Recipe, Expression]:
        """Fix every transform's state on these rows. Return the recipe for the candidates, and the outcome."""
        outcome = self.outcome.learned(columns)
        if not self.products:
            return Recipe(self.terms), outcome
        built = build_products(self.terms, self.products, bool(self.intercept), self.levels, columns)
        names: list[Any] = []
        derived: dict[int, tuple[CandidateMaker, int]] = {}
        for position, term in enumerate(self.terms):
            if position in built:
                product, headings = built[position]
                derived |= {len(names) + k: (product, k) for k in range(len(headings))}
                names += headings
            else:
                names.append(term)
        if len(set(names)) < len(names):
            repeated = {name for name in names if names.count(name) > 1}
            raise AggregError(f"Two candidates have the name {listing(repeated)}. Rename the column, or drop one term.")
        return Recipe(names, derived), outcome


def bind(
    text: str,
    columns: Columns,
    names: Mapping[str, Any],
    reserved: Collection[Any],
    sweeps: Callable[[int], bool] | None = None,
) -> tuple[Formula, Columns]:
    """Resolve a formula against a frame and the caller's `names`.

    `.` takes the columns whose positions `sweeps` accepts, by default those of numbers, but not the `reserved` ones.
    The columns come back with any arrays that the formula borrowed from the caller.
    """
    left, pieces = split(text)
    columns.refuse_repeats()
    reader = Reader(columns, names)
    outcome = reader.outcome(left)
    taken = {columns.find(label) for label in (*outcome.inputs, *reserved)} | set(columns.blank)
    # A column is keyed by its position, a product by its factors. None marks a column that only `.` asked for.
    terms: dict[Any, Piece | None] = {}
    products: dict[Any, Factors] = {}
    intercept = None
    for piece in pieces:
        if piece.text in ("0", "1"):
            intercept = (piece.text == "1") == piece.added
            continue
        found = dict.fromkeys(range(len(columns.labels))) if piece.text == "." else reader.terms(piece)
        for key, factors in found.items():
            if not piece.added:
                terms.pop(key, None)
            elif piece.text != ".":
                _refuse_outcome(piece, outcome, factors or (reader.column(key),))
                terms[key] = piece
                products |= {key: factors} if factors else {}
            elif key not in taken:
                terms.setdefault(key, None)
        if len(products) > MOST_CANDIDATES:  # before the next piece adds thousands more
            check_width(sum(key in products for key in terms), "at least ")

    sweeps = sweeps or columns.holds_numbers
    skipped = [key for key, piece in terms.items() if piece is None and not sweeps(key)]
    for key in skipped:
        del terms[key]
    check_width(len(terms))
    skipped = [columns.labels[key] for key in skipped]
    if not terms and not len(columns):
        raise AggregError(f"The formula {text!r} finds no candidates: the data has no rows, or no numeric columns.")
    if not terms:
        cause = f" The columns {listing(skipped)} hold labels or dates, not numbers." if skipped else ""
        raise AggregError(f"The formula {text!r} leaves no candidates.{cause} Name at least one numeric column.")
    formula = Formula(
        text,
        outcome,
        terms=[None if key in products else columns.labels[key] for key in terms],
        products={position: products[key] for position, key in enumerate(terms) if key in products},
        intercept=intercept,
        swept=[columns.labels[key] for key, piece in terms.items() if piece is None],
        skipped=skipped,
    )
    if reader.borrowed:
        extra = {name: columns.vector(value, repr(name)) for name, value in reader.borrowed.items()}
        columns = Columns(columns.frame.assign(**extra), columns.indexed)
    return formula, columns


def _refuse_outcome(piece: Piece, outcome: Expression, factors: Factors) -> None:
    # A lag such as y.shift(1) has no tree, and is a fair forecast. So is y itself, of y.shift(-1).
    if (
        len(outcome.inputs) == 1
        and ".shift(" not in outcome.code
        and any(outcome.inputs[0] in f.inputs and f.tree for f in factors)
    ):
        raise piece.error(
            f"The outcome's own column {outcome.inputs[0]!r} cannot be a candidate, as it would predict itself. "
            "Remove it from the right-hand side."
        )
