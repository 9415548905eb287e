"""Two examples with real outcomes, bundled so that they load with no network.

The outcomes are public-domain data that statsmodels ships. The candidates come from the repository's
``scripts/make_datasets.py``, and no prediction saw the row that it predicts.
"""

from importlib.resources import files

import pandas as pd

__all__ = ["load_equipment", "load_visits"]


def _read(name: str) -> pd.DataFrame:
    with files(__name__).joinpath(name).open(encoding="utf-8") as file:
        return pd.read_csv(file)


def load_equipment() -> pd.DataFrame:
    """Monthly forecasts of the euro area's turnover index for electrical equipment, from Eurostat.

    The index is the month, the outcome is ``turnover``, and each of the other ten columns is a forecast made one month
    ahead from earlier months only.
    """
    frame = _read("equipment.csv")
    return frame.set_index(pd.to_datetime(frame.pop("month")))


def load_visits() -> pd.DataFrame:
    """Predictions of doctor visits in the RAND Health Insurance Experiment.

    A row is one person in one year, the outcome ``visits`` is log(1 + the number of visits), and each of the other
    twelve columns is a model of health and insurance cover, trained on separate rows.
    """
    return _read("visits.csv")
