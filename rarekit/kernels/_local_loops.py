"""Compiled local moves: a pCN step of all the coordinates, or a long one of a few.

Both are reversible for the standard normal distribution. `moves` holds the step of the dense move,
the number of coordinates of the sparse one, for each state whether its move is sparse, and the key
of the sparse moves' random stream.
"""

import math

import numpy as np

from rarekit._numerics.jit import compiled, dot
from rarekit._numerics.variates import normal_pair, random_bits, to_uniform

# Of a sparse move. It often takes a discrete input to a next value, and seldom to a far one.
# On sums of counts and of their products, 0.7 and 0.85 do equally well, and 0.5 clearly worse.
_SPARSE_STEP = 0.75


@compiled
def propose(states: np.ndarray, rows: np.ndarray, moves: tuple, out: np.ndarray) -> None:
    """Turn the standard normals in `out` into a proposal near each of `states[rows]`."""
    step, n_coordinates, is_sparse, key = moves
    memory = math.sqrt(1 - step * step)
    for j in range(rows.size):
        state, moved = states[rows[j]], out[j]
        if is_sparse[rows[j]]:
            _move_some(random_bits(key, rows[j]), state, n_coordinates, moved)
        else:
            for a in range(state.size):
                moved[a] = memory * state[a] + step * moved[a]


@compiled
def _move_some(key: np.uint64, state: np.ndarray, n_coordinates: float, out: np.ndarray) -> None:
    """Move `n_coordinates`, rounded at random and drawn with replacement."""
    for a in range(state.size):
        out[a] = state[a]
    for k in range(int(n_coordinates + 1 - to_uniform(random_bits(key, 0)))):
        a = random_bits(key, 3 * k + 1) % np.uint64(state.size)
        noise, _ = normal_pair(random_bits(key, 3 * k + 2), random_bits(key, 3 * k + 3))
        out[a] = math.sqrt(1 - _SPARSE_STEP**2) * out[a] + _SPARSE_STEP * noise


@compiled
def squared_distances(states: np.ndarray, rows: np.ndarray, proposals: np.ndarray) -> np.ndarray:
    """Return those from `states[rows]` to the proposals."""
    distances, change = np.empty(rows.size), np.empty(states.shape[1])
    for j in range(rows.size):
        state, proposal = states[rows[j]], proposals[j]
        for a in range(change.size):
            change[a] = proposal[a] - state[a]
        distances[j] = dot(change, change)
    return distances
