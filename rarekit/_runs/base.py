"""What all runs share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rarekit._exceptions import RunStopped
from rarekit._results.tail import Tail
from rarekit._results.weighted_tail import WeightedTail
from rarekit._sampling.particles import Particles
from rarekit._sampling.target import Target


@dataclass
class Outcome:
    """What one replicate found."""

    tail: Tail | WeightedTail
    samples: Particles  # in the event
    best: Particles  # a few of the highest, with or without the event
    levels: np.ndarray
    diagnostics: dict[str, np.ndarray]
    glimpses: list[Particles] = field(default_factory=list)  # a few particles of some levels
    extras: dict[str, Any] = field(default_factory=dict)  # particular to the estimator
    status: str = "ok"
    log_failed: float = -math.inf
    doubts: list[str] = field(default_factory=list)


@dataclass(kw_only=True)
class Run(ABC):
    """One replicate in progress."""

    done: bool = False
    log_failed: float = -math.inf  # the probability of the inputs that failed, roughly

    @abstractmethod
    def step(self, target: Target) -> None:
        """Advance. If this raises, `outcome` still describes the state before the step."""

    @abstractmethod
    def outcome(self, target: Target) -> Outcome | None:
        """Return what was found so far; None if nothing has been evaluated."""

    @abstractmethod
    def progress(self, target: Target) -> tuple[float, float]:
        """Return the share of the work done, roughly, and the log probability reached."""

    @abstractmethod
    def log_weight(self) -> float:
        """Return the log of the probability that one evaluation now stands for."""

    def finish(self, target: Target, between_steps: Callable[[], None]) -> Outcome:
        """Step to the end. Only a spent budget is raised; other stops become the status."""
        ending = None
        try:
            while not self.done:
                n_failures, log_weight = target._meter.n_failures, self.log_weight()
                try:
                    self.step(target)
                finally:
                    if n_new := target._meter.n_failures - n_failures:
                        self.log_failed = float(
                            np.logaddexp(self.log_failed, log_weight + math.log(n_new))
                        )
                between_steps()
        except RunStopped as stop:
            if stop.status == "budget":
                raise
            ending = stop
        outcome = self.conclude(target, ending)
        assert outcome is not None
        return outcome

    def conclude(self, target: Target, stop: RunStopped | None) -> Outcome | None:
        outcome = self.outcome(target)
        if outcome is not None:
            outcome.log_failed = self.log_failed
        if outcome is not None and stop is not None:
            outcome.status = stop.status
            outcome.doubts.insert(0, stop.reason)
        return outcome


def glimpse(particles: Particles, n: int) -> list[Particles]:
    """Return about `n` of the particles, if they are vectors that a plot could show."""
    if not (isinstance(particles.states, np.ndarray) and particles.states.ndim == 2):
        return []
    return [particles.take(np.arange(0, len(particles), len(particles) // n + 1))]


def highest(particles: Particles, n: int = 8) -> Particles:
    return particles.take(np.argsort(particles.scores)[-n:])


DIAGNOSTICS = ("level", "survival", "acceptance", "step", "ancestors", "n_evaluations")


def diagnostics_table(rows: list[list[float]], target: Target) -> dict[str, np.ndarray]:
    columns = np.array(rows, dtype=float).reshape(-1, len(DIAGNOSTICS)).T
    table = dict(zip(DIAGNOSTICS, columns, strict=True))
    table["level"] = target._goal.to_user(table["level"])
    table["n_evaluations"] = table["n_evaluations"].astype(np.int64)
    return table
