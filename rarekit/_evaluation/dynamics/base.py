"""What the loops over paths share."""

import functools
import inspect
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, NoReturn

import numpy as np

from rarekit._evaluation.dynamics.clock import ClockedRecorder
from rarekit._evaluation.dynamics.inspection import WHOLE_HINT
from rarekit._evaluation.dynamics.paths import Paths
from rarekit._evaluation.dynamics.recorders import (
    CoordinateRecorder,
    ExitRecorder,
    Recorder,
    SelectiveRecorder,
    Visits,
)
from rarekit._exceptions import ScoreError, show
from rarekit._storage.tags import stored
from rarekit.problems._goal import Goal
from rarekit.problems._path import PathProblem, step_horizon
from rarekit.validation import as_numbers


@stored("Block", renamed={"lap": "end"})
@dataclass
class Block:
    """Paths to simulate together, from `states` at `times`."""

    states: np.ndarray
    times: np.ndarray
    seed: int = 0
    step_budget: float = math.inf
    seconds: float = math.inf
    is_inspected: bool = False
    maxima: np.ndarray | None = None  # of the scores before `states`
    learnt: Any = None  # a coordinate in place of the problem's, with `at(rows, scores, times)`
    end: int | None = None  # short trajectories end at this time, and keep only their last states
    roams: bool = False  # whether they go on through `stop`, and keep their exits from there

    def part(self, rows: slice, seed: int) -> "Block":
        maxima = None if self.maxima is None else self.maxima[rows]
        return replace(
            self, states=self.states[rows], times=self.times[rows], maxima=maxima, seed=seed
        )


class Rules(NamedTuple):
    """What ends the paths of a block."""

    level: float
    stop: Callable[..., Any] | None
    last_time: int
    must_stop: bool  # whether it is an error to reach `last_time`


