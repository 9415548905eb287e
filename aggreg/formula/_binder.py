"""What each name in an expression means: a column first, then the caller's, then a built-in."""

import ast
import builtins
import unicodedata
import warnings
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError
from aggreg.formula._expression import Expression, input_name
from aggreg.formula._learned import Polynomial
from aggreg.frames import Columns, is_foreign_column

_STATEFUL = "__patsy_stateful_transform__"
_FROM_R = {
    "offset": "Pass the column as the argument offset=.",
    "factor": "For indicators, write C(...).",
    "ns": "For R's natural splines, use patsy's cr, as in cr(x, df=3, constraints='center').",
}


class Binder(ast.NodeTransformer):
    """Rewrites one expression so that it needs nothing but the columns that it reads."""

    def __init__(self, columns: Columns, names: Mapping[str, Any], quoted: Mapping[str, str]) -> None:
        self._columns, self._names, self._quoted = columns, names, quoted
        self._inputs: list[Any] = []
        self._scope: dict[str, Any] = {}
        self._stateful: dict[str, type] = {}
        self._verbatim: set[str] = set()
        self._own: set[str] = set()
        self.borrowed: dict[str, Any] = {}  # the caller's arrays with a value per row, which become columns

    def bind(self, text: str, code: str) -> Expression:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(code.strip(), mode="eval")
        for node in ast.walk(tree):
            if isinstance(node, ast.arg) or (isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)):
                self._own.add(node.arg if isinstance(node, ast.arg) else node.id)
        code = ast.unparse(self.visit(tree))
        reads = {input_name(position): label for position, label in enumerate(self._inputs)}
        return Expression(text, code, reads, self._scope, self._stateful, frozenset(self._verbatim))

    def _input(self, label: Any) -> ast.Name:
        if label not in self._inputs:
            self._inputs.append(label)
        return ast.Name(input_name(self._inputs.index(label)), ast.Load())

    def _column(self, text: str) -> ast.Name:
        position = self._columns.find_spelled(text)
        if position is None:
            raise AggregError(self._columns.unknown(text))
        return self._input(self._columns.labels[position])

    def _capture(self, name: str) -> bool:
        for source in (self._names, vars(builtins)):
            if name in source:
                value = source[name]
                editable = isinstance(value, pd.DataFrame | np.ndarray) or type(value) in (list, dict)
                self._scope[name] = value.copy() if editable else value
                return True
        return False

    def visit_Name(self, node: ast.Name) -> ast.AST:
        name = node.id
        if name in self._own:
            return node
        if name in self._quoted:
            return self._column(self._quoted[name])
        if self._columns.find(name) is not None:
            return self._input(name)
        for label in self._columns.labels:  # Python has normalised the identifier, so that µ reads as μ
            if isinstance(label, str) and not label.isascii() and unicodedata.normalize("NFKC", label) == name:
                return self._input(label)
        value = self._names.get(name)
        array = isinstance(value, np.ndarray) or is_foreign_column(value)
        if isinstance(value, pd.Series) or (array and np.shape(value) == (len(self._columns),)):  # type: ignore[arg-type]
            self.borrowed[name] = value
            return self._input(name)
        return node if self._capture(name) else self._column(name)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if self._columns.find(ast.unparse(node)) is not None:  # an R name with a dot in it
            return self._column(ast.unparse(node))
        if isinstance(node.value, ast.Name) and isinstance(self._names.get(node.value.id), ModuleType):
            self._capture(node.value.id)
            return node
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(ast.Name(id="Q"), [ast.Constant(name)], []):
                return self._column(str(name))
            case ast.Call(ast.Name(id=name)) if name not in self._own:
                if not self._capture(name):
                    remedy = _FROM_R.get(name, "Import or define it before the formula uses it.")
                    raise AggregError(f"There is no function {name!r}. {remedy}")
                function = self._scope[name]
            case _:
                node.func = self.visit(node.func)
                owner = getattr(getattr(node.func, "value", None), "id", "")
                function = getattr(self._scope.get(owner), getattr(node.func, "attr", ""), None)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        if kind := Polynomial if function is Polynomial else getattr(function, _STATEFUL, None):
            self._scope.pop(getattr(node.func, "id", ""), None)
            node.func = ast.Name(f"_aggreg_state_{len(self._stateful)}", ast.Load())
            self._stateful[node.func.id] = kind
        elif ast.unparse(node.func) == "C" and node.args:
            self._verbatim.add(ast.unparse(node.args[0]))
        elif getattr(node.func, "attr", "") == "groupby":  # as floats, large keys would merge
            for keys in [*node.args[:1], *(keyword.value for keyword in node.keywords if keyword.arg == "by")]:
                self._verbatim.update(map(ast.unparse, keys.elts if isinstance(keys, ast.List) else [keys]))
        return node
