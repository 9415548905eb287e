"""What a stateful transform learned from the training rows, in a form that pickles and that lets gaps through."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, check_count, counted, warn
from aggreg._types import Flags, Floats
from aggreg.formula._expansion import check_width
from aggreg.frames import code_keys

HIGHEST_DEGREE = 100


@dataclass(frozen=True)
class Affine:
    shift: float
    scale: float

    def __call__(self, x: Any, *_: Any, **__: Any) -> Floats:
        return (np.asarray(x, dtype=float) - self.shift) / self.scale


@dataclass(frozen=True)
class Spline:
    """A B-spline basis. Past the outer knots it continues its end polynomials, as R does, where patsy would fail."""

    knots: tuple[float, ...]
    degree: int
    first: int

    def __call__(self, x: Any, *_: Any, **__: Any) -> Floats:
        from scipy.interpolate import splev

        x, knots = np.asarray(x, dtype=float), np.array(self.knots)
        count = len(knots) - self.degree - 1
        basis = np.full((len(x), count - self.first), np.nan)
        known = np.isfinite(x)
        for j in range(self.first, count if known.any() else 0):
            basis[known, j - self.first] = splev(x[known], (knots, np.arange(len(knots)) == j, self.degree))
        return basis


@dataclass(frozen=True)
class Polynomial:
    """Polynomials of degree 1 and up. Each is ((x − centre) × the last − back × the one before that) / norm."""

    constant: float  # the polynomial of degree 0
    steps: list[list[float]]  # centre, back and norm, for each degree

    @classmethod
    def of(cls, x: Any, *others: Any, degree: Any = None, raw: bool = False) -> "Polynomial":
        """As R's poly: orthonormal on these rows and orthogonal to a constant, or with `raw` the plain powers."""
        degrees = list(others) if degree is None else [*others, degree]
        if np.ndim(x) != 1 or len(degrees) > 1 or any(np.ndim(each) for each in degrees):
            raise AggregError("poly takes one variable and its degree. For two, write poly(a, 2) * poly(b, 2).")
        degree = degrees[0] if degrees else 1
        degree = check_count("The degree", int(degree) if isinstance(degree, float) and degree % 1 == 0 else degree, 1)
        if degree > HIGHEST_DEGREE:
            raise AggregError(f"The degree can be at most {HIGHEST_DEGREE}. For a flexible curve, use bs.")
        if raw:
            return cls(1.0, [[0.0, 0.0, 1.0]] * degree)
        x = np.asarray(x, dtype=float)
        x = x[np.isfinite(x)]
        if (distinct := len(np.unique(x))) <= degree:
            raise AggregError(f"The training rows have only {counted(distinct, 'distinct value')}. Lower the degree.")
        constant, middle, back = len(x) ** -0.5, float(x.mean()), 0.0
        before, last, steps = np.zeros(len(x)), np.full(len(x), constant), []
        for _ in range(degree):
            centre = middle + float((x - middle) @ last**2)
            following = (x - centre) * last - back * before
            norm = float(np.linalg.norm(following))
            steps.append([centre, back, norm])
            before, last, back = last, following / norm, norm
        return cls(constant, steps)

    def __call__(self, x: Any, *_: Any, **__: Any) -> Floats:
        x = np.asarray(x, dtype=float)
        columns = [np.zeros(len(x)), np.full(len(x), self.constant)]
        for centre, back, norm in self.steps:
            columns.append(((x - centre) * columns[-1] - back * columns[-2]) / norm)
        return np.column_stack(columns[2:])


@dataclass(frozen=True)
class Restored:
    """Any other stateful transform, as its class and attributes: patsy's own objects refuse to pickle."""

    kind: type
    state: dict[str, Any]

    def __call__(self, x: Any, *args: Any, **options: Any) -> Floats:
        transform: Any = object.__new__(self.kind)
        vars(transform).update(self.state)
        x = np.asarray(x)
        known = _complete_rows(x)
        if known.all():
            return np.asarray(transform.transform(x, *args, **options))
        basis = np.asarray(transform.transform(x[known] if known.any() else np.zeros(1), *args, **options))
        padded = np.full((len(x), *basis.shape[1:]), np.nan)
        padded[known] = basis
        return padded


