"""What the evaluators of vectors and of paths share."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rarekit._evaluation.budget import Budget
from rarekit._evaluation.journal import Journal
from rarekit._evaluation.workers import Workers
from rarekit.problems._goal import Goal


@dataclass
class Evaluator(ABC):
    """Calls a problem's functions within a budget, on workers, and through a journal."""

    problem: Any
    budget: Budget = field(default_factory=Budget)
    workers: Workers = field(default_factory=Workers)
    journal: Journal = field(default_factory=Journal)

    def __post_init__(self) -> None:
        self.goal = Goal.of(self.problem)
        self._user_errstate: Any = np.geterr()  # a fit silences NumPy only in its own arithmetic

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.problem,)  # a copy, as on a worker, has a budget of its own

    @abstractmethod
    def evaluate(self, job: Any) -> Any:
        """Do one job here, with no account of it."""

    @abstractmethod
    def confirms(self, witness: Any) -> bool:
        """Return whether a job of the journal still gives the same answer."""

    @abstractmethod
    def sample_values(self, states: Any) -> np.ndarray:
        """Return numbers that the problem's functions give on these states, with no account."""

    def perform(
        self, jobs: list[Any], function: Callable[[Any, Any], Any] | None = None
    ) -> Generator[tuple[int, Any]]:
        """Yield each job's index and `evaluate(job)`, or `function(workers.context, job)`."""
        if self.workers.is_serial:
            yield from enumerate(map(self.call, jobs))
            return
        with contextlib.closing(
            self.workers.map(function or _evaluate, jobs, self.budget)
        ) as results:
            for _ in jobs:
                yield self.budget.wait_for(next, results)

    def call(self, job: Any) -> Any:
        """Do one job here, if the budget has not ended."""
        return self.budget.wait_for(self._evaluate_as_user, job)

    def _evaluate_as_user(self, job: Any) -> Any:
        with np.errstate(**self._user_errstate):
            return self.evaluate(job)


def _evaluate(context: tuple[Evaluator, Any], job: Any) -> Any:
    return context[0]._evaluate_as_user(job)
