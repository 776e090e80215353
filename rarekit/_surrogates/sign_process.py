"""The same Gaussian process as a classifier, for a score whose values mislead near the event.

Only the signs of the margins count, so a jump, or a kink between parts of other units, does no
harm. Expectation propagation (Minka 2001) puts a noisy value in the place of each sign.
"""

import math

import numpy as np
from scipy import special

from rarekit._surrogates.process import Parameters, Points, Process, Solution, solve

_N_SWEEPS, _N_FIRST_SWEEPS = 1, 10  # for each step of tuning, and from no values at all
_DAMPING = 0.6  # of a sweep, which updates all values at once
_LEAST_NEWS = 1e-4  # of its variance, that a sign is taken to remove


class SignProcess(Process):
    def __init__(self, points: Points, margins: np.ndarray) -> None:
        super().__init__(points, margins)
        self._signs, self._sites = np.where(margins > 0, 1.0, -1.0), np.empty((2, 0))

    def tune(self, vector: np.ndarray, n_steps: int) -> tuple[float, np.ndarray]:
        self._sites = np.empty((2, 0))
        return super().tune(vector, n_steps)

    def _solve(self, own: Parameters, matern: np.ndarray, is_final: bool = False) -> Solution:
        covariance, signs, n_sweeps = self._covariance(own, matern), self._signs, _N_SWEEPS
        size = (
            covariance.diagonal().mean()
        )  # signs say nothing of it, so sites are kept in its units
        if is_final or not self._sites.size:
            self._sites, n_sweeps = np.array([np.ones(len(signs)), signs]), _N_FIRST_SWEEPS
        for _ in range(n_sweeps):
            noises, values = (
                size / self._sites[0],
                math.sqrt(size) * self._sites[1] / self._sites[0],
            )
            factor, inverse, weights = solve(covariance, own.noise + noises, values)
            precisions = inverse.diagonal()
            means = values - weights / precisions
            variances = np.maximum(1 / precisions - noises, own.noise)
            left_out = means / np.sqrt(variances)
            log_right = special.log_ndtr(signs * left_out)
            hazards = np.exp(-(left_out**2) / 2 - log_right) / math.sqrt(2 * math.pi)
            news = (hazards * (hazards + signs * left_out)).clip(_LEAST_NEWS, 1 - _LEAST_NEWS)
            precision = news / (1 - news) / variances
            value = means + signs * np.sqrt(variances) * hazards / news
            wanted = np.array([precision * size, precision * value * math.sqrt(size)])
            self._sites += _DAMPING * (wanted - self._sites)
        loss = values @ weights / 2 + np.log(factor.diagonal()).sum()
        loss -= (log_right - np.log(precisions) / 2 + weights**2 / precisions / 2).sum()
        return Solution(loss, 0.0, factor, inverse, weights, 1.0, left_out)
