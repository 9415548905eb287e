"""Exact solvers for the weights. Each takes arrays, and returns its answer with a measure of optimality."""

from aggreg.solvers._compiled import COMPILED, warn_if_interpreted

# isort: split
# That import comes first, since it decides how those below are loaded.
from aggreg.solvers._active_set import ConvexSolution, lasso, lasso_path, non_negative, ridge_simplex, simplex
from aggreg.solvers._budget import UNLIMITED, Budget, Meter
from aggreg.solvers._likelihood import LogisticSolution, logistic, mixture
from aggreg.solvers._linear import (
    EPS,
    LinearSolution,
    column_norms,
    least_squares,
    project_out,
    sound_cholesky,
    triangle,
    unit_errors,
)
from aggreg.solvers._pinball import least_pinball
from aggreg.solvers._subset import SubsetSolution, best_subset
