# %% [markdown]
# # Combining forecasts through time
#
# Real forecasts have dates, many series share each date, and an outcome arrives some time after its forecast. This
# frame is laid out as statsforecast's `cross_validation` returns it: six models forecast six series of the US economy,
# one to four quarters ahead. The last quarters have no outcome yet.

# %%
import aggreg

cv = aggreg.datasets.load_macro()
cv.iloc[:5, :12]

# %% [markdown]
# ## Say what a row is
#
# `time` is when a row's outcome becomes known, and `origin` is the latest time whose outcomes were known when it was
# forecast. From then on one rule holds everywhere: **a row's prediction uses only outcomes whose time is at or before
# its origin.** `.` passes over the `-lo-` and `-hi-` columns, and `missing="skip"` lets an absent model sit a row out.

# %%
labels = {"time": "ds", "origin": "cutoff", "series": "unique_id", "missing": "skip"}
model = aggreg.aggregate("y ~ .", cv, **labels)
backtest = model.backtest("auto")
print(backtest.summary())

# %% [markdown]
# The backtest gives exactly what fitting at each cutoff and predicting would have given. Read the verdict first: the
# plain mean is hard to beat, and here a small gain cannot be told from luck. The same table is `backtest.scores()`.

# %%
figure = backtest.plot_errors()

# %%
figure = backtest.plot_weights()

# %% [markdown]
# ## Would another method do better?
#
# `compare` backtests each one. Its tests are paired, and allow for errors that run together within and across quarters.

# %%
table = model.compare(["mean", "median", "inverse_mse", "best", "convex", "ols", "online", "auto"])
figure = aggreg.plot_comparison(table)

# %% [markdown]
# The oracles are the best fixed weights in hindsight. Regret is how far the backtest fell short of each.

# %%
backtest.oracles().round(3)

# %% [markdown]
# ## Intervals
#
# Each is made from the errors known at its origin. They widen with the horizon, and with a series' recent errors.
# They can still fall short when errors come in bursts, as they do in recessions, so check their coverage.

# %%
backtest.coverage(0.1, by="horizon").round(2)

# %%
figure = backtest.plot_forecast(0.1, series="unemployment", horizon=2)

# %% [markdown]
# ## Next period's forecast
#
# Fit on everything, and predict the newest forecasts. With statsforecast they are what `forecast` returns. They need no
# `cutoff` column, since the origin is by default the fit's last time.

# %%
future = cv[cv["cutoff"] == cv["cutoff"].max()].drop(columns=["y", "cutoff"])
result = model.fit("auto")
future[["unique_id", "ds"]].join(result.get_prediction(future).summary_frame(0.1).round(2)).head(8)

# %% [markdown]
# ## Weights for each series
#
# `series` gives one fit for all. `aggregate_by` fits each apart, which pays when they differ in kind or in scale: one
# squared error over series of very different sizes is all but decided by the largest.

# %%
apart = aggreg.aggregate_by("y ~ .", cv, by="unique_id", time="ds", origin="cutoff").backtest("auto")
apart.scores().round(3)

# %%
apart.scores(by_group=True)["ratio"].unstack().round(2)

# %% [markdown]
# ## From a long table
#
# Many systems keep a row for each model and forecast. One `pivot` gives each model its column.

# %%
long = cv.melt(["unique_id", "ds", "cutoff", "y"], model.candidates, var_name="model", value_name="forecast")
wide = long.pivot(index=["unique_id", "ds", "cutoff", "y"], columns="model", values="forecast").reset_index()
aggreg.aggregate("y ~ .", wide, **labels).backtest("auto").scores().round(3)
