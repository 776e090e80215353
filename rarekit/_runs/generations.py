"""Splitting by generations: cut the population at a level, then grow it back."""

import bisect
import math
from dataclasses import dataclass, field

import numpy as np

from rarekit._exceptions import RunStopped
from rarekit._runs.base import Outcome
from rarekit._runs.splitting import SplittingRun
from rarekit._sampling.particles import Particles
from rarekit._sampling.target import Target
from rarekit.problems._goal import just_below

_MAX_GROWTH = 30  # of a population under fixed splitting, over `n_particles`


@dataclass(kw_only=True)
class AdaptiveRun(SplittingRun):
    """Each level is the highest score that is killed."""

    survival: float
    recycle: bool

    is_cut: bool = False
    atom: float | None = None  # a plateau that the population stands on

    def _climb(self, target: Target) -> None:
        if self.atom is not None:
            self._cross_atom(self.atom, target)
        elif self.is_cut and not self._has_event(target):
            self._regrow(target)
        else:
            self._cut(target)

    @property
    def _n_survivors(self) -> int:
        return min(max(round(self.survival * self.n_particles), 1), self.n_particles - 1)

    def _has_event(self, target: Target) -> bool:
        """Whether the survivors of a plateau are already in the event."""
        return bool(self.population.scores.min() > target._goal.level)

    def _next_level(self, ordered: np.ndarray) -> float:
        return float(ordered[max(len(ordered) - self._n_survivors - 1, 0)])

    def _cut(self, target: Target) -> None:
        before, ordered = self.population, np.sort(self.population.scores)
        level = min(self._next_level(ordered), target._goal.level)
        n_killed = int(ordered.searchsorted(level, "right"))
        n_ties = n_killed - int(ordered.searchsorted(ordered[n_killed - 1])) if n_killed else 0
        if len(ordered) - n_killed < self._n_survivors / 1.5 and n_ties > self._n_survivors / 3 + 1:
            self.atom = float(ordered[n_killed - 1])
            level = just_below(self.atom)
        elif n_killed == len(ordered):
            raise RunStopped("extinct", self._extinction(level, target))
        survivors = np.flatnonzero(before.scores > level)
        if not self.curve.pieces:
            self.direct_level = level
        self.curve.add_sample(ordered, level)
        self.genealogy.select(survivors)
        self.population, self.is_cut = before.take(survivors), True
        if self.atom is None:
            self._reach(level, before, target)
        else:
            self.floor = level
            self._mark(*self.genealogy.measure())
            self._keep_quantile_samples(before, target)

    def _extinction(self, level: float, target: Target) -> str:
        return (
            f"The particles went extinct at the level {float(target._goal.to_user(level)):.6g}. "
            "Use more n_particles."
        )

    def _cross_atom(self, atom: float, target: Target) -> None:
        n_steps = self._steps_per_state(0.0)
        crossing = self._cross(atom, max(self._n_survivors, 2), n_steps, target)
        if crossing is not None:
            self.curve.add_jump(atom, crossing.ratio, crossing.variance)
            self.atom = None
            self._leave_atom(atom, crossing, self.n_particles - 1, target)

    def _steps_per_state(self, survival: float) -> int:
        """Short chains need more moves between the states that they keep."""
        if self.n_steps is not None:
            return self.n_steps
        default = self.kernel.default_n_steps()
        return max(round(default * max(survival**2, 0.1)), 1) if self.recycle else default

    def _next_size(self) -> int:
        return self.n_particles

    def _draw_parents(self, n: int) -> np.ndarray:
        return self.rng.integers(len(self.population), size=n)

    def _regrow(self, target: Target) -> None:
        self._adapt()
        n, n_seeds = self._next_size(), len(self.population)
        n_steps = self._steps_per_state(n_seeds / n)
        if not self.recycle:
            parents = self._draw_parents(n)
            population = self.population.take(parents)
            self._move(population, self.floor, n_steps, target)
            self._replace_population(population, parents)
        elif self.kernel.exact or not isinstance(self.population.states, np.ndarray):
            self._top_up(n, n_steps, target)
        else:
            self._grow_chains(n, n_steps, target)
        self.is_cut = False

    def _grow_chains(self, n: int, n_steps: int, target: Target) -> None:
        """Run a chain from each survivor; block k of the new population holds their k-th states."""
        n_seeds = len(self.population)
        parents = np.resize(self.rng.permutation(n_seeds), n)
        seeds = self.population.take(parents[:n_seeds])
        states = np.empty((n, *seeds.states.shape[1:]), seeds.states.dtype)
        scores, halves = np.empty(n), self.population.halves[parents]
        link = seeds
        for start in range(0, n, n_seeds):
            block, size = slice(start, start + n_seeds), min(n_seeds, n - start)
            states[block], scores[block] = link.states[:size], link.scores[:size]
            link = Particles(states[block], scores[block], halves[block])
            if start:
                self._move(link, self.floor, n_steps, target)
        self._replace_population(Particles(states, scores, halves), parents)


@dataclass(kw_only=True)
class FixedLevelRun(AdaptiveRun):
    """Levels, and splitting factors if it uses them, are given or come from a pilot run."""

    levels: list[float]
    splits: bool  # fixed splitting, not fixed effort
    pilot: AdaptiveRun | None = None
    pilot_levels: list[float] = field(default_factory=list)
    pilot_depths: list[float] = field(default_factory=list)

    def step(self, target: Target) -> None:
        if self.pilot is None:
            super().step(target)
            return
        self.pilot.step(target)
        if self.pilot.done:
            self.pilot_levels = [row[0] for row in self.pilot.rows]
            self.pilot_depths = self.pilot.depths
            self.levels = self.levels or self.pilot_levels
            self.pilot = None

    def outcome(self, target: Target) -> Outcome | None:
        return super().outcome(target) if self.pilot is None else self.pilot.outcome(target)

    def log_weight(self) -> float:
        return super().log_weight() if self.pilot is None else self.pilot.log_weight()

    def _next_level(self, ordered: np.ndarray) -> float:
        index = bisect.bisect_right(self.levels, self.floor)
        if index < len(self.levels):
            return self.levels[index]
        return math.inf if self.curve.log_goal == -math.inf else super()._next_level(ordered)

    def _extinction(self, level: float, target: Target) -> str:
        advice = " Place the levels closer, or leave levels=None."
        return super()._extinction(level, target) + advice

    def _next_size(self) -> int:
        """Split each survivor by the inverse of the share that the pilot saw reach this level."""
        index = bisect.bisect_left(self.pilot_levels, self.floor)
        if not self.splits or index == len(self.pilot_levels):
            return self.n_particles
        depth = self.pilot_depths[index] + self.curve.log_p
        size = self.n_particles * math.exp(min(depth, math.log(_MAX_GROWTH)))
        return max(math.floor(size + self.rng.random()), len(self.population), 2)

    def _draw_parents(self, n: int) -> np.ndarray:
        if self.splits:
            return np.resize(self.rng.permutation(len(self.population)), n)
        return super()._draw_parents(n)
