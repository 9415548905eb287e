"""The method's loss beside each rival's, and what a reader should know before trusting the comparison."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from aggreg._types import Floats
from aggreg.design import label_index
from aggreg.evaluation._calibration import QuantileCalibration, Reliability
from aggreg.evaluation._evaluation import BestCandidate
from aggreg.evaluation._measures import Measure, weighted_interval_score
from aggreg.evaluation._scoresheet import Scoresheet

# The places of the standard rows. The user's own rivals follow them.
OWN_ROW, MEAN_ROW, MEDIAN_ROW, BEST_ROW, OUTCOME_MEAN_ROW = range(5)

# A total this far off matters to a planner, and so does a mean error that is half of the typical one.
_LARGE_BIAS_OF_TOTAL, _LARGE_BIAS_OF_ERROR = 0.1, 0.5
_PLAIN_BIAS_OF_TOTAL = 0.25  # shown even where lumpy outcomes leave it short of significance
# With normal errors it takes about an eighth of the rows to make half of the squared loss.
_FEW_ROWS, _FEW_SERIES = 0.015, 0.05
_LEAST_ROWS = 30


@dataclass(frozen=True)
class Bias:
    """The mean of the prediction less the outcome. `share` is that over the mean outcome, if none is below 0."""

    mean: float
    share: float

    @classmethod
    def if_large(cls, sheet: Scoresheet) -> "Bias | None":
        errors, outcome = sheet.errors[OWN_ROW], sheet.outcome
        if sheet.loss.of_quantiles or np.abs(errors).max() <= 1e-9 * np.abs(outcome).max():
            return None
        test = sheet.test(-errors)
        share = test.mean / outcome.mean() if outcome.min() >= 0 and outcome.any() else np.nan
        is_large = abs(share) >= _LARGE_BIAS_OF_TOTAL or abs(test.mean) >= _LARGE_BIAS_OF_ERROR * np.abs(errors).mean()
        is_sure = test.pvalue < 0.05 or (abs(share) >= _PLAIN_BIAS_OF_TOTAL and len(sheet) >= _LEAST_ROWS)
        return cls(test.mean, float(share)) if is_large and is_sure else None


@dataclass(frozen=True)
class Concentration:
    """A few series, or a few rows, that make most of the method's loss."""

    unit: str  # "series" or "row"
    count: int
    total: int  # how many there are in all
    share: float
    on_median_series: bool  # whether `ratios` are medians over the series, or else are for the other rows
    ratios: Floats  # of the method's loss to each rival's

    @classmethod
    def if_high(cls, sheet: Scoresheet) -> "Concentration | None":
        losses, series = np.nan_to_num(sheet.losses), sheet.codes("series")
        if not losses[OWN_ROW].any():
            return None
        by_series = None
        if series is not None and series.max() >= 2:
            by_series = np.array([np.bincount(series, each) for each in losses])
            ratios = np.array([_median_ratio(by_series[OWN_ROW], each) for each in by_series])
            worst, share = _making_half(by_series[OWN_ROW])
            if len(worst) <= max(_FEW_SERIES * by_series.shape[1], 1):
                return cls("series", len(worst), by_series.shape[1], share, True, ratios)
        worst, share = _making_half(losses[OWN_ROW])
        if len(sheet) < _LEAST_ROWS or len(worst) > max(_FEW_ROWS * len(sheet), 1):
            return None
        if by_series is None:
            rest = np.delete(losses, worst, axis=1).sum(axis=1)
            ratios = rest[OWN_ROW] / np.where(rest > 0, rest, np.nan)
        return cls("row", len(worst), len(sheet), share, by_series is not None, ratios)


def _making_half(losses: Floats) -> tuple[Floats, float]:
    """The fewest entries that make over half of the total, and their share of it."""
    order = np.argsort(-losses, kind="stable")
    shares = np.cumsum(losses[order]) / losses.sum()
    last = min(int(np.searchsorted(shares, 0.5, side="right")), len(order) - 1)
    return order[: last + 1], float(shares[last])


def _median_ratio(own: Floats, other: Floats) -> float:
    return float(np.median(own[other > 0] / other[other > 0])) if other.any() else np.nan


@dataclass(frozen=True)
class Scores:
    """Each array has an entry for each name, taken on the rows that both it and the method predicted."""

    names: tuple[Any, ...]
    losses: Floats
    ratios: Floats  # to the loss of the candidates' mean
    gains: Floats  # one less the method's loss over this one's
    pvalues: Floats  # of equal loss with the method
    rows: Floats
    measures: Mapping[str, Floats]
    wis: Floats | None
    basis: str = ""  # which rows these are, in words
    shortfall: str = ""  # what was cut short or left out
    best: BestCandidate = field(default_factory=BestCandidate)
    calibration: QuantileCalibration | None = None
    reliability: Reliability | None = None
    bias: Bias | None = None
    concentration: Concentration | None = None

    @classmethod
    def of(cls, sheet: Scoresheet, measures: Mapping[str, Measure], with_wis: bool) -> "Scores":
        """Every entry of the sheet has an outcome."""
        functions = [measure.of for measure in measures.values()] + ([weighted_interval_score] if with_wis else [])
        table = np.full((5 + len(functions), len(sheet.names)), np.nan)
        table[4] = 0
        for k, predictions in enumerate(sheet.predictions):
            shared = ~np.isnan(predictions)
            if not shared.any():
                continue
            part, place = (sheet, k) if shared.all() else (sheet.among([OWN_ROW, MEAN_ROW, k]).take(shared), 2)
            own, mean, loss = part.mean(part.losses[[OWN_ROW, MEAN_ROW, place]])
            pvalue = np.nan if k == OWN_ROW else part.difference(OWN_ROW, place).pvalue
            gain = 0.0 if own == loss else 1 - own / (loss or np.nan)
            measured = [function(part.among([place])) for function in functions]
            table[:, k] = loss, loss / (mean or np.nan), gain, pvalue, part.rows, *measured
        losses, ratios, gains, pvalues, rows, *columns = table
        wis = columns.pop() if with_wis else None
        return cls(sheet.names, losses, ratios, gains, pvalues, rows, dict(zip(measures, columns, strict=True)), wis)

    def with_remarks(self, sheet: Scoresheet) -> "Scores":
        """With what only the printed page shows."""
        if not len(sheet) or not sheet.has_rows:
            return self
        return replace(
            self,
            calibration=QuantileCalibration.of(sheet),
            reliability=Reliability.of(sheet),
            bias=Bias.if_large(sheet),
            concentration=Concentration.if_high(sheet),
        )

    def table(self, with_rivals: bool = False) -> pd.DataFrame:
        columns = {"loss": self.losses, "ratio": self.ratios, "pvalue": self.pvalues}
        if self.wis is not None:
            columns["wis"] = self.wis
        if with_rivals:
            columns |= {"rows": self.rows.astype(int), "gain": self.gains}
        table = pd.DataFrame(columns | dict(self.measures), label_index(self.names), copy=True)
        table.attrs = self.attrs
        return table

    def plain_table(self) -> pd.DataFrame:
        """The four rows and the few columns of `scores()` with no keyword."""
        return replace(self, measures={}).table().iloc[: BEST_ROW + 1].copy()

    @property
    def attrs(self) -> dict[str, Any]:
        attrs = {"rows": int(self.rows[OWN_ROW]), "basis": self.basis, "cut_short": self.shortfall}
        if self.best.in_hindsight:
            attrs["note"] = (
                "The best candidate was picked afterwards, on these same rows, so its loss and its p-value flatter it."
            )
        return attrs if self.best.name is None else attrs | {"best": self.best.name}
