"""One replicate: try plain sampling; else find the strata, and anneal each of them in rounds."""

import math
import time
from dataclasses import dataclass, field, replace
from typing import Any, TypedDict

import numpy as np
from scipy import sparse

import rarekit as rk
from rarekit.extending import NoiseCurve, Point, RunStopped
from rarekit_qec._curves import FailureTail, RateCurve
from rarekit_qec._light_sets import LightSetSearch
from rarekit_qec._plain import PlainSampling
from rarekit_qec._population import FaultPopulation
from rarekit_qec._records import StratumRecord, pooled_samples
from rarekit_qec._sets import check_repeats, largest_batch
from rarekit_qec._strata import StrataSearch

_LEAST_PILOT, _PILOT_SIZE = 20, 100  # particles; with fewer than the second, families tell little
_PILOT_COST = 4000  # evaluations of a budget, for each particle of a pilot
_SAFETY = 0.85  # of the time and the evaluations that are left, for a round, as costs vary
_PLAIN_RESERVE = 0.1  # of what plain sampling has spent, that it leaves for explaining its failures
_UNREACHABLE = 1e-9  # the rtol of a run that is to spend its budget
_SEARCH_SHARE = 0.1  # of a budget of evaluations
_SLIGHT = 0.02  # a stratum with a smaller share of the rate may keep its pilot's estimate
_FEW_FAMILIES = 12  # a variance that is read from fewer is no guide


class QecExtras(TypedDict):
    """What a replicate adds to its outcome."""

    noise_curve: NoiseCurve
    lightest: list[sparse.csr_array]


