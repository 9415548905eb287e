"""Single pieces of a formula, such as a*b or np.log(c), read as columns and products of expressions."""

import ast
import re
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import numpy as np

from aggreg._errors import AggregError, warn
from aggreg.formula._binder import Binder
from aggreg.formula._expansion import Expansion
from aggreg.formula._expression import Expression, Factors
from aggreg.formula._learned import Polynomial
from aggreg.formula._listed import identity
from aggreg.formula._syntax import QUOTED, Piece, spell
from aggreg.frames import Columns


class Reader:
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
        try:
            expansion = Expansion(code)
            terms = patsy.ModelDesc.from_formula("0 + " + code).rhs_termlist
            codes = dict.fromkeys(factor.code for term in terms for factor in term.factors)
            bound = {code: self._bind(code) for code in codes}
            products = [tuple(bound[factor.code] for factor in term.factors) for term in terms]
        except AggregError as error:
            raise piece.error(f"{error}{self._backtick_hint(piece)}") from None
        except Exception as error:  # patsy and Python's tokenizer and parser each have their own kinds
            reason = getattr(error, "message", None) or getattr(error, "msg", None) or type(error).__name__
            hint = self._backtick_hint(piece) or " If it is a column's name, check the spelling and use backticks."
            hint = " Write powers with **, not ^." if ")^" in code else hint
            raise piece.error(f"This term cannot be read ({reason}).{hint}") from None
        if not all(products):
            raise piece.error("Write the intercept as a term of its own, as in 'y ~ 1 + .'.")
        if expansion.crosses_itself:
            warn(
                f"In a formula, ** and * cross terms, and a term crossed with itself is unchanged, so {piece.text} "
                f"takes no power. For arithmetic, write I({piece.text.replace(':', '*')})."
            )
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
        built_in |= {"np": np, "log": np.log, "exp": np.exp, "sqrt": np.sqrt, "poly": Polynomial}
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
