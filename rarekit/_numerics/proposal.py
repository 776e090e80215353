"""A law fitted to normal vectors in a level set: a Student mixture in a few learnt directions."""

import math
from typing import NamedTuple

import numpy as np

from rarekit._numerics import draw_key

_MAX_FIT_POINTS = 700
_DOF = 4
_EM_ITERATIONS = 4
_WEIGHT_POWER = 0.8  # flattens the weights, so that small modes are proposed more often


class Part(NamedTuple):
    max_components: int
    weight: float
    top_share: float  # of the points, by score, that it is fitted to
    widening: float


# A proposal that is too narrow traps particles, and biases the run; one that is too wide only
# wastes draws. The second part covers the sparse high scores, which decide the later levels.
_PARTS = (Part(12, 0.7, 1.0, 1.35), Part(4, 0.3, 0.3, 2.4))


class Proposal(NamedTuple):
    """A mixture over reduced coordinates; the direction of what is left stays uniform."""

    basis: np.ndarray
    scale: float  # the mixture lives on coordinates divided by this
    weights: np.ndarray
    means: np.ndarray
    factors: np.ndarray
    dof: int
    typical: float  # the median log ratio of the normal density to this one, on the sample


def fit_proposal(
    vectors: np.ndarray,
    scores: np.ndarray,
    basis: np.ndarray,
    rng: np.random.Generator,
    parts: tuple[Part, ...] = _PARTS,
    max_points: int = _MAX_FIT_POINTS,
) -> Proposal | None:
    """Fit to the rows of `vectors`; return None if they are too alike."""
    from rarekit._numerics import jump_loops, mixture_loops, subspace_loops

    rows = np.argsort(scores)
    rows = rows[:: -math.ceil(len(rows) / max_points)][::-1].copy()  # evenly, by rising score
    points = subspace_loops.reduce(vectors, rows, basis)
    scale = float((points.max(axis=1) - points.min(axis=1)).max())
    if not scale > 1e-140:
        return None
    rank = len(points)
    dof, fits = _DOF + rank % 2, []
    for most, share, top_share, widening in parts:
        chosen = points[:, -max(round(top_share * len(rows)), 15) :] / scale
        size = min(max(len(rows) // (15 + 3 * rank * (rank + 1)), 1), most)
        weights, means, factors = mixture_loops.fit(
            draw_key(rng), chosen, size, dof, _EM_ITERATIONS
        )
        weights **= _WEIGHT_POWER
        fits.append((share / weights.sum() * weights, means, widening * factors))
    weights, means, factors = map(np.concatenate, zip(*fits, strict=True))
    proposal = Proposal(basis, scale, weights, means, factors, dof, 0.0)
    log_ratios = np.sort(jump_loops.log_ratio(points, tuple(proposal)))
    return proposal._replace(typical=float(log_ratios[len(rows) // 2]))
