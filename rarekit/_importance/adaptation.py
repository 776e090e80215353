"""Fitting the importance density to the known failure modes, and to samples of the event."""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from rarekit._importance.densities.base import ImportanceDensity
from rarekit._importance.densities.bernoulli import BernoulliDensity, BinaryInputs
from rarekit._importance.densities.design_points import DesignPointDensity
from rarekit._importance.densities.directions import LEAST_SAMPLES, MAX_REGRESSED, learn_basis
from rarekit._importance.densities.multiple import MultipleDensity
from rarekit._importance.densities.second_order import SecondOrderDensity
from rarekit._importance.densities.student import StudentDensity
from rarekit._importance.known_modes import KnownModes
from rarekit._importance.sample import ImportanceSample
from rarekit._mixtures.directions import MAX_RANK
from rarekit._modes.record import SearchRecord
from rarekit._numerics import TINY, effective_size
from rarekit.extending import Particles, Target, stored

_PILOT_DEFENCE, _FINAL_DEFENCE = 0.7, 0.2  # shares of Student draws; few of those survive roulette
_MAX_WEIGHTED = 3000  # draws, that the shares and the densities at design points are fitted to
_N_RESAMPLED = 500, 1500  # limits for the draws that EM gets: enough for a mixture, and quick
_EXPLORED_SHARE = 1 / 8  # of those, that are added from the explorer, lest a mode die out
_CHAIN_WORTH = 0.1  # of an independent draw, for a state of a Markov chain
_SAME_NORMAL = 0.1  # a relative singular value of normals, below which they differ only by noise
_LEAST_UNLISTED = 0.1  # of the draws, for cut sets not listed, where annealing seeks those too


@stored("training-sample")
class TrainingSample(NamedTuple):
    """What an importance density is fitted to."""

    samples: Particles  # of the event, with equal weights
    regression_points: Particles  # in and around it, which the score is regressed on
    hits: np.ndarray  # states in the event
    log_weights: np.ndarray | None  # of the hits; None if they are from Markov chains
    log_p: float

    @classmethod
    def of_chains(cls, samples: Particles, regression_points: Particles, log_p: float) -> Self:
        return cls(samples, regression_points, samples.states, None, log_p)

    @classmethod
    def of_pilot(
        cls, pilot: ImportanceSample, explored: Particles, floor: float, max_rows: int
    ) -> Self:
        n = min(int(np.clip(2 * len(pilot.scores), *_N_RESAMPLED)), max_rows)
        earlier = explored.thinned(math.ceil(_EXPLORED_SHARE * n))
        samples = Particles.join([earlier, pilot.resampled(n, for_fit=True)]).above(floor)
        hits, log_weights = pilot.weighted(_MAX_WEIGHTED)
        is_above, scored = hits.scores > floor, Particles.join([*pilot.kept, *pilot.near_misses])
        weights = log_weights[is_above] if is_above.any() else None
        return cls(samples, scored, hits.states[is_above], weights, pilot.log_p)

    @property
    def weights(self) -> np.ndarray:
        logs = np.zeros(len(self.hits)) if self.log_weights is None else self.log_weights
        return np.exp(logs - logs.max(initial=-math.inf))

    @property
    def counts(self) -> np.ndarray:
        """The independent draws that each hit is worth, with the heaviest weights truncated."""
        weights = self.weights.clip(max=self.weights.sum() / math.sqrt(max(len(self.hits), 1)))
        worth = _CHAIN_WORTH if self.log_weights is None else 1
        return weights * (worth * effective_size(weights) / max(weights.sum(), TINY))


def fit_density(
    known: KnownModes,
    training: TrainingSample,
    gradients: np.ndarray | None,
    target: Target,
    rng: np.random.Generator,
    *,
    is_final: bool,
    anneals: bool,
) -> tuple[MultipleDensity | None, np.ndarray | None]:
    """Mix every density that applies. Also return the span of the gradients, for the next fit."""
    found: list[ImportanceDensity | None] = [known.tilts]
    if _suits_student_mixture(known, target) and len(training.samples) >= LEAST_SAMPLES:
        gradients = _span_of_modes(known) if gradients is None else gradients
        basis, gradients = learn_basis(training.samples, training.regression_points, gradients, rng)
        defence = _FINAL_DEFENCE if is_final else _PILOT_DEFENCE
        found.append(StudentDensity.fit(training.samples.states, basis, defence, rng))
    if known.record is not None:
        found += _at_design_points(known.record, training, target)
    if not known.tilts_suffice:
        found.append(bernoulli := _on_binary_inputs(known, training, target, rng))
        if bernoulli and anneals:
            bernoulli.least_share = _LEAST_UNLISTED
    if not (densities := [density for density in found if density is not None]):
        return None, gradients
    return MultipleDensity.fit(densities, training.hits, training.log_weights, rng), gradients


def _suits_student_mixture(known: KnownModes, target: Target) -> bool:
    is_too_large = known.tilts_suffice and target.problem.inputs.dim > MAX_REGRESSED
    return target.is_normal and not (is_too_large or (known.are_many and known.is_complete))


def _span_of_modes(known: KnownModes) -> np.ndarray | None:
    """Return orthonormal rows that span the normals of all the modes, if they are few."""
    if known.record is None or not known.is_complete:
        return None
    rows = linalg.orth(known.record.modes.normals.T, _SAME_NORMAL).T
    return rows if len(rows) <= MAX_RANK else None


def _at_design_points(
    record: SearchRecord, training: TrainingSample, target: Target
) -> list[ImportanceDensity | None]:
    """Return the densities of the first and the second order; the second needs a pilot's draws."""
    if not len(modes := record.modes.take(record.modes.has_boundary)):
        return []
    hits, counts = training.hits, training.counts
    first = DesignPointDensity.fit(modes, record.space, hits, counts, training.log_p)
    if not target.is_normal or training.log_weights is None:
        return [first]
    return [first, SecondOrderDensity.fit(first.modes, record.subspace.basis, hits, counts)]


def _on_binary_inputs(
    known: KnownModes, training: TrainingSample, target: Target, rng: np.random.Generator
) -> BernoulliDensity | None:
    """Fit to the hits, or where the explorer found none, to the design points."""
    hits, weights = training.hits, training.weights
    if not len(hits) and known.record and len(modes := known.record.modes):
        hits, weights = modes.design_points, np.exp(modes.log_masses - modes.log_masses.max())
    if not len(hits) or not len((inputs := BinaryInputs.of(target)).columns):
        return None
    return BernoulliDensity.fit(inputs, target, hits, weights, rng)
