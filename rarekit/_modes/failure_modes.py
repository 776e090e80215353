"""The failure modes that have been found, each with the half-space beyond its design point."""

import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from rarekit._distributions.bit_lists import as_dense
from rarekit._modes.boundary import length, unit
from rarekit._modes.design_point import INNERMOST
from rarekit._numerics import log_sum
from rarekit._results.mode import Mode
from rarekit._storage.tags import stored

_FLAT = 0.5  # of a half-space's draws; with so many in the event, it stands for its mode
_SAME = math.cos(0.14)  # design points within this angle are one mode
_MOST_PAIRS = 1 << 17  # of a point and a mode, that are compared at once
_MAX_RETREATS = 50  # out of half-spaces, for one wide draw


@stored("regions", renamed={"anchors": "design_points", "is_short": "is_unconverged"})
@dataclass
class FailureModes:
    """A table with a row for each failure mode.

    A mode's half-space is `coordinates @ normal > offset`. In standard normal space that is FORM's
    approximation, and the offset is the reliability index. For bits it is a minimal cut set.
    """

    design_points: np.ndarray  # as states
    cores: np.ndarray  # points of the mode, from which a straight line stays in it if it is convex
    normals: np.ndarray
    offsets: np.ndarray
    log_masses: np.ndarray  # the log probabilities of the half-spaces
    hit_shares: np.ndarray  # how much of each is in the event, from a few draws
    names: np.ndarray = field(default_factory=lambda: np.empty(0, object))
    # Searches that stopped short of a neighbour's design point. They still serve for sampling.
    is_unconverged: np.ndarray = field(default_factory=lambda: np.empty(0, bool))

    @classmethod
    def none(cls, like: np.ndarray) -> Self:
        states, numbers = like[:0], np.empty(0)
        return cls(states, states, states.astype(float), numbers, numbers, numbers)

    def __len__(self) -> int:
        return len(self.offsets)

    def __add__(self, other: Self) -> Self:
        if not len(self) or not len(other):
            return self if len(self) else other
        return type(self)(*map(np.concatenate, zip(self.columns, other.columns, strict=True)))

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(*(column[rows] for column in self.columns))

    @property
    def columns(self) -> tuple[np.ndarray, ...]:
        numbers = self.offsets, self.log_masses, self.hit_shares
        return (
            self.design_points,
            self.cores,
            self.normals,
            *numbers,
            self.names,
            self.is_unconverged,
        )

    @property
    def is_flat(self) -> np.ndarray:
        """Whether most of the half-space is in the event."""
        return self.hit_shares >= _FLAT

    @property
    def has_boundary(self) -> np.ndarray:
        """False for a mode that reaches the origin, as a cone does; it has no half-space."""
        return self.offsets > 2 * INNERMOST

    @property
    def log_probabilities(self) -> np.ndarray:
        """Rough, and too low for a mode that spills out of its half-space."""
        with np.errstate(divide="ignore"):
            return self.log_masses + np.log(self.hit_shares)

    @property
    def log_total(self) -> float:
        """The log of their sum, which counts overlaps twice."""
        return log_sum(self.log_probabilities)

    @property
    def log_largest(self) -> float:
        """A lower bound on the event's log probability that can be trusted."""
        return float(self.log_probabilities[self.is_flat].max(initial=-math.inf))

    def contain(self, coordinates: np.ndarray, nearness: float = 1.0) -> np.ndarray:
        """Return a row for each point and a column for each half-space."""
        return coordinates @ self.normals.T > nearness * self.offsets

    def draw_within(self, picks: np.ndarray, space: Any, rng: np.random.Generator) -> np.ndarray:
        """Draw from the inputs' distribution, given each picked half-space."""
        return space.draw_within(self.normals[picks], self.log_masses[picks], rng)

    def has(self, normal: np.ndarray, offset: float) -> bool:
        """Whether a half-space of this normal and offset adds nothing."""
        if not len(self):
            return False
        sizes = np.sqrt(np.einsum("ij,ij->i", self.normals, self.normals)) * length(normal)
        is_parallel = self.normals @ normal >= _SAME * sizes
        return bool((is_parallel & (self.offsets < offset / _SAME) & self.has_boundary).any())

    def avoid(
        self, states: np.ndarray, space: Any, nearness: float, rng: np.random.Generator
    ) -> np.ndarray:
        """Move states out of the flat modes, where they could show nothing new."""
        flat, rows = self.take(self.is_flat), np.arange(len(states))
        for _ in range(_MAX_RETREATS if len(flat) else 0):
            depths = space.coordinates(states[rows]) @ flat.normals.T - nearness * flat.offsets
            is_in = depths.max(axis=1) > 0
            rows, deepest = rows[is_in], depths.argmax(axis=1)[is_in]
            if not len(rows):
                return states
            normals, offsets = flat.normals[deepest], flat.offsets[deepest]
            states[rows] = space.retreat(states[rows], normals, offsets, rng)
        return np.delete(states, rows, axis=0) if len(flat) else states

    def owners(self, coordinates: np.ndarray, space: Any, strictly: bool) -> np.ndarray:
        """Return each point's mode. If `strictly`, it is -1 unless the point is near one."""
        if not len(coordinates):
            return np.empty(0, int)
        if len(coordinates) > (n := _MOST_PAIRS // len(self) + 1):
            parts = (coordinates[start : start + n] for start in range(0, len(coordinates), n))
            return np.concatenate([self.owners(part, space, strictly) for part in parts])
        along = coordinates @ self.normals.T
        is_near = along > space.nearnesses[-1] * self.offsets
        bonus = np.ptp(along) + np.ptp(self.offsets) + self.offsets.max()  # flat modes come first
        ranks = np.where(is_near & self.is_flat, along - self.offsets + bonus, along)
        owners = ranks.argmax(axis=1)
        return np.where(is_near[np.arange(len(owners)), owners] | (not strictly), owners, -1)

    def nearer_neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """For each mode, return the closest in angle of those nearer the origin, and the cosine."""
        is_nearer = (self.offsets < self.offsets[:, None]) & self.has_boundary
        cosines = np.where(is_nearer, self.normals @ self.normals.T, -1)
        return cosines.argmax(axis=1), cosines.max(axis=1)

    def reported(self, shares: np.ndarray, space: Any, to_user: Any) -> list[Mode]:
        """Return those with a share of the event, the largest first."""
        modes, points = [], as_dense(to_user(self.design_points)) if len(self) else []
        if self.is_unconverged.any():
            shares, [neighbours, _] = shares.copy(), self.nearer_neighbours()
            for k in sorted(np.flatnonzero(self.is_unconverged), key=lambda k: -self.offsets[k]):
                shares[neighbours[k]], shares[k] = shares[neighbours[k]] + shares[k], 0
        for k in np.argsort(-shares, kind="stable")[: np.count_nonzero(shares > 0)].tolist():
            normals = space.as_normals(self.design_points[k])
            alpha, index = unit(normals), length(normals) * bool(self.has_boundary[k])
            alpha = normals if alpha is None else alpha
            modes.append(Mode(float(shares[k]), points[k], index, alpha, self.names[k]))
        return modes
