"""Formulas over raw features, for learners that build candidates."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError
from aggreg._types import Floats
from aggreg.design._design import Design, assemble
from aggreg.design._reading import Reading, no_rows_error
from aggreg.design._setting import Arguments
from aggreg.design._source import Source
from aggreg.formula import Expression, Formula, Predictor, Recipe, bind, spell
from aggreg.frames import Columns, as_frame
from aggreg.samples import Labels


def _bind_features(text: str, columns: Columns, names: Mapping[str, Any]) -> tuple[Formula, Columns]:
    """Unlike a candidate, a feature may be a flag, or a label to be coded as indicators."""
    flags = {label: float for label, dtype in zip(columns.labels, columns.dtypes, strict=True) if dtype.kind == "b"}
    formula, bound = bind(text, Columns(columns.frame.astype(flags)) if flags else columns, names, ())
    if len(bound.labels) > len(columns.labels):
        raise AggregError(
            f"{bound.labels[-1]!r} is not a column of the data. Add it to the frame, to be split with the rest."
        )
    labelled = {
        position: (Expression.of_column(spell(label), label),)
        for position, label in enumerate(formula.terms)
        if position not in formula.products
        and label not in flags
        and not columns.holds_numbers(columns.position(label))
    }
    return replace(formula, products=formula.products | labelled), columns


def feature_source(text: str, data: Any, names: Mapping[str, Any]) -> tuple[Source, int]:
    """The rows with an outcome and every feature, and how many rows there were in all."""
    formula, columns = _bind_features(text, Columns(as_frame(data)), names)
    source = Source.within(formula.with_levels_of(columns), columns, Arguments())
    reading = source.read()[1]
    table, positions, tally = reading.usable("drop")
    if not len(table.values):
        raise AggregError(str(no_rows_error(tally, reading.names, "mean")).replace("candidates", "features"))
    return source if positions is None else source.take(positions), len(columns)


def stacked_design(source: Source, recipe: Recipe, values: Floats, index: pd.Index) -> Design:
    reading = Reading(values, index, [*recipe.names, source.formula.outcome_name], Labels.plain(len(index)))
    return assemble(replace(source, formula=replace(source.formula, swept=[])), recipe, reading)


@dataclass(frozen=True)
class Regression:
    """A formula to be fitted by statsmodels' OLS."""

    formula: Formula
    inputs: tuple[Any, ...]

    @classmethod
    def of(cls, text: str, source: Source, names: Mapping[str, Any]) -> "Regression":
        outcome, (left, tilde, right) = source.formula.outcome.text, text.partition("~")
        if not tilde or not left.strip():
            text = f"{outcome} ~ {right if tilde else left}"
        if text.partition("~")[2].strip() == "1":
            return cls(replace(source.formula, terms=[], products={}, intercept=True), ())
        formula, _ = _bind_features(text, source.columns, names)
        if formula.outcome.text != outcome:
            raise AggregError(f"it predicts {formula.outcome.text}, but the stack's outcome is {outcome}")
        formula = replace(formula, intercept=formula.intercept is not False).with_levels_of(source.columns)
        recipe = formula.learn(source.columns)[0]
        return cls(formula, tuple(recipe.inputs(range(len(recipe.names)))))

    def fitted(self, frame: pd.DataFrame) -> Any:
        """A function from new rows to predictions."""
        from statsmodels.regression.linear_model import OLS

        recipe, reading = Source.within(self.formula, Columns(frame), Arguments()).read()
        values, constant = reading.usable("drop")[0].values, int(bool(self.formula.intercept))
        params = OLS(values[:, -1], np.column_stack([np.ones((len(values), constant)), values[:, :-1]])).fit().params
        return Predictor(recipe, params[constant:], params[0] * constant).predict
