"""
A full waiting room, in SimPy
=============================

A clinic with two desks is half idle. How often do 18 patients pile up during a shift, and how does
that come about? The SimPy model knows nothing of rarekit, and is not changed.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
import simpy

import rarekit as rk


def shift(rng):
    """Return the times at which the number of patients changes, and that number."""
    env = simpy.Environment()
    desks, history = simpy.Resource(env, 2), [(0.0, 0)]

    def patient():
        history.append((env.now, history[-1][1] + 1))
        with desks.request() as turn:
            yield turn
            yield env.timeout(rng.exponential(1.0))
        history.append((env.now, history[-1][1] - 1))

    def door():
        while True:
            yield env.timeout(rng.exponential(1.0))
            env.process(patient())

    env.process(door())
    env.run(until=12)
    return np.array(history).T


# %%
# rarekit steers the generator that it passes in, and corrects for that. The exact answer is
# 2.92e-6, so a plain loop would need 30 million shifts for an error of 10%.
problem = rk.SimulationProblem(lambda rng: shift(rng)[1].max(), 18, event=">=")
model = rk.AutoEstimator(max_evaluations=10_000, random_state=0).fit(problem)
print(model.estimate())

# %%
# ``replay`` runs the model again on the draws of a failure, so any of its outputs can be studied.
# The room fills over several hours, and not in one sudden rush.
figure, ax = plt.subplots(figsize=(7, 3.8), layout="constrained")
rng = np.random.default_rng(0)
for sample in rng.choice(model.samples_, 12):
    [rare] = ax.step(*problem.replay(sample, shift), where="post", color="C3", alpha=0.5)
    [usual] = ax.step(*shift(rng), where="post", color="0.5", alpha=0.5)
ax.axhline(18, color="k", linestyle=":")
ax.set(xlabel="hours into the shift", ylabel="patients present", yticks=range(0, 21, 3))
ax.legend([rare, usual], ["shifts that reach 18", "ordinary shifts"], loc="center left")
plt.show()
