"""The search for failure modes when evaluations are costly, by refuting half-spaces."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from rarekit._distributions.grid import REACH
from rarekit._modes.boundary import unit_rows

MANY_INPUTS = 300  # past these, thousands of draws of them all take seconds
FIRST_INDEX, LARGEST_INDEX = 4.0, 40.0  # while nothing is hit; a tail underflows past the second
LEAST_RADIUS = 1.15  # of a point, over the index; nearer, it would refute almost nothing
NEAR = 0.8  # of a failure mode's index: a point so far along its normal is taken to be of it
_WIDENING, _NEARLY_REFUTED = 1.3, 0.2  # the index grows so, once only this share is open
_REFUTED = 0.002  # the share of half-spaces that may be left open
_DEPTH = 1.3  # the index, in standard deviations of a point, which then refutes about a tenth
_IDLE_DEPTH = 6.0  # likewise, of one that refutes too few to count
_LEAST_MASS, _MASS_LIMITS = 6.0, (0.001, 0.03)  # modes matter from a share of 6 / evaluations
_OUTGROWN = 2.5  # times a smaller share, for which the search is taken up again
_N_DIRECTIONS, _N_TRIED = 2000, 200  # that stand for all half-spaces; and that are tried as points
_MAX_COORDINATE = 1.5  # times the index; further out, more models break
_LIMIT_SHARES = 0.9, 0.99  # with many inputs, limits vary, or the largest coordinates would tie
_RETREAT = 0.6  # of a known failure mode's index, that a point goes toward it at most


def relevant_index(log_p: float, n_samples: int) -> float:
    """Return the largest reliability index of a mode that would show beside a fit's error."""
    return float(-special.ndtri_exp(log_p + math.log(_least_share(n_samples))))


def needs_wider_search(n_before: int, n_samples: int) -> bool:
    """Return whether a fit has grown so precise that modes matter which were not sought."""
    return _least_share(n_before) > _OUTGROWN * _least_share(n_samples)


def _least_share(n_samples: int) -> float:
    return float(np.clip(_LEAST_MASS / n_samples, *_MASS_LIMITS))


class TangentPlanes(NamedTuple):
    """Known failure modes as half-spaces `a · u > β`, with a row for each."""

    normals: np.ndarray
    indices: np.ndarray

    def are_near(self, states: np.ndarray) -> np.ndarray:
        """Return whether each state lies beyond one of the planes, or nearly."""
        return (states @ self.normals.T > NEAR * self.indices).any(axis=1)


@dataclass
class HalfSpaceSearch:
    """Chooses points at which a failure mode that is not yet known would show.

    A failure mode that matters is taken to contain a half-space `a · u > index` of standard normal
    space, for some unit vector `a`. A safe point refutes all the half-spaces that contain it. Those
    that are neither refuted nor of a known mode are open, and each new point lies in as many of
    them as it can.
    """

    index: float
    known: TangentPlanes
    safe: np.ndarray  # the states that were evaluated, and are outside the event
    rng: np.random.Generator
    are_expected: Callable[[np.ndarray], np.ndarray] | None = None  # hits, by a surrogate

    def next_points(self, n: int, up_to: float = 0.0, insists: bool = False) -> np.ndarray:
        """Return up to `n` points; none if hardly a half-space is open, unless it `insists`.

        Whenever most half-spaces are refuted, the index grows, as far as `up_to`.
        """
        share, directions = self._open_directions(n)
        while share < _NEARLY_REFUTED and self.index < up_to:
            self.index = min(_WIDENING * self.index, up_to)
            share, directions = self._open_directions(n)
        points = self._far_points(directions[:_N_TRIED])
        contains, rows = points @ directions.T > self.index, list[int]()
        while len(rows) < n and contains.any() and (share > _REFUTED or insists):
            rows.append(int(contains.sum(axis=1).argmax()))
            contains = contains[:, ~contains[rows[-1]]]
        return points[rows]

    def keep_open(self, directions: np.ndarray) -> np.ndarray:
        """Return those of these unit vectors whose half-spaces are open."""
        is_refuted = (directions @ self.safe.T >= self.index).any(axis=1)
        directions = directions[~is_refuted & ~self.known.are_near(self.index * directions)]
        if self.are_expected is None or not len(directions):
            return directions
        return directions[~self.are_expected(self.index * directions)]

    def _open_directions(self, n: int) -> tuple[float, np.ndarray]:
        """Return the share of half-spaces that are open, and a sample of their directions."""
        dim, lengths = self.safe.shape[1], np.linalg.norm(self.safe, axis=1)
        far = self.safe[lengths > math.sqrt(dim) * self.index / _IDLE_DEPTH]
        if dim <= max(MANY_INPUTS, len(far)):
            directions = self.keep_open(unit_rows(self.rng.standard_normal((_N_DIRECTIONS, dim))))
            return len(directions) / _N_DIRECTIONS, directions
        # Among many inputs, random directions are nearly orthogonal, so any are as good. The safe
        # points' projections on one are normal, with their Gram matrix over `dim` as covariance.
        variances, axes = np.linalg.eigh(far @ far.T / dim)
        normals = self.rng.standard_normal((_N_DIRECTIONS, len(far)))
        projections = (normals * np.sqrt(variances.clip(0))) @ axes.T
        share = float((projections < self.index).all(axis=1).mean())
        return share, unit_rows(self.rng.standard_normal((n, dim)))

    def _far_points(self, directions: np.ndarray) -> np.ndarray:
        """Return a point far out in each direction, clear of the known failure modes."""
        dim = directions.shape[1]
        radius = max(math.sqrt(dim - 1) / _DEPTH, LEAST_RADIUS) * self.index
        limit: float | np.ndarray = _MAX_COORDINATE * self.index
        if dim > MANY_INPUTS:  # past its table, each input costs a call to SciPy
            shares = self.rng.uniform(*_LIMIT_SHARES, directions.shape)
            limit = shares * min(limit, max(REACH, self.index))
        points = (radius * directions).clip(-limit, limit)
        if dim > 2:  # in a plane, they are near enough to keep clear
            for normal, index in zip(*self.known, strict=True):
                points -= (points @ normal - _RETREAT * index).clip(0)[:, None] * normal
        return points
