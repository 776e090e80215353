"""Proposals for importance sampling: how they are fitted, and their exact weights."""

import math

import numpy as np

from rarekit._importance.gradients import directions_from_scores
from rarekit._mixtures.proposal import Part, Proposal, fit_proposal
from rarekit.extending import Particles

_PARTS = (Part(12, 0.8, 1.0, 1.1), Part(4, 0.2, 1.0, 1.8))  # a close fit, and a wide one for safety
_MAX_FIT_POINTS = 2000  # more than a kernel takes, as this fit serves for many more draws
_LEAST_SAMPLES = 10  # for a fit, and for a half to count on its own


def fit_importance_proposal(
    samples: Particles, scored: Particles, gradients: np.ndarray | None, rng: np.random.Generator
) -> tuple[Proposal | None, np.ndarray | None]:
    """Fit to `samples` from the event; also return the directions that scores gave.

    `scored` holds points near the event, and `gradients` are such directions from an earlier fit.
    """
    vectors = samples.states
    if len(vectors) < _LEAST_SAMPLES:
        return None, gradients
    sides = [vectors[samples.halves == half] for half in (0, 1)]
    sides = sides if min(map(len, sides)) >= _LEAST_SAMPLES else [vectors, vectors]
    basis, gradients = directions_from_scores(sides, scored, gradients, rng)
    fitted = fit_proposal(vectors, rng.random(len(vectors)), basis, rng, _PARTS, _MAX_FIT_POINTS)
    return fitted, gradients


def with_defence(proposal: Proposal, weight: float) -> Proposal:
    """Add a component around the origin that reaches as far as the others, in every direction.

    It finds modes that the explorer lost, and bounds the weights within the learnt directions.
    """
    rank, (weights, means, factors) = len(proposal.basis), proposal[2:5]
    mean = weights @ means
    variances = weights @ ((means - mean) ** 2 + (factors**2).sum(axis=2))
    if rank:
        variances[:rank] = max((variances + mean**2)[:rank].mean(), proposal.scale**-2 / 4)
        mean[:rank] = 0
    weights, means = np.append((1 - weight) * weights, weight), np.vstack([means, mean])
    factors = np.concatenate([factors, np.diag(np.sqrt(variances))[None]])
    return proposal._replace(weights=weights, means=means, factors=factors)


def log_weights(proposal: Proposal, points: np.ndarray) -> np.ndarray:
    """Return the log of the normal density over the proposal's, with all constants."""
    return proposal.log_ratio(points) + typical_log_weight(proposal)


def typical_log_weight(proposal: Proposal) -> float:
    """Return the median over the fitted sample."""
    (n_axes, dim), rank, dof = proposal.basis.shape, proposal.means.shape[1], proposal.dof
    log_normal = -n_axes / 2 * math.log(2 * math.pi)
    if n_left := dim - n_axes:  # the chi law of the distance from the axes
        log_normal -= (n_left / 2 - 1) * math.log(2) + math.lgamma(n_left / 2)
    log_student = math.lgamma((dof + rank) / 2) - math.lgamma(dof / 2)
    log_student -= rank * (math.log(dof * math.pi) / 2 + math.log(proposal.scale))
    return proposal.typical + log_normal - log_student
