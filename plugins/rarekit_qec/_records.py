"""What a run knows of each stratum: the curves of its populations, and its light failing sets."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

import rarekit as rk
from rarekit.extending import size_for_rtol
from rarekit_qec._curves import RateCurve
from rarekit_qec._light_sets import LightSets, LightSetSearch, lightest_of, log_chances, spread_rows
from rarekit_qec._population import FaultPopulation
from rarekit_qec._sets import MOST_SAMPLES, weights_of
from rarekit_qec._strata import Stratum

_SPARE, _MOST_GROWTH = 1.1, 50  # of a round: over what should just do, and over those before it
_NEGLIGIBLE = 1e-3  # the share of the rate, under which light sets get no draws of their own
_N_LISTED = 10  # of the listed sets, that are made minimal to be reported
_RARE_WEIGHT = 0.1  # a quantile of the first samples' weights, under which a population has too few


@rk.stored("rarekit_qec.stratum-record")
@dataclass
class StratumRecord:
    """The populations of one stratum. Its pilot sizes the rounds, and counts only until those."""

    stratum: Stratum
    pilot: RateCurve | None = None
    rounds: list[RateCurve] = field(default_factory=list)
    samples: rk.Particles | None = None  # of the last population
    families: np.ndarray | None = None
    light_sets: LightSets | None = None
    hidden_weight: int = 0  # of light sets whose total probability is not known
    costs: tuple[float, float] = 0.0, 0.0  # evaluations and seconds for a particle, of late
    pilot_seconds: float = 0.0  # which bound the time that a round takes however small it is

    @property
    def curve(self) -> RateCurve:
        assert self.pilot is not None
        return RateCurve.mean(self.rounds or [self.pilot])

    def add(self, population: FaultPopulation, n_evaluations: float, seconds: float) -> None:
        if self.pilot is None:
            self.pilot, self.pilot_seconds = population.curve(), seconds
        else:
            self.rounds.append(population.curve())
        if population.samples is not None:
            self.samples, self.families = population.samples, population.sample_families
        self.costs = n_evaluations / population.n_particles, seconds / population.n_particles

    def n_wanted(self, share: float, rtol: float) -> float:
        """Return the particles that it still needs, to have its share of the variance `rtol²`."""
        curve = self.curve
        n = curve.n_draws * self.stratum.share
        error = math.sqrt(share * curve.at(0).relative_variance)
        if not self.rounds:
            return _SPARE * n * min((error / rtol) ** 2, _MOST_GROWTH)
        return size_for_rtol(n, error, rtol, spare=_SPARE, most=_MOST_GROWTH) - n

    def search_light_sets(
        self, search: LightSetSearch, pilot: FaultPopulation, n_most: float
    ) -> sparse.csr_array:
        """Spend `n_most` evaluations on failing sets that are lighter than the pilot's.

        A set also counts as light if the first samples lack its weight, since a pilot that has met
        it by chance weighs it badly. If such sets are too many to list, and chains from them stay
        light at high noise, no population will find their mass. Return failing sets of both kinds.
        """
        assert pilot.samples and pilot.first_samples and pilot.sample_families is not None
        path, end, minimal = self.stratum.path, pilot.end, search.minimal_within(pilot.samples)
        weights = weights_of(minimal)
        first_weights = weights_of(search.minimal_within(pilot.first_samples))
        usual = int(max(np.median(weights), np.quantile(first_weights, _RARE_WEIGHT)))
        log_least = self.curve.at(end).log_p + math.log(_NEGLIGIBLE)
        if not (light := n_most and search.lighter_than(usual, minimal, log_least, n_most)):
            return minimal
        if light.log_total(path.at(end)[0]) > log_least:
            self.light_sets, self.pilot = light, None  # which lacked them, and is run again
        weight = int(weights_of(light.sets)[log_chances(light.sets, path.p).argmax()])
        families = pilot.sample_families[spread_rows(len(pilot.samples))]
        pilot_has_them = weight >= first_weights.min() or len(set(families[weights <= weight])) > 1
        if not (light.is_complete or pilot_has_them):
            mixed = search.mixed_from(light, path.at(self.stratum.start)[0])
            stay_light = np.median(weights_of(search.minimal(mixed))) < first_weights.min()
            self.hidden_weight = weight * bool(stay_light)
        return sparse.vstack([minimal, lightest_of([light.sets], path.p, _N_LISTED)], "csr")


def pooled_samples(
    records: list[StratumRecord], shares: np.ndarray
) -> tuple[rk.Particles, np.ndarray]:
    """Take each stratum's samples in proportion to its share. Return them with their families."""
    sources = [
        (own.samples, own.families, share)
        for own, share in zip(records, shares, strict=True)
        if own.samples and own.families is not None and share
    ]
    total = min(MOST_SAMPLES, *(len(samples) / share for samples, _, share in sources))
    parts, numbers = [], []
    for k, (samples, families, share) in enumerate(sources):
        rows = np.linspace(0, len(samples) - 1, round(total * share), dtype=int)
        parts.append(samples.take(rows))
        numbers.append(families[rows] * len(sources) + k)
    return rk.Particles.join(parts), np.concatenate(numbers)
