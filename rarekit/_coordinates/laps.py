"""Short runs of the process, and the states that they have reached."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from rarekit._coordinates.view import features_of
from rarekit.extending import PathTarget, stored

_CLOCK_CORRELATION = 0.9999


class Unlearnable(Exception):
    """Its message completes "The score is kept, as ..."."""


@dataclass
class _Rows:
    """Arrays with a row for each item."""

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
class Sites(_Rows):
    """States from which a path goes on."""

    states: np.ndarray
    features: np.ndarray
    times: np.ndarray

    @classmethod
    def first(cls, states: np.ndarray, target: PathTarget) -> Self:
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
class Laps(_Rows):
    before: np.ndarray  # features
    after: np.ndarray
    is_hit: np.ndarray  # in the event, were the path to end here
    is_over: np.ndarray

    @classmethod
    def run(
        cls, starts: Sites, n_steps: int, last_time: float, target: PathTarget, rng: Any
    ) -> tuple[Self, Sites]:
        """Also return where the paths that go on have got to."""
        lengths, dynamics = np.minimum(n_steps, last_time - starts.times), target.dynamics
        paths = target.advance(
            starts.states, lengths.astype(np.int64), rng, is_first=not starts.times.any()
        )
        states, times = paths.states[paths.tops], starts.times + lengths.astype(np.int64)
        scores = dynamics.scores(states)
        is_hit = scores > target.goal.level
        is_over = dynamics.stopped(states) | (times >= last_time)
        is_over |= is_hit & (target.problem.when == "ever")
        ends = Sites(states, features_of(dynamics.as_rows(states), scores), times)
        if ends.features.shape != starts.features.shape:
            raise Unlearnable("the states are not vectors of one length")
        return cls(starts.features, ends.features, is_hit, is_over), ends.take(~is_over)
