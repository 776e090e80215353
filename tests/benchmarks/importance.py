"""SplittingImportanceSampling, and every other estimator, beside OpenTURNS in rotated axes."""

import dataclasses
import itertools
import multiprocessing
import time

import numpy as np

import harness
import rarekit as rk
from rarekit_reliability import CASES

STALL_SECONDS, PEER_SECONDS = 20, 40  # for one run of a peer, and for its runs on one problem
PEERS = {"cross-entropy": 5000, "cross-entropy, unrotated": 5000, "NAIS": 1000}  # samples a step
OURS = {
    "SplittingImportanceSampling": rk.SplittingImportanceSampling(),
    "the same, n_samples=5000": rk.SplittingImportanceSampling(n_samples=5000),
    "AdaptiveSplitting": rk.AdaptiveSplitting(),
    "FixedLevelSplitting": rk.FixedLevelSplitting(),
    "LastParticle": rk.LastParticle(),
    "DiscontinuousMVUE": rk.DiscontinuousMVUE(),
}


def our_run(estimator, name, seed):
    problem = harness.peer_problem(name, seed)
    estimate, seconds, _ = harness.timed_fit(estimator.set_params(random_state=seed), problem)
    return estimate.value, estimate.n_evaluations, seconds


def peer_run(method, name, seed):
    import openturns as ot

    peers = harness.reference("peers")
    score = harness.peer_problem(name, None if "unrotated" in method else seed).score
    case = dataclasses.replace(peers.PROBLEMS[name], score=score)
    event, function = peers.ot_event(case, symbolic=False)
    ot.RandomGenerator.SetSeed(seed)
    kind = ot.NAIS if method == "NAIS" else ot.StandardSpaceCrossEntropyImportanceSampling
    started, algorithm = time.process_time(), kind(event)
    algorithm.setBlockSize(PEERS[method] // 10)
    algorithm.setMaximumOuterSampling(10)
    algorithm.run()
    value = algorithm.getResult().getProbabilityEstimate()
    return value, function.getEvaluationCallsNumber(), time.process_time() - started


def peer_runs(method, name, runs):
    """Return the runs that finish; give up at the first pair in which one stalls or fails."""
    import openturns  # noqa: F401 (loaded before the workers are forked)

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
    if len(results) < 4:
        return np.inf, np.inf
    values, calls, seconds = np.transpose(results)
    errors = np.log(np.maximum(values / harness.peer_problem(name).reference, 1e-9)) ** 2
    return errors.mean() * calls.mean(), errors.mean() * np.median(seconds) * 1e6


def cell(cost, n_finished, runs):
    if np.isinf(cost[0]):
        return "stalls"
    return "{} ({})".format(*map(harness.figure, cost)) + f", {n_finished} runs" * (
        n_finished < runs
    )


def table(runs):
    runs, found = runs // 16, {}
    harness.header("By evaluations (by CPU)", *harness.HEADLINE)
    for label in [*PEERS, *OURS]:
        results = [
            peer_runs(label, name, runs)
            if label in PEERS
            else harness.repeat(lambda seed, n=name, k=label: our_run(OURS[k], n, seed), runs)
            for name in harness.HEADLINE
        ]
        found[label] = list(map(costs, results, harness.HEADLINE))
        harness.row(
            label, *(cell(c, len(r), runs) for c, r in zip(found[label], results, strict=True))
        )
    best = np.min([found[method] for method in PEERS], axis=0)
    ratios = best / found["SplittingImportanceSampling"]
    harness.row("Best peer over the first of ours", *(f"{a:.0f}× ({b:.0f}×)" for a, b in ratios))
    means = np.exp(np.log(ratios[np.isfinite(ratios[:, 0])]).mean(axis=0))
    print("\nGeometric means where a peer finished: {:.0f}× ({:.0f}×)".format(*means))


def coverage(names, runs, n_samples):
    harness.header(f"n_samples={n_samples}", "Mean / truth", "Held", "Warned", "3× off, unwarned")
    for name in names:
        fixed = rk.get_problem(name) if name in CASES else None

        def job(seeds, name=name, fixed=fixed):
            model = rk.SplittingImportanceSampling(n_samples=n_samples)
            return [
                harness.timed_fit(
                    model.set_params(random_state=s), fixed or harness.peer_problem(name, s)
                )
                for s in seeds
            ]

        groups = np.array_split(np.arange(runs), 4)
        fits = list(itertools.chain(*harness.repeat(lambda k, g=groups, job=job: job(g[k]), 4)))
        truth = (fixed or harness.peer_problem(name)).reference
        silent = sum(not warned and not 1 / 3 < e.value / truth < 3 for e, _, warned in fits)
        harness.row(name, *harness.summary(fits, truth), silent)


def intervals(runs):
    coverage([*harness.HEADLINE, *CASES], runs, 50_000)


def small_budget(runs):
    coverage(harness.HEADLINE, runs, 5000)


if __name__ == "__main__":
    harness.run_parts(__doc__, 400, table, intervals, small_budget)
