"""Rebuild aggreg/datasets from public-domain data that statsmodels ships. Needs scikit-learn."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import LinearRegression, PoissonRegressor, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, SplineTransformer, StandardScaler
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeRegressor
from statsmodels.datasets import elec_equip, randhie
from statsmodels.tsa.api import ARIMA, AutoReg, ExponentialSmoothing, STLForecast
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


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the early fits are short, and their optimisers complain
    equipment().to_csv(TARGET / "equipment.csv")
    visits().to_csv(TARGET / "visits.csv", index=False)