@dataclass(frozen=True)
class Summary:
    """What an expression such as a.mean() came to on the training rows."""

    value: Any

    def __call__(self, *_: Any) -> Any:
        return self.value


class Lookup(Summary):
    """A summary that relates several columns, such as a.groupby(g).mean(), in which a single row may count for much."""


@dataclass(frozen=True)
class GroupValues:
    """What an expression such as a.groupby(g).transform("mean") gave each group of the training rows."""

    places: dict[Any, int]
    values: pd.Series  # for each key, then for an unseen key, then for a row with no key

    @classmethod
    def of(cls, text: str, index: pd.Index, keys: Any, values: pd.Series) -> "GroupValues":
        codes, names = _group_codes(keys)
        found, firsts = np.unique(codes, return_index=True)
        cells = values.iloc[firsts[found >= 0]].tolist()
        cells.append(values.mean() if values.dtype.kind in "iufbmM" else None)
        cells.append(values.iloc[firsts[0]] if len(found) and found[0] < 0 else None)
        return cls({name: place for place, name in enumerate(names)}, pd.Series(cells))

    def __call__(self, text: str, index: pd.Index, keys: Any, *_: Any) -> pd.Series:
        codes, names = _group_codes(keys)
        if any(name not in self.places for name in names):
            warn(
                f"The term {text} meets a group that its training rows did not have, and gives it their average. "
                "To choose another value, compute the term as a column."
            )
        places = np.array([*(self.places.get(name, -2) for name in names), -1])
        return self.values.iloc[places[codes]].set_axis(index)


def _group_codes(keys: Any) -> tuple[Any, list[Any]]:
    return code_keys([pd.Series(key) for key in (keys if isinstance(keys, list) else [keys])])


def _complete_rows(x: Floats) -> Flags:
    return np.isfinite(x).all(axis=tuple(range(1, x.ndim))) if x.dtype.kind == "f" else np.ones(len(x), bool)


def learn(kind: type, *args: Any, **options: Any) -> Any:
    """A transform of this kind, fixed on the rows that it is given."""
    if issubclass(kind, Summary):
        return kind(*args)
    if issubclass(kind, GroupValues | Polynomial):
        return kind.of(*args, **options)
    return _learn_by_patsy(kind, *args, **options)


def _learn_by_patsy(kind: type, x: Any, *args: Any, **options: Any) -> Affine | Spline | Restored:
    """Run one of patsy's stateful transforms over the rows that have a value, and keep what it found."""
    if "splines" in kind.__module__ and isinstance(columns := options.get("df", args[0] if args else None), int):
        check_width(columns)
    x = np.asarray(x)
    x = x[_complete_rows(x)]
    transform = kind()
    transform.memorize_chunk(x, *args, **options)
    transform.memorize_finish()
    name = f"{kind.__module__}.{kind.__name__}" if x.ndim == 1 else ""
    if name in ("patsy.state.Center", "patsy.state.Standardize"):
        middle, spread = float(x.mean()), float(x.std()) or 1.0
        at_middle, above = transform.transform(np.array([middle, middle + spread]), *args, **options)
        scale = spread / (above - at_middle)
        return Affine(float(middle - at_middle * scale), float(scale))
    if name == "patsy.splines.BS" and transform._degree <= 5:  # splev stops at degree 5
        knots, degree = tuple(map(float, transform._all_knots)), int(transform._degree)
        return Spline(knots, degree, len(knots) - degree - 1 - transform.transform(x[:1], *args, **options).shape[1])
    return Restored(kind, dict(vars(transform)))
