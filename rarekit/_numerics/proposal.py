"""A law fitted to normal vectors in a level set: a Student mixture in a few learnt directions."""

from typing import NamedTuple

import numpy as np

from rarekit._numerics import draw_key

_MAX_COMPONENTS = 12
_MAX_FIT_POINTS = 500
_DOF = 4
_EM_ITERATIONS = 4
_WIDEN = 1.4  # a proposal that is too narrow traps particles; one too wide only wastes draws
_WEIGHT_POWER = 0.8  # flattens the weights, so that small modes are proposed more often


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
    vectors: np.ndarray, basis: np.ndarray, rng: np.random.Generator
) -> Proposal | None:
    """Fit to the rows of `vectors`; return None if they are too few or too alike."""
    from rarekit._numerics import jump_loops, mixture_loops, subspace_loops

    if len(vectors) < 20:
        return None
    rows = rng.permutation(len(vectors))[:_MAX_FIT_POINTS]
    points = subspace_loops.reduce(vectors, rows, basis)
    scale = float((points.max(axis=1) - points.min(axis=1)).max())
    if not scale > 1e-140:
        return None
    rank = len(points)
    n_components = min(max(len(rows) // (15 + 3 * rank * (rank + 1)), 1), _MAX_COMPONENTS)
    dof = _DOF + rank % 2
    weights, means, factors = mixture_loops.fit(
        draw_key(rng), points / scale, n_components, dof, _EM_ITERATIONS
    )
    weights **= _WEIGHT_POWER
    proposal = Proposal(basis, scale, weights / weights.sum(), means, _WIDEN * factors, dof, 0.0)
    log_ratios = np.sort(jump_loops.log_ratio(points, tuple(proposal)))
    return proposal._replace(typical=float(log_ratios[len(rows) // 2]))
