# %% [markdown]
# # Getting started
#
# You have an outcome and several predictions of it, called *candidates*. You want one better prediction, the
# *aggregate*: a weighted sum of the candidates. Here the outcome is a monthly index of turnover, and each of the ten
# candidates is a forecast made one month ahead.

# %%
import tempfile
from pathlib import Path

import pandas as pd

import aggreg

data = aggreg.datasets.load_equipment()
past, future = data[:"2012"], data["2013":]
past.head()

# %% [markdown]
# ## Fit
#
# The formula names the outcome, and `.` stands for every other numeric column. There is no intercept unless you write
# `turnover ~ 1 + .`. With no arguments, `fit` finds the subset of candidates with the least squared error plus a
# BIC-type penalty, and proves that no other subset does better.

# %%
model = aggreg.aggregate("turnover ~ .", past)
sparse = model.fit()
print(sparse.summary())

# %% [markdown]
# From the top, the page gives the fit, how it does on rows that it has not seen, the weights, what the penalty charged,
# and the best combinations possible in hindsight. The penalty is strict: a candidate gets in only on strong evidence.
# Each part is also there as data.

# %%
sparse.selected, sparse.optimal

# %%
sparse.tidy().round(3)

# %% [markdown]
# ## Predict
#
# If accuracy on new rows matters more than a short list of candidates, use `"auto"`. It blends several fits by their
# cross-validated error. Columns of the new rows are matched by name.

# %%
blend = model.fit("auto")
predictions = pd.DataFrame(
    {
        "auto": blend.predict(future),
        "bic": sparse.predict(future),
        "mean of the candidates": future.drop(columns="turnover").mean(axis=1),
    }
)
(predictions.sub(future["turnover"], axis=0) ** 2).mean().rename("mean squared error from 2013 on").round(2)

# %%
figure = blend.plot_weights()

# %% [markdown]
# Intervals take their width from held-out errors. These are meant to hold nine outcomes in ten.

# %%
blend.get_prediction(future).summary_frame(alpha=0.1).join(future["turnover"]).head().round(1)

# %% [markdown]
# ## Keep it
#
# A saved result is a JSON file with no training rows in it. Loaded, it predicts and prints its summary.

# %%
with tempfile.TemporaryDirectory() as folder:
    blend.save(Path(folder) / "turnover.json")
    loaded = aggreg.load(Path(folder) / "turnover.json")
loaded.predict(future).equals(blend.predict(future))
