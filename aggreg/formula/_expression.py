"""One Python expression of a formula, such as np.log(a), bound to the data's columns and the caller's names."""

import ast
import importlib
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from types import CodeType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, counted, warn
from aggreg.formula._learned import GroupValues, Lookup, Summary, learn
from aggreg.formula._listed import Tree, Unlisted, run, to_tree
from aggreg.formula._values import as_rows
from aggreg.frames import Columns, holds_numbers

INDEX_NAME = "_aggreg_index"


@dataclass(frozen=True)
class _ModuleName:
    name: str


def input_name(position: int) -> str:
    return f"_aggreg_input_{position}"


def parse(code: str) -> ast.expr:
    return ast.parse(code, mode="eval").body


def names_in(node: ast.AST) -> set[str]:
    return {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}


@lru_cache(maxsize=256)
def _compiled(code: str) -> CodeType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SyntaxWarning)
        return compile(code, "<formula>", "eval")


def execute(code: str, names: dict[str, Any]) -> Any:
    with np.errstate(all="ignore"):
        return eval(_compiled(code), names)  # the user's own formula; nothing read from a file comes here


@contextmanager
def explained(text: str) -> Iterator[None]:
    """Whatever goes wrong inside is told as the failure of this term."""
    try:
        with np.errstate(all="ignore"):
            yield
    except Warning:  # one that the user has turned into an error
        raise
    except AggregError as error:
        raise AggregError(f"The term {text} cannot be computed. {error}") from None
    except Exception as error:
        hint = " Write powers with **, not ^." if "^" in text else " Correct it, or compute it as a column."
        raise AggregError(f"The term {text} failed with {type(error).__name__}: {error}.{hint}") from error


def _operand(columns: Columns, label: Any, verbatim: bool = False) -> pd.Series:
    """A column as an expression sees it: a copy, with numbers as floats, since narrow integers would overflow."""
    column = columns.series(label)
    if verbatim or not holds_numbers(column):
        return column.copy()
    return pd.Series(np.array(columns.numbers(label)), index=column.index)


@dataclass(frozen=True)
class ListedExpression:
    """An expression that keeps to the fixed list, whether it was just bound or has been loaded."""

    text: str
    inputs: tuple[Any, ...]
    tree: Tree

    def evaluate(self, columns: Columns) -> Any:
        operands = [_operand(columns, label) for label in self.inputs]
        with explained(self.text):
            return run(self.tree, operands)


@dataclass(frozen=True)
class Carried:
    """A part of an expression that needs the whole frame. The rows carry its values, under `key`, once computed."""

    key: str
    expression: "Expression"
    pools: bool  # it depends on which rows there are, and not on their order
    seen: int | None = None  # a fingerprint of the rows that it was fitted on, if it pools

    def settled(self, columns: Columns) -> "Carried":
        seen = self._fingerprint(columns) if self.pools else None
        return replace(self, expression=self.expression.learned(columns), seen=seen)

    def values(self, columns: Columns) -> Any:
        if self.key in columns.carried:
            return columns.carried[self.key].copy()
        text = self.expression.text
        if self.seen is not None and self.seen != self._fingerprint(columns):
            warn(
                f"The term {text} is computed from all the rows that it is given, so it means something else on these "
                "than on the fitted ones. Write it with center, standardize or summaries such as a.mean(), which keep "
                "what they learned, or compute it as a column."
            )
        values = as_rows(self.expression.learned(columns).evaluate(columns), columns.frame.index)
        if values is None:
            raise AggregError(
                f"The term {text} must give a value for each of the {counted(len(columns), 'row')}. Compute it as a "
                "column."
            )
        return values

    def _fingerprint(self, columns: Columns) -> int:
        operands = (_operand(columns, label) for label in self.expression.inputs)
        return sum(int(pd.util.hash_pandas_object(column, index=False).sum()) for column in operands)


