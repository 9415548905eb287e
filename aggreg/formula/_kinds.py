"""The one reading of a term, which takes it apart into three kinds of step.

- A step that goes row by row stays as it is.
- A summary of the rows, such as a.mean() or a mean by group, becomes state, to be learned on the training rows.
- Any other step, such as a.shift(1), is carried: it is computed once, on the whole frame.

A function may be the user's own, so a step is judged by trying it on shuffled parts of the rows, and not by its name.
"""

import ast
import copy
import enum
import warnings
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from aggreg._types import Integers
from aggreg.formula._expression import INDEX_NAME, Carried, Expression, execute, explained, names_in, parse
from aggreg.formula._learned import GroupValues, Lookup, Summary
from aggreg.formula._listed import is_elementwise, meaning
from aggreg.formula._values import as_rows, differing, is_rows, same_summary
from aggreg.frames import Columns, take_rows

# These depend on order even where the rows at hand do not show it, as when there is no gap to fill.
_ORDERED = frozenset({
    "shift", "diff", "pct_change", "rolling", "expanding", "ewm", "cumsum", "cumprod", "cummax", "cummin", "cumcount",
    "ffill", "bfill", "interpolate",
})  # fmt: skip
_FAILED = object()


class _Gives(enum.Enum):
    CONSTANT = enum.auto()  # it reads no column
    ROWS = enum.auto()
    SUMMARY = enum.auto()  # data that does not depend on the order of the rows
    OTHER = enum.auto()  # such as a rolling window, a method, or all the rows but one


def sort_out(expression: Expression, columns: Columns) -> Expression:
    """The expression with its summaries marked as state, and the steps that need the whole frame carried."""
    if expression.is_column or expression.tree or not len(columns):
        return expression
    try:
        return _Sorter(expression, columns).sorted()
    except RecursionError:  # too deep to take apart, and computing it once is right whatever it holds
        whole = Carried(f"{expression.code} of {expression.reads}", expression, pools=False)
        return Expression(expression.text, "_aggreg_carried", {}, {}, carried={"_aggreg_carried": whole})


def _is_size(node: ast.AST) -> bool:
    match node:
        case ast.Call(ast.Name(id="len")) | ast.Attribute(attr="shape" | "size"):
            return True
    return isinstance(node, ast.Subscript) and _is_size(node.value)


def _call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


def _with_children(node: Any, change: Any) -> Any:
    """A copy of the node with each child changed. The original stays whole, since it may yet be evaluated."""
    changed = copy.copy(node)
    for role, value in ast.iter_fields(node):
        if isinstance(value, list):
            setattr(changed, role, [change(item) if isinstance(item, ast.AST) else item for item in value])
        elif isinstance(value, ast.AST):
            setattr(changed, role, change(value))
    return changed


