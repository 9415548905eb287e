"""One job run on every group, here or on Dask's workers. A group that cannot do it fails alone."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, counted, listing, warn
from aggreg._progress import tracked
from aggreg.design import Design, GroupedDesign, RemoteGroups

Job = Callable[[Design], Any]


@dataclass(frozen=True)
class GroupJobs:
    """What the job gave for each group, and why it failed for the others."""

    results: dict[Any, Any]
    failures: dict[Any, str]

    @classmethod
    def of(cls, job: Job, builders: Mapping[Any, Callable[[], Design]]) -> "GroupJobs":
        results, failures = {}, {}
        for key, build in tracked(builders.items(), "Groups", len(builders)):
            try:
                results[key] = job(build())
            except AggregError as error:
                failures[key] = str(error)
        return cls(results, failures)

    def gather(self, function: Callable[[Any], Any]) -> dict[Any, Any]:
        results = tracked(self.results.items(), "Groups", len(self.results))
        return {key: function(result) for key, result in results}

    def get(self, key: Any) -> Any:
        return self.results[key]

    def rows(self, function: Callable[[Any], Any], meta: Any) -> Any:
        """Each backtest's table or Series, joined in the frame's order."""
        if not self.results:
            return meta
        positions = np.concatenate([run.rows.labels.position for run in self.results.values()])
        return pd.concat(self.gather(function).values()).iloc[np.argsort(positions, kind="stable")]


class RemoteGroupJobs:
    """The results stay on the workers, and only what is asked for comes back."""

    def __init__(self, job: Job, groups: RemoteGroups) -> None:
        import dask

        self._parts, self._index = dask.persist(*groups.map(partial(_of_partition, job))), groups.empty_index

    def _collect(self, function: Callable[[GroupJobs], dict[Any, Any]]) -> dict[Any, Any]:
        import dask

        found = dask.compute(*(dask.delayed(partial(function), pure=False)(part) for part in self._parts))
        merged = {key: value for part in found for key, value in part.items()}
        try:
            return dict(sorted(merged.items(), key=lambda item: item[0]))
        except TypeError:  # keys of mixed types have no order
            return merged

    @cached_property
    def failures(self) -> dict[Any, str]:
        return self._collect(lambda part: part.failures)

    def gather(self, function: Callable[[Any], Any]) -> dict[Any, Any]:
        return self._collect(partial(GroupJobs.gather, function=function))

    def get(self, key: Any) -> Any:
        return self._collect(lambda part: {key: part.results[key]} if key in part.results else {})[key]

    def rows(self, function: Callable[[Any], Any], meta: Any) -> Any:
        """Lazy, with a partition for each worker's groups."""
        import dask
        import dask.dataframe as dd

        meta = meta.set_axis(self._index)
        join = dask.delayed(partial(GroupJobs.rows, function=function, meta=meta), pure=False)
        return dd.from_delayed([join(part) for part in self._parts], meta=meta, verify_meta=False)


def _of_partition(job: Job, design: GroupedDesign | None) -> GroupJobs:
    return GroupJobs.of(job, design.builders if design else {})


def report_failures(done: int, failures: Mapping[Any, str], verb: str) -> None:
    if not done and not failures:
        raise AggregError("There are no groups: no row has a value in every column of by. Check those columns.")
    if failures:
        key, reason = next(iter(failures.items()))
        if not done:
            raise AggregError(f"No group could be {verb}. For group {key!r}: {reason}")
        warn(f"{counted(len(failures), 'group')} could not be {verb}: see failures. For group {key!r}: {reason}")


def report_concerns(concerns: Mapping[Any, Any]) -> list[str]:
    """One warning for all the groups that had any, which is also a note for the summary."""
    troubled = [key for key, found in concerns.items() if found]
    if not troubled:
        return []
    note = f"{counted(len(troubled), 'group')} had a warning. For group {troubled[0]!r}: {concerns[troubled[0]][0]}"
    warn(note)
    return [note]


def key_index(keys: Any, by: list[Any]) -> pd.Index:
    if len(by) > 1:
        return pd.MultiIndex.from_tuples(list(keys), names=by)
    return pd.Index(list(keys), name=by[0], tupleize_cols=False)


def stacked(tables: Mapping[Any, pd.DataFrame], by: list[Any]) -> pd.DataFrame:
    """One table, with the groups' keys as the outer levels of its index."""
    return pd.concat(tables.values(), keys=list(tables), names=by)


def no_such_group(key: Any, keys: Any, failures: Mapping[Any, str]) -> KeyError:
    return KeyError(
        f"Group {key!r} has no result: {failures.get(key, f'there is no such group. The keys are {listing(keys)}.')}"
    )
