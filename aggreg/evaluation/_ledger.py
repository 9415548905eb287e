"""Several rivals' losses on the same rows. The ledgers of separate groups pool into one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from aggreg._types import Floats, Integers
from aggreg.analysis import Calibration, Scores, dependence_of
from aggreg.design import Setting
from aggreg.samples import Labels
from aggreg.uncertainty import Dependence

_PER_ROW = ("losses", "errors", "time", "groups", "levels")


@dataclass(frozen=True)
class Ledger:
    names: tuple[Any, ...]
    losses: Floats  # by rival and row, times the row's weight
    errors: Floats  # likewise, times its root
    time: Floats | None = None
    groups: Integers | None = None
    overlap: int = 0
    levels: Floats | None = None

    @classmethod
    def of(cls, names: Sequence[Any], losses: Floats, errors: Floats, labels: Labels, setting: Setting) -> "Ledger":
        overlap = dependence_of(labels).overlap if len(labels) else 0
        groups = None if labels.groups is None or setting.group_marks is None else setting.group_marks[labels.groups]
        return cls(tuple(names), losses, errors, labels.time, groups, overlap, labels.level)

    @classmethod
    def pooled(cls, parts: Sequence["Ledger"]) -> "Ledger":
        def joined(name: str) -> Any:
            values = [getattr(part, name) for part in parts]
            return None if values[0] is None else np.concatenate(values, axis=-1)

        return replace(
            parts[0], overlap=max(part.overlap for part in parts), **{name: joined(name) for name in _PER_ROW}
        )

    @property
    def dependence(self) -> Dependence:
        period, group = (
            None if keys is None else np.unique(keys, return_inverse=True)[1] for keys in (self.time, self.groups)
        )
        return Dependence(period, group, self.overlap)

    def take(self, rows: Integers) -> "Ledger":
        return replace(
            self, **{name: values[..., rows] for name in _PER_ROW if (values := getattr(self, name)) is not None}
        )

    def mean(self, values: Floats) -> float:
        return float(values.mean()) if len(values) else np.nan

    def scores(self, basis: str) -> Scores:
        """For a ledger with the method first and the plain mean second."""
        calibration = Calibration.of(self.levels, self.errors[0]) if self.errors.size else None
        return Scores.of(list(zip(self.names, self.losses, strict=True)), self.dependence, basis, calibration)
