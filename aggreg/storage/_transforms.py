"""The terms of a formula as plain data, and back."""

from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError
from aggreg.formula import LISTED_TRANSFORMS, ListedExpression, Part, Product, Recipe
from aggreg.storage._codec import PICKLE_INSTEAD, decode, encode


def encode_transforms(recipe: Recipe) -> list[dict[str, Any]]:
    encoded: dict[int, dict[str, Any]] = {}
    for position, (term, column) in recipe.derived.items():
        if not isinstance(term, Product):
            raise AggregError(f"The learners of a stack cannot be saved as JSON, as they are code. {PICKLE_INSTEAD}")
        if not term.listed:
            raise AggregError(
                f"The candidate {term.text} cannot be saved as JSON: loading runs no code, so it can rebuild only "
                f"{LISTED_TRANSFORMS}. {PICKLE_INSTEAD}"
            )
        factors = [
            {"text": e.text, "inputs": encode(e.inputs, tuple[Any, ...]), "tree": e.tree}
            for e in (part.expression for part in term.blocks[0])
        ]
        encoded.setdefault(id(term), {"text": term.text, "factors": factors, "candidates": []})
        encoded[id(term)]["candidates"].append([position, column])
    return list(encoded.values())


def decode_transforms(transforms: Any, count: int, version: int) -> dict[int, Any]:
    derived = {}
    for transform in transforms:
        parts = tuple(
            Part(ListedExpression(decode(f["text"], str), decode(f["inputs"], tuple[Any, ...]), f["tree"]))
            for f in transform["factors"]
        )
        term = Product(decode(transform["text"], str), (parts,))
        for position, column in transform["candidates"]:
            if not (parts and 0 <= decode(position, int) < count and decode(column, int) >= 0):
                raise ValueError("a transform belongs to no candidate")
            derived[position] = term, column
    return derived


def check_transforms(recipe: Recipe) -> None:
    count = len(recipe.names)
    # Rebuilding the candidates on no rows runs every check in the transforms' interpreter.
    empty = pd.DataFrame(columns=pd.Index(recipe.inputs(range(count)), dtype=object, tupleize_cols=False), dtype=float)
    recipe.combine(recipe.columns_of(empty), np.ones(count))
