"""Binding a formula to a frame: the labelled rows that a fit works on, and the recipe that builds new ones."""

from aggreg.design._arguments import Arguments
from aggreg.design._arrays import design_from_arrays
from aggreg.design._design import Description, Design, design_of, label_index, uses_outcome
from aggreg.design._features import Features, LearnerFormula
from aggreg.design._foresight import forward_gap, warn_before_backtest, warn_before_folds, warn_of_terms
from aggreg.design._grouping import GroupedDesign, group_labels, group_positions, grouped_design
from aggreg.design._new_rows import label_new_rows, warn_of_ignored_columns
from aggreg.design._partitions import lazy_design, lazy_grouped_design, map_partitions
from aggreg.design._remote import RemoteGroups
from aggreg.design._setting import Setting
from aggreg.design._source import INTERCEPT, Source, refuse_intercept_clash, refuse_ordered
