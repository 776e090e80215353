"""The event as SORM sees it: what lies beyond a paraboloid at any design point."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from rarekit._correction.mixture import IsotropicMixture
from rarekit._correction.pool import MAX_U, CandidatePool
from rarekit._form.subspace import Subspace
from rarekit._modes.boundary import length
from rarekit._modes.spaces import NormalSpace
from rarekit._numerics import HUGE, TINY, log_sum
from rarekit.extending import stored

_N_DRAWS, _N_REFITS = 1 << 13, 3  # that fit the importance density of the event
_MODEL_ERROR = 0.05  # assumed of a paraboloid: in log p at its apex, and as a share of its height
_TOUCHING = 0.1  # standard deviations short of a paraboloid, within which it explains a hit
_N_OVERLAP_DRAWS = 20_000  # they give the planes' overlap to 0.3%

_RENAMED = {"offsets": "indices", "slopes": "gradient_norms", "bends": "curvatures"}


@stored("paraboloids", renamed=_RENAMED | {"spreads": "scatters"})
@dataclass
class SormEvent:
    """A union of paraboloids in standard normal space, with a row in each array for each.

        a · u > β + shift + ½ Σ κᵢ (vᵢ · u)² + ½ Σ dⱼ ũⱼ²

    Here `a` is the unit normal at the design point, β the reliability index, and κᵢ are principal
    curvatures along the axes vᵢ. With many inputs only the large ones are listed. The others are
    summed up as a curvature dⱼ for each input, where ũ is u less its part along `a`.
    """

    level: float
    side: float  # -1 if the medians are in the event, so that the safe inputs lie beyond
    normals: np.ndarray  # a
    indices: np.ndarray  # β
    gradient_norms: np.ndarray  # of the score, at the design points
    axes: np.ndarray  # v
    curvatures: np.ndarray  # κ, away from the medians: ahead and behind, which differ at a corner
    diagonals: np.ndarray  # d
    shifts: np.ndarray  # the boundary's median height above the paraboloid, if that was measured
    scatters: np.ndarray  # and its standard deviation

    @classmethod
    def none(cls, level: float, side: float, dim: int) -> Self:
        shapes = (dim,), (), (), (0, dim), (2, 0), (dim,), (), ()
        return cls(level, side, *(np.empty((0, *shape)) for shape in shapes))

    def plane_at(self, point: np.ndarray, rise: float) -> Self:
        """Return the tangent plane at a design point, to which the margin rises by so much."""
        index, dim = length(point), len(point)
        no_curvature = np.zeros((0, dim)), np.zeros((2, 0)), np.zeros(dim), 0.0, 0.0
        row = point / index, index, min(rise, HUGE) / index + TINY, *no_curvature
        return type(self)(self.level, self.side, *(np.array([item]) for item in row))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The second format lists every principal curvature."""
        shapes = {"diagonals": "normals", "shifts": "indices", "scatters": "indices"}
        vars(self).update({new: np.zeros_like(state[like]) for new, like in shapes.items()} | state)

    def __len__(self) -> int:
        return len(self.indices)

    def __add__(self, other: Self) -> Self:
        rank = max(self.axes.shape[1], other.axes.shape[1])
        pairs = zip(self._columns(rank), other._columns(rank), strict=True)
        return type(self)(self.level, self.side, *map(np.concatenate, pairs))

    @property
    def mixture(self) -> IsotropicMixture:
        """An importance density with a component just beyond each design point."""
        means = self.normals * (self.indices + 1 / self.indices.clip(1))[:, None]
        return IsotropicMixture(means, np.ones(len(self)), special.log_ndtr(-self.indices))

    @property
    def are_planes(self) -> bool:
        return not (self.curvatures.any() or self.diagonals.any() or self.shifts.any())

    @property
    def log_rough(self) -> float:
        """A low guess at the log probability: Breitung's Φ(−β) / Π √(1 + β κᵢ), for κᵢ > 0."""
        outward = self.curvatures.mean(axis=1).clip(0)
        log_factors = np.log1p(self.indices[:, None] * outward).sum(axis=1) / 2
        indices = self._mean_indices / np.sqrt(1 + (self.diagonals**2).sum(axis=1) / 2)
        return min(log_sum(special.log_ndtr(-indices) - log_factors), 0.0)

    def log_first_order(self, rng: np.random.Generator) -> float:
        """Return FORM's log probability: Σ Φ(−β), times the mean of 1 / planes that a draw passes.

        The draws are beyond one plane each, so that overlaps count once.
        """
        logs, space = special.log_ndtr(-self.indices), NormalSpace(self.normals.shape[1])
        n = _N_OVERLAP_DRAWS if len(self) > 1 else 1
        picks = rng.choice(len(self), n, p=special.softmax(logs))
        states = space.draw_within(self.normals[picks], logs[picks], rng)
        counts = (states @ self.normals.T > self.indices).sum(axis=1).clip(1)
        log_beyond = min(log_sum(logs) + math.log((1 / counts).mean()), 0.0)
        return log_beyond if self.side > 0 else math.log(max(-math.expm1(log_beyond), TINY))

    def pool(self, max_index: float, rng: np.random.Generator) -> CandidatePool:
        """Return draws from an importance density that starts at the design points, and adapts."""
        mixture = self.mixture
        if self.side < 0:  # the event holds the origin, unless many curvatures add up to move it
            k = self.indices.argmin()
            mixture = IsotropicMixture.around(min(self.indices[k], 0) * self.normals[[k]])
        for _ in range(_N_REFITS):
            pool = CandidatePool.draw(self, self.level, mixture, max_index, _N_DRAWS, rng)
            mixture = mixture.refitted(*pool.where(pool.inside), n_most=len(self)) or mixture
        return CandidatePool.draw(self, self.level, mixture, max_index, _N_DRAWS, rng)

    def scores(self, states: np.ndarray) -> np.ndarray:
        return self._scores_at(self._depths(states)[0])

    def classify(self, states: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
        depths, heights = self._depths(states)
        stds = _MODEL_ERROR * (1 / self.indices.clip(1)[:, None] + np.abs(heights))
        signed_u = self.side * (depths / (stds + self.scatters[:, None])).max(axis=0)
        return self._scores_at(depths), signed_u.clip(-MAX_U, MAX_U)

    def explains(self, states: np.ndarray, loosely: bool) -> np.ndarray:
        """Return whether each state is beyond a paraboloid; `loosely`, or near its plane."""
        is_near = self.mixture.planes.are_near(states) & loosely
        return (self._depths(states)[0] > -_TOUCHING).any(axis=0) | is_near

    def heights(self, states: np.ndarray) -> np.ndarray:
        """Return the height of each paraboloid above its tangent plane, at each state."""
        heights = np.zeros((len(self), len(states))) + self.shifts[:, None]
        for k in np.flatnonzero(self.curvatures.any(axis=(1, 2))):
            across = states @ self.axes[k].T
            heights[k] += (across**2 * np.where(across > 0, *self.curvatures[k])).sum(axis=1) / 2
        for k in np.flatnonzero(self.diagonals.any(axis=1)):
            across = states - np.outer(states @ self.normals[k], self.normals[k])
            heights[k] += across**2 @ self.diagonals[k] / 2
        return heights

    def subspace(self, rng: np.random.Generator) -> Subspace:
        """Return the coordinates that the paraboloids depend on."""
        directions = np.vstack([self.normals, self.axes[self.curvatures.any(axis=1)]])
        likeliest = np.where(self.diagonals.any(axis=1), self._mean_indices, np.inf).argmin()
        return Subspace.spanning(directions, self.diagonals[likeliest], rng)

    def within(self, subspace: Subspace) -> Self:
        """Return the paraboloids in those coordinates.

        A group of n inputs gets their mean curvature. Its sum of squares is near
        n + √(2n) s + 2 (s² - 1) / 3 in its coordinate s, by Cornish and Fisher's expansion.
        """
        sizes, rank = subspace.group_sizes, len(subspace.basis)
        members = subspace.groups[:, None] == np.arange(len(sizes))
        means = self.diagonals[:, : len(members)] @ (members / sizes)
        normals = subspace.project(self.normals)
        normals[:, rank:] = -means * np.sqrt(sizes / 2)
        group_axes = np.tile(np.eye(normals.shape[1])[rank:], (len(self), 1, 1))
        curvatures = np.dstack([self.curvatures, np.stack([2 * means / 3] * 2, axis=1)])
        scales = np.linalg.norm(normals, axis=1)
        return replace(
            self,
            normals=normals / scales[:, None],
            indices=(self._mean_indices - means.sum(axis=1) / 3) / scales,
            gradient_norms=self.gradient_norms * scales,
            axes=np.concatenate([subspace.project(self.axes), group_axes], axis=1),
            curvatures=curvatures / scales[:, None, None],
            diagonals=np.zeros_like(normals),
            shifts=np.zeros(len(self)),
            scatters=self.scatters / scales,
        )

    @property
    def _mean_indices(self) -> np.ndarray:
        """Each boundary's mean distance along its normal, principal curvatures aside."""
        return self.indices + self.shifts + self.diagonals.sum(axis=1) / 2

    def _columns(self, rank: int) -> tuple[np.ndarray, ...]:
        """Return the arrays, with axes of no curvature added up to this rank."""
        none, more = (0, 0), (0, rank - self.axes.shape[1])
        padded = np.pad(self.axes, (none, more, none)), np.pad(self.curvatures, (none, none, more))
        rest = self.diagonals, self.shifts, self.scatters
        return self.normals, self.indices, self.gradient_norms, *padded, *rest

    def _depths(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return how far each state is beyond each paraboloid, and that one's height there."""
        heights = self.heights(states)
        return self.normals @ states.T - self.indices[:, None] - heights, heights

    def _scores_at(self, depths: np.ndarray) -> np.ndarray:
        return self.level + self.side * (self.gradient_norms[:, None] * depths).max(axis=0)
