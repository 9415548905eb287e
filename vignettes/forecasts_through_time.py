# %% [markdown]
# # Combining forecasts through time
#
# A forecaster can fit only on the past. A backtest replays that: it predicts each row from the rows before it. Rows
# must be in time order.

# %%
import pandas as pd

import aggreg

data = aggreg.datasets.load_equipment()
model = aggreg.aggregate("turnover ~ .", data)
replay = model.backtest("auto", start=60, step=6)
print(replay.summary())

# %% [markdown]
# `start=60` keeps five years for the first fit, and `step=6` refits twice a year. Everything is estimated afresh from
# the past each time: the weights, σ, the blend's shares and the state of any transform.
#
# The cumulative error shows when the gains came. The best single candidate is picked in hindsight, so it is a harder
# rival than any that you could have chosen at the time.

# %%
figure = replay.plot_errors()

# %%
figure = replay.plot_weights()

# %% [markdown]
# ## A window, and outcomes that arrive late
#
# `window` forgets old rows, which helps only if the candidates' merits drift. `gap` is the number of latest outcomes
# that are not yet known when you forecast. For forecasts made h steps ahead it is h − 1, plus any delay in publication.

# %%
schedules = {"growing": {}, "last 48 months": {"window": 48}, "two months late": {"gap": 2}}
pd.DataFrame(
    {
        name: {
            method: model.backtest(method, start=60, step=6, **schedule).mse
            for method in ("mean", "best", "convex", "ols", "bic", "auto")
        }
        for name, schedule in schedules.items()
    }
).round(2)

# %% [markdown]
# Small differences here are noise, and choosing the least of many is itself a kind of fitting.
#
# ## Forecasters who come and go
#
# By default a row with any gap is dropped, which in a survey can be every row. `missing="mean"` fills a missing
# forecast with the mean of the others in its row, in fitting and in predicting.

# %%
patchy = data.assign(airline=data["airline"]["2005":], theta=data["theta"][:"2012"])
print("complete rows:", aggreg.aggregate("turnover ~ .", patchy).nobs, "of", len(patchy))
aggreg.aggregate("turnover ~ .", patchy, missing="mean").backtest("auto", start=60, step=6).mse

# %% [markdown]
# ## Many series
#
# `aggregate_by` fits each store, region or horizon separately. Here each quarter of the year gets its own weights.

# %%
seasons = data.assign(quarter=data.index.quarter)
grouped = aggreg.aggregate_by("turnover ~ .", seasons[:"2014"], by="quarter")
fits = grouped.fit("convex")
fits.params.round(2)

# %%
fits.predict(seasons["2015":]).head()

# %% [markdown]
# Are those differences real? `toward="pooled"` starts each group from the weights fitted on all of them, and charges
# for each departure. Here no quarter has the evidence to depart.

# %%
{quarter: fit.selected for quarter, fit in grouped.fit("bic", toward="pooled").items()}
