"""Made-up examples, in the layouts that forecasters' own tools produce."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from aggreg._errors import check_count
from aggreg._types import Floats


def make_demand(seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulate the monthly demand for 30 products, with five simple forecasts of it, in statsforecast's layout.

    Twenty products are seasonal, and sell from tens to tens of thousands a month. Ten sell nothing in most months.

    Parameters
    ----------
    seed : int, default 0
        The seed of the random numbers.

    Returns
    -------
    history : DataFrame
        As ``cross_validation`` returns it. A row is a product ``unique_id``, forecast at a ``cutoff`` for the month
        ``ds``, one to three months ahead, beside its demand ``y``. Each model has a column, and ``-lo-80`` and
        ``-hi-80`` columns for its interval.
    future : DataFrame
        As ``forecast`` returns it: the next three months, with no ``cutoff`` and no ``y``.
    """
    rng, months = np.random.default_rng(check_count("seed", seed, 0)), pd.date_range("2017-01", "2025-03", freq="MS")
    season = 1 + rng.uniform(0.1, 0.5, 20) * np.sin(
        np.pi / 6 * months.month.to_numpy()[:, None] + rng.uniform(0, 6, 20)
    )
    level = np.geomspace(20, 20_000, 20) * np.exp(rng.normal(0, 0.03, season.shape).cumsum(axis=0))
    regular = rng.poisson(level * season * rng.lognormal(0, 0.08, season.shape))
    sporadic = np.where(rng.random((len(months), 10)) < 0.25, 1 + rng.poisson(3, (len(months), 10)), 0)
    demand = np.hstack([regular, sporadic]).astype(float)
    products = [f"seasonal_{k:02}" for k in range(20)] + [f"sporadic_{k:02}" for k in range(10)]
    parts = []
    for known in [*range(36, len(months) - 5), len(months) - 3]:
        keys = pd.MultiIndex.from_product([months[known : known + 3], products], names=["ds", "unique_id"])
        columns = {"cutoff": months[known - 1], "y": demand[known : known + 3].ravel()}
        reach = ndtri(0.9) * np.diff(demand[:known], axis=0).std(axis=0)
        for name, values in _next_three_months(demand[:known]).items():
            for suffix, shift in {"": 0, "-lo-80": -reach, "-hi-80": reach}.items():
                columns[name + suffix] = np.broadcast_to(values + shift, (3, 30)).ravel().round(2)
        parts.append(pd.DataFrame(columns, keys).swaplevel().reset_index())
    history = pd.concat(parts[:-1]).sort_values(["unique_id", "cutoff", "ds"], ignore_index=True)
    return history, parts[-1].drop(columns=["cutoff", "y"]).sort_values(["unique_id", "ds"], ignore_index=True)


def _next_three_months(past: Floats) -> dict[str, Floats]:
    years = past[-36:].reshape(3, 12, -1)
    shape = (years.mean(axis=0) + 1) / (years.mean(axis=(0, 1)) + 1)
    return {
        "Naive": past[-1],
        "SeasonalNaive": past[-12:-9],
        "WindowAverage": past[-12:].mean(axis=0),
        "SeasonalWindowAverage": years[:, :3].mean(axis=0),
        "SeasonalLevel": (past[-4:] / shape[-4:]).mean(axis=0) * shape[:3],
    }


