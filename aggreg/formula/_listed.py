"""The fixed list of transforms, as plain data with a small interpreter.

A transform on the list is known to work row by row once its state is learned, and can be saved and rebuilt without
running anything that the file says. Live fits run it through the same interpreter, so the two cannot disagree.
"""

import ast
import numbers
from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Any

import numpy as np

from aggreg.formula._learned import HIGHEST_DEGREE, Affine, Polynomial, Spline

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
LISTED_TRANSFORMS = "arithmetic, comparisons, NumPy's elementary functions, I, center, standardize, poly and bs"

Tree = dict[str, Any]
DEEPEST_TREE = 500
_MOST_KNOTS = 10_000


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
            function = meaning(callee, scope)
            if isinstance(function, Affine | Polynomial | Spline):
                return {type(function).__name__.lower(): dict(vars(function)), "of": to_tree(first, scope, columns)}
            if function is identity and not rest and not keywords:
                return to_tree(first, scope, columns)
            function = np.absolute if function is abs else function
            for name, (listed, _) in _FUNCTIONS.items():
                if function is listed and not keywords:
                    return call(name, first, *rest)
            raise Unlisted
    value = meaning(node, scope)
    if not isinstance(value, numbers.Real) or not abs(value) < 1e308:  # type: ignore[operator]
        raise Unlisted
    return {"number": value if isinstance(value, bool) else float(value)}


def meaning(node: ast.AST, scope: Mapping[str, Any]) -> Any:
    match node:
        case ast.Constant(value):
            return value
        case ast.Name(id=name):
            return scope.get(name)
        case ast.Attribute(owner, attribute) if isinstance(module := meaning(owner, scope), ModuleType):
            return vars(module).get(attribute)
    return None


def run(tree: Tree, inputs: Sequence[Any]) -> Any:
    """No value is converted on the way, so that each function does what Python would: `+` on two flags is "or"."""
    if "input" in tree:
        return inputs[tree["input"]]
    if "number" in tree:
        return tree["number"]
    if "function" in tree:
        arguments = []
        for argument in tree["arguments"]:  # a comprehension would double the depth of the stack
            arguments.append(run(argument, inputs))
        return _FUNCTIONS[tree["function"]][0](*arguments)
    if "affine" in tree:
        return Affine(**tree["affine"])(run(tree["of"], inputs))
    if "polynomial" in tree:
        return Polynomial(**tree["polynomial"])(run(tree["of"], inputs))
    return Spline(**tree["spline"])(run(tree["of"], inputs))


def measure(tree: Any, inputs: int, flags: bool = True, depth: int = 1) -> tuple[int, ...]:
    """The shape of what a tree gives, with 0 for the count of rows. It raises ValueError unless `run` may be given it.

    `flags` says whether a constant may be true or false.
    """
    if depth > DEEPEST_TREE:
        raise ValueError(f"a transform nests more than {DEEPEST_TREE} deep")
    match tree:
        case {"input": int(position)} if len(tree) == 1 and 0 <= position < inputs:
            return (0,)
        case {"number": float() | bool() as number} if len(tree) == 1 and (flags or isinstance(number, float)):
            return ()
        case {"function": str(name), "arguments": list(arguments)} if len(tree) == 2 and name in _FUNCTIONS:
            shapes = set()
            for argument in arguments:
                shapes.add(measure(argument, inputs, flags, depth + 1))
            shapes -= {(), (0, 1)} if (0,) not in shapes and max(shapes, default=()) > (0, 1) else {()}
            if len(arguments) == _FUNCTIONS[name][1] and len(shapes) < 2:
                return max(shapes, default=())
        case {"affine": {"shift": float(), "scale": float()} as state, "of": inner} if len(tree) == len(state) == 2:
            return measure(inner, inputs, flags, depth + 1)
        case {"polynomial": {"constant": float(), "steps": [*steps]} as state, "of": inner}:
            sound = len(tree) == len(state) == 2 and 0 < len(steps) <= HIGHEST_DEGREE and all(map(_is_step, steps))
            if sound and measure(inner, inputs, flags, depth + 1) == (0,):
                return 0, len(steps)
        case {"spline": {"knots": [*knots], "degree": int(degree), "first": int(first)} as state, "of": inner}:
            sized = 0 <= degree <= 5 and first in (0, 1) and max(2 * degree + 2, 2 + first) <= len(knots) <= _MOST_KNOTS
            ordered = sized and all(isinstance(knot, float) for knot in knots) and knots == sorted(knots)
            if ordered and (len(tree), len(state)) == (2, 3) and measure(inner, inputs, flags, depth + 1) == (0,):
                return 0, len(knots) - degree - 1 - first
    raise ValueError("a transform is not on the list of those that can be rebuilt")


def _is_step(step: Any) -> bool:
    match step:
        case [float(), float(), float(norm)]:
            return norm > 0
    return False


def is_elementwise(function: Any) -> bool:
    """Whether it is known to work on one row at a time."""
    if isinstance(function, np.ufunc):
        return function.signature is None and function.nout == 1
    return any(function is known for known in (identity, abs, np.clip, np.where))
