"""The compiled evaluation of polynomial tables."""

import numpy as np

from rarekit._laws.tables import CELLS_PER_UNIT, DEGREE, REACH
from rarekit._numerics.jit import compiled


@compiled
def evaluate(
    normals: np.ndarray,
    tables: np.ndarray,
    table_of: np.ndarray,
    placings: np.ndarray,
    out: np.ndarray,
) -> int:
    """Fill each column of `out` from its table, and return the number of NaN."""
    n_missed = 0
    for j in range(normals.shape[1]):
        table, (loc, scale) = tables[table_of[j]], placings[j]
        for i in range(len(normals)):
            value = np.nan
            place = (normals[i, j] + REACH) * CELLS_PER_UNIT
            if 0 <= place < len(table):
                cell = np.uint64(place)
                x, value = 2 * (place - cell) - 1, 0.0
                for power in range(DEGREE + 1):
                    value = value * x + table[cell, power]
            out[i, j] = loc + scale * value
            n_missed += value != value
    return n_missed
