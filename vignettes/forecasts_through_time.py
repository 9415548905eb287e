# %% [markdown]
# # Planning demand from statsforecast's frames
#
# A demand planner has five models' monthly forecasts of 30 products. Some products are seasonal and sell thousands a
# month, and some sell nothing in most months. The planner wants to know how well a combination would have done at each
# horizon, and then wants the coming months' forecast with its intervals.
#
# The data is simulated. `history` is laid out as statsforecast's `cross_validation` returns it, and `future` as its
# `forecast` does.

# %%
import aggreg

history, future = aggreg.datasets.make_demand()
print(history)

# %% [markdown]
# ## Say what a row is
#
# `time` is when a row's outcome becomes known, and `origin` is the latest time whose outcomes were known when it was
# forecast. From then on, a row's prediction uses only outcomes whose time is at or before its origin. The dot in the
# formula stands for all the models, and passes over their `-lo-` and `-hi-` columns.

# %%
model = aggreg.aggregate("y ~ .", history, time="ds", origin="cutoff", series="unique_id", limits=(0, None))
backtest = model.backtest("auto")
print(backtest.summary())

# %% [markdown]
# ## MASE and bias by horizon
#
# The squared error above is decided by the largest products. The mean absolute scaled error (MASE) counts all products
# alike: it divides each one's absolute error by its usual change from one month to the next, in the months before
# the first scored one. Bias is the prediction less the outcome, so a positive one means too much stock.

# %%
print(backtest.scores(by="horizon", measures=["mase", "bias"]))

# %% [markdown]
# ## Do the intervals hold?
#
# Each interval in the backtest is made from the errors that were known at its origin. An 80% interval should hold
# about 80% of the outcomes, at each horizon.

# %%
print(backtest.coverage(0.2, by="horizon"))

# %%
figure = backtest.plot_forecast(0.2, series="seasonal_15", horizon=1)

# %% [markdown]
# ## The coming months
#
# Fit on all the history, and predict `future`. It needs no cutoff, since each product's origin is by default its last
# known month. `to_frame` names its columns as statsforecast does, and `limits` has kept them from going below zero.

# %%
prediction = model.fit("auto").get_prediction(future)
plan = future[["unique_id", "ds"]].join(prediction.to_frame("ensemble", level=[80, 95]))
print(plan)

# %% [markdown]
# ## Would another method do better?
#
# `compare` backtests each method. Its tests are paired, and allow for errors that run together within a month and from
# one month to the next.

# %%
figure = aggreg.plot_comparison(model.compare(["mean", "median", "inverse_mse", "convex", "online", "auto"]))

# %% [markdown]
# `series` gives one fit for all the products. `aggregate_by` fits each product apart, which can pay when they differ
# in kind and each has a long history.

# %%
apart = aggreg.aggregate_by("y ~ .", history, by="unique_id", time="ds", origin="cutoff", limits=(0, None))
print(apart.backtest("auto").scores(measures=["mase", "bias"]))
