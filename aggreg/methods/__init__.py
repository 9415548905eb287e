"""The ways of choosing weights, each a small frozen class, and the prediction of new rows from what they return."""

from aggreg.methods._base import Ingredient, Learner, Method, Problem, Solution, Step
from aggreg.methods._combiners import Combiner, Shared, Trimming, forecasts_in, forecasts_of
from aggreg.methods._fit import Fit, cancelling_weights, reversed_outcome
from aggreg.methods._learners import history_of, whole_history
from aggreg.methods._logistic import LogisticProblem
from aggreg.methods._noise import Noise
from aggreg.methods._oracles import best_in_hindsight
from aggreg.methods._penalised import Bic, Penalised
from aggreg.methods._predictor import Predictor, seen_ranges
from aggreg.methods._records import Records
from aggreg.methods._request import CLASSICAL, METHODS, Request, read_requests
from aggreg.methods._restore import combiner_kind, restore_combiner
from aggreg.methods._rules import own_losses
