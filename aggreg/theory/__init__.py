"""The mathematics of Bunea, Tsybakov and Wegkamp (2007), "Aggregation for Gaussian Regression".

Numbers in brackets are the paper's. There are n rows and M candidates, and ‖g‖² is the mean of g² over the rows.
"""

from aggreg.theory._bounds import Bound
from aggreg.theory._designs import HardProblem, least_favourable
from aggreg.theory._on_arrays import (
    bic_penalty,
    chi2_tail_bound,
    coherence,
    excess_bound,
    kappa,
    l1_penalty,
    maurey_weights,
    risk_bound,
    training_sigma,
)
from aggreg.theory._penalties import rate

__all__ = [
    "Bound",
    "HardProblem",
    "bic_penalty",
    "chi2_tail_bound",
    "coherence",
    "excess_bound",
    "kappa",
    "l1_penalty",
    "least_favourable",
    "maurey_weights",
    "rate",
    "risk_bound",
    "training_sigma",
]
