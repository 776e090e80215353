"""Paths, stored as their records: the states at which they set a new maximum."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from rarekit._storage.tags import stored


@stored("Ladders")
@dataclass
class Paths:
    """The records of path i, at least one, are `offsets[i]:offsets[i + 1]` of the other arrays.

    Indexing follows NumPy's, one path a row. When whole paths are kept, every step is a record.
    """

    offsets: np.ndarray
    maxima: np.ndarray  # the running maximum of the oriented score
    times: np.ndarray
    states: np.ndarray

    @classmethod
    def from_records(
        cls, owners: np.ndarray, maxima: np.ndarray, times: np.ndarray, states: np.ndarray
    ) -> Self:
        """Gather records that are in order of time within each path."""
        order = np.argsort(owners, kind="stable")
        return cls(_offsets(np.bincount(owners)), maxima[order], times[order], states[order])

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        offsets = _offsets(np.concatenate([np.diff(part.offsets) for part in parts]))
        columns = zip(*((part.maxima, part.times, part.states) for part in parts), strict=True)
        return cls(offsets, *map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __setitem__(self, rows: np.ndarray, paths: Self) -> None:
        sources = np.arange(len(self))
        sources[rows] = len(self) + np.arange(len(rows))
        is_whole = np.array_equal(rows, np.arange(len(self)))
        vars(self).update(vars(paths if is_whole else self.join([self, paths]).take(sources)))

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in vars(self).values())

    @property
    def tops(self) -> np.ndarray:
        """The index of each path's last record."""
        return self.offsets[1:] - 1

    def take(self, rows: np.ndarray, axis: int = 0) -> Self:
        return self._between(self.offsets[rows], self.offsets[rows + 1])

    def first_above(self, levels: np.ndarray) -> np.ndarray:
        """Return the index of each path's first record above its level, which its top must be."""
        below = _offsets(self.maxima <= np.repeat(levels, np.diff(self.offsets)))
        return self.offsets[:-1] + np.diff(below[self.offsets])

    def grafted(self, cuts: np.ndarray, shoots: Self) -> Self:
        """Return each path's records before its cut, followed by those of its shoot."""
        n = len(self)
        both = self.join([self._between(self.offsets[:-1], cuts), shoots])
        both = both.take(np.arange(2 * n).reshape(2, n).T.ravel())
        both.offsets = both.offsets[::2].copy()
        return both

    def _between(self, starts: np.ndarray, ends: np.ndarray) -> Self:
        offsets = _offsets(ends - starts)
        records = np.repeat(starts - offsets[:-1], ends - starts) + np.arange(offsets[-1])
        states = self.states.take(records, 0)
        return type(self)(offsets, self.maxima[records], self.times[records], states)


def _offsets(lengths: np.ndarray) -> np.ndarray:
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets
