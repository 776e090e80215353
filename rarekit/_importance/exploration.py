"""The first phase: a splitting run, and the points of it that a proposal is fitted to."""

from dataclasses import dataclass

import numpy as np

from rarekit._splitting import SplittingRun
from rarekit.extending import Outcome, Particles, Tail, Target, just_below, stored

_QUANTILE_MARGIN = 0.8  # the proposal covers a tail so much larger, in log scale, than is asked
_FEWEST_PARTICLES = 150  # fewer lose modes
_LEAST_KEPT = 0.7  # of the particles at one level, as the distance left is only a guess
_NEARLY_DONE = 0.9  # of the way; shrinking then would save little, and thin the last samples
_POINTS_PER_DIM, _SPARE_POINTS = 3, 50  # for a regression, and a check of it


@stored("exploration")
@dataclass
class Exploration:
    explorer: SplittingRun
    may_shrink: bool

    cost_per_particle: float = 0.0
    pool: Particles | None = None  # the explorer's last whole population below the event
    scored: Particles | None = None  # its highest distinct points
    outcome: Outcome | None = None  # once it has ended
    cost: int = 0

    @property
    def tail(self) -> Tail:
        assert self.outcome is not None and isinstance(self.outcome.tail, Tail)
        return self.outcome.tail

    def step(self, target: Target, allowance: float) -> None:
        """Climb on, with fewer particles if the whole climb would cost more than `allowance`."""
        explorer, before = self.explorer, target.n_evaluations
        explorer.step(target)
        n_new = target.n_evaluations - before
        self.cost += n_new
        self.cost_per_particle += n_new / explorer.n_particles
        if explorer.started and n_new and len(explorer.population) > explorer.n_particles / 2:
            is_below = explorer.curve.log_p >= target.goal.log_probability + _QUANTILE_MARGIN
            if is_below or self.pool is None:
                self._add_to_pool(explorer.population)
        if explorer.done:
            self.outcome, self.pool = explorer.outcome(target), self.pool or explorer.population
        elif self.may_shrink and not n_new:
            self._shrink(explorer.progress(target)[0], allowance - self.cost)

    def floor(self, target: Target) -> float:
        """Return the level above which a proposal must cover the tail."""
        if target.goal.probability is None:
            return target.goal.level
        passed = self.tail.log_p <= target.goal.log_probability + _QUANTILE_MARGIN
        return just_below(float(self.tail.levels[passed.argmax() if passed.any() else -1]))

    def samples(self, floor: float) -> Particles:
        """Return what the explorer found above `floor`."""
        assert self.pool is not None
        candidates = [self.pool, self.explorer.population][: 1 + (self.explorer.floor <= floor)]
        return max((particles.above(floor) for particles in candidates), key=len)

    def _shrink(self, share_done: float, room: float) -> None:
        if 0 < share_done < _NEARLY_DONE:
            n = self.explorer.n_particles
            affordable = int(room / (self.cost_per_particle * (1 / share_done - 1)))
            least = max(_FEWEST_PARTICLES, int(_LEAST_KEPT * n))
            self.explorer.n_particles = min(max(affordable, least), n)

    def _add_to_pool(self, population: Particles) -> None:
        """Keep the population, and if it is small, enough earlier points for a regression."""
        self.pool = population.take(np.arange(len(population)))
        both = self.pool if self.scored is None else Particles.join([self.scored, self.pool])
        n = max(len(population) // 2, _POINTS_PER_DIM * both.states.shape[1] + _SPARE_POINTS)
        self.scored = both.take(np.unique(both.scores, return_index=True)[1][-n:])
