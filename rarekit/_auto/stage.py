"""One run of one estimator, within an automatic fit."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rarekit._numerics import TINY
from rarekit._splitting import AdaptiveSplitting
from rarekit.extending import Outcome, Run, Target, stored

_TELLING_PATHS = 5000  # with so many, some outlast a level that only one in a thousand passes


@stored("stage")
@dataclass
class Stage:
    """One estimator that `AutoEstimator` runs, with its cost and its error once it has ended."""

    estimator: Any  # unfitted
    reason: str  # which completes "this method, as ..."
    run: Run | None = None  # None once it has ended
    outcome: Outcome | None = None
    n_evaluations: int = 0
    seconds: float = 0.0
    error: float = math.inf  # relative, of the answer
    log_error: float = math.inf  # of the log probability there

    @property
    def size(self) -> int:
        return getattr(self.estimator, "n_particles", None) or self.estimator.n_samples

    @property
    def is_sound(self) -> bool:
        return self.error < math.inf and self.outcome is not None and not self.outcome.warnings

    @property
    def is_hopeless(self) -> bool:
        """Whether splitting found the event out of reach. A few paths can all end by bad luck."""
        outcome = self.outcome
        if not isinstance(self.estimator, AdaptiveSplitting) or outcome is None:
            return False
        is_on_paths = not isinstance(outcome.best.states, np.ndarray)
        return outcome.status == "not-reached" and not (is_on_paths and self.size < _TELLING_PATHS)

    def errors_above(self, other: "Stage", target: Target) -> float:
        """Compare their probabilities, in standard errors, at the level of the other's goal."""
        assert self.outcome is not None and other.outcome is not None
        level = other.outcome.alone(target).goal_level
        ours, theirs = self.outcome.tail.at(level), other.outcome.tail.at(level)
        error = math.sqrt(ours.variance + theirs.variance + TINY)
        return (ours.log_value - theirs.log_value) / error


def of_kind(kind: type, stages: list[Stage]) -> list[Stage]:
    return [stage for stage in stages if isinstance(stage.estimator, kind)]


class RemainingBudget(NamedTuple):
    """The evaluations and seconds that are left to spend, and the error that is enough."""

    n_evaluations: float
    seconds: float
    rtol: float | None
    n_particles: float = math.inf  # that the memory holds

    @property
    def is_limited(self) -> bool:
        return min(self.n_evaluations, self.seconds) < math.inf

    def __str__(self) -> str:
        """Name the aim, as part of a sentence."""
        limits = [f"{self.n_evaluations:,.0f} evaluations"] * (self.n_evaluations < math.inf)
        limits += [f"{self.seconds:.3g} seconds"] * (self.seconds < math.inf)
        aims = [f"reach a relative error of {self.rtol:g}"] if self.rtol else []
        aims += [f"end within {' and '.join(limits)}"] * bool(limits)
        return f"sized to {' and '.join(aims)}" if aims else "at its default size"
