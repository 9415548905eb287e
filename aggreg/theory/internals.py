"""What the rest of the package uses of the theory, beyond the public names."""

from aggreg.theory._bounds import THEOREMS, Geometry, Inequality
from aggreg.theory._excess import ConfidenceBall
from aggreg.theory._on_arrays import explained_excess
from aggreg.theory._oracles import convex_weights, search_subsets, selection_weights
from aggreg.theory._penalties import ORACLES, bic_terms, check_size, l1_level

__all__ = [
    "ORACLES",
    "THEOREMS",
    "ConfidenceBall",
    "Geometry",
    "Inequality",
    "bic_terms",
    "check_size",
    "convex_weights",
    "explained_excess",
    "l1_level",
    "search_subsets",
    "selection_weights",
]