class Dynamics(ABC):
    """Simulates blocks of paths. There is a subclass for each way to give the user's functions."""

    default_block_size: int
    default_max_steps = 100_000

    def __init__(self, problem: PathProblem) -> None:
        self.problem, self.goal = problem, Goal.of(problem)
        self.block_size = problem.block_size or self.default_block_size
        start = problem.start
        self.has_random_start = inspect.isroutine(start) or hasattr(start, "py_func")
        limit = problem.max_steps or self.default_max_steps
        horizon = step_horizon(problem)
        self.last_time = limit if horizon is None else horizon
        has_both = problem.clock is not None and problem.horizon is not None
        self.time_horizon: Any = problem.horizon if has_both else math.inf  # on the clock

    def simulate(self, block: Block) -> tuple[Paths | None, int]:
        """Return the paths, or None if the budget or the time ran out, and the steps taken."""
        problem, rng = self.problem, np.random.default_rng(block.seed)
        rules = Rules(
            math.inf if problem.when == "end" else self.goal.level,
            None if block.roams else problem.stop,
            self.last_time if block.end is None else block.end,
            step_horizon(problem) is None and block.end is None,
        )
        recorder, deadline = self._recorder(block), time.monotonic() + block.seconds
        if problem.clock and not block.roams:
            recorder, block = self._clocked(recorder, block)
        is_whole, n_steps = self._simulate(block, rules, recorder, rng, deadline)
        return self._checked(recorder.paths()) if is_whole else None, n_steps

    def _recorder(self, block: Block) -> Recorder:
        problem, at_end = self.problem, self.problem.when == "end"
        maxima = np.full(len(block.states), -np.inf) if block.maxima is None else block.maxima
        if block.roams:
            return ExitRecorder(
                maxima, lambda at: self.stopped(at.states) & (at.scores <= self.goal.level)
            )
        if block.end is not None:
            return SelectiveRecorder(maxima)
        if block.learnt or problem.coordinate or at_end:
            coordinate = functools.partial(self._heights, block.learnt)
            return CoordinateRecorder(
                maxima, problem.keep_paths, coordinate, self.goal.level, at_end
            )
        return SelectiveRecorder(maxima, keeps_all=True) if problem.keep_paths else Recorder()

    def _clocked(self, recorder: Recorder, block: Block) -> tuple[Recorder, Block]:
        """The loops go on counting steps, which whole paths now do from 0."""
        zeros = np.zeros(len(block.states), np.int64)
        times, n_steps = (block.times, zeros) if block.end is None else (zeros, block.times)
        clocked = ClockedRecorder(recorder, self.readings, self.time_horizon, block.states, times)
        return clocked, replace(block, times=n_steps)

    def _heights(self, learnt: Any, visits: Visits) -> np.ndarray:
        coordinate, (_, scores, times, states) = self.problem.coordinate, visits
        times = self.readings(states) if self.problem.clock else times
        if learnt := learnt or getattr(coordinate, "_learnt", None):
            values = learnt.at(self.as_rows(states), scores, times)
            # The committor is 0 where a path stops, which a smooth fit can't know.
            values = np.where(self.stopped(states) & ~np.isnan(values), -np.inf, values)
        else:
            values = (
                scores if coordinate is None else self.each("coordinate", coordinate, states, times)
            )
        for row in np.flatnonzero(np.isnan(values))[:1]:
            state = self.as_user(states[row : row + 1])[0]
            if np.isnan(scores[row]) or np.any(state != state):
                self.fail_on_nan(state)
            raise ScoreError(
                f"coordinate returned NaN, at {show(state)} and time {times[row]}.", state
            )
        return values

    def _checked(self, paths: Paths) -> Paths:
        return paths

    def scores(self, states: np.ndarray) -> np.ndarray:
        """Return the oriented scores of stored states."""
        return self.goal.orient(self.each("score", self.problem.score, states))

    def readings(self, states: np.ndarray) -> np.ndarray:
        """Return the clock's times of stored states."""
        return self.each("clock", self.problem.clock, states)

    def stopped(self, states: np.ndarray) -> np.ndarray:
        if self.problem.stop is None:
            return np.zeros(len(states), bool)
        return self.each("stop", self.problem.stop, states).astype(bool)

    def each(
        self, name: str, function: Any, states: np.ndarray, *columns: np.ndarray
    ) -> np.ndarray:
        """Return the function's value at each stored state, and its row of any further columns."""
        rows = zip(self._one_by_one(states), *(column.tolist() for column in columns), strict=True)
        return np.array([self._number(name, function, *row) for row in rows], dtype=float)

    def _one_by_one(self, states: np.ndarray) -> Iterable[Any]:
        return states

    def _number(self, name: str, function: Any, state: Any, *rest: Any) -> float:
        value = self.call(name, function, state, *rest)
        if isinstance(value, float | int):
            return value
        return float(as_numbers(name, value, 1, lambda: state, "")[0])

    def as_rows(self, states: np.ndarray) -> np.ndarray:
        """Return stored states as rows of floats; with no column, if they are not numbers."""
        try:
            return np.asarray(states.tolist() if states.dtype == object else states, float).reshape(
                len(states), -1
            )
        except (TypeError, ValueError):
            return np.empty((len(states), 0))

    def check_start(self) -> None:
        """Refuse a fixed start from which no path takes a step, unless it is in the event."""
        if self.has_random_start or self.problem.stop is None:
            return
        score = self.call("score", self.problem.score, self._first_argument())
        stopped = self.call("stop", self.problem.stop, self._first_argument())
        is_plain = np.size(score) == np.size(stopped) == 1 and np.asarray(score).dtype.kind in "fiu"
        if is_plain and np.all(stopped) and self.goal.sign * np.sum(score) <= self.goal.level:
            raise ValueError(
                f"start={show(self.problem.start)} is already stopped, so no path takes a step. "
                "Start just outside the set where stop is true, or ask for a TransitionRate."
            )

    def _first_argument(self) -> Any:
        states = self.starts(1, np.random.default_rng(0))
        return states if self.problem.vectorized else deepcopy(next(iter(self._one_by_one(states))))

    @abstractmethod
    def starts(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Return `n` first states, as the loop stores them."""

    def as_user(self, states: np.ndarray) -> Any:
        """Return stored states as a sequence of what the user's functions take."""
        return states

    @abstractmethod
    def _simulate(
        self,
        block: Block,
        rules: Rules,
        recorder: Recorder,
        rng: np.random.Generator,
        deadline: float,
    ) -> tuple[bool, int]:
        """Hand the visits to the recorder. Return whether all paths ended, and the steps taken."""

    def call(self, name: str, function: Callable[..., Any], state: Any, *rest: Any) -> Any:
        try:
            return function(state, *rest)
        except Exception as error:
            hint = (
                "If it takes one state at a time, pass vectorized=False." * self.problem.vectorized
            )
            hint = WHOLE_HINT if "Cannot cast" in str(error) else hint
            what = f"On the state {show(state)}, {name} raised {type(error).__name__}: {error}."
            raise ScoreError(f"{what} {hint}".rstrip(), state) from error

    def fail_on_nan(self, state: Any) -> NoReturn:
        raise ScoreError(
            f"A path's state or score turned NaN, at {show(state)}. The step may be unstable.",
            state,
        )

    def fail_on_limit(self, state: Any) -> NoReturn:
        raise ScoreError(
            f"A path did not stop within the limit of max_steps={self.last_time} "
            f"({self.last_time:,} steps); its state is {show(state)}. Give a stop that every path "
            f"meets, a horizon{' that the clock passes' * bool(self.problem.clock)}, or a larger "
            "max_steps.",
            state,
        )
