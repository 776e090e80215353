"""Compiled proposals that mix jumps from a fitted mixture with local moves.

`proposal` is a `Proposal` as a plain tuple, and `moves` describes the local moves. A particle that
the mixture covers badly would hardly ever jump, so its chance of a local move rises with the ratio
of the normal density to the mixture's. The Metropolis-Hastings tests account for that choice,
before any scoring.
"""

import numpy as np

from rarekit._mixtures import mixture_loops, subspace_loops
from rarekit._mixtures.subspace_loops import log_ratio
from rarekit._numerics.jit import compiled, inlined
from rarekit._numerics.variates import fast_log, fill_normal, random_bits, to_uniform
from rarekit.kernels import _local_loops
from rarekit.kernels._sparse_moves import DENSE, JUMP, SPARSE

_ONSET = 0.7  # of that log ratio: the mixture is then twice too thin
_SLOPE = 0.35  # of the chance; where the mixture is 30 times too thin, moves are local
_MOST_LOCAL = 0.95  # some jumps remain, or none could be accepted into such a place


@inlined
def _local_chance(log_ratio: float, least: float) -> float:
    return min(least + _SLOPE * max(log_ratio - _ONSET, 0.0), _MOST_LOCAL)


@compiled
def propose(
    key: np.uint64,
    states: np.ndarray,
    rows: np.ndarray,
    proposal: tuple,
    least_local: float,
    moves: tuple,
    out: np.ndarray,
    out_rows: np.ndarray,
    out_kinds: np.ndarray,
) -> int:
    """Write the jumps, then the local moves, that are worth scoring; return their number."""
    basis, scale, weights, means, factors, dof, _ = proposal
    n, dim, is_sparse = rows.size, states.shape[1], moves[2]
    here = log_ratio(subspace_loops.reduce(states, rows, basis), proposal)
    choice_key, test_key = random_bits(key, 0), random_bits(key, 1)
    jumpers, stayers, n_jumpers = np.empty(n + 1, np.int64), np.empty(n + 1, np.int64), 0
    jumps, bar = np.empty(n, np.int64), np.empty(n)  # `bar`: each test's side of the start
    for i in range(n):
        local, uniform = _local_chance(here[i], least_local), to_uniform(random_bits(test_key, i))
        jumps[i] = to_uniform(random_bits(choice_key, i)) > local
        bar[i] = fast_log((1 - local) * uniform) + here[i] if jumps[i] else local * uniform
    for i in range(n):
        jumpers[n_jumpers] = stayers[i - n_jumpers] = i
        n_jumpers += jumps[i]

    points = mixture_loops.draw(random_bits(key, 2), n_jumpers, weights, means, factors, dof)
    points *= scale
    there = log_ratio(points, proposal)
    passed, n_jumps = np.empty(n_jumpers, np.int64), 0
    for j in range(n_jumpers):
        there[j] += fast_log(1 - _local_chance(there[j], least_local))
    for j in range(n_jumpers):
        passed[n_jumps], out_rows[n_jumps] = j, rows[jumpers[j]]
        n_jumps += there[j] > bar[jumpers[j]]
    subspace_loops.lift(random_bits(key, 3), points, passed[:n_jumps], basis, out[:n_jumps])
    out_kinds[:n_jumps] = JUMP

    nearby = out[n_jumps : n_jumps + n - n_jumpers]
    fill_normal(random_bits(key, 4), nearby.reshape(-1))
    _local_loops.propose(states, rows[stayers[: len(nearby)]], moves, nearby)
    there = log_ratio(subspace_loops.reduce(nearby, np.arange(len(nearby)), basis), proposal)
    n_local = 0
    for j in range(len(nearby)):
        i = stayers[j]
        if _local_chance(there[j], least_local) >= bar[i]:
            for a in range(dim):
                nearby[n_local, a] = nearby[j, a]
            out_rows[n_jumps + n_local] = rows[i]
            out_kinds[n_jumps + n_local] = SPARSE if is_sparse[rows[i]] else DENSE
            n_local += 1
    return n_jumps + n_local


@compiled
def accept(
    states: np.ndarray,
    scores: np.ndarray,
    levels: np.ndarray,
    rows: np.ndarray,
    proposals: np.ndarray,
    new_scores: np.ndarray,
    kinds: np.ndarray,
) -> np.ndarray:
    """Move `states[rows]` to the proposals that lie above their level.

    Return how many of each kind were accepted, and in a second row how many there were.
    """
    accepted, n_accepted = np.empty(rows.size, np.int64), 0
    counts = np.zeros((2, 3), np.int64)
    for j in range(rows.size):
        accepted[n_accepted] = j
        n_accepted += new_scores[j] > levels[rows[j]]
        counts[1, kinds[j]] += 1
    for j in accepted[:n_accepted]:
        row = rows[j]
        counts[0, kinds[j]] += 1
        scores[row] = new_scores[j]
        for a in range(states.shape[1]):
            states[row, a] = proposals[j, a]
    return counts
