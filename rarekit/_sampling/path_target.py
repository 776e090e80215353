"""A path problem as kernels and runs see it. A particle is a path, and its score the maximum."""

import math
from typing import Any

import numpy as np

from rarekit._dynamics import dynamics_of
from rarekit._dynamics.base import Block
from rarekit._dynamics.ladders import Ladders
from rarekit._exceptions import RunStopped
from rarekit._sampling.meter import Meter
from rarekit._sampling.particles import Particles, unrelated
from rarekit._sampling.target import Target
from rarekit.problems._path import PathProblem

_N_PROBES = 2  # paths that go first, alone, so that one that never stops is found soon


class PathTarget(Target):
    def __init__(self, problem: PathProblem, meter: Meter | None = None) -> None:
        super().__init__(problem, meter)
        self._ceiling = self._goal.level  # paths end there, so higher maxima mean nothing
        self._dynamics = dynamics_of(problem)
        self._dynamics.check_start()

    def sample(self, n: int, rng: np.random.Generator) -> Particles:
        n_probes = _N_PROBES if self._meter.n_evaluations == 0 else 0
        try:
            paths = self._simulate(
                self._dynamics.starts(n, rng), np.zeros(n, np.int64), rng, n_probes
            )
        except RunStopped as stop:
            stop.finished = stop.finished and _as_particles(Ladders.join(stop.finished))
            raise
        return _as_particles(paths)

    def score(self, states: Any) -> np.ndarray:
        return states.maxima[states.tops]

    def _branch(self, paths: Ladders, levels: np.ndarray, rng: np.random.Generator) -> Ladders:
        """Copy each path up to its first state above its level, and go on with fresh noise."""
        cuts = paths.first_above(levels)
        shoots = self._simulate(paths.states.take(cuts, axis=0), paths.times[cuts], rng)
        return paths.grafted(cuts, shoots) if self.problem.keep_paths else shoots

    def _simulate(
        self, states: np.ndarray, times: np.ndarray, rng: np.random.Generator, n_probes: int = 0
    ) -> Ladders:
        n_blocks = math.ceil(len(states) / self._dynamics.block_size)
        edges = np.unique(
            [min(n_probes, len(states)), *np.linspace(0, len(states), n_blocks + 1, dtype=int)]
        )
        seeds = rng.integers(1 << 63, size=len(edges) - 1).tolist()
        finished: list[Ladders] = []
        try:
            for start, end, seed in zip(edges[:-1], edges[1:], seeds, strict=True):
                self._meter.require(0)
                block = Block(
                    states[start:end],
                    times[start:end],
                    seed,
                    self._meter.n_left,
                    self._meter.seconds_left,
                )
                paths, n_steps = self._dynamics.simulate(block)
                self._meter.n_evaluations += n_steps
                if paths is None:
                    self._meter.stop()
                finished.append(paths)
        except RunStopped as stop:
            stop.finished = finished
            raise
        return Ladders.join(finished)

    def _describe(self, samples: Particles, level: float) -> dict[str, Any]:
        paths, as_user = samples.states, self._dynamics.as_user
        entries = paths.first_above(np.full(len(paths), level))
        fitted = {"samples_": as_user(paths.states[entries]), "durations_": paths.times[entries]}
        if self.problem.keep_paths:
            spans = zip(paths.offsets[:-1], entries + 1, strict=True)
            fitted["paths_"] = [as_user(paths.states[start:end].copy()) for start, end in spans]
        return fitted

    def _fingerprints(self, states: Any) -> np.ndarray:
        return states.times[states.tops]

    def _recheck(self, particles: Particles) -> list[str]:
        return []


def target_of(problem: Any, meter: Meter | None = None) -> Target:
    return (PathTarget if isinstance(problem, PathProblem) else Target)(problem, meter)


def _as_particles(paths: Ladders) -> Particles:
    return unrelated(paths, paths.maxima[paths.tops])
