"""
Tuning an estimator by grid search
==================================

Subset simulation has two main settings: the share of the particles that survives each level, and
the size of a move. Which pair gives the most accuracy for each evaluation?
"""

# %%
# An estimator's ``score`` is minus the log of its relative variance times its evaluations, so a
# search in the manner of scikit-learn finds the cheapest setting. The event is a half-space in 50
# dimensions, with a probability of 3.2e-5.
import matplotlib.pyplot as plt
import numpy as np

import rarekit as rk

problem = rk.get_problem("linear", dim=50, beta=4)
steps, survivals = [0.2, 0.35, 0.5, 0.7], [0.05, 0.1, 0.25, 0.5]
base = rk.AdaptiveSplitting(
    n_particles=10_000, kernel=rk.PCN(adaptive=False), scout=False, random_state=0
)
search = rk.SplittingSearchCV(base, {"kernel__step": steps, "survival": survivals}).fit(problem)
print(search.best_params_)

# %%
# The best setting is fitted again with a fresh seed, so its estimate does not share the luck that
# helped it to win.
print(search.estimate())

# %%
# Each cell is the number of evaluations, in thousands, for a relative error of 10%. A fit that
# warns scores below −1000, so that it can't win.
scores = search.cv_results_["mean_test_score"].reshape(len(steps), -1)
costs = np.exp(-np.where(scores > -1000, scores, np.nan)) / 0.1**2 / 1000
figure, ax = plt.subplots(figsize=(5.5, 4), layout="constrained")
ax.imshow(costs, cmap="Blues", norm="log", vmax=2 * np.nanmax(costs), origin="lower")
for (row, column), cost in np.ndenumerate(costs):
    ax.text(column, row, f"{cost:.0f}" if cost > 0 else "warns", ha="center", va="center")
ax.set(xticks=range(4), xticklabels=survivals, xlabel="share that survives a level")
ax.set(yticks=range(4), yticklabels=steps, ylabel="step of a move")
ax.set_title("Thousands of evaluations for 10% error")
plt.show()
