"""
A diffusion that climbs against its drift
=========================================

Brownian motion starts at 1, with a drift of −1. How often does it reach 12 before 0, and by what
route? This is the experiment of Cérou and Guyader (2005), who introduced adaptive multilevel
splitting.
"""

# %%
# The paths that reach least far are dropped. Each is replaced by a copy of a better one, which
# goes on with fresh noise from where it passed them.
import matplotlib.pyplot as plt
import numpy as np

import rarekit as rk

DT = 0.01
problem = rk.PathProblem(
    start=[1.0],
    step=lambda x, rng: x + rng.normal(-DT, DT**0.5, x.shape),
    score=lambda x: x[:, 0],
    threshold=12,
    stop=lambda x: x[:, 0] <= 0,
    keep_paths=True,
)
model = rk.AdaptiveSplitting(n_particles=1000, random_state=0).fit(problem)
print(model.estimate())

# %%
# In continuous time the answer is :math:`(e^2 - 1) / (e^{24} - 1)`, or 2.41e-10. A path that is
# watched only every 0.01 misses some crossings, and its exact answer is 2.18e-10.
#
# The paths that get there look as if their drift were +1.
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for path in model.paths_[:: len(model.paths_) // 15]:
    left.plot(DT * np.arange(len(path)), path[:, 0], linewidth=0.6)
left.plot([0, 11], [1, 12], "k:", label="drift +1")
left.set(xlabel="time", ylabel="position")
left.legend()
rk.TailDisplay.from_estimator(model, ax=right)
barriers = np.linspace(1, 12)
right.plot(barriers, np.log10(np.expm1(2) / np.expm1(2 * barriers)), "k:", label="continuous time")
right.set_xlabel("barrier")
right.legend()
plt.show()
