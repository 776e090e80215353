"""The tail of a sum over a random subset, by draws that are tilted toward it.

Items join independently, with odds that grow exponentially in their weight. A hit then counts for
at most Chernoff's bound, so no unseen draw can be heavy, and ties and the very end are no harder.
"""

import math
from typing import Any

import numpy as np
from scipy import optimize, special

from rarekit_permutation._distributions import Signs
from rarekit_permutation._named import LinearSum

_SHORT = 0.3  # standard deviations, that the tilted mean may miss by, as at the largest sum it must
_LEAST_MASS = 100.0  # of the hits, in units of the bound; then the error's own estimate is sound
_BATCH_CELLS, _MOST_CELLS = 1 << 20, 1 << 32  # in a batch, and before splitting takes over
_MOST_TILT = 1e12  # over the largest weight; more would lose the odds to rounding


def tilted_tail(
    arrangements: Any, score: Any, threshold: float, rtol: float, rng: Any
) -> tuple[float, float, int] | None:
    """Return log p, its error and the draws; None if this does not apply, or finds too little."""
    if not isinstance(score, LinearSum) or (score.values is not None and len(score.values) > 2):
        return None
    weights = score.weights.astype(float)
    size = None if isinstance(arrangements, Signs) else arrangements.sizes[0]
    least = (threshold + weights.sum()) / 2 if size is None else threshold  # of the subset's sum
    tilt, logits = _tilt_toward(weights, size, least)
    chances, likeliest = special.expit(logits), logits > 0
    # The bound is the weight of a draw at the threshold, from that of the likeliest draw.
    shortfall = least - weights[likeliest].sum()
    offset = 0.0 if size is None else (logits - tilt * weights).mean() * (size - likeliest.sum())
    log_bound = (
        np.logaddexp(0, -np.abs(logits)).sum() - tilt * shortfall - offset - arrangements.log_count
    )
    n, total, squares, n_rows = 0, 0.0, 0.0, _BATCH_CELLS // len(weights) + 1
    while n * len(weights) < _MOST_CELLS * min(total + 1, _LEAST_MASS) / _LEAST_MASS:
        members = rng.random((n_rows, len(weights))) < chances
        members = members if size is None else members[members.sum(axis=1) == size]
        excess = members @ score.weights - least
        shares = np.exp(-tilt * excess[excess >= 0])
        n, total, squares = n + n_rows, total + shares.sum(), squares + shares @ shares
        if (
            total >= _LEAST_MASS
            and (error := math.sqrt(max(squares / total**2 - 1 / n, 0))) <= rtol
        ):
            return float(log_bound) + math.log(total / n), error, n
    return None


def _tilt_toward(weights: np.ndarray, size: int | None, least: float) -> tuple[float, np.ndarray]:
    """Return the tilt and the log odds that bring the sum near `least`, and the count to `size`."""

    def logits_at(tilt: float) -> np.ndarray:
        if size is None:
            return tilt * weights
        logits = tilt * (weights - np.sort(weights)[-size])
        reach = math.log(len(weights)) + 5 - logits.min()
        return logits + optimize.brentq(
            lambda shift: special.expit(logits + shift).sum() - size, -reach, reach, xtol=1e-9
        )

    def lead(log_tilt: float) -> float:
        chances = special.expit(logits_at(math.exp(log_tilt)))
        variances = chances * (1 - chances)
        centre = 0 if size is None else variances @ weights / (variances.sum() or 1)
        return chances @ weights + _SHORT * math.sqrt(variances @ (weights - centre) ** 2) - least

    unit = -math.log(np.abs(weights).max() or 1)
    log_tilt, step = unit - 10, 1.0
    while step > 0.01 and log_tilt < unit + math.log(_MOST_TILT):  # the least tilt that will do
        if lead(log_tilt + step) < 0:
            log_tilt += step
        else:
            step /= 2
    return math.exp(log_tilt), logits_at(math.exp(log_tilt))
