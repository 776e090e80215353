"""`enrichment_test`. Sets of one size share their random sets, and any run of splitting."""

import math
import time
import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from joblib import delayed
from scipy import stats

import rarekit as rk
from rarekit.validation import check_count, check_flag, check_n_jobs, check_number
from rarekit_permutation._distributions import key_from
from rarekit_permutation._files import listed
from rarekit_permutation._gene_tails import Answer, FarTail
from rarekit_permutation._genes import TIES, Hit, Ranking
from rarekit_permutation._null import checked_alternative
from rarekit_permutation._pvalues import bounded, counted, warn_of

_BATCH = 2000  # random sets of each size, in one job
_HITS_DRAWN = 200  # random sets, for each hit that is needed; rarer scores get draws of their own
_LEAST_HITS = 20  # fewer give a ragged interval
_GUIDE = 0.01  # a tail of the random sets, from which the depth of others is guessed
_MOST_DEPTH = 300.0  # of such a guess


def enrichment_test(
    ranking: Any,
    gene_sets: Any,
    *,
    weight: float = 1,
    min_size: int = 15,
    max_size: int = 500,
    alternative: str = "two-sided",
    nonfinite: str = "raise",
    rtol: float = 0.3,
    max_time: float | None = None,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: bool = False,
) -> Any:
    """Test gene sets for enrichment at either end of a ranking.

    The p-value is fgsea's: the chance that a random set of the same size scores as far out, given
    that its score has the same sign.

    Parameters
    ----------
    ranking : Series, DataFrame, dict or path of a .rnk file
        A score for each gene, in any order. A DataFrame has the scores alone, or the genes too.
    gene_sets : dict or path of a .gmt file
        The genes of each set. Those that are not ranked are left out.
    weight : float, default=1
        A gene weighs the size of its score to this power; 0 gives Kolmogorov's statistic.
    min_size, max_size : int, default=15, 500
        Sets with fewer or more ranked genes are left out.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        With "greater" or "less", a set's score is the running sum's peak or its trough, and the
        p-value has no condition on the sign. That suits scores that are all positive.
    nonfinite : {"raise", "drop", "cap"}, default="raise"
        What to do with missing and infinite scores: refuse them; leave those genes out; or leave
        out the missing ones, and give the infinite ones the largest finite size.
    rtol : float, default=0.3
        The relative error to reach in each p-value.
    max_time : float, optional
        Seconds, after which the sets that are left get an upper limit for a p-value, and a warning.
    n_jobs : int, optional
        Workers, as in joblib. The result does not depend on them.
    random_state : int, Generator, RandomState or None, default=None
        The seed. NumPy's global state is never used.
    verbose : bool, default=False
        Whether a long run shows a progress bar.

    Returns
    -------
    DataFrame
        By the sets' names, in their given order: `size`, `score`, `pvalue`, its 95% limits `low`
        and `high`, `adjusted` (Benjamini and Hochberg's) and `leading_edge`, a list of genes.

    See Also
    --------
    enrichment_problem : One set, as a problem for any splitting estimator.
    read_rnk, read_gmt : The readers of the two files.

    References
    ----------
    .. [1] G. Korotkevich, V. Sukhov and A. Sergushichev, "fgsea: Fast Gene Set Enrichment
       Analysis", https://bioconductor.org/packages/fgsea.
    """
    try:
        import pandas
    except ImportError:
        raise ImportError("enrichment_test returns a DataFrame: pip install pandas") from None
    options: Any = {"weight": weight, "min_size": min_size, "max_size": max_size, "rtol": rtol}
    options |= {"alternative": alternative, "nonfinite": nonfinite, "max_time": max_time}
    columns = table_of(ranking, gene_sets, n_jobs, random_state, verbose, **options)
    return pandas.DataFrame(
        columns, pandas.Index(columns.pop("name"), name="name", tupleize_cols=False)
    )


def table_of(
    ranking: Any,
    gene_sets: Any,
    n_jobs: Any,
    random_state: Any,
    verbose: bool,
    *,
    weight: float,
    min_size: int,
    max_size: int,
    alternative: str,
    nonfinite: str,
    rtol: float,
    max_time: float | None,
) -> dict[str, Any]:
    seconds = math.inf if max_time is None else check_number("max_time", max_time, 0)
    alternative, least = checked_alternative(alternative), check_count("min_size", min_size)
    most, rtol = check_count("max_size", max_size, least), check_number("rtol", rtol, 0)
    entropy, deadline = rk.extending.entropy_from(random_state), time.time() + seconds
    n_jobs, ranked = check_n_jobs(n_jobs), Ranking.of(ranking, weight, nonfinite)
    hits = _hits(ranked, gene_sets, least, most, alternative)
    with rk.extending.ProgressBar("enrichment", check_flag("verbose", verbose)) as bar:
        settings = alternative != "two-sided", rtol, deadline, entropy, n_jobs, bar
        found = _Tests(ranked.weights, list(hits.values()), *settings).answers() if hits else []
    if late := [name for name, (own, _) in zip(hits, found, strict=True) if own.status == "budget"]:
        warnings.warn(
            f"max_time={seconds:g} ran out, so the p-values of {listed(late)} are only rough upper "
            "limits. Raise it.",
            rk.EstimateWarning,
            stacklevel=3,
        )
    if doubted := [name for name, (_, doubts) in zip(hits, found, strict=True) if doubts]:
        warn_of(
            f"The p-values of {listed(doubted)} are in doubt",
            next(own for _, own in found if own)[:1],
        )
    value, low, high = np.reshape([(own.value, own.low, own.high) for own, _ in found], (-1, 3)).T
    return {
        "name": list(hits),
        "size": np.array([hit.size for hit in hits.values()], int),
        "score": np.array([hit.score for hit in hits.values()]),
        "pvalue": value,
        "low": low,
        "high": high,
        "adjusted": stats.false_discovery_control(value) if hits else value,
        "leading_edge": [hit.leading_edge for hit in hits.values()],
    }


