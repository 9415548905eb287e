"""What a design keeps of its frame, so as to tell later whether a row could see what it should not."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from aggreg._types import Integers
from aggreg.formula import Expression, Formula, looks_ahead, outcome_lags
from aggreg.frames import Columns
from aggreg.samples import Positions, as_array


@dataclass(frozen=True)
class WholeFrame:
    """The rows before any was left out, and the formula before any of it was computed on them."""

    formula: Formula
    columns: Columns
    positions: Integers  # in the user's frame

    def among(self, positions: Integers) -> "WholeFrame":
        """Those of its rows that stand at these positions."""
        places = np.searchsorted(self.positions, positions).clip(max=len(self.positions) - 1)
        places = places[self.positions[places] == positions]
        return WholeFrame(self.formula, self.columns.take(places), self.positions[places])


@dataclass(frozen=True)
class Exposure:
    dates: Mapping[str, pd.Index] = field(default_factory=dict)  # for every row of the user's frame
    formulas: tuple[Formula, ...] = ()  # which share their outcome
    columns: Columns | None = None  # None if the rows are not in memory, or the formulas give no cause to keep them
    rows: Integers | None = None  # of `columns`: those that a backtest counts
    margin: int | None = None  # the rows or periods between what a stack's learners trained on and then predicted

    @cached_property
    def lags(self) -> dict[str, dict[Any, set[int]]]:
        """By term and by column of the outcome, after how many rows the one shows the other."""
        terms = {term.text: term for formula in self.formulas for term in formula.reading_outcome}
        found: dict[str, dict[Any, set[int]]] = {text: {} for text in terms}
        for label in self.formulas[0].outcome.inputs if terms else ():
            reading = [term for term in terms.values() if label in term.inputs]
            for term, lags in zip(reading, self._lags_of(reading, label), strict=True):
                found[term.text][label] = lags
        return found

    def _lags_of(self, terms: list[Expression], label: Any) -> list[set[int]]:
        if self.columns is None or self.rows is None or not terms:
            return [{0} for _ in terms]  # Dask takes only terms that go row by row
        return outcome_lags(terms, self.formulas[0].outcome, label, self.columns, self.rows)

    def showing_outcome(self, soonest: float, latest: float) -> list[str]:
        """The terms that show a row's outcome within this range of rows after it."""
        shown = {
            text: {label for label, lags in by_label.items() if any(soonest <= lag <= latest for lag in lags)}
            for text, by_label in self.lags.items()
        }
        # One column of an outcome such as I(y - a) does not give it away.
        whole = shown and set().union(*shown.values()) == set(self.formulas[0].outcome.inputs)
        return [text for text, labels in shown.items() if labels and whole]

    @cached_property
    def looking_ahead(self) -> list[str]:
        """The terms that are computed from later rows."""
        terms = {term.text: term for formula in self.formulas for term in formula.factors if term.carried}
        return [text for text, term in terms.items() if self.columns is not None and looks_ahead(term, self.columns)]

    @classmethod
    def of(cls, dates: Mapping[str, pd.Index], whole: WholeFrame | None, positions: Positions) -> "Exposure":
        """`positions` are those of the rows that a backtest counts, in the user's frame."""
        if whole is None:
            return cls(dates)
        return cls(dates, (whole.formula,), whole.columns, np.searchsorted(whole.positions, as_array(positions)))
