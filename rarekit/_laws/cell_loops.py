"""Compiled loops over inputs whose normal is cut into cells; `cells.py` has the layout."""

import math

import numpy as np

from rarekit._numerics.jit import compiled, inlined
from rarekit._numerics.variates import random_bits, to_uniform


@inlined
def _last_below(ordered: np.ndarray, start: int, size: int, value: float) -> int:
    """Bisect without branches, for the last of `size` entries from `start` below `value`."""
    while size > 1:
        half = size >> 1
        start += half * (ordered[np.uint64(start + half)] < value)
        size -= half
    return start


@inlined
def _tilt(
    log_masses: np.ndarray, statistics: np.ndarray, first: float, second: float, out: np.ndarray
) -> float:
    """Fill `out` with the tilted masses, and return the log of their normalising constant."""
    peak, total = -math.inf, 0.0
    for c in range(len(out)):
        out[c] = log_masses[c] + first * statistics[c, 0] + second * statistics[c, 1]
        peak = max(peak, out[c])
    for c in range(len(out)):
        out[c] = math.exp(out[c] - peak)
        total += out[c]
    out /= total
    return peak + math.log(total)


@compiled
def tilted_means(
    spans: np.ndarray,
    log_masses: np.ndarray,
    statistics: np.ndarray,
    tilt: np.ndarray,
    values: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each input's log normalising constant, and its means of the columns of `values`."""
    logs, means = np.empty(len(spans)), np.zeros((values.shape[1], len(spans)))
    for j, (start, end) in enumerate(spans):
        masses = np.empty(end - start)
        logs[j] = _tilt(
            log_masses[start:end], statistics[start:end], tilt[0, j], tilt[1, j], masses
        )
        for k in range(values.shape[1]):
            for c in range(end - start):
                means[k, j] += masses[c] * values[start + c, k]
    return logs, means


@compiled
def draw_tails(
    key: np.uint64,
    spans: np.ndarray,
    log_masses: np.ndarray,
    statistics: np.ndarray,
    tails: np.ndarray,
    tilt: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill a row for each input with tilted draws, as tail probabilities; upper ones negative."""
    for j, (start, end) in enumerate(spans):
        masses = np.empty(end - start)
        _tilt(log_masses[start:end], statistics[start:end], tilt[0, j], tilt[1, j], masses)
        before = np.cumsum(masses) - masses
        for i in range(out.shape[1]):
            counter = 2 * (j * out.shape[1] + i)
            c = start + _last_below(before, 0, end - start, to_uniform(random_bits(key, counter)))
            out[j, i] = tails[c, 0] + to_uniform(random_bits(key, counter + 1)) * tails[c, 1]


@compiled
def look_up(
    normals: np.ndarray,
    columns: np.ndarray,
    spans: np.ndarray,
    edges: np.ndarray,
    statistics: np.ndarray,
    out: np.ndarray,
) -> None:
    """Put the two statistics of these columns in `out`, of shape (2, n, d)."""
    for i in range(len(normals)):
        for k, j in enumerate(columns):
            c = _last_below(edges, spans[k, 0], spans[k, 1] - spans[k, 0], normals[i, j])
            out[0, i, j], out[1, i, j] = statistics[c, 0], statistics[c, 1]
