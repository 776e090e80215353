"""Short trajectories of the process, and the states that they have reached."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from rarekit._coordinates.collective_variables import features_of
from rarekit.extending import PathTarget, stored

MAX_LAGS = 4000  # lag times over which a model follows a path, which bounds its cost
_CLOCK_CORRELATION = 0.9999  # with the time, above which a number of the state counts the steps


class Unlearnable(Exception):
    """No reaction coordinate can be learnt. The message completes "The score is kept, as ..."."""


@dataclass
class _ParallelArrays:
    """A base for dataclasses whose fields are arrays with a row for each item."""

    def __len__(self) -> int:
        return len(self.columns[0])

    @property
    def columns(self) -> list[np.ndarray]:
        return [getattr(self, field.name) for field in fields(self)]

    def take(self, rows: Any) -> Self:
        return type(self)(*(column[rows] for column in self.columns))

    def joined(self, other: Self | None) -> Self:
        if other is None:
            return self
        return type(self)(*map(np.concatenate, zip(self.columns, other.columns, strict=True)))


@stored("sites")
@dataclass
class VisitedStates(_ParallelArrays):
    """States from which a trajectory can go on, with the times at which they were reached."""

    states: np.ndarray  # as the dynamics store them
    features: np.ndarray  # a state's numbers, and then its score
    times: np.ndarray

    @classmethod
    def initial(cls, states: np.ndarray, target: PathTarget) -> Self:
        dynamics = target.dynamics
        features = features_of(dynamics.as_rows(states), dynamics.scores(states))
        return cls(states, features, np.zeros(len(states), np.int64))

    @property
    def has_clock(self) -> bool:
        """Whether the states carry the time, so that `step` may not work past the horizon."""
        times, columns = self.times - self.times.mean(), self.features - self.features.mean(axis=0)
        sizes = np.linalg.norm(times) * np.linalg.norm(columns, axis=0)
        return bool((np.abs(times @ columns) > _CLOCK_CORRELATION * sizes).any())


@stored("laps")
@dataclass
class ShortTrajectories(_ParallelArrays):
    """Time-lagged pairs: the features at the two ends of trajectories of one lag time."""

    before: np.ndarray
    after: np.ndarray
    is_hit: np.ndarray  # in the event, were the path to end here
    is_over: np.ndarray  # absorbed, by the event or by a stop

    @classmethod
    def run(
        cls, starts: VisitedStates, lag: int, last_time: float, target: PathTarget, rng: Any
    ) -> tuple[Self, VisitedStates]:
        """Simulate one from each start. Also return the ends of those that were not absorbed."""
        lengths = np.minimum(lag, last_time - starts.times).astype(np.int64)
        paths = target.advance(starts.states, lengths, rng, is_first=not starts.times.any())
        states, times, dynamics = paths.states[paths.tops], starts.times + lengths, target.dynamics
        scores = dynamics.scores(states)
        is_hit = scores > target.goal.level
        is_over = dynamics.stopped(states) | (times >= last_time) | paths.are_past_horizon
        is_over |= is_hit & (target.problem.when == "ever")
        ends = VisitedStates(states, features_of(dynamics.as_rows(states), scores), times)
        if ends.features.shape != starts.features.shape:
            raise Unlearnable("the states are not vectors of one length")
        return cls(starts.features, ends.features, is_hit, is_over), ends.take(~is_over)