def make_hub(seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulate two winters of a hub's forecasts of weekly hospital admissions, in the hubverse's layout.

    Teams miss some weeks, one joins in the second winter, and one in the very last week. The team ``hub-ensemble`` is
    the median of the others.

    Parameters
    ----------
    seed : int, default 0
        The seed of the random numbers.

    Returns
    -------
    forecasts : DataFrame
        A row is one ``model_id``'s ``value`` of the quantile at the level ``output_type_id``, for a ``location`` and
        the week to ``target_end_date``. That is ``horizon`` weeks after the ``reference_date``, counted from 0.
    truth : DataFrame
        The ``observation`` for each ``location`` and ``target_end_date``, up to the week before the last forecasts.
    """
    rng, weeks = np.random.default_rng(check_count("seed", seed, 0)), pd.date_range("2023-10-07", periods=80, freq="7D")
    places, levels = np.array(["01", "06", "13", "25", "36", "48"]), [0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975]
    winters = 2 * np.exp(-(((np.arange(80)[:, None] % 52 - rng.uniform(12, 18, 6)) / 7) ** 2))
    logs = np.log(rng.uniform(50, 400, 6)) + winters + rng.normal(0, 0.06, winters.shape).cumsum(axis=0)
    grid = pd.MultiIndex.from_product([[*range(1, 27), *range(52, 77)], range(6), range(4)]).to_frame(index=False)
    week, place, horizon = grid.to_numpy().T
    keys = pd.DataFrame({"reference_date": weeks[week], "target": "wk inc flu hosp", "horizon": horizon})
    keys = keys.assign(location=places[place], target_end_date=weeks[week + horizon], output_type="quantile")
    noise, teams = 0.1 * np.sqrt(horizon + 1), {}
    change = logs[week + horizon, place] - logs[week - 1, place]
    centre = logs[week - 1, place] + 0.7 * change + 0.8 * noise * rng.normal(size=len(week))
    for team, first in zip("abcdefg", [0, 0, 0, 0, 0, 52, 76], strict=True):
        own = centre + rng.normal(-0.05, 0.05) + rng.uniform(0.4, 2) * noise * rng.normal(size=len(week))
        absent = (week < first) | (rng.random(80) < 0.1)[week] & (week < 76)
        quantiles = np.exp(own[:, None] + rng.uniform(0.5, 1.2) * np.outer(noise, ndtri(levels)))
        teams[f"team-{team}"] = np.where(absent[:, None], np.nan, quantiles).ravel().round(1)
    values = pd.DataFrame(teams)
    values["hub-ensemble"] = values.median(axis=1)
    keys = keys.merge(pd.DataFrame({"output_type_id": levels}), how="cross")
    forecasts = keys.join(values).melt(list(keys), var_name="model_id").dropna(ignore_index=True)
    truth = {"location": np.tile(places, 76), "target_end_date": weeks[:76].repeat(6)}
    truth["observation"] = np.exp(logs[:76]).ravel().round()
    return forecasts[["model_id", *keys, "value"]], pd.DataFrame(truth)


def make_prices(seed: int = 0) -> pd.DataFrame:
    """Simulate two years of hourly electricity prices, each forecast on the day before by six models.

    The models' accuracy changes slowly. The hours are local to Berlin, so some days have 23 of them and some 25.

    Parameters
    ----------
    seed : int, default 0
        The seed of the random numbers.

    Returns
    -------
    DataFrame
        The ``hour``, its ``price``, the six models, and a ``published`` ensemble, which is the mean of four of them.
        The last day, on which the clocks go back, has no prices yet.
    """
    rng = np.random.default_rng(check_count("seed", seed, 0))
    hours = pd.date_range("2022-10-28", "2024-10-28", freq="h", tz="Europe/Berlin", inclusive="left")
    day, clock = pd.factorize(hours.date)[0], hours.hour.to_numpy()

    def error(size: Floats | float) -> Floats:
        """Half of its variance is shared by all the hours of a day."""
        return size * (rng.normal(size=day[-1] + 1)[day] + rng.normal(size=len(day))) / np.sqrt(2)

    usual = (
        80 + 15 * np.cos(day / 58) + 20 * np.sin(np.pi * clock / 12 - 1) ** 2 - np.where(hours.day_of_week > 4, 15, 0)
    )
    foreseeable = usual + error(15)
    prices = pd.DataFrame({"hour": hours, "price": np.where(day < day[-1], foreseeable + error(6), np.nan)})
    names = ["lasso_short", "lasso_long", "network_small", "network_large", "boosting", "similar_day"]
    for name, size in zip(names, [7, 6, 7, 5, 6, 12], strict=True):
        prices[name] = foreseeable + error(size * np.exp(0.5 * np.sin(day / 120 + rng.uniform(0, 2 * np.pi))))
    prices["published"] = prices[names[:4]].mean(axis=1)
    return prices.round(dict.fromkeys(prices.columns[1:], 2))
