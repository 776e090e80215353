"""The compiled moves and potentials.

A Gaussian state ends with a column that is 0 for a point, and 1 + its age for a cell.
"""

import functools
import math

import numpy as np

from rarekit.compiling import inlined, normal, uniform

_unfused = functools.partial(inlined, fastmath=False)  # the same samples on every processor


@inlined
def finite_move(t: int, path: np.ndarray, key: np.uint64, data: tuple) -> None:
    row, u, state = int(path[t - 1, 0]) if t else -1, uniform(key, 0), 0
    while data[0][row, state] <= u:
        state += 1
    path[t, 0] = state


@inlined
def finite_potential(t: int, path: np.ndarray, data: tuple) -> float:
    return data[1][t, int(path[t, 0])]


@_unfused
def gaussian_move(t: int, path: np.ndarray, key: np.uint64, data: tuple) -> None:
    dim = path.shape[1] - 1
    for i in range(dim):
        path[t, i] = (data[4] if t else data[3]) * normal(key, i)
        for j in range(dim if t else 0):
            path[t, i] += data[0][i, j] * path[t - 1, j]
    path[t, dim] = path[t - 1, dim] + 1 if t and path[t - 1, dim] else 0.0


@_unfused
def gaussian_potential(t: int, path: np.ndarray, data: tuple) -> float:
    dim, squared = path.shape[1] - 1, 0.0
    for i in range(dim):
        squared += (path[t, i] - data[1][t, i]) ** 2
    distance = max(math.sqrt(squared) - data[2][int(path[t, dim])], 0.0)
    return data[6] * math.exp(-0.5 * (distance / data[5]) ** 2)
