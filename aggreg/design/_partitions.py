"""Designs from a Dask frame. Workers reduce partitions to factors and merge them; only factors come back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, listing
from aggreg._types import Floats
from aggreg.design._arguments import Arguments
from aggreg.design._design import Design, describe, uses_outcome, warn_of_gaps
from aggreg.design._exposure import Exposure
from aggreg.design._grouping import GroupedDesign, group_positions
from aggreg.design._reading import Reading, Tally, no_rows_error, refuse_out_of_range
from aggreg.design._setting import Setting
from aggreg.design._source import Source
from aggreg.design._suspects import column_traits, warn_of_suspects
from aggreg.formula import Expression, Formula, Recipe
from aggreg.frames import Columns, holds_numbers
from aggreg.samples import DEFAULT_FOLDS, Blocks, Factor, Labels, Rows, Table, contiguous

# Partitions merge into at most this many runs, from which folds are made. Every usual count of folds divides it.
_MOST_RUNS = 60
_FAN_IN = 8
_EVERYONE = ()  # the key of all labelled rows together


@dataclass(frozen=True)
class _Digest:
    """One group's rows in some run of partitions."""

    pieces: list[Factor]
    tally: Tally
    traits: Floats
    failure: str = ""


def _merge_digests(digests: Sequence[_Digest]) -> _Digest:
    if failed := [digest for digest in digests if digest.failure]:
        return failed[0]
    filled = [digest.pieces for digest in digests if digest.pieces]
    pieces = [Factor.merge([p for block in filled for p in block])] if len(filled) > 1 else next(iter(filled), [])
    tally = sum((digest.tally for digest in digests[1:]), digests[0].tally)
    return _Digest(pieces, tally, np.all([digest.traits for digest in digests], axis=0))


def _by_key(parts: Sequence[dict[Any, _Digest]]) -> dict[Any, list[_Digest]]:
    found: dict[Any, list[_Digest]] = {}
    for part in parts:
        for key, digest in part.items():
            found.setdefault(key, []).append(digest)
    return found


_Summary = tuple[int, dict[Any, _Digest]]  # rows seen, and a digest per group


def _merge(*parts: _Summary) -> _Summary:
    merged = {key: _merge_digests(found) for key, found in _by_key([digests for _, digests in parts]).items()}
    return sum(rows for rows, _ in parts), merged


def _add(*parts: Any) -> Any:
    found = [part for part in parts if part is not None]
    return sum(found[1:], found[0]) if found else None


def _tree(level: list[Any], merge: Callable[..., Any]) -> Any:
    while len(level) > 1:
        level = [merge(*level[start : start + _FAN_IN]) for start in range(0, len(level), _FAN_IN)]
    return level[0]


