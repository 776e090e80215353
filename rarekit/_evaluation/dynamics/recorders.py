"""What is kept of the states that a loop visits.

A coordinate never changes a path, only the states worth keeping. So the loops know nothing of it:
they hand over every state, and it is evaluated here, in large batches.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rarekit._evaluation.dynamics.paths import Paths
from rarekit.problems._goal import EVENT_HEIGHT, LOWEST_SCORE

BATCH_NUMBERS = 1 << 16  # in the states of one batch, which then stays in the cache
_MAX_PIECES = 2000  # of records, before they are merged

Columns = tuple[np.ndarray, ...]


class Visits(NamedTuple):
    """States, in order of time within each path."""

    owners: np.ndarray
    scores: np.ndarray  # oriented
    times: np.ndarray
    states: np.ndarray


class WaitingVisits:
    """Gathers visits into batches, on which the user's functions are cheap to call."""

    def __init__(self) -> None:
        self._pieces: list[Columns] = []
        self._size = 0

    def add(self, visits: Columns) -> Visits | None:
        """Return a batch, if one is full."""
        if len(visits[0]):
            self._pieces.append(visits)
            self._size += visits[-1].size
        return self.take() if self._size >= BATCH_NUMBERS or visits[-1].dtype == object else None

    def take(self) -> Visits | None:
        pieces, self._pieces, self._size = self._pieces, [], 0
        return Visits(*_merged(pieces)) if pieces else None


class Recorder:
    """Stores the records of paths: the states at which the score set a new maximum."""

    wants_all = False

    def __init__(self) -> None:
        self._kept: list[Columns] = []

    def add(self, visits: Columns) -> None:
        self._kept.append(visits)
        if len(self._kept) > _MAX_PIECES:
            self._kept[1:] = [_merged(self._kept[1:])]

    def paths(self) -> Paths:
        return Paths.from_records(*_merged(self._kept))


class SelectiveRecorder(Recorder):
    """Is handed every state, and stores each path's last; or all, if `keeps_all`."""

    wants_all = True

    def __init__(self, maxima: np.ndarray, keeps_all: bool = False) -> None:
        super().__init__()
        self._maxima, self._keeps_all = maxima.copy(), keeps_all
        self._waiting = WaitingVisits()
        self._latest: list[Columns] = []  # each path's, and whether it is kept already

    def add(self, visits: Columns) -> None:
        if batch := self._waiting.add(visits):
            self._select(batch)

    def paths(self) -> Paths:
        if batch := self._waiting.take():
            self._select(batch)
        [(*latest, is_kept)] = self._latest
        super().add(_rows(latest, np.flatnonzero(~is_kept)))
        return super().paths()

    def _choose(self, visits: Visits, rose: np.ndarray) -> Columns:
        """Return which visits are records, and then any further column."""
        return (np.zeros(len(rose), bool),)

    def _select(self, visits: Visits) -> None:
        maxima, rose = _running_maxima(visits.owners, visits.scores, self._maxima)
        is_kept, *further = self._choose(visits, rose)
        is_kept |= self._keeps_all
        columns = visits.owners, maxima, visits.times, visits.states, *further
        super().add(_rows(columns, np.flatnonzero(is_kept)))
        self._latest = [self._last(_merged([*self._latest, self._last((*columns, is_kept))]))]

    def _last(self, columns: Columns) -> Columns:
        rows = np.full(len(self._maxima), -1)
        np.maximum.at(rows, columns[0], np.arange(len(columns[0])))
        return _rows(columns, rows[rows >= 0])


class CoordinateRecorder(SelectiveRecorder):
    """Keeps the states at which a coordinate or the score rose. The event tops every height."""

    def __init__(
        self,
        maxima: np.ndarray,
        keeps_all: bool,
        coordinate: Callable[[Visits], np.ndarray],
        level: float,
        at_end: bool,
    ) -> None:
        super().__init__(maxima, keeps_all)
        self._coordinate, self._level, self._at_end = coordinate, level, at_end
        self._heights, self._scores = np.full((2, len(maxima)), -math.inf)

    def paths(self) -> Paths:
        paths = super().paths()
        if self._at_end:
            paths.maxima[:], paths.maxima[paths.tops] = -math.inf, self._scores
        assert paths.heights is not None
        paths.heights[paths.maxima > self._level] = EVENT_HEIGHT
        return paths

    def _choose(self, visits: Visits, rose: np.ndarray) -> Columns:
        values = self._coordinate(visits).clip(LOWEST_SCORE, EVENT_HEIGHT / 2)
        heights, climbed = _running_maxima(visits.owners, values, self._heights)
        if not self._at_end:
            return climbed | rose, heights
        owners, scores = self._last((visits.owners, visits.scores))
        self._scores[owners] = scores
        return climbed, heights


class ExitRecorder(SelectiveRecorder):
    """Keeps the first state of each excursion from home. Their `heights` are 1, and others' 0."""

    def __init__(self, maxima: np.ndarray, is_home: Callable[[Visits], np.ndarray]) -> None:
        super().__init__(maxima)
        self._is_home, self._last_home = is_home, np.full(len(maxima), -math.inf)

    def _choose(self, visits: Visits, rose: np.ndarray) -> Columns:
        stays = np.where(self._is_home(visits), visits.times, -math.inf)
        is_exit = _running_maxima(visits.owners, stays, self._last_home)[0] == visits.times - 1
        return is_exit, is_exit.astype(float)


def _running_maxima(owners: np.ndarray, values: np.ndarray, best: np.ndarray) -> Columns:
    from rarekit._numerics.running import running_maxima

    return running_maxima(owners, values, best)


def _rows(columns: Columns | list[np.ndarray], rows: np.ndarray) -> Columns:
    return tuple(column.take(rows, axis=0) for column in columns)


def _merged(pieces: list[Columns]) -> Columns:
    if len(pieces) == 1:
        return pieces[0]
    return tuple(np.concatenate(column) for column in zip(*pieces, strict=True))
