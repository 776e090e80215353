"""Random gene sets whose score has a sign that is rare, by the cross-entropy method.

The running sum must then stay above a bound at many cuts, so no one cut's tilt suits it. The share
of a set's genes in each block of the ranking is fitted instead, for each of several places of the
peak. The draws come from the mixture of those multinomials.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from rarekit.compiling import compiled, uniform
from rarekit_permutation._distributions import SparseSubsets, key_from
from rarekit_permutation._gene_loops import SIGN_TIE, extremes, settle
from rarekit_permutation._gene_tilting import SampledTail, block_edges, effort_for
from rarekit_permutation._pvalues import seconds_until

_N_EVEN = 48  # blocks; with half as many, the weights of sets of 400 are too uneven
_FIRST, _ELITE = 4000, 0.1  # sets in a round, and the share of them that the next is fitted to
_MOST_ROUNDS = 60  # which reach a sign as rare as 1e-100
_LEAST_DRAWN, _MOST_DRAWN = 16_000, 64_000  # sets in the last round, for an error of 10%
_LEAST_FITTED = 150  # effective sets, for one multinomial; rougher weights are tempered
_TEMPERING = 0.8  # the power that they are raised to, again and again; it only sets the step
_PER_PART, _MOST_PARTS = 600, 24  # sets that each multinomial is fitted to, and their number


class SignedSets(NamedTuple):
    """The peaks and log weights of the drawn sets whose peak beats their trough."""

    peaks: np.ndarray
    logs: np.ndarray
    n_drawn: int

    @property
    def sign(self) -> SampledTail:
        return SampledTail.of(self.logs, self.n_drawn)

    def given_sign(self, score: float) -> SampledTail:
        """Return their weighted share with this score, and its error by the delta method."""
        shares, is_hit = special.softmax(self.logs), self.peaks >= score
        if not (p := shares @ is_hit):
            return SampledTail(-math.inf, math.inf, self.n_drawn)
        variance = shares**2 @ (is_hit / p - 1) ** 2
        return SampledTail(math.log(p), math.sqrt(variance + (shares @ shares) ** 2), self.n_drawn)


class _DrawnSets(NamedTuple):
    """One round of sets, with the extremes of their running sums."""

    counts: np.ndarray  # of each set, by block
    logs: np.ndarray  # of the weights
    peaks: np.ndarray
    troughs: np.ndarray
    cuts: np.ndarray  # the peak's place


def draw_signed(
    weights: np.ndarray, size: int, rtol: float, deadline: float, rng: Any
) -> SignedSets | None:
    """Draw sets with a positive score, enough to give its chance; None if it is out of reach."""
    edges = block_edges(len(weights), _N_EVEN)
    shares, mix, n = np.diff(edges)[None] / len(weights), np.ones(1), _FIRST
    for _ in range(_MOST_ROUNDS):
        seconds_until(deadline)
        draws = _draw(weights, edges, size, shares, rng.multinomial(n, mix), rng)
        if len(margins := draws.peaks - draws.troughs + SIGN_TIE) * _ELITE < _LEAST_FITTED:
            return None
        least = min(np.quantile(margins, 1 - _ELITE), 0)
        rows = np.flatnonzero(margins >= least)
        if least == 0 and n >= _LEAST_DRAWN:
            signed = SignedSets(draws.peaks[rows], draws.logs[rows], n)
            if signed.sign.meets(rtol) or n >= _MOST_DRAWN * effort_for(rtol):
                return signed
        n_parts = np.clip(len(rows) // _PER_PART, 1, _MOST_PARTS)
        parts = np.array_split(rows[draws.cuts[rows].argsort()], n_parts)
        shares = np.array([_fitted(mix @ shares, draws.counts[k], draws.logs[k]) for k in parts])
        mix = special.softmax([special.logsumexp(draws.logs[k]) / 2 for k in parts])
        n *= 2 if least == 0 else 1
    return None


def _draw(
    weights: np.ndarray,
    edges: np.ndarray,
    size: int,
    shares: np.ndarray,
    n_rows: np.ndarray,
    rng: Any,
) -> _DrawnSets:
    """Draw so many sets from each multinomial. Those that overfill a block are misses."""
    lengths = np.diff(edges)
    counts = rng.multinomial(size, shares.repeat(n_rows, axis=0))
    counts = counts[(counts <= lengths).all(axis=1)]
    log_factorials = special.gammaln(np.arange(len(weights) + 1) + 1)
    logs = (log_factorials[lengths] - log_factorials[lengths - counts]).sum(axis=1)
    logs -= log_factorials[size] + SparseSubsets(len(weights), size).log_count
    logs -= special.logsumexp(counts @ np.log(shares).T, 1, n_rows / n_rows.sum())
    return _DrawnSets(counts, logs, *_draw_extremes(weights, edges, counts, size, key_from(rng)))


def _fitted(shares: np.ndarray, counts: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """Return the sets' mean shares. The old ones count as one set, so that none vanishes."""
    ratios = special.softmax(logs)
    while (effective := 1 / (ratios @ ratios)) < min(_LEAST_FITTED, len(logs) / 2):
        ratios = special.softmax(logs := _TEMPERING * logs)
    return (effective * ratios @ counts / counts[0].sum() + shares) / (effective + 1)


@compiled
def _draw_extremes(
    weights: np.ndarray, edges: np.ndarray, counts: np.ndarray, size: int, key: np.uint64
) -> np.ndarray:
    """Draw sets with these counts by block, by Floyd's method. Return peaks, troughs and cuts."""
    found, draw = np.empty((3, len(counts))), 0
    places, own, is_in = np.empty(size, np.int32), np.empty(size), np.zeros(len(weights), np.bool_)
    for row in range(len(counts)):
        n = 0
        for block in range(len(edges) - 1):
            start, end = edges[block], edges[block + 1]
            for last in range(end - counts[row, block], end):
                gene, draw = start + int(uniform(key, draw) * (last + 1 - start)), draw + 1
                gene = last if is_in[gene] else gene
                settle(places[: n + 1], own, n, gene, weights[gene])
                is_in[gene], n = True, n + 1
        is_in[places] = False
        found[0, row], found[1, row] = extremes(places, own, own.sum(), len(weights))
        fallen = own.sum() * (places - np.arange(size)) / (len(weights) - size)
        found[2, row] = places[(own.cumsum() - fallen).argmax()]
    return found
