"""One method on one set of splits, beside its rivals."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, counted, listing
from aggreg._types import Floats, Integers
from aggreg.design import label_index
from aggreg.evaluation._held_out import HeldOut, HeldOutFolds
from aggreg.evaluation._intervals import (
    OneWidth,
    cross_fitted_half_widths,
    refuse_quantiles,
    scale_features_of,
    widths_through_time,
)
from aggreg.evaluation._measures import past_changes
from aggreg.evaluation._scoresheet import Scoresheet
from aggreg.evaluation._splits import ForwardSplits, Splits
from aggreg.methods import Problem, Request
from aggreg.samples import Rows, as_array
from aggreg.uncertainty import WidthReplay, Widths, disagreement, learn_widths

MEAN, MEDIAN, OUTCOME_MEAN = "mean of the candidates", "median of the candidates", "mean of the outcome"
MOST_REFITS = 40  # behind the scores of a fit through time: enough that each fit is held for only 2% of the periods


@dataclass(frozen=True)
class Candidate:
    """A candidate's place on a scoresheet, which its name cannot clash with."""

    name: Any


@dataclass(frozen=True)
class BestCandidate:
    """How the best single candidate was found: anew on each fit's training rows, or in hindsight."""

    in_hindsight: bool = False
    name: Any = None  # if it is the same in every row
    filled: bool = False  # where it was absent, the mean of the others stands in for it


