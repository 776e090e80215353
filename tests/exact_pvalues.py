"""Permutation tests whose tiny p-values can be counted exactly."""

import numpy as np


def chance_of_sum(values, size, least):
    """P(a random subset of `size` of these whole numbers, none negative, has a sum >= `least`)."""
    values = np.asarray(values, int)
    ways = np.zeros((size + 1, np.sort(values)[-size:].sum() + 1))
    ways[0, 0] = 1
    for value in values:
        ways[1:, value:] += ways[:-1, : ways.shape[1] - value].copy()
    return ways[size, int(least) :].sum() / ways[size].sum()


def chance_of_signs(differences):
    """P(these whole numbers, under random signs, sum to as much as they do)."""
    differences = np.asarray(differences, int)
    chance = np.zeros(np.abs(differences).sum() + 1)
    chance[0] = 1
    for size in np.abs(differences):
        chance = (chance + np.roll(chance, size)) / 2
    return chance[differences[differences > 0].sum() :].sum()


def enrichment(n_genes, ranks):
    """The unweighted enrichment score of the genes at `ranks` (from 0), and P(as high a peak)."""
    size = len(ranks)

    def lead(hits, seen):
        return hits * (n_genes - size) - (seen - hits) * size

    hits = np.arange(size + 1)
    peak, chance, passed = lead(hits[1:], np.sort(ranks) + 1).max(), 1.0 * (hits == 0), 0.0
    for seen in range(n_genes):
        rises = chance * (size - hits) / (n_genes - seen)
        chance = chance - rises + np.roll(rises, 1)
        is_past = lead(hits, seen + 1) >= peak
        passed += chance[is_past].sum()
        chance[is_past] = 0
    return peak / (size * (n_genes - size)), passed


def gene_set(n_genes, size, lean, seed=0):
    """Ranks of a set that leans toward the top of the list."""
    weights = np.exp(-lean * np.arange(n_genes) / n_genes)
    rng = np.random.default_rng(seed)
    return rng.choice(n_genes, size, replace=False, p=weights / weights.sum())
