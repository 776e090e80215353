"""The logical error rate against the noise, and sums of such curves."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

import rarekit as rk
from rarekit.extending import NoiseCurve, Point, just_below

_N_KNOTS = 200  # on either side of the given noise; a chord then errs by under 0.3%


@rk.stored("rarekit_qec.rate-curve")
@dataclass(frozen=True)
class RateCurve:
    """The log rate at rising tilts, with its variance, and the variance of that figure."""

    tilts: np.ndarray
    log_rates: np.ndarray
    variances: np.ndarray
    noises: np.ndarray
    n_draws: int  # from which its particles came

    @classmethod
    def mean(cls, curves: list[Self]) -> Self:
        """Pool independent curves of one stratum, by their sizes."""
        sizes = np.array([curve.n_draws for curve in curves])
        return cls._combined(curves, sizes / sizes.sum(), int(sizes.sum()))

    @classmethod
    def total(cls, curves: list[Self]) -> Self:
        """Add the curves of the strata, as far as all of them reach."""
        return cls._combined(curves, np.ones(len(curves)), curves[0].n_draws)

    def at(self, tilt: float) -> Point:
        log_rate, variance, noise = map(float, self.columns_at(np.array(tilt)))
        if log_rate == -math.inf:
            return Point.from_counts(0, self.n_draws)
        return Point(min(log_rate, 0.0), variance, variance, noise)

    def as_noise_curve(self) -> NoiseCurve:
        return NoiseCurve(self.tilts, list(map(self.at, self.tilts)))

    def columns_at(self, tilts: np.ndarray) -> list[np.ndarray]:
        columns = self.log_rates, self.variances, self.noises
        return [np.interp(tilts, self.tilts, column) for column in columns]

    @classmethod
    def _combined(cls, curves: list[Self], factors: np.ndarray, n_draws: int) -> Self:
        ends = min(own.tilts[0] for own in curves), min(own.tilts[-1] for own in curves)
        tilts = np.unique(np.linspace(0, ends, _N_KNOTS))
        logs, variances, noises = np.swapaxes([own.columns_at(tilts) for own in curves], 0, 1)
        logs = logs + np.log(factors)[:, None]
        log_rates = special.logsumexp(logs, axis=0)
        squares = np.nan_to_num(np.exp(2 * (logs - log_rates)))
        errors = (squares * variances).sum(axis=0), (squares**2 * noises).sum(axis=0)
        return cls(tilts, log_rates, *errors, n_draws)


@rk.stored("rarekit_qec.failure-tail")
@dataclass(frozen=True)
class FailureTail:
    """The survival curve of a score that is 0 or at least 1, which is known only between those."""

    point: Point

    floor, reach, levels = 0.0, just_below(1.0), np.array([0.0, just_below(1.0)])

    def at(self, level: float) -> Point:
        return self.point
