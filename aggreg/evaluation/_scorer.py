"""Tables of scores for a fit or a backtest, of one model or of one for each group with their rows pooled."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import methodcaller
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, counted, listing, warn
from aggreg._types import Floats
from aggreg.design import Setting, label_index
from aggreg.evaluation._alignment import AskedRivals, LabelledRows
from aggreg.evaluation._calibration import QuantileCalibration, coverage_table, quantile_intervals
from aggreg.evaluation._evaluation import BestCandidate, Candidate, Evaluation
from aggreg.evaluation._measures import MEASURES, Measure, check_measures, read_measures
from aggreg.evaluation._scores import MEAN_ROW, OUTCOME_MEAN_ROW, OWN_ROW, Scores
from aggreg.evaluation._scoresheet import Scoresheet

Gather = Callable[[Callable[[Evaluation], Any]], dict[Any, Any]]  # a function's value for each group, by key


@dataclass(frozen=True)
class _Remarks:
    basis: str
    shortfall: str
    best: BestCandidate

    @classmethod
    def of(cls, evaluation: Evaluation) -> "_Remarks":
        return cls(evaluation.whole.basis, evaluation.shortfall, evaluation.best)


def _labelled(evaluation: Evaluation) -> tuple[pd.DataFrame, int, bool]:
    return evaluation.labelled(), evaluation.rows.labels.total, evaluation.design.indexed


def _of_one(evaluation: Evaluation, function: Callable[[Evaluation], Any]) -> dict[Any, Any]:
    return {None: function(evaluation)}


@dataclass(frozen=True, eq=False)
class Scorer:
    """`gather` applies a function to each group's evaluation. A model with no groups has one, under the key None."""

    gather: Gather
    setting: Setting
    candidates: Sequence[Any]
    by: Sequence[Any] = ()  # the columns that tell the groups apart, if there are groups

    @classmethod
    def of(cls, evaluation: Evaluation) -> "Scorer":
        return cls(partial(_of_one, evaluation), evaluation.setting, evaluation.design.recipe.names)

    @cached_property
    def sheets(self) -> dict[Any, Scoresheet]:
        """Each group's, with the standard rivals alone."""
        sheets = self.gather(methodcaller("sheet"))
        if self.by and (short := [key for key, sheet in sheets.items() if not len(sheet)]):
            warn(
                f"{counted(len(short), 'group')} had too few rows or periods to hold any out, and so no scores: "
                f"{listing(short)}. The others are scored as usual."
            )
        return sheets

    @cached_property
    def sheet(self) -> Scoresheet:
        """Of the rows that have an outcome."""
        return Scoresheet.pooled(list(self.sheets.values())).scored()

    @cached_property
    def rows(self) -> LabelledRows:
        found = self.gather(_labelled)
        tables, totals, indexed = zip(*found.values(), strict=True)
        table, names = pd.concat([each for each in tables if len(each)] or tables), dict(self.setting.names)
        if self.by:
            table["group"] = pd.Index(list(found), tupleize_cols=False).repeat(list(map(len, tables))).array
            names["group"] = tuple(self.by)
        # Groups from a Dask frame count their positions within different partitions, so only the index is of use.
        has_positions = not self.by or table["position"].is_unique
        return LabelledRows(table, names, totals[0] if has_positions else None, indexed[0])

    def _sheet_with(self, rivals: AskedRivals, measures: Mapping[str, Measure]) -> Scoresheet:
        """Of all the held-out rows, with every rival under the name of its row in the table."""
        scaled = any(measure.needs_past for measure in measures.values())
        sheets = self.sheets
        if rivals.candidates or scaled:
            sheets = self.gather(methodcaller("sheet", rivals.candidates, scaled))
        sheet = Scoresheet.pooled(list(sheets.values()))
        found = dict(zip(sheet.names, sheet.predictions, strict=True))
        absent, offset = np.full(len(sheet), np.nan), sheet.columns.get("offset", 0.0)
        extra = [(name, found.get(Candidate(name), absent)) for name in rivals.candidates]
        extra += [(name, self._outside_rival(name, values) - offset) for name, values in rivals.outside]
        sheet, scored = sheet.among(range(OUTCOME_MEAN_ROW + 1)), ~np.isnan(sheet.columns["outcome"])
        named: dict[Any, Floats] = {}
        for name, predictions in extra:
            if not rivals.everyone and scored.any() and np.isnan(predictions[scored]).all():
                raise AggregError(
                    f"The rival {name!r} shares no row with the {counted(scored.sum(), 'row')} that are scored: it has "
                    "no value in any of them. Check that it has the data's index, and that it covers these rows."
                )
            while name in sheet.names or name in named:
                name = f"{name} (rival)"
            named[name] = predictions
        return sheet.with_rivals(named)

    def _outside_rival(self, name: Any, values: Any) -> Floats:
        predictions, loss = self.rows.rival(name, values), self.setting.loss
        loss.check_candidates(predictions[:, None], [name])
        return np.clip(predictions, *loss.domain)

    def _described(self, scores: Scores) -> Scores:
        remarks = list(self.gather(_Remarks.of).values())
        if not self.by:
            return replace(scores, **vars(remarks[0]))
        bases = pd.Series([each.basis for each in remarks]).value_counts()
        basis = f"{bases.index[0]} in {'each group' if len(bases) == 1 else 'most groups'}, pooled"
        short = [each.shortfall for each in remarks if each.shortfall]
        shortfall = f"In {counted(len(short), 'group')}: {short[0]}" if short else ""
        best = BestCandidate(remarks[0].best.in_hindsight, None, any(each.best.filled for each in remarks))
        return replace(scores, basis=basis, shortfall=shortfall, best=best)

    def page_scores(self, rivals: Any = None) -> Scores:
        """The standard rows and the user's rivals, with all that a summary says about them."""
        names = ("brier", "auc") if self.setting.loss.of_probabilities else ()
        measures = {name: MEASURES[name] for name in names}
        sheet = self.sheet if rivals is None else self._sheet_with(AskedRivals.of(rivals, self.candidates), {}).scored()
        return self._described(Scores.of(sheet, measures, _has_wis(sheet)).with_remarks(sheet))

    def table(self, by: Any = None, rivals: Any = None, measures: Any = None) -> pd.DataFrame:
        asked, measures = AskedRivals.of(rivals, self.candidates), read_measures(measures)
        predicted = self._sheet_with(asked, measures)
        if not asked.everyone:
            predicted = predicted.among([k for k in range(len(predicted.names)) if k != OUTCOME_MEAN_ROW])
        scored, keys = predicted.scored(), [] if by is None else self._keys(by, predicted)
        levels = pd.Series(predicted.columns.get("level", np.zeros(len(predicted))))
        by_level = bool(keys) and levels.groupby(keys, observed=True).nunique().max() <= 1
        check_measures(measures, scored, by_level)
        with_wis, with_rivals = _has_wis(scored), rivals is not None
        if not keys:
            return self._described(Scores.of(scored, measures, with_wis)).table(with_rivals)
        tables = {}
        for key, entries in self._parts(keys, predicted, names_the_groups(by, self.by)).items():
            part = predicted.take(entries).scored()
            scores = Scores.of(part, measures, with_wis and not by_level)
            tables[key] = scores.table(with_rivals)
        table = pd.concat(tables.values(), keys=list(tables), names=[key.name for key in keys])
        table.attrs = self._described(Scores.of(scored.among([OWN_ROW, MEAN_ROW]), {}, False)).attrs  # of all the rows
        return table

    def _keys(self, by: Any, sheet: Scoresheet) -> list[pd.Series]:
        parts = by if isinstance(by, list) else [by]
        if not names_the_groups(by, self.by):
            return self.rows.keys(by)
        # This needs no rows, so it serves a Dask frame too.
        keys = label_index(list(self.sheets)).repeat([len(each) for each in self.sheets.values()])
        if len(parts) == 1:
            return [pd.Series(keys.array, name=parts[0]).infer_objects()]
        return [pd.Series([key[k] for key in keys], name=name) for k, name in enumerate(parts)]

    def _parts(self, keys: list[pd.Series], sheet: Scoresheet, by_group: bool) -> dict[Any, Any]:
        """The entries of each key that has an outcome. A group with none keeps its place, as do all if none has."""
        found = pd.Series(np.arange(len(sheet))).groupby(keys if len(keys) > 1 else keys[0], observed=True).indices
        if by_group:
            return {key: found.get(key, np.empty(0, int)) for key in self.sheets}
        if not found:
            raise AggregError(
                "No held-out row has a value of by, so there is nothing to score. Check by, or leave it out."
            )
        scored = ~np.isnan(sheet.columns["outcome"])
        return {key: entries for key, entries in found.items() if scored[entries].any()} or found

    def coverage(self, alpha: float, by: Any) -> pd.DataFrame:
        rows, loss = self.rows, self.setting.loss
        if loss.of_quantiles:
            low, high = quantile_intervals(Scoresheet.pooled(list(self.sheets.values())), alpha)
        else:
            mean, reach = (
                rows.table["prediction"].to_numpy(),
                np.concatenate(list(self.gather(methodcaller("half_widths", alpha)).values())),
            )
            low, high = self.setting.clip(np.array([mean - reach, mean + reach]))
        keys = [pd.Series(["all"] * len(rows.table), dtype=object).infer_objects()] if by is None else rows.keys(by)
        return coverage_table(rows.table["outcome"].to_numpy(), low, high, alpha, keys)


def names_the_groups(by: Any, columns: Sequence[Any]) -> bool:
    """Whether `by` asks for each group, and nothing else."""
    parts = by if isinstance(by, list) else [by]
    return bool(columns) and all(map(pd.api.types.is_hashable, parts)) and parts in (["group"], list(columns))


def _has_wis(sheet: Scoresheet) -> bool:
    calibration = QuantileCalibration.of(sheet)
    return calibration is not None and calibration.symmetric
