# %% [markdown]
# # Running a forecast hub
#
# A hub collects quantile forecasts from many teams each week, and publishes their median. Its organisers want to know
# whether a trained ensemble would do better, and want this week's ensemble in the layout that the teams use.
#
# The data is simulated, in the hubverse's layout: a long table of forecasts, and the truth in a second table. Teams
# miss some weeks, and `team-g` has forecast only once, this week.

# %%
import aggreg

forecasts, truth = aggreg.datasets.make_hub()
print(forecasts)

# %% [markdown]
# ## A column for each team
#
# One `pivot` gives each team a column. A left merge adds the outcomes and keeps this week's rows, which have none yet.
# If your hub has other targets or output types, keep only the quantiles of one target first.

# %%
keys = ["reference_date", "target", "horizon", "location", "target_end_date", "output_type", "output_type_id"]
wide = forecasts.pivot(index=keys, columns="model_id", values="value").reset_index().merge(truth, how="left")

# %% [markdown]
# A hub's horizon of 0 is the week after the last one known, which is our horizon of 1. `quantile` names the column of
# levels, and `missing="skip"` lets an absent team sit a row out. The hub's own ensemble is a rival, so the formula
# leaves it out of the candidates.

# %%
labels = {"time": "target_end_date", "horizon": wide["horizon"] + 1, "series": "location", "quantile": "output_type_id"}
model = aggreg.aggregate("observation ~ . - `hub-ensemble`", wide, **labels, missing="skip", limits=(0, None))
backtest = model.backtest("auto")
print(backtest.summary(rivals=wide["hub-ensemble"]))

# %% [markdown]
# ## Score and coverage beside the hub's ensemble
#
# `wis` is the weighted interval score, which is twice the mean pinball loss. `gain` is the share of each rival's loss
# that our ensemble saves.

# %%
print(backtest.scores(rivals=wide["hub-ensemble"]))

# %% [markdown]
# The interval from the 10% quantile to the 90% quantile should hold 80% of the outcomes. To measure the same for the
# hub's ensemble, backtest a model in which it is the only candidate.

# %%
print(backtest.coverage(0.2, by="horizon"))
print(aggreg.aggregate("observation ~ `hub-ensemble`", wide, **labels).backtest("mean").coverage(0.2, by="horizon"))

# %% [markdown]
# `auto` shifts and stretches the quantiles when past outcomes show that they run too low or too narrow. In this plot,
# well calibrated quantiles lie on the diagonal.

# %%
figure = backtest.plot_calibration()

# %% [markdown]
# ## This week's ensemble
#
# The new team has a column in `wide`, so it takes part, although it has no record yet. The combined quantiles of one
# forecast never cross.

# %%
week = wide[wide["reference_date"] == wide["reference_date"].max()]
values = model.fit("auto").predict(week, horizon=week["horizon"] + 1)
ensemble = week[keys].assign(model_id="our-ensemble", value=values)
print(ensemble)

# %% [markdown]
# For one level alone, give the number, as in `quantile=0.9`. For point forecasts that are judged on absolute error,
# pass `loss="absolute"`.
