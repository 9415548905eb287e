"""Learners that statsmodels trains: plain formulas, and fitted results, which are refitted on each split's rows.

Our own formula code builds their columns. So a fold may lack a rare level, a lag is computed before the rows are
split, and a trained learner can be pickled.
"""

import copy
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, listing
from aggreg._types import Floats, Integers, TableLike
from aggreg.design import INTERCEPT, Features, LearnerFormula
from aggreg.formula import Recipe, spell
from aggreg.frames import Columns
from aggreg.workflows._sample_weights import Weighted

_LINEAR = ("OLS", "WLS", "QuantReg", "RLM", "MixedLM")
_OTHERS = ("GLM", "GEE", "Logit", "Probit", "Poisson", "NegativeBinomial", "NegativeBinomialP", "GeneralizedPoisson")
_WEIGHT_KEYWORDS = {"WLS": "weights", "GLM": "var_weights", "GEE": "weights"}
_MODEL_OPTIONS = {
    "GLM": ("family",),
    "GEE": ("family", "cov_struct"),
    "RLM": ("M",),
    "NegativeBinomial": ("loglike_method",),
}
_FOR_TRAINING = ("weights", "var_weights", "freq_weights", "groups", "time")
_FOR_PREDICTING = ("offset", "exposure")
_AS_FUNCTION = "Pass a function instead, which fits the model to a training frame and returns the result"


@dataclass(frozen=True)
class _Shift:
    """A model's own offset or exposure, which new rows need too: a column, or its log."""

    label: Any
    logged: bool

    def read(self, columns: Columns) -> Floats:
        values = columns.numbers(self.label)
        with np.errstate(all="ignore"):
            return np.log(values) if self.logged else values


@dataclass(frozen=True, repr=False)
class TrainedFormula:
    """A statsmodels result that predicts from raw features. Every other member is that of `results`."""

    results: Any
    recipe: Recipe
    shifts: Mapping[str, _Shift]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "results":  # as while it is unpickled
            raise AttributeError(name)
        return getattr(self.results, name)

    def __repr__(self) -> str:
        return f"<trained {type(self.results.model).__name__} on {listing(self.results.model.data.orig_exog)}>"

    def predict(self, new: TableLike) -> pd.Series:
        columns = Columns.of(new)
        return pd.Series(self.evaluate(columns), columns.frame.index)

    def evaluate(self, columns: Columns) -> Floats:
        values = self.recipe.read(columns, range(len(self.recipe.names)), "which the learners use. Add the column.")
        exog = _named(values, self.recipe, True)[self.results.model.data.orig_exog.columns].to_numpy()
        return np.asarray(
            self.results.predict(exog, **{role: each.read(columns) for role, each in self.shifts.items()})
        )


@dataclass(frozen=True)
class TrainedByLevel:
    """A quantile regression for each level in the column `label`."""

    label: Any
    by_level: Mapping[float, TrainedFormula]

    def predict(self, new: TableLike) -> pd.Series:
        columns = Columns.of(new)
        return pd.Series(self.evaluate(columns), columns.frame.index)

    def evaluate(self, columns: Columns) -> Floats:
        levels, values = columns.numbers(self.label).round(7), np.full(len(columns), np.nan)
        for level in np.unique(levels[~np.isnan(levels)]):
            if level not in self.by_level:
                raise AggregError(f"No learner was trained at the level {level:g}. Use {listing(self.by_level, 30)}.")
            rows = np.flatnonzero(levels == level)
            values[rows] = self.by_level[level].evaluate(columns.take(rows))
        return values


