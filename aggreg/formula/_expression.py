"""One Python expression of a formula, such as np.log(a), bound to the data's columns and the caller's names."""

import ast
import builtins
import importlib
import unicodedata
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError
from aggreg.formula._learned import learn
from aggreg.formula._listed import Tree, Unlisted, to_tree
from aggreg.frames import Columns, holds_numbers

_STATEFUL = "__patsy_stateful_transform__"
_FROM_R = {"offset": "Pass the column as the argument offset=.", "factor": "For indicators, write C(...)."}


@dataclass(frozen=True)
class _ModuleName:
    name: str


def _input_name(position: int) -> str:
    return f"_aggreg_input_{position}"


@dataclass(frozen=True)
class Expression:
    """`code` names its input columns by position, and holds everything else that it uses in `scope`."""

    text: str
    code: str
    inputs: tuple[Any, ...]
    scope: dict[str, Any]
    stateful: dict[str, type] = field(default_factory=dict)  # transforms still to learn their state
    verbatim: frozenset[int] = frozenset()  # inputs that C() must see as they are, not as floats

    @classmethod
    def of_column(cls, text: str, label: Any) -> "Expression":
        return cls(text, _input_name(0), (label,), {})

    def __getstate__(self) -> dict[str, Any]:
        scope = {k: _ModuleName(v.__name__) if isinstance(v, ModuleType) else v for k, v in self.scope.items()}
        return vars(self) | {"scope": scope}

    def __setstate__(self, state: dict[str, Any]) -> None:
        scope = state["scope"].items()
        modules = {k: importlib.import_module(v.name) for k, v in scope if isinstance(v, _ModuleName)}
        vars(self).update(state, scope=state["scope"] | modules)

    @property
    def is_column(self) -> bool:
        return self.code == _input_name(0)

    @cached_property
    def tree(self) -> Tree | None:
        """The expression as plain data, if it keeps to the fixed list."""
        names = {_input_name(position): position for position in range(len(self.inputs))}
        try:
            return to_tree(ast.parse(self.code, mode="eval").body, self.scope, names)
        except (Unlisted, RecursionError):
            return None

    def learned(self, columns: Columns) -> "Expression":
        """The expression with its stateful transforms fixed on these rows."""
        found: dict[str, Any] = {}

        def learner(name: str) -> Callable[..., Any]:
            def learn_and_apply(*args: Any, **options: Any) -> Any:
                found[name] = learn(self.stateful[name], *args, **options)
                return found[name](*args, **options)

            return learn_and_apply

        if not self.stateful:
            return self
        self._run(columns, {name: learner(name) for name in self.stateful})
        return replace(self, scope=self.scope | found, stateful={})

    def evaluate(self, columns: Columns) -> Any:
        return self._run(columns, {})

    def _run(self, columns: Columns, extra: dict[str, Any]) -> Any:
        names = self.scope | extra
        for position, label in enumerate(self.inputs):
            column = columns.series(label)
            if position not in self.verbatim and holds_numbers(column):
                column = pd.Series(np.array(columns.numbers(label)), index=column.index)
            names[_input_name(position)] = column
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore", SyntaxWarning)
                return eval(self.code, names)  # the user's own formula; nothing read from a file comes here
        except Exception as error:
            hint = " Write powers with **, not ^." if "^" in self.text else " Correct it, or compute it as a column."
            raise AggregError(f"The term {self.text} failed with {type(error).__name__}: {error}.{hint}") from error


class Binder(ast.NodeTransformer):
    """Decides what each name in an expression means: a column first, then the caller's, then a built-in."""

    def __init__(self, columns: Columns, names: Mapping[str, Any], quoted: Mapping[str, str]) -> None:
        self._columns, self._names, self._quoted = columns, names, quoted
        self._inputs: list[Any] = []
        self._scope: dict[str, Any] = {}
        self._stateful: dict[str, type] = {}
        self._verbatim: set[int] = set()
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
        return Expression(text, code, tuple(self._inputs), self._scope, self._stateful, frozenset(self._verbatim))

    def _input(self, label: Any) -> ast.Name:
        if label not in self._inputs:
            self._inputs.append(label)
        return ast.Name(_input_name(self._inputs.index(label)), ast.Load())

    def _column(self, text: str) -> ast.Name:
        position = self._columns.find_spelled(text)
        if position is None:
            raise AggregError(self._columns.unknown(text))
        return self._input(self._columns.labels[position])

    def _capture(self, name: str) -> bool:
        for source in (self._names, vars(builtins)):
            if name in source:
                self._scope[name] = source[name]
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
        if isinstance(value, pd.Series) or (isinstance(value, np.ndarray) and value.shape == (len(self._columns),)):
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
        if hasattr(function, _STATEFUL):
            self._scope.pop(getattr(node.func, "id", ""), None)
            node.func = ast.Name(f"_aggreg_state_{len(self._stateful)}", ast.Load())
            self._stateful[node.func.id] = getattr(function, _STATEFUL)
        elif ast.unparse(node.func) == "C" and node.args:
            first = ast.unparse(node.args[0])
            self._verbatim.update(k for k in range(len(self._inputs)) if _input_name(k) == first)
        return node