@rk.stored("rarekit_qec.run")
@dataclass(kw_only=True)
class FaultAnnealingRun(rk.Run):
    """Each stratum gets a pilot population, a search for light sets, and then populations."""

    rng: np.random.Generator
    kernel: Any
    plain: PlainSampling
    search: StrataSearch
    n_particles: float  # infinite to spend the budget
    n_steps: int
    end: float  # the last tilt
    scout: bool
    n_lightest: int
    rtol: float | None
    max_evaluations: float
    n_replicates: int  # which share the time

    records: list[StratumRecord] = field(default_factory=list)
    population: FaultPopulation | None = None
    current: int = 0  # the record that the population is of
    lightest: list[sparse.csr_array] = field(default_factory=list)
    n_spent: int = 0
    seconds: float = 0.0
    spent_before: tuple[int, float] = 0, 0.0  # those two, as the population began

    @property
    def saves_every_step(self) -> bool:  # type: ignore[override]
        """A plan may depend on the clock, so a checkpoint must not make it again."""
        return self.population is not None and not self.population.n_drawn

    def step(self, target: rk.Target) -> None:
        n_before, started = target.n_evaluations, time.perf_counter()
        if self._is_plain:
            self._sample_plainly(target)
        elif not self.search.done:
            self._find_strata(target)
        elif self.population is None:
            self._plan(target)
        elif self.population.done:
            self._collect(self.population, target)
        else:
            self.population.step(self.kernel, target, self.rng)
        self.n_spent += target.n_evaluations - n_before
        self.seconds += time.perf_counter() - started

    def progress(self, target: rk.Target) -> tuple[float, float]:
        if self.population is None:
            return min(self.plain.n_failures / self.plain.n_wanted, 1.0), 0.0
        return self.population.share_done, min(self.population.log_rate, 0.0)

    def outcome(self, target: rk.Target) -> rk.Outcome[QecExtras] | None:
        if not self.plain.n_shots:
            return None
        samples = self.plain.samples
        none = samples.take(np.arange(0))
        outcome: rk.Outcome = rk.Outcome(FailureTail(self.plain.point), samples, none)
        if curve := self._curve:
            point, shares = curve.at(0), self._shares(curve)
            outcome.tail, outcome.warnings = FailureTail(point), self._warnings(point)
            if any(own.samples for own in self.records):
                outcome.samples, outcome.families = pooled_samples(self.records, shares)
        elif self.plain.is_chosen:
            curve = self.plain.curve(target)
        elif self.search.done and not self.records:  # more replicates would not reach it either
            outcome.tail = FailureTail(replace(self.plain.point, n_direct=0))
        noise_curve = curve.as_noise_curve() if curve else NoiseCurve(np.empty(0), [])
        outcome.extras = QecExtras(noise_curve=noise_curve, lightest=self.lightest)
        return outcome

    @property
    def _is_plain(self) -> bool:
        """Lower noise needs a population, so one batch then only serves if a budget ends early."""
        return not self.plain.n_shots or not (self.end or self.plain.is_rejected)

    @property
    def _curve(self) -> RateCurve | None:
        is_known = self.records and all(own.pilot for own in self.records)
        return RateCurve.total([own.curve for own in self.records]) if is_known else None

    def _shares(self, curve: RateCurve) -> np.ndarray:
        logs = np.array([own.curve.at(0).log_value for own in self.records])
        return np.exp(logs - curve.at(0).log_p)

    def _left(self, target: rk.Target) -> np.ndarray:
        """Return the evaluations and the seconds. A resumed fit of one has all its time again."""
        seconds = target.seconds_left
        if self.n_replicates > 1:
            seconds = min(seconds, target.limits[1] / self.n_replicates - self.seconds)
        return np.array([self.max_evaluations - self.n_spent, seconds])

    def _sample_plainly(self, target: rk.Target) -> None:
        plain, (n_left, seconds) = self.plain, self._left(target)
        is_spent = n_left < _PLAIN_RESERVE * self.n_spent or seconds < _PLAIN_RESERVE * self.seconds
        if not plain.is_chosen or not (plain.n_failures >= plain.n_wanted or is_spent):
            plain.step(target, self.rng, max(_SAFETY * n_left, 1))
            return
        if plain.n_failures < plain.n_wanted:
            self._check_spent(target)
        check_repeats(plain.samples, target)
        if self.n_lightest:
            search = LightSetSearch(lambda scores: scores > 0, target, self.rng)
            self.lightest = [search.minimal_within(plain.samples)]
        self.done = True

    def _find_strata(self, target: rk.Target) -> None:
        self.search.step(target, self.rng)
        if self.search.done and not self.search.strata:
            raise RunStopped(
                "not-reached",
                "No shot was decoded wrongly often enough, even with every fault at even odds. The "
                "rate may be 0: check that the circuit has noise that reaches an observable.",
            )
        if self.search.done:
            self.records = list(map(StratumRecord, self.search.strata))

    def _plan(self, target: rk.Target) -> None:
        """Begin the next pilot, or a round of the stratum of most variance; or else end."""
        if (curve := self._curve) is None:
            n = self.max_evaluations / _PILOT_COST / len(self.records)
            first = next(k for k, own in enumerate(self.records) if not own.pilot)
            self._begin(first, np.clip(n, _LEAST_PILOT, _PILOT_SIZE), target)
            return
        wanted = self._n_wanted(curve)
        if not wanted.any():
            self.done = True
            return
        variances = self._shares(curve) ** 2 * [own.curve.at(0).variance for own in self.records]
        index = int(np.where(wanted > 0, variances, -1).argmax())
        room = _SAFETY * self._left(target) - [0, self.records[index].pilot_seconds]
        share = min(*(room / (wanted @ np.array([own.costs for own in self.records]))), 1)
        if share == 1 or share * wanted[index] >= _PILOT_SIZE:
            self._begin(index, share * wanted[index], target)
            return
        self._check_spent(target)
        self.done = True

    def _n_wanted(self, curve: RateCurve) -> np.ndarray:
        """Return the particles that each stratum still needs."""
        shares = self._shares(curve)
        is_untried = np.array([not own.rounds for own in self.records]) & (shares > _SLIGHT)
        pairs = list(zip(self.records, shares, strict=True))
        if self.rtol is None and self.n_particles < math.inf:
            least = min(_PILOT_SIZE, self.n_particles)
            return np.maximum(shares * self.n_particles, least) * is_untried
        rtol = self.rtol or _UNREACHABLE
        wanted = np.array([share and own.n_wanted(share, rtol) for own, share in pairs])
        is_short = curve.at(0).relative_variance > rtol**2
        is_short_here = (wanted > _PILOT_SIZE) | (wanted == wanted.max())
        return np.maximum(wanted, _PILOT_SIZE) * (is_untried | (is_short & is_short_here))

    def _check_spent(self, target: rk.Target) -> None:
        """Stop with the status "budget", unless the aim was to spend it."""
        if self.rtol or self.n_particles < math.inf:
            raise target.short_budget("reach rtol" if self.rtol else "reach n_particles")

    def _begin(self, index: int, n_particles: float, target: rk.Target) -> None:
        record = self.records[index]
        largest = largest_batch(record.stratum.path.at(record.stratum.start)[0])
        self.current, self.spent_before = index, (self.n_spent, self.seconds)
        self.population = FaultPopulation(
            stratum=record.stratum,
            light_sets=record.light_sets,
            n_particles=int(max(min(n_particles, largest, target.max_particles), 2)),
            n_steps=self.n_steps,
            end=self.end,
        )

    def _collect(self, population: FaultPopulation, target: rk.Target) -> None:
        record, self.population = self.records[self.current], None
        spent = np.subtract((self.n_spent + 1, self.seconds), self.spent_before)
        record.add(population, *spent.tolist())
        if population.samples and not (record.rounds or record.light_sets):
            search = LightSetSearch(record.stratum.holds, target, self.rng)
            n_most = self.scout and _SEARCH_SHARE * self.max_evaluations / len(self.records)
            found = record.search_light_sets(search, population, n_most)
            self.lightest += [search.lightest_from(found)] if self.n_lightest else []

    def _warnings(self, point: Point) -> list[str]:
        warnings = [
            f"Failing sets of {own.hidden_weight} faults were found, of a kind that others hide at "
            "high noise. They are too many to list, so the estimate may be far too low. See "
            "lightest_failures_, and give that part of the circuit an observable of its own."
            for own in self.records
            if own.hidden_weight
        ]
        if point.variance > 1 / _FEW_FAMILIES:
            warnings.append(
                f"Poor mixing: the particles came down to {1 / point.variance:.1f} effective "
                "ancestors, so the interval may not hold. Use more particles, or a larger budget."
            )
        return warnings
