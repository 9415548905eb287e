# %% [markdown]
# # Reading the penalty and the oracles
#
# Why did this model win, and how much better could any other weights have done? The data is twelve models' predictions
# of how often a person sees a doctor.

# %%
import numpy as np

import aggreg

data = aggreg.datasets.load_visits()
model = aggreg.aggregate("visits ~ .", data)
result = model.fit("bic")
result.params[result.selected]

# %% [markdown]
# ## The penalty
#
# The objective is the mean squared error plus a charge for the number of candidates in use. The charge has three terms.
# The last, with the logarithm, is the largest: it pays for having searched so many subsets.

# %%
result.penalty_table()

# %% [markdown]
# `path()` has the best model of each nearby size. One more candidate always lowers the error, but past the chosen size
# it saves less than it is charged.

# %%
result.path()

# %%
figure = result.plot_path()

# %% [markdown]
# The ℓ1 penalty charges for the size of each weight instead, so its table has a row per candidate. It also shrinks the
# weights that it keeps.

# %%
shrunk = model.fit("l1")
shrunk.penalty_table().query("value > 0")

# %% [markdown]
# ## The oracles
#
# An oracle is the best combination of some kind, chosen in hindsight: one candidate (`selection`), any few, by default
# as many as were selected (`subset`), non-negative weights with a sum of at most one (`convex`), or any weights
# (`linear`).

# %%
result.oracles()

# %% [markdown]
# - `mse` is the error on these rows. It flatters the oracles that have more freedom.
# - `risk` is the mean squared distance from the truth, which is the outcome without its noise. Real data does not show
#   the truth, so this is an estimate. It is relative to the linear oracle, whose estimated risk is 0.
# - `rate` times σ² is, up to a constant, how near to that oracle any method can be sure to come.
# - `bound` is Theorem 3.1 taken at that oracle's weights. It bounds the risk of *our* aggregate, not the oracle's.

# %%
figure = result.plot_oracles()

# %% [markdown]
# ## The bounds
#
# `oracle_bound()` takes the theorem at the weights where it is tightest.

# %%
bound = result.oracle_bound()
print(f"risk at most {bound.value:.4f}; informative: {bound.informative}; applies: {bound.applies}")
bound.reasons

# %% [markdown]
# The theorem takes σ as known, and we estimated it from these rows. That is the ordinary case, and the bound is then no
# guarantee. The residuals are not normal either. `informative` says whether it is below the risk of predicting a
# constant.
#
# The paper's ℓ1 bounds need candidates that are far from collinear, with `kappa` well above 0 or `coherence` under
# 1/32. Predictions of one outcome hardly ever are. The slow rate needs neither, but it is loose when the outcome's
# level is high and its signal weak, as here.

# %%
print(shrunk.diagnostics()[["kappa", "coherence"]].to_string())
for theorem in ("4.1", "slow"):
    bound = shrunk.oracle_bound(theorem=theorem)
    print(f"{theorem}: {bound.value:.3f}, informative: {bound.informative}")

# %% [markdown]
# `excess_bound` works for any linear weights and any collinearity, and allows for an estimated σ. With 95% confidence,
# the aggregate's mean squared distance from the truth exceeds that of every oracle by at most this much:

# %%
result.excess_bound(alpha=0.05)

# %% [markdown]
# The theorems assume independent normal noise of equal variance, and small p-values in `diagnostics()` speak against
# that. `excess_bound` allows for unequal variances, in large samples.

# %%
result.diagnostics().filter(like="pvalue")

# %% [markdown]
# ## With a known truth
#
# In a simulation you know the truth and σ. Pass both, and nothing is estimated.

# %%
truth = 0.6 * data["forest"] + 0.4 * data["splines"]
simulated = data.assign(visits=truth + np.random.default_rng(0).normal(0, 0.2, len(data)))
exact = aggreg.aggregate("visits ~ .", simulated).fit(sigma=0.2)
bound = exact.oracle_bound(truth=truth)
print(f"loss {((exact.fittedvalues - truth) ** 2).mean():.5f}, bound {bound.value:.5f}, applies: {bound.applies}")
exact.oracles(truth=truth).round(5)
