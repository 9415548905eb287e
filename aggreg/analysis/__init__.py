"""Internal. Everything that can be worked out about a fit, each thing when it is first asked for."""

from aggreg.analysis._analysis import Analysis, Headline
from aggreg.analysis._audit import Audit, Oracle
from aggreg.analysis._held_out import HeldOutErrors
from aggreg.analysis._statistics import Inference, Statistics