@dataclass(frozen=True)
class FormulaLearner:
    """A formula, and the statsmodels model that is to be fitted with it."""

    formula: LearnerFormula
    kind: type
    options: Mapping[str, Any] = field(default_factory=dict)  # of the model
    fitting: Mapping[str, Any] = field(default_factory=dict)  # of its `fit`
    vectors: Mapping[str, Floats] = field(default_factory=dict)  # options with a value for each row of the frame
    shifts: Mapping[str, _Shift] = field(default_factory=dict)
    order: tuple[str, ...] = ()  # of the columns in the user's own fit
    level_label: tuple[Any, ...] = ()  # the column of quantile levels, if each row has its own

    @property
    def inputs(self) -> tuple[Any, ...]:
        return (*self.formula.inputs, *(shift.label for shift in self.shifts.values()), *self.level_label)

    @property
    def weighted(self) -> Weighted:
        keyword = _WEIGHT_KEYWORDS.get(self.kind.__name__)
        takes = self.kind.__name__ == "QuantReg" or (keyword is not None and keyword not in self.vectors)
        return "fully" if takes or self.formula.source.weights is None else "not at all"

    def train(self, rows: Integers) -> tuple[TrainedFormula | TrainedByLevel, Recipe]:
        if not self.level_label:
            trained = self._train(rows)
            return trained, trained.recipe
        levels = self.formula.source.columns.numbers(*self.level_label).round(7)[rows]
        by_level = {
            level: replace(self, fitting={**self.fitting, "q": level})._train(rows[levels == level])
            for level in np.unique(levels).tolist()
        }
        return TrainedByLevel(self.level_label[0], by_level), by_level[levels[0]].recipe

    def _train(self, rows: Integers) -> TrainedFormula:
        source = self.formula.source
        vectors = {**self.vectors, **{role: shift.read(source.columns) for role, shift in self.shifts.items()}}
        for values in vectors.values():
            rows = rows[pd.notna(values[rows])]
        recipe, values, rows = self.formula.read(rows)
        exog, endog = _named(values[:, :-1], recipe, bool(source.formula.intercept)), values[:, -1]
        if set(self.order) == set(exog.columns):
            exog = exog[list(self.order)]
        if self.kind.__name__ != "WLS":  # which alone is sure to cope with dependent columns
            exog = exog.iloc[:, _independent(exog.to_numpy())]
        options = {role: each[rows] for role, each in vectors.items()} | copy.deepcopy(dict(self.options))
        if source.weights is not None and self.weighted == "fully":
            weights = source.weights[rows]
            if keyword := _WEIGHT_KEYWORDS.get(self.kind.__name__):
                options[keyword] = weights
            else:  # a row's pinball loss is proportional to its scale
                exog, endog = exog * weights[:, None], endog * weights
        outcome = pd.Series(endog, name=str(source.formula.outcome_name))
        return TrainedFormula(self.kind(outcome, exog, **options).fit(**self.fitting), recipe, self.shifts)


def _named(values: Floats, recipe: Recipe, intercept: bool) -> pd.DataFrame:
    exog = pd.DataFrame(values, columns=[str(name) for name in recipe.names])
    if intercept and INTERCEPT not in exog:
        exog.insert(0, INTERCEPT, 1.0)
    return exog


def _independent(x: Floats) -> Integers:
    """The columns that are no combination of others, such as a level's indicator in rows that lack the level."""
    from scipy.linalg import qr

    upper, order = qr(x / np.maximum(np.linalg.norm(x, axis=0), np.finfo(float).tiny), mode="r", pivoting=True)
    return np.sort(order[: int((np.abs(upper.diagonal()) > 1e-12).sum())])


def from_text(text: str, features: Features, names: Mapping[str, Any]) -> FormulaLearner:
    """Least squares; or logistic regression for probabilities, and quantile regression for quantiles."""
    from statsmodels.regression.linear_model import WLS

    formula, source = features.learner_formula(text, names), features.source
    setting = source.setting
    if setting.loss.of_probabilities:
        from statsmodels.genmod.families import Binomial
        from statsmodels.genmod.generalized_linear_model import GLM

        vectors = {} if source.offset is None else {"offset": source.offset}
        return FormulaLearner(formula, GLM, {"family": Binomial()}, vectors=vectors)
    if not setting.loss.of_quantiles:
        return FormulaLearner(formula, WLS)
    from statsmodels.regression.quantile_regression import QuantReg

    label = setting.names.get("quantile", ())
    if label and (label[0] is None or source.columns.find(label[0]) is None):
        raise AggregError("a formula is fitted at each level, so quantile= must name a column")
    return FormulaLearner(formula, QuantReg, fitting={"q": setting.level, "max_iter": 10_000}, level_label=label)


