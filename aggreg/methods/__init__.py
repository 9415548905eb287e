"""Internal. A small frozen object for each way of choosing weights, and the noise estimate."""

from aggreg.methods._base import Ingredient, Learner, Method, Problem, Solution, Step
from aggreg.methods._combiners import Combiner, Shared, Trimming, combiner_kind, forecasts_of, restore_combiner
from aggreg.methods._learners import history_of, whole_history
from aggreg.methods._minimisers import least_loss
from aggreg.methods._noise import Noise
from aggreg.methods._penalised import Bic, Penalised
from aggreg.methods._predictor import Predictor, seen_ranges
from aggreg.methods._records import Records
from aggreg.methods._request import CLASSICAL, METHODS, Request, read_requests
from aggreg.methods._rules import own_losses
