"""`FaultAnnealing` on quantum codes."""

import math

import numpy as np

import exact_codes as exact
from mechanisms import Case, Mechanism, returning
from rarekit_qec import FaultAnnealing, qec_problem


def stated(circuit, truth):
    problem = qec_problem(circuit)
    problem.reference = truth
    return problem


def estimator(seed):
    return FaultAnnealing(n_particles=500, random_state=seed)


def _circuit_noise():
    circuit = exact.memory_circuit(7, 1e-4, "repetition_code:memory", rounds=2)
    return stated(circuit, exact.enumerated(circuit))


BUILDERS = {
    "circuit-noise": _circuit_noise,
    "two-observables": lambda: stated(*exact.two_codes((21, 0.04), (13, 1e-2))),
    "one-observable": lambda: stated(*exact.two_codes(observable=0)),
    "common": lambda: stated(*exact.repetition(3, 0.02, 3)),
}
CASES = {name: Case(build, estimator) for name, build in BUILDERS.items()}
CASES["several-rounds"] = Case(
    lambda: stated(*exact.repetition(21, 5e-4, 2)),
    lambda seed: FaultAnnealing(rtol=0.1, random_state=seed),
)
SWITCHES = {
    "hops": ("circuit-noise one-observable", {"_kernel.RATES": np.array([1.0, 1.0, 0.0])}),
    "least step": (
        "several-rounds",
        {"_kernel.FaultExchange.min_step": property(lambda _: 0.0, lambda *_: None)},
    ),
    "strata": ("two-observables", {"_strata._LEAST_SHARE": 0.0}),
    "light failing sets": (
        "one-observable",
        {"_light_sets.LightSetSearch.lighter_than": returning(None)},
    ),
    "plain sampling": ("common", {"_plain._MOST_LAG": -math.inf, "_plain._N_DECISIVE": math.inf}),
}
MECHANISMS = {name: Mechanism(*own, "rarekit_qec") for name, own in SWITCHES.items()}
