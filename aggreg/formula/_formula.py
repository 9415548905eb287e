"""From a formula and a frame to a recipe. This is the only module that imports patsy, and only for transforms."""

import ast
import math
import re
from collections import ChainMap
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, listing
from aggreg.formula._expression import Binder, Expression
from aggreg.formula._listed import identity
from aggreg.formula._recipe import Part, Product, Recipe, Term, as_matrix
from aggreg.formula._syntax import QUOTED, Piece, spell, split
from aggreg.frames import Columns

MOST_CANDIDATES = 5000

Factors = tuple[Expression, ...]


def check_width(count: int) -> None:
    if count > MOST_CANDIDATES:
        raise AggregError(
            f"There are {count:,} candidates, and the limit is {MOST_CANDIDATES:,}, since memory grows with the square "
            "of their number. Screen them first. If the frame has a column per row, transpose it."
        )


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

    @property
    def outcome_name(self) -> Any:
        return self.outcome.inputs[0] if self.outcome.is_column else self.outcome.text

    def needing_all_rows(self, columns: Columns) -> list[str]:
        """The terms that are not known to work one row at a time."""
        return [
            factor.text
            for factor in (self.outcome, *(factor for factors in self.products.values() for factor in factors))
            if not factor.tree or any(columns.series(label).dtype.kind not in "iuf" for label in factor.inputs)
            if not (factor is self.outcome and factor.is_column)
        ]

    def with_levels_of(self, columns: Columns) -> "Formula":
        """Fix the levels of categorical factors on all these rows, so that a part of them cannot lack one."""
        levels = {}
        for factor in (factor for factors in self.products.values() for factor in factors):
            value = _for_patsy(factor.learned(columns), columns, None)
            if not isinstance(value, np.ndarray):
                levels[factor.text] = getattr(value, "data", value).categories
        return replace(self, levels=levels)

    def learn(self, columns: Columns) -> tuple[Recipe, Expression]:
        """Fix every transform's state on these rows. Return the recipe for the candidates, and the outcome."""
        outcome = self.outcome.learned(columns)
        if not self.products:
            return Recipe(self.terms), outcome
        built = _build_products(self, columns)
        names: list[Any] = []
        derived: dict[int, tuple[Term, int]] = {}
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


def bind(text: str, columns: Columns, names: Mapping[str, Any], reserved: Collection[Any]) -> tuple[Formula, Columns]:
    """Resolve a formula against a frame and the caller's `names`. `.` leaves the `reserved` columns alone.

    The columns come back with any arrays that the formula borrowed from the caller.
    """
    left, pieces = split(text)
    columns.refuse_repeats()
    reader = _Reader(columns, names)
    outcome = reader.outcome(left)
    taken = {columns.find(label) for label in (*outcome.inputs, *reserved)}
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

    skipped = [key for key, piece in terms.items() if piece is None and not columns.holds_numbers(key)]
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
        columns = Columns(columns.frame.assign(**extra))
    return formula, columns


def _refuse_outcome(piece: Piece, outcome: Expression, factors: Factors) -> None:
    # A lag such as y.shift(1) has no tree, and is a fair forecast.
    if len(outcome.inputs) == 1 and any(outcome.inputs[0] in f.inputs and f.tree for f in factors):
        raise piece.error(
            f"The outcome's own column {outcome.inputs[0]!r} cannot be a candidate, as it would predict itself. "
            "Remove it from the right-hand side."
        )


