"""Dynamics given as Python functions of one state, which may be any copyable object."""

import math
import time
from copy import deepcopy
from typing import Any

import numpy as np

from rarekit._evaluation.dynamics.base import Block, Dynamics
from rarekit._evaluation.dynamics.inspection import N_INSPECTED, WholeNumbers
from rarekit._evaluation.dynamics.paths import Paths
from rarekit._exceptions import ScoreError
from rarekit.problems._goal import LOWEST_SCORE
from rarekit.validation import as_numbers


class ObjectDynamics(Dynamics):
    """Stored states are shared between paths, and are copied before any function sees them."""

    default_block_size = 8

    def starts(self, n: int, rng: np.random.Generator) -> np.ndarray:
        start = self.problem.start
        return _objects([start(rng) if self.has_random_start else start for _ in range(n)])

    def as_user(self, states: np.ndarray) -> np.ndarray:
        copies = [deepcopy(state) for state in states]
        if all(isinstance(state, int | float | np.number | np.ndarray) for state in copies):
            shapes = {np.shape(state) for state in copies}
            return np.array(copies) if len(shapes) == 1 else _objects(copies)
        return _objects(copies)

    def _simulate(
        self, block: Block, rng: np.random.Generator, deadline: float
    ) -> tuple[Paths | None, int]:
        problem, level, sign = self.problem, self.goal.level, self.goal.sign
        offsets, maxima, times, states, n_steps = [0], [], [], [], 0
        whole = WholeNumbers(self._advance)
        for stored, now in zip(block.states, block.times.tolist(), strict=True):
            state, best = deepcopy(stored), -math.inf
            while True:
                score = max(sign * self._score(state), LOWEST_SCORE)
                if score > best or problem.keep_paths:
                    best = max(best, score)
                    maxima.append(best)
                    times.append(now)
                    states.append(deepcopy(state))
                if best > level or (problem.stop and self.call("stop", problem.stop, state)):
                    break
                if now >= self.last_time:
                    if problem.horizon is None:
                        self.fail_on_limit(state)
                    break
                if n_steps >= block.step_budget or time.monotonic() > deadline:
                    return None, n_steps
                is_inspected = block.is_inspected and now < N_INSPECTED
                step = whole if is_inspected and n_steps + 1 < block.step_budget else self._advance
                state, now = step(state, rng), now + 1
                n_steps, whole.n_extra = n_steps + 1 + whole.n_extra, 0
            if isinstance(state, float | np.ndarray) and np.any(state != state):
                self.fail_on_nan(state)
            offsets.append(len(maxima))
        columns = np.array(offsets), np.array(maxima), np.array(times)
        return Paths(*columns, _objects(states)), n_steps

    def _advance(self, state: Any, rng: np.random.Generator) -> Any:
        moved = self.call("step", self.problem.step, state, rng, *self.problem.args)
        if moved is None:
            raise ScoreError("step must return the new state, but returned None.", state)
        return moved

    def _score(self, state: Any) -> float:
        score = self.call("score", self.problem.score, state)
        if not isinstance(score, float | int):
            score = float(as_numbers("score", score, 1, lambda: state, "")[0])
        if score != score:
            self.fail_on_nan(state)
        return score


def _objects(items: list[Any]) -> np.ndarray:
    return np.fromiter(items, dtype=object, count=len(items))
