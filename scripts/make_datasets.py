"""Rebuild aggreg/datasets from public-domain data that statsmodels ships. Needs scikit-learn.

Run it with the names of some files, such as `co2 votes`, to rebuild only those.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm
from sklearn.ensemble import (
    GradientBoostingClassifier,
    GradientBoostingRegressor,
    RandomForestClassifier,
    RandomForestRegressor,
)
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor, Ridge
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, SplineTransformer, StandardScaler
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor
from statsmodels.datasets import anes96, co2, elec_equip, macrodata, randhie
from statsmodels.tsa.api import ARIMA, VAR, AutoReg, ExponentialSmoothing, STLForecast
from statsmodels.tsa.forecasting.theta import ThetaModel

TARGET = Path(__file__).parents[1] / "aggreg" / "datasets"


def forecasts(past):
    """Forecasts of the next month, from `past` alone."""
    values = past.to_numpy()

    def ahead(model):
        return np.asarray(model.fit().forecast(1))[0]

    return {
        "naive": values[-1],
        "seasonal_naive": values[-12],
        "seasonal_drift": values[-12] * values[-1] / values[-13],
        "seasonal_mean": values[-36::12].mean(),
        "holt_winters": ahead(ExponentialSmoothing(past, trend="add", seasonal="add")),
        "damped": ahead(ExponentialSmoothing(past, trend="add", damped_trend=True, seasonal="mul")),
        "theta": ahead(ThetaModel(past, period=12)),
        "autoregression": ahead(AutoReg(past, lags=13)),
        "airline": ahead(ARIMA(past, order=(0, 1, 1), seasonal_order=(0, 1, 1, 12))),
        "stl_arima": ahead(STLForecast(past, ARIMA, model_kwargs={"order": (2, 1, 0)})),
    }


def equipment():
    series = elec_equip.load_pandas().data.iloc[:, 0].asfreq("MS")
    rows = [{"turnover": series.iloc[t]} | forecasts(series.iloc[:t]) for t in range(48, len(series))]
    return pd.DataFrame(rows, series.index[48:].rename("month")).round(2)


def visits():
    data = randhie.load_pandas()
    features, outcome = data.exog, np.log1p(data.endog)
    # One person's years are adjacent, so a cut and not a shuffle keeps each person on one side.
    blocks = np.arange(len(outcome)) // 500 % 2
    train = np.flatnonzero(blocks == 0)
    test = np.random.default_rng(0).choice(np.flatnonzero(blocks == 1), 2000, replace=False)
    learners = {
        "linear": LinearRegression(),
        "poisson": make_pipeline(StandardScaler(), PoissonRegressor(alpha=0.01)),
        "quadratic": make_pipeline(StandardScaler(), PolynomialFeatures(2), Ridge(100)),
        "splines": make_pipeline(SplineTransformer(), Ridge(1)),
        "knn_25": make_pipeline(StandardScaler(), KNeighborsRegressor(25)),
        "knn_200": make_pipeline(StandardScaler(), KNeighborsRegressor(200)),
        "svr": make_pipeline(StandardScaler(), SVR()),
        "tree_3": DecisionTreeRegressor(max_depth=3, random_state=0),
        "tree_8": DecisionTreeRegressor(max_depth=8, random_state=0),
        "forest": RandomForestRegressor(min_samples_leaf=20, max_features=3, random_state=0),
        "boosted_stumps": GradientBoostingRegressor(max_depth=1, random_state=0),
        "boosted_trees": GradientBoostingRegressor(max_depth=4, random_state=0),
    }
    columns = {
        name: learner.fit(features.iloc[train], outcome.iloc[train]).predict(features.iloc[test])
        for name, learner in learners.items()
    }
    return pd.DataFrame({"visits": outcome.iloc[test].to_numpy()} | columns).round(4)


def votes():
    data = anes96.load_pandas().data
    person, views = ["age", "educ", "income", "TVnews", "logpopul"], ["selfLR", "ClinLR", "DoleLR"]
    everything = [*person, *views, "PID"]
    order = np.random.default_rng(0).permutation(len(data))
    train, test = data.iloc[order[:244]], data.iloc[order[244:]]
    learners = {
        "party": (LogisticRegression(), ["PID"]),
        "ideology": (LogisticRegression(), views),
        "demographics": (make_pipeline(StandardScaler(), LogisticRegression()), person),
        "naive_bayes": (GaussianNB(), everything),
        "knn_15": (make_pipeline(StandardScaler(), KNeighborsClassifier(15)), everything),
        "tree": (DecisionTreeClassifier(max_depth=4, random_state=0), everything),
        "forest": (RandomForestClassifier(min_samples_leaf=5, random_state=0), everything),
        "boosted_trees": (GradientBoostingClassifier(random_state=0), everything),
    }
    columns = {
        name: learner.fit(train[features], train["vote"]).predict_proba(test[features])[:, 1]
        for name, (learner, features) in learners.items()
    }
    return pd.DataFrame({"dole": test["vote"].to_numpy(int)} | columns).round(4)


def two_weeks_ahead(past):
    """Forecasts of the week after next, from the weekly values `past` alone."""
    weeks = np.arange(158)
    angles = 2 * np.pi * np.outer(weeks, [1, 2, 3]) / 52.18
    waves = np.column_stack([np.ones(158), weeks, np.sin(angles), np.cos(angles)])
    lags = np.lib.stride_tricks.sliding_window_view(past[-260:], 10)
    return {
        "naive": past[-1],
        "drift": past[-1] + 2 * (past[-1] - past[-5]) / 4,
        "moving_average": past[-4:].mean(),
        "local_line": np.polyval(np.polyfit(range(8), past[-8:], 1), 9),
        "last_year": past[-51] + past[-52:].mean() - past[-104:-52].mean(),
        "seasonal_drift": past[-51] + past[-1] - past[-53],
        "harmonic": waves[-1] @ np.linalg.lstsq(waves[:156], past[-156:], rcond=None)[0],
        "autoregression": LinearRegression().fit(lags[:, :8], lags[:, -1]).predict([past[-8:]])[0],
    }


def carbon_dioxide():
    """From 1970 on. A week with no measurement has no row, and the models take the week before in its place."""
    series = co2.load_pandas().data["co2"]
    filled, first = series.ffill().to_numpy(), series.index.searchsorted("1970")
    rows = [{"co2": series.iloc[t]} | two_weeks_ahead(filled[: t - 1]) for t in range(first, len(series))]
    return pd.DataFrame(rows, series.index[first:].rename("week")).dropna().round(2)


LEVELS = [0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975]


def economy():
    """Six quarterly series, all in per cent: two rates, and four changes on the year."""
    data = macrodata.load_pandas().data
    changes = {"gdp": "realgdp", "consumption": "realcons", "income": "realdpi", "inflation": "cpi"}
    table = {name: 100 * data[column].pct_change(4) for name, column in changes.items()}
    table = pd.DataFrame(table | {"unemployment": data["unemp"], "interest": data["tbilrate"]})
    return table.set_axis(pd.date_range("1959", periods=len(data), freq="QS")).dropna()


def a_year_ahead(past):
    """Each model's forecasts of the next four quarters, by quarter and series."""

    def each(model):
        return np.column_stack([model(past[name].to_numpy()).fit().forecast(4) for name in past])

    return {
        "Naive": np.tile(past.iloc[-1], (4, 1)),
        "WindowAverage": np.tile(past[-8:].mean(), (4, 1)),
        "DampedTrend": each(lambda values: ExponentialSmoothing(values, trend="add", damped_trend=True)),
        "AutoRegressive": each(lambda values: AutoReg(values, lags=5)),
        "ShortAR": each(lambda values: AutoReg(values[-40:], lags=2)),
        "VAR": VAR(past.to_numpy()).fit(2).forecast(past.to_numpy(), 4),
    }


