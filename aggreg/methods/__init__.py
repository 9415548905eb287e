"""Internal. A small frozen object for each way of choosing weights, and the noise estimate."""

from aggreg.methods._base import Ingredient, Method, Problem, Solution, Step
from aggreg.methods._noise import Noise
from aggreg.methods._penalised import Bic
from aggreg.methods._request import METHODS, Request, read_requests
