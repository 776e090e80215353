"""
The capital for a loan book
===========================

A bank has lent to 400 firms in four sectors. What loss does it pass in only one year of 10,000,
how large is the loss then, and which sectors cause it?
"""

# %%
# A firm defaults if its assets fall far enough. They depend on the economy, on the firm's sector,
# and on its own luck: 405 independent standard normals in all. The book is made up.
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import rarekit as rk

SECTORS = "property", "retail", "energy", "health"
sector = np.repeat(np.arange(4), 100)
exposure = np.random.default_rng(0).lognormal(0, 0.7, 400)  # millions, lost on a default
default_chance = np.array([0.004, 0.015, 0.01, 0.006])[sector]
on_economy, on_sector = np.array([0.6, 0.3, 0.35, 0.2])[sector], 0.3


def losses(x):
    """Return each loan's loss, for each row of normals."""
    own = np.sqrt(1 - on_economy**2 - on_sector**2) * x[:, 5:]
    assets = on_economy * x[:, :1] + on_sector * x[:, 1 + sector] + own
    return exposure * (assets < stats.norm.ppf(default_chance))


# %%
# With ``probability=`` in place of a threshold, the estimate is a quantile: the value at risk.
# The expected shortfall is the mean loss beyond it.
problem = rk.Problem(rk.StandardNormal(405), lambda x: losses(x).sum(axis=1), probability=1e-4)
model = rk.SplittingImportanceSampling(n_samples=60_000, random_state=0).fit(problem)
print("Value at risk:", model.estimate())
print("Expected shortfall:", model.expected_shortfall())

# %%
# Retail loses most in an ordinary year. But property follows the economy closely, so it makes the
# disasters.
usual = np.bincount(sector, exposure * default_chance)
worst = np.array(
    [model.mean_given_event(lambda x, k=k: losses(x) @ (sector == k)).value for k in range(4)]
)
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
rk.TailDisplay.from_estimator(model, ax=left)
left.set_xlabel("loss in a year, millions")
right.bar(np.arange(4) - 0.2, 100 * usual / usual.sum(), 0.4, label="all years")
right.bar(np.arange(4) + 0.2, 100 * worst / worst.sum(), 0.4, label="the worst 1 in 10,000")
right.set(xticks=range(4), xticklabels=SECTORS, ylabel="share of the loss, %")
right.legend()
plt.show()
