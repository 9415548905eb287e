# %% [markdown]
# # Combining probabilities
#
# Before the election of 1996, the American National Election Study asked people whether they would vote for Dole or
# for Clinton. We trained eight classifiers on some of the respondents. The bundled data holds their probabilities of a
# vote for Dole, for 700 other respondents, with what each one answered.

# %%
import numpy as np
import pandas as pd

import aggreg

votes = aggreg.datasets.load_votes()
votes.head()

# %% [markdown]
# ## One better probability
#
# With `loss="log"`, a prediction is judged by minus the logarithm of the probability that it gave to what happened.
# The first table of the summary scores the aggregate on rows that it had not seen, beside three simple rivals.

# %%
model = aggreg.aggregate("dole ~ .", votes, loss="log")
result = model.fit("auto")
print(result.summary())

# %% [markdown]
# The AUC hardly differs between the rows, so all of them rank the voters about equally well. The gain is in the
# probabilities themselves. The tree has by far the worst log loss of its own, because it is sometimes certain and
# wrong.
#
# ## Are the probabilities right?
#
# Probabilities are *calibrated* if the events that were given 30% happen 30% of the time, and so on. The plot sorts the
# unseen rows into bins by their prediction. Points near the diagonal are calibrated.

# %%
figure = result.plot_calibration()

# %% [markdown]
# The plain mean is too timid. It includes candidates that know little and stay near a half, so its low probabilities
# are too high and its high ones too low.

# %%
model.fit("mean").calibration().round(2)

# %% [markdown]
# ## Averages and regressions
#
# `mean`, `median` and `convex` average the probabilities, so they can never be bolder than the boldest candidate.
# `nnls` and `ols` are logistic regressions on the candidates' log odds, which can be. `auto` blends both kinds.

# %%
methods = ["mean", "median", "convex", "nnls", "ols", "auto"]
model.compare(methods)[["loss", "ratio", "in_best_set"]].round(3)

# %% [markdown]
# A regression needs more rows than an average does. Here each method is fitted on the first few respondents, and its
# log loss is taken on the last 300.

# %%
last = votes.tail(300)


def log_loss_on_the_last(method, rows):
    fitted = aggreg.aggregate("dole ~ .", votes.head(rows), loss="log").fit(method)
    chance_of_answer = 1 - (last["dole"] - fitted.predict(last)).abs()
    return -np.log(chance_of_answer).mean()


by_rows = {f"{rows} rows": {method: log_loss_on_the_last(method, rows) for method in methods} for rows in (100, 400)}
pd.DataFrame(by_rows).round(3)

# %% [markdown]
# ## Weights that you can report
#
# The weights of `auto` differ from row to row. For one weight each, with its standard error, use a logistic
# regression. The `1 +` adds an intercept on the log odds.

# %%
logistic = aggreg.aggregate("dole ~ 1 + ideology + naive_bayes + forest", votes, loss="log").fit("ols")
logistic.conf_int().assign(weight=logistic.params).round(2)

# %% [markdown]
# It also gives a 95% confidence interval for each new respondent's probability.

# %%
prediction = logistic.get_prediction(votes.head())
pd.DataFrame(prediction.conf_int(), columns=["lower", "upper"]).assign(probability=prediction.predicted_mean).round(3)
