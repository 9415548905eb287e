"""Cross-validation of several methods on the same folds."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from aggreg._errors import listing, warn
from aggreg._progress import tracked
from aggreg.design import Design, Fold
from aggreg.methods import METHODS, read_requests

_SECONDS_PER_SEARCH = 5.0


def compare(design: Design, methods: Any, cv: Any) -> pd.DataFrame:
    requests = read_requests(list(METHODS) if methods is None else methods)
    folds = [_relearned(design, fold) for fold in design.sample.folds(cv)]
    counts = np.array([fold.test.factor.nobs for fold in folds])
    count = len(design.recipe.names)
    baseline = sum(fold.test.factor.ssr(np.full(count, 1 / count)) for fold in folds) / counts.sum()
    rows, unproved = [], []
    for label, request in tracked(requests.items(), "Comparing methods", len(requests)):
        request = request.bound_to(design)
        limited = isinstance(methods, Mapping) and "time_limit" in methods[label]
        method, problem = (
            request.method if limited else request.method.hurried(_SECONDS_PER_SEARCH),
            request.problem(design),
        )
        found = [method.solve(replace(problem, sample=fold.train)) for fold in folds]
        losses = (
            np.array([f.test.factor.ssr(s.weights, s.intercept) for f, s in zip(folds, found, strict=True)]) / counts
        )
        mse = float(np.average(losses, weights=counts))
        spread = np.average((losses / (mse or 1) - 1) ** 2, weights=counts) if mse else 0.0
        rows.append(
            {
                "mse": mse,
                "se": mse * np.sqrt(spread / (len(folds) - 1)) if len(folds) > 1 else np.nan,
                "ratio": mse / baseline if baseline else np.nan,
                "size": np.mean([np.count_nonzero(problem.departures(s.weights)) for s in found]),
            }
        )
        unproved += [] if all(solution.optimal for solution in found) else [label]
    if unproved:
        warn(
            f"On some folds {listing(unproved)} stopped before proving its optimum, so its row is for the best model "
            "found. Allow more time with methods={'bic': {'time_limit': 60}}."
        )
    return pd.DataFrame(rows, pd.Index(list(requests), name="method", tupleize_cols=False))


def _relearned(design: Design, fold: Fold) -> Fold:
    if design.source is None:
        return fold
    train, test = (np.asarray(sample.positions) for sample in (fold.train, fold.test))  # type: ignore[attr-defined]
    return Fold(*design.relearned(train, test))
