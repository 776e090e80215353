"""Tiny p-values of permutation tests: against exact counts, SciPy and GSEApy."""

import time
import warnings

import numpy as np
import pandas
from scipy import stats

import harness
from exact_pvalues import chance_of_signs, chance_of_sum, enrichment, gene_set
from rarekit_permutation import enrichment_test, permutation_test, read_gmt, read_rnk

GENE_SETS = [(2000, 30, 6), (2000, 50, 6), (12_000, 200, 3)]  # genes, size, lean


def timed(job, *arguments, **options):
    """Return the result, the CPU seconds, and whether it warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        started = time.process_time()
        return job(*arguments, **options), time.process_time() - started, bool(caught)


def counts(n, shift):
    rng = np.random.default_rng(0)
    x, y = rng.poisson(4 + shift, n), rng.poisson(4, n)
    return (x, y), chance_of_sum(np.append(x, y), n, x.sum())


def ranks(n, shift):
    x, y = np.random.default_rng(0).normal([[shift], [0]], 1, (2, n))
    order = stats.rankdata(np.append(x, y))
    return (x, y), chance_of_sum(order, n, order[:n].sum())


def signs(n, lowest):
    differences = np.random.default_rng(0).integers(lowest, 20, n)
    return (differences,), chance_of_signs(differences)


def paired(n, shift):
    (x, y), truth = counts(n, shift)
    return (np.repeat([1.0, 0], n), np.append(x, y)), truth


def own_sum(x, y, axis):
    return x.sum(axis)


def intervals(runs):
    cases = {
        "80 counts, t": (*counts(40, 1.6), "t", "independent"),
        "150 values, rank sum": (*ranks(75, 2.1), "rank-sum", "independent"),
        "400 counts, t": (*counts(200, 11), "t", "independent"),
        "200 signs, mean": (*signs(200, -3), "mean-difference", "samples"),
        "80 pairs, correlation": (*paired(40, 5), "correlation", "pairings"),
        "80 counts, own function": (*counts(40, 4), own_sum, "independent"),
    }
    harness.header(
        "Test, with rtol=0.3", "Exact p", "Mean / truth", "Held", "Warned", "CPU seconds"
    )
    for name, (data, truth, statistic, kind) in cases.items():
        options = {"permutation_type": kind, "alternative": "greater", "rtol": 0.3}

        def job(seed, given=(data, statistic), options=options):
            result, *rest = timed(permutation_test, *given, random_state=seed, **options)
            return result.estimate, *rest

        fits = harness.repeat(job, runs // 2 if callable(statistic) or kind == "pairings" else runs)
        seconds = harness.figure(np.median([own for _, own, _ in fits]))
        harness.row(name, f"{truth:.1e}", *harness.summary(fits, truth), seconds)


def speed(runs):
    def difference(x, y, axis):
        return x.mean(axis) - y.mean(axis)

    harness.header(
        "150 values", "Exact p", "Log error", "CPU seconds", "SciPy's 100,000 resamples", "Ratio"
    )
    for statistic, (data, truth) in {
        "mean-difference": counts(75, 4.8),
        "rank-sum": ranks(75, 2.1),
    }.items():

        def job(seed, data=data, statistic=statistic):
            ours, seconds, _ = timed(permutation_test, data, statistic, random_state=seed)
            return (
                ours.pvalue / 2,
                seconds,
                timed(stats.permutation_test, data, difference, n_resamples=100_000, rng=seed)[1],
            )

        values, *seconds = np.transpose(harness.repeat(job, max(runs // 10, harness.QUICK_RUNS)))
        error, (ours, theirs) = (
            harness.squared_log_error(values, truth) ** 0.5,
            np.median(seconds, axis=1),
        )
        harness.row(
            statistic,
            f"{truth:.1e}",
            f"{error:.1%}",
            *map(harness.figure, (ours, theirs, ours / theirs)),
        )


def beside(gseapy, ranking, sets, weight, sample_size, runs):
    """Return both tools' scores, logs of p by run and set, and mean variance × CPU seconds."""

    def job(seed):
        enrichment_test(
            pandas.Series(np.arange(99.0)), {"warm": range(50, 99, 2)}
        )  # loads compiled code
        ours = timed(enrichment_test, ranking, sets, weight=weight, random_state=seed)
        return ours, timed(gseapy.multilevel, ranking, sets, weight, seed, sample_size)

    found, pairs = [], harness.repeat(job, runs)
    for fits in zip(*pairs, strict=True):
        tables = [table.loc[pairs[0][0][0].index] for table, _, _ in fits]
        logs, seconds = (
            np.log([own.pvalue for own in tables]),
            np.median([own for _, own, _ in fits]),
        )
        found.append((tables[0].score, logs, seconds, logs.var(axis=0, ddof=1).mean() * seconds))
    return found


