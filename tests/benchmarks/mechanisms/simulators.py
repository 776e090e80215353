"""`SplittingImportanceSampling` on the traces of simulators."""

import functools
import math

import exact_simulators as exact
import other_simulators as others
import rarekit as rk
from mechanisms import Case, Mechanism


def stated(example):
    simulate, limit, truth = example()
    return rk.SimulationProblem(simulate, limit, event=">=", reference=truth)


def estimator(seed):
    return rk.SplittingImportanceSampling(n_samples=20_000, random_state=seed)


EXAMPLES = exact.reactions, exact.outbreak, others.bridge_loads, others.cascade, others.two_hazards
EXAMPLES += others.two_links, others.orders
CASES = {own.__name__: Case(functools.partial(stated, own), estimator) for own in EXAMPLES}
MECHANISMS = {
    "refits toward heavy weights": Mechanism("reactions", {"_mixtures.regime_fit._POWER": 0.0}),
    "hazards that grow with the ratio": Mechanism(
        "outbreak", {"_mixtures.regime_fit._SLOPE_PENALTY": 1e9}
    ),
    "tilts of blocks": Mechanism("bridge_loads", {"_mixtures.regime_fit._UNLIKE": math.inf}),
    "fixed draws as traces": Mechanism("orders", {"_evaluation.trial_calls._MANY_REPEATS": 100}),
    "probes": Mechanism("two_hazards", {"_importance.probes._REACH": 0.0}),
    "second splitting run": Mechanism("two_links", {"_importance.simulators._SEARCHING_SHARE": 0}),
    "error for overrated coverage": Mechanism(
        "cascade", {"_importance.bridge._UNMIXED_FACTOR": 0.0}
    ),
}
