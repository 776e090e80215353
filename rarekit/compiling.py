"""For plugins with compiled loops. Importing this module imports Numba."""

import numpy as np

from rarekit._numerics.jit import compiled, inlined
from rarekit._numerics.variates import normal_pair, random_bits, to_uniform

__all__ = ["compiled", "inlined", "normal", "uniform"]


@inlined
def uniform(key: np.uint64, index: int) -> float:
    """Return uniform number `index`, in [0, 1), of the stream that `key` names."""
    return 1.0 - to_uniform(random_bits(key, 3 * index))


@inlined
def normal(key: np.uint64, index: int) -> float:
    """Return standard normal number `index` of the stream that `key` names."""
    return normal_pair(random_bits(key, 3 * index + 1), random_bits(key, 3 * index + 2))[0]
