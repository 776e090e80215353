"""SplittingImportanceSampling, and every other estimator, beside OpenTURNS in rotated axes."""

import itertools
import multiprocessing
import time

import numpy as np

import harness
import problems
import rarekit as rk
from rarekit_reliability import CASES

STALL_SECONDS, PEER_SECONDS = 20, 40  # for one run of a peer, and for its runs on one problem
PEERS = {  # samples a step
    "OpenTURNS: cross-entropy": 5000,
    "OpenTURNS: the same, unrotated": 5000,
    "OpenTURNS: NAIS": 1000,
}
MIN_RUNS = 4  # a peer that finishes fewer has stalled
OURS = {
    "`SplittingImportanceSampling`": rk.SplittingImportanceSampling(),
    "The same, `n_samples=5000`": rk.SplittingImportanceSampling(n_samples=5000),
    "`AdaptiveSplitting`": rk.AdaptiveSplitting(),
    "`FixedLevelSplitting`": rk.FixedLevelSplitting(),
    "`LastParticle`": rk.LastParticle(),
    "`DiscontinuousMVUE`": rk.DiscontinuousMVUE(),
}


def our_run(estimator, name, seed):
    problem = problems.standard(name, seed)
    estimate, seconds, _ = harness.timed_fit(estimator.set_params(random_state=seed), problem)
    return estimate.value, estimate.n_evaluations, seconds


def peer_run(method, name, seed):
    problem = problems.standard(name, None if "unrotated" in method else seed)
    openturns, started = harness.peer("openturns"), time.process_time()
    result = openturns.importance(problem, PEERS[method], seed, nais="NAIS" in method)
    return result.value, result.n_evaluations, time.process_time() - started


def peer_runs(method, name, runs):
    """Return the runs that finish; give up at the first pair in which one stalls or fails."""
    finished, deadline = [], time.monotonic() + PEER_SECONDS
    with multiprocessing.get_context("fork").Pool(2) as pool:
        for seed in range(0, runs, 2):
            pair = pool.starmap_async(peer_run, [(method, name, seed), (method, name, seed + 1)])
            try:
                finished += pair.get(STALL_SECONDS)
            except (multiprocessing.TimeoutError, RuntimeError, TypeError):
                break
            if time.monotonic() > deadline:
                break
    return finished


def costs(results, name):
    """Return the mean squared log error times the evaluations, and times the CPU microseconds."""
    if len(results) < MIN_RUNS:
        return np.inf, np.inf
    values, calls, seconds = np.transpose(results)
    error = harness.squared_log_error(values, problems.standard(name).reference)
    return error * calls.mean(), error * np.median(seconds) * 1e6


def cell(cost, n_finished, runs):
    if np.isinf(cost[0]):
        return "stalls"
    return "{} ({})".format(*map(harness.figure, cost)) + f", {n_finished} runs" * (
        n_finished < runs
    )


def table(runs):
    runs, found = max(runs // 16, MIN_RUNS), {}
    names = harness.size(problems.HEADLINE, quick=["linear2"])
    peers = PEERS if harness.peer("openturns") else {}  # loaded before the workers are forked
    harness.header("Method", *names)
    for label in [*peers, *OURS]:
        results = [
            peer_runs(label, name, runs)
            if label in PEERS
            else harness.repeat(lambda seed, n=name, k=label: our_run(OURS[k], n, seed), runs)
            for name in names
        ]
        found[label] = list(map(costs, results, names))
        harness.row(
            label, *(cell(c, len(r), runs) for c, r in zip(found[label], results, strict=True))
        )
    if not peers:
        return
    best = np.min([found[method] for method in PEERS], axis=0)
    ratios = best / found["`SplittingImportanceSampling`"]
    harness.row("Best peer over the first of ours", *(f"{a:,.0f}× ({b:,.0f}×)" for a, b in ratios))
    means = np.exp(np.log(ratios[np.isfinite(ratios[:, 0])]).mean(axis=0))
    print("\nThe last row's geometric means are {:,.0f}× ({:,.0f}×).".format(*means))


def coverage(names, runs, n_samples):
    harness.header(f"n_samples={n_samples}", "Mean / truth", "Held", "Warned", "3× off, unwarned")
    for name in harness.size(names, quick=[names[0], names[-1]]):
        fixed = rk.get_problem(name) if name in CASES else None

        def job(seeds, name=name, fixed=fixed):
            model = rk.SplittingImportanceSampling(n_samples=n_samples)
            return [
                harness.timed_fit(
                    model.set_params(random_state=s), fixed or problems.standard(name, s)
                )
                for s in seeds
            ]

        groups = np.array_split(np.arange(runs), 4)
        fits = list(itertools.chain(*harness.repeat(lambda k, g=groups, job=job: job(g[k]), 4)))
        truth = (fixed or problems.standard(name)).reference
        silent = sum(not warned and not 1 / 3 < e.value / truth < 3 for e, _, warned in fits)
        harness.row(name, *harness.summary(fits, truth), silent)


def intervals(runs):
    coverage([*problems.HEADLINE, *CASES], runs, 50_000)


def small_budget(runs):
    coverage(problems.HEADLINE, runs, 5000)


if __name__ == "__main__":
    harness.run_parts(__doc__, 400, table, intervals, small_budget)
