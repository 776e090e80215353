"""
Counting the solutions of a formula
===================================

How many of the :math:`2^{75}` assignments of 75 variables satisfy a Boolean formula? That is
:math:`2^{75}` times the probability that a random one does. Walter (2015) counts in this way, with
estimators that stay right when scores tie.
"""

# %%
# The paper's formula is a random one from a public library. Ours has as many variables, and a
# known count: it says that a ring of 25 nodes is coloured with three colours, no two neighbours
# alike. There are :math:`2^{25} - 2` such colourings.
import itertools
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import rarekit as rk

variables = 1 + np.arange(75).reshape(25, 3)  # by node and colour
clauses = []
for own, following in zip(variables, np.roll(variables, 1, axis=0), strict=True):
    clauses += [own, *itertools.combinations(-own, 2), *zip(-own, -following, strict=True)]

with tempfile.TemporaryDirectory() as folder:
    lines = [f"p cnf 75 {len(clauses)}", *(" ".join(map(str, [*own, 0])) for own in clauses)]
    (path := Path(folder, "ring.cnf")).write_text("\n".join(lines))
    problem = rk.get_problem("sat", path=path)

# %%
# The score is the number of satisfied clauses. It takes few values, so particles tie on each.
model = rk.DiscontinuousMVUE(n_particles=1000, random_state=0).fit(problem)
estimate = model.estimate()
low, count, high = 2.0**75 * np.array([estimate.low, estimate.value, estimate.high])
print(f"{count:.3g} solutions (95% interval {low:.3g} to {high:.3g}); exactly {2**25 - 2:,}")

# %%
# A value's jump ratio is the chance of doing better, for an assignment that does at least as well.
# The product of all of them is the probability. The last clauses are the hardest to satisfy.
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
rk.TailDisplay.from_estimator(model, ax=left)
left.set_xlabel("satisfied clauses")
right.semilogy(model.atoms_, model.jump_ratios_, ".")
right.set(xlabel="satisfied clauses", ylabel="jump ratio")
plt.show()