def is_from_statsmodels(learner: Any) -> bool:
    """Whether it is one of statsmodels' models, or the result of fitting one."""
    kinds = type(learner).__mro__
    return any(kind.__module__.startswith("statsmodels.") for kind in kinds) and not callable(learner)


def from_results(results: Any, features: Features, names: Mapping[str, Any]) -> FormulaLearner:
    """Only its formula, family and options are kept. Its estimates have seen the rows that it would be judged on."""
    from statsmodels.regression.linear_model import WLS

    results = results if hasattr(results, "model") else _quiet_fit(results, {})
    model, kind = results.model, type(results.model)
    if kind.__name__ not in (*_LINEAR, *_OTHERS) or getattr(model, "k_re", 1) + getattr(model, "k_vc", 0) > 1:
        raise AggregError(f"stack cannot refit this {kind.__name__}. {_AS_FUNCTION}")
    if model.exog is None:
        raise AggregError("its data has been removed, and its options with it. Fit it again")
    options = _model_options(model)
    link = type(getattr(options.get("family"), "link", None)).__name__.lower()
    if features.subtracts_offset and kind.__name__ not in _LINEAR and link != "identity":
        raise AggregError("it has a link, so it cannot learn the outcome less an offset. Give it its own offset")
    vectors, fitting = _row_options(model), _fit_options(results)
    _check_recovered(results, options | vectors, fitting)
    formula = features.learner_formula(_formula_of(model), names, text_is_label=True)
    shifts = {role: _as_shift(role, vectors.pop(role), model) for role in _FOR_PREDICTING if role in vectors}
    columns = features.source.columns
    vectors = {role: _on_all_rows(role, values, model, columns) for role, values in vectors.items()}
    kind = WLS if kind.__name__ == "OLS" else kind
    return FormulaLearner(formula, kind, options, fitting, vectors, shifts, tuple(model.exog_names))


def _formula_of(model: Any) -> str:
    if formula := getattr(model, "formula", None):
        return str(formula)
    if not isinstance(model.data.orig_exog, pd.DataFrame):
        raise AggregError("it was fitted on arrays with no names. Fit it by a formula, as with statsmodels.formula.api")
    labels = list(model.data.orig_exog.columns)
    constants = [label for label in labels if label in ("const", INTERCEPT)]
    terms = ["1" if constants else "0", *(spell(label) for label in labels if label not in constants)]
    outcome = getattr(model.data.orig_endog, "name", None)
    return f"{'' if outcome is None else spell(outcome)} ~ {' + '.join(terms)}"


def _model_options(model: Any) -> dict[str, Any]:
    """Without what they remember of the user's rows."""
    options = {name: copy.copy(getattr(model, name)) for name in _MODEL_OPTIONS.get(type(model).__name__, ())}
    if "cov_struct" in options:
        options["cov_struct"].model = None
    if hasattr(options.get("family"), "n"):  # the binomial's trials in each row
        options["family"].n = 1
    if hasattr(model, "parameterization"):
        options["p"] = model.parameterization + 1
    return options


