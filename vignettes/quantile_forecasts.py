# %% [markdown]
# # Combining quantile forecasts
#
# A forecast hub collects quantiles from many teams, and usually publishes their median. Here six teams forecast seven
# quantiles of six series, a quarter ahead. One joins late, and one leaves out the outer levels.

# %%
import pandas as pd

import aggreg

long = aggreg.datasets.load_macro_quantiles()
long.head()

# %% [markdown]
# ## A row for each level, and a column for each team
#
# `quantile` names the column of levels. The loss is then the pinball loss, and the rows that share a series and a time
# are one forecast, whose combined quantiles never cross.

# %%
wide = long.pivot(index=["series", "quarter", "level", "outcome"], columns="team", values="value").reset_index()
model = aggreg.aggregate("outcome ~ .", wide, time="quarter", series="series", quantile="level", missing="skip")
backtest = model.backtest("auto")
print(backtest.summary())

# %% [markdown]
# `WIS` is the hubs' weighted interval score, which is twice the mean pinball loss. To judge methods against the hubs'
# own rule, name it in `against`.

# %%
table = model.compare(["median", "mean", "inverse_mse", "convex", "online", "auto"], against="median")
table[["loss", "difference", "difference_se", "pvalue", "in_best_set"]].round(4)

# %% [markdown]
# ## Calibration
#
# The outcome should fall below the 10% quantile one time in ten. `auto` shifts and stretches the quantiles when past
# outcomes show that they run too low or too narrow.

# %%
figure = backtest.plot_calibration()

# %%
figure = backtest.plot_forecast(0.2, series="inflation")

# %% [markdown]
# ## The ensemble for next quarter

# %%
coming = wide[wide["outcome"].isna()]
ensemble = coming.assign(value=model.fit("auto").predict(coming))
ensemble.pivot(index="series", columns="level", values="value").round(2)

# %% [markdown]
# ## From statsforecast's interval columns
#
# The ends of an 80% interval are the quantiles at 0.1 and 0.9, and the point forecast stands for the median. Stack the
# three sets of columns as rows, each under the models' plain names.

# %%
cv = aggreg.datasets.load_macro()
names = [column.removesuffix("-lo-80") for column in cv if column.endswith("-lo-80")]
rows = pd.concat(
    [
        cv[["unique_id", "ds", "cutoff", "y"]].assign(level=level, **{name: cv[name + suffix] for name in names})
        for suffix, level in {"-lo-80": 0.1, "": 0.5, "-hi-80": 0.9}.items()
    ],
    ignore_index=True,
)
intervals = aggreg.aggregate("y ~ .", rows, time="ds", origin="cutoff", series="unique_id", quantile="level")
intervals.backtest("auto").scores().round(3)

# %% [markdown]
# For one level alone, give the number, as in `quantile=0.9`. For point forecasts that are judged on absolute error,
# pass `loss="absolute"`.
