"""A ranking of genes, and the enrichment score of a set in it."""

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
from rarekit_permutation._files import listed, sets_and_descriptions
from rarekit_permutation._null import checked_alternative
from rarekit_permutation._rankings import genes_and_scores, identifier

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
    is_one_sided: bool = False  # whether it is the peak, however deep the trough

    def __call__(self, sets: np.ndarray) -> np.ndarray:
        from rarekit_permutation._gene_loops import scores_of

        return scores_of(sets, self.weights, self.is_one_sided)

    def sweep_arrangements(
        self, sets: np.ndarray, scores: np.ndarray, levels: np.ndarray, rng: Any
    ) -> tuple[int, int]:
        """Move the sets and their scores in place. Return the tries that were kept, and all."""
        from rarekit_permutation._gene_loops import sweep_sets

        n_tries = _LEAST_TRIES + round(_TRIES_PER_GENE * sets.shape[1])
        reaches = np.ceil(_REACHES * len(self.weights)).astype(np.int64)
        score = self.weights, self.is_one_sided
        n_kept = sweep_sets(sets, scores, levels, *score, reaches, n_tries, key_from(rng))
        return n_kept, n_tries * len(sets)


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
    def of(cls, ranking: Any, weight: float, nonfinite: str) -> Self:
        if check_number("weight", weight) < 0:
            raise ValueError(f"weight must be at least 0, got {weight!r}")
        genes, scores = genes_and_scores(ranking, nonfinite)
        order = np.argsort(-scores, kind="stable")
        genes, scores = [genes[row] for row in order.tolist()], scores[order]
        places = dict(zip(map(identifier, genes), range(len(genes)), strict=True))
        if len(places) < len(genes):
            twice = [gene for gene, count in Counter(map(identifier, genes)).items() if count > 1]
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
        if isinstance(gene_sets, str | os.PathLike):
            gene_sets = self._read(gene_sets)
        if not isinstance(gene_sets, Mapping) or not gene_sets:
            raise TypeError(
                f"gene_sets must be a dict of lists, or a .gmt file, got {gene_sets!r:.200}"
            )
        found, missing = {}, set[str]()
        for name, genes in gene_sets.items():
            if isinstance(genes, str) or not isinstance(genes, Iterable):
                raise TypeError(f"the set {name!r} must be a list of genes, got {genes!r:.200}")
            own = set(map(identifier, genes))
            found[name] = np.array(
                sorted(self.places[gene] for gene in own if gene in self.places), np.int32
            )
            missing.update(gene for gene in own if gene not in self.places)
        self._check_missing(missing, any(map(len, found.values())))
        return found

    def _read(self, path: str | os.PathLike[str]) -> dict[str, list[str]]:
        sets, descriptions = sets_and_descriptions(path)
        if len(ranked := [own for own in descriptions if own in self.places]) > len(sets) / 2:
            warnings.warn(
                f"{path}: the second column holds ranked genes, such as {listed(ranked)}. In a "
                ".gmt file it is a description, so they were left out of their sets.",
                stacklevel=5,
            )
        return sets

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

    def hit(self, places: np.ndarray, alternative: str) -> Hit:
        own, size = self.weights[places], len(places)
        risen = np.cumsum(own if own.any() else np.ones(size))
        fallen = (places - np.arange(size)) / (len(self.genes) - size)
        tops, bottoms = risen / risen[-1] - fallen, np.append(0, risen[:-1]) / risen[-1] - fallen
        is_up = {"greater": True, "less": False}.get(alternative, tops.max() > -bottoms.min())
        edge = places[: tops.argmax() + 1] if is_up else places[bottoms.argmin() :][::-1]
        score = float(max(tops.max(), TIES / 100) if is_up else bottoms.min())
        return Hit(size, score, [self.genes[place] for place in edge.tolist()])


def problem_of(weights: np.ndarray, size: int, score: float, is_one_sided: bool) -> rk.Problem:
    """A low score is a high one in the ranking read from its end."""
    oriented = EnrichmentScore(weights if score > 0 else weights[::-1].copy(), is_one_sided)
    return rk.Problem(
        SparseSubsets(len(weights), size),
        oriented,
        abs(score) - TIES,
        event=">=",
        name="enrichment",
    )


def enrichment_problem(
    ranking: Any,
    genes: Iterable[Any],
    weight: float = 1,
    *,
    alternative: str = "two-sided",
    nonfinite: str = "raise",
) -> rk.Problem:
    """A random set of as many genes has an enrichment score of this sign, and as large.

    Parameters
    ----------
    ranking : Series, DataFrame, dict or path of a .rnk file
        A score for each gene.
    genes : iterable
        The genes of one set.
    weight : float, default=1
        A gene weighs the size of its score to this power.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        As for `enrichment_test`.
    nonfinite : {"raise", "drop", "cap"}, default="raise"
        As for `enrichment_test`.

    Returns
    -------
    Problem
        Unlike the p-value of `enrichment_test`, its probability is not conditional on the sign.

    See Also
    --------
    enrichment_test : The p-values of many sets.
    """
    alternative, ranked = checked_alternative(alternative), Ranking.of(ranking, weight, nonfinite)
    [places] = ranked.match({"genes": genes}).values()
    if len(places) == len(ranked.genes):
        raise ValueError("genes holds every ranked gene, so it has no score")
    score = ranked.hit(places, alternative).score
    return problem_of(ranked.weights, len(places), score, alternative != "two-sided")
