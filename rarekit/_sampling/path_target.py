"""A path problem as kernels and runs see it. A particle is a path, and its score the maximum."""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from rarekit._dynamics import dynamics_of
from rarekit._dynamics.base import Block
from rarekit._dynamics.ladders import Ladders
from rarekit._exceptions import RunStopped
from rarekit._sampling.particles import Particles, unrelated
from rarekit._sampling.target import Target
from rarekit.problems._path import PathProblem

_N_PROBES = 8  # paths that go first, alone, so that one that never stops is found soon


class PathTarget(Target):
    def __init__(self, problem: PathProblem) -> None:
        super().__init__(problem)
        self._ceiling = self._goal.level  # paths end there, so higher maxima mean nothing
        self._dynamics = dynamics_of(problem)
        self._dynamics.check_start()

    def sample(self, n: int, rng: np.random.Generator) -> Particles:
        try:
            paths = self._simulate(
                self._dynamics.starts(n, rng), np.zeros(n, np.int64), rng, _N_PROBES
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
        spans = itertools.pairwise(edges)
        blocks = [
            Block(states[a:b], times[a:b], seed) for (a, b), seed in zip(spans, seeds, strict=True)
        ]
        finished: dict[int, Ladders] = {}
        try:
            for seed, paths, n_steps in self._memory.begin_batch():
                if seed in seeds and seeds.index(seed) not in finished:
                    if n_steps > self._meter.n_left:
                        self._meter.stop()
                    finished[seeds.index(seed)] = paths
                    self._meter.n_evaluations += n_steps
            waiting = [index for index in range(len(blocks)) if index not in finished]
            # Probes go alone. So does each block under a budget of steps, as it needs what is left.
            n_alone = (
                len(waiting)
                if self._workers.is_serial or self._meter.n_left < math.inf
                else n_probes > 0
            )
            for group in [*([index] for index in waiting[:n_alone]), waiting[n_alone:]]:
                self._simulate_blocks({index: blocks[index] for index in group}, finished)
        except RunStopped as stop:
            stop.finished = [
                finished[i] for i in itertools.takewhile(finished.__contains__, range(len(blocks)))
            ]
            raise
        return Ladders.join([finished[index] for index in range(len(blocks))])

    def _simulate_blocks(self, blocks: dict[int, Block], finished: dict[int, Ladders]) -> None:
        indices, n_left, seconds = list(blocks), self._meter.n_left, self._meter.seconds_left
        jobs = [replace(block, step_budget=n_left, seconds=seconds) for block in blocks.values()]
        for place, (paths, n_steps) in self._perform("_evaluate", jobs):
            self._meter.n_evaluations += n_steps
            if paths is None:
                self._meter.stop()
            block, finished[indices[place]] = blocks[indices[place]], paths
            witness = (block, paths.maxima, paths.times) if len(paths) <= _N_PROBES else None
            self._memory.note((block.seed, paths, n_steps), witness)

    def _evaluate(self, block: Any) -> Any:
        return self._dynamics.simulate(block)

    def _confirms(self, witness: Any) -> bool:
        block, maxima, times = witness
        [(_, (paths, _))] = self._perform("_evaluate", [block])
        return np.array_equal(paths.times, times) and np.allclose(paths.maxima, maxima)

    def _example_states(self) -> Any:
        return self._dynamics.starts(1, np.random.default_rng(0))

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


def target_of(problem: Any) -> Target:
    return (PathTarget if isinstance(problem, PathProblem) else Target)(problem)


def _as_particles(paths: Ladders) -> Particles:
    return unrelated(paths, paths.maxima[paths.tops])
