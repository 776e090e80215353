"""
Ranking gene sets by tiny p-values
==================================

A gene-set test with 1,000 permutations gives every strong set the same p-value, 0.001. Which of
them are really the strongest?

It needs the extra ``genes``. The data are simulated.
"""

# %%
# Of 60 sets among 8,000 genes, the first twelve are shifted by more and more.
import matplotlib.pyplot as plt
import numpy as np

from rarekit_permutation import enrichment_test

rng = np.random.default_rng(0)
scores = rng.normal(size=8000)
members = rng.permutation(8000)[: 60 * 80].reshape(60, 80)
for rows, shift in zip(members, np.linspace(0.3, 1.8, 12), strict=False):
    scores[rows] += shift

ranking = {f"gene {row}": score for row, score in enumerate(scores)}
sets = {f"set {k + 1}": [f"gene {row}" for row in rows] for k, rows in enumerate(members)}
table = enrichment_test(ranking, sets, random_state=0).sort_values("pvalue")
print(table[["score", "pvalue", "low", "high", "adjusted"]].head())

# %%
# On the left, each p-value has its 95% interval. On the right is the statistic of the strongest
# set: a sum that rises at each of its genes, and falls at every other, down the ranking.
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
best = table.head(20)
errors = best["pvalue"] - best["low"], best["high"] - best["pvalue"]
left.errorbar(range(1, 21), best["pvalue"], errors, fmt="o", markersize=4)
left.axhline(1e-3, color="k", linestyle=":", label="floor of 1,000 permutations")
left.set(yscale="log", xlabel="rank of the set", ylabel="p-value", xticks=[1, 5, 10, 15, 20])
left.legend(loc="lower right")

order = np.argsort(-scores)
is_member = np.isin([f"gene {row}" for row in order], sets[table.index[0]])
rises = np.abs(scores[order]) * is_member
right.plot(np.cumsum(rises / rises.sum() - ~is_member / (~is_member).sum()))
right.plot(np.flatnonzero(is_member), np.zeros(is_member.sum()), "k|")
right.set(xlabel="rank of the gene", ylabel="running sum", title=table.index[0])
plt.show()
