"""Paths, by blocks that each have their own stream of randomness."""

import itertools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rarekit._evaluation.dynamics.base import Block, Dynamics
from rarekit._evaluation.dynamics.objects import ObjectDynamics
from rarekit._evaluation.dynamics.paths import Paths
from rarekit._evaluation.dynamics.vectorised import VectorisedDynamics
from rarekit._evaluation.evaluator import Evaluator
from rarekit._evaluation.scoring import typical_size
from rarekit._exceptions import RunStopped
from rarekit._storage.tags import stored
from rarekit.problems._path import PathProblem

N_PROBES = 8  # paths that go first, alone, so that one that never stops is found soon
_ROUNDING = 1e-5  # relative, that another machine may gather along a path


@stored("path-witness")
class PathWitness(NamedTuple):
    """A few paths and their records, by which a checkpoint knows its problem again."""

    block: Block
    traces: np.ndarray
    times: np.ndarray


class PathEvaluator(Evaluator):
    """Simulates paths: it replays the journal, and sends the other blocks to the workers."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.dynamics = dynamics_of(self.problem)

    def simulate(self, whole: Block, rng: np.random.Generator, n_probes: int = 0) -> Paths:
        n = len(whole.states)
        even = np.linspace(0, n, math.ceil(n / self.dynamics.block_size) + 1, dtype=int)
        edges = np.union1d(even, min(n_probes, n))
        seeds = rng.integers(1 << 63, size=len(edges) - 1).tolist()
        spans = zip(itertools.pairwise(edges), seeds, strict=True)
        blocks = [whole.part(slice(a, b), seed) for (a, b), seed in spans]
        blocks[0].is_inspected = n_probes > 0
        finished: dict[int, Paths] = {}
        try:
            for seed, paths, n_steps in self.journal.begin_batch():
                if seed in seeds and seeds.index(seed) not in finished:
                    if n_steps > self.budget.n_left:
                        self.budget.stop()
                    finished[seeds.index(seed)] = paths
                    self.budget.spend(n_steps)
            waiting = [index for index in range(len(blocks)) if index not in finished]
            # Probes go alone. So does each block under a budget of steps, as it needs what is left.
            is_ordered = self.workers.is_serial or self.budget.n_left < math.inf
            n_alone = len(waiting) if is_ordered else n_probes > 0
            for group in [*([index] for index in waiting[:n_alone]), waiting[n_alone:]]:
                self._simulate_blocks({index: blocks[index] for index in group}, finished)
        except RunStopped as stop:
            stop.finished = list(itertools.takewhile(bool, map(finished.get, range(len(blocks)))))
            raise
        return Paths.join([finished[index] for index in range(len(blocks))])

    def _simulate_blocks(self, blocks: dict[int, Block], finished: dict[int, Paths]) -> None:
        indices, n_left, seconds = list(blocks), self.budget.n_left, self.budget.seconds_left
        jobs = [replace(block, step_budget=n_left, seconds=seconds) for block in blocks.values()]
        for place, (paths, n_steps) in self.perform(jobs):
            self.budget.spend(n_steps)
            if paths is None:
                self.budget.stop()
            block, finished[indices[place]] = blocks[indices[place]], paths
            is_small = len(paths) <= N_PROBES
            witness = PathWitness(block, _traces(paths), paths.times) if is_small else None
            self.journal.record((block.seed, paths, n_steps), witness)

    def evaluate(self, job: Block) -> Any:
        return self.dynamics.simulate(job)

    def confirms(self, witness: Any) -> bool:
        block, traces, times = witness
        [(_, (paths, _))] = self.perform([block])
        if not isinstance(witness, PathWitness) and hasattr(self.problem.coordinate, "_learnt"):
            # The second format's coordinate was fitted by other rules, so only the scores can
            # agree. Splitting stays unbiased when the coordinate changes, if no height falls.
            return bool(_are_close(paths.maxima[paths.tops, None], traces[0]).any(axis=1).all())
        is_alike = _traces(paths).shape == traces.shape and np.allclose(paths.times, times, atol=0)
        pairs = zip(np.atleast_2d(_traces(paths)), np.atleast_2d(traces), strict=False)
        return is_alike and all(_are_close(*pair).all() for pair in pairs)

    def sample_values(self, states: np.ndarray) -> np.ndarray:
        """One step from each, since over a whole path a difference in rounding may grow."""
        paths, _ = self.evaluate(Block(states, np.zeros(len(states), np.int64), end=1))
        ends = paths.states[paths.tops]
        columns = self.dynamics.scores(ends), self.dynamics.stopped(ends)
        return np.column_stack([*columns, self.dynamics.as_rows(ends)])


def _are_close(found: np.ndarray, expected: np.ndarray) -> np.ndarray:
    return np.isclose(found, expected, _ROUNDING, _ROUNDING * typical_size(expected))


def _traces(paths: Paths) -> np.ndarray:
    return paths.maxima if paths.heights is None else np.stack([paths.maxima, paths.heights])


def dynamics_of(problem: PathProblem) -> Dynamics:
    if problem.vectorized:
        return VectorisedDynamics(problem)
    functions = [problem.step, problem.score, problem.stop or problem.score]
    if problem.clock and problem.horizon is not None:
        functions.append(problem.clock)
    if all(hasattr(function, "py_func") for function in functions):
        from rarekit._evaluation.dynamics.compiled import CompiledDynamics

        if (compiled := CompiledDynamics.if_possible(problem)) is not None:
            return compiled
    return ObjectDynamics(problem)
