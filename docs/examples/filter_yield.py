"""
The yield of a filter, in ngspice
=================================

The parts of an RLC low-pass filter have tolerances. How often does it overshoot a step by more
than 25%? Each evaluation is a transient analysis, and 200 of them give a probability of 1e-7.

It needs the program ``ngspice``.
"""

# %%
# :class:`~rarekit.CommandScore` fills in the deck, runs the program, and reads the peak.
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import rarekit as rk

DECK = """Step response of a series RLC low-pass filter
V1 in 0 PULSE(0 1 0 1n 1n 1 2)
R1 in mid {resistance}
L1 mid out {inductance}
C1 out 0 {capacitance}
.tran 0.1u 300u
.measure tran peak MAX v(out)
.end
"""
PARTS = {  # the median of each, and the standard deviation of its logarithm
    "resistance": (330.0, 0.03),
    "inductance": (10e-3, 0.06),
    "capacitance": (100e-9, 0.05),
}
LIMIT = 1.25  # volts, after a step of 1

inputs = {name: stats.lognorm(spread, scale=median) for name, (median, spread) in PARTS.items()}
peak = rk.CommandScore(
    ["ngspice", "-b", "filter.cir"], DECK, input_file="filter.cir", pattern=r"^peak\s*=\s*(\S+)"
)
problem = rk.Problem(inputs, peak, LIMIT)


# %%
# This circuit is simple enough to have a closed form, against which to check.
def exact(limit):
    """The peak falls with the damping ratio, R √(C / L) / 2, whose logarithm is normal."""
    medians, spreads = np.transpose(list(PARTS.values()))
    powers, decay = np.array([1, -0.5, 0.5]), -np.log(np.subtract(limit, 1))
    ratio = stats.lognorm(np.linalg.norm(powers * spreads), scale=np.prod(medians**powers) / 2)
    return ratio.cdf(decay / np.hypot(np.pi, decay))


def draw(model):
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    x, peaks = model.evaluations_
    for label, rows in ("within the limit", peaks <= LIMIT), ("rings too much", peaks > LIMIT):
        left.scatter(np.sqrt(x[rows, 1] / x[rows, 2]), x[rows, 0], s=12, label=label)
    left.set(xlabel="√(L / C), in ohms", ylabel="R, in ohms", title="The runs of ngspice")
    left.legend()
    rk.TailDisplay.from_estimator(model, ax=right)
    limits = np.linspace(*right.get_xlim(), 100)
    right.plot(limits, np.log10(exact(limits)), "k:", label="closed form")
    right.set(xlabel="Peak, in volts")
    right.legend()
    return figure


# %%
# Most runs are spent near the boundary between the good filters and the bad.
if __name__ == "__main__":
    model = rk.ActiveLearning(random_state=0).fit(problem)
    print(model.estimate())
    print(f"closed form: {exact(LIMIT):.4g}")
    draw(model)
    plt.show()
