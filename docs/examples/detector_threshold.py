"""
The threshold for a given false-alarm rate
==========================================

A standard allows the watermark detector a false-alarm probability of 4.704e-11. Where must its
threshold be? This is the experiment on extreme quantiles of Guyader, Hengartner and Matzner-Løber
(2011), with their last particle method.
"""

# %%
# The method replaces the particle with the lowest score, over and over. Each replacement
# multiplies the probability by :math:`1 - 1/N`, so the scores that are replaced are quantiles.
import matplotlib.pyplot as plt
import numpy as np

import rarekit as rk

problem = rk.get_problem("watermark", probability=4.704e-11)
print(f"exact: {problem.reference:.4f}")

SIZES, N_RUNS = [500, 1500, 4500], 8
kernel = rk.PCN(0.287, adaptive=False)
estimates = {
    n: [
        rk.LastParticle(n_particles=n, n_steps=20, kernel=kernel, scout=False, random_state=seed)
        .fit(problem)
        .estimate()
        for seed in range(N_RUNS)
    ]
    for n in SIZES
}
print(estimates[SIZES[-1]][0])

# %%
# Each bar is one run's 95% interval. They shrink as :math:`1 / \sqrt{N}`.
figure, ax = plt.subplots(figsize=(7, 3.8), layout="constrained")
for k, n in enumerate(SIZES):
    value, low, high = np.transpose([(own.value, own.low, own.high) for own in estimates[n]])
    ax.errorbar(k + np.linspace(-0.35, 0.35, N_RUNS), value, (value - low, high - value), fmt=".")
ax.axhline(problem.reference, color="k", linestyle=":", label="exact")
ax.set(xticks=range(3), xticklabels=SIZES, xlabel="particles, N", ylabel="threshold")
ax.legend()
plt.show()
