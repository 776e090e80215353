"""Dynamics given as Numba functions of one state. States are stored as rows of numbers."""

import functools
import time
from collections.abc import Callable, Iterable
from copy import deepcopy
from numbers import Real
from typing import Any, Self

import numpy as np
from numba.core.errors import NumbaError

from rarekit._evaluation.dynamics import compiled_loop
from rarekit._evaluation.dynamics.base import Block, Dynamics, Rules
from rarekit._evaluation.dynamics.inspection import N_INSPECTED, WholeNumbers
from rarekit._evaluation.dynamics.recorders import BATCH_NUMBERS, Recorder
from rarekit._exceptions import ScoreError
from rarekit._numerics.jit import stand_in
from rarekit.problems._path import PathProblem

_UNLIMITED = 1 << 62
_STEPS_PER_CALL = 1 << 24  # the loop returns about so often, for the clock and for Ctrl-C


class CompiledDynamics(Dynamics):
    """Advances one path after another, in a loop that Numba compiles around the user's code."""

    default_block_size = 512
    default_max_steps = 10_000_000

    template: Any  # a state of the type that the loop is compiled for

    def __init__(self, problem: PathProblem) -> None:
        super().__init__(problem)
        self._stand_in = functools.cache(stand_in)  # one for the whole fit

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

    def call(self, name: str, function: Callable[..., Any], state: Any, *rest: Any) -> Any:
        own = self._stand_in(function) if hasattr(function, "py_func") else function
        return super().call(name, own, state, *rest)

    def starts(self, n: int, rng: np.random.Generator) -> np.ndarray:
        start, dtype = self.problem.start, np.asarray(self.template).dtype
        if self.has_random_start:
            return np.array([start(rng) for _ in range(n)], dtype).reshape(n, -1)
        return np.tile(np.asarray(start, dtype), (n, 1))

    def as_user(self, states: np.ndarray) -> np.ndarray:
        return states if np.ndim(self.template) else states[:, 0]

    def _one_by_one(self, states: np.ndarray) -> Iterable[Any]:
        given = self.as_user(states.copy())
        return map(tuple, given) if isinstance(self.template, tuple) else given

    def each(
        self, name: str, function: Any, states: np.ndarray, *columns: np.ndarray
    ) -> np.ndarray:
        if not hasattr(function, "py_func"):
            return super().each(name, function, states, *columns)
        try:
            return compiled_loop.mapping(self._stand_in(function), len(columns))(
                self.template, states, *columns or [None]
            )
        except Exception as error:
            raise ScoreError(
                f"{name} failed in a compiled loop: {error!r:.500}", self.as_user(states)
            ) from error

    def _simulate(
        self,
        block: Block,
        rules: Rules,
        recorder: Recorder,
        rng: np.random.Generator,
        deadline: float,
    ) -> tuple[bool, int]:
        problem, (level, stop, last_time, must_stop) = self.problem, rules
        functions = problem.step, problem.score, problem.stop or compiled_loop.never
        clock = problem.clock if self.time_horizon < np.inf else compiled_loop.never
        loop = compiled_loop.simulation(*map(self._stand_in, (*functions, clock)))
        ends = bool(stop), self.time_horizon, last_time, must_stop
        settings = self.goal.sign, level, *ends, recorder.wants_all
        # Where the loop stands: the path, its time, the visits stored, the steps taken.
        place, best, current = np.array([0, -1, 0, 0]), np.zeros(1), np.empty_like(block.states[:1])
        room = BATCH_NUMBERS // current.size + 1
        states = np.empty((room, current.size), current.dtype)
        visits = np.empty(room, np.int64), np.empty(room), np.empty(room, np.int64), states
        while True:
            allowed = int(min(block.step_budget, place[3] + _STEPS_PER_CALL, _UNLIMITED))
            try:
                halt = loop(
                    problem.args, rng, self.template, block.states, block.times, settings,
                    allowed, place, best, current, visits,
                )  # fmt: skip
            except Exception as error:
                is_typing = isinstance(error, NumbaError)
                what = "could not be compiled together" if is_typing else "raised"
                start = self.as_user(block.states)[place[0]]
                raise ScoreError(f"step, score and stop {what}: {error!r:.500}", start) from error
            if halt in (compiled_loop.DONE, compiled_loop.FULL):
                recorder.add(tuple(column[: place[2]].copy() for column in visits))
                place[2] = 0
            if halt == compiled_loop.DONE:
                return True, int(place[3])
            if halt == compiled_loop.NAN or np.isnan(current).any():
                self.fail_on_nan(self.as_user(current)[0])
            elif halt == compiled_loop.ENDLESS:
                self.fail_on_limit(self.as_user(current)[0])
            is_spent = halt == compiled_loop.PAUSED and place[3] >= block.step_budget
            if is_spent or time.monotonic() > deadline:
                return False, int(place[3])


def _is_flat(state: Any) -> bool:
    if isinstance(state, np.ndarray):
        return state.ndim == 1 and state.dtype.kind in "fiub"
    items = state if type(state) is tuple else (state,)
    return all(isinstance(item, Real) for item in items)
