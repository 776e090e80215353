"""Tiny p-values of permutation tests, against exact counts."""

import time

import numpy as np

import harness
import rarekit as rk
from exact_pvalues import chance_of_signs, chance_of_sum, enrichment, gene_set

GENE_SETS = [(2000, 50, 3), (2000, 50, 8), (12_000, 200, 2), (12_000, 200, 5)]  # genes, size, lean


def gene_sets(runs):
    """GSEApy conditions on the score's sign, so its mean is near twice the exact p-value."""
    if not (gseapy := harness.peer("gseapy")):
        return
    titles = "Exact p", "Geometric mean / exact", "Variance of log p", "Variance × CPU milliseconds"
    harness.header("GSEApy: genes, size, lean", *titles)
    for n_genes, size, lean in harness.size(GENE_SETS, quick=GENE_SETS[:1]):
        ranks = gene_set(n_genes, size, lean)

        def job(seed, n_genes=n_genes, ranks=ranks):
            started = time.process_time()
            return gseapy.multilevel(n_genes, ranks, seed), time.process_time() - started

        values, seconds = np.transpose(harness.repeat(job, runs))
        _, truth = enrichment(n_genes, ranks)
        errors = np.log(values / truth)
        variance = errors.var(ddof=1)
        figures = np.exp(errors.mean()), variance, 1000 * variance * np.median(seconds)
        harness.row(f"{n_genes}, {size}, {lean}", f"{truth:.3g}", *map(harness.figure, figures))


def signed_ranks(n=60, n_negative=15):
    """Wilcoxon's test of pairs, whose smallest differences are the negative ones."""
    ranks = np.arange(1, n + 1)
    differences = np.where(ranks > n_negative, ranks, -ranks)
    return rk.Problem(
        rk.Bernoulli(np.full(n, 0.5)),
        lambda is_positive: is_positive @ ranks,
        ranks[n_negative:].sum(),
        event=">=",
        reference=chance_of_signs(differences),
    )


def rank_sum(n=60, size=20, least=950):
    """Wilcoxon's test of two samples. The smallest of `n` normals pick a random subset."""
    return rk.Problem(
        rk.StandardNormal(n),
        lambda x: np.argpartition(x, size, axis=1)[:, :size].sum(axis=1),
        least,
        event=">=",
        reference=chance_of_sum(np.arange(n), size, least),
    )


def rank_tests(runs):
    titles = "Exact p", "Mean / truth", "Held", "Warned", "Error × evaluations"
    harness.header("AdaptiveSplitting", *titles)
    for build in signed_ranks, rank_sum:
        problem = build()

        def job(seed, problem=problem):
            return harness.timed_fit(rk.AdaptiveSplitting(random_state=seed), problem)

        fits, truth = harness.repeat(job, runs), problem.reference
        cost = harness.figure(harness.error_cost(fits, truth))
        harness.row(build.__name__, f"{truth:.3g}", *harness.summary(fits, truth), cost)


if __name__ == "__main__":
    harness.run_parts(__doc__, 40, gene_sets, rank_tests)
