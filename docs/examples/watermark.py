"""
False alarms of a watermark detector
====================================

A detector says that content is watermarked if it correlates with a secret direction. How often
does it accuse content that has no mark? This is the first experiment of Cérou, Del Moral, Furon
and Guyader (2012).
"""

# %%
# The content is a vector of 20 standard normals, and the detector fires above a correlation of
# 0.95. These are the paper's settings: three quarters of the particles survive each level, and
# each copy makes 20 moves of a fixed size.
import matplotlib.pyplot as plt
import numpy as np
from scipy import special

import rarekit as rk


def correlation(x):
    return np.abs(x[:, 0]) / np.linalg.norm(x, axis=1)


def exact(threshold):
    return special.betainc(19 / 2, 1 / 2, 1 - threshold**2)


problem = rk.Problem(rk.StandardNormal(20), correlation, threshold=0.95)
paper = {"survival": 0.75, "recycle": False, "n_steps": 20, "kernel": rk.PCN(0.287, adaptive=False)}
model = rk.AdaptiveSplitting(n_particles=2000, scout=False, random_state=0, **paper).fit(problem)
print(model.estimate())
print(f"exact: {exact(0.95):.4g}")

# %%
# One run gives the whole tail. Plain sampling, with as many evaluations, stops near 1e-6.
plain = np.sort(correlation(np.random.default_rng(0).normal(size=(model.n_evaluations_, 20))))
figure, ax = plt.subplots(figsize=(6.5, 4), layout="constrained")
rk.TailDisplay.from_estimator(model, ax=ax)
thresholds = np.linspace(0.1, 0.95, 100)
ax.plot(thresholds, np.log10(exact(thresholds)), "k:", label="exact")
shares = np.arange(2000, 0, -1) / len(plain)
ax.step(plain[-2000:], np.log10(shares), color="C1", label="plain sampling")
ax.set_xlabel("correlation at which the detector fires")
ax.legend()
plt.show()

# %%
# rarekit's default moves need several times fewer evaluations for the same error.
print(rk.AdaptiveSplitting(random_state=0).fit(problem).estimate())
