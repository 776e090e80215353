"""Dynamics given as Python functions of one state, which may be any copyable object."""

import math
import time
from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import numpy as np

from rarekit._evaluation.dynamics.base import Block, Dynamics, Rules
from rarekit._evaluation.dynamics.inspection import N_INSPECTED, WholeNumbers
from rarekit._evaluation.dynamics.recorders import Recorder
from rarekit._exceptions import ScoreError
from rarekit.problems._goal import LOWEST_SCORE

_N_HELD_ROWS, _N_HELD_OBJECTS = 1024, 32  # states in a batch; objects may be large


class ObjectDynamics(Dynamics):
    """Advances one path after another in Python.

    Stored states are shared between paths, and are copied before any function sees them.
    """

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
        self,
        block: Block,
        rules: Rules,
        recorder: Recorder,
        rng: np.random.Generator,
        deadline: float,
    ) -> tuple[bool, int]:
        visits: list[tuple[int, float, int, Any]] = []
        whole, sign, n_steps = WholeNumbers(self._advance), self.goal.sign, 0
        clock, horizon = self.problem.clock, self.time_horizon
        n_held = _N_HELD_ROWS if self.as_rows(block.states[:1]).size else _N_HELD_OBJECTS
        for owner, (stored, now) in enumerate(zip(block.states, block.times.tolist(), strict=True)):
            state, best = deepcopy(stored), -math.inf
            while True:
                score = max(sign * self._score(state), LOWEST_SCORE)
                if score > best or recorder.wants_all:
                    if len(visits) == n_held:
                        _hand_over(visits, recorder)
                    best = max(best, score)
                    visits.append((owner, score, now, deepcopy(state)))
                if best > rules.level or (rules.stop and self.call("stop", rules.stop, state)):
                    break
                if horizon < math.inf and self._number("clock", clock, state) > horizon:
                    break
                if now >= rules.last_time:
                    if rules.must_stop:
                        self.fail_on_limit(state)
                    break
                if n_steps >= block.step_budget or time.monotonic() > deadline:
                    return False, n_steps
                is_inspected = block.is_inspected and now < N_INSPECTED
                step = whole if is_inspected and n_steps + 1 < block.step_budget else self._advance
                state, now = step(state, rng), now + 1
                n_steps, whole.n_extra = n_steps + 1 + whole.n_extra, 0
            if isinstance(state, float | np.ndarray) and np.any(state != state):
                self.fail_on_nan(state)
        _hand_over(visits, recorder)
        return True, n_steps

    def _advance(self, state: Any, rng: np.random.Generator) -> Any:
        moved = self.call("step", self.problem.step, state, rng, *self.problem.args)
        if moved is None:
            raise ScoreError("step must return the new state, but returned None.", state)
        return moved

    def _score(self, state: Any) -> float:
        score = self._number("score", self.problem.score, state)
        if score != score:
            self.fail_on_nan(state)
        return score


def _hand_over(visits: list[tuple[int, float, int, Any]], recorder: Recorder) -> None:
    owners, scores, times, states = zip(*visits, strict=True)
    recorder.add((np.array(owners), np.array(scores, float), np.array(times), _objects(states)))
    visits.clear()


def _objects(items: Sequence[Any]) -> np.ndarray:
    return np.fromiter(items, dtype=object, count=len(items))
