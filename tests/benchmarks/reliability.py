"""The reliability cases, the cost of transforms, and a search on the watermark."""

import itertools
import time
import warnings

import numpy as np
from sklearn.base import clone

import harness
import rarekit as rk
from rarekit_reliability import CASES


def intervals(runs):
    harness.header("Case", "Mean / truth", "Held", "Warned")
    for name in CASES:
        problem = rk.get_problem(name)

        def job(seeds, problem=problem):
            return [harness.timed_fit(rk.AdaptiveSplitting(random_state=s), problem) for s in seeds]

        groups = np.array_split(np.arange(runs), 4)
        fits = itertools.chain(*harness.repeat(lambda k, g=groups, job=job: job(g[k]), 4))
        harness.row(name, *harness.summary(list(fits), problem.reference))


def transform(runs):
    """RP54 has 20 exponential inputs."""
    problem, runs = rk.get_problem("RP54"), runs // 5
    from_normal, spent = problem.inputs.from_normal, []

    def timed(normals):
        started = time.process_time()
        inputs = from_normal(normals)
        spent.append(time.process_time() - started)
        return inputs

    rk.AdaptiveSplitting().fit(problem)
    problem.inputs.from_normal = timed
    fits = [harness.timed_fit(rk.AdaptiveSplitting(random_state=s), problem) for s in range(runs)]
    values, seconds = np.transpose([(estimate.value, seconds) for estimate, seconds, _ in fits])
    print(f"\nThe transform takes {sum(spent) / seconds.sum():.0%} of a run")

    def peer(seed):
        started = time.process_time()
        return harness.reference("peers").ot_subset("rp54", 10_000, seed)[
            0
        ], time.process_time() - started

    ours, theirs = (
        np.mean(np.log(found / problem.reference) ** 2) * np.median(times)
        for found, times in ((values, seconds), np.transpose(harness.repeat(peer, runs)))
    )
    print(f"Squared log error × CPU time, OpenTURNS over rarekit: {theirs / ours:.1f}")


def search(runs):
    problem, grid = (
        rk.get_problem("watermark"),
        {"kernel__step": [0.1, 0.25, 0.6], "n_steps": [1, 3, 10]},
    )
    base = rk.AdaptiveSplitting(n_particles=2000, kernel=rk.PCN(adaptive=False), patience=20_000)
    harness.header("step", "n_steps", "Squared log error × evaluations")
    costs = {}
    for step, n_steps in itertools.product(*grid.values()):
        model = clone(base).set_params(kernel__step=step, n_steps=n_steps, max_evaluations=600_000)
        fits = harness.repeat(
            lambda seed, m=model: harness.timed_fit(m.set_params(random_state=seed), problem)[0],
            runs // 5,
        )
        errors = [max(fit.log_value - np.log(problem.reference), -20) ** 2 for fit in fits]
        costs[step, n_steps] = np.mean(errors) * np.mean([fit.n_evaluations for fit in fits])
        harness.row(step, n_steps, harness.figure(costs[step, n_steps]))

    def pick(seed):
        searcher = rk.SplittingSearchCV(
            clone(base).set_params(max_evaluations=600_000), grid, random_state=seed
        )
        with warnings.catch_warnings(action="ignore"):
            best = searcher.fit(problem).best_params_
        return costs[best["kernel__step"], best["n_steps"]] / min(costs.values())

    print("\nThe picks of 8 searches, over the best:", np.round(harness.repeat(pick, 8), 2))


if __name__ == "__main__":
    harness.run_parts(__doc__, 400, intervals, transform, search)
