"""Weighted particles, and the variance that their ancestry shows."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from rarekit._evaluation.particles import Particles
from rarekit._numerics import MAX_KINSHIP, TINY
from rarekit._storage.tags import stored


@stored("annealing-population")
@dataclass
class Population:
    """Weighted particles, each labelled with its founder: its ancestor among independent draws.

    A founder's descendants are its family. With `K` the sum of the families' squared weights, the
    product of the mean factors from `reweight` has a log whose variance is `-log(1 - K)`, less
    `baseline`.

    Parameters
    ----------
    particles : Particles
        The states and their scores.
    weights : ndarray of shape (n,)
        They sum to 1.
    founders : ndarray of shape (n,)
        Each particle's family, in rising order.
    baseline : float
        What equal weights at the start, and the noise of resampling, have put into `-log(1 - K)`.

    See Also
    --------
    rarekit.NoiseAnnealing : Population annealing, which uses it.
    """

    particles: Particles
    weights: np.ndarray
    founders: np.ndarray
    baseline: float

    @classmethod
    def founded(cls, particles: Particles) -> Self:
        """Begin with equal weights, and a family for each particle.

        Parameters
        ----------
        particles : Particles
            Independent draws.

        Returns
        -------
        Population
            Its variance is 0.
        """
        n = len(particles)
        return cls(particles, np.full(n, 1 / n), np.arange(n), _divergence(1 / n))

    def __len__(self) -> int:
        return len(self.particles)

    @property
    def n_founders(self) -> float:
        """Their effective number, `1 / K`."""
        return float(1 / (self._shares**2).sum())

    @property
    def divergence(self) -> float:
        """The variance before `baseline` is taken off, `-log(1 - K)`."""
        return _divergence(1 / self.n_founders)

    def std_of(self, values: np.ndarray) -> float:
        """Return a weighted standard deviation.

        Parameters
        ----------
        values : ndarray of shape (n,)
            One for each particle.

        Returns
        -------
        float
            Their standard deviation.
        """
        return math.sqrt(self.weights @ (values - self.weights @ values) ** 2)

    def reweight(self, log_factors: np.ndarray) -> float:
        """Multiply the weights by factors, and normalise them.

        Parameters
        ----------
        log_factors : ndarray of shape (n,)
            The log of each particle's factor.

        Returns
        -------
        float
            The log of the mean factor.
        """
        logs = np.log(self.weights + TINY) + log_factors
        weights = np.exp(logs - logs.max())
        self.weights = weights / weights.sum()
        return float(logs.max() + math.log(weights.sum()))

    def resampled(self, n: int, rng: np.random.Generator) -> Self:
        """Resample systematically, so that no family gains or loses more than one by chance.

        Parameters
        ----------
        n : int
            The size of the new population.
        rng : Generator
            The source of randomness.

        Returns
        -------
        Population
            It has equal weights, and the same variance.
        """
        places = (np.arange(n) + rng.random()) / n
        rows = np.cumsum(self.weights).searchsorted(places).clip(max=len(self) - 1)
        founders = np.unique(self.founders[rows], return_inverse=True)[1]
        new = type(self)(self.particles.take(rows), np.full(n, 1 / n), founders, 0.0)
        new.baseline = self.baseline + new.divergence - self.divergence
        return new

    def variance(self, n_draws: int) -> tuple[float, float]:
        """Estimate the variance of the log of the product of the mean factors.

        Parameters
        ----------
        n_draws : int
            The independent draws from which the founders came.

        Returns
        -------
        variance : float
            The estimate.
        noise : float
            The variance of that estimate.
        """
        shares, kinship = self._shares, -math.expm1(-self.divergence)
        influences = shares * (shares - 2 * kinship) / (1 - kinship)
        noise = float(influences @ influences - influences.sum() ** 2 / n_draws)
        return max(self.divergence - self.baseline, 0.0), max(noise, 0.0)

    @property
    def _shares(self) -> np.ndarray:
        return np.bincount(self.founders, self.weights)


def _divergence(kinship: float) -> float:
    return -math.log1p(-min(kinship, MAX_KINSHIP))
