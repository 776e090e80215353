"""The tail of an enrichment score, by draws that are tilted toward it.

A high running sum at one cut of the ranking is a nearly linear condition, so one exponential tilt
suits it. The draws come from a mixture of such tilts, over the cuts where a peak is likely.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from rarekit.compiling import compiled, inlined, uniform
from rarekit_permutation._distributions import SparseSubsets, key_from
from rarekit_permutation._gene_loops import signed
from rarekit_permutation._genes import EnrichmentScore
from rarekit_permutation._pvalues import SOUND_ERROR, seconds_until

_N_EVEN, _N_AT_ENDS = 24, 22  # blocks of genes with one chance; at the ends, weights change fast
_N_PASSES = 3  # each of which lays the cuts closer; far out, a single gene makes a difference
_N_CUTS, _CUT_RANGE = 56, 7.0  # cuts, laid where the log bound is within so much of its best
_N_HALVINGS, _LOG_TILTS = 13, (-4.0, 12.0)  # of the search for a tilt, in units of a mean weight
_SHORT = 0.4  # genes, that a tilt leaves past its cut at least, so that it covers the cuts beside
_BATCH, _MOST_BATCHES = 300, 40  # of sets with the right size; after them, splitting takes over


class SampledTail(NamedTuple):
    """An estimate by importance sampling, with the relative error and the number of its draws."""

    log_p: float
    error: float
    n_drawn: int

    @classmethod
    def of(cls, logs: np.ndarray, n_drawn: int) -> Self:
        """`logs` are the hits' log weights."""
        if not len(logs):
            return cls(-math.inf, math.inf, n_drawn)
        ratios = np.exp(logs - logs.max())
        variance = max((ratios @ ratios) / ratios.sum() ** 2 - 1 / n_drawn, 0)
        log_p = float(logs.max()) + math.log(ratios.sum() / n_drawn)
        return cls(log_p, math.sqrt(variance), n_drawn)

    def meets(self, rtol: float) -> bool:
        return self.error <= min(rtol, SOUND_ERROR)


def effort_for(rtol: float) -> float:
    """Return the draws that `rtol` needs, as a multiple of those for `SOUND_ERROR`; at least 1."""
    return max(SOUND_ERROR / rtol, 1) ** 2


def block_edges(n_genes: int, n_even: int) -> np.ndarray:
    ends = np.geomspace(1, n_genes / 2, _N_AT_ENDS)
    return _edges(np.linspace(0, n_genes, n_even + 1), ends, n_genes - ends)


