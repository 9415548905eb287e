"""Examples with real outcomes, bundled so that they load with no network.

The outcomes are public-domain data that statsmodels ships. The candidates come from the repository's
``scripts/make_datasets.py``, and no prediction saw the row that it predicts.
"""

from importlib.resources import files

import pandas as pd

__all__ = ["load_equipment", "load_macro", "load_macro_quantiles", "load_visits"]


def _read(name: str, *dates: str) -> pd.DataFrame:
    with files(__name__).joinpath(name).open(encoding="utf-8") as file:
        return pd.read_csv(file, parse_dates=list(dates))


def load_equipment() -> pd.DataFrame:
    """Monthly forecasts of the euro area's turnover index for electrical equipment, from Eurostat.

    The index is the month, the outcome is ``turnover``, and each of the other ten columns is a forecast made one month
    ahead from earlier months only.
    """
    frame = _read("equipment.csv")
    return frame.set_index(pd.to_datetime(frame.pop("month")))


def load_macro() -> pd.DataFrame:
    """Forecasts of six quarterly series of the US economy, laid out as statsforecast's ``cross_validation`` does.

    A row is a series ``unique_id``, forecast at a ``cutoff`` for the quarter ``ds``, one to four ahead. The outcome
    ``y`` is in per cent, and missing for the quarters after the data ends in 2009. Each of six models has a column, and
    ``-lo-80`` and ``-hi-80`` columns for its interval. The outcomes, as later revised, are from the Federal Reserve
    Bank of St. Louis and the Bureau of Labor Statistics.
    """
    return _read("macro.csv", "ds", "cutoff")


def load_macro_quantiles() -> pd.DataFrame:
    """The models of :func:`load_macro` as teams that give quantiles a quarter ahead, in a forecast hub's long table.

    A row is one ``team``'s ``value`` for a ``series``, ``quarter`` and ``level``, beside the ``outcome``. One team
    joins late, and one leaves out the outer levels. The last quarter has no outcome yet.
    """
    wide = _read("macro_quantiles.csv", "quarter")
    long = wide.melt(["series", "quarter", "level", "outcome"], var_name="team")
    return long.dropna(subset="value").reset_index(drop=True)


def load_visits() -> pd.DataFrame:
    """Predictions of doctor visits in the RAND Health Insurance Experiment.

    A row is one person in one year, the outcome ``visits`` is log(1 + the number of visits), and each of the other
    twelve columns is a model of health and insurance cover, trained on separate rows.
    """
    return _read("visits.csv")