@dataclass(frozen=True)
class _Plan:
    formula: Formula
    recipe: Recipe
    outcome: Expression
    missing: str
    vectors: dict[str, Any]  # the columns that hold weights, offset and subset
    by: Sequence[Any]
    pooled: bool = False
    kept: dict[Any, list[int]] = field(default_factory=dict)  # the candidates of groups that lack some

    def _read(self, frame: pd.DataFrame) -> tuple[int, dict[Any, Reading]]:
        """How many rows are in the subset, and each group's."""
        columns = Columns(frame)
        for label in self.formula.skipped:
            if (
                columns.find(label) is not None
                and columns.series(label).notna().any()
                and holds_numbers(columns.series(label))
            ):
                raise AggregError(
                    f"Column {label!r} holds numbers as text, so `.` cannot tell whether it is a candidate. Convert it "
                    "to numbers (for a CSV file see decimal=, thousands= and na_values=), or remove it in the formula."
                )
        if "subset" in self.vectors:
            columns = Columns(frame[columns.chosen_rows(self.vectors["subset"])])
        if not len(columns):
            return 0, {}
        weights = columns.weights(self.vectors["weights"]) if "weights" in self.vectors else None
        offset = columns.vector(self.vectors["offset"], "offset") if "offset" in self.vectors else None
        reading = Reading.of(self.recipe, self.outcome, columns, Labels.plain(len(columns)), weights, offset)
        if not self.by:
            return len(columns), {_EVERYONE: reading}
        groups = group_positions(columns, self.by)
        if self.pooled and groups:
            groups = {_EVERYONE: np.sort(np.concatenate(list(groups.values())))}
        return len(columns), {key: reading.take(rows) for key, rows in groups.items()}

    def reduce(self, frame: pd.DataFrame) -> _Summary:
        rows, readings = self._read(frame)
        return rows, {key: self._digest(key, reading) for key, reading in readings.items()}

    def _usable(self, key: Any, reading: Reading) -> tuple[Table, Any, Tally]:
        return (reading.keeping(self.kept[key]) if key in self.kept else reading).usable(self.missing)

    def _applied(self, key: Any, function: Callable[[Rows], Any], frame: pd.DataFrame) -> Any:
        reading = self._read(frame)[1].get(key)
        table = None if reading is None else self._usable(key, reading)[0]
        return function(Rows(table)) if table else None

    def total(self, data: Any, key: Any, function: Callable[[Rows], Any]) -> Any:
        """A further pass: the sum of a function over one group's rows in each partition."""
        import dask

        apply, add = (dask.delayed(each, pure=False) for each in (partial(self._applied, key, function), partial(_add)))
        return _tree([apply(partition) for partition in data.to_delayed()], add).compute()

    def _digest(self, key: Any, reading: Reading) -> _Digest:
        try:
            table, _, tally = self._usable(key, reading)
        except AggregError as error:
            return _Digest([], Tally(len(reading.values), np.ones(1)), np.empty(0), str(error))
        pieces = [table.factor(run) for run in contiguous(len(table.values), DEFAULT_FOLDS) if len(run)]
        traits = column_traits(table.values[:, :-1]) if pieces else np.ones((3, len(tally.present) - 1), bool)
        return _Digest(pieces, tally, traits)

    def run(self, data: Any) -> tuple[int, dict[Any, list[_Digest]]]:
        import dask

        reduce, merge = (dask.delayed(partial(function), pure=False) for function in (self.reduce, _merge))
        leaves = [reduce(partition) for partition in data.to_delayed()]
        count = min(len(leaves), _MOST_RUNS)
        roots = [_tree(leaves[k * len(leaves) // count : (k + 1) * len(leaves) // count], merge) for k in range(count)]
        runs = dask.compute(*roots)
        return sum(rows for rows, _ in runs), _by_key([digests for _, digests in runs])

    def scan(self, data: Any) -> "tuple[_Plan, int, dict[Any, list[_Digest]]]":
        """Reduce the data, and once more without them if some candidates turn out to be empty."""
        rows, groups = self.run(data)
        kept: dict[Any, list[int]] = {}
        if self.missing == "mean" or (self.by and self.missing == "drop"):
            for key, digests in groups.items():
                if not any(digest.failure for digest in digests):
                    empty = np.all([digest.tally.empty_candidates for digest in digests], axis=0)
                    kept |= {key: np.flatnonzero(~empty).tolist()} if empty.any() and not empty.all() else {}
        plan = replace(self, kept=kept)
        return (plan, *plan.run(data)) if kept else (plan, rows, groups)

    def design(self, data: Any, key: Any, digests: Sequence[_Digest]) -> Design:
        if not digests:
            raise no_rows_error(Tally(0, np.zeros(1)), (), self.missing)
        whole = _merge_digests(digests)
        if whole.failure:
            raise AggregError(whole.failure)
        recipe = self.recipe.keeping(self.kept[key]) if key in self.kept else self.recipe
        names = [*recipe.names, self.formula.outcome_name]
        if not whole.pieces:
            raise no_rows_error(whole.tally, names, self.missing)
        sample = Blocks([digest.pieces for digest in digests], partial(self.total, data, key))
        refuse_out_of_range(sample.factor, names)
        left_out = [name for name in self.recipe.names if name not in recipe.names] if key in self.kept else []
        description = describe(self.formula, sample.factor.nobs, whole.tally, left_out)
        if not self.by:
            warn_of_gaps(description, recipe)
            warn_of_suspects(self.formula, recipe.names, sample.factor, whole.traits)
        design = Design(description, recipe, sample, self.formula.intercept, Setting())
        return replace(design, uses_outcome=uses_outcome(self.formula), exposure=Exposure(formulas=(self.formula,)))

    def whole(self, data: Any) -> Design:
        plan, _, groups = replace(self, pooled=True).scan(data)
        return plan.design(data, _EVERYONE, groups.get(_EVERYONE, []))


def blank_columns(data: Any) -> list[Any]:
    """Those with neither a name nor a value. Only a frame that has an unnamed column of floats is read to tell."""
    columns = Columns(data._meta)
    unnamed = [columns.labels[j] for j in columns.unnamed if columns.dtypes[j].kind == "f"]
    return [label for label, count in data[unnamed].count().compute().items() if not count] if unnamed else []


def _plan(text: str, data: Any, names: Mapping[str, Any], by: Sequence[Any], arguments: Arguments) -> tuple[_Plan, Any]:
    import dask.dataframe as dd

    if refused := arguments.needing_rows:
        raise AggregError(
            f"{' and '.join(refused)} needs the rows in memory, and a Dask frame is only summed up. Use aggregate_by, "
            "which gathers each group on a worker, or pass data.compute()."
        )
    missing, given = arguments.missing, {role: getattr(arguments, role) for role in ("weights", "offset", "subset")}
    vectors, unnamed = {}, {}
    for role, value in given.items():
        if isinstance(value, dd.Series):
            vectors[role], unnamed[role] = f"_aggreg_{role}", (None,)
            data = data.assign(**{vectors[role]: value})
        elif Columns(data._meta).names_column(value):
            vectors[role] = value
        elif value is not None:
            raise AggregError(f"With a Dask frame, {role} must be a column's name or a Dask Series.")
    unnamed.pop("subset", None)
    arguments = Arguments(vectors.get("weights"), vectors.get("offset"), None, missing)
    source = Source.of(text, data._meta, names, arguments, [*by, *vectors.values(), *blank_columns(data)])
    formula = source.formula
    refuse_needing_all_rows(source)
    recipe, _ = source.read()
    recipe = replace(recipe, **unnamed)  # type: ignore[arg-type]
    texts = [label for label in formula.skipped if data._meta[label].dtype.kind in "OU"]
    keys = [label for label in by if label not in data._meta.index.names or label in data.columns]
    needed = [*recipe.inputs(range(len(recipe.names))), *formula.outcome.inputs, *vectors.values(), *keys, *texts]
    columns = Columns(data._meta)
    positions = sorted({columns.position(label) for label in needed})
    return _Plan(formula, recipe, formula.outcome, missing, vectors, by), data[[columns.labels[j] for j in positions]]


def refuse_needing_all_rows(source: Source) -> None:
    formula = source.formula
    if refused := formula.needing_all_rows(source.columns):
        raise AggregError(
            f"With a Dask frame, each term must be known to work one row at a time, and {listing(refused)} may need "
            "all the rows. Compute it as a column first." + _own_outcome(formula, refused)
        )


def _own_outcome(formula: Formula, refused: Sequence[str]) -> str:
    terms = [term.text for term in formula.reading_outcome if term.text in refused]
    return f" As {listing(terms)} reads the outcome, see that no row gets its own or a later one." if terms else ""


def lazy_design(formula: str, data: Any, names: Mapping[str, Any], arguments: Arguments) -> Design:
    plan, data = _plan(formula, data, names, (), arguments)
    return plan.whole(data)


def lazy_grouped_design(
    formula: str, data: Any, names: Mapping[str, Any], by: Sequence[Any], arguments: Arguments
) -> GroupedDesign:
    first, data = _plan(formula, data, names, by, arguments)
    plan, rows, groups = first.scan(data)
    if not groups:
        raise AggregError("There are no groups to fit: no row has a value in every column of by. Check those columns.")
    try:
        keys = sorted(groups)
    except TypeError:
        keys = list(groups)
    builders: dict[Any, Any] = {key: partial(plan.design, data, key, groups[key]) for key in keys}
    unlabelled = rows - sum(digest.tally.rows for digests in groups.values() for digest in digests)
    return GroupedDesign(formula, plan.recipe.names, builders, partial(first.whole, data), unlabelled)


def map_partitions(predict: Callable[..., pd.Series], new: Any, offset: Any) -> Any:
    """A lazy Series of predictions."""
    if not hasattr(offset, "npartitions") and np.ndim(offset):
        raise AggregError("With a Dask frame, offset must be a column's name, a number or a Dask Series.")
    return new.map_partitions(partial(predict), offset, meta=predict(new._meta, getattr(offset, "_meta", offset)))
