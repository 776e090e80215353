"""Answers calculated without simulation, for the tests and the benchmarks."""

import numpy as np
from scipy import stats


def tardos_error(score, colluders, threshold, spacing=0.002):
    """Convolve the laws of the places' contributions to the score, on a fine lattice."""
    law, offset = np.ones(1), 0
    for place, p in enumerate(score.biases):
        hit, miss = np.sqrt((1 - p) / p), -np.sqrt(p / (1 - p))
        if score.copy is not None:
            values, weights = np.array([hit, miss]), score.copy[place] * np.array([p, 1 - p])
        else:  # with k ones among the colluders, the copy shows a 1 with probability k / c
            share = np.arange(colluders + 1) / colluders
            values = share * hit + (1 - share) * miss
            weights = share * stats.binom.pmf(np.arange(colluders + 1), colluders, p)
        shifts = np.round(np.append(values, 0) / spacing).astype(int)
        wider = np.zeros(len(law) + np.ptp(shifts))
        for shift, weight in zip(shifts - shifts.min(), [*weights, 1 - weights.sum()], strict=True):
            wider[shift : shift + len(law)] += weight * law
        law, offset = wider, offset + shifts.min()
    above = (offset + np.arange(len(law))) * spacing > threshold
    return law[~above if score.copy is None else above].sum()
