"""Compiled moves of a walk on an occupancy grid. A state is x, y and the last step's dx, dy."""

import numpy as np

from rarekit.compiling import inlined, uniform


@inlined
def turn(t: int, path: np.ndarray, key: np.uint64, visits: np.ndarray) -> None:
    if t == 0:  # a random heading makes the first step uniform over all four
        heading = int(4 * uniform(key, 0))
        x, y = 0.0, 0.0
        dx, dy = float((heading == 0) - (heading == 1)), float((heading == 2) - (heading == 3))
    else:
        sine = int(3 * uniform(key, 0)) - 1.0
        cosine = 1.0 - sine * sine
        dx = cosine * path[t - 1, 2] - sine * path[t - 1, 3]
        dy = sine * path[t - 1, 2] + cosine * path[t - 1, 3]
        x, y = path[t - 1, 0] + dx, path[t - 1, 1] + dy
    path[t, 0], path[t, 1], path[t, 2], path[t, 3] = x, y, dx, dy


@inlined
def occupy(t: int, path: np.ndarray, visits: np.ndarray) -> float:
    x, y = int(path[t, 0]) + len(path), int(path[t, 1]) + len(path)
    visits[x, y] += 1
    return (visits[x, y] == 1) * (3.0 if t > 1 else 1.0 + 3.0 * t)


@inlined
def vacate(t: int, path: np.ndarray, visits: np.ndarray) -> None:
    visits[int(path[t, 0]) + len(path), int(path[t, 1]) + len(path)] -= 1
