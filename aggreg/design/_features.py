"""Formulas over raw features, for learners that build candidates."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, listing
from aggreg._losses import LOSSES
from aggreg._types import Floats, Integers
from aggreg.design._design import Design, assemble
from aggreg.design._exposure import Exposure
from aggreg.design._reading import Reading, no_rows_error
from aggreg.design._setting import Arguments
from aggreg.design._source import Source
from aggreg.formula import Expression, Formula, Recipe, bind, factor_texts, spell
from aggreg.frames import Columns

_MOST_LEVELS = 20  # past this, text that is mostly numbers is likelier a number with faults in it than a label


def _bind_features(
    text: str,
    columns: Columns,
    names: Mapping[str, Any],
    reserved: Collection[Any],
    raw: bool = False,
    text_is_label: bool = False,
) -> Formula:
    """Unlike a candidate, a feature may be a flag, or a label to be coded as indicators."""

    def is_numeric(position: int) -> bool:
        return columns.dtypes[position].kind == "b" or columns.holds_numbers(position)

    def is_label(label: Any) -> bool:
        column = columns.series(label)
        if not is_numeric(columns.position(label)):
            return True
        if label in formula.swept or pd.api.types.infer_dtype(column) != "string":
            return False
        return text_is_label or (column.nunique() <= _MOST_LEVELS and not _reads_as_numbers(columns, label))

    def as_meant(factor: Expression) -> Expression:
        if factor.is_column and is_label(*factor.inputs):
            return replace(factor, verbatim=frozenset(factor.reads))
        return factor

    formula, bound = bind(text, columns, names, reserved, lambda position: raw or is_numeric(position))
    if len(bound.labels) > len(columns.labels):
        raise AggregError(
            f"{bound.labels[-1]!r} is not a column of the data. Add it to the frame, to be split with the rest."
        )
    labelled = {
        position: (Expression.of_column(spell(label), label),)
        for position, label in enumerate(formula.terms)
        if not raw and position not in formula.products and is_label(label)
    }
    products = {at: tuple(map(as_meant, factors)) for at, factors in (formula.products | labelled).items()}
    return replace(formula, products=products)


def _reads_as_numbers(columns: Columns, label: Any) -> bool:
    try:
        columns.numbers(label)
    except AggregError:
        return False
    return True


def _with_classes_coded(columns: Columns, outcome: Expression) -> tuple[Columns, tuple[Any, ...]]:
    """An outcome of two labels becomes 0 and 1, in the order of its categories or else sorted. Also gives the two."""
    if not outcome.is_column or _reads_as_numbers(columns, label := outcome.inputs[0]):
        return columns, ()
    coded = pd.Categorical(columns.series(label)).remove_unused_categories()
    classes = tuple(coded.categories)
    if len(classes) != 2:
        remedy = "Add rows of the other class."
        if len(classes) > 2:
            example = f"I({spell(label)} == {classes[-1]!r})"
            remedy = f"More than two classes are not supported: fit one class against the rest, as in {example}."
        raise AggregError(
            f"With log loss the outcome has two classes, but {label!r} holds {listing(classes)}. {remedy}"
        )
    frame = columns.frame.copy(deep=False)
    frame.isetitem(columns.position(label), np.where(coded.codes < 0, np.nan, coded.codes))
    return Columns(frame, columns.indexed), classes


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
    classes: tuple[Any, ...]  # the labels that 0 and 1 stand for, if the outcome had labels

    @classmethod
    def of(cls, text: str, data: Any, names: Mapping[str, Any], arguments: Arguments, raw: bool) -> "Features":
        if isinstance(data, str) and not isinstance(text, str):
            raise AggregError("The formula comes first and the data second, as in stack('y ~ .', data, learners).")
        columns = Columns.of(data)
        reserved = arguments.named(columns)
        formula, classes = _bind_features(text, columns, names, reserved, raw), tuple[Any, ...]()
        if arguments.loss is not None and LOSSES[arguments.loss].of_probabilities:
            columns, classes = _with_classes_coded(columns, formula.outcome)
        source = Source.within(formula, columns, arguments)
        source = replace(source, formula=source.formula.with_levels_of(source.columns))
        recipe, reading = (_outcome_alone(source) if raw else source).read()
        source.setting.loss.check(reading.values[:, -1:], reading.names[-1:])
        known = ~np.isnan(reading.values)
        table, positions, tally = reading.usable("drop")
        if not len(table):
            message = str(no_rows_error(tally, reading.names, "mean")).replace("candidates", "features")
            if not known[:, :-1].all():
                message += " Or pass raw=True, for learners that take gaps."
            raise AggregError(message)
        usable, time = np.arange(len(table)) if positions is None else positions, source.labels.time
        coming = False if time is None else time > time[usable].max()
        pending = np.flatnonzero(coming & ~known[:, -1] & known[:, :-1].all(axis=1))
        # The first rows of a lag are lost whatever the learners can take, and so are not counted.
        lost = columns.take(np.flatnonzero(known[:, -1] & ~known[:, :-1].all(axis=1)))
        gaps = [lost.series(label).isna() for label in recipe.inputs(range(len(recipe.names)))]
        return cls(source, raw, reserved, usable, pending, int(np.any(gaps, axis=0).sum()), classes)

    @cached_property
    def outcome(self) -> Floats:
        """Of the usable rows."""
        return _outcome_alone(self.source.take(self.usable)).read()[1].values[:, -1]

    @property
    def subtracts_offset(self) -> bool:
        """Whether learners are given the outcome less the offset, which the aggregate then adds back."""
        return self.source.offset is not None and not self.source.setting.loss.of_probabilities

    @property
    def target(self) -> Floats:
        """What the learners are to predict, in the usable rows."""
        offset = self.source.offset
        return self.outcome - offset[self.usable] if offset is not None and self.subtracts_offset else self.outcome

    def learned(self, rows: Integers) -> tuple[Recipe, Floats]:
        """How to build the features, as learned on these rows, and what the learners are to predict there."""
        source = self.source.take(rows)
        recipe, reading = (_outcome_alone(source) if self.raw else source).read()
        target = reading.values[:, -1] - source.offset if self.subtracts_offset else reading.values[:, -1]
        return source.formula.learn(source.columns)[0] if self.raw else recipe, target

    def learner_formula(self, text: str, names: Mapping[str, Any], text_is_label: bool = False) -> "LearnerFormula":
        """It may leave the outcome unsaid. With `text_is_label`, even text that spells numbers becomes indicators."""
        source = self.source if self.subtracts_offset else replace(self.source, offset=None)
        outcome, (left, tilde, right) = source.formula.outcome.text, text.partition("~")
        if not tilde or not left.strip():
            text = f"{outcome} ~ {right if tilde else left}"
        if text.partition("~")[2].strip() == "1":
            alone = _outcome_alone(source)
            return LearnerFormula(replace(alone, formula=replace(alone.formula, intercept=True)), ())
        formula = _bind_features(text, source.columns, names, self.reserved, text_is_label=text_is_label)
        if factor_texts(formula.outcome.text) != factor_texts(outcome):
            raise AggregError(f"it predicts {formula.outcome.text}, but the stack's outcome is {outcome}")
        formula = replace(formula, intercept=formula.intercept is not False)
        own = replace(Source.within(formula, source.columns, Arguments()), weights=source.weights, offset=source.offset)
        used = own.columns.take(self.usable)
        own = replace(own, formula=own.formula.with_levels_of(used))
        recipe = own.formula.learn(used)[0]
        return LearnerFormula(own, tuple(recipe.inputs(range(len(recipe.names)))))

    def exposure(self, formulas: Collection["LearnerFormula"], rows: Integers) -> Exposure:
        """Of every formula that a learner reads. `rows` are those that are counted."""
        wholes = [source.whole for source in (self.source, *(each.source for each in formulas)) if source.whole]
        columns = wholes[0].columns if wholes else None
        return Exposure(self.source.dates, tuple(whole.formula for whole in wholes), columns, rows)

    def design(self, recipe: Recipe, predictions: Floats, rows: Integers) -> Design:
        """The learners' predictions for these rows, as candidates."""
        source, outcome = self.source.take(rows), np.full(len(self.source.columns), np.nan)
        outcome[self.usable] = self.outcome
        values, names = np.column_stack([predictions, outcome[rows]]), [*recipe.names, source.formula.outcome_name]
        reading = Reading(values, source.columns.frame.index, names, source.labels, source.weights, source.offset)
        return assemble(replace(source, formula=replace(source.formula, swept=[])), source.recipe(recipe), reading)


@dataclass(frozen=True)
class LearnerFormula:
    """A learner's own formula, with every row of the frame."""

    source: Source
    inputs: tuple[Any, ...]

    def read(self, rows: Integers) -> tuple[Recipe, Floats, Integers]:
        """The terms as learned on these rows; their values and then the outcome; and the rows that have them all."""
        recipe, reading = self.source.take(rows).read()
        table, kept, _ = reading.usable("drop")
        return recipe, table.values, rows if kept is None else rows[kept]
