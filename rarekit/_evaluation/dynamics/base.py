"""What the loops over paths share."""

import inspect
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from rarekit._evaluation.dynamics.inspection import WHOLE_HINT
from rarekit._evaluation.dynamics.paths import Paths
from rarekit._exceptions import ScoreError, show
from rarekit._storage.tags import stored
from rarekit.problems._goal import Goal
from rarekit.problems._path import PathProblem


@stored("Block")
@dataclass
class Block:
    """Paths to simulate together, from `states` at `times`."""

    states: np.ndarray
    times: np.ndarray
    seed: int
    step_budget: float = math.inf
    seconds: float = math.inf
    is_inspected: bool = False


class Dynamics(ABC):
    default_block_size: int
    default_max_steps = 100_000

    def __init__(self, problem: PathProblem) -> None:
        self.problem, self.goal = problem, Goal.of(problem)
        self.block_size = problem.block_size or self.default_block_size
        start = problem.start
        self.has_random_start = inspect.isroutine(start) or hasattr(start, "py_func")
        limit = problem.max_steps or self.default_max_steps
        self.last_time = limit if problem.horizon is None else problem.horizon

    def simulate(self, block: Block) -> tuple[Paths | None, int]:
        """Return the paths, or None if the budget or the time ran out, and the steps taken."""
        rng = np.random.default_rng(block.seed)
        return self._simulate(block, rng, time.monotonic() + block.seconds)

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
                "Start just outside the set where stop is true."
            )

    def _first_argument(self) -> Any:
        states = self.as_user(self.starts(1, np.random.default_rng(0)))
        return states if self.problem.vectorized else states[0]

    @abstractmethod
    def starts(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Return `n` first states, as the loop stores them."""

    def as_user(self, states: np.ndarray) -> Any:
        """Return stored states as a sequence of what the user's functions take."""
        return states

    @abstractmethod
    def _simulate(
        self, block: Block, rng: np.random.Generator, deadline: float
    ) -> tuple[Paths | None, int]: ...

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
            "meets, a horizon, or a larger max_steps.",
            state,
        )