def _row_options(model: Any) -> dict[str, Floats]:
    """Those that were given a value for each row. statsmodels fills in weights of 1 where none were."""
    found = {}
    for role in (*_FOR_TRAINING, *_FOR_PREDICTING):
        values: Any = getattr(model, role, None)
        # After a fit, the `weights` of these two are the solver's.
        if np.ndim(values) == 0 or (role == "weights" and type(model).__name__ in ("GLM", "RLM")):
            continue
        values = np.asarray(values).reshape(len(model.endog))
        if not (role.endswith("weights") and (values == 1).all()):
            found[role] = np.exp(values) if role == "exposure" else values  # which statsmodels keeps as its log
    return found


def _fit_options(results: Any) -> dict[str, Any]:
    kind = type(results.model).__name__
    if kind == "QuantReg":
        return {"q": results.q, "max_iter": 10_000}
    if kind == "MixedLM":
        return {"reml": results.reml}
    if kind == "RLM":
        return {"scale_est": results.fit_options["scale_est"]}
    settings = getattr(results, "mle_settings", {})
    if "maxiter" in settings and kind != "GLM":
        return {"method": settings["optimizer"], "maxiter": settings["maxiter"], "disp": False}
    return {"disp": False} if kind in _OTHERS and kind not in ("GLM", "GEE") else {}


def _quiet_fit(model: Any, fitting: Mapping[str, Any]) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the fits that count will give them
        return model.fit(**fitting)


def _check_recovered(results: Any, options: Mapping[str, Any], fitting: Mapping[str, Any]) -> None:
    """A result does not record every option, such as a penalty. On its own rows, ours must give its predictions."""
    model = results.model
    try:
        again = _quiet_fit(type(model)(model.endog, model.exog, **copy.deepcopy(dict(options))), fitting)
        theirs, ours = (model.exog @ np.asarray(each.params)[: model.exog.shape[1]] for each in (results, again))
        same = np.abs(theirs - ours).max() <= 1e-3 * np.ptp(ours) + 1e-6 * np.abs(ours).max()
    except (ValueError, TypeError):
        same = False
    if not same or np.any(getattr(model, "n_trials", 1) != 1):
        raise AggregError(f"it has an option that its result does not record, such as a penalty. {_AS_FUNCTION}")


def _own_rows(model: Any) -> pd.DataFrame:
    """The rows of the frame that the model was fitted on."""
    frame = getattr(model.data, "frame", None)
    if not isinstance(frame, pd.DataFrame):
        return pd.DataFrame()
    dropped = getattr(model.data, "missing_row_idx", [])
    return frame.take(np.delete(np.arange(len(frame)), dropped))


def _columns_holding(values: Floats, model: Any) -> list[Any]:
    rows = _own_rows(model)
    if len(rows) != len(values):
        return []
    if values.dtype.kind not in "iuf":
        return [label for label, column in rows.items() if (column.astype(object).to_numpy() == values).all()]
    numbers = rows.select_dtypes("number").astype(float)
    return [label for label, column in numbers.items() if np.allclose(column, values, rtol=1e-12, atol=0)]


def _as_shift(role: str, values: Floats, model: Any) -> _Shift:
    with np.errstate(over="ignore"):
        readings = {False: values, True: np.exp(values)}
    for logged, reading in readings.items():
        if labels := _columns_holding(reading, model):
            return _Shift(labels[0], logged)
    raise AggregError(f"its {role} is no column of its data, so new rows could not give one. Make it a column")


def _on_all_rows(role: str, values: Floats, model: Any, columns: Columns) -> Floats:
    """From the column that holds them, or else by the index."""
    if labels := [label for label in _columns_holding(values, model) if columns.find(label) is not None]:
        return columns.series(labels[0]).to_numpy()
    own, index = pd.Index([] if model.data.row_labels is None else model.data.row_labels), columns.frame.index
    given = getattr(model.data, "frame", model.data.orig_exog)
    if not (own.is_unique and len(own) == len(values) and index.isin(getattr(given, "index", [])).all()):
        raise AggregError(f"its {role} cannot be found for the stack's rows. Make them a column, and fit it again")
    return pd.Series(values, own).reindex(index).to_numpy()
