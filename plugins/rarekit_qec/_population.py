"""Population annealing of one stratum, from the noise at which it is common."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import rarekit as rk
from rarekit_qec._curves import RateCurve
from rarekit_qec._light_sets import LightSets
from rarekit_qec._sets import check_repeats, decoded, failures, largest_batch
from rarekit_qec._strata import Stratum

_LEAST_EFFECTIVE = 0.8  # share of the particles, below which they are resampled
_LEAST_STD = 0.2  # added to the count's, as a population with one count may still find another
_NEW_SHARE = 0.2  # of the population's size: the draws around light sets, at each step
_MAX_KINSHIP = 0.99  # so that one family gives a large variance, and not an infinite one
_LEAST_VARIANCE = 0.1  # of the kinship, which the noise in `neutral` must not cancel
_N_KEPT = 1000  # samples of one population


@rk.stored("rarekit_qec.population")
@dataclass(kw_only=True)
class FaultPopulation:
    """Weighted sets of faults, which follow the tilted noise given a failure of the stratum.

    The first particles are independent, and found families. With `K` the sum of the families'
    squared shares, the variance of the log rate is `-log(1 - K)`, less what fixed sample sizes and
    resampling put into that.
    """

    stratum: Stratum
    light_sets: LightSets | None
    n_particles: int
    n_steps: int
    end: float  # the last tilt, at most 0

    n_drawn: int = 0
    found: list[rk.Particles] = field(default_factory=list)  # the failures among those
    tilt: float = math.inf
    log_rate: float = 0.0
    neutral: float = 0.0  # the part of `-log(1 - K)` that is no variance
    rows: list[list[float]] = field(default_factory=list)  # of the curve
    first_samples: rk.Particles | None = None  # at the highest noise
    samples: rk.Particles | None = None  # at the given noise
    sample_families: np.ndarray | None = None
    done: bool = False

    particles: rk.Particles = field(init=False)
    weights: np.ndarray = field(init=False)
    families: np.ndarray = field(init=False)  # in rising order

    @property
    def n_draws(self) -> int:
        return math.ceil(self.n_particles / self.stratum.share)

    @property
    def share_done(self) -> float:
        return max(self.stratum.start - self.tilt, 0) / (self.stratum.start - self.end or 1)

    def step(self, kernel: Any, target: rk.Target, rng: np.random.Generator) -> None:
        if self.n_drawn < self.n_draws:
            self._draw(target, rng)
        elif self.tilt > self.end:
            self._anneal(kernel, target, rng)
        else:
            check_repeats(self.particles, target)
            self.done = True

    def curve(self) -> RateCurve:
        tilts, log_rates, variances, noises = np.transpose(self.rows[::-1])
        return RateCurve(tilts, log_rates, variances, noises, self.n_drawn)

    def _draw(self, target: rk.Target, rng: np.random.Generator) -> None:
        p = self.stratum.path.at(self.stratum.start)[0]
        n = min(self.n_draws - self.n_drawn, largest_batch(p))
        failing = failures(p, n, target, rng)
        self.found.append(failing.take(np.flatnonzero(self.stratum.holds(failing.scores))))
        self.n_drawn += n
        if self.n_drawn < self.n_draws:
            return
        self.particles, self.found = rk.Particles.join(self.found), []
        if not (n := len(self.particles)):
            self.rows, self.done = [[self.stratum.start, -math.inf, 0.0, 0.0]], True
            return
        self.first_samples = self.particles.take(np.arange(min(n, _N_KEPT)))
        self.weights, self.families = np.full(n, 1 / n), np.arange(n)
        self.tilt, self.log_rate = self.stratum.start, math.log(n / self.n_drawn)
        self.neutral = self._divergence() - (1 / n - 1 / self.n_drawn)
        self._record(rng)

    def _anneal(self, kernel: Any, target: rk.Target, rng: np.random.Generator) -> None:
        """Move each particle once, lower the tilt a little, reweight, and resample if need be."""
        path = self.stratum.path
        p, log_normaliser = path.at(self.tilt)
        kernel.set_probabilities(p)
        self._move(kernel, target, rng)
        sets = target.to_user(self.particles.states)
        counts = sets @ (path.caps >= self.tilt).astype(float)
        std = math.sqrt(self.weights @ (counts - self.weights @ counts) ** 2)
        tilt = self.tilt - 1 / (self.n_steps * (std + _LEAST_STD))
        tilt = max(tilt, 0.0 if self.tilt > 0 else self.end)
        p, new_normaliser = path.at(tilt)
        logs = sets @ (path.log_factors(tilt) - path.log_factors(self.tilt))
        weights = self.weights * np.exp(logs + log_normaliser - new_normaliser)
        if self.light_sets:
            weights = self._renewed(sets, weights, p, target, rng)
        self.tilt, self.log_rate = tilt, self.log_rate + math.log(weights.sum())
        self.weights = weights / weights.sum()
        self._record(rng)
        if self.light_sets or self.weights @ self.weights > 1 / (_LEAST_EFFECTIVE * len(weights)):
            self._resample(rng)

    def _move(self, kernel: Any, target: rk.Target, rng: np.random.Generator) -> None:
        states = self.particles.states
        proposals = target.to_states(kernel.propose(target.to_user(states), rng))
        rows = np.flatnonzero((proposals != states).reshape(len(states), -1).any(axis=1))
        scores = target.score(proposals[rows])
        is_kept = self.stratum.holds(scores)
        self.particles.update(rows[is_kept], proposals[rows[is_kept]], scores[is_kept])
        kernel.record(int(is_kept.sum()), len(rows))

    def _renewed(
        self,
        sets: Any,
        weights: np.ndarray,
        p: np.ndarray,
        target: rk.Target,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Replace the particles that hold a light set by weighted draws. Return all the weights.

        The moves then spread this mass to the similar failures, which the particles may lack.
        """
        assert self.light_sets is not None
        n = math.ceil(_NEW_SHARE * self.n_particles)
        drawn, log_weights = self.light_sets.draw(p, n, rng)
        new = decoded(drawn, target)
        added = np.exp(log_weights - self.log_rate) * self.stratum.holds(new.scores)
        kept = weights * (self.light_sets.counts(sets) == 0)
        if not (total := kept.sum() + added.sum()):
            return weights
        self.neutral = self.neutral * (kept.sum() / total) ** 2 + (added.sum() / total) ** 2 / n
        self.particles = rk.Particles.join([self.particles, new])
        self.families = np.append(self.families, self.families[-1] + 1 + np.arange(n))
        return np.append(kept, added)

    def _systematic_rows(self, n: int, rng: np.random.Generator) -> np.ndarray:
        sums = self.weights.cumsum()
        return sums.searchsorted((np.arange(n) + 1 - rng.random()) / n * sums[-1])

    def _resample(self, rng: np.random.Generator) -> None:
        """Kin are adjacent, so no family gains or loses more than one particle by chance."""
        rows, before = self._systematic_rows(self.n_particles, rng), self._divergence()
        self.particles, self.weights = self.particles.take(rows), np.full(len(rows), 1 / len(rows))
        self.families = np.unique(self.families[rows], return_inverse=True)[1]
        self.neutral += self._divergence() - before

    def _divergence(self) -> float:
        shares = np.bincount(self.families, self.weights)
        return -math.log1p(-min(float(shares @ shares), _MAX_KINSHIP))

    def _record(self, rng: np.random.Generator) -> None:
        shares, divergence = np.bincount(self.families, self.weights), self._divergence()
        kinship = -math.expm1(-divergence)
        influences = shares * (shares - 2 * kinship) / (1 - kinship)
        noise = max(float(influences @ influences - influences.sum() ** 2 / self.n_drawn), 0.0)
        variance = max(divergence - self.neutral, _LEAST_VARIANCE * kinship)
        noise *= min(variance / divergence, 1) ** 2  # as `neutral` is known, and adds none
        self.rows.append([self.tilt, self.log_rate, variance, noise])
        if self.tilt == 0:
            rows = self._systematic_rows(min(len(self.weights), _N_KEPT), rng)
            self.samples, self.sample_families = self.particles.take(rows), self.families[rows]
