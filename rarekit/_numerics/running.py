"""Running totals of many interleaved series."""

import math

import numpy as np

from rarekit._numerics.jit import compiled


@compiled
def running_maxima(
    owners: np.ndarray, values: np.ndarray, best: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each owner's maximum so far, and where it rose. It goes on from `best`, in place."""
    maxima, rose = np.empty(len(values)), np.empty(len(values), np.bool_)
    for row in range(len(values)):
        owner = owners[row]
        rose[row] = values[row] > best[owner]
        maxima[row] = best[owner] = max(best[owner], values[row])
    return maxima, rose


@compiled
def running_means(log_weights: np.ndarray, owners: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return a row of totals so far for each weight.

    They are the log of the weights' sum; the sum of their squared shares, one by one and by owner;
    and the weighted mean of each column of `values`.
    """
    totals, sums = np.zeros((len(owners), 3 + values.shape[1])), np.full(owners.max() + 1, -np.inf)
    log_sum, now = -np.inf, np.zeros(totals.shape[1])
    for row in range(len(owners)):
        log_weight, owner = log_weights[row], owners[row]
        log_sum = np.logaddexp(log_sum, log_weight)
        share, kin = math.exp(log_weight - log_sum), math.exp(sums[owner] - log_sum)
        sums[owner], rest = np.logaddexp(sums[owner], log_weight), 1 - share
        now[0], now[1] = log_sum, now[1] * rest**2 + share**2
        now[2] = now[2] * rest**2 + share * (share + 2 * kin)
        for column in range(values.shape[1]):
            now[3 + column] = now[3 + column] * rest + share * values[row, column]
        totals[row] = now
    return totals
