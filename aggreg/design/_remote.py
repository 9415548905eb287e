"""The groups of a Dask frame, each gathered whole on one worker."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError
from aggreg.design._arguments import Arguments
from aggreg.design._grouping import GroupedDesign, grouped_design
from aggreg.design._partitions import blank_columns, refuse_needing_all_rows
from aggreg.design._source import Source
from aggreg.formula import Formula
from aggreg.frames import Columns, read_times, several

_PLACE = "_aggreg_place"


@dataclass(frozen=True)
class RemoteGroups:
    formula: Formula
    names: list[Any]
    arguments: Arguments
    by: Sequence[Any]
    data: Any

    @classmethod
    def of(
        cls, text: str, data: Any, names: Mapping[str, Any], by: Sequence[Any], arguments: Arguments
    ) -> "RemoteGroups":
        columns = Columns(data._meta)
        per_row = {role: getattr(arguments, role) for role in ("weights", "offset", "subset")} | arguments.labels
        for role, value in per_row.items():
            if hasattr(value, "npartitions"):
                data = data.assign(**{f"_aggreg_{role}": value})
                arguments = replace(arguments, **{role: f"_aggreg_{role}"})  # type: ignore[arg-type]
            elif value is not None and not all(columns.has_label(part) for part in several(columns, value)):
                raise AggregError(f"With a Dask frame, {role} must be a column's name or a Dask Series.")
        named = [*by, *arguments.named(Columns(data._meta)), *blank_columns(data)]
        source = Source.of(text, data._meta, names, replace(arguments, subset=None), named)
        refuse_needing_all_rows(source)
        arguments = replace(arguments, date_order=_date_order(data, arguments.time))
        return cls(source.formula, source.read()[0].names, arguments, by, data)

    def unlabelled(self) -> int:
        """How many rows have a gap in `by`. It reads only those columns."""
        keys = self.data[[label for label in self.by if label in self.data.columns]]
        return int(keys.isna().any(axis=1).sum().compute()) if len(keys.columns) else 0

    @property
    def empty_index(self) -> pd.Index:
        return self.data._meta.index

    def map(self, job: Callable[[GroupedDesign | None], Any]) -> list[Any]:
        """A delayed result for each partition of whole groups. One with no group in it is None to the job."""
        import dask

        keys = [f"_aggreg_key_{k}" for k in range(len(self.by))]
        mark = partial(_marked, self.by, keys)
        shuffled = self.data.map_partitions(mark, meta=mark(self.data._meta)).shuffle(on=keys)
        run = dask.delayed(partial(_run, job, replace(self, data=None)), pure=False)
        return [run(partition) for partition in shuffled.to_delayed()]


def _date_order(data: Any, time: Any) -> str:
    """Whether dates written as text have the day first. One worker's rows may be too few to tell."""
    columns = Columns(data._meta)
    if time is None or isinstance(time, list) or columns.label(time, "time").dtype.kind not in "OU":
        return ""
    texts = data.index.to_series() if columns.find(time) is None else data[time]
    return read_times(texts.drop_duplicates().compute(), f"time ({time!r})")[1].order


def _marked(by: Sequence[Any], keys: list[str], frame: pd.DataFrame, partition_info: Any = None) -> pd.DataFrame:
    """With each row's place, since a shuffle loses the order, and its group as columns."""
    columns, first = Columns(frame), (partition_info or {"number": 0})["number"] << 32
    marks = {key: columns.label(label, "by").array for key, label in zip(keys, by, strict=True)}
    return frame.assign(**marks, **{_PLACE: first + np.arange(len(frame), dtype=np.int64)})


def _unnamed(role: str, columns: tuple[Any, ...]) -> tuple[Any, ...]:
    return (None,) if columns == (f"_aggreg_{role}",) else columns


def _run(job: Callable[[GroupedDesign | None], Any], groups: RemoteGroups, frame: pd.DataFrame) -> Any:
    frame = frame.sort_values(_PLACE).dropna(subset=[f"_aggreg_key_{k}" for k in range(len(groups.by))])
    source = Source.within(groups.formula, Columns(frame), groups.arguments) if len(frame) else None
    if source:  # a Dask Series has no column that new rows could bring
        names = {role: _unnamed(role, parts) for role, parts in source.setting.names.items()}
        source = replace(
            source,
            setting=replace(source.setting, names=names),
            weights_label=_unnamed("weights", source.weights_label),
            offset_label=_unnamed("offset", source.offset_label),
        )
    return job(grouped_design(source, groups.by) if source and len(source.columns) else None)
