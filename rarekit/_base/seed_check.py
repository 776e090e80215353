"""The check that a simulator's unsteered draws have not held a fit back."""

import numpy as np

from rarekit._base.run import Outcome
from rarekit._evaluation.particles import Particles
from rarekit._evaluation.target import Target
from rarekit._exceptions import RunStopped
from rarekit._fitting import N_RESEEDED
from rarekit._simulators.sites import is_seed, place_of
from rarekit._simulators.traces import Edit, Trace, as_states, edited, new_seeds

_PRECISE = 0.1  # a relative error, at which nothing has held a fit back much
_LEAST_STAYING = 0.1  # of the samples, with other seeds; below it, those draws cost a factor of 10
_N_NAMED = 3  # places


def seed_warnings(outcome: Outcome, target: Target, rng: np.random.Generator) -> list[str]:
    """Warn if the fit is poor, and its samples leave the event once their seeds change."""
    if not target.has_traces or (not outcome.warnings and outcome.error(target) <= _PRECISE):
        return []
    samples = outcome.samples.thinned(N_RESEEDED)
    seen = [label for state in samples.states for label in Trace.of(state).labels]
    labels = filter(is_seed, [*target.problem.inputs.labels, *seen])
    if not (places := list(dict.fromkeys(map(place_of, labels)))):
        return []
    if len(samples) and target.problem.inputs.can_be_steered:
        level = (
            target.goal.level if target.goal.probability is None else outcome.samples.scores.min()
        )
        if _share_staying(samples, level, target, rng) >= _LEAST_STAYING:
            return []
    return [
        f"Draws that rarekit can't steer hold the run back: those seeded at "
        f"{', '.join(places[:_N_NAMED])}. They add no bias, but gain nothing on plain sampling. "
        "Draw them from the generator that simulate is passed, outside compiled code."
    ]


def _share_staying(
    samples: Particles, level: float, target: Target, rng: np.random.Generator
) -> float:
    states = []
    for state, seed in zip(samples.states, new_seeds(len(samples), rng), strict=True):
        trace = Trace.of(state)
        is_new = np.array([*map(is_seed, trace.labels)], bool).take(trace.sites)
        normals = np.where(is_new, rng.standard_normal(len(is_new)), trace.normals)
        states.append(edited(state, Edit(seed), normals))
    try:
        return float(np.mean(target.score(as_states(states)) >= level))
    except RunStopped:
        return 1.0  # the budget has a warning of its own
