"""Example data that needs no network.

Each ``load_`` function reads real outcomes, from public-domain data that statsmodels ships. Their candidates come from
the repository's ``scripts/make_datasets.py``, and no prediction saw the row that it predicts. Each ``make_`` function
simulates both outcomes and candidates, so it shows a layout and says nothing about accuracy on real data.
"""

from importlib.resources import files

import pandas as pd

from aggreg.datasets._simulated import make_demand, make_hub, make_prices

__all__ = [
    "load_co2",
    "load_equipment",
    "load_macro",
    "load_macro_quantiles",
    "load_visits",
    "load_votes",
    "make_demand",
    "make_hub",
    "make_prices",
]


def _read(name: str, *dates: str) -> pd.DataFrame:
    with files(__name__).joinpath(name).open(encoding="utf-8") as file:
        return pd.read_csv(file, parse_dates=list(dates))


def load_co2() -> pd.DataFrame:
    """Load forecasts of the weekly carbon dioxide in the air at Mauna Loa, Hawaii, from 1970 to 2001.

    Returns
    -------
    DataFrame
        The index is the ``week``, and the outcome ``co2`` is in parts per million. Each of the other eight columns is
        a textbook forecast made two weeks ahead, so a model with ``time="week"`` takes ``horizon=2``.

    References
    ----------
    Keeling, C. D. and Whorf, T. P. (2004). Atmospheric CO2 concentrations derived from flask air samples at sites in
    the SIO network. In *Trends: A Compendium of Data on Global Change*. Oak Ridge National Laboratory.

    Examples
    --------
    >>> import aggreg
    >>> aggreg.aggregate("co2 ~ .", aggreg.datasets.load_co2()).fit().selected
    ['seasonal_drift', 'harmonic', 'autoregression']
    """
    return _read("co2.csv", "week").set_index("week")


def load_equipment() -> pd.DataFrame:
    """Load monthly forecasts of the euro area's turnover index for electrical equipment, from Eurostat.

    Returns
    -------
    DataFrame
        The index is the ``month``, and the outcome is ``turnover``. Each of the other ten columns is a forecast made
        one month ahead, from earlier months only.
    """
    return _read("equipment.csv", "month").set_index("month")


def load_macro() -> pd.DataFrame:
    """Load forecasts of six quarterly series of the US economy, laid out as by statsforecast's ``cross_validation``.

    The outcomes, as later revised, are from the Federal Reserve Bank of St. Louis and the Bureau of Labor Statistics.

    Returns
    -------
    DataFrame
        A row is a series ``unique_id``, forecast at a ``cutoff`` for the quarter ``ds``, one to four quarters ahead.
        The outcome ``y`` is in per cent, and missing for the quarters after the data ends in 2009. Each of six models
        has a column, and ``-lo-80`` and ``-hi-80`` columns for its interval.
    """
    return _read("macro.csv", "ds", "cutoff")


def load_macro_quantiles() -> pd.DataFrame:
    """Load the models of :func:`load_macro` as teams that give quantiles a quarter ahead, in a long table.

    Returns
    -------
    DataFrame
        A row is one ``team``'s ``value`` for a ``series``, ``quarter`` and ``level``, beside the ``outcome``. One team
        joins late, and one leaves out the outer levels. The last quarter has no outcome yet.
    """
    wide = _read("macro_quantiles.csv", "quarter")
    long = wide.melt(["series", "quarter", "level", "outcome"], var_name="team")
    return long.dropna(subset="value").reset_index(drop=True)


def load_visits() -> pd.DataFrame:
    """Load predictions of doctor visits in the RAND Health Insurance Experiment.

    Returns
    -------
    DataFrame
        A row is one person in one year, and the outcome ``visits`` is log(1 + the number of visits). Each of the other
        twelve columns is a model of health and insurance cover, trained on separate rows.
    """
    return _read("visits.csv")


def load_votes() -> pd.DataFrame:
    """Load probabilities of a vote for Dole over Clinton, in the American National Election Study of 1996.

    Returns
    -------
    DataFrame
        A row is one of 700 respondents, and the outcome ``dole`` is 1 for those who expected to vote for Dole and 0
        for Clinton. Each of the other eight columns is a classifier's probability of a 1, trained on 244 other
        respondents. Some of the classifiers give exact 0s and 1s.
    """
    return _read("votes.csv")
