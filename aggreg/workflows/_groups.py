"""A fit for each group of rows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, calling_names, counted, listing, warn
from aggreg._progress import tracked
from aggreg.analysis import Analysis
from aggreg.design import (
    INTERCEPT,
    Arguments,
    Design,
    GroupedDesign,
    Source,
    group_labels,
    group_positions,
    grouped_design,
    label_index,
    lazy_grouped_design,
    map_partitions,
)
from aggreg.formula import Predictor
from aggreg.frames import Columns, as_frame, is_dask
from aggreg.methods import Request
from aggreg.model import Aggregation
from aggreg.results import AggregationResults


def aggregate_by(
    formula: str,
    data: Any,
    by: Any,
    *,
    weights: Any = None,
    offset: Any = None,
    subset: Any = None,
    missing: str = "drop",
) -> "GroupedAggregation":
    """Describe a separate aggregation for each group of rows. Call ``fit`` on what it returns.

    ``by`` is the name of a column or an index level, or a list of names, and is never a candidate. The other arguments
    are those of :func:`aggregate`. A candidate with no value in a whole group is left out of that group alone.
    """
    labels = group_labels(by)
    arguments = Arguments(weights, offset, subset, missing)
    if is_dask(data):
        design = lazy_grouped_design(formula, data, calling_names(), labels, arguments)
    else:
        design = grouped_design(Source.of(formula, data, calling_names(), arguments, labels), labels)
    if design.unlabelled:
        warn(f"Dropped {counted(design.unlabelled, 'row')} with a gap in {listing(labels)}. Fill it to keep them.")
    return GroupedAggregation(design, labels)


class GroupedAggregation:
    """A model for each group, from :func:`aggregate_by`."""

    def __init__(self, design: GroupedDesign, by: list[Any]) -> None:
        self._design, self._by = design, by
        self._built: dict[Any, Design] = {}

    def __repr__(self) -> str:
        return f"<GroupedAggregation by {listing(self._by)}: {len(self._design.builders)} groups>"

    def fit(
        self, method: str = "bic", *, sigma: float | None = None, toward: Any = None, **options: Any
    ) -> "GroupedResults":
        """Fit each group as :meth:`Aggregation.fit` would. A group that cannot be fitted goes into ``failures``.

        ``toward="pooled"`` first fits all the groups together, with the same method and options, and then penalises
        each group's departures from those weights. A ``time_limit`` is for each group.
        """
        request = Request.of(method, sigma, toward, **options)
        pooled = None
        if isinstance(toward, str) and toward == "pooled":
            if not self._design.row_wise:
                raise AggregError(
                    'toward="pooled" needs the same candidates in every group, but a transform here learns from each '
                    "group's own rows. Compute it as a column first."
                )
            pooled = Aggregation._results(Analysis.fit(self._design.pooled(), replace(request, toward=None)))
            request = replace(request, toward=dict(pooled.params.items()), pooled=True)
        fits, failures, troubled = {}, {}, []
        for key, build in tracked(self._design.builders.items(), "Fitting groups", len(self._design.builders)):
            try:
                if key not in self._built:
                    self._built[key] = build()
                fits[key] = Analysis.fit(self._built[key], _covering(request, self._built[key]))
            except AggregError as error:
                failures[key] = str(error)
            else:
                troubled += [key] * bool(fits[key].solution.concerns or fits[key].empty_selection)
        if failures:
            key, reason = next(iter(failures.items()))
            if not fits:
                raise AggregError(f"No group could be fitted. For group {key!r}: {reason}")
            warn(f"{counted(len(failures), 'group')} could not be fitted: see failures. For group {key!r}: {reason}")
        notes = []
        if troubled:
            first = troubled[0]
            notes.append(
                f"{counted(len(troubled), 'group')} had a warning. For group {first!r}: {fits[first].concerns[0]}"
            )
            warn(notes[0])
        return GroupedResults(self, request, fits, failures, pooled, notes)


def _covering(request: Request, design: Design) -> Request:
    """Pooled weights, with the share of any candidate that this group lacks spread evenly over the others."""
    if not request.pooled or not design.description.left_out:
        return request
    lost = sum(request.toward.get(name, 0.0) for name in design.description.left_out) / len(design.recipe.names)
    return replace(request, toward={name: request.toward.get(name, 0.0) + lost for name in design.recipe.names})


@dataclass(frozen=True)
class _Router:
    """Sends each new row to its group's aggregate. It holds no training rows, so it is cheap to ship to workers."""

    by: list[Any]
    predictors: dict[Any, Predictor]

    def predict(self, new: Any, offset: Any = None) -> pd.Series:
        columns = Columns(as_frame(new))
        groups, values = group_positions(columns, self.by), np.full(len(columns), np.nan)
        offset = None if offset is None else columns.vector(offset, "offset")
        for key, rows in groups.items():
            if key in self.predictors:
                part = columns.frame.take(rows)
                values[rows] = self.predictors[key].predict(part, None if offset is None else offset[rows]).to_numpy()
        unseen = [key for key in groups if key not in self.predictors]
        if unseen:
            warn(f"These groups were unseen or failed, so their predictions are NaN: {listing(unseen)}.")
        if unlabelled := len(columns) - sum(map(len, groups.values())):
            warn(f"Predictions are NaN for {counted(unlabelled, 'row')} with a gap in {listing(self.by)}.")
        return pd.Series(values, columns.frame.index)


