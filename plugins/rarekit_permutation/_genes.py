"""A ranking of genes, and the enrichment score of a set in it."""

import math
import os
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

import rarekit as rk
from rarekit.validation import check_number
from rarekit_permutation._distributions import SparseSubsets, key_from
from rarekit_permutation._files import listed, read_gmt, read_rnk

TIES = 1e-11  # scores this close are equal but for rounding
_MANY_TIED = 0.05  # of the genes
_LEAST_TRIES, _TRIES_PER_GENE = 10, 0.15  # in a sweep; more cost more than they mix
# How far a gene moves, as shares of the ranking:
_REACHES = np.array([0.5, 0.5, 0.5, 0.5, 0.1, 0.1, 0.02, 0.002])


@dataclass(frozen=True)
class EnrichmentScore:
    """The enrichment score of GSEA: the largest excursion of a running sum down the ranking.

    The sum rises at each gene of the set by its share of the set's weight, and falls evenly at
    others.
    """

    weights: np.ndarray  # whole numbers, so that a total that is updated stays exact

    def __call__(self, sets: np.ndarray) -> np.ndarray:
        from rarekit_permutation._gene_loops import scores_of

        return scores_of(sets, self.weights)

    def sweep_arrangements(
        self, sets: np.ndarray, scores: np.ndarray, levels: np.ndarray, rng: Any
    ) -> tuple[int, int]:
        """Move the sets and their scores in place. Return the tries that were kept, and all."""
        from rarekit_permutation._gene_loops import sweep_sets

        n_tries = _LEAST_TRIES + round(_TRIES_PER_GENE * sets.shape[1])
        reaches = np.ceil(_REACHES * len(self.weights)).astype(np.int64)
        return sweep_sets(
            sets, scores, levels, self.weights, reaches, n_tries, key_from(rng)
        ), n_tries * len(sets)


class Hit(NamedTuple):
    """A gene set's size, enrichment score and leading edge."""

    size: int
    score: float
    leading_edge: list[Any]


@dataclass(frozen=True)
class Ranking:
    """The ranked genes, with the weight and the place of each."""

    genes: list[Any]  # from the highest score down, as the user wrote them
    weights: np.ndarray
    places: dict[str, int]

    @classmethod
    def of(cls, ranking: Any, weight: float) -> Self:
        if check_number("weight", weight) < 0:
            raise ValueError(f"weight must be at least 0, got {weight!r}")
        genes, scores = _genes_and_scores(
            read_rnk(ranking) if isinstance(ranking, str | os.PathLike) else ranking
        )
        order = np.argsort(-scores, kind="stable")
        genes, scores = [genes[row] for row in order.tolist()], scores[order]
        places = dict(zip(map(_identifier, genes), range(len(genes)), strict=True))
        if len(places) < len(genes):
            twice = [gene for gene, count in Counter(map(_identifier, genes)).items() if count > 1]
            raise ValueError(
                f"the ranking has {listed(twice)} more than once; keep one score for each gene"
            )
        if (share := np.mean(scores[1:] == scores[:-1])) > _MANY_TIED:
            warnings.warn(
                f"{share:.0%} of the genes tie with the one before. They keep their given order, "
                "which sways the scores, so it must be unrelated to the sets.",
                stacklevel=4,
            )
        weights = (np.abs(scores) / (np.abs(scores).max() or 1)) ** weight
        return cls(
            genes, np.ceil(weights * (2.0**52 / weights.sum() if weights.any() else 0)), places
        )

    def match(self, gene_sets: Any) -> dict[Any, np.ndarray]:
        """Return the places of each set's ranked genes."""
        gene_sets = read_gmt(gene_sets) if isinstance(gene_sets, str | os.PathLike) else gene_sets
        if not isinstance(gene_sets, Mapping) or not gene_sets:
            raise TypeError(
                f"gene_sets must be a dict of lists, or a .gmt file, got {gene_sets!r:.200}"
            )
        found, missing = {}, set[str]()
        for name, genes in gene_sets.items():
            if isinstance(genes, str) or not isinstance(genes, Iterable):
                raise TypeError(f"the set {name!r} must be a list of genes, got {genes!r:.200}")
            own = set(map(_identifier, genes))
            found[name] = np.array(
                sorted(self.places[gene] for gene in own if gene in self.places), np.int32
            )
            missing.update(gene for gene in own if gene not in self.places)
        self._check_missing(missing, any(map(len, found.values())))
        return found

    def _check_missing(self, missing: set[str], has_matches: bool) -> None:
        folded = {gene.casefold(): gene for gene in self.places} if missing else {}
        hint = ""
        if alike := sorted(gene for gene in missing if gene.casefold() in folded):
            hint = (
                f"{len(alike):,} genes of the sets are ranked only in another letter case, as "
                f"{alike[0]!r} is as {folded[alike[0].casefold()]!r}. Write both alike."
            )
        if not has_matches:
            raise ValueError(
                f"no gene of the sets matches the ranking: they have {listed(sorted(missing))}, "
                f"and it has {listed(list(self.places))}. "
                f"{hint or 'Use one kind of identifier in both.'}"
            )
        if hint:
            warnings.warn(f"{hint} They were left out.", stacklevel=5)

    def hit(self, places: np.ndarray) -> Hit:
        own, size = self.weights[places], len(places)
        risen = np.cumsum(own if own.any() else np.ones(size))
        fallen = (places - np.arange(size)) / (len(self.genes) - size)
        tops, bottoms = risen / risen[-1] - fallen, np.append(0, risen[:-1]) / risen[-1] - fallen
        is_up = tops.max() > -bottoms.min()
        edge = places[: tops.argmax() + 1] if is_up else places[bottoms.argmin() :][::-1]
        return Hit(
            size,
            float(tops.max() if is_up else bottoms.min()),
            [self.genes[place] for place in edge.tolist()],
        )


