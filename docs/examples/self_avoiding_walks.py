"""
Exact samples of self-avoiding walks
====================================

A walk on a grid that never visits a site twice is the simplest model of a polymer. How large is
one of a given length? Andrieu, Chopin, Doucet and Rubenthaler (2014) draw such walks exactly: each
is independent and equally likely, with no Markov chain to wait for.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np

import rarekit as rk

LENGTHS = [10, 30, 100, 300]
samplers = [
    rk.PerfectBranchingSampler(n_samples=200, random_state=0).fit(
        rk.get_problem("uniform-self-avoiding-walk", n_steps=n)
    )
    for n in LENGTHS
]

# %%
# The same fit counts the walks. There are exactly 44,100 of ten steps.
print(samplers[0].normalizing_constant())

# %%
# The mean squared distance between the ends is believed to grow as :math:`n^{3/2}`, where that of
# an ordinary random walk grows as :math:`n`.
sizes = [own.estimate(lambda walks: (walks[:, -1] ** 2).sum(axis=1)) for own in samplers]
value, low, high = np.transpose([(own.value, own.low, own.high) for own in sizes])

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
for walk in samplers[-1].samples_[:4]:
    left.plot(*walk.T, linewidth=1)
left.plot(0, 0, "ko")
left.set(aspect="equal", adjustable="datalim", title="Four walks of 300 steps")
lengths = np.array(LENGTHS)
right.errorbar(lengths, value, (value - low, high - value), fmt="o", label="self-avoiding")
right.loglog(lengths, value[1] * (lengths / lengths[1]) ** 1.5, "k:", label="slope 3/2")
right.loglog(lengths, lengths, color="0.6", label="ordinary walk")
right.set(xlabel="steps", ylabel="mean squared distance")
right.legend()
plt.show()
