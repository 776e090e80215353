"""Quantiles of Poisson, binomial and hypergeometric counts, at a standard normal's probability.

Each has `pmf(k + 1) / pmf(k) = c (a - k)(b - k) / ((k + 1)(d + k + 1))`, without the factors that
are infinite. So sums of terms outward from the mode give either tail, with no special function.
"""

import math

import numpy as np

from rarekit._numerics.jit import compiled, inlined

_NEGLIGIBLE = 1e-17  # a term, beside the tail that is asked for
# Past this standard deviation the Cornish-Fisher expansion is good to 1e-9 z³, and sums are slow.
_WIDEST = 3000.0
_INF = math.inf


@inlined
def _ratio(k: float, a: float, b: float, c: float, d: float) -> float:
    above = c * (a - k if a < _INF else 1.0) * (b - k if b < _INF else 1.0)
    return above / ((k + 1) * (d + k + 1 if d < _INF else 1.0))


@compiled
def _quantile(z: float, moments: tuple, support: tuple, a: float, b: float, c: float, d: float):  # type: ignore[no-untyped-def]
    (mean, variance, third), (low, high) = moments, support
    if not variance > 0:
        return np.rint(mean)
    if variance > _WIDEST**2:
        x = mean + math.sqrt(variance) * z + third / variance * (z * z - 1) / 6
        return min(max(np.rint(x), low), high)
    tail, centre = 0.5 * math.erfc(abs(z) * math.sqrt(0.5)), min(max(np.rint(mean), low), high)
    total, first, first_term, last, last_term = 1.0, centre, 1.0, centre, 1.0
    while first > low and first_term > _NEGLIGIBLE * (tail if z < 0 else 1.0):
        first -= 1
        first_term /= _ratio(first, a, b, c, d)
        total += first_term
    while last < high and last_term > _NEGLIGIBLE * (1.0 if z < 0 else tail):
        last_term *= _ratio(last, a, b, c, d)
        last += 1
        total += last_term
    k, term, step = (first, first_term, 1) if z < 0 else (last, last_term, -1)
    passed = term
    while passed < tail * total and first <= k + step <= last and term > 0:
        term = term * _ratio(k, a, b, c, d) if z < 0 else term / _ratio(k - 1, a, b, c, d)
        k += step
        passed += term
    return k


@compiled
def poisson(z: float, lam: float) -> float:
    return _quantile(z, (lam, lam, lam), (0.0, _INF), _INF, _INF, lam, _INF)


@compiled
def binomial(z: float, n: float, p: float) -> float:
    variance = n * p * (1 - p)
    moments = n * p, variance, variance * (1 - 2 * p)
    return _quantile(z, moments, (0.0, n), n, _INF, p / (1 - p), _INF)


@compiled
def hypergeometric(z: float, n_good: float, n_bad: float, n: float) -> float:
    total = n_good + n_bad
    p = n_good / max(total, 1.0)
    variance = n * p * (1 - p) * (total - n) / max(total - 1, 1.0)
    moments = n * p, variance, variance * (1 - 2 * p) * (total - 2 * n) / max(total - 2, 1.0)
    support = max(n - n_bad, 0.0), min(n, n_good)
    return _quantile(z, moments, support, n_good, n, 1.0, n_bad - n)


@compiled
def counts(columns: np.ndarray) -> np.ndarray:
    """Return a count for each column: its normal, then the parameters of one of the three."""
    out = np.empty(columns.shape[1])
    for i in range(len(out)):
        z, first = columns[0, i], columns[1, i]
        if len(columns) == 2:
            out[i] = poisson(z, first)
        elif len(columns) == 3:
            out[i] = binomial(z, first, columns[2, i])
        else:
            out[i] = hypergeometric(z, first, columns[2, i], columns[3, i])
    return out


@compiled
def multinomial(normals: np.ndarray, totals: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Give each category in turn its binomial share of what is left, and the last the rest."""
    out = np.empty((len(normals), normals.shape[1] + 1))
    for i in range(len(normals)):
        left = totals[i]
        for j in range(normals.shape[1]):
            out[i, j] = binomial(normals[i, j], left, shares[i, j])
            left -= out[i, j]
        out[i, -1] = left
    return out
