"""Proposals for importance sampling: how they are fitted, and their exact weights."""

import math

import numpy as np

from rarekit._numerics import draw_key
from rarekit._numerics.gradients import directions_from_scores
from rarekit._numerics.proposal import Part, Proposal, fit_proposal

_PARTS = (Part(12, 0.8, 1.0, 1.1), Part(4, 0.2, 1.0, 1.8))
_MAX_FIT_POINTS = 2000


def fit_importance_proposal(
    vectors: np.ndarray,
    halves: np.ndarray,
    scored: tuple[np.ndarray, np.ndarray],
    gradients: np.ndarray | None,
    rng: np.random.Generator,
) -> tuple[Proposal | None, np.ndarray | None]:
    """Fit to `vectors` from the event; also return the directions that scores gave.

    The two `halves` are unrelated. `scored` holds points near the event with their scores, and
    `gradients` are such directions from an earlier fit.
    """
    sides = [vectors[halves == half] for half in (0, 1)]
    sides = sides if min(map(len, sides)) >= 10 else [vectors, vectors]
    basis, gradients = directions_from_scores(sides, *scored, gradients, rng)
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
    return proposal._replace(
        weights=np.append((1 - weight) * weights, weight),
        means=np.vstack([means, mean]),
        factors=np.concatenate([factors, np.diag(np.sqrt(variances))[None]]),
    )


def draw_coordinates(proposal: Proposal, n: int, rng: np.random.Generator) -> np.ndarray:
    from rarekit._numerics import mixture_loops

    return proposal.scale * mixture_loops.draw(draw_key(rng), n, *proposal[2:6])


def lift(
    proposal: Proposal, points: np.ndarray, columns: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw vectors with the coordinates `points[:, columns]`."""
    from rarekit._numerics import subspace_loops

    vectors = np.empty((len(columns), proposal.basis.shape[1]))
    subspace_loops.lift(draw_key(rng), points, columns, proposal.basis, vectors)
    return vectors


def coordinates(proposal: Proposal, vectors: np.ndarray) -> np.ndarray:
    from rarekit._numerics import subspace_loops

    return subspace_loops.reduce(vectors, np.arange(len(vectors)), proposal.basis)


def log_prior(proposal: Proposal, points: np.ndarray) -> np.ndarray:
    """Return the coordinates' log density under the normal law, less a constant."""
    from rarekit._numerics import subspace_loops

    return subspace_loops.log_prior(points, proposal.basis.shape[1] - len(proposal.basis))


def log_weights(proposal: Proposal, points: np.ndarray) -> np.ndarray:
    """Return the log of the normal density over the proposal's, with all constants."""
    from rarekit._numerics import jump_loops

    return jump_loops.log_ratio(points, tuple(proposal)) + typical_log_weight(proposal)


def typical_log_weight(proposal: Proposal) -> float:
    """Return the median over the fitted sample."""
    (n_axes, dim), rank, dof = proposal.basis.shape, proposal.means.shape[1], proposal.dof
    log_normal = -n_axes / 2 * math.log(2 * math.pi)
    if n_left := dim - n_axes:  # the chi law of the distance from the axes
        log_normal -= (n_left / 2 - 1) * math.log(2) + math.lgamma(n_left / 2)
    log_student = math.lgamma((dof + rank) / 2) - math.lgamma(dof / 2)
    log_student -= rank * (math.log(dof * math.pi) / 2 + math.log(proposal.scale))
    return proposal.typical + log_normal - log_student
