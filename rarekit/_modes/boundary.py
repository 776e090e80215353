"""The limit-state surface in standard normal space: where a line crosses it, and its normal there.

A margin is the score less the threshold, so it is above 0 in the event. Each search is a generator
that yields points and is sent their margins, so that many can share a batch of evaluations.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from rarekit._numerics import TINY
from rarekit._storage.tags import stored

_Found = TypeVar("_Found")
Search = Generator[np.ndarray, np.ndarray, _Found]
_Derivatives = Callable[[np.ndarray], Search[np.ndarray]]  # along rows of directions

_HALF_WIDTH = 1e-4  # of a crossing's last bracket, in standard deviations
_STEP = 1e-3  # of finite differences: curvature hardly shows, and six digits of the score suffice
_BACK_STEP = 0.37  # of that step; an uneven one, so that a staircase does not pass for smooth
_SIDES_AGREE = 0.02  # the forward and backward derivatives of a smooth score
_SIDE_STEP = 0.05  # where only pass or fail counts; short, so that it stays on one face
_N_SHARPENINGS = 5  # bisections of a crossing, before such steps are measured from it
_STEEPEST = 50.0  # inclination of the surface, against the line that crossed it
MAX_DIFFERENCED = 3000  # inputs; with more, the finite differences of a batch would take gigabytes
_N_PROBES = 8  # random directions, which give the size of what a basis lacks to about a quarter
_LEAST_NEW = 0.03  # of a unit gradient, outside a subspace: less is the noise of its measurement


class Crossing(NamedTuple):
    """Where a line enters the event."""

    point: np.ndarray  # just inside
    margin: float
    direction: np.ndarray  # of the line, inward


class SurfaceNormal(NamedTuple):
    """The unit normal of the limit-state surface, which points into the event."""

    direction: np.ndarray
    error: float  # an angle
    is_smooth: bool  # whether the score is, or only passing and failing could be used


@stored("span")
@dataclass
class GradientSubspace:
    """The span of the gradients met so far, which holds the directions of any curvature."""

    basis: np.ndarray  # orthonormal rows

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.basis = state["basis"]  # format 2 has more

    def learn(self, normal: np.ndarray, tolerance: float) -> None:
        new = normal - (self.basis @ normal) @ self.basis
        if length(new) > max(tolerance, _LEAST_NEW):
            self.basis = np.vstack([self.basis, new / length(new)])


def length(vector: np.ndarray) -> float:
    return math.sqrt(vector @ vector)


def unit(vector: np.ndarray) -> np.ndarray | None:
    """Return None for a vector with no direction."""
    largest = np.abs(vector).max()
    return (scaled := vector / largest) / length(scaled) if 0 < largest < math.inf else None


def unit_rows(vectors: np.ndarray) -> np.ndarray:
    """Return the rows scaled to length 1; rows of zeros stay."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths, lengths, 1)


def cross(outside: np.ndarray, inside: np.ndarray, below: float, above: float) -> Search[Crossing]:
    """Narrow a segment with these margins at its ends: by Newton's steps, or else by trisection."""
    low, high = 0.0, length(inside - outside)
    direction = (inside - outside) / high
    guess, stride = high * below / (below - above), math.inf
    while high - low > 3 * _HALF_WIDTH:
        is_newton = low < guess < high
        guess = min(max(guess, low + 1.1 * _HALF_WIDTH), high - 1.1 * _HALF_WIDTH)
        centre, half = (guess, _HALF_WIDTH) if is_newton else ((low + high) / 2, (high - low) / 6)
        places = centre - half, centre + half
        first, second = (yield outside + np.multiply.outer(places, direction)).tolist()
        if first > 0:
            high, above = places[0], first
        elif second > 0:
            (low, high), below, above = places, first, second
        else:
            low, below = places[1], second
        if is_newton:
            step = (first + second) * half / (first - second) if second > first else math.inf
            guess, stride = (centre + step if abs(step) < stride / 2 else math.nan), abs(step)
        else:
            guess, stride = low + (high - low) * below / (below - above), math.inf
    return Crossing(outside + high * direction, above, direction)


def normal_at(
    crossing: Crossing,
    earlier: list[np.ndarray],
    subspace: GradientSubspace,
    tolerance: float,
    rng: np.random.Generator,
) -> Search[SurfaceNormal | None]:
    """Measure the normal by finite differences, to an angle of `tolerance`.

    The span of this search's `earlier` normals is tried before all axes; the `subspace` learns.
    """
    point, dim = crossing.point, len(crossing.point)

    def differences(directions: np.ndarray) -> Search[np.ndarray]:
        return (yield point + _STEP * directions) - crossing.margin

    is_small = dim <= 2 * _N_PROBES + 2  # all axes then cost no more than a basis and its probes
    steps = np.multiply.outer((1, -_BACK_STEP), crossing.direction)
    rises = yield from differences(np.vstack([steps, np.eye(dim)]) if is_small else steps)
    ahead, behind = rises[:2].tolist()
    is_smooth = ahead > 0 and abs(behind / (_BACK_STEP * ahead) + 1) < _SIDES_AGREE
    if is_small and is_smooth:
        normal = unit(rises[2:])
    else:
        derivatives = differences if is_smooth else (yield from _inclinations(crossing, tolerance))
        if len(earlier) + _N_PROBES < dim / 2:
            basis = np.linalg.qr(np.transpose(earlier))[0].T
            normal, error = yield from _within(basis, derivatives, rng)
            if normal is not None and error < tolerance:
                return SurfaceNormal(normal, error, is_smooth)
        normal = unit((yield from derivatives(np.eye(dim)))) if dim <= MAX_DIFFERENCED else None
    if normal is None:
        return None
    subspace.learn(normal, tolerance)
    return SurfaceNormal(normal, 0.0 if is_smooth else tolerance / 4, is_smooth)


def _within(
    basis: np.ndarray, derivatives: _Derivatives, rng: np.random.Generator
) -> Search[tuple[np.ndarray | None, float]]:
    """Return the normal's part in the span of these orthonormal rows, and the angle it lacks."""
    (rank, dim), probes = basis.shape, rng.standard_normal((_N_PROBES, basis.shape[1]))
    probes -= (probes @ basis.T) @ basis
    found = unit((yield from derivatives(np.vstack([basis, probes / math.sqrt(dim - rank)]))))
    if found is None or not found[:rank].any():
        return None, math.inf
    lacking = length(found[rank:]) * math.sqrt((dim - rank) / _N_PROBES)
    return unit(found[:rank] @ basis), lacking / (length(found[:rank]) + TINY)


def _inclinations(crossing: Crossing, tolerance: float) -> Search[_Derivatives]:
    """For a pass-or-fail score: bisect for how far the surface gives way after a step sideways."""
    inward, half_bracket = crossing.direction, 1.5 * _HALF_WIDTH
    point = crossing.point - half_bracket * inward
    for half in half_bracket / 2 / 2 ** np.arange(_N_SHARPENINGS):
        point = point + (-half if (yield point[None])[0] > 0 else half) * inward
    typical = 1 / math.sqrt(len(point))
    limit = math.asinh(_STEEPEST / typical)  # so that large and small ones get as many digits

    def inclinations(directions: np.ndarray) -> Search[np.ndarray]:
        starts, angles = point + _SIDE_STEP * directions, np.zeros(len(directions))
        for half in limit / 2 ** np.arange(1, math.log2(2 * limit / tolerance)):
            margins = yield starts - np.outer(_SIDE_STEP * typical * np.sinh(angles), inward)
            angles += np.where(margins > 0, half, -half)
        return np.sinh(angles)

    return inclinations
