"""The compiled Gibbs sweep. Assignments advance side by side, one in each SIMD lane."""

import math

import numpy as np

from rarekit.compiling import compiled

LANES = 256


@compiled
def _add_to_clauses(counts: np.ndarray, clauses: np.ndarray, amounts: np.ndarray) -> None:
    for clause in clauses:
        count = counts[clause]
        for i in range(LANES):
            count[i] += amounts[i]


@compiled
def sweep(
    bits: np.ndarray,
    levels: np.ndarray,
    coins: np.ndarray,
    starts: np.ndarray,
    owners: np.ndarray,
    counts: np.ndarray,
) -> np.ndarray:
    """Return each row's satisfied clauses, after a sweep if there are `coins`.

    Variable v of row i tries to flip if `coins[v, i]`. `counts` is room for the true literals
    of each clause, which are kept up to date as bits flip.
    """
    n, n_variables = bits.shape
    values = np.zeros((2 * n_variables, LANES), counts.dtype)  # of each literal
    gain, change = np.empty(LANES, counts.dtype), np.empty(LANES, counts.dtype)
    satisfied, least = np.empty(LANES, np.int32), np.zeros(LANES, np.int32)
    scores = np.empty(n)
    for first in range(0, n, LANES):
        width = min(LANES, n - first)
        for v in range(n_variables):
            for i in range(width):
                values[2 * v + 1, i] = bits[first + i, v]
                values[2 * v, i] = 1 - bits[first + i, v]
        counts.fill(0)
        for literal in range(2 * n_variables):
            _add_to_clauses(counts, owners[starts[literal] : starts[literal + 1]], values[literal])
        satisfied.fill(0)
        for clause in range(len(counts)):
            for i in range(LANES):
                satisfied[i] += counts[clause, i] > 0
        if coins.size:
            for i in range(width):
                least[i] = math.floor(min(max(levels[first + i], -1.0), len(counts))) + 1
        for v in range(len(coins)):
            # Count the clauses that hang on each literal alone; `gain` is for setting v true.
            gain.fill(0)
            for literal in range(2 * v, 2 * v + 2):
                for i in range(LANES):
                    gain[i] = -gain[i]
                value = values[literal]
                for k in range(starts[literal], starts[literal + 1]):
                    count = counts[owners[k]]
                    for i in range(LANES):
                        gain[i] += count[i] == value[i]
            change.fill(0)
            for i in range(width):
                direction = values[2 * v, i] - values[2 * v + 1, i]
                after = satisfied[i] + direction * gain[i]
                change[i] = direction * (coins[v, first + i] & (after >= least[i]))
                satisfied[i] += change[i] * gain[i]
            for literal in range(2 * v, 2 * v + 2):
                for i in range(LANES):
                    change[i] = -change[i]
                _add_to_clauses(counts, owners[starts[literal] : starts[literal + 1]], change)
            for i in range(width):
                bits[first + i, v] = values[2 * v + 1, i] + change[i]
        for i in range(width):
            scores[first + i] = satisfied[i]
    return scores
