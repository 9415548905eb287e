# %% [markdown]
# # The paper put to the test
#
# Bunea, Tsybakov and Wegkamp (2007) claim that their aggregates' risk stays under explicit bounds, that it exceeds each
# oracle's by no more than that oracle's optimal rate, and that one aggregate does this for all four oracles at once.
# `aggreg.simulate` checks each claim: it adds normal noise to a known truth many times, and averages the loss.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import aggreg
from aggreg import theory

rng = np.random.default_rng(0)

# %% [markdown]
# ## Risk under each bound
#
# Twenty orthogonal candidates meet the conditions of every theorem. The truth uses three of them, and σ is 1. Theorem
# 4.3 is about twice the ℓ1 penalty.

# %%
methods = {"3.1": {"method": "bic"}, "4.1": {"method": "l1"}, "4.3": {"method": "l1", "strength": 2}}
rows = []
for n in (100, 400, 1600, 6400):
    candidates = theory.least_favourable("convex", n, 20).candidates
    truth = candidates[:, [1, 4, 9]] @ [3.0, -2.0, 1.0]
    risks = aggreg.simulate(candidates, truth, 1.0, methods, reps=50, seed=n)["risk"]
    for theorem in ("3.1", "4.1", "4.3", "slow"):
        bound = theory.risk_bound(theorem, candidates, truth, 1.0)
        rows.append((theorem, n, risks["4.1" if theorem == "slow" else theorem], bound.value))
bounds = pd.DataFrame(rows, columns=["theorem", "n", "simulated risk", "bound"]).set_index("n")
assert (bounds["simulated risk"] < bounds["bound"]).all()

figure, axes = plt.subplots(1, 4, figsize=(11, 3), sharey=True, layout="constrained")
for ax, (theorem, part) in zip(axes, bounds.groupby("theorem"), strict=True):
    title = "The slow rate" if theorem == "slow" else f"Theorem {theorem}"
    part.plot(ax=ax, loglog=True, style=["o-", "--"], title=title, ylabel="risk", legend=ax is axes[0])

# %% [markdown]
# The bounds hold, with room to spare. The bound of Theorem 3.1 falls as 1/n. Those of Theorems 4.1 and 4.3 fall as
# log(n)/n once n is large enough for all three weights to pay their way, and the slow rate as the root of that.
#
# ## The four rates
#
# The paper proves that no method beats the rates on certain hard problems, which `theory.least_favourable` builds. On
# each the oracle has no error, so all of the aggregate's risk is excess. If the rate is right, risk and rate keep the
# same ratio as n and M grow: the points lie along a line of slope one.


# %%
def excess_risk(oracle, n, m, method="bic"):
    problem = theory.least_favourable(oracle, n, m, size=3, scale=1 if oracle == "convex" else 2)
    return aggreg.simulate(problem.candidates, problem.truth, 1.0, [method], reps=10)["risk"].iloc[0]


figure, axes = plt.subplots(1, 4, figsize=(11, 3), sharex=True, sharey=True, layout="constrained")
for ax, oracle in zip(axes, ("selection", "subset", "convex", "linear"), strict=True):
    for m in (8, 24, 72):
        sizes = (400, 1600, 6400)
        rates = np.array([theory.rate(oracle, n, m, size=3) for n in sizes])
        ax.loglog(rates, [excess_risk(oracle, n, m) for n in sizes], "o-", label=f"M = {m}")
    ax.axline((0.01, 0.01), (0.1, 0.1), color="grey", linestyle=":", label="risk = rate")
    ax.set(title=oracle, xlabel="rate, at n = 6400, 1600, 400")
axes[0].set_ylabel("excess risk")
legend = axes[0].legend()

# %% [markdown]
# These problems are hard because the signal is too faint to detect. The aggregate mostly selects nothing, and loses the
# whole signal. The lower bound says that on some member of each family, no method does better by more than a constant.
#
# ## The convex elbow
#
# The convex rate grows as M/n up to M = √n, and hardly at all from there: weights that sum to one cannot all matter.
# Least squares pays M/n throughout.

# %%
n, widths = 1024, [2, 4, 8, 16, 32, 64, 128, 256]
elbow = pd.DataFrame(
    {
        "bic": [excess_risk("convex", n, m) for m in widths],
        "ols": [excess_risk("convex", n, m, "ols") for m in widths],
        "convex rate": [theory.rate("convex", n, m) for m in widths],
    },
    pd.Index(widths, name="M"),
)
ax = elbow.plot(loglog=True, style=["o-", "s-", "--"], ylabel="excess risk", figsize=(6, 3.5))
ax.axvline(np.sqrt(n), color="grey", linestyle=":", label="M = √n")
legend = ax.legend()

# %% [markdown]
# ## One aggregate for all four oracles
#
# Each oracle has a specialist method. Here are four truths, each made for one of them. A specialist does well on its
# own truth and can fail badly on another. The BIC-type aggregate is told nothing about which it faces.

# %%
n, m = 1000, 16
candidates = rng.normal(size=(n, m))
truths = {
    "selection": np.eye(m)[0],
    "subset": np.r_[2.0, -2.0, 1.0, np.zeros(m - 3)],
    "convex": np.full(m, 1 / m),
    "linear": rng.choice([-1.0, 1.0], m),
}
methods = {"best": {}, "bic, at most 3": {"method": "bic", "max_size": 3}, "convex": {}, "ols": {}, "bic": {}}
tables = {kind: aggreg.simulate(candidates, candidates @ w, 1.0, methods, reps=30) for kind, w in truths.items()}
risks = pd.DataFrame({kind: table["risk"] for kind, table in tables.items()})
in_rates = risks / [theory.rate(oracle, n, m, size=3) for oracle in risks]
ax = in_rates.T.plot.bar(logy=True, rot=0, figsize=(8, 3.5), xlabel="truth", ylabel="risk / rate", ylim=(0.1, 2000))
ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
in_rates.round(1)

# %% [markdown]
# In units of each oracle's rate, the aggregate's risk stays within a small factor on all four truths. So does that of
# least squares at this size, but its M/n falls ever further behind log(M)/n as M grows.