def _hits(
    ranked: Ranking, gene_sets: Any, least: int, most: int, alternative: str
) -> dict[Any, Hit]:
    """Return the sets that can be tested, and say why if a user could miss one."""
    matched, n = ranked.match(gene_sets), len(ranked.genes)
    if whole := [name for name, own in matched.items() if len(own) == n]:
        warnings.warn(
            f"Left out {listed(whole)}: a set that holds every ranked gene has no score.",
            stacklevel=4,
        )
    sized = {name: own for name, own in matched.items() if least <= len(own) <= most}
    if not sized:
        warnings.warn(
            f"No set has between min_size={least} and max_size={most} ranked genes.", stacklevel=4
        )
    return {name: ranked.hit(own, alternative) for name, own in sized.items() if len(own) < n}


@dataclass
class _Tests:
    """Counts among shared random sets, and goes further out for scores that few of those reach."""

    weights: np.ndarray
    hits: list[Hit]
    is_one_sided: bool
    rtol: float
    deadline: float
    entropy: int
    n_jobs: Any
    bar: Any

    def __post_init__(self) -> None:
        self._sizes = np.array([hit.size for hit in self.hits])
        self._scores = np.array([hit.score for hit in self.hits])
        self._n_needed = max(1 / self.rtol**2, _LEAST_HITS)

    def answers(self) -> list[Answer]:
        totals, n_batches = self._count()
        found, groups, n = list[Answer](), defaultdict(list), n_batches * _BATCH
        for row, (n_hits, n_alike) in enumerate(totals[:2].T.astype(int).tolist()):
            if n_hits >= self._n_needed:
                logs, error = counted(n_hits, n_alike)
                found.append((bounded(logs, -math.inf, error, n), []))
            else:  # this stands only if the time runs out
                (_, low, high), _ = counted(n_hits, max(n_alike, 1))
                found.append((bounded((high, low, high), -math.inf, math.inf, n, "budget"), []))
                groups[self.hits[row].size, int(self.hits[row].score > 0)].append(row)
        # A guess at -log p, as if the tail fell like a normal one from the random sets' quantile.
        depths = -math.log(_GUIDE) * (self._scores * n_batches / totals[2]) ** 2
        tails = {
            tuple(rows): FarTail(
                self.weights,
                size,
                self._scores[rows],
                self.is_one_sided,
                min(depths[rows].max(), _MOST_DEPTH),
                (int(totals[1, rows[0]]), n),
                self.rtol,
                self.deadline,
                rk.extending.generator_for(self.entropy, size, is_up),
            )
            for (size, is_up), rows in groups.items()
        }
        for row, answer in self._far_out(tails):
            found[row] = answer or found[row]
        return found

    def _count(self) -> tuple[np.ndarray, int]:
        """Return the sums of `_resample`, and the number of batches."""
        n_batches, totals = math.ceil(_HITS_DRAWN * self._n_needed / _BATCH), 0
        sets = self.weights, self._sizes, self._scores, self.is_one_sided
        streams = (rk.extending.generator_for(self.entropy, 0, k) for k in range(n_batches))
        jobs = [delayed(_resample)(*sets, rng) for rng in streams]
        for count, own in enumerate(rk.extending.results_of(jobs, self.n_jobs, ordered=True), 1):
            totals = totals + own
            if time.time() > self.deadline:
                break
            if self.bar.is_due:
                self.bar.show(count / n_batches, "random sets")
        return np.asarray(totals), count

    def _far_out(self, tails: dict[Any, FarTail]) -> Iterator[tuple[int, Answer | None]]:
        """The longest go first, so that workers end together; under a clock, the shortest."""
        order = sorted(tails, key=lambda rows: tails[rows].size * tails[rows].depth ** 2)
        order, n_left = order if self.deadline < math.inf else order[::-1], sum(map(len, tails))
        jobs = [delayed(FarTail.answers)(tails[rows]) for rows in order]
        results = rk.extending.results_of(jobs, self.n_jobs, ordered=True)
        for rows, answers in zip(order, results, strict=True):
            yield from zip(rows, answers, strict=True)
            n_done = len(self.hits) - (n_left := n_left - len(rows))
            if self.bar.is_due:
                self.bar.show(n_done / len(self.hits), f"{n_done:,} of {len(self.hits):,} sets")


def _resample(
    weights: np.ndarray, sizes: np.ndarray, scores: np.ndarray, is_one_sided: bool, rng: Any
) -> np.ndarray:
    """Draw one batch of random sets, and return three rows with a column for each tested set.

    They count the random sets that score as far out, and those whose score has the same sign, and
    give the size of score that a share `_GUIDE` of them pass.
    """
    from rarekit_permutation._gene_loops import draw_subsets, nested_extremes

    distinct, columns = np.unique(sizes, return_inverse=True)
    subsets = draw_subsets(_BATCH, len(weights), distinct[-1], key_from(rng))
    both, rank = nested_extremes(subsets, weights, distinct), -round(_GUIDE * _BATCH)
    quantiles = np.partition(both, rank, axis=2)[:, :, rank].clip(TIES)
    ordered = np.sort(np.where(is_one_sided | (both >= both[::-1] - TIES / 10), both, -1), axis=2)
    counts = np.empty((3, len(sizes)))
    for row, (column, score) in enumerate(zip(columns, scores, strict=True)):
        side = int(score <= 0)
        counts[:2, row] = _BATCH - ordered[side, column].searchsorted([abs(score) - TIES, 0])
        counts[2, row] = quantiles[side, column]
    return counts
