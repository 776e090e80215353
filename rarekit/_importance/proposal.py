"""The low-rank mixture that importance sampling fits to samples of the event, and its weights."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from rarekit._importance.blend import Weigh
from rarekit._importance.gradients import directions_from_scores
from rarekit._mixtures.proposal import Part, Proposal, fit_proposal
from rarekit.extending import Particles, stored

_PARTS = (Part(12, 0.8, 1.0, 1.1), Part(4, 0.2, 1.0, 1.8))  # a close fit, and a wide one for safety
_MAX_FIT_POINTS = 2000  # more than a kernel takes, as this fit serves for many more draws
_LEAST_SAMPLES = 10  # for a fit, and for a half to count on its own
_SMALL_BATCH = 2000  # below it, many spare draws cost less than a second batch would
_LIGHT = 0.3  # of the typical weight; lighter draws are thinned before they cost an evaluation
_INNER = 3.0  # above the likeliest log prior seen in the event, a draw is almost surely safe ...
_LOG_INNER_CHANCE = math.log(0.03)  # ... and goes on with this chance
_N_GAUGING = 1000  # draws, which give the share that survives to a few percent


@stored("fitted-source")
@dataclass
class Fitted:
    """Draws play Russian roulette before any evaluation.

    One that weighs little, or that is far likelier than any seen in the event, goes on by chance,
    and then weighs as much more.
    """

    proposal: Proposal
    log_likeliest: float  # the highest log prior of the coordinates seen in the event

    floors, least_share = (1.0,), 0.03

    @classmethod
    def of(cls, proposal: Proposal, defence: float, samples: Particles) -> Self:
        proposal = _with_defence(proposal, defence)
        return cls(proposal, float(proposal.log_prior(proposal.reduce(samples.states)).max()))

    def draw(self, n: int, rng: np.random.Generator) -> tuple[np.ndarray, Weigh, float]:
        """Return at most `n` states, what weighs rows of them, and the draws they stand for."""
        n_raw = (8 if n < _SMALL_BATCH else 2) * n
        points, log_weights, lucky = self._roulette(n_raw, rng)
        n_drawn = int(lucky[n]) if len(lucky) > n else n_raw
        return self.proposal.lift(points, lucky[:n], rng), log_weights[lucky].take, n_drawn

    def log_weights(self, states: np.ndarray) -> np.ndarray:
        """Return the log of the normal density over the proposal's, before the roulette."""
        return self._weigh(self.proposal.reduce(states))[0]

    def draw_part(self, part: int, n: int, rng: np.random.Generator) -> np.ndarray:
        points, _, lucky = self._roulette(n, rng)
        return self.proposal.lift(points, lucky, rng)

    def log_ratios(self, states: np.ndarray) -> np.ndarray:
        log_weights, log_chances = self._weigh(self.proposal.reduce(states))
        return (log_chances - np.maximum(log_weights, -1e300))[:, None]

    def survivals(self, rng: np.random.Generator) -> list[float]:
        return [float(np.exp(self._weigh(self.proposal.draw(_N_GAUGING, rng))[1]).mean())]

    def _roulette(self, n: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        points = self.proposal.draw(n, rng)
        log_weights, log_chances = self._weigh(points)
        lucky = np.flatnonzero(log_chances + rng.standard_exponential(n) > 0)
        with np.errstate(invalid="ignore"):  # on draws that can't be lucky
            return points, log_weights - log_chances, lucky

    def _weigh(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log weights, and the log chances to go on."""
        typical = _typical_log_weight(self.proposal)
        log_weights = self.proposal.log_ratio(points) + typical
        log_chances = np.minimum(log_weights - (typical + math.log(_LIGHT)), 0)
        is_inner = self.proposal.log_prior(points) > self.log_likeliest + _INNER
        log_chances[is_inner] = _LOG_INNER_CHANCE
        return log_weights, log_chances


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


def _with_defence(proposal: Proposal, weight: float) -> Proposal:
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


def _typical_log_weight(proposal: Proposal) -> float:
    """Return the median over the fitted sample."""
    (n_axes, dim), rank, dof = proposal.basis.shape, proposal.means.shape[1], proposal.dof
    log_normal = -n_axes / 2 * math.log(2 * math.pi)
    if n_left := dim - n_axes:  # the chi law of the distance from the axes
        log_normal -= (n_left / 2 - 1) * math.log(2) + math.lgamma(n_left / 2)
    log_student = math.lgamma((dof + rank) / 2) - math.lgamma(dof / 2)
    log_student -= rank * (math.log(dof * math.pi) / 2 + math.log(proposal.scale))
    return proposal.typical + log_normal - log_student
