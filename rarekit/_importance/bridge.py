"""Bridge sampling between weighted draws and Markov chains in the event.

For the weights `w = p / q`, and `h = 1 / (1 + w / c)` with any constant `c`,

    P(event) = E_q[1{event} w h] / E[h | event].

The first mean has terms below `c`, so its variance is finite however poor `q` is. The second comes
from the chains, and measures what `q` rarely draws. If that is nothing, `h` is near 1, and this is
plain importance sampling. Samples from several densities add up above and below the line.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import special

from rarekit._fitting import MAX_SAMPLES
from rarekit._numerics import TINY, effective_size, log_sum, resampled_rows
from rarekit.extending import Outcome, Particles, WeightedTail, stored

_RARELY_DRAWN = 15  # `c` is the weight of which so many draws would make up the whole estimate
_LEAST_TAUGHT = 40  # the same for a fit, which needs an even sample more than an exact one
_LEAST_COVERED = 0.5  # E[h | event]; with less, the estimate rests on the chains more than on `q`
_LEAST_EFFECTIVE = 30  # draws, for a normal interval
# Chains enter the uncovered part slowly, so they overrate the coverage. On known answers the error
# in `log p` is about this factor times this power of `-log(coverage)`.
_UNMIXED_FACTOR, _UNMIXED_POWER = 1.4, 1.5
_UNSEEN_CHAINS = 0.5  # whose share of the event may lie where none has been
_LONE_DRAW = 0.2  # of the heaviest weight, that counts: one such draw is far more often chance
_LARGEST_SURPLUS = 2.0  # in logs, of one weight over the estimate; it warns well before that
_N_ITERATIONS = 5  # of the estimate, which sets `c`


@stored("weighted-traces")
@dataclass
class WeightedTraces:
    """Independent calls on draws from a density `q`. Only those in the event are kept."""

    density: Any
    n_wanted: int

    n_drawn: int = 0
    scores: np.ndarray = field(default_factory=lambda: np.empty(0))
    log_weights: np.ndarray = field(default_factory=lambda: np.empty(0))
    hits: np.ndarray = field(default_factory=lambda: np.empty(0, object))  # the first ones' traces

    def add(self, n_drawn: int, hits: Particles, log_weights: np.ndarray, n_kept: int) -> None:
        self.n_drawn += n_drawn
        self.scores = np.append(self.scores, hits.scores)
        self.log_weights = np.append(self.log_weights, log_weights)
        self.hits = np.append(self.hits, hits.states)[:n_kept]


class Bridge:
    """The estimate from some samples, of which one at least has a hit, and from chains."""

    def __init__(
        self,
        samples: list[WeightedTraces],
        chains: Particles,
        families: np.ndarray,
        is_for_fit: bool = False,
    ) -> None:
        self._samples, self._chains = samples, chains
        self._families = np.unique(families, return_inverse=True)[1]
        sizes = np.array([sample.n_drawn for sample in samples])
        log_weights = np.concatenate([sample.log_weights for sample in samples])
        of_chains = -np.array([sample.density.log_ratios(chains.states) for sample in samples])
        self.n_drawn = int(sizes.sum())
        log_total = log_sum(log_weights)
        for _ in range(_N_ITERATIONS):
            self._log_cap = log_total - math.log(_LEAST_TAUGHT if is_for_fit else _RARELY_DRAWN)
            self._log_terms = self._log_terms_of(log_weights)
            self._covered = sizes @ special.expit(self._log_cap - of_chains) / self.n_drawn
            self.coverage = float(self._covered.mean()) + TINY
            log_total = log_sum(self._log_terms) - math.log(self.coverage)
        self._log_total, self.log_p = log_total, log_total - math.log(self.n_drawn)
        self.n_effective = effective_size(np.exp(self._log_terms - self._log_terms.max()))
        # Each of the chains' states stands for its share of what the draws leave.
        self._log_left = log_total + np.log((1 - self._covered).clip(TINY) / len(chains))

    @property
    def variance(self) -> float:
        """That of `log_p`."""
        return max(1 / self.n_effective - 1 / self.n_drawn, 0) + self._chain_errors()[0]

    @property
    def fault(self) -> str | None:
        if self.coverage < _LEAST_COVERED:
            return f"it misses {1 - self.coverage:.0%} of the samples that the exploration found"
        if self.n_effective < _LEAST_EFFECTIVE:
            return f"its effective sample size is {self.n_effective:.0f}"
        return None

    def weighted_sample(self) -> tuple[Particles, np.ndarray, np.ndarray]:
        """Return traces in the event, with their weights and families."""
        parts, logs = [], []
        for sample in self._samples:
            if n := len(sample.hits):
                terms = self._log_terms_of(sample.log_weights)
                parts.append(Particles(sample.hits, sample.scores[:n]))
                logs.append(terms[:n] + log_sum(terms) - log_sum(terms[:n]))
        n_hits, weights = sum(map(len, parts)), np.concatenate([*logs, self._log_left])
        families = np.append(np.arange(n_hits), n_hits + self._families)
        return Particles.join([*parts, self._chains]), np.exp(weights - self._log_total), families

    def report_in(self, outcome: Outcome, floor: float, n_chains: int) -> dict[str, float]:
        """Put this estimate in place of the explorer's in its outcome, and return diagnostics."""
        explored = outcome.tail
        scores = np.concatenate([*(own.scores for own in self._samples), self._chains.scores])
        log_terms = np.append(self._log_terms, self._log_left)
        tail = WeightedTail.of(explored, floor, scores, log_terms, self.n_drawn)
        unmixed = _UNMIXED_FACTOR * abs(math.log(self.coverage)) ** _UNMIXED_POWER
        unseen = self._surplus**2 + unmixed**2 + (_UNSEEN_CHAINS / n_chains) ** 2
        added = max(self.variance + unseen - float(tail.variance[0]), 0)
        noise = tail.noise + self._chain_errors()[1]
        outcome.tail = replace(tail, variance=tail.variance + added, noise=noise)
        traces, weights, families = self.weighted_sample()
        rows = resampled_rows(weights, MAX_SAMPLES)
        outcome.samples, outcome.families = traces.take(rows), families[rows]
        cause = self.fault and f"The weighted draws failed a check, as {self.fault}"
        if self._surplus > _LEAST_COVERED:
            cause = "Importance sampling found a failure mode that splitting missed"
        outcome.warnings = [f"{cause}. The estimate may be wrong; use more n_samples."] * bool(
            cause
        )
        point = explored.at(floor)
        gap = self.log_p - point.log_value - point.variance / 2
        disagreement = abs(gap) / math.sqrt(point.variance + self.variance + TINY)
        checks = {"effective_sample_size": self.n_effective, "disagreement": disagreement}
        return checks | {"coverage": self.coverage}

    def _log_terms_of(self, log_weights: np.ndarray) -> np.ndarray:
        return log_weights + special.log_expit(self._log_cap - log_weights)

    @property
    def _surplus(self) -> float:
        """The share of the estimate by which the heaviest weights exceed what the chains allow."""
        log_weights = np.concatenate([sample.log_weights for sample in self._samples])
        shares = np.exp(np.minimum(log_weights - self._log_total, _LARGEST_SURPLUS))
        excess = float(shares.sum()) - 1
        return max(excess - (1 - _LONE_DRAW) * min(float(shares.max()), excess), 0.0)

    def _chain_errors(self) -> tuple[float, float]:
        """Return the relative variance of the coverage, by families, and the variance of that."""
        sizes = np.bincount(self._families)
        n_families = effective_size(sizes)
        if len(sizes) < 2:
            return (variance := (1 / self.coverage - 1) ** 2), 2 * variance**2
        sums = np.bincount(self._families, self._covered / self.coverage - 1) / sizes.sum()
        squares = sums**2 * n_families / (n_families - 1)
        return float(squares.sum()), float(squares @ squares)
