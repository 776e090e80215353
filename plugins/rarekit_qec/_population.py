"""Population annealing of one stratum, from the noise at which it is common."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import rarekit as rk
from rarekit.extending import Population
from rarekit_qec._curves import RateCurve
from rarekit_qec._light_sets import LightSets
from rarekit_qec._sets import check_repeats, decoded, failures, largest_batch
from rarekit_qec._strata import Stratum

_LEAST_EFFECTIVE = 0.8  # share of the particles, below which they are resampled
_LEAST_STD = 0.2  # added to the count's, as a population with one count may still find another
_NEW_SHARE = 0.2  # of the population's size: the draws around light sets, at each step
_LEAST_VARIANCE = 0.1  # over the effective founders; noise in the baseline must not cancel it
_N_KEPT = 1000  # samples of one population


@rk.stored("rarekit_qec.population")
@dataclass(kw_only=True)
class FaultPopulation:
    """Weighted sets of faults, which follow the tilted noise given a failure of the stratum."""

    stratum: Stratum
    light_sets: LightSets | None
    n_particles: int
    n_steps: int
    end: float  # the last tilt, at most 0

    n_drawn: int = 0
    found: list[rk.Particles] = field(default_factory=list)  # the failures among those
    tilt: float = math.inf
    log_rate: float = 0.0
    rows: list[list[float]] = field(default_factory=list)  # of the curve
    first_samples: rk.Particles | None = None  # at the highest noise
    samples: rk.Particles | None = None  # at the given noise
    sample_families: np.ndarray | None = None
    done: bool = False

    members: Population = field(init=False)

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
            check_repeats(self.members.particles, target)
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
        first, self.found = rk.Particles.join(self.found), []
        if not (n := len(first)):
            self.rows, self.done = [[self.stratum.start, -math.inf, 0.0, 0.0]], True
            return
        self.members = Population.founded(first)
        self.members.baseline -= 1 / n - 1 / self.n_drawn  # the binomial variance of their number
        self.first_samples = first.take(np.arange(min(n, _N_KEPT)))
        self.tilt, self.log_rate = self.stratum.start, math.log(n / self.n_drawn)
        self._record(rng)

    def _anneal(self, kernel: Any, target: rk.Target, rng: np.random.Generator) -> None:
        """Move each particle once, lower the tilt a little, reweight, and resample if need be."""
        path, members = self.stratum.path, self.members
        p, log_normaliser = path.at(self.tilt)
        kernel.set_probabilities(p)
        self._move(kernel, target, rng)
        sets = target.to_user(members.particles.states)
        std = members.std_of(sets @ (path.caps >= self.tilt).astype(float))
        tilt = self.tilt - 1 / (self.n_steps * (std + _LEAST_STD))
        tilt = max(tilt, 0.0 if self.tilt > 0 else self.end)
        p, new_normaliser = path.at(tilt)
        log_factors = sets @ (path.log_factors(tilt) - path.log_factors(self.tilt))
        self.log_rate += members.reweight(log_factors + log_normaliser - new_normaliser)
        self.tilt = tilt
        if self.light_sets:
            self._renew(self.light_sets, p, target, rng)
        self._record(rng)
        weights = self.members.weights
        if self.light_sets or weights @ weights > 1 / (_LEAST_EFFECTIVE * len(weights)):
            self.members = self.members.resampled(self.n_particles, rng)

    def _move(self, kernel: Any, target: rk.Target, rng: np.random.Generator) -> None:
        states = self.members.particles.states
        proposals = target.to_states(kernel.propose(target.to_user(states), rng))
        rows = np.flatnonzero((proposals != states).reshape(len(states), -1).any(axis=1))
        scores = target.score(proposals[rows])
        is_kept = self.stratum.holds(scores)
        self.members.particles.update(rows[is_kept], proposals[rows[is_kept]], scores[is_kept])
        kernel.record(int(is_kept.sum()), len(rows))

    def _renew(
        self, light_sets: LightSets, p: np.ndarray, target: rk.Target, rng: np.random.Generator
    ) -> None:
        """Replace the particles that hold a light set by weighted draws, which found new families.

        The moves then spread this mass to the similar failures, which the particles may lack.
        """
        old, n = self.members, math.ceil(_NEW_SHARE * self.n_particles)
        drawn, log_weights = light_sets.draw(p, n, rng)
        new = decoded(drawn, target)
        added = np.exp(log_weights - self.log_rate) * self.stratum.holds(new.scores)
        kept = old.weights * (light_sets.counts(target.to_user(old.particles.states)) == 0)
        if not (total := kept.sum() + added.sum()):
            return
        self.log_rate += math.log(total)
        self.members = Population(
            rk.Particles.join([old.particles, new]),
            np.append(kept, added) / total,
            np.append(old.founders, old.founders[-1] + 1 + np.arange(n)),
            old.baseline * (kept.sum() / total) ** 2 + (added.sum() / total) ** 2 / n,
        )

    def _record(self, rng: np.random.Generator) -> None:
        members = self.members
        variance, noise = members.variance(self.n_drawn)
        variance = max(variance, _LEAST_VARIANCE / members.n_founders)
        noise *= min(variance / members.divergence, 1) ** 2  # the baseline is known, and adds none
        self.rows.append([self.tilt, self.log_rate, variance, noise])
        if self.tilt == 0:
            kept = members.resampled(min(len(members), _N_KEPT), rng)
            self.samples, self.sample_families = kept.particles, kept.founders
