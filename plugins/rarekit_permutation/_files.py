"""Readers of .rnk and .gmt files."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from rarekit.reading import read_table

_MAX_BYTES = 500_000_000  # of gene sets: ten times the largest common collection
_N_LISTED = 3  # items that a message names


def listed(items: Sequence[Any]) -> str:
    more = f" and {len(items) - _N_LISTED:,} more" * (len(items) > _N_LISTED)
    return (", ".join(f"{item!r:.60}" for item in items[:_N_LISTED]) or "none") + more


def ranked_lines(path: str | os.PathLike[str]) -> tuple[dict[str, int], np.ndarray]:
    """Return the line of each gene in a .rnk file, and the scores; NaN for a missing one."""
    table, first_lines = read_table(path, "pairs"), dict[str, int]()
    for line, (gene, *rest), _ in table.rows:
        if len(rest) > 1 or not gene or gene.startswith("#"):
            raise ValueError(
                f"{path}, line {line}: expected a gene and its score, got {[gene, *rest]!r:.80}"
            )
        if first_lines.setdefault(gene, line) != line:
            raise ValueError(
                f"{path}, line {line}: the gene {gene!r} is ranked twice, first on line "
                f"{first_lines[gene]}; keep one score for it"
            )
    return first_lines, table.numbers([1], may_lack=[1])[:, 0]


def read_gmt(path: str | os.PathLike[str]) -> dict[str, list[str]]:
    """Read the gene sets in a .gmt file.

    Parameters
    ----------
    path : path
        A line holds a name, a description and the genes, parted by tabs.

    Returns
    -------
    dict of str to list of str
        The genes of each set, each gene once.

    See Also
    --------
    read_rnk : Read a ranking.
    enrichment_test : Test the sets against it.
    """
    return sets_and_descriptions(path)[0]


def sets_and_descriptions(path: str | os.PathLike[str]) -> tuple[dict[str, list[str]], list[str]]:
    sets, descriptions = dict[str, list[str]](), []
    for line, (name, *rest), _ in read_table(path, "lists", _MAX_BYTES).rows:
        if not (genes := list(dict.fromkeys(filter(None, rest[1:])))):
            continue  # a title or an empty set
        descriptions.append(rest[0])
        if not name:
            raise ValueError(f"{path}, line {line}: the set has no name")
        if set(sets.setdefault(name, genes)) != set(genes):
            raise ValueError(
                f"{path}, line {line}: an earlier set is also named {name!r}; rename one"
            )
    if not sets:
        raise ValueError(
            f"{path}: found no gene set; each line should hold a name, a description and genes, "
            "parted by tabs"
        )
    return sets, descriptions
