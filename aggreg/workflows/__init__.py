"""Internal. Work that takes many fits."""

from aggreg.workflows._groups import GroupedAggregation, GroupedResults, aggregate_by
from aggreg.workflows._simulate import simulate
from aggreg.workflows._stack import stack
