"""What a short run of splitting says of a reaction coordinate."""

import math
from typing import Any, NamedTuple, Self

from rarekit.extending import Run, Target, stored

N_PARTICLES = 500  # enough to read a variance to about a third
_NEARLY_IDEAL = 1.5  # times the variance with independent draws, which no coordinate is below
_SOUND = 4.0  # times that, within which a variance can be believed
_CLEARLY = 1.5  # a ratio of two pilots' costs, which their noise alone often gives
_SHALLOW = -5.0  # a log probability, before which even a poor coordinate does well
_N_ERRORS = 2.0  # an estimate that is further below its rival's has lost a part of the event


@stored("pilot-result")
class PilotResult(NamedTuple):
    """A pilot run's estimate and cost. Its variance is infinite if it did not reach the event."""

    n_steps: int
    log_p: float = -math.inf
    variance: float = math.inf
    ideal: float = 0.0
    is_whole: bool = True  # False if its steps ran out; the figures are then of its last level

    @classmethod
    def of(cls, pilot: Run, n_steps: int, target: Target) -> Self:
        if not pilot.done or (outcome := pilot.outcome(target)) is None:
            return cls(n_steps)
        point = outcome.tail.at(target.goal.level)
        return cls(n_steps, point.log_p, point.variance, point.ideal)

    @classmethod
    def so_far(cls, pilot: Any, n_steps: int) -> Self:
        point = pilot.leader.curve.end
        if point.log_p > _SHALLOW:
            return cls(n_steps, is_whole=False)
        return cls(n_steps, point.log_p, point.variance, point.ideal, is_whole=False)

    @property
    def is_nearly_ideal(self) -> bool:
        return self.variance <= _NEARLY_IDEAL * self.ideal

    @property
    def is_sound(self) -> bool:
        return self.variance <= _SOUND * self.ideal

    def steps_for(self, n_particles: int, rtol: float | None) -> float:
        """Return the steps of such a run with so many particles; or for `rtol`, if given."""
        if self.variance == math.inf or not self.is_whole:
            return math.inf
        return self.n_steps * (self.variance / rtol**2 if rtol else n_particles / N_PARTICLES)

    def beats(self, other: "PilotResult") -> bool:
        """Whether its squared error × steps is clearly the smaller."""
        are_whole = self.is_whole and other.is_whole
        return are_whole and _CLEARLY * self._cost(other) < other._cost(self)  # noqa: SLF001

    def _cost(self, rival: "PilotResult") -> float:
        """Return squared error × steps. An estimate far below its rival's counts that as bias."""
        if math.inf in (self.variance, rival.variance):
            return self.variance * self.n_steps
        log_gap = rival.log_p - self.log_p
        is_low = log_gap > _N_ERRORS * math.sqrt(self.variance + rival.variance)
        return (self.variance + is_low * log_gap**2) * self.n_steps