class _Sorter:
    def __init__(self, expression: Expression, columns: Columns) -> None:
        self._expression, self._columns, self._index = expression, columns, columns.frame.index
        self._root = parse(expression.code)
        self._stateful = dict(expression.stateful)
        self._carried: dict[str, Carried] = {}
        self._gives: dict[ast.AST, _Gives] = {}
        self._values: dict[ast.AST, Any] = {}
        self._plain: set[ast.AST] = set()  # those that go row by row throughout

    def sorted(self) -> Expression:
        root = self._root
        for each in reversed(list(ast.walk(root))):  # from the leaves up, so that a long sum needs no recursion
            plain = self._kind(each) is _Gives.CONSTANT or isinstance(each, ast.Name) or self._is_known_row_wise(each)
            if plain and self._plain.issuperset(ast.iter_child_nodes(each)):
                self._plain.add(each)
        if self._kind(root) is not _Gives.ROWS:
            if self._value(root) is _FAILED:
                with explained(self._expression.text):
                    execute(self._expression.code, self._names)
            if as_rows(self._value(root), self._index) is None:
                return self._expression  # which is refused when it is read
            self._gives[root] = _Gives.ROWS
        node = self._rewrite(root, carried=False)
        return self._expression.rewritten(node, stateful=self._stateful, carried=self._carried)

    @cached_property
    def _order(self) -> Integers:
        """A shuffle that moves the first row and the last."""
        order = np.random.default_rng(0).permutation(len(self._index))
        while len(order) > 1 and (order[0] == 0 or order[-1] == len(order) - 1):
            order = np.roll(order, 1)
        return order

    @cached_property
    def _names(self) -> dict[str, Any]:
        return self._expression.namespace(self._columns, {})

    @cached_property
    def _shuffled_names(self) -> dict[str, Any]:
        return self._expression.namespace(self._columns.take(self._order), {})

    def _try(self, node: ast.AST, names: dict[str, Any]) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the real evaluation will give them
                return execute(ast.unparse(node), names)
        except Exception:  # a user's function may raise anything, and a part of a lambda cannot run alone
            return _FAILED

    def _value(self, node: ast.AST) -> Any:
        if node not in self._values:
            self._values[node] = self._try(node, self._names)
        return self._values[node]

    def _kind(self, node: ast.AST) -> _Gives:
        if node not in self._gives:
            self._gives[node] = self._find_kind(node)
        return self._gives[node]

    def _find_kind(self, node: ast.AST) -> _Gives:
        if isinstance(node, ast.Name):
            return _Gives.ROWS if node.id in self._expression.reads else _Gives.CONSTANT
        if {self._kind(child) for child in ast.iter_child_nodes(node)} <= {_Gives.CONSTANT}:
            return _Gives.CONSTANT
        if self._is_known_row_wise(node):
            return _Gives.ROWS
        if not isinstance(node, ast.expr) or isinstance(node, ast.Starred) or _is_size(node):
            return _Gives.OTHER
        if is_rows(value := self._value(node), self._index):
            return _Gives.ROWS
        if same_summary(value, value) and same_summary(value, self._try(node, self._shuffled_names), self._noise(node)):
            return _Gives.SUMMARY
        return _Gives.OTHER

    def _noise(self, node: ast.AST) -> float:
        """How far the order of summing may move a result that is near zero, such as the mean of a centred column."""
        columns = (self._names[name] for name in names_in(node) & set(self._expression.reads))
        sizes = [
            np.abs(values[np.isfinite(values)]) for column in columns if (values := column.to_numpy()).dtype == float
        ]
        return 1e-14 * min((float(each.sum()) for each in sizes), default=0.0) / np.sqrt(len(self._index))

    def _is_known_row_wise(self, node: ast.AST) -> bool:
        """Whether this step goes row by row for certain, which spares trying it."""
        match node:
            case ast.Call(ast.Name(id=name), [_, *_]) if name == "C" or name in self._stateful:
                return True
            case ast.Call(callee, operands, []) if is_elementwise(meaning(callee, self._expression.scope)):
                pass
            case ast.BinOp(left, operator, right) if not isinstance(operator, ast.MatMult):
                operands = [left, right]
            case ast.Compare(left, [comparison], [right]) if not isinstance(comparison, ast.In | ast.NotIn):
                operands = [left, right]
            case ast.UnaryOp(_, operand):
                operands = [operand]
            case _:
                return False
        kinds = {self._kind(operand) for operand in operands}
        return _Gives.ROWS in kinds and _Gives.OTHER not in kinds

    def _rewrite(self, node: Any, *, carried: bool) -> Any:
        """`carried` says that the node is inside a step that is computed on the whole frame."""
        if node in self._plain:
            return node
        inside = carried
        if self._kind(node) is _Gives.ROWS and not self._is_known_row_wise(node):
            if (keys := self._group_keys(node)) is not None:
                text, index = ast.Constant(self._expression.text), ast.Name(INDEX_NAME, ast.Load())
                keys = self._rewrite(keys, carried=carried)
                return _call(self._state(GroupValues), text, index, keys, self._inner(node, carried))
            inside = carried or not self._holds_on(node, np.array_split(self._order, min(len(self._order), 3)))
        changed = node if self._picks_from_a_table(node) else self._inner(node, inside)
        if inside and not carried:
            return self._carry(changed, pools=self._holds_on(node, [self._order]))
        if self._is_state(node, carried):
            several = len(names_in(node) & set(self._expression.reads)) > 1 and not self._is_scalar(node)
            return _call(self._state(Lookup if several else Summary), changed)
        return changed

    def _picks_from_a_table(self, node: ast.AST) -> bool:
        """As in np.sort(a)[9] or a.mode()[0], where the table is as long as the frame but does not follow its rows."""
        if not isinstance(node, ast.Subscript) or self._kind(node) is not _Gives.SUMMARY:
            return False
        return same_summary(self._value(node.value), self._try(node.value, self._shuffled_names))

    def _inner(self, node: ast.AST, carried: bool) -> Any:
        return _with_children(node, lambda child: self._rewrite(child, carried=carried))

    def _is_scalar(self, node: ast.AST) -> bool:
        return isinstance(node, ast.expr) and pd.api.types.is_scalar(self._value(node))

    def _is_state(self, node: ast.AST, carried: bool) -> bool:
        if not carried:
            return self._kind(node) is _Gives.SUMMARY
        # Here a.iloc[0] is kept for new rows too, but len(a) must follow them.
        counts = any(_is_size(each) for each in ast.walk(node))
        return self._kind(node) is not _Gives.ROWS and not counts and self._is_scalar(node)

    def _state(self, kind: type) -> str:
        name = f"_aggreg_state_{len(self._stateful)}"
        self._stateful[name] = kind
        return name

    def _carry(self, node: ast.expr, *, pools: bool) -> ast.Name:
        part, name = self._expression.rewritten(node, stateful=self._stateful), f"_aggreg_carried_{len(self._carried)}"
        self._carried[name] = Carried(f"{part.code} of {part.reads}", part, pools)
        return ast.Name(name, ast.Load())

    def _step(self, node: ast.AST) -> tuple[ast.AST, dict[str, ast.AST]]:
        """The node's own step, with a name in place of each of its operands, and those by name."""
        operands: dict[str, ast.AST] = {}

        def named(child: ast.AST) -> ast.AST:
            if self._kind(child) not in (_Gives.ROWS, _Gives.SUMMARY):
                return _with_children(child, named)
            operands[name := f"_aggreg_operand_{len(operands)}"] = child
            return ast.Name(name, ast.Load())

        return _with_children(node, named), operands

    def _holds_on(self, node: ast.AST, parts: list[Integers]) -> bool:
        """Whether this step gives each row the same when it is given only these parts of the rows, one at a time."""
        step, operands = self._step(node)
        if any(getattr(each, "attr", None) in _ORDERED for each in ast.walk(step)):
            return False
        whole, values = as_rows(self._value(node), self._index), {k: self._value(v) for k, v in operands.items()}
        per_row = [name for name, operand in operands.items() if self._kind(operand) is _Gives.ROWS]
        if not all(is_rows(values[name], self._index) for name in per_row):
            return False
        noise = self._noise(node)
        for rows in parts:
            taken = {name: take_rows(values[name], rows) for name in per_row}
            found = as_rows(self._try(step, self._names | values | taken), self._index[rows])
            if found is None or differing(take_rows(whole, rows), found, noise).any():
                return False
        return True

    def _group_keys(self, node: ast.AST) -> ast.expr | None:
        """The keys of x.groupby(keys).transform(...), if it gives each group one value whatever the order."""
        match node:
            case ast.Call(ast.Attribute(ast.Call(ast.Attribute(owner, "groupby"), given, options), "transform")):
                named = {option.arg: option.value for option in options}
                keys = given[0] if given else named.get("by")
            case _:
                return None
        if keys is None and "level" in named:
            keys = parse(f"({ast.unparse(owner)}).index.get_level_values({ast.unparse(named['level'])})")
        parts = keys.elts if isinstance(keys, ast.List) else [keys]
        if not all(part is not None and self._kind(part) is _Gives.ROWS for part in parts):
            return None
        assert keys
        values = self._value(node)
        if not isinstance(values, pd.Series) or not self._holds_on(node, [self._order]):
            return None
        arguments = "", self._index, self._value(keys), values
        return None if differing(values, GroupValues.of(*arguments)(*arguments)).any() else keys
