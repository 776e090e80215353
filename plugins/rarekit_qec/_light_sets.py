"""Light failing sets of faults: the search for them, and importance sampling around them.

A failure of few faults grows slowly with the noise. So it can be absent where the annealing starts,
and yet dominate at the end. A heavier one can't.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np
from scipy import sparse, special

import rarekit as rk
from rarekit_qec._faults import Faults, as_lists, as_matrix
from rarekit_qec._kernel import FaultProcess
from rarekit_qec._sets import as_sets, as_tuples, decoded, draw, new_key, weights_of

Sets: TypeAlias = sparse.csr_array
Found = set[tuple[int, ...]]

_MOST_SEEDS = 50_000  # for clusters of each size; single faults are all tried
_N_WALKERS, _N_WALKS = 100, 60  # sets that are lightened, and the moves of each
_WALKING_RATES = 0, 0.3, 1  # births, deaths and hops in a move; a death is seldom accepted
_MOST_WALKERS = 1600  # which list about 10,000 sets
_SATURATED = 0.02  # the gain in a list's log probability from twice the walkers, that ends it
_N_MIXING = 100  # moves, in which a set that can gain faults mostly does
_MIXING_RATES = 0.1, 0.1, 0.05  # births, deaths and hops of a fault, in each of those
_BATCH = 20_000
_N_MINIMAL = 30  # samples that are made minimal


@rk.stored("rarekit_qec.light-sets")
@dataclass(frozen=True)
class LightSets:
    """Distinct failing sets, in lexical order."""

    sets: Sets
    is_complete: bool = False  # whether walks from them find no more that matter

    @classmethod
    def of(cls, found: Found, dim: int) -> Self:
        return cls(as_sets(sorted(found), dim))

    def log_total(self, p: np.ndarray) -> float:
        """Return the log of the mean number of them that a shot holds."""
        return float(special.logsumexp(log_chances(self.sets, p)))

    def counts(self, sets: Sets) -> np.ndarray:
        from rarekit_qec._loops import n_contained

        return n_contained(as_lists(sets), as_lists(self.sets), sets.shape[1])

    def draw(self, p: np.ndarray, n: int, rng: np.random.Generator) -> tuple[Sets, np.ndarray]:
        """Draw shots that hold one of the sets, with log weights (Karp and Luby's estimator)."""
        logs = log_chances(self.sets, p)
        chosen = self.sets[rng.choice(len(logs), n, p=special.softmax(logs))]
        shots = chosen.maximum(draw(p, n, rng))
        return shots, special.logsumexp(logs) - np.log(n * self.counts(shots))


def log_chances(sets: Sets, p: np.ndarray) -> np.ndarray:
    """Return the log probability that all the faults of each set occur."""
    return sets @ np.log(p.clip(math.ulp(0.0)))


def spread_rows(n: int) -> np.ndarray:
    """Return the rows of the samples that are made minimal."""
    return np.linspace(0, n - 1, min(n, _N_MINIMAL), dtype=int)


def lightest_of(parts: list[Sets], p: np.ndarray, n: int) -> Sets:
    """Return the `n` distinct sets of fewest faults, the likeliest first."""
    sets = as_sets(sorted({own for part in parts for own in as_tuples(part)}), len(p))
    return sets[np.lexsort((-log_chances(sets, p), weights_of(sets)))[:n]]


@dataclass
class LightSetSearch:
    """Finds light failing sets, with the decoder as a black box."""

    fails: Callable[[np.ndarray], np.ndarray]  # tells by the scores
    target: rk.Target
    rng: np.random.Generator

    def __post_init__(self) -> None:
        self._faults: Faults = self.target.problem.inputs

    def minimal_within(self, samples: rk.Particles) -> Sets:
        """Return a minimal failing set within each of a few failing shots."""
        return self.minimal(self.target.to_user(samples.states[spread_rows(len(samples))]))

    def minimal(self, sets: Sets) -> Sets:
        """Drop faults from failing sets, at first many at a time, until each of them is needed."""
        share = 0.5
        while share * weights_of(sets).max(initial=0) > 2:
            for _ in range(3):
                sets = self._accepted(sets, _kept(sets, self.rng.random(sets.nnz) > share))
            share *= 0.7
        n_tried = np.zeros(sets.shape[0], int)  # faults of each set that are known to be needed
        while len(rows := np.flatnonzero(n_tried < (before := weights_of(sets)))):
            is_kept = np.ones(sets.nnz, bool)
            is_kept[sets.indptr[rows] + n_tried[rows]] = False
            sets = self._accepted(sets, _kept(sets, is_kept))
            n_tried = np.where(weights_of(sets) < before, 0, n_tried + 1)
        return sets

    def lightened(self, sets: Sets, found: Found) -> Sets:
        """Let the faults hop and vanish, and note each set on the way."""
        process = FaultProcess(self._faults, self._faults.p)
        for _ in range(_N_WALKS):
            rates = np.outer(1 / weights_of(sets).clip(1), _WALKING_RATES)
            sets = self._accepted(sets, process.evolved(sets, rates, self.rng))
            found.update(as_tuples(sets))
        return sets

    def lightest_from(self, sets: Sets) -> Sets:
        """Return minimal sets within these, and within those that walks from them reach."""
        return self.minimal(sparse.vstack([sets, self.lightened(sets, set())], "csr"))

    def mixed_from(self, light: LightSets, p: np.ndarray) -> Sets:
        """Start chains on light sets, and let them mix at the noise `p`."""
        shares = special.softmax(log_chances(light.sets, self._faults.p))
        sets = light.sets[self.rng.choice(len(shares), _N_MINIMAL, p=shares)]
        process = FaultProcess(self._faults, p)
        rates = np.tile(_MIXING_RATES, (_N_MINIMAL, 1))
        for _ in range(_N_MIXING):
            sets = self._accepted(sets, process.evolved(sets, rates, self.rng))
        return sets

    def lighter_than(
        self, weight: int, known: Sets, log_least: float, n_most: float
    ) -> LightSets | None:
        """Find failing sets of under `weight` faults, whose log probability passes `log_least`."""
        p, starts = self._faults.p, as_tuples(known)
        candidates = np.flatnonzero(p > math.exp(log_least) / len(p))
        for size in sorted({1, weight - 1, 2 * weight}) if weight > 1 else []:
            n = int(min(len(candidates), n_most / 3, math.inf if size == 1 else _MOST_SEEDS))
            failing = self._failing_clusters(self._seeds(candidates, n, size == 1), size)
            if size > 1:
                failing = self.minimal(self._some(failing, _N_WALKERS))
            starts += as_tuples(failing)
        starts = [own for own in starts if 0 < len(own) < weight]
        return self._listed(starts, log_least, n_most) if starts else None

    def _seeds(self, candidates: np.ndarray, n: int, are_distinct: bool) -> np.ndarray:
        """Choose mechanisms: half evenly, and half with the same number in each decade of `p`."""
        if not n or (are_distinct and n == len(candidates)):
            return candidates[:n]
        decades = (-np.log10(self._faults.p[candidates])).astype(int)
        shares = 1 / np.bincount(decades)[decades]
        shares = (shares / shares.sum() + 1 / len(shares)) / 2
        return self.rng.choice(candidates, n, replace=not are_distinct, p=shares)

    def _failing_clusters(self, seeds: np.ndarray, size: int) -> Sets:
        from rarekit_qec._loops import clusters, hop_table

        graph, dim = self._faults.graph, self._faults.dim
        hops, parts = hop_table(graph, np.ones(dim)), [as_sets([], dim)]
        for start in range(0, len(seeds), _BATCH):
            own = seeds[start : start + _BATCH]
            sets = as_matrix(clusters(graph, hops, own, size, new_key(self.rng)), dim)
            parts.append(sets[self.fails(decoded(sets, self.target).scores)])
        return sparse.vstack(parts, "csr")

    def _listed(self, starts: list[tuple[int, ...]], log_least: float, n_most: float) -> LightSets:
        """Walk on with ever more walkers, until they add little, or the list proves negligible."""
        p, found, n_walkers = self._faults.p, set(starts), _N_WALKERS
        light = LightSets.of(found, len(p))
        walkers = self._some(light.sets, n_walkers)
        while True:
            self.lightened(walkers, found)
            log_before, light = light.log_total(p), LightSets.of(found - {()}, len(p))
            if (log_total := light.log_total(p)) < log_before + _SATURATED:
                return replace(light, is_complete=True)
            n_most, n_walkers = n_most - _N_WALKS * n_walkers, 2 * n_walkers
            if log_total < log_least or n_walkers > min(_MOST_WALKERS, n_most / _N_WALKS):
                return light
            shares = special.softmax(log_chances(light.sets, p))
            walkers = light.sets[self.rng.choice(len(shares), n_walkers, p=shares)]

    def _some(self, sets: Sets, n: int) -> Sets:
        return sets[self.rng.permutation(sets.shape[0])[:n]]

    def _accepted(self, sets: Sets, proposals: Sets) -> Sets:
        rows = np.flatnonzero(weights_of(sets != proposals))
        rows = rows[self.fails(decoded(proposals[rows], self.target).scores)]
        order = np.arange(n := sets.shape[0])
        order[rows] += n
        return sparse.vstack([sets, proposals], "csr")[order]


def _kept(sets: Sets, is_kept: np.ndarray) -> Sets:
    offsets = np.append(0, is_kept.cumsum())[sets.indptr]
    return as_matrix((offsets, sets.indices[is_kept]), sets.shape[1])
