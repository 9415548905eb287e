"""The calls that all four kinds of result answer alike, from their predictions of unseen rows."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import pandas as pd

from aggreg._errors import AggregError
from aggreg.evaluation import Pool, Scores
from aggreg.report import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class ScoredResults(ABC):
    @abstractmethod
    def _pool(self) -> Pool:
        """All the held-out predictions."""

    def _page_scores(self) -> Scores:
        return self._pool().page_scores()

    def calibration(self) -> pd.DataFrame:
        """For quantiles: by level, how often an unseen outcome fell ``below`` the prediction."""
        scores = self._page_scores()
        found = scores.calibration or scores.reliability
        if found is None:
            raise AggregError(
                "calibration() is for quantiles on unseen rows. Pass quantile= to the model, or see coverage()."
            )
        return found.table()

    def plot_calibration(self, ax: "Axes | None" = None) -> "Figure":
        """Plot :meth:`calibration` against the levels, and return the figure."""
        return plots.calibration(self._page_scores().calibration, ax)