def macro():
    """As statsforecast's cross_validation lays it out. The intervals come from each model's errors known by then."""
    table, parts = economy(), []
    for known in range(48, len(table) + 1):
        past, dates = table[:known], pd.date_range(table.index[known - 1], periods=5, freq="QS")
        index = pd.MultiIndex.from_product([dates[1:], table.columns], names=["ds", "unique_id"])
        columns = {
            "cutoff": dates[0],
            "ahead": np.arange(1, 5).repeat(6),
            "y": table.reindex(dates[1:]).to_numpy().ravel(),
        }
        parts.append(pd.DataFrame(columns | {k: v.ravel() for k, v in a_year_ahead(past).items()}, index).reset_index())
    rows = pd.concat(parts, ignore_index=True)
    for model in rows.columns[5:]:
        by_kind = ((rows["y"] - rows[model]) ** 2).groupby([rows["unique_id"], rows["ahead"]])
        size = by_kind.transform(lambda squares: squares.rolling(20).mean().shift(squares.name[1])) ** 0.5
        rows[f"{model}-lo-80"], rows[f"{model}-hi-80"] = (rows[model] + size * norm.ppf(end) for end in (0.1, 0.9))
    return rows


def macro_quantiles(rows):
    """One quarter ahead. Each team judges its uncertainty in its own way, from the errors that it has made so far."""
    ways = {
        "Naive": lambda errors, level: errors.rolling(20).quantile(level),
        "WindowAverage": lambda errors, level: errors.rolling(20).quantile(level),
        "DampedTrend": lambda errors, level: errors.abs().rolling(8).median() * norm.ppf(level),
        "AutoRegressive": lambda errors, level: errors.expanding(20).std() * norm.ppf(level),
        "ShortAR": lambda errors, level: errors.rolling(6).std() * norm.ppf(level),
        "VAR": lambda errors, level: errors.abs().ewm(halflife=6).mean() * norm.ppf(level),
    }
    parts = [
        own[["unique_id", "ds", "y"]].assign(
            level=level, **{team: own[team] + way(own["y"] - own[team], level).shift(1) for team, way in ways.items()}
        )
        for _, own in rows[rows["ahead"] == 1].groupby("unique_id")
        for level in LEVELS
    ]
    table = pd.concat(parts).rename(columns={"unique_id": "series", "ds": "quarter", "y": "outcome"})
    table.loc[table["level"].isin([0.025, 0.975]), "WindowAverage"] = np.nan  # a team that skips the tails
    table.loc[table["quarter"] < "1992", "VAR"] = np.nan  # and one that joins late
    table = table.round(dict.fromkeys(["outcome", *ways], 2))
    return table[table["quarter"] >= "1985"].sort_values(["quarter", "series", "level"])


def write_macro():
    panel = macro()
    macro_quantiles(panel).to_csv(TARGET / "macro_quantiles.csv", index=False)
    panel = panel[panel["cutoff"] >= "1984-10"].drop(columns="ahead").sort_values(["unique_id", "cutoff", "ds"])
    panel.insert(0, "unique_id", panel.pop("unique_id"))
    panel.to_csv(TARGET / "macro.csv", index=False, float_format="%.2f")


WRITERS = {
    "co2": lambda: carbon_dioxide().to_csv(TARGET / "co2.csv"),
    "equipment": lambda: equipment().to_csv(TARGET / "equipment.csv"),
    "macro": write_macro,
    "visits": lambda: visits().to_csv(TARGET / "visits.csv", index=False),
    "votes": lambda: votes().to_csv(TARGET / "votes.csv", index=False),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the early fits are short, and their optimisers complain
    for name in sys.argv[1:] or WRITERS:
        WRITERS[name]()
