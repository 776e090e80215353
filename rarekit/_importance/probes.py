"""A look for failure modes that the score does not point to, by pushing one site at a time."""

import math

import numpy as np

from rarekit._simulators.traces import Edit, Trace, as_states, edited, new_seeds
from rarekit.extending import Particles, Target

_PER_PLAIN_CALL = 20  # probes
_REACH = 1.25  # of `-log p`: the divergence of a push, so that it passes a mode as likely as that


def probed(target: Target, n: int, log_p: float, rng: np.random.Generator) -> Particles:
    """Return about `n` plain calls, in each of which a run of one site's normals is shifted."""
    plain, states = target.sample(n // _PER_PLAIN_CALL + 1, rng).states, []
    for state, seed in zip(np.resize(plain, n), new_seeds(n, rng), strict=True):
        trace = Trace.of(state)
        rows = np.flatnonzero(trace.sites == rng.integers(len(trace.labels)))
        n_shifted = round(len(rows) ** rng.random())
        rows = rows[rng.integers(len(rows) - n_shifted + 1) :][:n_shifted]
        normals = trace.normals.copy()
        normals[rows] += rng.choice([-1, 1]) * math.sqrt(-2 * _REACH * log_p / n_shifted)
        states.append(edited(state, Edit(seed), normals))
    scores, _ = target.probe(traces := as_states(states))
    return Particles(traces, scores)
