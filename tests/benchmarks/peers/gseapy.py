"""GSEApy's port of fgsea's multilevel p-values."""

import gseapy
import numpy as np
import pandas

SAMPLE_SIZE = 101  # fgsea's default


def multilevel(n_genes, ranks, seed):
    """The p-value of the unweighted score given its sign, so near twice the chance of the peak."""
    ranking = pandas.Series(np.linspace(3, -3, n_genes), [f"G{i}" for i in range(n_genes)])
    result = gseapy.prerank(
        ranking,
        {"set": [f"G{i}" for i in ranks]},
        weight=0,
        method="multilevel",
        eps=0,
        min_size=1,
        max_size=n_genes,
        sample_size=SAMPLE_SIZE,
        seed=seed,
        threads=1,
        no_plot=True,
    )
    return float(result.res2d["NOM p-val"].iloc[0])
