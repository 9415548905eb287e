"""The jobs that take many fits: a model for each group, stacking learners, and simulation."""

from aggreg.workflows._groups import GroupedAggregation, aggregate_by
from aggreg.workflows._simulate import simulate
from aggreg.workflows._stack import stack