@dataclass(frozen=True)
class Expression:
    """`code` names the columns that it `reads` and the parts that are `carried`. All else is in `scope`."""

    text: str
    code: str
    reads: dict[str, Any]
    scope: dict[str, Any]
    stateful: dict[str, type] = field(default_factory=dict)  # transforms still to learn their state
    verbatim: frozenset[str] = frozenset()  # columns that serve as keys, and so are not made floats
    carried: dict[str, Carried] = field(default_factory=dict)

    @classmethod
    def of_column(cls, text: str, label: Any) -> "Expression":
        return cls(text, input_name(0), {input_name(0): label}, {})

    def __getstate__(self) -> dict[str, Any]:
        scope = {k: _ModuleName(v.__name__) if isinstance(v, ModuleType) else v for k, v in self.scope.items()}
        return vars(self) | {"scope": scope}

    def __setstate__(self, state: dict[str, Any]) -> None:
        scope = state["scope"].items()
        modules = {k: importlib.import_module(v.name) for k, v in scope if isinstance(v, _ModuleName)}
        vars(self).update(state, scope=state["scope"] | modules)

    @property
    def inputs(self) -> tuple[Any, ...]:
        inner = (label for part in self.carried.values() for label in part.expression.inputs)
        return tuple(dict.fromkeys([*self.reads.values(), *inner]))

    @property
    def is_column(self) -> bool:
        return self.code == input_name(0)

    @cached_property
    def tree(self) -> Tree | None:
        """The expression as plain data, if it keeps to the fixed list."""
        try:
            return to_tree(parse(self.code), self.scope, {name: at for at, name in enumerate(self.reads)})
        except (Unlisted, RecursionError):
            return None

    def rewritten(self, node: ast.expr, **changes: Any) -> "Expression":
        """With other code, and only what that code uses."""
        used, changed = names_in(node), replace(self, code=ast.unparse(node), **changes)
        kept = {
            role: {name: value for name, value in getattr(changed, role).items() if name in used}
            for role in ("reads", "scope", "stateful", "carried")
        }
        return replace(changed, **kept)  # type: ignore[arg-type]

    def settled(self, columns: Columns) -> "Expression":
        """With whatever its carried parts learn fixed on these rows, which are the whole frame."""
        carried = {name: part.settled(columns) for name, part in self.carried.items()}
        return replace(self, carried=carried) if carried else self

    def learned(self, columns: Columns, *, by_group: bool = True) -> "Expression":
        """With its state fixed on these rows. Without `by_group`, what it learns for each group stays open."""
        if not self.stateful:
            return self
        found: dict[str, Any] = {}
        names = self.namespace(columns, found)
        with explained(self.text):
            execute(self.code, names)
        still_open: tuple[type, ...] = () if by_group else (GroupValues, Lookup)
        left = {name: kind for name, kind in self.stateful.items() if kind in still_open}
        found = {name: state for name, state in found.items() if name not in left}
        if not any(isinstance(state, Summary | GroupValues) for state in found.values()):
            return replace(self, scope=self.scope | found, stateful=left)
        scope = self.scope | {name: each.value if isinstance(each, Summary) else each for name, each in found.items()}
        return self.rewritten(_Freezer(found).visit(parse(self.code)), scope=scope, stateful=left)

    def evaluate(self, columns: Columns) -> Any:
        if self.tree and not self.verbatim:
            return ListedExpression(self.text, self.inputs, self.tree).evaluate(columns)
        names = self.namespace(columns, {})
        with explained(self.text):
            return execute(self.code, names)

    def namespace(self, columns: Columns, found: dict[str, Any]) -> dict[str, Any]:
        """What its names mean on these rows. A transform that is still to learn does so when called, into `found`."""

        def learner(name: str) -> Callable[..., Any]:
            def learn_and_apply(*args: Any, **options: Any) -> Any:
                found[name] = learn(self.stateful[name], *args, **options)
                return found[name](*args, **options)

            return learn_and_apply

        names = self.scope | {name: learner(name) for name in self.stateful} | {INDEX_NAME: columns.frame.index}
        names |= {name: _operand(columns, label, name in self.verbatim) for name, label in self.reads.items()}
        return names | {name: part.values(columns) for name, part in self.carried.items()}


Factors = tuple[Expression, ...]


class _Freezer(ast.NodeTransformer):
    """Cuts out what was needed only for learning, so that new rows need not have its columns."""

    def __init__(self, found: Mapping[str, Any]) -> None:
        self._found = found

    def visit_Call(self, node: ast.Call) -> ast.AST:
        state = self._found.get(getattr(node.func, "id", ""))
        if isinstance(state, Summary):
            return node.func
        if isinstance(state, GroupValues):
            node.args.pop()
        return self.generic_visit(node)