def problem_of(weights: np.ndarray, size: int, score: float) -> rk.Problem:
    """A low score is a high one in the ranking read from its end."""
    oriented = EnrichmentScore(weights if score > 0 else weights[::-1].copy())
    return rk.Problem(
        SparseSubsets(len(weights), size),
        oriented,
        abs(score) - TIES,
        event=">=",
        name="enrichment",
    )


def enrichment_problem(ranking: Any, genes: Iterable[Any], weight: float = 1) -> rk.Problem:
    """A random set of as many genes has an enrichment score of this sign, and as large.

    Parameters
    ----------
    ranking : Series, dict or path of a .rnk file
        A score for each gene.
    genes : iterable
        The genes of one set.
    weight : float, default=1
        A gene weighs the size of its score to this power.

    Returns
    -------
    Problem
        Unlike the p-value of `enrichment_test`, its probability is not conditional on the sign.

    See Also
    --------
    enrichment_test : The p-values of many sets.
    """
    ranked = Ranking.of(ranking, weight)
    [places] = ranked.match({"genes": genes}).values()
    if len(places) == len(ranked.genes):
        raise ValueError("genes holds every ranked gene, so it has no score")
    return problem_of(ranked.weights, len(places), ranked.hit(places).score)


def _identifier(gene: Any) -> str:
    """A number names the same gene as its digits do."""
    is_whole = isinstance(gene, float | np.floating) and math.isfinite(gene) and gene == int(gene)
    return str(int(gene)) if is_whole else str(gene).strip()


def _genes_and_scores(ranking: Any) -> tuple[list[Any], np.ndarray]:
    if isinstance(ranking, Mapping):
        genes, values = list(ranking), list(ranking.values())
    elif getattr(ranking, "ndim", 0) == 1 and hasattr(ranking, "index"):
        genes, values = ranking.index.tolist(), ranking.to_numpy(na_value=math.nan)
    else:
        raise TypeError(f"ranking must be a Series, a dict or a .rnk file, got {ranking!r:.200}")
    try:
        scores = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"the ranking's scores must be numbers: {error}") from None
    if scores.ndim != 1 or len(scores) < 2:
        raise ValueError("the ranking needs two or more genes, with one score each")
    for what, is_bad in ("missing", np.isnan(scores)), ("infinite", np.isinf(scores)):
        if is_bad.any():
            bad = [genes[row] for row in np.flatnonzero(is_bad)]
            raise ValueError(
                f"the ranking's score is {what} for {listed(bad)}; drop them, or give finite scores"
            )
    return genes, scores
