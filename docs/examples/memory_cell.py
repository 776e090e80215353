"""
A six-transistor memory cell, in ngspice
========================================

A chip holds millions of SRAM cells, and no two transistors have quite the same threshold voltage.
What share of the cells has a read noise margin under 30 mV, so that reading may flip it?

It needs the program ``ngspice``. The transistors follow SPICE's simplest model, and are of no real
process.
"""

# %%
# The cell is two inverters, each with an access transistor to a bit line. During a read, the word
# line and both bit lines are high. One sweep gives the transfer curves of both halves.
import re
import subprocess

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import rarekit as rk

HALF = """
Mdown_SIDE SIDE in 0 0 down_SIDE W=2u L=1u
Mup_SIDE SIDE in vdd vdd up_SIDE W=1u L=1u
Maccess_SIDE vdd vdd SIDE 0 access_SIDE W=1u L=1u
.model down_SIDE nmos kp=200u lambda=0.1 vto={down_SIDE}
.model up_SIDE pmos kp=80u lambda=0.1 vto=-{up_SIDE}
.model access_SIDE nmos kp=200u lambda=0.1 vto={access_SIDE}"""
DECK = f"""Both halves of an SRAM cell during a read
Vdd vdd 0 1
Vin in 0 0{HALF.replace("SIDE", "left")}{HALF.replace("SIDE", "right")}
.dc Vin 0 1 0.004
.print dc v(left) v(right)
.end
"""


def curves(output):
    """Return the swept voltage, and the output of each half."""
    return np.array(re.findall(r"^\d+\t(\S+)\t(\S+)\t(\S+)", output, re.M), float).T


def noise_margins(output):
    """The side of the largest square in each eye between the two curves, in volts."""
    swept, left, right = curves(output)
    along = np.linspace(-0.8, 0.8, 801)  # x - y; a square's diagonal is then a gap in x + y
    first = np.interp(along, swept - left, swept + left)
    second = np.interp(-along, swept - right, swept + right)
    sides = (first - second) / 2
    return {"left is high": sides[along < 0].max(), "right is high": -sides[along > 0].min()}


# %%
# The cell is weak if either eye is small, so the two margins form a series system.
names = [f"{kind}_{side}" for side in ("left", "right") for kind in ("down", "up", "access")]
inputs = {name: stats.norm(0.35, 0.045) for name in names}
score = rk.CommandScore(["ngspice", "-b"], DECK, stdin=True, parse=noise_margins)
problem = rk.Problem(inputs, rk.series(score), 0.03, event="<")
model = rk.ActiveLearning(n_samples=300, random_state=0).fit(problem)

print(model.estimate())
print(f"Weak cells in a megabyte: {8 * 2**20 * model.estimate().value:.2g}")
print({mode.name: round(mode.share, 2) for mode in model.modes_})

# %%
# These are the butterfly curves of a nominal cell, and of the likeliest weak cell of each mode.
cells = {"nominal": np.full(6, 0.35)}
cells |= {f"weak if {mode.name}": mode.design_point for mode in model.modes_[:2]}
figure, axes = plt.subplots(1, 3, figsize=(9, 3.3), sharey=True, layout="constrained")
for ax, (title, voltages) in zip(axes, cells.items(), strict=True):
    deck = DECK.format(**dict(zip(names, voltages, strict=True)))
    output = subprocess.run(["ngspice", "-b"], input=deck, capture_output=True, text=True).stdout
    swept, left, right = curves(output)
    ax.plot(swept, left, right, swept)
    margin = 1000 * min(noise_margins(output).values())
    ax.set(title=f"{title}: {margin:.0f} mV", xlabel="right node, V")
axes[0].set_ylabel("left node, V")
plt.show()
