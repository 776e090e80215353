"""Dynamics given as Numba functions of one state. States are stored as rows of numbers."""

import time
from copy import deepcopy
from numbers import Real
from typing import Any, Self

import numpy as np
from numba.core.errors import NumbaError

from rarekit._evaluation.dynamics import compiled_loop
from rarekit._evaluation.dynamics.base import Block, Dynamics
from rarekit._evaluation.dynamics.inspection import N_INSPECTED, WholeNumbers
from rarekit._evaluation.dynamics.paths import Paths
from rarekit._exceptions import ScoreError
from rarekit.problems._path import PathProblem

_UNLIMITED = 1 << 62
_RECORDS_PER_PATH = 8  # a first guess; the room doubles whenever it is full
_STEPS_PER_CALL = 1 << 24  # the loop returns about so often, for the clock and for Ctrl-C


class CompiledDynamics(Dynamics):
    default_block_size = 512
    default_max_steps = 10_000_000

    template: Any  # a state of the type that the loop is compiled for

    @classmethod
    def if_possible(cls, problem: PathProblem) -> Self | None:
        """Return None if the states are of a kind that rows of numbers can't hold."""
        dynamics, rng = cls(problem), np.random.default_rng(0)
        start = problem.start(rng) if dynamics.has_random_start else deepcopy(problem.start)
        start = np.array(start) if isinstance(start, list) else start
        if not _is_flat(start):
            return None
        # One trial step gives the type of the states: an integer start may well turn into floats.
        moved = dynamics.call("step", problem.step, deepcopy(start), rng, *problem.args)
        if not _is_flat(moved) or np.shape(moved) != np.shape(start):
            raise ScoreError(
                f"step must return a state of the shape that it got, {np.shape(start)}, but "
                f"returned {moved!r:.200}.",
                start,
            )
        if isinstance(moved, tuple) and len(set(map(type, moved))) > 1:
            return None
        dynamics.template = moved
        dynamics._refuse_cutting(start, rng)
        return dynamics

    def _refuse_cutting(self, start: Any, rng: np.random.Generator) -> None:
        """Take the first step again and again in Python, where it can also be given floats."""
        step: Any = self.problem.step
        if isinstance(self.template, np.ndarray) and self.template.dtype.kind in "iub":
            whole = WholeNumbers(lambda state, rng: step.py_func(state, rng, *self.problem.args))
            try:
                for _ in range(N_INSPECTED):
                    whole(np.array(start), rng)
            except ScoreError:
                raise
            except Exception:  # only Numba can run it
                return

    def starts(self, n: int, rng: np.random.Generator) -> np.ndarray:
        start, dtype = self.problem.start, np.asarray(self.template).dtype
        if self.has_random_start:
            return np.array([start(rng) for _ in range(n)], dtype).reshape(n, -1)
        return np.tile(np.asarray(start, dtype), (n, 1))

    def as_user(self, states: np.ndarray) -> np.ndarray:
        return states if np.ndim(self.template) else states[:, 0]

    def _first_argument(self) -> Any:
        state = super()._first_argument()
        return tuple(state) if isinstance(self.template, tuple) else state

    def _simulate(
        self, block: Block, rng: np.random.Generator, deadline: float
    ) -> tuple[Paths | None, int]:
        problem, n = self.problem, len(block.states)
        functions = problem.step, problem.score, problem.stop or compiled_loop.never
        rules = self.goal.sign, self.goal.level, self.last_time, problem.keep_paths
        # Where the loop stands: the path, its time, the records stored, the steps taken.
        place, best = np.array([0, -1, 0, 0]), np.zeros(1)
        current, offsets = np.empty_like(block.states[:1]), np.zeros(n + 1, np.int64)
        room = _RECORDS_PER_PATH * n
        states = np.resize(block.states, (room, current.size))
        records: tuple[np.ndarray, ...] = np.empty(room), np.empty(room, np.int64), states
        while True:
            allowed = int(min(block.step_budget, place[3] + _STEPS_PER_CALL, _UNLIMITED))
            try:
                halt = compiled_loop.run(
                    *functions, problem.args, rng, self.template, block.states, block.times, rules,
                    problem.horizon is None, allowed, place, best, current, offsets, records,
                )  # fmt: skip
            except Exception as error:
                is_typing = isinstance(error, NumbaError)
                what = "could not be compiled together" if is_typing else "raised"
                start = self.as_user(block.states)[place[0]]
                raise ScoreError(f"step, score and stop {what}: {error!r:.500}", start) from error
            if halt == compiled_loop.DONE:
                used = (array[: place[2]].copy() for array in records)
                return Paths(offsets, *used), int(place[3])
            if halt == compiled_loop.FULL:
                records = tuple(np.concatenate([array, array]) for array in records)
            elif halt == compiled_loop.NAN or np.isnan(current).any():
                self.fail_on_nan(self.as_user(current)[0])
            elif halt == compiled_loop.ENDLESS:
                self.fail_on_limit(self.as_user(current)[0])
            elif place[3] >= block.step_budget or time.monotonic() > deadline:
                return None, int(place[3])


def _is_flat(state: Any) -> bool:
    if isinstance(state, np.ndarray):
        return state.ndim == 1 and state.dtype.kind in "fiub"
    items = state if type(state) is tuple else (state,)
    return all(isinstance(item, Real) for item in items)
