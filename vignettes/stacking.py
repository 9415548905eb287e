# %% [markdown]
# # From raw data to a stacked model
#
# So far the candidates were given. `aggreg.stack` builds them: it trains learners on raw features, and aggregates their
# predictions on rows that they have not seen. The data is scikit-learn's study of how diabetes progresses in a year.

# %%
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_diabetes
from sklearn.ensemble import RandomForestRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import aggreg

train, test = train_test_split(load_diabetes(as_frame=True).frame, test_size=0.25, random_state=0)

# %% [markdown]
# A learner is a scikit-learn estimator, a formula, a fitted statsmodels result, or a function that takes the training
# frame and returns a predictor. The nearest neighbour is a trap: it is perfect on its own training rows and poor on any
# others.


# %%
def by_weight_class(rows):
    cut = rows["bmi"].median()
    means = rows["target"].groupby(rows["bmi"] > cut).mean()
    return lambda new: (new["bmi"] > cut).map(means)


learners = {
    "ridge": RidgeCV(),
    "forest": RandomForestRegressor(50, min_samples_leaf=5, random_state=0),
    "nearest": KNeighborsRegressor(1),
    "clinical": "target ~ bmi + bp + s5",
    "weight class": by_weight_class,
}

# %% [markdown]
# ## The paper's way: split the sample
#
# Half of the rows train the learners, and the other half choose the weights. That keeps the candidates independent of
# the noise, as the theorems require.

# %%
halves = aggreg.stack("target ~ .", train, learners, split=0.5, seed=0)
sparse = halves.fit("bic")
print(sparse.summary())

# %% [markdown]
# The theorem also wants a σ that does not come from these rows. `sigma="training"` takes the paper's safe value from
# the training half. It is far above the true σ, so the bound then applies but says little.

# %%
safe = halves.fit("bic", sigma="training")
bound = safe.oracle_bound()
print(f"sigma {safe.sigma:.0f} instead of {sparse.sigma:.0f}")
print(f"applies: {bound.applies}, informative: {bound.informative}")

# %% [markdown]
# ## Using every row: cross-fit
#
# With `cv=5`, each fifth of the rows is predicted from the rest, the weights are chosen on all of them, and the
# learners are then trained once more on everything. This wastes no rows, but it is outside the theorems.

# %%
blend = aggreg.stack("target ~ .", train, learners, cv=5, seed=0).fit("auto")
figure = blend.plot_weights()

# %% [markdown]
# Scored on its own training rows, the nearest neighbour would have taken all the weight. Here it gets about a tenth in
# the blend, and none from `bic`. Both results predict from raw features.

# %%
fits = {"split, bic": sparse, "cross-fitted, auto": blend}
pd.Series({name: ((fit.predict(test) - test["target"]) ** 2).mean() for name, fit in fits.items()}, name="test MSE")

# %% [markdown]
# A test set of 111 rows cannot rank such close fits: another seed can reverse them.
#
# ## Pipelines that handle labels and gaps themselves
#
# By default learners get numbers, from the rows that have them all. With `raw=True` they get the named columns as they
# are. Here one column becomes text, and every fifth blood pressure goes missing, yet no row is lost.

# %%
messy = train.assign(sex=train["sex"].gt(0).map({True: "a", False: "b"}), bp=train["bp"].mask(train.index % 5 == 0))
prepare = make_column_transformer((OneHotEncoder(), ["sex"]), remainder=SimpleImputer())
pipelines = {name: make_pipeline(prepare, learners[name]) for name in ("ridge", "forest")}

piped = aggreg.stack("target ~ .", messy, pipelines, cv=5, seed=0, raw=True).fit("convex")
print(f"{piped.nobs} of {len(messy)} rows used")
piped.params

# %% [markdown]
# To keep a stacked result, use pickle or joblib, with learners that pickle: `save` writes only JSON, which cannot hold
# them.
