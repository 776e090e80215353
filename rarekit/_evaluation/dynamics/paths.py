"""Paths, stored as their records: the states that a copy could branch from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from rarekit._storage.tags import stored


@stored("Ladders")
@dataclass
class Paths:
    """Paths, stored as their records: the states at which they set a new maximum.

    The records of path i, at least one, are `offsets[i]:offsets[i + 1]` of the other arrays.
    Indexing follows NumPy's, one path a row. When whole paths are kept, every step is a record.
    Paths with `heights` have a record where either column rises, and one at their end.
    """

    offsets: np.ndarray
    maxima: np.ndarray  # the running maximum of the oriented score
    times: np.ndarray  # in steps, or as `ClockedRecorder` gives them
    states: np.ndarray
    heights: np.ndarray | None = None  # the running maximum of a coordinate

    @classmethod
    def from_records(cls, owners: np.ndarray, *columns: np.ndarray) -> Self:
        """Gather records that are in order of time within each path."""
        order = np.argsort(owners, kind="stable")
        return cls(_offsets(np.bincount(owners)), *(own.take(order, 0) for own in columns))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        offsets = _offsets(np.concatenate([np.diff(part.offsets) for part in parts]))
        columns = zip(*(part._columns for part in parts), strict=True)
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
        return sum(array.nbytes for array in (self.offsets, *self._columns))

    @property
    def _columns(self) -> list[np.ndarray]:
        return [
            self.maxima,
            self.times,
            self.states,
            *([] if self.heights is None else [self.heights]),
        ]

    @property
    def tops(self) -> np.ndarray:
        """The index of each path's last record."""
        return self.offsets[1:] - 1

    @property
    def are_past_horizon(self) -> np.ndarray:
        """Whether each path's last step took its clock past the horizon, if that was recorded."""
        return np.signbit(self.times[self.tops])

    @property
    def peak_times(self) -> np.ndarray:
        """When each path reached its highest point."""
        column = self.maxima if self.heights is None else self.heights
        with np.errstate(over="ignore"):
            return self.times[self.first_above(np.nextafter(column[self.tops], -np.inf), column)]

    def take(self, rows: np.ndarray, axis: int = 0) -> Self:
        return self._between(self.offsets[rows], self.offsets[rows + 1])

    def first_above(self, levels: np.ndarray, column: np.ndarray | None = None) -> np.ndarray:
        """Return the index of each path's first record above its level, which its top must be."""
        column = self.maxima if column is None else column
        below = _offsets(column <= np.repeat(levels, np.diff(self.offsets)))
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
        return type(self)(offsets, *(column.take(records, 0) for column in self._columns))


def _offsets(lengths: np.ndarray) -> np.ndarray:
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets
