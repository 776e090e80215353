"""Integers, orders and choices, from the normals of a tape."""

import math
import random
from typing import Any

import numpy as np
from scipy import special

from rarekit._simulators.quantiles import Arrays, unit
from rarekit._simulators.tape import Tape

LEAST_SEED = 1 << 16  # an integer of a larger range may seed another generator
MAX_STEERED = 1 << 32  # values, each of which a normal's 53 bits then hit alike to within 1e-6
# Keys for all the items move smoothly, but cost too many draws if few of very many are picked.
_ITEMS_PER_PICK, _SPARE_ITEMS = 4, 32
_LEAST_TAIL = math.ulp(0.0)  # so that a weight of 0 is never picked


def below(tape: Tape, n: int) -> int:
    """Return a uniform integer in `range(n)`."""
    if n > MAX_STEERED:
        return random.Random(tape.seed()).randrange(n)
    return int(n * unit(tape.draw_seed() if n >= LEAST_SEED else tape.draw()))


def all_below(tape: Tape, n: Any, shape: tuple[int, ...]) -> np.ndarray:
    normals = tape.draws(shape, bool(np.max(n, initial=0) >= LEAST_SEED))
    return (n * Arrays.unit(normals)).astype(np.int64)


def order(tape: Tape, n: int) -> np.ndarray:
    """Return a uniform permutation, which a small change of the normals changes little."""
    return tape.draws((n,)).argsort()


def picks(tape: Tape, n: int, n_picks: int, replace: bool, p: Any) -> np.ndarray:
    """Return indices in `range(n)`. Without replacement, each is drawn from those that are left."""
    weights = None if p is None else np.array(p, float)
    if replace or n_picks < 2:
        if weights is None:
            return all_below(tape, n, (n_picks,))
        return _weighted(tape.draws((n_picks,)), weights)
    if n <= _ITEMS_PER_PICK * n_picks + _SPARE_ITEMS:
        waits = Arrays.exponential(tape.draws((n,)))  # the first of exponential clocks to ring
        with np.errstate(divide="ignore", over="ignore"):
            return (waits if weights is None else waits / weights).argsort()[:n_picks]
    if weights is None:  # repeats are drawn again, so that a low normal always means a low index
        distinct: dict[int, None] = {}
        while n_missing := n_picks - len(distinct):
            distinct |= dict.fromkeys(all_below(tape, n, (n_missing,)).tolist())
        return np.array(list(distinct))
    found = np.empty(n_picks, np.int64)
    for k, normal in enumerate(tape.draws((n_picks,))):
        found[k] = pick(normal, weights)
        weights[found[k]] = 0
    return found


def pick(normal: float, p: Any) -> int:
    """Return one index, as `_weighted` would, in a fifth of its time."""
    sums = np.add.accumulate(np.asarray(p, float)[:: 1 if normal < 0 else -1])
    index = int(sums.searchsorted(max(unit(-abs(normal)) * sums[-1], _LEAST_TAIL)))
    return index if normal < 0 else len(sums) - 1 - index


def _weighted(normals: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Invert the distribution function from its nearer end, where a tiny weight is not lost."""
    tails = np.maximum(special.ndtr(-np.abs(normals)) * weights.sum(), _LEAST_TAIL)
    from_end = len(weights) - 1 - weights[::-1].cumsum().searchsorted(tails)
    return np.where(normals < 0, weights.cumsum().searchsorted(tails), from_end)
