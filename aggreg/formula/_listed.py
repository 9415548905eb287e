"""The fixed list of transforms, as plain data with a small interpreter.

A transform on the list is known to work row by row once its state is learned, and can be saved and rebuilt without
running anything that the file says.
"""

import ast
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from aggreg._types import Floats
from aggreg.formula._learned import Affine, Spline
from aggreg.frames import Columns

_OPERATORS: dict[type, str] = {
    ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide", ast.Pow: "power",
    ast.USub: "negative", ast.UAdd: "positive", ast.Lt: "less", ast.LtE: "less_equal", ast.Gt: "greater",
    ast.GtE: "greater_equal", ast.Eq: "equal", ast.NotEq: "not_equal",
}  # fmt: skip
_UFUNCS = (
    *_OPERATORS.values(), "log", "log2", "log10", "log1p", "exp", "expm1", "sqrt", "cbrt", "square", "absolute", "sign",
    "sin", "cos", "tan", "tanh", "arctan", "arcsinh", "floor", "ceil", "minimum", "maximum",
)  # fmt: skip
_FUNCTIONS = {name: (getattr(np, name), getattr(np, name).nin) for name in _UFUNCS}
_FUNCTIONS |= {"clip": (np.clip, 3), "where": (np.where, 3)}
LISTED_TRANSFORMS = "arithmetic, comparisons, NumPy's elementary functions, I, center, standardize and bs"

Tree = dict[str, Any]


class Unlisted(Exception):
    """The expression uses something outside the list."""


def identity(x: Any) -> Any:
    """What I() means in a formula."""
    return x


def to_tree(node: ast.AST, scope: Mapping[str, Any], columns: Mapping[str, int]) -> Tree:
    """Translate an expression, given what its names mean and which of them are input columns."""

    def call(name: str, *arguments: ast.AST) -> Tree:
        if len(arguments) != _FUNCTIONS[name][1]:
            raise Unlisted
        return {"function": name, "arguments": [to_tree(argument, scope, columns) for argument in arguments]}

    match node:
        case ast.Name(id=name) if name in columns:
            return {"input": columns[name]}
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            return call(_OPERATORS[type(operator)], left, right)
        case ast.Compare(left, [comparison], [right]) if type(comparison) in _OPERATORS:
            return call(_OPERATORS[type(comparison)], left, right)
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return call(_OPERATORS[type(sign)], operand)
        case ast.Call(callee, [first, *rest], keywords):
            function = _meaning(callee, scope)
            if isinstance(function, Affine | Spline):
                return {type(function).__name__.lower(): dict(vars(function)), "of": to_tree(first, scope, columns)}
            if function is identity and not rest:
                return to_tree(first, scope, columns)
            function = np.absolute if function is abs else function
            for name, (listed, _) in _FUNCTIONS.items():
                if function is listed and not keywords:
                    return call(name, first, *rest)
            raise Unlisted
    value = _meaning(node, scope)
    if not isinstance(value, numbers.Real) or not abs(value) < 1e308:  # type: ignore[operator]
        raise Unlisted
    return {"number": float(value)}


def _meaning(node: ast.AST, scope: Mapping[str, Any]) -> Any:
    match node:
        case ast.Constant(value):
            return value
        case ast.Name(id=name):
            return scope.get(name)
        case ast.Attribute(owner, attribute) if isinstance(module := _meaning(owner, scope), ModuleType):
            return vars(module).get(attribute)
    return None


def _run(tree: Tree, inputs: list[Floats]) -> Any:
    match tree:
        case {"input": int(position)} if position >= 0:
            return inputs[position]
        case {"number": float(number)}:
            return np.float64(number)
        case {"function": str(name), "arguments": list(arguments)} if len(arguments) == _FUNCTIONS[name][1]:
            return np.asarray(_FUNCTIONS[name][0](*(_run(argument, inputs) for argument in arguments)), dtype=float)
        case {"affine": {"shift": float(shift), "scale": float(scale)}, "of": inner}:
            return Affine(shift, scale)(_run(inner, inputs))
        case {"spline": {"knots": [*knots], "degree": int(degree), "first": 0 | 1 as first}, "of": inner}:
            if 0 <= degree <= 5 and 2 * degree + 2 <= len(knots) <= 10_000 and (np.diff(knots) >= 0).all():
                return Spline(tuple(map(float, knots)), degree, first)(_run(inner, inputs))
    raise ValueError("a transform is not on the list of those that can be rebuilt")


@dataclass(frozen=True)
class ListedExpression:
    """An expression rebuilt from its tree."""

    text: str
    inputs: tuple[Any, ...]
    tree: Tree

    def evaluate(self, columns: Columns) -> Floats:
        with np.errstate(all="ignore"):
            return _run(self.tree, [columns.numbers(label) for label in self.inputs])
