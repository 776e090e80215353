"""Paths in continuous time, whose states carry their own clock."""

from collections.abc import Callable

import numpy as np

from rarekit._evaluation.dynamics.paths import Paths
from rarekit._evaluation.dynamics.recorders import Columns, Recorder, Visits, WaitingVisits
from rarekit.problems._path import check_forward


class ClockedRecorder(Recorder):
    """Hands visits on with the time since their path began, and none that is past the horizon.

    Such a visit becomes a repeat of the one before, with the sign of its time turned. The repeat
    shows that the path is over, which its state alone does not, so no copy goes on from it.
    """

    def __init__(
        self,
        inner: Recorder,
        read: Callable[[np.ndarray], np.ndarray],
        horizon: float,
        states: np.ndarray,
        times: np.ndarray,
    ) -> None:
        self.wants_all, self._waiting = inner.wants_all, WaitingVisits()
        self._inner, self._read, self._horizon = inner, read, horizon
        self._first = read(states)
        self._origins, self._is_over = self._first - np.abs(times), np.signbit(times)
        self._latest = Visits(np.arange(len(states)), np.full(len(states), np.nan), times, states)
        if (self._first > horizon).any():
            raise ValueError(
                f"A path starts at the time {self._first.max():g}, past the horizon of {horizon:g}"
            )

    def add(self, visits: Columns) -> None:
        if batch := self._waiting.add(visits):
            self._hand_on(batch)

    def paths(self) -> Paths:
        if batch := self._waiting.take():
            self._hand_on(batch)
        return self._inner.paths()

    def _hand_on(self, visits: Visits) -> None:
        owners, scores, n_steps, states = visits
        readings = self._read(states)
        check_forward(self._first[owners], readings)
        is_over = self._is_over[owners]
        is_late = (readings > self._horizon) | (is_over & (n_steps > 0))
        times = np.where(is_over, -1, 1) * (readings - self._origins[owners])
        counted = Visits(*(column[~is_late] for column in (owners, scores, times, states)))
        self._inner.add(counted)
        if self.wants_all and self._horizon < np.inf:
            self._remember(counted)
            late = Visits(*(column[owners[is_late]] for column in self._latest))
            self._inner.add(late._replace(times=-np.abs(late.times)))

    def _remember(self, visits: Visits) -> None:
        rows = np.arange(len(self._origins))
        np.maximum.at(rows, visits.owners, len(rows) + np.arange(len(visits.owners)))
        both = map(np.concatenate, zip(self._latest, visits, strict=True))
        self._latest = Visits(*(column.take(rows, axis=0) for column in both))
