"""Monte Carlo risk beside the theorems' bounds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from aggreg._errors import AggregError, check_count, check_positive, listing, warn
from aggreg._progress import tracked
from aggreg._types import ArrayLike, Methods, Seed, TableLike
from aggreg.design import Arguments, design_from_arrays
from aggreg.diagnostics import Audit
from aggreg.methods import Fit, read_requests
from aggreg.samples import Rows
from aggreg.solvers import Budget


def simulate(
    candidates: TableLike | ArrayLike,
    truth: ArrayLike,
    sigma: float,
    methods: Methods = ("bic", "l1"),
    *,
    reps: int = 200,
    seed: Seed = 0,
) -> pd.DataFrame:
    """Estimate each method's risk by adding normal noise to a known truth, again and again.

    Parameters
    ----------
    candidates : array or frame of shape (n, M)
        The candidates, which stay the same in every sample.
    truth : array or Series of length n
        The true mean of the outcome.
    sigma : float
        The noise standard deviation. The methods are told it, as the theorems assume, unless their options say
        ``"sigma": None``.
    methods : list or dict
        As in :meth:`Aggregation.compare`. All see the same noise.
    reps : int
        The number of samples.
    seed : int or numpy Generator
        For the noise.

    Returns
    -------
    DataFrame
        By method: the ``risk``, which is the average over samples of the mean squared distance from the truth, and its
        standard error ``se``. ``bound`` is that of the tightest ``theorem`` that applies, and NaN if none does.
    """
    sigma, reps = check_positive("sigma", sigma), check_count("reps", reps, 2)
    requests = read_requests(methods, sigma=sigma)
    # The caller may have drawn the candidates with this same seed, and the noise must not repeat them.
    rng = np.random.default_rng(np.random.default_rng(seed).integers(2**63, size=2))
    try:
        design = design_from_arrays(truth, candidates, None, Arguments(missing="raise"), quiet=True)
    except AggregError as error:
        raise AggregError(f"candidates (exog) and truth (endog) must be complete and of one length. {error}") from None
    rows = design.rows("simulate")
    exact = rows.values
    losses = np.empty((reps, len(requests)))
    last: dict[str, Fit] = {}
    unproved: dict[str, Fit] = {}
    for rep in tracked(range(reps), "Simulating", reps):
        noisy = exact.copy()
        noisy[:, -1] += sigma * rng.standard_normal(len(exact))
        sample = replace(design, sample=Rows(replace(rows.table, values=noisy)))
        for k, (label, request) in enumerate(requests.items()):
            last[label] = fit = Fit.of(sample, request)
            losses[rep, k] = np.mean((fit.fitted("simulate") - exact[:, -1]) ** 2)
            if not fit.solution.optimal:
                unproved[label] = fit
    if unproved:
        warn(
            f"In some samples {listing(unproved)} stopped before proving its optimum, so no bound applies. Raise "
            "time_limit."
        )
    table = pd.DataFrame(
        [_tightest(fit, exact[:, -1], sigma) for fit in (last | unproved).values()], columns=["bound", "theorem"]
    )
    table.insert(0, "risk", losses.mean(axis=0))
    table.insert(1, "se", losses.std(axis=0, ddof=1) / np.sqrt(reps))
    return table.set_axis(pd.Index(list(requests), name="method", tupleize_cols=False))


def _tightest(fit: Fit, truth: np.ndarray, sigma: float) -> tuple[float, str]:
    method = fit.request.method
    if not method.theorems or fit.problem.noise.sigma < sigma:
        return np.nan, ""
    audit = Audit(fit.request, fit.problem, fit.solution, truth)
    bounds = [audit.bound(theorem, 1.0, Budget.counted(10.0), fit.design) for theorem in method.theorems]
    return min(((bound.value, bound.theorem) for bound in bounds if bound.applies), default=(np.nan, ""))
