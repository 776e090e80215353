"""The tilt of one site in one regime, from a histogram of its normals.

A smooth tilt has `log(q / p)` linear in z, -log Φ(z) and -log Φ(-z), which holds shifts, changes of
scale and changes of an exponential's rate. A step raises the chance of `random() < p`. Of these,
their sum and no tilt at all, the highest penalised likelihood wins.
"""

import math

import numpy as np

from rarekit._numerics import TINY
from rarekit._numerics.jit import compiled

_SMOOTH_PENALTY, _STEP_PENALTY = 3.5, 4.5  # in log likelihood; noise gains more in 1 fit of 15
_RIDGE = 2.0  # on the two curved terms, so that few draws give a plain shift
_N_NEWTON, _CONVERGED = 30, 0.01  # steps, and the gain that ends them
_N_HALVINGS = 20
_PLAIN_SHARE = 0.02  # of each tilt, so that one stray draw does not make a weight huge


@compiled
def _smooth(counts: np.ndarray, base: np.ndarray, features: np.ndarray) -> tuple:
    """Tilt the masses `base` by damped Newton steps. Return them, with the gain in likelihood."""
    n, k = counts.sum(), len(features)
    totals, ridge = (features * counts).sum(axis=1), np.array([TINY, _RIDGE, _RIDGE])
    theta, masses, gain = np.zeros(k), base, 0.0
    for _ in range(_N_NEWTON):
        means, hessian = (features * masses).sum(axis=1), np.diag(ridge)
        for i in range(k):
            for j in range(k):
                hessian[i, j] += n * (
                    (features[i] * features[j] * masses).sum() - means[i] * means[j]
                )
        gradient = totals - n * means - ridge * theta
        step = _solved(hessian, gradient)
        if not (step * gradient).sum() > 2 * _CONVERGED:
            break
        for _ in range(_N_HALVINGS):
            tried = theta + step
            logs = tried[0] * features[0] + tried[1] * features[1] + tried[2] * features[2]
            raw = base * np.exp(logs - logs.max())
            log_total = math.log(raw.sum()) + logs.max()
            new_gain = (tried * (totals - ridge * tried / 2)).sum() - n * log_total
            if gain < new_gain < math.inf:
                theta, masses, gain = tried, raw / raw.sum(), new_gain
                break
            step /= 2
    return masses, gain


@compiled
def _solved(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Gauss-Jordan elimination of a small positive definite system, which needs no LAPACK."""
    for i in range(len(vector)):
        for j in range(len(vector)):
            if j != i:
                factor = matrix[j, i] / matrix[i, i]
                matrix[j] -= factor * matrix[i]
                vector = vector.copy()
                vector[j] -= factor * vector[i]
    return vector / np.diag(matrix)


@compiled
def _stepped(counts: np.ndarray, base: np.ndarray) -> tuple:
    """Give the two sides of the best edge their shares of the counts; as `_smooth` returns."""
    n, n_below, below, above = counts.sum(), counts.cumsum(), base.cumsum(), base[::-1].cumsum()
    best, gain, factors = 0, 0.0, (1.0, 1.0)
    for edge in range(1, len(base)):
        low, high = n_below[edge - 1], n - n_below[edge - 1]
        if min(low, high) > _CONVERGED:
            own = low / n / (below[edge - 1] + TINY), high / n / (above[-edge - 1] + TINY)
            new_gain = low * math.log(own[0]) + high * math.log(own[1])
            if new_gain > gain:
                best, gain, factors = edge, new_gain, own
    return np.concatenate((base[:best] * factors[0], base[best:] * factors[1])), gain


@compiled
def fitted_tilt(counts: np.ndarray, masses: np.ndarray, features: np.ndarray) -> tuple:
    """Return `q / p` in each bin, and its penalty, which is 0 for no tilt.

    One standard normal draw is added to the counts, which keeps the tails from being too light.
    """
    counts = counts + masses
    smooth, smooth_gain = _smooth(counts, masses, features)
    step, step_gain = _stepped(counts, masses)
    best, score, penalty = masses, 0.0, 0.0
    if smooth_gain > _SMOOTH_PENALTY:
        best, score, penalty = smooth, smooth_gain - _SMOOTH_PENALTY, _SMOOTH_PENALTY
    if step_gain - _STEP_PENALTY > score:
        best, score, penalty = step, step_gain - _STEP_PENALTY, _STEP_PENALTY
    if penalty:
        with_step, more = _stepped(counts, best)
        if more > _STEP_PENALTY:
            best, penalty = with_step, penalty + _STEP_PENALTY
        with_smooth, more = _smooth(counts, best, features)
        if more > _SMOOTH_PENALTY:
            best, penalty = with_smooth, penalty + _SMOOTH_PENALTY
    ratios = (1 - _PLAIN_SHARE) * best / masses + _PLAIN_SHARE
    return ratios / (ratios * masses).sum(), penalty
