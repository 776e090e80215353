"""Enrichment of the experimental design: the learning function, and the stopping criterion."""

import math
from dataclasses import dataclass, field

import numpy as np

from rarekit._correction.pool import BOUNDARY_SLACK, SURE_U, CandidatePool
from rarekit._modes.half_spaces import FIRST_INDEX, LARGEST_INDEX, HalfSpaceSearch, relevant_index
from rarekit._surrogates.candidate_modes import CandidateModes
from rarekit._surrogates.design import ExperimentalDesign
from rarekit._surrogates.failure_domain import FailureDomain
from rarekit._surrogates.surrogate import Surrogate
from rarekit.extending import Target, stored

_SEARCH_SHARE = 0.25  # of the evaluations, for the search for failure modes once the event is hit
_CONVERGED = math.log(0.003)  # of the event, that may be misclassified when learning ends
_N_SHORTLISTED = 4  # for each point near the boundary; the most distant are taken

_RENAMED = {"atlas": "domain", "scouts": "seeks_modes", "n_scouts": "n_searched"}


@stored("teacher", renamed=_RENAMED | {"n_calm": "n_converged", "stray": "unexplained"})
@dataclass
class Enrichment:
    """Chooses the next points of the design, and says when learning may end.

    Half of a batch refines the surrogate's boundary, by the learning function U. The other half
    goes far out, to find failure modes that the surrogate lacks, as U can't see those. Learning
    has converged when Σ weight × Φ(−U) is a negligible share of the event, twice in a row. It is
    finished when the search for failure modes has nothing left to try either.
    """

    domain: FailureDomain
    seeks_modes: bool  # whether further failure modes are sought, once one is known
    n_samples: int  # of the whole replicate

    n_searched: int = 0  # evaluations of that search
    n_converged: int = 0  # rounds in a row
    is_finished: bool = False
    unexplained: np.ndarray | None = None  # a hit whose failure mode the surrogate may lack
    history: list[list[float]] = field(default_factory=list)  # a row of `history_` a round

    def next_points(
        self,
        surrogate: Surrogate,
        design: ExperimentalDesign,
        n: int,
        target: Target,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Return `n` states to evaluate."""
        scores = design.scores(target)
        pool = self.domain.update(surrogate, design.states[scores > self.domain.level], target, rng)
        has_converged = self._test_convergence(pool, design, has_hit=scores.max() > pool.level)
        n_far = (n + len(design) % 2) // 2  # single points take turns
        if has_converged or not (pool.signed_u > -SURE_U).any():
            n_far = n
        far = self._seek_failure_modes(surrogate, design, n_far, target, rng)
        self.is_finished = has_converged and not len(far)
        return np.vstack([most_uncertain(pool, n - len(far), rng), far])

    def _test_convergence(
        self, pool: CandidatePool, design: ExperimentalDesign, has_hit: bool
    ) -> bool:
        log_p, log_wrong = pool.log_p, pool.log_misclassified
        self.history.append([len(design) - design.n_given, pool.level, log_p, log_wrong])
        is_met = has_hit and log_wrong < log_p + _CONVERGED
        self.n_converged = self.n_converged + 1 if is_met else 0
        return self.n_converged >= 2

    def _seek_failure_modes(
        self,
        surrogate: Surrogate,
        design: ExperimentalDesign,
        n: int,
        target: Target,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Return up to `n` points that narrow down a candidate mode, or else refute half-spaces."""
        domain, is_hit = self.domain, design.scores(target) > self.domain.level
        known = domain.mixture.confirmed(hits := design.states[is_hit])
        index, up_to = self._indices(len(hits) > 0, target)
        search = HalfSpaceSearch(index, known.planes, design.states[~is_hit], rng)
        if len(known):
            search.are_expected = lambda states: surrogate.scores(states) > domain.level
        candidates = CandidateModes(search, surrogate, domain.level, known.means)
        self.unexplained = candidates.follow(hits, design.predicted[is_hit])
        may_search = self.seeks_modes and self.n_searched < _SEARCH_SHARE * self.n_samples
        points = hits[:0]
        if candidates.groups:
            points = candidates.bisecting_points(n)
        elif may_search or not len(hits):
            points = search.next_points(n, up_to)
            self.n_searched += len(points)
        domain.max_index = search.index
        return points

    def _indices(self, has_hit: bool, target: Target) -> tuple[float, float]:
        """Return the reliability index at which to search, and how far it may grow."""
        if target.goal.probability is not None:
            return relevant_index(target.goal.log_probability, self.n_samples), 0
        index = relevant_index(self.domain.log_p, self.n_samples)
        if has_hit:
            return index if index < math.inf else self.domain.max_index, 0
        return min(index, FIRST_INDEX), min(index, LARGEST_INDEX)


def most_uncertain(pool: CandidatePool, n: int, rng: np.random.Generator) -> np.ndarray:
    """The learning function: return `n` states, far apart, that are likely and have a small U.

    AK-MCS takes the point with the least U. Here points with U < 2 are drawn in proportion to
    weight × Φ(−U)², which spreads a batch along the likely part of the boundary.
    """
    keys = pool.log_weights + 2 * pool.log_wrong + pool.log_taper(BOUNDARY_SLACK)
    keys += rng.gumbel(size=len(keys))  # so that their ranks are draws without replacement
    shortlist = pool.states[np.lexsort([-keys, ~pool.is_uncertain])[: _N_SHORTLISTED * n]]
    rows, gaps = [], np.full(len(shortlist), np.inf)
    for _ in range(min(n, len(shortlist))):
        rows.append(gaps.argmax())
        gaps = np.minimum(gaps, np.linalg.norm(shortlist - shortlist[rows[-1]], axis=1))
    return shortlist[rows]
