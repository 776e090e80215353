"""The exact p-values agree with enumeration."""

import itertools

import numpy as np
import pytest

from exact_pvalues import chance_of_signs, chance_of_sum, enrichment, gene_set


@pytest.mark.parametrize("least", [0, 14, 25, 26])
def test_sum_of_a_subset(least):
    values = [0, 1, 1, 2, 3, 5, 8, 9]
    sums = np.sum(list(itertools.combinations(values, 4)), axis=1)
    assert chance_of_sum(values, 4, least) == pytest.approx(np.mean(sums >= least))


def test_signs():
    differences = np.array([3, -1, 4, 0, 5, -2, 6, 3])
    sums = np.array(list(itertools.product((-1, 1), repeat=8))) @ differences
    assert chance_of_signs(differences) == pytest.approx(np.mean(sums >= differences.sum()))


@pytest.mark.parametrize("lean", [0, 3, 30])
def test_enrichment(lean):
    def peak(ranks):
        return np.where(np.isin(np.arange(12), ranks), 1 / 4, -1 / 8).cumsum().max()

    ranks = gene_set(12, 4, lean)
    peaks = np.array([peak(other) for other in itertools.combinations(range(12), 4)])
    assert enrichment(12, ranks) == pytest.approx((peak(ranks), np.mean(peaks >= peak(ranks))))
