"""The rules that learn period by period: arrays in, predictions and a frozen state out."""

from aggreg.sequential._adaptive import AdaptiveState, replay_adaptive
from aggreg.sequential._online import OnlineState, replay_online
from aggreg.sequential._records import Forecasts, History, Regret, Replay, State
from aggreg.sequential._restore import restore
from aggreg.sequential._tuning import Tuning