def gene_sets(runs):
    if not (gseapy := harness.peer("gseapy")):
        return
    titles = (
        "p",
        "CPU seconds",
        "GSEApy's seconds",
        "Variance × CPU",
        "GSEApy's variance × CPU",
        "Ratio",
        "Largest gap in score",
        "p-values 3 errors apart",
    )
    harness.header("Sets", *titles)

    def row(name, ranking, sets, weight, sample_size, runs):
        ours, theirs = beside(
            gseapy, ranking, sets, weight, sample_size, max(runs, harness.QUICK_RUNS)
        )
        gaps = np.abs(ours[1].mean(axis=0) - theirs[1].mean(axis=0))
        n_apart = np.sum(
            gaps > 3 * np.hypot(ours[1].std(axis=0, ddof=1), theirs[1].std(axis=0, ddof=1))
        )
        figures = map(harness.figure, (ours[2], theirs[2], ours[3], theirs[3], theirs[3] / ours[3]))
        harness.row(
            name,
            f"{np.exp(ours[1].mean(axis=0).min()):.0e}",
            *figures,
            f"{(ours[0] - theirs[0]).abs().max():.0e}",
            n_apart,
        )

    for n_genes, size, lean in harness.size(GENE_SETS, quick=GENE_SETS[:1]):
        ranking = pandas.Series(np.linspace(3, -3, n_genes), [f"G{k}" for k in range(n_genes)])
        row(
            f"{size} of {n_genes:,} genes, unweighted",
            ranking,
            {"set": list(ranking.index[gene_set(n_genes, size, lean)])},
            0,
            1001 if size < 100 else 301,
            runs // 8,
        )
    if (folder := harness.DATA / "genes").exists() and not harness.OPTIONS.quick:
        ranking, sets = (
            pandas.Series(read_rnk(folder / "naive.vs.th1.rnk")),
            read_gmt(folder / "mouse.reactome.gmt"),
        )
        row("Cell cycle", ranking, {"set": sets["5990980_Cell_Cycle"]}, 1, 101, runs // 8)
        row("All 586 of Reactome", ranking, sets, 1, 101, runs // 30)


def gene_intervals(runs):
    harness.header("Unweighted set", "Exact p", "Mean / truth", "Held", "Warned")
    ranking = pandas.Series(np.linspace(3, -3, 2000))
    for size, lean in (50, 2), (50, 6), (100, 25):
        places = gene_set(2000, size, lean)

        def job(seed, places=places):
            table, *rest = timed(
                enrichment_test, ranking, {"set": places}, weight=0, random_state=seed
            )
            return table.rename(columns={"pvalue": "value"}).iloc[0], *rest

        truth = 2 * enrichment(2000, places)[1]
        harness.row(
            f"{size} of 2,000 genes",
            f"{truth:.1e}",
            *harness.summary(harness.repeat(job, runs), truth),
        )


if __name__ == "__main__":
    harness.run_parts(__doc__, 200, intervals, speed, gene_sets, gene_intervals)
