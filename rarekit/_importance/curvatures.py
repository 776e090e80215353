"""The curvatures of the event's boundary at a design point."""

import contextlib
import itertools
import math

import numpy as np

from rarekit._importance.paraboloids import Paraboloids
from rarekit._scouting.survey import Probe, Spent

_ALONG, _ACROSS = 0.01, 0.25  # deviations: the steps of finite differences
_SLOPES_AGREE = 0.1  # on the two sides of a smooth boundary
_N_PROBES, _FLAT = 4, 2e-3  # directions that must all bend less than this, for a plane
_MAX_FULL = 16  # inputs; with more, only bends along random axes are measured, whose sum is right
_N_BISECTIONS, _FINEST, _HIGHEST = 8, 0.02, 4.0  # for the boundary's rise, one deviation aside


def paraboloid_at(anchor: np.ndarray, rise: float, probe: Probe, side: float) -> Paraboloids:
    """`rise` is that of the margin from the medians. A spent allowance leaves the plane."""
    found = Paraboloids.flat(probe.survey.level, side, anchor, rise)
    normal, dim = found.normals[0], len(anchor)
    turn = np.linalg.qr(
        np.column_stack([normal, probe.survey.rng.standard_normal((dim, dim - 1))])
    )[0]
    axes = found.axes[0] = turn.T[1:]
    with contextlib.suppress(Spent):
        behind, at, ahead = probe.margins(anchor + np.outer((-_ALONG, 0, _ALONG), normal))
        if ahead > at and abs((at - behind) / (ahead - at) - 1) < _SLOPES_AGREE:
            slope = found.slopes[0] = (ahead - behind) / (2 * _ALONG)
            bends, turn = np.linalg.eigh(-_hessian(anchor, at, slope, axes, probe) / slope)
            found.bends[0], found.axes[0] = bends, turn.T @ axes
        elif 1 < dim <= _MAX_FULL:
            found.bends[0] = 2 * _rises(anchor, normal, np.vstack([axes, -axes]), probe).reshape(
                2, -1
            )
    # A sharper bend toward the medians would put the paraboloid nearer than its design point.
    found.bends = found.bends.clip(-1 / found.offsets[0]) * (np.abs(found.bends) > _FLAT)
    return found


def _hessian(
    anchor: np.ndarray, at: float, slope: float, axes: np.ndarray, probe: Probe
) -> np.ndarray:
    """Return the margin's second derivatives along these axes."""
    n = len(axes)
    if probe.gradient is not None:
        gradients = probe.gradient(np.vstack([anchor, anchor + _ALONG * axes[:_N_PROBES]]))
        if np.abs(gradients - gradients[0]).max() < _FLAT * slope * _ALONG / math.sqrt(n + 1):
            return np.zeros((n, n))
        if n > _N_PROBES:
            gradients = np.vstack([gradients, probe.gradient(anchor + _ALONG * axes[_N_PROBES:])])
        if np.isfinite(changes := (gradients[1:] - gradients[0]) @ axes.T / _ALONG).all():
            return (changes + changes.T) / 2
    hessian, ahead = np.zeros((n, n)), np.zeros(n)
    for rows in filter(len, np.split(np.arange(n), [_N_PROBES])):
        steps = _ACROSS * np.vstack([axes[rows], -axes[rows]])
        ahead[rows], behind = (probe.margins(anchor + steps) - at).reshape(2, -1)
        hessian[rows, rows] = (ahead[rows] + behind) / _ACROSS**2
        if np.abs(hessian).max() < _FLAT * slope:
            return 0 * hessian
    if 1 < n < _MAX_FULL:
        i, j = np.transpose(list(itertools.combinations(range(n), 2)))
        both = probe.margins(anchor + _ACROSS * (axes[i] + axes[j])) - at
        hessian[i, j] = hessian[j, i] = (both - ahead[i] - ahead[j]) / _ACROSS**2
    return hessian if np.abs(hessian).max(initial=0) < 1e6 * slope else 0 * hessian


def _rises(anchor: np.ndarray, normal: np.ndarray, steps: np.ndarray, probe: Probe) -> np.ndarray:
    """Bisect for the boundary beside a corner or a jump, where the score's values say nothing."""
    angles = np.zeros(len(steps))
    for half in math.asinh(_HIGHEST / _FINEST) / 2 ** np.arange(1, _N_BISECTIONS + 1):
        margins = probe.margins(anchor + steps + np.outer(_FINEST * np.sinh(angles), normal))
        angles += np.where(margins > 0, -half, half)
    return _FINEST * np.sinh(angles)
