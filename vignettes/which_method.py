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
# ## Why the ℓ1 penalty needs help
#
# As the paper prints it, the ℓ1 penalty pulls the weights toward zero, and so the forecast toward zero too. When the
# outcome is near 100, that costs dearly. An intercept, a pull toward the mean, or a tuned strength each limits the
# damage. A tuned strength is outside the theorems.

# %%
variants = {
    "l1": {},
    "l1 toward the mean": {"method": "l1", "toward": "mean"},
    "l1, tuned": {"method": "l1", "strength": "cv"},
    "l1 toward the mean, tuned": {"method": "l1", "toward": "mean", "strength": "cv"},
    "auto": {},
}
model.compare(variants, cv=TimeSeriesSplit(4)).round(3)

# %% [markdown]
# ## More rows earn more freedom
#
# With few rows, estimated weights are mostly noise and the mean is hard to beat. With many, free weights pay. `auto`
# moves from one to the other by itself. The table has the error on 1,000 other rows, over that of the mean.

# %%
visits = aggreg.datasets.load_visits()
test = visits[1000:]


def held_out_error(method, rows):
    """Averaged over up to ten separate training samples."""
    samples = [visits[start : start + rows] for start in range(0, 1000, rows)[:10]]
    fits = [aggreg.aggregate("visits ~ .", sample).fit(method) for sample in samples]
    return sum(((fit.predict(test) - test["visits"]) ** 2).mean() for fit in fits) / len(fits)


errors = pd.DataFrame(
    {
        f"{rows} rows": {method: held_out_error(method, rows) for method in ("mean", "best", "convex", "ols", "auto")}
        for rows in (50, 200, 1000)
    }
)
(errors / errors.loc["mean"]).round(3)

# %% [markdown]
# ## What is in the blend
#
# The summary lists the parts, each with its share and its held-out error.

# %%
print(model.fit("auto").summary())
