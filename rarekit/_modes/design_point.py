"""From a point in the event to the design point of its failure mode, in standard normal space.

The design point is the point of the limit-state surface nearest to the origin, and its distance is
the reliability index. The search never leaves the surface. It aims at the nearest point beyond the
tangent planes that it has seen: the HL-RF step for one plane, and a corner for more.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize

from rarekit._modes.boundary import (
    Crossing,
    GradientSubspace,
    Search,
    SurfaceNormal,
    cross,
    length,
    normal_at,
    unit,
)

INNERMOST = 1e-3  # standard deviations; the origin is avoided, as scores may divide by it
_MAX_ITERATIONS = 25  # enough for a corner of twenty faces
_PATIENCE = 5  # iterations that gain nothing, as on a staircase
_BRACKET = 0.9, 1.1  # times an aim, around which the surface is first sought
_ALIGNED = math.cos(0.3)  # a normal this near its point's direction marks a smooth optimum's basin
_MEMORY = 6  # iterations that Anderson's acceleration draws on
_CURVED = 0.04  # the loosest tolerance on a curve, where a search that stops early invents a mode
_DEEP = 1.3  # times a boundary point: well inside a corner
_SLIDE = 0.04  # of its distance: a step that tells whether a corner is real
_TIE = 3e-4  # in distance: crossings are no more precise, so the later of two so close is taken
_ROUNDING = 1e-9  # of the dual's residual


def design_point(
    hit: np.ndarray,
    margin: float,
    *,
    subspace: GradientSubspace,
    tolerance: float,
    is_known: Callable[[np.ndarray], bool],
    rng: np.random.Generator,
    gradient: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Search[np.ndarray | None]:
    """Return a design point, to an angle of about `tolerance`; None if it is a known one."""
    if length(hit) < 2 * INNERMOST:
        return hit
    inner = (hit, margin)  # a point well inside the mode
    crossing = yield from _toward_origin(*inner)
    best, points, n_idle = crossing.point, [], 0
    normals: list[np.ndarray] = []
    cuts: list[tuple[np.ndarray, float]] = []
    for _ in range(_MAX_ITERATIONS):
        point, distance = crossing.point, length(crossing.point)
        if distance < 2 * INNERMOST:
            return point
        if is_known(point):
            return None
        seen = normals or [point / distance]
        found: SurfaceNormal | None
        if gradient is not None and (given := unit(gradient(point[None])[0])) is not None:
            found = SurfaceNormal(given, 0.0, is_smooth=True)
        else:
            found = yield from normal_at(crossing, seen, subspace, tolerance, rng)
        if found is None:
            break
        normal, error, is_smooth = found
        points.append(point / distance)
        normals.append(normal)
        # A plane that cuts off a point of the event belongs to another part of the boundary.
        slack = tolerance**2 * distance
        cuts = [cut for cut in cuts if min(cut[0] @ point, cut[0] @ best) > cut[1] - slack]
        cuts.append((normal, normal @ point))
        direction = _accelerated(points[-_MEMORY:], normals[-_MEMORY:]) if is_smooth else None
        aim = nearest_beyond(cuts) if direction is None else distance * direction
        if aim is None:
            break
        is_settled = (stride := length(aim - point)) < tolerance * distance
        if not is_settled:
            if tolerance < _CURVED and length(inner[0]) < _BRACKET[1] * distance:
                # Lines to a shallow point cross beside an edge, where a normal mixes two faces.
                [deep] = (yield _DEEP * best[None]).tolist()
                inner = (_DEEP * best, deep) if deep > 0 else inner
            crossing, inner = yield from _boundary_near(aim, inner)
            n_idle = 0 if length(crossing.point) < length(best) - _TIE else n_idle + 1
            if length(crossing.point) < length(best) + _TIE:
                best = crossing.point
            expected = min(tolerance, _CURVED) / 4 + 3 * error / math.sqrt(len(point))
            is_foretold = length(crossing.point - aim) < expected * stride
            # A saddle can match one plane by chance, and a tight search can afford to check.
            is_foretold &= len(cuts) > 1 or not is_smooth or tolerance >= _CURVED
            is_settled = n_idle == _PATIENCE or (direction is None and is_foretold)
        if is_settled:
            nearer = yield from _slide(best, normal, tolerance)
            if nearer is None:
                break
            crossing, cuts, n_idle = (yield from _toward_origin(*nearer)), [], 0
            best = crossing.point
        tolerance = min(tolerance, _CURVED)
    return best


def _slide(
    point: np.ndarray, normal: np.ndarray, tolerance: float
) -> Search[tuple[np.ndarray, float] | None]:
    """Return a nearer hit along the last plane: on a saddle, planes meet in false corners."""
    along, distance = (normal @ point) * normal - point, length(point)
    if length(along) < 2 * max(tolerance, _SLIDE) * distance:
        return None
    trial = point + _SLIDE * distance / length(along) * along
    trial *= (1 + distance / length(trial)) / 2  # half of the gain is spared for a curve
    [margin] = (yield trial[None]).tolist()
    return (trial, margin) if margin > 0 else None


def _toward_origin(inside: np.ndarray, margin: float) -> Search[Crossing]:
    direction = inside / length(inside)
    [innermost] = (yield INNERMOST * direction[None]).tolist()
    if innermost > 0:
        return Crossing(INNERMOST * direction, innermost, direction)
    return (yield from cross(INNERMOST * direction, inside, innermost, margin))


def _boundary_near(
    aim: np.ndarray, inner: tuple[np.ndarray, float]
) -> Search[tuple[Crossing, tuple[np.ndarray, float]]]:
    """Cross on the ray through `aim`, or else on the way to `inner`; also return a new `inner`."""
    near, far = ends = np.multiply.outer(_BRACKET, aim)
    below, above = (yield ends).tolist()
    if below > 0:
        return (yield from _toward_origin(near, below)), (near, below)
    if above > 0:
        return (yield from cross(near, far, below, above)), (far, above)
    [at_aim] = (yield aim[None]).tolist()
    if at_aim > 0:
        return (yield from cross(near, aim, below, at_aim)), inner
    return (yield from cross(aim, inner[0], at_aim, inner[1])), inner


def nearest_beyond(cuts: list[tuple[np.ndarray, float]]) -> np.ndarray | None:
    """Solve for the shortest x with `normal @ x >= offset` for every cut, by its dual."""
    normal, offset = cuts[-1]
    aim = offset * normal
    if len(cuts) > 1:
        columns = np.array([[*normal, offset] for normal, offset in cuts]).T
        wanted = np.append(np.zeros(len(aim)), 1.0)
        weights = optimize.nnls(columns, wanted, maxiter=_MAX_ITERATIONS * len(cuts))[0]
        residual = columns @ weights - wanted
        if residual[-1] < -_ROUNDING:  # else the cuts contradict each other
            return -residual[:-1] / residual[-1] if length(residual[:-1]) > _ROUNDING else None
    return aim if offset > INNERMOST else None


def _accelerated(points: list[np.ndarray], normals: list[np.ndarray]) -> np.ndarray | None:
    """Anderson's acceleration toward the fixed point normal = direction; None if it diverges."""
    aligned = [k for k, point in enumerate(points) if point @ normals[k] > _ALIGNED]
    if len(aligned) < 2 or aligned[-1] < len(points) - 1:
        return None
    images = np.array(normals)[aligned]
    residuals = images - np.array(points)[aligned]
    mixing = np.linalg.lstsq((residuals[:-1] - residuals[-1]).T, -residuals[-1], rcond=1e-3)[0]
    direction = images[-1] + mixing @ (images[:-1] - images[-1])
    direction /= length(direction)
    is_downhill = (direction - points[-1]) @ residuals[-1] > 0  # or it would find a saddle
    is_gaining = length(residuals[-1]) < length(residuals[-2])
    return direction if is_downhill and is_gaining and direction @ points[-1] > _ALIGNED else None
