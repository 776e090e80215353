"""
The logical error rate of a surface code
========================================

A quantum memory has gates that err once in 5,000 times. How often is its logical qubit lost, and
how much does a larger code help? Plain sampling with stim would need billions of shots.

It needs the extra ``qec``.
"""

# %%
# Each fit decodes with PyMatching, and gives the rate at every higher noise too.
import matplotlib.pyplot as plt
import stim

from rarekit_qec import FaultAnnealing, plot_error_rates, qec_problem

NOISE = 2e-4

fits = {}
for distance in 3, 5, 7:
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=distance,
        rounds=distance,
        after_clifford_depolarization=NOISE,
        after_reset_flip_probability=NOISE,
        before_measure_flip_probability=NOISE,
        before_round_data_depolarization=NOISE,
    )
    fit = FaultAnnealing(rtol=0.1, least_scale=0.25, random_state=0).fit(qec_problem(circuit))
    fits[f"distance {distance}"] = fit
    print(f"distance {distance}:", fit.estimate())

plot_error_rates(fits)
plt.show()

# %%
# A code of distance 7 should correct any three faults. The lightest failure that was found has
# four, so the circuit and the decoder lose none of the distance, as far as the fit saw.
print(fits["distance 7"].lightest_failures_[0])
