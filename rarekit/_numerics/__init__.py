"""Numerical building blocks. Modules that need Numba are imported on first use."""

import numpy as np


def draw_key(rng: np.random.Generator) -> np.uint64:
    """Return the key of a fresh counter-based stream."""
    return np.uint64(rng.bit_generator.random_raw())


def standard_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Draw standard normals, several times faster than NumPy when there are many."""
    out = np.empty(shape)
    if out.size < 1000:
        return rng.standard_normal(out=out)
    from rarekit._numerics.variates import fill_normal

    fill_normal(draw_key(rng), out.reshape(-1))
    return out
