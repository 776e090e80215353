"""The reliability cases, the cost of transforms, and a search on the watermark."""

import itertools
import time
import warnings

import numpy as np
from sklearn.base import clone

import harness
import problems
import rarekit as rk
from rarekit_reliability import CASES


def intervals(runs):
    harness.header("Case", "Mean / truth", "Held", "Warned")
    for name in harness.size(CASES, quick=["RP8"]):
        problem = rk.get_problem(name)

        def job(seeds, problem=problem):
            return [harness.timed_fit(rk.AdaptiveSplitting(random_state=s), problem) for s in seeds]

        groups = np.array_split(np.arange(runs), 4)
        fits = itertools.chain(*harness.repeat(lambda k, g=groups, job=job: job(g[k]), 4))
        harness.row(name, *harness.summary(list(fits), problem.reference))


def transform(runs):
    """RP54 has 20 exponential inputs."""
    problem, runs = rk.get_problem("RP54"), max(runs // 5, 1)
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
    if not (openturns := harness.peer("openturns")):
        return

    def peer(seed):
        upward, formula = problems.small_sum()
        started = time.process_time()
        result = openturns.subset(upward, formula, 10_000, seed, marginal="Exponential")
        return result.value, time.process_time() - started

    ours, theirs = (
        np.mean(np.log(found / problem.reference) ** 2) * np.median(times)
        for found, times in ((values, seconds), np.transpose(harness.repeat(peer, runs)))
    )
    print(f"Squared log error × CPU time, OpenTURNS over rarekit: {theirs / ours:.1f}")


def search(runs):
    problem, n_searches = rk.get_problem("watermark"), harness.size(8, quick=1)
    grid = {"kernel__step": [0.1, 0.25, 0.6], "n_steps": harness.size([1, 3, 10], quick=[3])}
    base = rk.AdaptiveSplitting(n_particles=2000, kernel=rk.PCN(adaptive=False), patience=20_000)
    harness.header("step", "n_steps", "Squared log error × evaluations")
    costs = {}
    for step, n_steps in itertools.product(*grid.values()):
        model = clone(base).set_params(kernel__step=step, n_steps=n_steps, max_evaluations=600_000)
        fits = harness.repeat(
            lambda seed, m=model: harness.timed_fit(m.set_params(random_state=seed), problem)[0],
            max(runs // 5, 1),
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

    picks = np.round(harness.repeat(pick, n_searches), 2)
    print(f"\nThe picks of {n_searches} searches, over the best:", picks)


if __name__ == "__main__":
    harness.run_parts(__doc__, 400, intervals, transform, search)
