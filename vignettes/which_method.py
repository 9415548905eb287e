# %% [markdown]
# # Which method to use when
#
# The guide to choosing a call says what each method is for, and `help(aggreg.Aggregation.fit)` has its objective.
#
# ## Check on your own data
#
# `compare` cross-validates every method on the same folds. `ratio` is a method's error divided by that of the plain
# mean, and `pvalue` tests whether the two errors are equal. `in_best_set` marks the methods that cannot be told from
# the best one.

# %%
import pandas as pd
from sklearn.model_selection import TimeSeriesSplit

import aggreg

equipment = aggreg.datasets.load_equipment()
model = aggreg.aggregate("turnover ~ .", equipment)
table = model.compare()
table.round(3)

# %%
figure = aggreg.plot_comparison(table)

# %% [markdown]
# By default each fold is a run of neighbouring rows. Any scikit-learn splitter will do, and a dict gives
# methods their options.
#
# ## Tuning the paper's penalties
#
# The paper sets each penalty high enough to prove a theorem, which is usually more than accuracy wants. `strength="cv"`
# tunes it, and gives up the theorem. `toward="mean"` helps only where the mean is good. Here it is not, since the mean
# includes some very poor candidates.

# %%
variants = {
    "l1": {},
    "l1, tuned": {"method": "l1", "strength": "cv"},
    "l1 toward the mean": {"method": "l1", "toward": "mean"},
    "auto": {},
}
model.compare(variants, cv=TimeSeriesSplit(4)).round(3)

# %% [markdown]
# ## More rows earn more freedom
#
# With few rows, free weights are mostly noise, and least squares fails badly. With many rows
# freedom costs little. `auto` adjusts by itself. The table has each method's error on the same months, by the number of
# earlier months that it is fitted on.

# %%
methods = ("mean", "best", "convex", "ols", "auto")
pd.DataFrame(
    {
        f"{rows} rows": {method: model.backtest(method, start=120, window=rows, step=6).mse for method in methods}
        for rows in (12, 24, 48, 120)
    }
).round(1)

# %% [markdown]
# Where the signal is weak and the candidates are much alike, nothing beats the mean by much. `compare` shows that too.

# %%
aggreg.aggregate("visits ~ .", aggreg.datasets.load_visits()).compare(methods).round(3)

# %% [markdown]
# ## What is in the blend
#
# The summary says what it leans on, under the weights.

# %%
print(model.fit("auto").summary())
