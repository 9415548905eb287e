"""Several rivals' predictions of the same held-out rows: all that a score or a test needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from aggreg._losses import Loss
from aggreg._types import Floats, Integers
from aggreg.frames import code_rows
from aggreg.uncertainty import Dependence, Paired, paired_test


@dataclass(frozen=True, eq=False)
class Scoresheet:
    """An entry is a row, or a whole fold where the rows are not in memory. The sheets of groups pool into one.

    `columns` has a value for each entry. Only "outcome" is always there:

    outcome, offset   the outcome is less the offset, as the predictions are
    weight            multiplies the loss
    count             how many rows a fold has; its "prediction" is its root mean squared error, of an outcome of 0
    time, cluster     rows that share either may share their luck
    level, forecast   the quantile level, and a code that the levels of one forecast share
    series, group     codes; a series' code, like a forecast's, counts within its group
    """

    names: tuple[Any, ...]
    predictions: Floats  # by rival and entry; NaN where a rival has none
    columns: Mapping[str, np.ndarray]
    loss: Loss
    overlap: int = 0  # the longest horizon, less one

    @classmethod
    def pooled(cls, parts: Sequence["Scoresheet"]) -> "Scoresheet":
        """One group may lack a rival that another has. A group with no entries need not have every column."""
        if len(parts) == 1:
            return parts[0]
        sizes, filled = [len(part) for part in parts], [part for part in parts if len(part)] or parts
        names = tuple(dict.fromkeys(name for part in parts for name in part.names))
        places = {name: place for place, name in enumerate(names)}
        predictions = np.full((len(names), sum(sizes)), np.nan)
        for part, end in zip(parts, np.cumsum(sizes), strict=True):
            predictions[[places[name] for name in part.names], end - len(part) : end] = part.predictions
        shared = [name for name in filled[0].columns if all(name in part.columns for part in filled)]
        columns = {name: np.concatenate([part.columns[name] for part in filled]) for name in shared}
        columns["group"] = np.repeat(np.arange(len(parts)), sizes)
        return cls(names, predictions, columns, parts[0].loss, max(part.overlap for part in parts))

    def __len__(self) -> int:
        return self.predictions.shape[1]

    def take(self, entries: Integers) -> "Scoresheet":
        columns = {name: values[entries] for name, values in self.columns.items()}
        return replace(self, predictions=self.predictions[:, entries], columns=columns)

    def scored(self) -> "Scoresheet":
        """Without the rows whose outcome is not known yet."""
        known = ~np.isnan(self.columns["outcome"])
        return self if known.all() else self.take(known)

    def with_columns(self, **columns: np.ndarray) -> "Scoresheet":
        return replace(self, columns={**self.columns, **columns})

    def with_rivals(self, rivals: Mapping[Any, Floats]) -> "Scoresheet":
        predictions = np.vstack([self.predictions, *rivals.values()])
        return replace(self, names=(*self.names, *rivals), predictions=predictions)

    def among(self, rivals: Sequence[int]) -> "Scoresheet":
        return replace(self, names=tuple(self.names[k] for k in rivals), predictions=self.predictions[list(rivals)])

    @property
    def has_rows(self) -> bool:
        return "count" not in self.columns

    @property
    def rows(self) -> int:
        return len(self) if self.has_rows else int(self.columns["count"].sum())

    @property
    def outcome(self) -> Floats:
        """With its offset."""
        return self.columns["outcome"] + self.columns.get("offset", 0.0)

    @property
    def weights(self) -> Floats:
        return self.columns.get("weight", np.ones(len(self)))

    @cached_property
    def errors(self) -> Floats:
        return self.columns["outcome"] - self.predictions

    @cached_property
    def losses(self) -> Floats:
        """By rival and entry, times the entry's weight."""
        losses = self.loss.score(self.errors, self.columns.get("level"))
        return losses * self.columns["weight"] if "weight" in self.columns else losses

    def mean(self, values: Floats) -> Any:
        """Per row, of values that have an entry along their last axis."""
        return values.sum(axis=-1) / (self.rows or np.nan)

    @property
    def mse(self) -> Floats:
        return self.mean(self.errors**2 * self.weights)

    def codes(self, label: str) -> Integers | None:
        """A code for each series or forecast, distinct across groups. A group with no series is one."""
        keys = [self.columns[name] for name in ("group", label) if name in self.columns]
        return code_rows(keys) if keys else None

    @cached_property
    def dependence(self) -> Dependence:
        period, group = (
            np.unique(self.columns[name], return_inverse=True)[1] if name in self.columns else None
            for name in ("time", "cluster")
        )
        return Dependence(period, group, self.overlap)

    def test(self, values: Floats) -> Paired:
        """Of whether the values, one for each entry, have a mean of zero. The estimate is per row."""
        test, share = paired_test(values, self.dependence), len(self) / (self.rows or 1)
        return replace(test, mean=test.mean * share, se=test.se * share)

    def difference(self, first: int, second: int) -> Paired:
        """The first rival's loss less the second's. Two ways to compute one prediction differ by exactly zero."""
        apart = self.losses[first] - self.losses[second]
        is_rounding = np.abs(apart).sum() <= 1e-10 * np.abs(self.losses[first]).sum()
        return self.test(np.zeros(len(apart)) if is_rounding else apart)