def tilted_enrichment(
    statistic: EnrichmentScore, size: int, score: float, rtol: float, deadline: float, rng: Any
) -> SampledTail:
    """Return P(a random set scores this much). With uneven weights, it does not meet `rtol`."""
    weights, n = statistic.weights, len(statistic.weights)
    last = min(int((1 - score) * (n - size)) + size, n - 1)  # no later peak can be so high
    edges = coarse = _edges(np.array([last]), block_edges(n, _N_EVEN))
    cuts = coarse[1:-1][coarse[1:-1] <= last]
    for n_left in reversed(range(_N_PASSES)):
        logits, bounds = _tilts(weights, edges, cuts, size, score)
        if bounds.max() == -math.inf:
            return SampledTail.of(np.empty(0), 0)
        if n_left:
            near, around = (
                np.flatnonzero(bounds >= bounds.max() - _CUT_RANGE),
                np.r_[1, cuts, last],
            )
            cuts = _edges(
                np.linspace(around[near[0]], around[near[-1] + 2], _N_CUTS),
                cuts[near[:: len(near) // 8 + 1]],
            )
            edges = _edges(coarse, cuts)
    shares = np.exp((bounds - bounds.max()) / 2)  # flatter than the bounds, which are rough
    shares, hazards = shares / shares.sum(), np.logaddexp(0, logits)
    with np.errstate(divide="ignore"):
        log_empty = np.log(shares) - hazards @ np.diff(edges)
    n_rows, n_drawn, logs = round(_BATCH * math.sqrt(2 * math.pi * size)), 0, np.empty(0)
    for _ in range(math.ceil(_MOST_BATCHES * effort_for(rtol))):
        seconds_until(deadline)
        event = size, score, statistic.is_one_sided
        counts = _hits(
            weights, edges, hazards, rng.multinomial(n_rows, shares), *event, key_from(rng)
        )
        terms = counts @ logits.T + log_empty
        top = terms.max(axis=1, initial=-np.inf)
        logs, n_drawn = (
            np.append(logs, -top - np.log(np.exp(terms - top[:, None]).sum(axis=1))),
            n_drawn + n_rows,
        )
        if (tail := SampledTail.of(logs - SparseSubsets(n, size).log_count, n_drawn)).meets(rtol):
            break
    return tail


def _edges(*parts: np.ndarray) -> np.ndarray:
    return np.unique(np.concatenate(parts).round()).astype(np.int64)


def _tilts(
    weights: np.ndarray, edges: np.ndarray, cuts: np.ndarray, size: int, score: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return each cut's log odds by block, and its Chernoff bound up to a constant."""
    lengths = np.diff(edges).astype(float)
    means = (
        np.add.reduceat(weights, edges[:-1]) / lengths / weights.mean()
        if weights.any()
        else np.ones(len(lengths))
    )
    logits, is_possible = _solve_tilts(means, lengths, edges, cuts, size, score)
    chances = np.exp(-np.logaddexp(0, -logits))
    entropies = (np.logaddexp(0, logits) - chances * logits) @ lengths
    return logits, np.where(is_possible, entropies, -np.inf)


@compiled
def _solve_tilts(
    means: np.ndarray,
    lengths: np.ndarray,
    edges: np.ndarray,
    cuts: np.ndarray,
    size: int,
    score: float,
) -> tuple[np.ndarray, np.ndarray]:
    """For each cut, seek the tilt at which the mean set has this size and just this score."""
    logits, n_misses = np.empty((len(cuts), len(means))), edges[-1] - size
    is_possible, most = np.zeros(len(cuts), np.bool_), 1 - _SHORT / size
    for row in range(len(cuts)):
        is_left = edges[:-1] < cuts[row]
        (low, high), shift = _LOG_TILTS, math.log(size / n_misses)
        total, n_left = 1.0 * size, size * cuts[row] / edges[-1]
        for _ in range(_N_HALVINGS):
            tilt, needed = (
                math.exp((low + high) / 2),
                min(score + (cuts[row] - n_left) / n_misses, most),
            )
            leans = tilt * (means * (is_left - needed) + is_left * total / n_misses)
            shift = _shift_for(leans, lengths, size, shift)
            logits[row] = leans + shift
            counts = lengths / (1 + np.exp(-logits[row]))
            total, n_left = (counts * means).sum(), (counts * is_left).sum()
            needed = min(score + (cuts[row] - n_left) / n_misses, most)
            if (counts * means * is_left).sum() < total * needed:
                low = (low + high) / 2
            else:
                high, is_possible[row] = (low + high) / 2, True
    return logits, is_possible


@inlined
def _shift_for(leans: np.ndarray, lengths: np.ndarray, size: int, shift: float) -> float:
    """Newton's method on the log of the mean count, kept within a bracket."""
    low, high = -leans.max() - 40, -leans.min() + 40
    for _ in range(60):
        shift = shift if low < shift < high else (low + high) / 2
        count = slope = 1e-300
        for block in range(len(leans)):
            chance = 1 / (1 + math.exp(-leans[block] - shift))
            count, slope = (
                count + lengths[block] * chance,
                slope + lengths[block] * chance * (1 - chance),
            )
        if abs(count - size) < 0.002 * size:
            break
        low, high = (shift, high) if count < size else (low, shift)
        shift += math.log(size / count) * count / slope
    return shift


@compiled
def _hits(
    weights: np.ndarray,
    edges: np.ndarray,
    hazards: np.ndarray,
    n_rows: np.ndarray,
    size: int,
    score: float,
    is_one_sided: bool,
    key: np.uint64,
) -> np.ndarray:
    """Let genes join independently. Return the counts by block of the sets that hit."""
    n_blocks, draw, n_hits = len(edges) - 1, 0, 0
    counts = np.zeros((64, n_blocks))
    places, blocks, own = np.empty(size + 1, np.int32), np.empty(size + 1, np.int64), np.empty(size)
    for cut in range(len(hazards)):
        scales = 1 / np.maximum(hazards[cut], 1e-300)
        for _ in range(n_rows[cut]):
            n, wait, draw = 0, -math.log(1 - uniform(key, draw)), draw + 1
            for block in range(n_blocks):
                gene, end = edges[block], edges[block + 1]
                while n <= size and wait * scales[block] < end - gene:
                    places[n], blocks[n] = gene + int(wait * scales[block]), block
                    gene, n = places[n] + 1, n + 1
                    wait, draw = -math.log(1 - uniform(key, draw)), draw + 1
                wait = max(wait - (end - gene) * hazards[cut, block], 0.0)
            if n != size:
                continue
            for hit in range(size):
                own[hit] = weights[places[hit]]
            if signed(places[:size], own, own.sum(), len(weights), is_one_sided) >= score:
                if n_hits == len(counts):
                    counts = np.concatenate((counts, np.zeros_like(counts)))
                for hit in range(size):
                    counts[n_hits, blocks[hit]] += 1
                n_hits += 1
    return counts[:n_hits]
