"""What `make demo` runs: one question with a known answer."""

import numpy as np
from scipy import special

import rarekit as rk

DIM, THRESHOLD, N_DRAWS = 20, 0.95, 1_000_000


def correlation(x):
    return np.abs(x[:, 0]) / np.linalg.norm(x, axis=1)


print(
    f"A detector raises an alarm if a signal of {DIM} numbers correlates with a secret pattern by\n"
    f"more than {THRESHOLD}. How often does pure noise set it off?\n"
)
noise = np.random.default_rng(0).normal(size=(N_DRAWS, DIM))
print(f"Plain Monte Carlo  {(correlation(noise) > THRESHOLD).sum()} alarms in {N_DRAWS:,} tries")

problem = rk.Problem(rk.StandardNormal(DIM), correlation, THRESHOLD)
model = rk.AdaptiveSplitting(kernel="pcn", rtol=0.05, random_state=0)  # pcn has nothing to compile
found = model.fit(problem).estimate()
print(f"rarekit            {found.value:.2e}, from {found.n_evaluations:,} tries")
print(f"                   with 95% confidence, between {found.low:.2e} and {found.high:.2e}")
print(f"Exact answer       {special.betainc((DIM - 1) / 2, 0.5, 1 - THRESHOLD**2):.2e}\n")
n_plain = 1 / found.value / found.relative_error**2
print(f"Plain Monte Carlo would need {n_plain:.0e} tries to be as precise.")
print("To see how it works, read docs/tutorial.md.")
