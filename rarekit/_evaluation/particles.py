"""A set of particles."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rarekit._distributions.bit_lists import is_listed
from rarekit._storage.tags import stored


@stored("Particles")
@dataclass
class Particles:
    """States with their scores.

    Parameters
    ----------
    states : ndarray of shape (n, d)
        One row a particle: standard normals for inputs that map to them, else the inputs. Paths are
        held in a private container, and over 1,000 sparse bits as packed lists; `Target.to_user`
        gives those as a sparse array.
    scores : ndarray of shape (n,)
        Oriented so that the event lies toward high values.
    halves : ndarray of shape (n,), optional
        0 or 1, the same for close relatives. A kernel that learns from the particles stays unbiased
        by moving each half with what it learnt from the other.

    See Also
    --------
    Target.sample : Draws independent particles.
    Kernel : Moves them.
    """

    states: Any
    scores: np.ndarray
    halves: np.ndarray = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.halves is None:
            self.halves = np.arange(len(self.scores)) & 1

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Concatenate sets of particles.

        Parameters
        ----------
        parts : sequence of Particles
            At least one.

        Returns
        -------
        Particles
            Those of all the parts, in order.
        """
        states, scores, halves = zip(*((p.states, p.scores, p.halves) for p in parts), strict=True)
        join = np.concatenate if isinstance(states[0], np.ndarray) else states[0].join
        return cls(join(states), np.concatenate(scores), np.concatenate(halves))

    def __len__(self) -> int:
        return len(self.scores)

    def take(self, rows: np.ndarray) -> Self:
        """Select particles by index.

        Parameters
        ----------
        rows : ndarray of int, of shape (m,)
            Indices, which may repeat.

        Returns
        -------
        Particles
            A copy of those.
        """
        return type(self)(self.states.take(rows, axis=0), self.scores[rows], self.halves[rows])

    def above(self, level: float) -> Self:
        """Select the particles that score strictly above a level.

        Parameters
        ----------
        level : float
            An oriented score.

        Returns
        -------
        Particles
            A copy of those.
        """
        return self.take(np.flatnonzero(self.scores > level))

    def highest(self, n: int) -> Self:
        """Select the particles with the highest scores.

        Parameters
        ----------
        n : int
            How many, at most.

        Returns
        -------
        Particles
            A copy of those, by rising score.
        """
        return self.take(np.argsort(self.scores)[-n:])

    def thinned(self, n: int) -> Self:
        """Select evenly spaced particles.

        Parameters
        ----------
        n : int
            How many, at most.

        Returns
        -------
        Particles
            A copy of those.
        """
        return self.take(np.arange(0, len(self), len(self) // n + 1))

    def fingerprints(self) -> np.ndarray:
        """Hash the states, to tell copies from different states.

        Returns
        -------
        ndarray of int, of shape (n,)
            A number for each.
        """
        if not isinstance(self.states, np.ndarray):
            return self.states.peak_times.view(np.int64)  # which a clock makes floats
        packed = self.states if is_listed(self.states) else (row.tobytes() for row in self.states)
        return np.fromiter(map(hash, packed), np.int64, len(self))

    def update(self, rows: np.ndarray, states: Any, scores: np.ndarray) -> None:
        """Move some particles to new states, in place.

        Parameters
        ----------
        rows : ndarray of int, of shape (m,)
            Their indices.
        states : ndarray of shape (m, d)
            The new states.
        scores : ndarray of shape (m,)
            The oriented scores of those.
        """
        self.states[rows] = states
        self.scores[rows] = scores
