"""The calls that all four kinds of result answer alike, from their predictions of unseen rows."""

from __future__ import annotations

import inspect
import textwrap
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import pandas as pd

from aggreg._errors import AggregError, check_share
from aggreg._progress import working
from aggreg._types import By, Folds, Measures, Rivals
from aggreg.evaluation import Scorer, Scores
from aggreg.report import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class ScoredResults(ABC):
    """A fit is scored by cross-validation, or by a backtest if it has time. Groups pool their rows."""

    @abstractmethod
    def _scorer(self, cv: Folds | None = None) -> Scorer:
        """All the held-out predictions."""

    def _page_scores(self, rivals: Any = None, cv: Folds | None = None) -> Scores:
        return self._scorer(cv).page_scores(rivals)

    @working("Scoring")
    def held_out(self, *, cv: Folds | None = None) -> pd.DataFrame:
        """Give the predictions behind :meth:`scores`, each made without its own row's outcome.

        Parameters
        ----------
        cv : int, splitter or list of (train, test) positions, optional
            The folds for a fit, as in :meth:`Aggregation.compare`. A backtest has none.

        Returns
        -------
        DataFrame
            The scored rows, on the data's index and in its order. The columns are ``outcome``, ``prediction``, and
            then the model's labels under their own names, with the horizon if it has ``time``.

        Examples
        --------
        >>> import aggreg
        >>> result = aggreg.aggregate("co2 ~ .", aggreg.datasets.load_co2()).fit()
        >>> rows = result.held_out()
        >>> print(f"{((rows['outcome'] - rows['prediction']) ** 2).mean():.3f}")
        0.232
        """
        return self._scorer(cv).rows.frame()

    @working("Scoring")
    def scores(
        self,
        by: By | None = None,
        *,
        rivals: Rivals | None = None,
        measures: Measures | None = None,
        cv: Folds | None = None,
    ) -> pd.DataFrame:
        """Score the method on unseen rows, beside the candidates' mean, their median and the best of them.

        A fit is scored whole, with its selection and tuning, by ten-fold cross-validation. With ``time`` it is scored
        by a backtest after the first fifth of the periods. Its best candidate is chosen on each fit's training rows.
        A backtest's is chosen in hindsight, which flatters it, and counts the mean of the others where it was absent.

        Parameters
        ----------
        by : label or list of labels, optional
            Score the rows of each value apart. It may be ``"series"``, ``"horizon"``, ``"time"``, ``"quantile"``,
            the name of one of the model's labels or of a grouped model's key, ``"spread"`` for thirds of the rows by
            how much the candidates disagree, or a Series or array.
        rivals : "all", list of names, Series or frame, optional
            More rows for the table: every candidate, the candidates named, or predictions from outside the model,
            lined up by the data's index. Each is scored on the rows that both it and the method predicted.
        measures : name, function, or list or dict of them, optional
            More columns: ``"mse"``, ``"rmse"``, ``"mae"``, ``"bias"`` (prediction less outcome), ``"wape"``,
            ``"mase"``, ``"rmsse"``, ``"log_loss"``, ``"brier"``, ``"auc"``, or a function of ``(outcome,
            prediction)``.
        cv : int, splitter or list of (train, test) positions, optional
            The folds for a fit, as in :meth:`Aggregation.compare`. A backtest has none.

        Returns
        -------
        DataFrame
            ``loss`` is the mean of the model's loss, and ``ratio`` divides it by that of the candidates' mean.
            ``pvalue`` is from a paired test that the row and the method have equal loss, which allows for dependence
            within and between periods. Quantiles at levels that pair off also get ``wis``, the weighted interval
            score. With ``rivals``, ``rows`` counts the rows scored, and ``gain`` is one less the method's loss over
            that row's. ``attrs["basis"]`` says which rows were held out.

        References
        ----------
        Diebold, F. X. and Mariano, R. S. (1995). Comparing predictive accuracy. *Journal of Business and Economic
        Statistics* 13, 253-263.

        Examples
        --------
        >>> import aggreg
        >>> data = aggreg.datasets.load_co2()
        >>> result = aggreg.aggregate("co2 ~ . - harmonic", data).fit()
        >>> table = result.scores(rivals=data["harmonic"], measures="mae")
        >>> list(table.columns), table.index[-1]
        (['loss', 'ratio', 'pvalue', 'rows', 'gain', 'mae'], 'harmonic')
        """
        return self._scorer(cv).table(by, rivals, measures)

    @working("Scoring")
    def coverage(self, alpha: float = 0.05, by: By | None = None) -> pd.DataFrame:
        """Say how often intervals that are meant to hold the outcome 1 − alpha of the time did so, on unseen rows.

        No interval was learned from its own row's error. For a model of quantiles, the interval runs from the level
        alpha/2 to the level 1 − alpha/2. An outcome equal to an end is inside.

        Parameters
        ----------
        alpha : float
            The share of the outcomes that should fall outside.
        by : label or list of labels, optional
            As in :meth:`scores`.

        Returns
        -------
        DataFrame
            The number of ``rows``, their ``coverage``, the mean ``width``, and the ``interval_score``: the width plus
            2/alpha times any miss, so that lower is better.
        """
        return self._scorer().coverage(check_share("alpha", alpha), by)

    @working("Scoring")
    def calibration(self) -> pd.DataFrame:
        """Say whether quantiles or probabilities mean what they say, on unseen rows.

        Returns
        -------
        DataFrame
            For quantiles: by level, the number of ``rows`` and the share whose outcome fell strictly ``below`` the
            prediction. ``attrs["tied"]`` has the shares that equalled it. For probabilities: in up to ten bins of
            equal size, the ``rows``, the mean ``predicted`` probability and the ``observed`` share of ones.
        """
        scores = self._page_scores()
        if found := scores.calibration or scores.reliability:
            return found.table()
        raise AggregError(
            'calibration() is for quantiles or probabilities on unseen rows. Pass quantile= or loss="log" to the '
            "model, or see coverage()."
        )

    def plot_calibration(self, ax: Axes | None = None) -> Figure:
        """Plot :meth:`calibration` against the line of perfect calibration.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib Figure
            The figure that holds the plot.
        """
        scores = self._page_scores()
        return (
            plots.reliability(scores.reliability, ax)
            if scores.reliability
            else plots.calibration(scores.calibration, ax)
        )


def refuse_folds(cv: Any) -> None:
    if cv is not None:
        raise AggregError(
            "A backtest goes forward in time, so it has no folds. Leave cv out, or give it to a fit's scores."
        )


def scores_doc(heading: str, description: str) -> str:
    """Give the docstring of `ScoredResults.scores` with one more parameter, for a result that takes it."""
    option = f"{heading}\n{textwrap.fill(description, 110, initial_indent='    ', subsequent_indent='    ')}"
    return inspect.cleandoc(ScoredResults.scores.__doc__ or "").replace("\n\nReturns\n", f"\n{option}\n\nReturns\n", 1)
