"""The terms of a formula as plain data, and back."""

import math
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError
from aggreg.formula import LISTED_TRANSFORMS, MOST_CANDIDATES, ListedExpression, Part, Product, Recipe, measure
from aggreg.storage._codec import LABELS, PICKLE_INSTEAD, decode, encode


def encode_transforms(recipe: Recipe) -> list[dict[str, Any]]:
    encoded: dict[int, dict[str, Any]] = {}
    for position, (term, column) in recipe.derived.items():
        if not isinstance(term, Product):
            raise AggregError(f"The learners of a stack cannot be saved as JSON, as they are code. {PICKLE_INSTEAD}")
        if id(term) not in encoded:
            encoded[id(term)] = {"text": term.text, "factors": _encode_factors(term), "candidates": []}
        encoded[id(term)]["candidates"].append([position, column])
    return list(encoded.values())


def _encode_factors(term: Product) -> list[dict[str, Any]]:
    if not term.listed:
        raise AggregError(
            f"The candidate {term.text} cannot be saved as JSON: loading runs no code, so it can rebuild only "
            f"{LISTED_TRANSFORMS}. {PICKLE_INSTEAD}"
        )
    try:
        _width(term)  # so that whatever is saved will load
    except ValueError as error:
        raise AggregError(f"The candidate {term.text} cannot be saved as JSON: {error}. {PICKLE_INSTEAD}") from error
    expressions = (part.expression for part in term.blocks[0])
    return [{"text": e.text, "inputs": encode(e.inputs, LABELS), "tree": e.tree} for e in expressions]


def _width(term: Product, flags: bool = True) -> int:
    """How many columns a term makes, found without making them."""
    shapes = [measure(part.expression.tree, len(part.expression.inputs), flags) for part in term.blocks[0]]
    if not shapes or not all(shapes):
        raise ValueError("a transform reads no column")
    return math.prod(math.prod(shape[1:]) for shape in shapes)


def decode_transforms(transforms: Any, count: int, version: int) -> dict[int, Any]:
    derived: dict[int, Any] = {}
    columns = 0
    for transform in transforms:
        parts = tuple(
            Part(ListedExpression(decode(f["text"], str), decode(f["inputs"], LABELS), f["tree"]))
            for f in transform["factors"]
        )
        term = Product(decode(transform["text"], str), (parts,))
        width = _width(term, flags=version > 1)  # version 1 wrote true and false as numbers
        if (columns := columns + width) > MOST_CANDIDATES:
            raise ValueError(f"its transforms make more than {MOST_CANDIDATES:,} columns, which no fit can have")
        for position, column in transform["candidates"]:
            if not (0 <= decode(position, int) < count and 0 <= decode(column, int) < width) or position in derived:
                raise ValueError("a transform belongs to no candidate")
            derived[position] = term, column
    return derived


def check_transforms(recipe: Recipe) -> None:
    """Rebuild the candidates on no rows, which finds a function that is given a type that it cannot take."""
    everyone = range(len(recipe.names))
    labels = pd.Index(recipe.inputs(everyone), dtype=object, tupleize_cols=False)
    recipe.read(recipe.columns_of(pd.DataFrame(np.empty((0, len(labels))), columns=labels)), everyone, "")
