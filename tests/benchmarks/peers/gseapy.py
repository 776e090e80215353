"""GSEApy's port of fgsea's multilevel p-values."""

import gseapy


def multilevel(ranking, gene_sets, weight, seed, sample_size):
    """Return the scores and the p-values, by the sets' names."""
    result = gseapy.prerank(
        ranking,
        gene_sets,
        weight=weight,
        method="multilevel",
        eps=0,
        min_size=15,
        max_size=500,
        sample_size=sample_size,
        seed=seed,
        threads=1,
        no_plot=True,
    )
    table = result.res2d.set_index("Term").rename(columns={"ES": "score", "NOM p-val": "pvalue"})
    return table[["score", "pvalue"]].astype(float)
