"""
A corroded bracket, in CalculiX
===============================

A steel bracket has rusted unevenly. How often does its tip sag by more than 9 mm? Each evaluation
is a finite-element analysis by CalculiX, so we can afford only about a hundred.

It needs the program ``ccx``.
"""

# %%
# The bracket is 1 m long and 120 mm deep, with eight-node plane-stress elements. Each quarter of
# its length has a thickness of its own. Names in braces are filled in for each run.
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import rarekit as rk

LENGTH, DEPTH, COLUMNS, ROWS = 1000, 120, 16, 2  # millimetres, and elements
QUARTERS = ["t1", "t2", "t3", "t4"]  # from the wall outward


def node(i, j):
    return 1 + i * (2 * ROWS + 1) + j


lines = ["*NODE"]
for i, j in np.ndindex(2 * COLUMNS + 1, 2 * ROWS + 1):
    lines.append(f"{node(i, j)}, {LENGTH * i / COLUMNS / 2}, {DEPTH * j / ROWS / 2}")
for column, row in np.ndindex(COLUMNS, ROWS):
    places = (0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1)
    nodes = ", ".join(str(node(2 * column + i, 2 * row + j)) for i, j in places)
    lines.append(f"*ELEMENT, TYPE=CPS8, ELSET={QUARTERS[4 * column // COLUMNS]}")
    lines.append(f"{1 + column * ROWS + row}, {nodes}")
lines += ["*NSET, NSET=WALL", *(str(node(0, j)) for j in range(2 * ROWS + 1))]
lines += ["*NSET, NSET=TIP", str(node(2 * COLUMNS, ROWS))]
lines += ["*MATERIAL, NAME=STEEL", "*ELASTIC", "{modulus}, 0.3"]
for name in QUARTERS:
    lines += [f"*SOLID SECTION, ELSET={name}, MATERIAL=STEEL", f"{{{name}}}"]
lines += ["*BOUNDARY", "WALL, 1, 2", "*STEP", "*STATIC", "*CLOAD", "TIP, 2, {load}"]
lines += ["*NODE PRINT, NSET=TIP", "U", "*END STEP", ""]

sag = rk.CommandScore(
    ["ccx", "bracket"],
    "\n".join(lines),
    input_file="bracket.inp",
    output_file="bracket.dat",
    pattern=r"^\s+\d+\s+\S+\s+(\S+)",  # the second displacement of the one node that is printed
)

# %%
# :class:`~rarekit.ActiveLearning` fits a cheap stand-in for the solver, runs the solver where the
# stand-in is least sure of the outcome, and spends the last runs on a check.
inputs = {name: rk.lognormal(10, 1) for name in QUARTERS}
inputs |= {"modulus": rk.lognormal(210_000, 8000), "load": rk.gumbel(3000, 400)}  # MPa and N
model = rk.ActiveLearning(n_samples=150, random_state=0).fit(rk.Problem(inputs, sag, 9))
print(model.estimate())


# %%
# Beam theory is cheap, so it can check that answer. It leaves out the shear, which adds about 1%
# to the sag, so it gives a somewhat lower probability.
def beam_sag(t1, t2, t3, t4, modulus, load):
    compliance = (37 / t1 + 19 / t2 + 7 / t3 + 1 / t4) / 64
    return 4 * load * LENGTH**3 * compliance / (modulus * DEPTH**3)


beam = rk.SplittingImportanceSampling(random_state=0).fit(rk.Problem(inputs, beam_sag, 9))
print(beam.estimate())

# %%
# The design point is the likeliest input that fails. It has a heavy load, and rust near the wall.
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
edges = np.linspace(0, LENGTH, 5)
usual = inputs["t1"].ppf(stats.norm.cdf([-1, 1]))
left.axhspan(*usual, color="0.9", label="68% of brackets")
left.stairs(model.design_point_[:4], edges, baseline=None, lw=3, label="likeliest failure")
left.set(xlabel="distance from the wall, mm", ylabel="thickness, mm", xlim=(0, LENGTH))
left.legend(loc="lower right")
rk.ImportanceDisplay.from_estimator(model, ax=right)
plt.show()
