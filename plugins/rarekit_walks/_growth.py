"""The compiled dynamics of a walk that grows until it meets itself."""

import numpy as np

from rarekit.compiling import compiled


@compiled
def extend(walk: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    end, direction = 2 * walk[0] + 2, int(4 * rng.random())
    x = walk[end] + (direction == 0) - (direction == 1)
    y = walk[end + 1] + (direction == 2) - (direction == 3)
    for site in range(end - 2, 1, -4):  # only sites of the new one's parity can be hit
        if walk[site] == x and walk[site + 1] == y:
            walk[1] = 1
            return walk
    walk[0] += 1
    walk[end + 2], walk[end + 3] = x, y
    return walk


@compiled
def length(walk: np.ndarray) -> float:
    return float(walk[0])


@compiled
def has_met_itself(walk: np.ndarray) -> bool:
    return walk[1] == 1