class _Reader:
    """Reads single pieces of a formula."""

    def __init__(self, columns: Columns, names: Mapping[str, Any]) -> None:
        self._columns, self._names = columns, names
        self._quoted: dict[str, str] = {}
        self.borrowed: dict[str, Any] = {}

    def column(self, position: int) -> Expression:
        label = self._columns.labels[position]
        return Expression.of_column(spell(label), label)

    def _plain(self, piece: Piece) -> int | None:
        """The position of the column that a piece simply names."""
        text = piece.text
        if text[0] == "`" and QUOTED.fullmatch(text):
            text = text[1:-1]
        elif text[:2] == "Q(" and QUOTED.fullmatch(text[2:-1]) and "\\" not in text:
            text = text[3:-2]
        return self._columns.find_spelled(text)

    def outcome(self, piece: Piece) -> Expression:
        if (position := self._plain(piece)) is not None:
            return self.column(position)
        products = self._products(piece)
        if len(products) != 1 or len(products[0]) != 1:
            raise piece.error("A formula has one outcome. Put arithmetic inside I(), and an odd name in backticks.")
        return products[0][0]

    def terms(self, piece: Piece) -> dict[Any, Factors | None]:
        if (position := self._plain(piece)) is not None:
            return {position: None}
        found: dict[Any, Factors | None] = {}
        for factors in self._products(piece):
            if (
                len(factors) == 1
                and factors[0].is_column
                and (at := self._columns.find(*factors[0].inputs)) is not None
            ):
                found[at] = None
            else:
                found[frozenset(factor.text for factor in factors)] = factors
        return found

    def _products(self, piece: Piece) -> list[Factors]:
        import patsy

        code = QUOTED.sub(self._stand_in, piece.text)
        if re.search(r"(?<![\w)\].])\.(?![\w.])", QUOTED.sub("''", code)):
            raise piece.error("`.` must stand alone, as in 'y ~ . - year'. Name the columns to use them inside a term.")
        if power := re.search(r"\)\s*\*\*\s*(\d{1,9})\s*$", code):
            count = code.count("+") + 1
            check_width(math.comb(count, min(int(power[1]), count // 2)))
        try:
            terms = patsy.ModelDesc.from_formula("0 + " + code).rhs_termlist
            products = [tuple(self._bind(factor.code) for factor in term.factors) for term in terms]
        except AggregError as error:
            raise piece.error(f"{error}{self._backtick_hint(piece)}") from None
        except Exception as error:  # patsy and Python's tokenizer and parser each have their own kinds
            reason = getattr(error, "message", None) or getattr(error, "msg", None) or type(error).__name__
            hint = self._backtick_hint(piece) or " If it is a column's name, check the spelling and use backticks."
            hint = " Write powers with **, not ^." if ")^" in code else hint
            raise piece.error(f"This term cannot be read ({reason}).{hint}") from None
        if not all(products):
            raise piece.error("Write the intercept as a term of its own, as in 'y ~ 1 + .'.")
        return products

    def _backtick_hint(self, piece: Piece) -> str:
        for label in self._columns.labels:
            text = str(label)
            at = piece.formula.find(text, max(piece.start - len(text) + 1, 0), piece.stop + len(text) - 1)
            if len(text) > 1 and at >= 0 and not text.isidentifier() and spell(label) not in piece.formula:
                return f" For the column {label!r}, write {spell(label)}."
        return ""

    def _stand_in(self, match: re.Match[str]) -> str:
        if match[0][0] != "`":
            return match[0]
        known = {text: name for name, text in self._quoted.items()}
        name = known.get(match[0][1:-1], f"_aggreg_quoted_{len(known)}_")
        self._quoted[name] = match[0][1:-1]
        return name

    def _bind(self, code: str) -> Expression:
        import patsy.builtins

        built_in = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
        built_in |= {"np": np, "log": np.log, "exp": np.exp, "sqrt": np.sqrt}
        # A caller's variable called I or C is far likelier an index or a constant than a new meaning for these.
        fixed = {"I": identity, "C": patsy.builtins.C}
        binder = Binder(self._columns, ChainMap(fixed, self._names, built_in), self._quoted)  # type: ignore[arg-type]
        text = re.sub(r"_aggreg_quoted_\d+_", lambda match: f"`{self._quoted.get(match[0])}`", code)
        expression = binder.bind(text, code)
        if not expression.inputs:
            if isinstance(ast.parse(expression.code, mode="eval").body, ast.Name):
                raise AggregError(self._columns.unknown(text))
            raise AggregError(f"The term {text} uses no column of the data. Add its values to the frame as a column.")
        self.borrowed |= binder.borrowed
        return expression


def _build_products(formula: Formula, columns: Columns) -> dict[int, tuple[Product, list[str]]]:
    """Learn each product term, leaving to patsy the coding of categorical factors and the names of the columns."""
    import patsy

    expressions = {f.text: f for factors in formula.products.values() for f in factors}
    expressions = {text: expression.learned(columns) for text, expression in expressions.items()}
    values = {
        text: _for_patsy(expression, columns, formula.levels.get(text)) for text, expression in expressions.items()
    }
    terms = {
        position: patsy.Term([patsy.LookupFactor(factor.text) for factor in factors])
        for position, factors in formula.products.items()
    }
    # Main effects and the intercept decide which levels would be redundant.
    plain = (spell(label) for position, label in enumerate(formula.terms) if position not in terms)
    context = [patsy.Term([patsy.LookupFactor(text)]) for text in plain if text in values]
    context += [patsy.INTERCEPT] if formula.intercept else []
    try:
        info = patsy.design_matrix_builders(
            [[*context, *terms.values()]], lambda: iter([values]), patsy.EvalEnvironment([])
        )[0]
    except Exception as error:
        reason = getattr(error, "message", error)
        raise AggregError(
            f"The terms {listing(expressions)} cannot be coded: {reason}. Use numeric columns."
        ) from error
    check_width(len(formula.terms) - len(terms) + len(info.column_names) - len(context))

    built = {}
    for position, term in terms.items():
        blocks = tuple(
            tuple(
                Part(expressions[f.name()], info.factor_infos[f].categories, subterm.contrast_matrices[f].matrix)
                if f in subterm.contrast_matrices
                else Part(expressions[f.name()])
                for f in subterm.factors
            )
            for subterm in info.term_codings[term]
        )
        built[position] = Product(term.name(), blocks), info.column_names[info.term_slices[term]]
    return built


def _for_patsy(expression: Expression, columns: Columns, levels: Any) -> Any:
    value = expression.evaluate(columns)
    if hasattr(value, "contrast"):
        value.data = _categorical(value.data, levels)
        return value
    if isinstance(value, pd.Series) and value.dtype.kind not in "iufbc":
        return _categorical(value, levels)
    return as_matrix(value, expression.text, columns)


def _categorical(value: Any, levels: Any) -> pd.Categorical:
    categorical = pd.Categorical(value, categories=levels)
    check_width(len(categorical.categories))
    return categorical
