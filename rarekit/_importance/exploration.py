"""The first phase: a run that needs no list of failure modes, and the points that it finds.

It is a splitting run, unless that meets an atom that it can't cross on bits: noise annealing then
takes over. Its samples shape the importance density, and later check it.
"""

import math
from dataclasses import dataclass

import numpy as np

from rarekit._annealing import annealing_within
from rarekit._importance.remainder import Remainder
from rarekit._splitting import SplittingRun
from rarekit.extending import Outcome, Particles, Run, RunStopped, Tail, Target, just_below, stored

QUANTILE_MARGIN = 0.8  # the density covers a tail so much larger, in log scale, than is asked
SAFE_SHARE = 0.85  # of what is left, that a fresh run plans for, as its cost varies
_MOST_BATCHES = 3  # of `max_rows`, that the population of a fresh run may fill
_FEWEST_PARTICLES = 150  # fewer lose modes
_LEAST_KEPT = 0.7  # of the particles at one level, as the distance left is only a guess
_NEARLY_DONE = 0.9  # of the way; shrinking then would save little, and thin the last samples
_NEARLY_ALL = 0.99  # of the first draws; with fewer on one score, splitting soon gets past it
_ATOM_SHARE = 0.1  # of the allowance, that a hurried explorer waits on an atom for one success
_LEAST_PATIENCE = 100  # evaluations; fewer would give up on atoms that splitting crosses well
_POINTS_PER_DIM, _SPARE_POINTS = 3, 50  # for a regression, and a check of it


