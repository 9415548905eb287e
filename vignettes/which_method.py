# %% [markdown]
# # Which method to use when
#
# | you want | call | what you give up |
# |---|---|---|
# | the least error on new rows | `fit("auto")` | it uses most candidates, and has no oracle inequality |
# | a few candidates, with a guarantee | `fit("bic")` | accuracy, since its penalty is cautious |
# | a sparse fit among thousands of candidates | `fit("l1")` | it shrinks, and its bounds are weaker |
# | the mean, unless the data clearly objects | `fit("l1", toward="mean")` | sparse weights |
# | weights that read as shares | `fit("convex")` or `fit("q")` | any correction of bias or scale |
# | nothing estimated | `fit("mean")` | protection from a bad candidate |
#
# `best`, `inverse_mse`, `nnls`, `ols` and `ew` are there too, mostly as yardsticks. `help(aggreg.Aggregation.fit)` has
# each method's objective.
#
# ## Check on your own data
#
# `compare` cross-validates every method on the same folds. `ratio` is the error over that of the plain mean.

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
# The folds are contiguous by default. Any scikit-learn splitter will do, and a dict gives methods their options.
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
# The summary lists the parts, each with its share and its held-out error.

# %%
print(model.fit("auto").summary())
