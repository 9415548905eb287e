# %% [markdown]
# # Day-ahead electricity prices
#
# An energy analyst has six models of hourly prices, and an ensemble that someone else has published. All 24 prices of a
# day are forecast together on the day before. The analyst wants to know whether a trained combination beats the
# published one by more than luck, and which models it has leaned on over two years.
#
# The data is simulated. Its hours are local to Berlin, so one day a year has 23 of them and one has 25.

# %%
import aggreg

prices = aggreg.datasets.make_prices()
print(prices)

# %% [markdown]
# ## A day is a period
#
# A day's prices become known together, so `time` is the local date and not the hour. Each day is forecast one day
# ahead, and each hour of the day is a series. No dates are subtracted, so a change of the clocks cannot shift anything.
# If your hours are in UTC, convert them to the market's zone first, with `.dt.tz_convert`.

# %%
clock = prices["hour"].dt
model = aggreg.aggregate("price ~ . - published", prices, time=clock.date, horizon=1, series=clock.hour)
backtest = model.backtest("auto", start="2022-11-27")

# %% [markdown]
# ## Is the gain significant?
#
# `gain` is the share of a rival's loss that the combination saves, and `pvalue` tests whether their losses are equal.
# The test takes a day's hours together and allows for errors that persist from day to day, so its evidence is some
# 700 days, not 16,800 independent hours.

# %%
print(backtest.scores(rivals=prices["published"], measures=["mae"]))

# %%
print(backtest.summary(rivals=prices["published"]))

# %% [markdown]
# ## The weights over 700 days
#
# Over a long span, the plot averages the weights over runs of periods, and its axis says how long a run is.
# `backtest.params` has every row's own weights.

# %%
figure = backtest.plot_weights()

# %%
figure = backtest.plot_errors()

# %% [markdown]
# ## Tomorrow's prices
#
# The last day has forecasts and no prices yet. The clocks go back on that day, so it has 25 rows.

# %%
tomorrow = prices[prices["price"].isna()]
prediction = model.fit("auto").get_prediction(tomorrow, horizon=1, series=tomorrow["hour"].dt.hour)
print(tomorrow[["hour"]].join(prediction.to_frame("price", level=90)))
