"""Random numbers and weights. Modules that need Numba are imported on first use."""

import math
import sys
from typing import Any

import numpy as np

TINY = 1e-300  # a floor that keeps a quotient or a log finite, and is lost beside any real value
HUGE = 1e100  # a larger number stands for an infinity; products of a few such stay finite
LOG_OVERFLOW = math.floor(math.log(sys.float_info.max))
MAX_KINSHIP = 0.95  # that two particles are kin; it keeps a log finite when one family is left
_FEW_NORMALS = 1000  # NumPy draws fewer than these before a compiled loop has started


def entropy_from(random_state: Any) -> int:
    """Return the integer that seeds all the randomness of one fit.

    Parameters
    ----------
    random_state : int, Generator, RandomState or None
        An int stands for itself, a generator is drawn from, and None takes fresh entropy. NumPy's
        global state is never read.

    Returns
    -------
    int
        The seed.

    See Also
    --------
    generator_for : Independent streams from that seed.
    """
    if random_state is None:
        random_state = np.random.default_rng()
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(random_state.bytes(16), "little")
    is_integer = isinstance(random_state, int | np.integer) and not isinstance(random_state, bool)
    if is_integer and random_state >= 0:
        return int(random_state)
    raise ValueError(
        "random_state must be a non-negative integer, a Generator, a RandomState or None, "
        f"got {random_state!r}"
    )


def generator_for(entropy: int, *key: int) -> np.random.Generator:
    """Return one of the independent random streams of a seed.

    Parameters
    ----------
    entropy : int
        The seed.
    *key
        Integers that name the stream, such as the number of a job.

    Returns
    -------
    Generator
        It depends on nothing else, so work may be spread in any order.

    See Also
    --------
    entropy_from : The seed for a `random_state`.
    """
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=key))


def draw_key(rng: np.random.Generator) -> np.uint64:
    """Return the key of a fresh counter-based stream."""
    return np.uint64(rng.bit_generator.random_raw())


def standard_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Draw standard normals, several times faster than NumPy when there are many."""
    out = np.empty(shape)
    if out.size < _FEW_NORMALS:
        return rng.standard_normal(out=out)
    from rarekit._numerics.variates import fill_normal

    fill_normal(draw_key(rng), out.reshape(-1))
    return out


def random_bits_of(chances: np.ndarray, picks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw a row of independent bits with each picked row of `chances`, faster than NumPy."""
    from rarekit._numerics.variates import fill_bits

    out = np.empty((len(picks), chances.shape[1]), bool)
    fill_bits(draw_key(rng), np.ascontiguousarray(chances), picks, out)
    return out


def effective_size(weights: np.ndarray) -> float:
    """Return the effective sample size, (Σ w)² / Σ w²."""
    return float(weights.sum() ** 2 / (weights**2).sum()) if weights.any() else 0.0


def resampled_rows(weights: np.ndarray, n_most: int, repeats: bool = False) -> np.ndarray:
    """Resample systematically: `n_most` rows with `repeats`, else few enough that most differ."""
    n = n_most if repeats and weights.any() else math.ceil(min(effective_size(weights) / 2, n_most))
    cumulative = np.cumsum(weights)
    return cumulative.searchsorted((np.arange(n) + 0.5) * cumulative[-1:] / max(n, 1))


def log_sum(logs: np.ndarray) -> float:
    """Return `log Σ exp(logs)`, which is -inf for no terms."""
    peak = float(logs.max(initial=-math.inf))
    return peak + math.log(np.exp(logs - peak).sum()) if peak > -math.inf else peak


def log_mixture(logs: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return `log(shares @ exp(logs))`, for a row of logs a component. It is finite."""
    peaks = logs.max(axis=0).clip(-1 / TINY)
    return peaks + np.log(np.einsum("i,ij->j", shares, np.exp(logs - peaks)) + TINY)