class Evaluation:
    """Everything here is computed when it is first asked for. `whole` is the splits before any was left out."""

    best_title = "best candidate"

    def __init__(self, request: Request, problem: Problem, splits: Splits, whole: Splits | None = None) -> None:
        self.request, self.problem, self.splits, self.whole = request, problem, splits, whole or splits
        self.design, self.setting = splits.design, splits.design.setting

    @cached_property
    def held_out(self) -> HeldOut | HeldOutFolds:
        return self.splits.predict(self.request, self.problem)

    @property
    def rows(self) -> Rows:
        return self.held_out.rows

    @property
    def best(self) -> BestCandidate:
        return BestCandidate()

    @cached_property
    def best_predictions(self) -> Floats:
        request, splits = Request.of("best"), self.splits
        if isinstance(splits, ForwardSplits) and not self.held_out.refits:
            splits = splits.with_refits(MOST_REFITS)
        return splits.predict(request, replace(request.problem(self.design), intercept=False)).predictions

    @cached_property
    def _standard_sheet(self) -> Scoresheet:
        held_out = self.held_out
        predictions = {
            self.request.name: held_out.predictions,
            MEAN: held_out.mean(),
            MEDIAN: held_out.median(),
            self.best_title: self.best_predictions,
            OUTCOME_MEAN: held_out.constants(self.splits.training_means()),
        }
        return self.splits.marked(held_out.sheet(predictions))

    def sheet(self, candidates: Collection[Any] = (), scaled: bool = False) -> Scoresheet:
        """The method, its four standard rivals, and those of these candidates that the model has.

        With `scaled`, it also has each row's series' typical change, for the measures that divide by it.
        """
        sheet, names = self._standard_sheet, self.design.recipe.names
        if scaled and isinstance(self.splits, ForwardSplits) and len(sheet):
            sheet = sheet.with_columns(**past_changes(self.splits.schedule))
        wanted = set(candidates)
        rivals = {Candidate(name): self.held_out.candidate(j) for j, name in enumerate(names) if name in wanted}
        return sheet.with_rivals(rivals) if rivals else sheet

    @property
    def shortfall(self) -> str:
        """What flatters the scores, and what was left out of them."""
        exposure, tested = self.design.exposure, self.splits.tested
        if not tested:
            return "There are too few rows, periods or groups to hold any out."
        remarks, cuts = [], []
        if leaks := exposure.showing_outcome(-math.inf, 0) if exposure.formulas else []:
            remarks.append(f"These scores flatter it: {listing(leaks)} shows a row its own outcome or a later one.")
        if tested < self.whole.tested:
            cuts.append(f"only {tested:,} of {counted(self.whole.tested, 'row')} were scored")
        if not self.held_out.proved:
            cuts.append("some searches stopped before a proof")
        if cuts:
            remarks.append(f"To save time, {' and '.join(cuts)}: scores(time_limit=...) allows more.")
        if isinstance(self.held_out, HeldOutFolds):
            remarks.append("The median needs the rows in memory.")
        return " ".join(remarks)

    @cached_property
    def positions(self) -> Integers:
        """Of the held-out rows, in the user's frame."""
        return as_array(self.rows.labels.position)

    @cached_property
    def index(self) -> pd.Index:
        design = self.design
        index, positions = design.index, as_array(design.rows("Scoring").labels.position)
        assert index is not None
        if design.pending is not None:
            index = index.append(design.pending.index)
            positions = np.append(positions, as_array(design.pending.table.labels.position))
        order = np.argsort(positions, kind="stable")
        return index[order[np.searchsorted(positions[order], self.positions)]]

    @property
    def predictions(self) -> pd.Series:
        return pd.Series(self.setting.clip(self.held_out.predictions + self.rows.offset), self.index)

    def labelled(self) -> pd.DataFrame:
        """What is known of each held-out row, under the names of the roles."""
        rows, setting = self.rows, self.setting
        labels = rows.labels
        found = {
            "outcome": rows.outcome + rows.offset,
            "prediction": self.predictions.to_numpy(),
            "position": self.positions,
            "spread": disagreement(rows.given),
        }
        if setting.clock and labels.time is not None:
            found["time"] = setting.clock.show(labels.time).array
            if labels.origin is not None and "origin" in setting.names:
                found["origin"] = setting.clock.show(labels.origin).array
            found["horizon"] = self.splits.horizons(labels)
        for role, codes, keys in (("series", labels.series, setting.series), ("groups", labels.groups, setting.groups)):
            if codes is not None:
                found[role] = label_index(list(keys))[codes].array
        if labels.level is not None:
            found["quantile"] = labels.level
        return pd.DataFrame(found, self.index)

    @cached_property
    def _widths_through_time(self) -> WidthReplay:
        assert isinstance(self.splits, ForwardSplits) and isinstance(self.held_out, HeldOut)
        return widths_through_time(self.request, self.problem, self.splits, self.held_out)

    def half_widths(self, alpha: float) -> Floats:
        """Of each held-out row's interval, learned without that row's own error."""
        refuse_quantiles(self.setting, "intervals()")
        if self.setting.loss.of_probabilities:
            raise AggregError(
                "An interval for an outcome of 0 or 1 means nothing. Judge probabilities by calibration()."
            )
        if not self.rows.nobs:
            return np.empty(0)
        if isinstance(self.splits, ForwardSplits):
            return self._widths_through_time.half_widths(alpha)[: self.rows.nobs]
        assert isinstance(self.held_out, HeldOut)
        return cross_fitted_half_widths(self.held_out, alpha)

    def intervals(self, alpha: float) -> pd.DataFrame:
        mean, reach = self.predictions.to_numpy(), self.half_widths(alpha)
        low, high = self.setting.clip(np.array([mean - reach, mean + reach]))
        return pd.DataFrame({"mean": mean, "obs_ci_lower": low, "obs_ci_upper": high}, self.index)

    def widths_for_new_rows(self) -> Widths | OneWidth:
        held_out, nothing = self.held_out, np.empty(0)
        if not self.splits.tested:
            return OneWidth(0, math.nan, nothing, nothing)
        if isinstance(held_out, HeldOutFolds):
            sheet = held_out.sheet({"": held_out.predictions})
            return OneWidth(sheet.rows, math.sqrt(sheet.mse[0]), nothing, nothing)
        if self.setting.clock:
            return self._widths_through_time.latest
        return learn_widths(scale_features_of(held_out.rows, held_out.predictions), held_out.errors)
