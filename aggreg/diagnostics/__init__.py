"""Examines one fit on its own rows: its statistics, inference on its weights, its oracles, bounds and warnings."""

from aggreg.diagnostics._audit import Audit, Oracle
from aggreg.diagnostics._concerns import backtest_concerns, urgent_concerns
from aggreg.diagnostics._findings import Findings
from aggreg.diagnostics._groups import GroupedFindings
from aggreg.diagnostics._hindsight import (
    Headline,
    Hindsight,
    SavedHindsight,
    backtest_oracles,
    default_size,
    default_theorem,
    skips_theorems,
)
from aggreg.diagnostics._inference import (
    Inference,
    SavedInference,
    SelectedRefit,
    describe_errors,
    shrinks,
    why_no_errors,
)
from aggreg.diagnostics._outline import Outline
from aggreg.diagnostics._own_rows import OwnRows, SavedOwnRows
from aggreg.diagnostics._regret import backtest_regret
from aggreg.diagnostics._standard_errors import StandardErrors, t_quantiles
from aggreg.diagnostics._statistics import Statistics