class GroupedResults(Mapping[Any, AggregationResults]):
    """A read-only mapping from each fitted group's key to its :class:`AggregationResults`.

    With several ``by`` columns a key is a tuple.

    Attributes
    ----------
    failures : dict
        The reason, by key, for each group that could not be fitted.
    pooled : AggregationResults or None
        The fit on all the groups together, with ``toward="pooled"``.
    """

    def __init__(
        self,
        model: GroupedAggregation,
        request: Request,
        fits: dict[Any, Analysis],
        failures: dict[Any, str],
        pooled: AggregationResults | None,
        notes: list[str],
    ) -> None:
        self._by, self._formula, self._names = model._by, model._design.formula, model._design.names
        self._request, self._fits, self._notes = request, fits, notes
        self.failures, self.pooled = failures, pooled

    def __repr__(self) -> str:
        return f"<GroupedResults {self._request.name}: {len(self)} groups fitted, {len(self.failures)} failed>"

    def __getitem__(self, key: Any) -> AggregationResults:
        if key not in self._fits:
            reason = self.failures.get(key, f"there is no such group. The keys are {listing(self._fits)}.")
            raise KeyError(f"Group {key!r} has no fit: {reason}")
        return Aggregation._results(self._fits[key])

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @cached_property
    def _index(self) -> pd.Index:
        if len(self._by) > 1:
            return pd.MultiIndex.from_tuples(list(self._fits), names=self._by)
        return pd.Index(list(self._fits), name=self._by[0], tupleize_cols=False)

    @property
    def _intercept(self) -> bool:
        return next(iter(self._fits.values())).problem.intercept

    @property
    def params(self) -> pd.DataFrame:
        """The weights, with a row per fitted group. A candidate that was left out of a group has weight 0 there."""
        slots = {name: slot for slot, name in enumerate(self._names, 1)}
        table = np.zeros((len(self), len(slots) + 1))
        for row, fit in zip(table, self._fits.values(), strict=True):
            row[0] = fit.solution.intercept
            row[[slots[name] for name in fit.design.recipe.names]] = fit.solution.weights
        first = int(not self._intercept)
        return pd.DataFrame(table[:, first:], self._index, label_index([INTERCEPT, *self._names][first:]))

    def predict(self, new: Any, *, offset: Any = None) -> Any:
        """Predict each row by its group's aggregate, as :meth:`AggregationResults.predict` does.

        A row of a group with no fit gets NaN, with a warning.
        """
        router = _Router(self._by, {key: fit.predictor for key, fit in self._fits.items()})
        if is_dask(new):
            next(iter(router.predictors.values())).recipe.refuse_lazy()
            return map_partitions(router.predict, new, offset)
        return router.predict(new, offset)

    def summary(self) -> Any:
        """One page across the groups, as a statsmodels ``Summary``."""
        from aggreg.report.overviews import groups_page

        fits, request = self._fits.values(), self._request
        facts = {
            "Formula": self._formula,
            "Method": request.name + f", toward {request.toward_name}" * bool(request.toward_name),
            "By": ", ".join(map(str, self._by)),
            "Groups fitted": str(len(self)),
            "Groups failed": str(len(self.failures)),
            "Not proved optimal": str(sum(not fit.solution.optimal for fit in fits)),
        }
        spread = pd.DataFrame(
            [
                (f.design.description.nobs, f.design.description.dropped, len(f.support), f.mse, f.noise.sigma)
                for f in fits
            ],
            columns=["rows used", "rows dropped", "selected", "MSE", "sigma"],
        )
        notes = list(self._notes)
        if lacking := sum(bool(fit.design.description.left_out) for fit in fits):
            notes.append(f"In {counted(lacking, 'group')}, some candidate had no value and was left out.")
        if skipped := next(iter(fits)).design.description.skipped:
            notes.append(f"Skipped as labels or dates: {listing(skipped)}.")
        return groups_page(facts, spread, self.params, self._intercept, self.failures, notes)
