"""Compiled enrichment scores. A set is a sorted row of places in the ranking."""

import numpy as np

from rarekit.compiling import compiled, inlined, uniform

SIGN_TIE = 1e-12  # between a peak and a trough that only rounding tells apart


@inlined
def extremes(
    places: np.ndarray, weights: np.ndarray, total: float, n_genes: int
) -> tuple[float, float]:
    """Return the running sum's peak and the depth of its trough. `weights` are the set's own."""
    size = len(places)
    is_even = total == 0  # a set that weighs nothing rises evenly
    fall, even = (size if is_even else total) / (n_genes - size), 1.0 * is_even
    risen = peak = trough = 0.0
    for hit in range(size):
        fallen = fall * (places[hit] - hit)
        trough = max(trough, fallen - risen)
        risen += weights[hit] + even
        peak = max(peak, risen - fallen)
    return peak / risen, trough / risen


@inlined
def signed(
    places: np.ndarray, weights: np.ndarray, total: float, n_genes: int, is_one_sided: bool
) -> float:
    """The larger of the two; for a tie, or if one-sided, the peak."""
    peak, trough = extremes(places, weights, total, n_genes)
    return peak if is_one_sided or peak >= trough - SIGN_TIE else -trough


@compiled
def scores_of(sets: np.ndarray, weights: np.ndarray, is_one_sided: bool) -> np.ndarray:
    scores, own = np.empty(len(sets)), np.empty(sets.shape[1])
    for row in range(len(sets)):
        for hit in range(len(own)):
            own[hit] = weights[sets[row, hit]]
        scores[row] = signed(sets[row], own, own.sum(), len(weights), is_one_sided)
    return scores


@compiled
def draw_subsets(n: int, n_items: int, size: int, key: np.uint64) -> np.ndarray:
    """Each row is in random order, so its first few are a random subset too."""
    items, subsets = np.arange(n_items, dtype=np.int32), np.empty((n, size), np.int32)
    for row in range(n):
        for count in range(size):
            other = count + int(uniform(key, row * size + count) * (n_items - count))
            items[count], items[other] = items[other], items[count]
            subsets[row, count] = items[count]
    return subsets


@compiled
def nested_extremes(subsets: np.ndarray, weights: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the peaks and the troughs of each row's first few genes, for rising `sizes`."""
    found = np.empty((2, len(sizes), len(subsets)))
    places, own = np.empty(sizes[-1], np.int32), np.empty(sizes[-1])
    for row in range(len(subsets)):
        n, total = 0, 0.0
        for column, size in enumerate(sizes):
            while n < size:
                gene = subsets[row, n]
                settle(places[: n + 1], own, n, gene, weights[gene])
                n, total = n + 1, total + weights[gene]
            peak, trough = extremes(places[:n], own, total, len(weights))
            found[0, column, row], found[1, column, row] = peak, trough
    return found


@inlined
def settle(places: np.ndarray, own: np.ndarray, gap: int, gene: int, weight: float) -> int:
    """Put a gene in the place of the one at `gap`, keep the order, and return where it went."""
    while gap > 0 and places[gap - 1] > gene:
        places[gap], own[gap], gap = places[gap - 1], own[gap - 1], gap - 1
    while gap < len(places) - 1 and places[gap + 1] < gene:
        places[gap], own[gap], gap = places[gap + 1], own[gap + 1], gap + 1
    places[gap], own[gap] = gene, weight
    return gap


@compiled
def sweep_sets(
    sets: np.ndarray,
    scores: np.ndarray,
    levels: np.ndarray,
    weights: np.ndarray,
    is_one_sided: bool,
    reaches: np.ndarray,
    n_tries: int,
    key: np.uint64,
) -> int:
    """Move one gene at a time by a random distance, if the score stays above its level."""
    n_genes, size, n_kept = len(weights), sets.shape[1], 0
    own, is_in = np.empty(size), np.zeros(n_genes, np.bool_)
    for row in range(len(sets)):
        places = sets[row]
        for hit in range(size):
            own[hit], is_in[places[hit]] = weights[places[hit]], True
        total = own.sum()
        for draw in range(row * n_tries, (row + 1) * n_tries):
            spot = uniform(key, 2 * draw) * size
            chosen = int(spot)
            reach, old = reaches[int((spot - chosen) * len(reaches))], places[chosen]
            new = (old - reach + int(uniform(key, 2 * draw + 1) * (2 * reach + 1))) % n_genes
            if is_in[new]:
                continue
            moved = settle(places, own, chosen, new, weights[new])
            changed = total - weights[old] + weights[new]
            score = signed(places, own, changed, n_genes, is_one_sided)
            if score > levels[row]:
                scores[row], total, is_in[old], is_in[new] = score, changed, False, True
                n_kept += 1
            else:
                settle(places, own, moved, old, weights[old])
        for place in places:
            is_in[place] = False
    return n_kept