@stored("exploration")
@dataclass
class Exploration:
    """A short run of adaptive multilevel splitting, or of noise annealing, within an allowance."""

    explorer: SplittingRun
    may_shrink: bool  # whether it may drop particles, to end within the allowance
    n_annealing: int = 0  # the evaluations that annealing may take; 0 where it does not apply

    cost_per_particle: float = 0.0
    pool: Particles | None = None  # the explorer's last whole population below the event
    scored: Particles | None = None  # its highest distinct points
    outcome: Outcome | None = None  # once it has ended
    cost: int = 0
    is_blocked: bool = False  # by an atom that its allowance could not cross
    annealing: Run | None = None

    @property
    def leader(self) -> Run:
        return self.annealing or self.explorer

    @property
    def method(self) -> str:
        return "splitting" if self.annealing is None else "noise annealing"

    @property
    def tail(self) -> Tail:
        assert self.outcome is not None and isinstance(self.outcome.tail, Tail)
        return self.outcome.tail

    def step(self, target: Target, allowance: float, is_hurried: bool) -> None:
        """Climb on, with fewer particles if the whole climb would cost more than `allowance`.

        If it `is_hurried`, it soon gives up on an atom, which the search for modes can get past.
        """
        if self.annealing is not None:
            self._anneal(self.annealing, target)
            return
        explorer, before, patience = self.explorer, target.n_evaluations, self.explorer.patience
        if is_hurried:
            explorer.patience = min(
                patience, max(int(_ATOM_SHARE * (allowance - self.cost)), _LEAST_PATIENCE)
            )
        try:
            explorer.step(target)
        except RunStopped as stop:
            if stop.status == "budget" or not is_hurried:
                raise
            self.is_blocked = True
        finally:
            explorer.patience = patience
        n_new = target.n_evaluations - before
        self.cost += n_new
        self.cost_per_particle += n_new / explorer.n_particles
        if explorer.started and n_new and len(explorer.population) > explorer.n_particles / 2:
            is_below = explorer.curve.log_p >= target.goal.log_probability + QUANTILE_MARGIN
            if is_below or self.pool is None:
                self._add_to_pool(explorer.population, target)
        may_anneal = self.n_annealing and is_hurried and (self.is_blocked or not explorer.rows)
        if explorer.done:
            self.end(target)
        elif may_anneal and (self.is_blocked or _is_pass_or_fail(explorer.population, target)):
            self.annealing = annealing_within(self.n_annealing, target, explorer.rng)
            self.is_blocked = False
        elif self.may_shrink and not n_new:
            share_done, room = explorer.progress(target)[0], allowance - self.cost
            explorer.n_particles = affordable_particles(
                explorer.n_particles, self.cost_per_particle, share_done, room
            )

    def end(self, target: Target) -> None:
        self.outcome = self.explorer.outcome(target)
        self.pool = self.pool or self.explorer.population

    def floor(self, target: Target) -> float:
        """Return the level above which an importance density must cover the tail."""
        if target.goal.probability is None:
            return target.goal.level
        passed = self.tail.log_p <= target.goal.log_probability + QUANTILE_MARGIN
        return just_below(float(self.tail.levels[passed.argmax() if passed.any() else -1]))

    def samples(self, floor: float) -> Particles:
        """Return what the explorer found above `floor`."""
        if self.annealing is not None and self.outcome is not None:
            return self.outcome.samples
        population = self.explorer.population
        candidates = [self.pool or population, population][: 1 + (self.explorer.floor <= floor)]
        return max((particles.above(floor) for particles in candidates), key=len)

    def remainder(self, floor: float, log_p: float) -> Remainder:
        """Return its samples as a second opinion on a density, whose pilot gave `log_p`."""
        assert self.outcome is not None
        if self.annealing is not None:
            return Remainder.of_annealing(self.outcome, floor)
        return Remainder.of_splitting(self.samples(floor), min(self.tail.at(floor).log_p, log_p))

    def can_repeat_with(self, n_evaluations: int) -> bool:
        """Whether a fresh run of so many evaluations would be larger than this one."""
        return SAFE_SHARE * n_evaluations > self.cost

    def afresh(self, reserve: SplittingRun, n_evaluations: int, target: Target) -> Run:
        """Return a new run of the same method, sized to so many evaluations."""
        if self.annealing is not None:
            return annealing_within(n_evaluations, target, reserve.rng)
        n = max(int(SAFE_SHARE * n_evaluations / self.cost_per_particle), self.explorer.n_particles)
        reserve.n_particles = min(n, max(_MOST_BATCHES * target.max_rows, reserve.n_particles))
        if reserve.n_particles < n:  # what the memory can't take goes into longer chains
            n_moves = self.cost_per_particle / max(len(self.explorer.rows), 1)
            reserve.n_steps = math.ceil(n_moves * n / reserve.n_particles)
        allowance = (1 + SAFE_SHARE) / 2 * n_evaluations
        return SizedSplitting(climb=Exploration(reserve, may_shrink=True), allowance=allowance)

    def _anneal(self, annealing: Run, target: Target) -> None:
        before = target.n_evaluations
        try:
            annealing.step(target)
        except RunStopped as stop:
            if stop.status == "budget":
                raise
            self.annealing, self.n_annealing, self.is_blocked = None, 0, True
        self.cost += target.n_evaluations - before
        if annealing.done:
            self.outcome = annealing.outcome(target)

    def _add_to_pool(self, population: Particles, target: Target) -> None:
        """Keep the population, and if it is small, enough earlier points for a regression."""
        self.pool = population.take(np.arange(len(population)))
        both = self.pool if self.scored is None else Particles.join([self.scored, self.pool])
        n = max(len(population) // 2, _POINTS_PER_DIM * target.problem.inputs.dim + _SPARE_POINTS)
        self.scored = both.take(
            np.unique(both.scores, return_index=True)[1][-min(n, target.max_rows) :]
        )


@stored("sized-splitting")
@dataclass(kw_only=True)
class SizedSplitting(Run):
    """Splitting that sheds particles as it climbs, if it must, to end within its allowance."""

    climb: Exploration
    allowance: float

    def step(self, target: Target) -> None:
        self.climb.step(target, self.allowance, is_hurried=False)
        self.climb.pool = self.climb.scored = None  # no density is fitted to them
        self.done = self.climb.explorer.done

    def outcome(self, target: Target) -> Outcome | None:
        return self.climb.outcome or self.climb.explorer.outcome(target)

    def log_weight(self) -> float:
        return self.climb.explorer.log_weight()


def affordable_particles(n: int, cost_each: float, share_done: float, room: float) -> int:
    """Return how many of its `n` particles a climb keeps, to end within `room` evaluations."""
    if not 0 < share_done < _NEARLY_DONE:
        return n
    affordable = int(room / (cost_each * (1 / share_done - 1)))
    return min(max(affordable, _FEWEST_PARTICLES, int(_LEAST_KEPT * n)), n)


def _is_pass_or_fail(population: Particles, target: Target) -> bool:
    """Return whether nearly all first draws tie, with none between them and the event."""
    misses = population.scores[population.scores <= target.goal.level]
    return len(misses) > _NEARLY_ALL * len(population) and bool(misses.min() == misses.max())
