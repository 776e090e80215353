"""Costly scores on several workers, and what a checkpoint adds to a cheap one."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import harness
import rarekit as rk

TITLES = "Setting", "Result"


def burn(row):
    end = time.thread_time() + 0.01
    while time.thread_time() < end:
        pass
    return row[0]


def wall_seconds(estimator, problem):
    started = time.perf_counter()
    harness.timed_fit(estimator, problem)
    return time.perf_counter() - started


def two_workers(_):
    problem = rk.Problem(rk.StandardNormal(2), burn, 3, vectorized=False)
    model = rk.AdaptiveSplitting(n_particles=harness.size(600, quick=100), random_state=0)
    rk.CrudeMonteCarlo(n_samples=harness.size(900, quick=100), n_jobs=2).fit(
        rk.Problem(problem.inputs, burn, 0, vectorized=False)
    )
    harness.timed_fit(model, rk.Problem(problem.inputs, lambda x: x[:, 0], 3))
    one, two = (wall_seconds(model.set_params(n_jobs=n_jobs), problem) for n_jobs in (1, 2))
    harness.header(*TITLES)
    harness.row("A score that takes 10 ms, on two workers", f"{one / two:.2f} times as fast as one")


def many_workers(_):
    harness.header(*TITLES)
    for n_particles in harness.size([2000, 20_000], quick=[500]):
        slept = []

        def sleep(row, slept=slept):
            slept.append(0.02 * np.random.default_rng(abs(hash(row[1]))).exponential())
            time.sleep(slept[-1])
            return row[0]

        problem = rk.Problem(rk.StandardNormal(2), sleep, 2.5, vectorized=False)
        with ThreadPoolExecutor(64) as executor:
            model = rk.AdaptiveSplitting(n_particles=n_particles, executor=executor, random_state=0)
            seconds = wall_seconds(model, problem)
        setting = f"A score that sleeps, on 64 threads, with {n_particles:,} particles"
        harness.row(setting, f"Busy {sum(slept) / 64 / seconds:.0%} of the time")


def checkpoint(runs):
    problem, plain, recorded = rk.get_problem("watermark"), [], []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(runs):
            model = rk.AdaptiveSplitting(random_state=seed)
            plain.append(wall_seconds(model, problem))
            recorded.append(wall_seconds(model.set_params(checkpoint=f"{folder}/{seed}"), problem))
    ratio = np.median(recorded) / np.median(plain)
    harness.header(*TITLES)
    harness.row("A checkpoint, with a cheap score", f"{ratio:.2f} times the time without")


if __name__ == "__main__":
    harness.run_parts(__doc__, 15, two_workers, many_workers, checkpoint)
