"""Paths: the cost of a step, and the intervals on problems with known answers."""

import math
import time

import numba
import numpy as np
from sklearn.base import clone

import harness
import rarekit as rk

DT = 0.01


@numba.njit
def step(x, rng):
    return x - DT + math.sqrt(DT) * rng.standard_normal()


@numba.njit
def bare_loop(rng, n_steps):
    x, best = 1.0, 0.0
    for _ in range(n_steps):
        x = step(x, rng)
        best = max(best, x)
        if x <= 0:
            x = 6.0
    return best


def seconds_per_step(estimator, problem):
    estimate, seconds, _ = harness.timed_fit(estimator, problem)
    return seconds / estimate.n_evaluations


def compiled_costs():
    """Return the seconds per step of rarekit and of a bare loop."""
    score, stop = numba.njit(lambda x: x), numba.njit(lambda x: x <= 0)
    problem = rk.PathProblem(1.0, step, score, 12, stop=stop, vectorized=False)
    ours, bare = [], []
    for seed in range(harness.size(4, quick=1)):
        ours.append(
            seconds_per_step(rk.AdaptiveSplitting(n_particles=10_000, random_state=seed), problem)
        )
        started = time.process_time()
        bare_loop(np.random.default_rng(seed), 30_000_000)
        bare.append((time.process_time() - started) / 30_000_000)
    return min(ours), min(bare)


def numpy_costs():
    """Return the seconds per step of rarekit, and of the user's functions on full batches."""
    problem = rk.PathProblem(
        [1.0],
        lambda x, rng: x - DT + math.sqrt(DT) * rng.standard_normal(x.shape),
        lambda x: x[:, 0],
        12,
        stop=lambda x: x[:, 0] <= 0,
    )
    ours, own = [], []
    for seed in range(harness.size(2, quick=1)):
        ours.append(
            seconds_per_step(rk.AdaptiveSplitting(n_particles=10_000, random_state=seed), problem)
        )
        x, rng, started = np.ones((10_000, 1)), np.random.default_rng(seed), time.process_time()
        for _ in range(2000):
            x = problem.step(x, rng)
            problem.score(x), problem.stop(x)
        own.append((time.process_time() - started) / 2e7)
    return min(ours), min(own)


def speed(_):
    harness.header(
        "Dynamics", "rarekit, ns a step", "Beside", "Its ns a step", "Its cost over ours"
    )
    compiled = compiled_costs()
    rows = [("Numba", "a bare loop", *compiled), ("NumPy", "the functions alone", *numpy_costs())]
    if pyrevs := harness.peer("pyrevs"):
        rows.append(("Numba", "pyREVS", compiled[0], pyrevs.seconds_per_step(DT)))
    for way, other, ours, theirs in rows:
        figures = map(harness.figure, (1e9 * ours, 1e9 * theirs, theirs / ours))
        harness.row(way, next(figures), other, *figures)


def intervals(runs):
    walks = harness.data("self_avoiding_walks.json")
    small = rk.AdaptiveSplitting(n_particles=2000)
    cases = [
        ("brownian", {"dt": 0.1}, small, 2.41195e-10),
        ("brownian", {"dt": 0.1, "bridge": False}, small, 1.75045e-10),
        ("brownian", {"dt": 0.01, "bridge": False}, small, 2.18368e-10),
        *(
            ("two-well", {}, rk.DiscontinuousMVUE(variant=variant), 0.05912)
            for variant in ("non-strict", "strict", "poisson")
        ),
        ("queue", {}, small, 1 / (2**50 - 1)),
    ]
    if walks:
        cases += [
            ("self-avoiding-walk", {"n_steps": n}, small, walks["counts"][str(n)] / 4**n)
            for n in (30, 50, 71)
        ]
    harness.header("Problem", "Estimator", "Mean / truth", "Held", "Warned")
    for name, params, estimator, truth in harness.size(cases, quick=[cases[0], cases[-1]]):

        def job(seed, name=name, params=params, estimator=estimator):
            problem = rk.get_problem(name, **params)
            return harness.timed_fit(clone(estimator).set_params(random_state=seed), problem)

        label = ", ".join([name, *(f"{key}={value}" for key, value in params.items())])
        harness.row(label, estimator, *harness.summary(harness.repeat(job, runs), truth))


if __name__ == "__main__":
    harness.run_parts(__doc__, 400, speed, intervals)
