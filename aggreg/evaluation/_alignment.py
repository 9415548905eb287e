"""The user's `by=` and `rivals=`, lined up with the held-out rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, counted, suggestion, warn
from aggreg._types import Floats
from aggreg.frames import Columns, align, as_column, is_foreign_column, refuse_infinite, to_numbers

ROLES = ("time", "origin", "horizon", "series", "groups", "quantile")
_THIRDS = ["low", "middle", "high"]


@dataclass(frozen=True)
class LabelledRows:
    """Held-out rows on the user's index, with the columns of `Evaluation.labelled`, and "group" if there are groups."""

    table: pd.DataFrame
    names: Mapping[str, tuple[Any, ...]]  # by role, the user's names of its columns
    total: int | None  # the rows of the user's frame, which "position" counts; None if it does not
    indexed: bool  # whether the index is the user's own

    def _labels(self) -> list[tuple[Any, pd.Series]]:
        """Each label under the user's name for it. A key of several columns is taken apart."""
        found = []
        for role in (role for role in ("group", *ROLES) if role in self.table):
            values, names = self.table[role], self.names.get(role, (None,))
            if len(names) > 1 and None not in names:
                found += [(name, values.map(lambda key, k=k: key[k])) for k, name in enumerate(names)]
            else:
                found.append((role if len(names) > 1 or names[0] is None else names[0], values))
        return found

    def frame(self) -> pd.DataFrame:
        """The rows that have an outcome, in the order of the user's frame."""
        frame = self.table[["outcome", "prediction"]].copy()
        for name, values in self._labels():
            if name not in frame.columns:  # one column may serve two roles
                frame[name] = values.array
        order = np.argsort(self.table["position"].to_numpy(), kind="stable")
        return frame.iloc[order[frame["outcome"].notna().to_numpy()[order]]]

    def keys(self, by: Any) -> list[pd.Series]:
        """Each row's values of `by`, which is one label or a list of them."""
        is_per_row = (
            isinstance(by, list) and len(by) in (self.total, len(self.table)) and not all(map(self._names_label, by))
        )
        parts = by if isinstance(by, list) and not is_per_row else [by]
        if not parts:
            raise AggregError("by is an empty list. Name a label, or leave by out.")
        keys = [self._key(part).reset_index(drop=True) for part in parts]
        gaps = np.any([key.isna() for key in keys], axis=0) & self.table["outcome"].notna().to_numpy()
        if gaps.any():
            warn(f"by has a gap in {counted(gaps.sum(), 'scored row')}, which are left out. Fill it to keep them.")
        return keys

    def _names_label(self, by: Any) -> bool:
        known = [*ROLES, "group", "spread", *(name for names in self.names.values() for name in names)]
        return isinstance(by, pd.Series | np.ndarray) or (isinstance(by, str) and by in known)

    def _key(self, by: Any) -> pd.Series:
        table = self.table
        if not pd.api.types.is_hashable(by) or isinstance(by, range):
            return self.lined_up(by, "by")
        if by == "spread":
            ranks = table["spread"].rank(method="first", na_option="top").to_numpy(np.int64) - 1
            return pd.Series(pd.Categorical.from_codes(ranks * 3 // max(len(ranks), 1), _THIRDS), name=by)
        labels = {role: table[role] for role in ("group", *ROLES) if role in table} | dict(self._labels())
        if by in labels:
            return labels[by].rename(by)
        if by in table.index.names and by is not None:
            return pd.Series(table.index.get_level_values(by))
        raise AggregError(
            f"The result keeps no label {by!r}, so pass that column itself. {suggestion(by, [*labels, 'spread'])}"
        )

    def lined_up(self, values: Any, name: str, *, allow_gaps: bool = False) -> pd.Series:
        """A Series goes by its index, and any other by position: among the frame's rows, or else the held-out ones."""
        index, positions = self.table.index, self.table["position"].to_numpy()
        values = values.compute() if hasattr(values, "npartitions") else values
        label = getattr(values, "name", None)
        if isinstance(values, pd.Series) and self.indexed:
            if len(values) == self.total and values.index[positions].equals(index):
                return values.iloc[positions]
            return values.reindex(index) if allow_gaps and values.index.is_unique else align(values, index, name)
        values = as_column(values, indexed=False)
        if np.ndim(values) != 1:
            raise AggregError(f"{name} must have one value for each row, as a Series or an array does.")
        series = pd.Series(values, name=label)
        if len(series) == self.total:
            return series.iloc[positions]
        scored = np.flatnonzero(self.table["outcome"].notna())
        if len(series) not in (len(index), len(scored)):
            raise AggregError(
                f"{name} has {counted(len(series), 'value')} and no index, which is not one for each row. Give it a "
                "value for each row of the data, or make it a Series on the data's index."
            )
        places = np.arange(len(index)) if len(series) == len(index) else scored
        in_order = places[np.argsort(positions[places], kind="stable")]
        return series.set_axis(in_order).reindex(range(len(index)))

    def rival(self, name: Any, values: Any) -> Floats:
        described = f"The rival {name!r}"
        numbers = to_numbers(self.lined_up(values, described, allow_gaps=True), described)
        refuse_infinite(numbers, [described], self.table.index)
        return numbers


@dataclass(frozen=True)
class AskedRivals:
    """Those that the user asked for: some of the model's candidates, and predictions from outside the model."""

    candidates: Sequence[Any] = ()
    outside: Sequence[tuple[Any, Any]] = ()
    everyone: bool = False

    @classmethod
    def of(cls, rivals: Any, names: Sequence[Any]) -> "AskedRivals":
        if rivals is None:
            return cls()
        if isinstance(rivals, str) and rivals == "all":
            return cls(names, everyone=True)
        if isinstance(rivals, Mapping):
            return cls((), list(rivals.items()))
        if isinstance(rivals, np.ndarray) and rivals.ndim == 2:
            return cls((), [(f"rival {j}", column) for j, column in enumerate(rivals.T, 1)])
        if hasattr(rivals, "columns") and np.ndim(rivals) != 1:
            columns = Columns.of(rivals)
            columns.refuse_repeats()
            series = [(name, columns.series(name)) for name in columns.labels]
            return cls((), [(name, each if columns.indexed else each.array) for name, each in series])
        is_names = isinstance(rivals, list | set | pd.Index) or (isinstance(rivals, tuple) and rivals not in names)
        items = list(rivals) if is_names else [rivals]
        if len(items) > len(names) and all(isinstance(item, float) for item in items):
            items = [np.array(items)]
        outside = [(_name_of(item), item) for item in items if _holds_values(item)]
        candidates = [item for item in items if not _holds_values(item)]
        for name in candidates:
            if not pd.api.types.is_hashable(name) or name not in names:
                raise AggregError(
                    f"rivals has {name!r}, which is not a candidate. For a column outside the model, pass the column "
                    f"itself, as in rivals=data[{name!r}]. {suggestion(name, ['all', *names])}"
                )
        return cls(list(dict.fromkeys(candidates)), outside)


def _holds_values(item: Any) -> bool:
    return isinstance(item, pd.Series | np.ndarray) or is_foreign_column(item) or hasattr(item, "npartitions")


def _name_of(values: Any) -> Any:
    name = getattr(values, "name", None)
    return "rival" if name is None or (isinstance(name, str) and not name) else name
