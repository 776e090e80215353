"""The event as FORM sees it: what lies beyond a paraboloid at any design point."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from rarekit._checking.cloud import Cloud
from rarekit._checking.pool import Pool, log_sum
from rarekit._scouting.boundary import length
from rarekit._scouting.spaces import NormalSpace
from rarekit.extending import stored

_N_DRAWS, _N_REFITS = 1 << 13, 3  # that fit the cloud of the event
_LEAST_SPREAD = 0.05  # in log p: how far the true boundary is thought to be, at a design point
_SPREAD_PER_BEND = 0.05  # and further, as a share of the paraboloid's rise
_TOUCHING = 0.1  # deviations short of a paraboloid, within which a hit is no surprise
_N_OVERLAP_DRAWS = 20_000  # they give the planes' overlap to 0.3%


@stored("paraboloids")
@dataclass
class Paraboloids:
    """Arrays with one row a design point."""

    level: float
    side: float  # -1 if the medians are in the event, so that the safe inputs lie beyond
    normals: np.ndarray
    offsets: np.ndarray
    slopes: np.ndarray  # of the score along the normals
    axes: np.ndarray  # across them
    bends: np.ndarray  # away from the medians: for each axis, ahead and behind

    @classmethod
    def none(cls, level: float, side: float, dim: int) -> Self:
        arrays = (np.empty((0, *shape)) for shape in ((dim,), (), (), (dim - 1, dim), (2, dim - 1)))
        return cls(level, side, *arrays)

    @classmethod
    def flat(cls, level: float, side: float, anchor: np.ndarray, rise: float) -> Self:
        """Return a plane, toward which the margin rises by so much."""
        offset, dim = length(anchor), len(anchor)
        row = (
            anchor / offset,
            offset,
            min(rise, 1e100) / offset + 1e-300,
            np.zeros((dim - 1, dim)),
            np.zeros((2, dim - 1)),
        )
        return cls(level, side, *(np.array([item]) for item in row))

    def __len__(self) -> int:
        return len(self.offsets)

    def __add__(self, other: Self) -> Self:
        pairs = zip(self.columns, other.columns, strict=True)
        return type(self)(self.level, self.side, *map(np.concatenate, pairs))

    @property
    def columns(self) -> tuple[np.ndarray, ...]:
        return self.normals, self.offsets, self.slopes, self.axes, self.bends

    @property
    def log_bound(self) -> float:
        """A rough and low probability beyond them, from Breitung's formula for outward bends."""
        factors = np.log1p(self.offsets[:, None] * self.bends.mean(axis=1).clip(0)).sum(axis=1) / 2
        return min(log_sum(special.log_ndtr(-self.offsets) - factors), 0.0)

    def hold(self, states: np.ndarray, slack: bool) -> np.ndarray:
        """Return whether each state is beyond one of them; with `slack`, or far toward one."""
        is_near = self.cloud().reaches(states) & slack
        return (self._depths(states)[0] > -_TOUCHING).any(axis=0) | is_near

    def scores(self, states: np.ndarray) -> np.ndarray:
        return self.level + self.side * (self.slopes[:, None] * self._depths(states)[0]).max(axis=0)

    def judge(self, states: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
        depths, rises = self._depths(states)
        spreads = _LEAST_SPREAD / self.offsets.clip(1)[:, None] + _SPREAD_PER_BEND * np.abs(rises)
        scores = self.level + self.side * (self.slopes[:, None] * depths).max(axis=0)
        return scores, (self.side * (depths / spreads).max(axis=0)).clip(-1e3, 1e3)

    def cloud(self) -> Cloud:
        """Return centres just beyond the design points."""
        means = self.normals * (self.offsets + 1 / self.offsets.clip(1))[:, None]
        return Cloud(means, np.ones(len(self)), special.log_ndtr(-self.offsets))

    def pool(self, reach: float, rng: np.random.Generator) -> Pool:
        """Return draws from a cloud that is fitted to the event."""
        cloud = (
            self.cloud() if self.side > 0 else Cloud(0 * self.normals[:1], np.ones(1), np.zeros(1))
        )
        for _ in range(_N_REFITS):
            pool = Pool.draw(self, self.level, [cloud], reach, _N_DRAWS, rng)
            cloud = cloud.refitted(*pool.where(pool.inside), n_most=len(self)) or cloud
        return Pool.draw(self, self.level, [cloud], reach, _N_DRAWS, rng)

    def log_first_order(self, rng: np.random.Generator) -> float:
        """Draws within the half-spaces count their overlaps (Owen, Maximov and Chertkov 2019)."""
        logs = special.log_ndtr(-self.offsets)
        picks = rng.choice(
            len(self), _N_OVERLAP_DRAWS if len(self) > 1 else 1, p=special.softmax(logs)
        )
        states = NormalSpace(self.normals.shape[1]).draw_within(
            self.normals[picks], logs[picks], rng
        )
        counts = (states @ self.normals.T > self.offsets).sum(axis=1).clip(1)
        log_beyond = min(log_sum(logs) + math.log((1 / counts).mean()), 0.0)
        return log_beyond if self.side > 0 else math.log(max(-math.expm1(log_beyond), 1e-300))

    def _depths(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return how far each state is beyond each paraboloid, and that one's rise there."""
        rises = np.zeros((len(self), len(states)))
        for k in np.flatnonzero(self.bends.any(axis=(1, 2))):
            across = states @ self.axes[k].T
            rises[k] = (across**2 * np.where(across > 0, *self.bends[k])).sum(axis=1) / 2
        return self.normals @ states.T - self.offsets[:, None] - rises, rises
