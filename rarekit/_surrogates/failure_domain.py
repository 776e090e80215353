"""Finding a surrogate's event, so that the candidate pool can be drawn around it."""

import contextlib
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from rarekit._correction.mixture import IsotropicMixture, squared_norms
from rarekit._correction.narrow_density import NarrowDensity
from rarekit._correction.pool import CandidatePool
from rarekit._distributions.inputs import StandardNormal
from rarekit._modes.boundary import unit_rows
from rarekit._modes.half_spaces import FIRST_INDEX
from rarekit._numerics import HUGE, effective_size
from rarekit._splitting import AdaptiveSplitting
from rarekit._surrogates.surrogate import Surrogate
from rarekit.extending import RunStopped, Target, stored, target_of
from rarekit.problems._problem import Problem

_POOL_SIZE = 1 << 12  # enough to see a misclassified 0.3% of the event
_N_SEEDS = 4  # new components in a round
_GRADIENT_STEP = 0.1  # of finite differences
_STRIDES, _SHRINKINGS = (0.3, 0.6, 1.0), np.linspace(0.3, 1.1, 9)  # tried: of a step; of a radius
_LEAST_EFFECTIVE = 10  # draws in the event, or subset simulation looks for it
_N_PARTICLES, _SURVIVAL = 300, 0.1  # of that: a few dozen hits are enough
_MAX_PREDICTIONS = 150_000  # which take it to 1e-400


@stored("atlas", renamed={"event": "mixture", "reach": "max_index", "log_gated": "log_undefined"})
@dataclass
class FailureDomain:
    """An importance density that follows the surrogate's event from round to round.

    Each round refits the mixture to the pool's draws in the event. A hit that no component is near,
    a true one or one of the pool's, is moved toward its design point and gets a new component.
    If the pool has hardly a hit, subset simulation on the surrogate supplies some.
    """

    level: float  # for a quantile, the present guess
    mixture: IsotropicMixture
    max_index: float = FIRST_INDEX  # of a failure mode that matters
    log_p: float = -math.inf  # of the surrogate's event
    log_undefined: float = -math.inf  # of where it expects the score to give no number
    is_too_small: bool = False  # whether the last pool had hardly a draw in the event
    is_narrow: bool = False  # whether the pool then comes from a density that fits so small a one
    narrow: NarrowDensity | None = None

    @classmethod
    def empty(cls, target: Target) -> Self:
        no_states = np.empty((0, target.problem.inputs.dim))
        return cls(target.goal.level, IsotropicMixture.around(no_states))

    def update(
        self, surrogate: Surrogate, hits: np.ndarray, target: Target, rng: np.random.Generator
    ) -> CandidatePool:
        """Follow a new surrogate, also from the true `hits`, and return its candidate pool."""
        pool = self._draw(surrogate, target, rng)
        hits = hits[surrogate.scores(hits) > self.level] if len(hits) else hits
        if effective_size(np.exp(pool.log_weights[pool.inside] - pool.log_p)) < _LEAST_EFFECTIVE:
            hits = np.vstack([hits, self._subset_simulation(surrogate, target, rng)])
        if len(seeds := self._uncovered(np.vstack([hits, pool.states[pool.inside]]))):
            for _ in range(2):
                seeds = self._step_inward(surrogate, seeds)
            self.mixture = self.mixture.with_means(seeds)
            pool = self._draw(surrogate, target, rng)
        self.mixture = self.mixture.refitted(*pool.where(pool.inside))
        if self.is_narrow:
            pool = self._narrow_pool(surrogate, rng) or pool
        self.log_p, self.log_undefined = pool.log_p, pool.log_mass(np.abs(pool.scores) >= HUGE)
        self.is_too_small = bool(pool.inside.sum() < _LEAST_EFFECTIVE)
        return pool

    def _narrow_pool(self, surrogate: Surrogate, rng: np.random.Generator) -> CandidatePool | None:
        axes, level = np.eye(self.mixture.means.shape[1]), self.level
        self.narrow = NarrowDensity.of(lambda states: surrogate.scores(states) - level, axes, rng)
        if self.narrow is None:
            return None
        return CandidatePool.draw(surrogate, level, self.narrow, 0, _POOL_SIZE, rng)

    def _draw(
        self, surrogate: Surrogate, target: Target, rng: np.random.Generator
    ) -> CandidatePool:
        """For a quantile, also move the level to that of the draws."""
        mixture, max_index = self.mixture, self.max_index
        pool = CandidatePool.draw(surrogate, self.level, mixture, max_index, _POOL_SIZE, rng)
        if target.goal.probability is None:
            return pool
        level = pool.quantile(target.goal.log_probability)
        level = self.level = level if abs(level) < HUGE else self.level
        return pool._replace(level=level, signed_u=surrogate.classify(pool.states, level)[1])

    def _subset_simulation(
        self, surrogate: Surrogate, target: Target, rng: np.random.Generator
    ) -> np.ndarray:
        """Return hits of the surrogate, if its event lies within twice the relevant index."""
        inputs, probability = StandardNormal(target.problem.inputs.dim), target.goal.probability
        threshold = self.level if probability is None else None
        own = target_of(Problem(inputs, surrogate.scores, threshold, probability=probability))
        method = AdaptiveSplitting(
            n_particles=_N_PARTICLES, survival=_SURVIVAL, patience=_POOL_SIZE
        )
        run, log_least = method.new_climb(own, rng), special.log_ndtr(-2 * self.max_index)
        with contextlib.suppress(RunStopped):
            while not run.done and own.n_evaluations < _MAX_PREDICTIONS:
                if run.progress(own)[1] <= log_least:
                    break
                run.step(own)
        return run.population.highest(int(_SURVIVAL * _N_PARTICLES)).above(self.level).states

    def _uncovered(self, hits: np.ndarray) -> np.ndarray:
        """Return the likeliest hits, in different directions, that no component is near."""
        left, seeds = hits[~self.mixture.planes.are_near(hits)], list[np.ndarray]()
        while len(left) and len(seeds) < _N_SEEDS:
            seeds.append(seed := left[squared_norms(left).argmin()])
            left = left[left @ seed < seed @ seed / 2]
        return np.reshape(seeds, (-1, hits.shape[1]))

    def _step_inward(self, surrogate: Surrogate, hits: np.ndarray) -> np.ndarray:
        """Take an HL-RF step on the surrogate, with a search for the likeliest hit on the way."""
        n, dim = hits.shape
        around = hits[:, None] + _GRADIENT_STEP * np.eye(dim + 1, dim)
        scores = surrogate.scores(around.reshape(-1, dim)).reshape(n, -1)
        normals = unit_rows(scores[:, :-1] - scores[:, -1:])
        feet = normals * np.einsum("ij,ij->i", normals, hits).clip(0)[:, None]
        aims = hits + np.multiply.outer(_STRIDES, feet - hits)
        trials = np.concatenate([hits[None], *np.multiply.outer(_SHRINKINGS, aims)])
        is_hit = surrogate.scores(trials.reshape(-1, dim)).reshape(-1, n) > self.level
        return trials[np.where(is_hit, (trials**2).sum(axis=2), np.inf).argmin(axis=0), range(n)]
