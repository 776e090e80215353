"""Markov chains within a simulator's event, which find what an importance density rarely draws."""

import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from rarekit.extending import Kernel, Outcome, Particles, Target, stored


@stored("event-chains")
@dataclass
class EventChains:
    """Chains that make local moves, and take independent draws by iterated importance resampling.

    A chain that takes a draw forgets its past, and so founds a new family.
    """

    particles: Particles
    families: np.ndarray
    visited: list[tuple[Particles, np.ndarray]] = field(default_factory=list)  # after each sweep

    @classmethod
    def of(cls, explored: Outcome, n: int, rng: np.random.Generator) -> Self:
        rows = np.resize(rng.permutation(len(explored.samples)), n)
        families = rows if explored.families is None else explored.families[rows]
        return cls(explored.samples.take(rows), families)

    def thinned(self, n_most: int) -> Self:
        n = min(n_most, len(self.particles))
        rows = np.arange(n) * len(self.particles) // n
        return type(self)(self.particles.take(rows), self.families[rows])

    def restart(self, found: Outcome, share: float, rng: np.random.Generator) -> None:
        """Forget the past, and move a share of the chains to another failure mode."""
        n, n_moved = len(self.particles), math.ceil(share * len(self.particles))
        new, rows = self.of(found, n_moved, rng), np.arange(n_moved, n_moved + n)
        self.particles = Particles.join([self.particles, new.particles]).take(rows)
        self.families = np.append(self.families, self.families.max() + 1 + new.families)[rows]
        self.visited = []

    def offer(
        self, hits: Particles, log_weights: np.ndarray, density: Any, rng: np.random.Generator
    ) -> None:
        """Deal out the draws. Each chain takes one of its share or keeps its state, by weight."""
        n = len(self.particles)
        owners = np.append(np.arange(n), rng.integers(n, size=len(hits)))
        keys = np.append(-density.log_ratios(self.particles.states), log_weights)
        order = np.lexsort((keys + rng.gumbel(size=len(keys)), owners))
        rows = order[np.bincount(owners).cumsum() - 1]
        self.particles = Particles.join([self.particles, hits]).take(rows)
        new_families = self.families.max() + 1 + np.arange(len(hits))
        self.families = np.append(self.families, new_families)[rows]

    def sweep(self, kernel: Kernel, floor: float, target: Target, rng: np.random.Generator) -> None:
        moved = self.particles.take(np.arange(len(self.particles)))
        kernel.move(moved, np.full(len(moved), floor), target, rng)
        self.particles = moved
        self.visited.append((moved, self.families))

    def sample(self) -> tuple[Particles, np.ndarray]:
        """Return the states that the later half of the sweeps left, and their families."""
        later = self.visited[len(self.visited) // 2 :] or [(self.particles, self.families)]
        states, families = zip(*later, strict=True)
        return Particles.join(list(states)), np.concatenate(families)
