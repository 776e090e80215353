"""A set of particles."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np


@dataclass
class Particles:
    """States with their scores.

    Attributes
    ----------
    states : ndarray
        One row a particle: standard normals for inputs that map to them, else the inputs.
        Paths are held in a private container.
    scores : ndarray of shape (n,)
        Oriented so that the event lies toward high values.
    halves : ndarray of shape (n,)
        0 or 1, the same for close relatives. A kernel that learns from the particles stays
        unbiased by moving each half with what it learnt from the other.
    """

    states: Any
    scores: np.ndarray
    halves: np.ndarray

    def __len__(self) -> int:
        return len(self.scores)

    def take(self, rows: np.ndarray) -> Self:
        """Return a copy of the particles with the given indices."""
        return type(self)(self.states.take(rows, axis=0), self.scores[rows], self.halves[rows])

    def update(self, rows: np.ndarray, states: Any, scores: np.ndarray) -> None:
        """Move the particles with the given indices to new states."""
        self.states[rows] = states
        self.scores[rows] = scores


def unrelated(states: Any, scores: np.ndarray) -> Particles:
    return Particles(states, scores, np.arange(len(scores)) & 1)


def join(parts: Sequence[Particles]) -> Particles:
    states = [part.states for part in parts]
    return Particles(
        np.concatenate(states) if isinstance(states[0], np.ndarray) else states[0].join(states),
        np.concatenate([part.scores for part in parts]),
        np.concatenate([part.halves for part in parts]),
    )
