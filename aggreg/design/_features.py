"""Formulas over raw features, for learners that build candidates."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from aggreg._errors import AggregError
from aggreg._types import Floats, Integers
from aggreg.design._design import Design, assemble
from aggreg.design._exposure import Exposure
from aggreg.design._reading import Reading, no_rows_error
from aggreg.design._setting import Arguments
from aggreg.design._source import Source
from aggreg.formula import Expression, Formula, Predictor, Recipe, bind, spell
from aggreg.frames import Columns


def _bind_features(
    text: str, columns: Columns, names: Mapping[str, Any], reserved: Collection[Any], raw: bool
) -> Formula:
    """Unlike a candidate, a feature may be a flag, or a label to be coded as indicators."""

    def is_numeric(position: int) -> bool:
        return columns.dtypes[position].kind == "b" or columns.holds_numbers(position)

    formula, bound = bind(text, columns, names, reserved, lambda position: raw or is_numeric(position))
    if len(bound.labels) > len(columns.labels):
        raise AggregError(
            f"{bound.labels[-1]!r} is not a column of the data. Add it to the frame, to be split with the rest."
        )
    labelled = {
        position: (Expression.of_column(spell(label), label),)
        for position, label in enumerate(formula.terms)
        if not raw and position not in formula.products and not is_numeric(columns.position(label))
    }
    return replace(formula, products=formula.products | labelled)


def _outcome_alone(source: Source) -> Source:
    return replace(source, formula=replace(source.formula, terms=[], products={}))


@dataclass(frozen=True)
class Features:
    """Every row of a frame, and which of them learners can use."""

    source: Source
    raw: bool
    reserved: list[Any]
    usable: Integers  # they have an outcome, a weight and, unless `raw`, every feature
    pending: Integers  # they are dated after all of those, and lack only the outcome
    gappy: int  # how many rows were dropped for a gap in a feature's column

    @classmethod
    def of(cls, text: str, data: Any, names: Mapping[str, Any], arguments: Arguments, raw: bool) -> "Features":
        if isinstance(data, str) and not isinstance(text, str):
            raise AggregError("The formula comes first and the data second, as in stack('y ~ .', data, learners).")
        columns = Columns.of(data)
        reserved = arguments.named(columns)
        source = Source.within(_bind_features(text, columns, names, reserved, raw), columns, arguments)
        source = replace(source, formula=source.formula.with_levels_of(source.columns))
        recipe, reading = (_outcome_alone(source) if raw else source).read()
        known = ~np.isnan(reading.values)
        table, positions, tally = reading.usable("drop")
        if not len(table):
            message = str(no_rows_error(tally, reading.names, "mean")).replace("candidates", "features")
            raise AggregError(message + " Or pass raw=True, for learners that take gaps." * (not known[:, :-1].all()))
        usable, time = np.arange(len(table)) if positions is None else positions, source.labels.time
        coming = False if time is None else time > time[usable].max()
        pending = np.flatnonzero(coming & ~known[:, -1] & known[:, :-1].all(axis=1))
        # The first rows of a lag are lost whatever the learners can take, and so are not counted.
        lost = columns.take(np.flatnonzero(known[:, -1] & ~known[:, :-1].all(axis=1)))
        gaps = [lost.series(label).isna() for label in recipe.inputs(range(len(recipe.names)))]
        return cls(source, raw, reserved, usable, pending, int(np.any(gaps, axis=0).sum()))

    @cached_property
    def outcome(self) -> Floats:
        """Of the usable rows."""
        return _outcome_alone(self.source.take(self.usable)).read()[1].values[:, -1]

    def learned(self, rows: Integers) -> tuple[Recipe, Floats]:
        """How to build the features, as learned on these rows, and their outcome."""
        source = self.source.take(rows)
        recipe, reading = (_outcome_alone(source) if self.raw else source).read()
        return source.formula.learn(source.columns)[0] if self.raw else recipe, reading.values[:, -1]

    def regression(self, text: str, names: Mapping[str, Any]) -> "Regression":
        """A learner's own formula, which may leave the outcome unsaid."""
        source = self.source
        outcome, (left, tilde, right) = source.formula.outcome.text, text.partition("~")
        if not tilde or not left.strip():
            text = f"{outcome} ~ {right if tilde else left}"
        if text.partition("~")[2].strip() == "1":
            alone = _outcome_alone(source)
            return Regression(replace(alone, formula=replace(alone.formula, intercept=True)), ())
        formula = _bind_features(text, source.columns, names, self.reserved, raw=False)
        if formula.outcome.text != outcome:
            raise AggregError(f"it predicts {formula.outcome.text}, but the stack's outcome is {outcome}")
        formula = replace(formula, intercept=formula.intercept is not False)
        own = replace(Source.within(formula, source.columns, Arguments()), weights=source.weights)
        used = own.columns.take(self.usable)
        own = replace(own, formula=own.formula.with_levels_of(used))
        recipe = own.formula.learn(used)[0]
        return Regression(own, tuple(recipe.inputs(range(len(recipe.names)))))

    def exposure(self, regressions: Collection["Regression"], rows: Integers) -> Exposure:
        """Of every formula that a learner reads. `rows` are those that are counted."""
        wholes = [source.whole for source in (self.source, *(each.source for each in regressions)) if source.whole]
        formulas = tuple(whole.formula for whole in wholes)
        return Exposure(self.source.dates, formulas, wholes[0].columns if wholes else None, rows)

    def design(self, recipe: Recipe, predictions: Floats, rows: Integers) -> Design:
        """The learners' predictions for these rows, as candidates."""
        source, outcome = self.source.take(rows), np.full(len(self.source.columns), np.nan)
        outcome[self.usable] = self.outcome
        values, names = np.column_stack([predictions, outcome[rows]]), [*recipe.names, source.formula.outcome_name]
        reading = Reading(values, source.columns.frame.index, names, source.labels, source.weights)
        return assemble(replace(source, formula=replace(source.formula, swept=[])), source.recipe(recipe), reading)


@dataclass(frozen=True)
class Regression:
    """A formula to be fitted by statsmodels' least squares, with every row of the frame."""

    source: Source
    inputs: tuple[Any, ...]

    def fitted(self, rows: Integers) -> Predictor:
        from statsmodels.regression.linear_model import WLS

        recipe, reading = self.source.take(rows).read()
        table, constant = reading.usable("drop")[0], int(bool(self.source.formula.intercept))
        exog = np.column_stack([np.ones((len(table), constant)), table.values[:, :-1]])
        params = WLS(table.values[:, -1], exog, 1.0 if table.weights is None else table.weights).fit().params
        return Predictor(recipe, params[constant:], params[0] * constant)
